"""Allocating one term from stated preferences. It needs neither Ray nor MLflow."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pmp_ray.arrays import Ints
from pmp_ray.audit import Audit, audit
from pmp_ray.checksums import checksum
from pmp_ray.engine.cautions import custom_priority_note, order_disagrees
from pmp_ray.engine.cell import OWN_PRIORITIES, Cell
from pmp_ray.engine.custom.kinds import MEASURE, MECHANISM, PRIORITY, Kind
from pmp_ray.engine.draw import MarketDraw
from pmp_ray.engine.engine import Engine, Job
from pmp_ray.engine.reserves import optimal_reserves_here
from pmp_ray.engine.rsd_order import FINGERPRINT, order_note
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import StatedSource
from pmp_ray.engine.table_audit import TableAudit
from pmp_ray.errors import InputError, RunError, check_choice
from pmp_ray.market.allocation import Allocation, market_seats
from pmp_ray.market.catalogue import NO_PAIRS
from pmp_ray.market.market import Market
from pmp_ray.measures.comparable import empty_envy_note
from pmp_ray.measures.metrics import MEASURES, Metric
from pmp_ray.mechanisms.caveats import caveats
from pmp_ray.mechanisms.registry import LABELS, SHORT_NAMES, Mechanism
from pmp_ray.progress import Progress, silent
from pmp_ray.randomness import Seed
from pmp_ray.settings import keys
from pmp_ray.settings.declare import check_fields
from pmp_ray.tables.build.earlier_seats import under_todays_names
from pmp_ray.tables.build.read_term import ReadTerm
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.term import later_round
from pmp_ray.term.fill import fill_seats
from pmp_ray.term.not_eligible import pinned_in_spite_of_rules, reserved_for_nothing
from pmp_ray.term.tables import Seating, TermTables
from pmp_ray.university.university import limits_or

ALLOCATING = "Allocating (a first run also compiles)"
# Those under which the top priority in a seat is enough to keep it.
KEEPS_SEATS = ("pmp", "da_stb", "da_mtb", "bidding")
# The engine's settings on which an allocation depends.
ENGINE_KEYS = ("max_courses", "solver", "max_budget_shift", "ties", "contested_envy", "rsd_order")


@dataclass(frozen=True)
class TermChoices:
    """What a registrar chooses for one round, besides the engine's settings."""

    mechanism: str = keys.MECHANISM.field()
    seed: int = keys.SEED.field()
    priority: str = keys.PRIORITY.field()
    budget_spread: float | None = keys.BUDGET_SPREAD.field()
    lottery: str = keys.LOTTERY.field()
    fill: bool = keys.FILL.field()

    def __post_init__(self) -> None:
        check_fields(self)


