"""What a sweep computes, and the settings that all of one folder's results share."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from pmp_ray.errors import InputError, check_choice, check_whole
from pmp_ray.mechanisms.pseudo_market.mechanism import SolverOptions
from pmp_ray.mechanisms.registry import LABELS, SHORT_NAMES, Mechanism, custom_mechanism, mechanism
from pmp_ray.sweeps.cell import Cell
from pmp_ray.sweeps.conventions import CONVENTIONS
from pmp_ray.university.choice_sets import CHOICE_RULES
from pmp_ray.university.markets import LARGEST_SCHEDULE

MOST_SEEDS = 1_000_000


@dataclass(frozen=True)
class Settings:
    """All that a result depends on, besides its source, its cell and its seed."""

    max_courses: int = 5
    choice_rule: str = "course_shares"
    solver: str = "exact"
    max_budget_shift: float = 0.01
    reserve_markets: int = 100
    benchmark: str = "rsd_optimal"
    conventions: str = "text"
    ties: str = "improve"
    custom: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    contested_envy: bool = True
    misreport_students: int = 0  # for whom each seed searches, under each mechanism
    misreport_lotteries: int = 40  # on which a misreport is scored

    def __post_init__(self) -> None:
        check_whole("max_courses", self.max_courses, 1, LARGEST_SCHEDULE)
        check_choice("choice_rule", self.choice_rule, CHOICE_RULES)
        check_whole("reserve_markets", self.reserve_markets, 1, 100_000)
        check_whole("misreport_students", self.misreport_students, 0, 100_000)
        check_whole("misreport_lotteries", self.misreport_lotteries, 2, 100_000)
        check_choice("conventions", self.conventions, CONVENTIONS)
        _ = self.solver_options  # they check themselves
        if not isinstance(self.custom, Mapping) or not all(
            isinstance(spec, Mapping) for spec in self.custom.values()
        ):
            raise InputError(
                "custom: write each mechanism as +custom.NAME._target_=module.function."
            )

    @property
    def solver_options(self) -> SolverOptions:
        return SolverOptions(self.solver, self.max_budget_shift, self.ties, self.contested_envy)

    def full_name(self, name: Any, key: str = "mechanisms") -> str:
        """`rsd` and `da` are short names, unless the user has a mechanism that is called so."""
        check_choice(key, name, dict.fromkeys([*LABELS, *self.custom, *SHORT_NAMES]))
        return str(name if name in self.custom else SHORT_NAMES.get(name, name))

    def mechanism(self, name: str) -> Mechanism:
        name = self.full_name(name)
        if name in self.custom:
            return custom_mechanism(name, self.custom[name])
        return mechanism(name, self.solver_options)

    def flat(self) -> dict[str, Any]:
        """One key for each setting, as the command line names it."""
        plain: dict[str, Any] = json.loads(json.dumps(asdict(self)))  # as a manifest gives it back
        return plain | {f"custom.{name}": spec for name, spec in plain.pop("custom").items()}


@dataclass(frozen=True)
class Study:
    """Some mechanisms on consecutive seeds of one cell."""

    cell: Cell
    mechanisms: tuple[str, ...]
    seeds: int
    first_seed: int = 0

    def __post_init__(self) -> None:
        check_whole("seeds", self.seeds, 1, MOST_SEEDS)
        check_whole("first_seed", self.first_seed, 0, 10**15)
        if not self.mechanisms:
            raise InputError(f"mechanisms is empty. Choose from {', '.join(LABELS)}.")

    def to_json(self) -> dict[str, Any]:
        return {**asdict(self), "mechanisms": list(self.mechanisms)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Study":
        cell, mechanisms = Cell.from_json(stored["cell"]), tuple(stored["mechanisms"])
        return cls(cell, mechanisms, stored["seeds"], stored["first_seed"])


class Job(NamedTuple):
    cell: Cell
    seed: int
    mechanisms: tuple[str, ...]


def jobs_of(studies: Iterable[Study], done: Iterable[Job] = ()) -> list[Job]:
    """One job for each (cell, seed), with every mechanism that is asked of it and not `done`.

    They come seed by seed, so an unfinished sweep has something to show for every cell.
    """
    wanted: dict[tuple[Cell, int], dict[str, None]] = {}
    for study in studies:
        for seed in range(study.first_seed, study.first_seed + study.seeds):
            wanted.setdefault((study.cell, seed), {}).update(dict.fromkeys(study.mechanisms))
    for job in done:
        for name in job.mechanisms:
            wanted.get((job.cell, job.seed), {}).pop(name, None)
    jobs = [Job(cell, seed, tuple(names)) for (cell, seed), names in wanted.items() if names]
    return sorted(jobs, key=lambda job: job.seed)
