"""Allocating one term from stated preferences. It needs neither Ray nor MLflow."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from pmp_ray.arrays import Ints
from pmp_ray.audit import Audit, audit
from pmp_ray.errors import InputError, RunError, check_choice, check_flag, check_whole
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.build_rules import NO_PAIRS
from pmp_ray.market.priorities import STRUCTURES
from pmp_ray.measures.metrics import MEASURES
from pmp_ray.mechanisms.caveats import caveats
from pmp_ray.mechanisms.registry import LABELS, SHORT_NAMES, Mechanism
from pmp_ray.randomness import Seed
from pmp_ray.runtime.pool import InProcessPool
from pmp_ray.runtime.progress import Progress, silent
from pmp_ray.sweeps.cell import WITHOUT_MODEL, Cell
from pmp_ray.sweeps.draw import MarketDraw
from pmp_ray.sweeps.engine import Engine
from pmp_ray.sweeps.plan import Job, Settings
from pmp_ray.sweeps.sources import LOTTERIES, StatedSource
from pmp_ray.tables.earlier_seats import under_todays_names
from pmp_ray.tables.read_term import read_term
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.term import later_round
from pmp_ray.term.allocated_term import AllocatedTerm, Seating
from pmp_ray.term.fill import fill_seats
from pmp_ray.term.whole_audit import with_outside_seats
from pmp_ray.university.university import limits_or

# Those under which the top priority in a seat is enough to keep it.
KEEPS_SEATS = ("pmp", "da_stb", "da_mtb", "bidding")


@dataclass(frozen=True)
class TermSettings:
    """One cell of a sweep and its settings, as far as they make sense for a real term."""

    priority: str = "year_first"
    max_courses: int = 5
    solver: str = "exact"
    max_budget_shift: float = 0.01
    budget_spread: float | None = None
    lottery: str = "identifier"
    fill: bool = False
    ties: str = "improve"
    contested_envy: bool = True

    def __post_init__(self) -> None:
        check_choice("priority", self.priority, STRUCTURES)
        check_choice("lottery", self.lottery, LOTTERIES)
        check_flag("fill", self.fill)
        object.__setattr__(self, "budget_spread", self.cell.budget_spread)
        if self.of_engine.solver != "exact":
            raise InputError(
                "solver: The paper's solver over-enrols courses, so it is for sweeps only. "
                "Use solver=exact."
            )

    @property
    def cell(self) -> Cell:
        return Cell(self.priority, budget_spread=self.budget_spread, **WITHOUT_MODEL)

    @property
    def of_engine(self) -> Settings:
        return Settings(
            self.max_courses,
            solver=self.solver,
            max_budget_shift=self.max_budget_shift,
            ties=self.ties,
            contested_envy=self.contested_envy,
        )

    def mechanism(self, name: str, key: str = "mechanism") -> Mechanism:
        if name == "ps_reserves":
            raise InputError(
                f"{key}: ps_reserves gives shares of seats, not seats, and cannot honour "
                "schedule rules. Use pmp, aceei, aceei_kludgy, rsd or da."
            )
        usable = [own for own in LABELS if own != "ps_reserves" and not own.endswith("_paper")]
        check_choice(key, name, [*usable, *SHORT_NAMES])
        return self.of_engine.mechanism(name)


class Allocator:
    """The sweep's engine, on one cell and in this process: seed n here is seed n there."""

    def __init__(
        self,
        source: StatedSource,
        settings: TermSettings,
        measures: Collection[str] = MEASURES.keys(),
        earlier: pd.DataFrame | None = None,
    ) -> None:
        """`earlier` has the seats of the round before, as in `allocation.csv`."""
        source = replace(source, max_courses=settings.max_courses, lottery=settings.lottery)
        earlier = None if earlier is None else under_todays_names(earlier, source.as_read)
        self.identity, self.earlier = source.identity(), earlier
        source = source if earlier is None else later_round.after(source, earlier)
        self.source, self._cell = source, settings.cell.plain(source.largest_schedule)
        self.settings = replace(settings, budget_spread=self._cell.budget_spread)
        self.engine = Engine(source, settings.of_engine, measures=measures)

    @cached_property
    def _optimal_reserves(self) -> dict[Cell, Ints]:
        estimates = self.engine.estimate_reserves([self._cell], InProcessPool(self.engine))
        return {cell: reserves.optimal for cell, reserves in estimates}

    def _reserves_for(self, *mechanisms: Mechanism) -> dict[Cell, Ints]:
        return self._optimal_reserves if self.engine.reserves_cells(self._cell, mechanisms) else {}

    def draw(self, chosen: Mechanism, seed: int) -> MarketDraw:
        check_whole("seed", seed, 0)
        return self.engine.draw(self._cell, Seed(seed), self._reserves_for(chosen))

    def mechanism(self, name: str) -> Mechanism:
        """The one of this name, unless it cannot run this round."""
        chosen = self.settings.mechanism(name)
        if self.earlier is not None and chosen.name not in KEEPS_SEATS:
            raise InputError(
                f"keep: {chosen.label} can take a seat from its holder, whatever her priority. For "
                "a later round use mechanism=pmp or mechanism=da."
            )
        return chosen

    def allocate(self, name: str, seed: int) -> AllocatedTerm:
        draw = self.draw(chosen := self.mechanism(name), seed)
        (allocation, seconds), filled = draw.run(chosen), NO_PAIRS
        if self.settings.fill:
            term, silent = self.source.as_read, self.source.sent_no_form
            filled = fill_seats(term, self._limits, silent, allocation, draw.lottery)
        checked = self.audit(chosen, draw, allocation, filled)
        if not checked.passed:
            raise RunError(
                f"The allocation failed its own audit, so it is withheld: {checked.findings[0]} "
                "This is a fault in pmp-ray; please report it."
            )
        return self.result(
            Seating(chosen, draw, allocation, filled, self.earlier, checked, seconds)
        )

    @property
    def _limits(self) -> Ints:
        return limits_or(self.source.as_read.max_courses, self.settings.max_courses)

    def audit(
        self, chosen: Mechanism, draw: MarketDraw, allocation: Allocation, filled: Ints
    ) -> Audit:
        checked = audit(allocation, draw.lottery, chosen, self.settings.max_budget_shift)
        term, silent = self.source.as_read, self.source.sent_no_form
        return with_outside_seats(checked, term, self._limits, silent, allocation, filled)

    def result(self, seating: Seating) -> AllocatedTerm:
        structure = None if self.source.has_own_priorities else self.settings.priority
        notes = caveats(seating.chosen, seating.allocation, structure)
        if self.earlier is not None:
            notes += later_round.unmatched(self.source.as_read, self.earlier)
        if len(seating.filled):
            notes.append(
                "Filled seats obey the tables' rules, but nothing here knows prerequisites: check "
                "the rows that allocation.csv marks as fill."
            )
        return AllocatedTerm(self.engine, seating, notes)

    def compare(
        self, names: Sequence[str], benchmark: str, seeds: range, progress: Progress = silent
    ) -> pd.DataFrame:
        """The sweep's metrics for each lottery. Nobody is seated by them, so none is audited."""
        everyone, rows = [benchmark, *names], []
        engine = Engine(self.source, replace(self.engine.settings, benchmark=benchmark), everyone)
        reserves = self._reserves_for(*map(self.settings.mechanism, everyone))
        for done, seed in enumerate(seeds):
            progress("Lotteries", done, len(seeds))
            _, outcomes = engine.run(Job(self._cell, seed, tuple(names)), reserves)
            rows += [(seed, own.mechanism, *metric) for own in outcomes for metric in own.metrics]
        progress("Lotteries", len(seeds), len(seeds))
        frame = pd.DataFrame(rows, columns=["seed", "mechanism", "metric", "year", "value"])
        return frame.astype({"year": "Int64"}).assign(benchmark=benchmark)


