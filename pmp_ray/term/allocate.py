"""Allocating one term from stated preferences. It needs neither Ray nor MLflow."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pmp_ray.arrays import Ints
from pmp_ray.audit import Audit, audit
from pmp_ray.checksums import checksum
from pmp_ray.engine.cell import Cell
from pmp_ray.engine.draw import MarketDraw
from pmp_ray.engine.engine import Engine, Job
from pmp_ray.engine.reserves import optimal_reserves_here
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import StatedSource
from pmp_ray.errors import InputError, RunError, check_choice
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.build_rules import NO_PAIRS
from pmp_ray.measures.metrics import MEASURES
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
from pmp_ray.term.tables import Seating, TermTables
from pmp_ray.term.whole_audit import with_outside_seats
from pmp_ray.university.university import limits_or

# Those under which the top priority in a seat is enough to keep it.
KEEPS_SEATS = ("pmp", "da_stb", "da_mtb", "bidding")
# The engine's settings on which an allocation depends.
ENGINE_KEYS = ("max_courses", "solver", "max_budget_shift", "ties", "contested_envy")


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

    `earlier` has the seats of the round before, as in `allocation.csv`.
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
        measures: Collection[str] = MEASURES.keys(),
    ) -> None:
        if settings.solver != "exact":
            raise InputError(
                "solver: The paper's solver over-enrols courses, so it is for sweeps only. "
                "Use solver=exact."
            )
        self.choices, self._stated = choices, read.term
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
        self.engine = Engine(self.source, settings, measures)
        self.cell = self.engine.cell(priority=choices.priority, budget_spread=choices.budget_spread)
        self.chosen = self.mechanism(choices.mechanism)
        if self.earlier is not None and self.chosen.name not in KEEPS_SEATS:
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
        check_choice(key, name, [*usable, *SHORT_NAMES])
        return self.engine.mechanism(name)

    def identity(self) -> dict[str, Any]:
        """What must be the same for two runs to share a folder."""
        return {
            "input": self._stated.fingerprint(),
            "keep": None if self.earlier is None else checksum(to_csv(self.earlier)),
            **asdict(self.choices),
            "mechanism": self.chosen.name,
            "budget_spread": self.cell.budget_spread,
            **{key: getattr(self.engine.settings, key) for key in ENGINE_KEYS},
        }

    def draw(self) -> MarketDraw:
        return self.engine.draw(self.cell, Seed(self.choices.seed), self._reserves_for(self.chosen))

    def allocate(self) -> TermTables:
        """Run the chosen mechanism, fill seats if that was asked for, and audit the result."""
        draw = self.draw()
        allocation, seconds = draw.run(self.chosen)
        filled = NO_PAIRS
        if self.choices.fill:
            term, no_form = self.source.as_read, self.source.sent_no_form
            filled = fill_seats(term, self._limits, no_form, allocation, draw.lottery)
        checked = self.audit(draw, allocation, filled)
        if not checked.passed:
            raise RunError(
                f"The allocation failed its own audit, so it is withheld: {checked.findings[0]} "
                "This is a fault in pmp-ray; please report it."
            )
        seating = Seating(self.chosen, draw, allocation, filled, self.earlier, checked, seconds)
        return self.tables(seating)

    def audit(self, draw: MarketDraw, allocation: Allocation, filled: Ints) -> Audit:
        shift = self.engine.settings.max_budget_shift
        checked = audit(allocation, draw.lottery, self.chosen, shift)
        term, no_form = self.source.as_read, self.source.sent_no_form
        return with_outside_seats(checked, term, self._limits, no_form, allocation, filled)

    def tables(self, seating: Seating) -> TermTables:
        """The tables of what was decided, with its caveats."""
        structure = None if self.source.has_own_priorities else self.choices.priority
        notes = caveats(seating.chosen, seating.allocation, structure)
        if self.earlier is not None:
            notes += later_round.unmatched(self.source.as_read, self.earlier)
        if len(seating.filled):
            notes.append(
                "Filled seats obey the tables' rules, but nothing here knows prerequisites: check "
                "the rows that allocation.csv marks as fill."
            )
        return TermTables(self.engine, seating, notes)

    def compare(
        self, rivals: Sequence[Mechanism], n_lotteries: int, progress: Progress = silent
    ) -> pd.DataFrame:
        """A sweep's metrics for each lottery, from the chosen seed on. Nobody is seated by them."""
        benchmark = self.engine.mechanism(self.engine.settings.benchmark)
        reserves = self._reserves_for(benchmark, *rivals)
        names = tuple(dict.fromkeys(rival.name for rival in rivals))
        rows = []
        for done in range(n_lotteries):
            progress("Lotteries", done, n_lotteries)
            seed = self.choices.seed + done
            _, outcomes = self.engine.run(Job(self.cell, seed, names), reserves)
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
