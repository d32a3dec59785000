"""The one engine: draw a market, run mechanisms on it, and measure them.

A sweep, an allocation, its comparison over lotteries and the audit all come through here.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

from pmp_ray.arrays import Ints
from pmp_ray.engine.cell import OWN_PRIORITIES, WITHOUT_MODEL, Cell
from pmp_ray.engine.conventions import Conventions
from pmp_ray.engine.draw import MarketDraw
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import Source, StatedSource
from pmp_ray.errors import InputError, check_choice
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.mistakes import as_ranks, with_noise
from pmp_ray.market.priorities import STRUCTURES
from pmp_ray.measures.metrics import MEASURES, Metric, measure
from pmp_ray.mechanisms.registry import Mechanism
from pmp_ray.randomness import Seed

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
    """A source of markets, under one folder's settings. `measures` names those to take."""

    def __init__(
        self, source: Source, settings: Settings, measures: Collection[str] = MEASURES.keys()
    ) -> None:
        self.source, self.settings, self.measures = source, settings, list(measures)
        self._conventions = Conventions(settings.conventions == "inferred")
        self._mechanisms: dict[str, Mechanism] = {}

    def mechanism(self, name: str) -> Mechanism:
        if name not in self._mechanisms:
            self._mechanisms[name] = self.settings.mechanism(name)
        return self._mechanisms[name]

    def cell(self, **axes: Any) -> Cell:
        """The cell with these values of its axes, or an error if the source cannot draw it."""
        axes["priority"] = self._priority_in_force(axes.get("priority", Cell.priority))
        if isinstance(self.source, StatedSource):
            axes |= WITHOUT_MODEL
        else:
            for axis in WITHOUT_MODEL:
                if axis in axes and axes[axis] is None:
                    raise InputError(
                        f"{axis} is null, but a utility model needs it. Give a number."
                    )
        return Cell(**axes).plain(self.source.largest_schedule)

    def _priority_in_force(self, name: Any) -> str:
        """A priorities table replaces the built-in structures."""
        if name != OWN_PRIORITIES:
            check_choice("priority", name, STRUCTURES)
        elif not self.source.has_own_priorities:
            raise InputError(f"priority={OWN_PRIORITIES} needs a priorities table in input=.")
        return OWN_PRIORITIES if self.source.has_own_priorities else str(name)

    def draw(
        self, cell: Cell, seed: Seed, optimal_reserves: Mapping[Cell, Ints] | None = None
    ) -> MarketDraw:
        """Draw one market and its lottery.

        An axis that acts here leaves the preferences alone, so its cells compare in pairs.
        """
        seed = self.source.seeded(seed)
        market = self.source.draw(cell, seed)
        market = market.with_capacity_scale(cell.capacity_scale)
        market = market.with_budget_spread(cell.budget_spread)
        lottery = self._conventions.lottery(Lottery.draw(market.n_students, seed), market)
        draw = MarketDraw(
            self.source, cell, seed, market, lottery, self._conventions, optimal_reserves or {}
        )
        if cell.report_noise:
            draw = draw.reporting(with_noise(draw.market, cell.report_noise, seed))
        if cell.report_format == "ranks":
            draw = draw.reporting(as_ranks(draw.market))
        return draw

    def reserves_cells(self, cell: Cell, mechanisms: Iterable[Mechanism]) -> set[Cell]:
        """The cells whose optimal reserves these mechanisms need, in order to run in this one."""
        return {
            self._conventions.reserves_cell(cell, mechanism)
            for mechanism in mechanisms
            if mechanism.optimal_reserves
        }

    def run(
        self,
        job: Job,
        optimal_reserves: Mapping[Cell, Ints],
        backwards: bool = False,
        probe: Probe | None = None,
    ) -> tuple[Lottery, list[Outcome]]:
        """Run each of the job's mechanisms on one draw, and measure it against the benchmark.

        The order of work changes no result. On a first run, two workers that go opposite ways
        compile different kernels, where one would otherwise wait for the other.
        """
        draw = self.draw(job.cell, Seed(job.seed), optimal_reserves)

        @cache
        def result(name: str) -> tuple[Allocation, float]:
            allocation, seconds = draw.run(self.mechanism(name))
            return draw.as_wanted(allocation), seconds

        outcomes = {}
        for name in reversed(job.mechanisms) if backwards else job.mechanisms:
            allocation, seconds = result(name)
            benchmark, _ = result(self.settings.benchmark)
            metrics = self.measure(self.mechanism(name), allocation, benchmark)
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
        """The allocation's metrics, with years as the input numbers them."""
        counts_held = mechanism is not None and self._conventions.counts_held_courses(mechanism)
        metrics = measure(allocation, benchmark, self.measures, counts_held_courses=counts_held)
        years = self.source.labels.years
        return [
            Metric(name, None if year is None else years[year], value)
            for name, year, value in metrics
        ]