class Allocator:
    """One round of one term, on the engine that sweeps use: seed n here is seed n there.

    `earlier` has the seats of the round before, as in `allocation.csv`. `closed` has the sections
    that it cancelled, and that stay so.
    """

    def __init__(
        self,
        read: ReadTerm,
        choices: TermChoices,
        settings: Settings,
        *,
        name: str = "tables",
        synthetic: bool = False,
        earlier: pd.DataFrame | None = None,
        closed: Sequence[int] = (),
        measures: Collection[str] = MEASURES.keys(),
        ranks: Ints | None = None,
    ) -> None:
        if settings.solver != "exact":
            raise InputError(
                "solver: The paper's solver over-enrols courses, so it is for sweeps only. "
                "Use solver=exact."
            )
        self.choices, self._stated, self._closed = choices, read.term, closed
        self.earlier = None if earlier is None else under_todays_names(earlier, read.term)
        self.source = StatedSource(
            read.term if self.earlier is None else later_round.after(read.term, self.earlier),
            settings.max_courses,
            name,
            read.tables,
            synthetic,
            read.reading,
            choices.lottery,
            n_stated=len(read.term.student),
        )
        self.engine = Engine(self.source, settings, measures, ranks, whole_seats=True)
        # An audit that lacks the priority function can still check much without priorities.
        self.knows_priorities = not self.engine.functions.lacks(PRIORITY, choices.priority)
        priority = choices.priority if self.knows_priorities else "none"
        self.cell = self.engine.cell(priority=priority, budget_spread=choices.budget_spread)
        self.chosen = self.mechanism(choices.mechanism)
        keeps_seats = self.chosen.name in KEEPS_SEATS and not self.chosen.is_custom
        if self.earlier is not None and not keeps_seats:
            raise InputError(
                f"keep: {self.chosen.label} can take a seat from its holder, whatever her "
                "priority. For a later round use mechanism=pmp or mechanism=da."
            )

    def mechanism(self, name: str, key: str = "mechanism") -> Mechanism:
        """The mechanism of this name, unless it cannot allocate a real term."""
        if name == "ps_reserves":
            raise InputError(
                f"{key}: ps_reserves gives shares of seats, not seats, and cannot honour "
                "schedule rules. Use pmp, aceei, aceei_kludgy, rsd or da."
            )
        usable = [known for known in LABELS if known != "ps_reserves" and "_paper" not in known]
        check_choice(key, name, [*usable, *SHORT_NAMES, *self.engine.settings.custom])
        return self.engine.mechanism(name)

    def identity(self) -> dict[str, Any]:
        """What must be the same for two runs to share a folder."""
        kept = [*ENGINE_KEYS, FINGERPRINT, *self.function_keys]
        if self.engine.settings.custom_measure:
            kept.append("benchmark")
        return {
            "input": self._stated.fingerprint(),
            "keep": None if self.earlier is None else checksum(to_csv(self.earlier)),
            **asdict(self.choices),
            "mechanism": self.chosen.name,
            "budget_spread": self.cell.budget_spread,
            **{key: value for key, value in self.engine.identity().items() if key in kept},
        }

    @property
    def n_entries(self) -> int:
        """The size of the market: how many sections its students list in all."""
        return len(self.source.as_read.student)

    @property
    def functions_used(self) -> dict[Kind, list[str]]:
        """The names, ours or the user's, of all that the allocation and its summary rest on."""
        settings = self.engine.settings
        mechanisms = [self.chosen.name]
        if settings.custom_measure:
            mechanisms.append(settings.benchmark)
        return {
            MECHANISM: mechanisms,
            PRIORITY: [self.choices.priority],
            MEASURE: list(settings.custom_measure),
        }

    @property
    def function_keys(self) -> list[str]:
        return [kind.key(name) for kind, names in self.functions_used.items() for name in names]

    def draw(self, mechanism: Mechanism | None = None) -> MarketDraw:
        """The round's market and lottery, with any reserves that it or the chosen one needs."""
        reserves = self._reserves_for(mechanism or self.chosen)
        return self.engine.draw(self.cell, Seed(self.choices.seed), reserves)

    def allocate(self, progress: Progress = silent) -> TermTables:
        """Run the chosen mechanism, fill seats if that was asked for, and audit the result."""
        progress(ALLOCATING, 0, 1)
        draw = self.draw()
        allocation, seconds = draw.run(self.chosen, self._closed)
        filled = NO_PAIRS
        if self.choices.fill:
            term, no_form = self.source.as_read, self.source.sent_no_form
            filled = fill_seats(term, self._limits, no_form, allocation, draw.lottery)
        progress(ALLOCATING, 1, 1)
        progress("Auditing", 0, 1)
        checked = self.audit(self.chosen, draw, allocation, filled)
        progress("Auditing", 1, 1)
        if not checked.passed:
            raise RunError(
                f"The allocation failed its own audit, so it is withheld: {checked.findings[0]} "
                "This is a fault in pmp-ray; please report it."
            )
        seating = Seating(self.chosen, draw, allocation, filled, self.earlier, checked, seconds)
        return self.tables(seating, progress)

    def metrics(self, allocation: Allocation) -> list[Metric]:
        """Our measures that need no benchmark, and the user's, which get that of the same draw."""
        metrics = self.engine.built_in_metrics(self.chosen, allocation)
        name = self.engine.settings.benchmark
        if self.engine.custom_measures and not self.engine.functions.lacks(MECHANISM, name):
            benchmark = self.engine.mechanism(name)
            seats, _ = self.draw(benchmark).run(benchmark)
            metrics += self.engine.custom_metrics(allocation, seats)
        return metrics

    def audit(
        self, mechanism: Mechanism, draw: MarketDraw, allocation: Allocation, filled: Ints
    ) -> Audit:
        shift = self.engine.settings.max_budget_shift
        checked = audit(allocation, draw.lottery, mechanism, shift)
        return self.with_table_checks(checked, draw.market, allocation, filled)

    def with_table_checks(
        self, checked: Audit, market: Market, allocation: Allocation, filled: Ints
    ) -> Audit:
        """The audit, with the market and all seats held against the tables as they were read."""
        term, settings = self.source.as_read, self.engine.settings
        tables = TableAudit(self.source.tables, term, settings.max_courses, self.earlier)
        is_custom = self.choices.priority in settings.custom_priority
        return Audit(
            checked.checks
            | tables.of_seats(market_seats(allocation), term.pinned, filled)
            | tables.of_market(market, None if is_custom else self.cell.priority)
        )

    def tables(self, seating: Seating, progress: Progress = silent) -> TermTables:
        """The tables of what was decided, with its caveats."""
        progress("Measuring", 0, 1)
        settings, metrics = self.engine.settings, self.metrics(seating.allocation)
        progress("Measuring", 1, 1)
        priority = None if self.cell.priority == OWN_PRIORITIES else self.cell.priority
        notes = caveats(seating.chosen, seating.allocation, priority, settings.rsd_order)
        if priority in settings.custom_priority:
            notes.append(custom_priority_note(self.cell.priority))
        for metric in metrics:
            if metric.name == "comparable_pairs_pct":
                notes += empty_envy_note(metric.value, is_from_a_table=priority is None)
        if self.earlier is not None:
            notes += later_round.unmatched(self.source.as_read, self.earlier)
            if seating.allocation.cancelled:
                notes.append(
                    "A cancelled section stays so in later rounds. To reopen it, lower or clear "
                    "its min_capacity."
                )
        if len(seating.filled) and "prerequisites" not in self.source.tables["courses"]:
            notes.append(
                "Filled seats obey the tables' rules, but no prerequisites were read: check the "
                "rows that allocation.csv marks as fill."
            )
        notes += pinned_in_spite_of_rules(self.source.as_read, seating.allocation, seating.filled)
        notes += reserved_for_nothing(seating.chosen, seating.allocation)
        return TermTables(self.engine, seating, metrics, notes, progress)

    def comparison_notes(self, benchmark: str) -> list[str]:
        """What to know before trusting a comparison with this benchmark."""
        settings = self.engine.settings
        is_ours = benchmark in LABELS and benchmark not in settings.custom
        if not is_ours or not order_disagrees(self.engine, self.cell.priority, benchmark):
            return []
        return [order_note(benchmark, settings.rsd_order, self.cell.priority)]

    def compare(
        self, rivals: Sequence[Mechanism], n_lotteries: int, progress: Progress = silent
    ) -> pd.DataFrame:
        """A sweep's metrics for each lottery, from the chosen seed on. Nobody is seated by them."""
        benchmark = self.engine.mechanism(self.engine.settings.benchmark)
        reserves = self._reserves_for(benchmark, *rivals)
        names = tuple(dict.fromkeys(rival.name for rival in rivals))
        engine, rows = self.engine.taking(MEASURES), []
        for done in range(n_lotteries):
            progress("Lotteries", done, n_lotteries)
            seed = self.choices.seed + done
            _, outcomes = engine.run(Job(self.cell, seed, names), reserves)
            for outcome in outcomes:
                rows += [(seed, outcome.mechanism, *metric) for metric in outcome.metrics]
        progress("Lotteries", n_lotteries, n_lotteries)
        frame = pd.DataFrame(rows, columns=["seed", "mechanism", "metric", "year", "value"])
        return frame.astype({"year": "Int64"}).assign(benchmark=benchmark.name)

    @property
    def _limits(self) -> Ints:
        return limits_or(self.source.as_read.max_courses, self.engine.settings.max_courses)

    @cached_property
    def _optimal_reserves(self) -> dict[Cell, Ints]:
        return optimal_reserves_here(self.engine, self.cell)

    def _reserves_for(self, *mechanisms: Mechanism) -> dict[Cell, Ints]:
        return self._optimal_reserves if self.engine.reserves_cells(self.cell, mechanisms) else {}
