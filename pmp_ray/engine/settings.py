"""The settings that all of one folder's results share."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from pmp_ray.errors import check_choice
from pmp_ray.mechanisms.pseudo_market.mechanism import SolverOptions
from pmp_ray.mechanisms.registry import LABELS, SHORT_NAMES, Mechanism, custom_mechanism, mechanism
from pmp_ray.settings import keys
from pmp_ray.settings.declare import check_fields


@dataclass(frozen=True)
class Settings:
    """All that a result depends on, besides its source, its cell and its seed."""

    max_courses: int = keys.MAX_COURSES.field()
    choice_rule: str = keys.CHOICE_RULE.field()
    solver: str = keys.SOLVER.field()
    max_budget_shift: float = keys.MAX_BUDGET_SHIFT.field()
    reserve_markets: int = keys.RESERVE_MARKETS.field()
    benchmark: str = keys.BENCHMARK.field()
    conventions: str = keys.CONVENTIONS.field()
    ties: str = keys.TIES.field()
    contested_envy: bool = keys.CONTESTED_ENVY.field()
    misreport_students: int = keys.MISREPORT_STUDENTS.field()
    misreport_lotteries: int = keys.MISREPORT_LOTTERIES.field()
    custom: Mapping[str, Mapping[str, Any]] = keys.CUSTOM.field()

    def __post_init__(self) -> None:
        check_fields(self)
        object.__setattr__(self, "benchmark", self.full_name(self.benchmark, "benchmark"))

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
