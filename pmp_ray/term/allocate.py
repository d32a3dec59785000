"""Allocating one term from stated preferences. It needs neither Ray nor MLflow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pmp_ray.arrays import Ints
from pmp_ray.audit import audit
from pmp_ray.compiled import timed
from pmp_ray.errors import InputError, RunError, check_choice, check_whole
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.market.priorities import STRUCTURES
from pmp_ray.mechanisms.caveats import caveats
from pmp_ray.mechanisms.optimal_reserves import eligible_seated
from pmp_ray.mechanisms.pseudo_market.mechanism import SolverOptions
from pmp_ray.mechanisms.registry import LABELS, Mechanism, mechanism
from pmp_ray.randomness import Seed
from pmp_ray.runtime.progress import Progress, silent
from pmp_ray.tables.read_term import read_term
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.term.allocated_term import AllocatedTerm
from pmp_ray.university.markets import LARGEST_SCHEDULE
from pmp_ray.university.term import Term

SHORT_NAMES = {"rsd": "rsd_actual", "da": "da_stb"}
RESERVE_LOTTERIES = 100
_OVER_ENROLS = "The paper's solver over-enrols courses, so it is for sweeps only"


@dataclass(frozen=True)
class TermSettings:
    priority: str = "year_first"
    max_courses: int = 5
    solver: str = "exact"
    max_budget_shift: float = 0.01

    def __post_init__(self) -> None:
        check_choice("priority", self.priority, STRUCTURES)
        check_whole("max_courses", self.max_courses, 1, LARGEST_SCHEDULE)
        if SolverOptions(self.solver, self.max_budget_shift).solver != "exact":
            raise InputError(f"solver: {_OVER_ENROLS}. Use solver=exact.")

    def mechanism(self, name: str) -> Mechanism:
        if name == "ps_reserves":
            raise InputError(
                "mechanism: ps_reserves gives shares of seats, not seats, and cannot honour "
                "schedule rules. Use pmp, aceei, aceei_kludgy, rsd or da."
            )
        usable = [own for own in LABELS if own != "ps_reserves" and not own.endswith("_paper")]
        check_choice("mechanism", name, [*usable, *SHORT_NAMES])
        return mechanism(
            SHORT_NAMES.get(name, name), SolverOptions(self.solver, self.max_budget_shift)
        )


class Allocator:
    """Draws a term's market and lottery for any seed."""

    def __init__(self, term: Term, settings: TermSettings) -> None:
        self.term, self.settings = term, settings

    def _draw(self, seed: Seed) -> tuple[Market, Lottery]:
        market = self.term.market(self.settings.priority, self.settings.max_courses, seed)
        return market, Lottery.draw(market.n_students, seed)

    @cached_property
    def _optimal_reserves(self) -> Ints:
        reservations = self.term.reservations
        seeds = (
            Seed(number, "reserves")
            for number in range(RESERVE_LOTTERIES if len(reservations.seats) else 1)
        )
        seated = np.mean([eligible_seated(*self._draw(seed)) for seed in seeds], axis=0)
        return reservations.rounded(seated, self.term.capacity)

    def draw(self, chosen: Mechanism, seed: int) -> tuple[Market, Lottery]:
        check_whole("seed", seed, 0)
        market, lottery = self._draw(Seed(seed))
        return market.with_reserved_seats(
            self._optimal_reserves
        ) if chosen.optimal_reserves else market, lottery

    def allocate(self, name: str, seed: int) -> AllocatedTerm:
        chosen = self.settings.mechanism(name)
        market, lottery = self.draw(chosen, seed)
        allocation, seconds = timed(chosen.run, market, lottery)
        result = audit(allocation, lottery, chosen, self.settings.max_budget_shift)
        if not result.passed:
            raise RunError(
                f"The allocation failed its own audit, so it is withheld: {result.findings[0]} "
                "This is a fault in pmp-ray; please report it."
            )
        structure = self.settings.priority if self.term.own_priorities is None else None
        return AllocatedTerm(
            self.term,
            chosen,
            allocation,
            lottery,
            result,
            seconds,
            caveats(chosen, allocation, structure),
        )

    def compare(
        self, names: Sequence[str], seeds: range, progress: Progress = silent
    ) -> pd.DataFrame:
        """The sweep's measures for each lottery. The benchmark is RSD with announced reserves."""
        rows = []
        for done, seed in enumerate(seeds):
            progress("Lotteries", done, len(seeds))
            benchmark = self.allocate("rsd", seed)._allocation
            for name in names:
                result = self.allocate(name, seed)
                rows += [(seed, result.mechanism, *row) for row in result._labelled(benchmark)]
        progress("Lotteries", len(seeds), len(seeds))
        return pd.DataFrame(rows, columns=["seed", "mechanism", "metric", "year", "value"]).astype(
            {"year": "Int64"}
        )


def allocate_term(
    students: pd.DataFrame,
    courses: pd.DataFrame,
    preferences: pd.DataFrame,
    *,
    reservations: pd.DataFrame | None = None,
    priorities: pd.DataFrame | None = None,
    adjustments: pd.DataFrame | None = None,
    conflicts: pd.DataFrame | None = None,
    mechanism: str = "pmp",
    seed: int = 0,
    priority: str = "year_first",
    max_courses: int = 5,
    max_budget_shift: float = 0.01,
    columns: Mapping[str, Mapping[str, str]] | None = None,
) -> AllocatedTerm:
    """Allocate one term from DataFrames in the format of docs/formats.md, and audit the result.

    Raises `InputError` with every problem in the tables at once. Rows are counted from 1.
    """
    settings = TermSettings(priority, max_courses, max_budget_shift=max_budget_shift)
    tables = {"students": students, "courses": courses, "preferences": preferences}
    optional = {
        "reservations": reservations,
        "priorities": priorities,
        "adjustments": adjustments,
        "conflicts": conflicts,
    }
    tables |= {name: frame for name, frame in optional.items() if frame is not None}
    term, _ = read_term(tables, ReadOptions(columns or {}))
    return Allocator(term, settings).allocate(mechanism, seed)
