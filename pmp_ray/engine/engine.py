"""The one engine: draw a market, run mechanisms on it, and measure them.

A sweep, an allocation, its comparison over lotteries and the audit all come through here.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from pmp_ray.arrays import Ints
from pmp_ray.engine import rsd_order
from pmp_ray.engine.cell import BASE, OWN_PRIORITIES, WITHOUT_MODEL, Cell
from pmp_ray.engine.conventions import Conventions
from pmp_ray.engine.custom.functions import UserFunctions
from pmp_ray.engine.custom.kinds import MEASURE, MECHANISM, PRIORITY, SCENARIO
from pmp_ray.engine.custom.measures import custom_measure
from pmp_ray.engine.custom.mechanisms import custom_mechanism
from pmp_ray.engine.custom.priorities import custom_priorities
from pmp_ray.engine.custom.scenarios import changed_market
from pmp_ray.engine.custom.versions import LEVELS
from pmp_ray.engine.draw import MarketDraw
from pmp_ray.engine.ensemble import EnsembleSource
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import Source, StatedSource
from pmp_ray.engine.strategic_metrics import strategic_metrics
from pmp_ray.errors import InputError, check_choice
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.mistakes import as_ranks, with_noise
from pmp_ray.market.priorities import STRUCTURES, Priorities
from pmp_ray.measures.facts import Facts
from pmp_ray.measures.metrics import MEASURES, Metric, measure, take_measures
from pmp_ray.mechanisms.registry import Mechanism
from pmp_ray.randomness import Seed
from pmp_ray.university.university import fingerprint

# Further metrics of a mechanism, for which it is run again on variations of the draw.
Probe = Callable[[MarketDraw, Mechanism], Iterable[Metric]]


class Job(NamedTuple):
    """Some mechanisms on one seed of one cell."""

    cell: Cell
    seed: int
    mechanisms: tuple[str, ...]


class Outcome(NamedTuple):
    mechanism: str
    allocation: Allocation  # valued by what the students truly want
    metrics: list[Metric]  # with years as the input numbers them


class Engine:
    """A source of markets, under one folder's settings.

    `measures` names the built-in ones to take. `ranks` are those of `rsd_order` if a folder has
    stored them, and `conventions` are the readings that it records. With `whole_seats`, a user's
    mechanism may not give shares of seats.
    """

    def __init__(
        self,
        source: Source,
        settings: Settings,
        measures: Collection[str] = MEASURES.keys(),
        ranks: Ints | None = None,
        whole_seats: bool = False,
        conventions: Conventions | None = None,
    ) -> None:
        self.source, self.settings, self.measures = source, settings, list(measures)
        self.functions = UserFunctions(settings)
        self.ranks = rsd_order.rsd_ranks(source, settings.rsd_order) if ranks is None else ranks
        self._whole_seats = whole_seats
        self.conventions = conventions or Conventions.named(settings.conventions)
        self._mechanisms: dict[str, Mechanism] = {}
        self._priorities: dict[tuple[str, str | None], Priorities] = {}
        self.custom_measures = [
            custom_measure(self.functions.get(MEASURE, name))
            for name in settings.custom_measure
            if not self.functions.lacks(MEASURE, name)
        ]

    def taking(self, measures: Iterable[str], with_custom: bool = True) -> "Engine":
        """The same engine with these built-in measures, and the user's or not."""
        engine = copy(self)
        engine.measures = list(measures)
        engine.custom_measures = self.custom_measures if with_custom else []
        return engine

    def mechanism(self, name: str) -> Mechanism:
        """The mechanism of this name, ours or the user's."""
        name = self.settings.full_name(name)
        if name not in self._mechanisms:
            is_custom = name in self.settings.custom
            self._mechanisms[name] = (
                self._custom(name) if is_custom else self.settings.built_in(name)
            )
        return self._mechanisms[name]

    def _custom(self, name: str) -> Mechanism:
        lacks = self.functions.lacks(MECHANISM, name)
        function = None if lacks else self.functions.get(MECHANISM, name)
        optimal_reserves = bool(self.settings.custom[name].get("optimal_reserves"))
        return custom_mechanism(name, function, optimal_reserves, self._whole_seats)

    @property
    def universities(self) -> list[str]:
        """The names of the ensemble's universities. For any other source there are none."""
        return list(self.source.members) if isinstance(self.source, EnsembleSource) else []

    def source_of(self, university: str | None) -> Source:
        """The source of this university of the ensemble; for None, the only source."""
        if university is None:
            return self.source
        assert isinstance(self.source, EnsembleSource)
        return self.source.members[university]

    def ranks_in(self, university: str | None) -> Ints | None:
        """The ranks of `rsd_order` in this university of the ensemble, or in the only source."""
        if university is None:
            return self.ranks
        return rsd_order.rsd_ranks(self.source_of(university), self.settings.rsd_order)

    def priorities(self, name: str, university: str | None = None) -> Priorities:
        """The priorities of this name, ours or the user's. They are the same for every seed."""
        if (name, university) not in self._priorities:
            source = self.source_of(university)
            if name in self.settings.custom_priority:
                found = custom_priorities(self.functions.get(PRIORITY, name), source)
            else:
                found = source.priorities(name)
            self._priorities[name, university] = found
        return self._priorities[name, university]

    def identity(self) -> dict[str, Any]:
        """What must be the same for two runs to share a folder, besides the source."""
        if self._stores_ranks:
            return self.settings.flat() | {rsd_order.FINGERPRINT: fingerprint([self.ranks])}
        return self.settings.flat()

    @property
    def _stores_ranks(self) -> bool:
        """Whether RSD goes by a column that a folder's copy of the data may lack."""
        return rsd_order.is_by_column(self.settings.rsd_order) and not self.universities

    def digests(self) -> dict[str, str]:
        """The digests of the user's functions that are in use, and of her rules' priorities."""
        levels = {
            PRIORITY.key(name) + LEVELS: fingerprint([priorities])
            for (name, university), priorities in self._priorities.items()
            if name in self.settings.custom_priority and university is None
        }
        return self.functions.digests() | levels

    def files(self) -> dict[str, bytes | str]:
        """A folder's own copy of the data, from which its markets can be drawn again."""
        files = dict(self.source.files())
        if self.ranks is not None and self._stores_ranks:
            files[rsd_order.FILE] = rsd_order.ranks_file(self.source, self.ranks)
        return files

    def cell(self, **axes: Any) -> Cell:
        """The cell with these values of its axes, or an error if the source cannot draw it.

        Any of the user's functions that it names are loaded now, before a worker needs them.
        """
        axes["priority"] = self._priority_in_force(axes.get("priority", Cell.priority))
        scenario = axes.get("scenario", BASE)
        check_choice("scenario", scenario, [BASE, *self.settings.custom_scenario])
        if scenario in self.settings.custom_scenario:
            self.functions.get(SCENARIO, scenario)
        if isinstance(self.source, StatedSource):
            axes |= WITHOUT_MODEL
        else:
            for axis in WITHOUT_MODEL:
                if axis in axes and axes[axis] is None:
                    raise InputError(
                        f"{axis} is null, but a utility model needs it. Give a number."
                    )
        return Cell(**axes).plain(self.source.largest_schedule)

    def in_each_university(self, cell: Cell) -> list[Cell]:
        """The cell in each of the ensemble's universities, or else just itself."""
        for university in self.universities:
            self.priorities(cell.priority, university)  # a fault in the user's rule shows now
        return [replace(cell, university=name) for name in self.universities] or [cell]

    def _priority_in_force(self, name: Any) -> str:
        """A priorities table replaces the built-in structures."""
        if isinstance(name, str) and name in self.settings.custom_priority:
            self.priorities(name)
            return name
        if name != OWN_PRIORITIES:
            check_choice("priority", name, [*STRUCTURES, *self.settings.custom_priority])
        elif not self.source.has_own_priorities:
            raise InputError(f"priority={OWN_PRIORITIES} needs a priorities table in input=.")
        return OWN_PRIORITIES if self.source.has_own_priorities else str(name)

    def draw(
        self, cell: Cell, seed: Seed, optimal_reserves: Mapping[Cell, Ints] | None = None
    ) -> MarketDraw:
        """Draw one market and its lottery.

        An axis that acts here leaves the preferences alone, so its cells compare in pairs.
        """
        source = self.source_of(cell.university)
        if cell.university is not None:
            seed = Seed(seed.number, f"{seed.family} {cell.university}")  # independent of the rest
        seed = source.seeded(seed)
        market = source.draw(cell, seed, self.priorities(cell.priority, cell.university))
        market = replace(market, rsd_rank=self.ranks_in(cell.university))
        market = market.with_capacity_scale(cell.capacity_scale)
        market = market.with_budget_spread(cell.budget_spread)
        lottery = self.conventions.lottery(Lottery.draw(market.n_students, seed), market)
        if cell.scenario != BASE:
            market = changed_market(self.functions.get(SCENARIO, cell.scenario), market, lottery)
        draw = MarketDraw(
            source, cell, seed, market, lottery, self.conventions, optimal_reserves or {}
        )
        if cell.report_noise:
            draw = draw.reporting(with_noise(draw.market, cell.report_noise, seed))
        if cell.report_format == "ranks":
            draw = replace(draw.reporting(as_ranks(draw.market)), before_ranking=draw.market)
        return draw

    def reserves_cells(self, cell: Cell, mechanisms: Iterable[Mechanism]) -> set[Cell]:
        """The cells whose optimal reserves these mechanisms need, in order to run in this one."""
        return {
            self.conventions.reserves_cell(cell, mechanism)
            for mechanism in mechanisms
            if mechanism.optimal_reserves
        }

    def run(
        self,
        job: Job,
        optimal_reserves: Mapping[Cell, Ints],
        probe: Probe | None = None,
    ) -> tuple[Lottery, list[Outcome]]:
        """Run each of the job's mechanisms on one draw, and measure it against the benchmark."""
        draw = self.draw(job.cell, Seed(job.seed), optimal_reserves)

        @cache
        def result(name: str) -> tuple[Allocation, float]:
            allocation, seconds = draw.run(self.mechanism(name))
            return draw.as_wanted(allocation), seconds

        # The order changes no result. On a first run, the solver is the last to be compiled.
        markets_last = sorted(job.mechanisms, key=lambda name: bool(self.mechanism(name).pricing))
        outcomes = {}
        for name in markets_last:
            allocation, seconds = result(name)
            benchmark, _ = result(self.settings.benchmark)
            metrics = self.measure(self.mechanism(name), allocation, benchmark)
            metrics += self.strategic_metrics(draw, self.mechanism(name), allocation)
            metrics.append(Metric("solve_seconds", None, seconds))
            if probe is not None:
                metrics += probe(draw, self.mechanism(name))
            outcomes[name] = Outcome(name, allocation, metrics)
        return draw.lottery, [outcomes[name] for name in job.mechanisms]

    def measure(
        self,
        mechanism: Mechanism | None,
        allocation: Allocation,
        benchmark: Allocation | None = None,
    ) -> list[Metric]:
        """The allocation's metrics: ours, and then the user's."""
        ours = self.built_in_metrics(mechanism, allocation, benchmark)
        return ours + self.custom_metrics(allocation, benchmark)

    def built_in_metrics(
        self,
        mechanism: Mechanism | None,
        allocation: Allocation,
        benchmark: Allocation | None = None,
    ) -> list[Metric]:
        definitions = self.conventions.definitions(mechanism)
        metrics = measure(allocation, benchmark, self.measures, definitions=definitions)
        return self._in_the_inputs_years(metrics)

    def strategic_metrics(
        self, draw: MarketDraw, mechanism: Mechanism, wanted: Allocation, is_audit: bool = False
    ) -> list[Metric]:
        """Those of a cell with strategic students. An audit does not run the other starts again."""
        return self._in_the_inputs_years(strategic_metrics(draw, mechanism, wanted, not is_audit))

    def custom_metrics(self, allocation: Allocation, benchmark: Allocation | None) -> list[Metric]:
        if not self.custom_measures:
            return []
        facts = Facts(allocation, benchmark)
        return self._in_the_inputs_years(take_measures(self.custom_measures, facts))

    def _in_the_inputs_years(self, metrics: list[Metric]) -> list[Metric]:
        years = self.source.labels.years
        return [
            Metric(name, None if year is None else years[year], value)
            for name, year, value in metrics
        ]