def allocate_term(
    students: pd.DataFrame,
    courses: pd.DataFrame,
    preferences: pd.DataFrame,
    *,
    reservations: pd.DataFrame | None = None,
    priorities: pd.DataFrame | None = None,
    adjustments: pd.DataFrame | None = None,
    conflicts: pd.DataFrame | None = None,
    assigned: pd.DataFrame | None = None,
    keep: AllocatedTerm | None = None,
    fill: bool = False,
    mechanism: str = "pmp",
    seed: int = 0,
    priority: str = "year_first",
    max_courses: int = 5,
    max_budget_shift: float = 0.01,
    budget_spread: float | None = None,
    lottery: str = "identifier",
    ties: str = "improve",
    contested_envy: bool = True,
    columns: Mapping[str, Mapping[str, Any]] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> AllocatedTerm:
    """Allocate one term from DataFrames in the format of docs/formats.md, and audit the result.

    Raises `InputError` with every problem in the tables at once, as text and as `.problems`. Rows
    are counted from 1. Where a message says `+columns.courses.ignore=Room`, pass
    `columns={"courses": {"ignore": "Room"}}`.

    >>> students = pd.DataFrame({"student": ["Junior", "Senior"], "year": [3, 4]})
    >>> courses = pd.DataFrame({"course": ["Art"], "capacity": [1]})
    >>> wishes = students[["student"]].assign(course="Art", utility=1)
    >>> allocate_term(students, courses, wishes).allocation.student.tolist()
    ['Senior']
    """
    settings = TermSettings(
        priority,
        max_courses,
        "exact",
        max_budget_shift,
        budget_spread,
        lottery,
        fill,
        ties,
        contested_envy,
    )
    tables = {"students": students, "courses": courses, "preferences": preferences}
    optional = {
        "reservations": reservations,
        "priorities": priorities,
        "adjustments": adjustments,
        "conflicts": conflicts,
        "assigned": assigned,
    }
    tables |= {name: frame for name, frame in optional.items() if frame is not None}
    if keep is not None and not isinstance(keep, AllocatedTerm):
        raise InputError(f"keep is a {type(keep).__name__}; expected what allocate_term returned.")
    options = ReadOptions(columns or {}, None, decimal, date_order)
    earlier = None if keep is None else keep.allocation
    term, _, reading = read_term(tables, options, max_courses, earlier)
    allocator = Allocator(StatedSource(term, reading=reading), settings, earlier=earlier)
    return allocator.allocate(mechanism, seed)
