"""The settings that all of one folder's results share."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from pmp_ray.engine.custom.digest import Digest
from pmp_ray.errors import check_choice
from pmp_ray.mechanisms.pseudo_market.mechanism import SolverOptions
from pmp_ray.mechanisms.registry import LABELS, SHORT_NAMES, Mechanism, mechanism
from pmp_ray.settings import keys
from pmp_ray.settings.declare import check_fields

# One function of the user's: its `_target_`, and its arguments.
Spec = Mapping[str, Any]
FUNCTION_SETTINGS = ("custom", "custom_priority", "custom_measure", "custom_scenario")
TARGET = "_target_"
NOT_GIVEN = ...  # the target of a function that a folder names, and that its audit may not run


@dataclass(frozen=True)
class GivenFunction:
    """A target that the library was handed, with its digest from the process that defined it."""

    function: Callable[..., Any]
    path: str
    digest: Digest

    def __str__(self) -> str:
        return self.path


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
    rsd_order: str = keys.RSD_ORDER.field()
    store: str = keys.STORE.field()
    custom: Mapping[str, Spec] = keys.CUSTOM.field()
    custom_priority: Mapping[str, Spec] = keys.CUSTOM_PRIORITY.field()
    custom_measure: Mapping[str, Spec] = keys.CUSTOM_MEASURE.field()
    custom_scenario: Mapping[str, Spec] = keys.CUSTOM_SCENARIO.field()

    def __post_init__(self) -> None:
        check_fields(self)
        object.__setattr__(self, "benchmark", self.full_name(self.benchmark, "benchmark"))

    @classmethod
    def for_audit(cls, stored: Mapping[str, Any], given: Mapping[str, Any]) -> "Settings":
        """A folder's settings. Of the functions that it names, only the `given` ones can run."""
        values = {
            setting.name: stored[setting.name] for setting in fields(cls) if setting.name in stored
        }
        for key, spec in stored.items():
            setting, _, name = key.partition(".")
            if setting in FUNCTION_SETTINGS:
                withheld = {**spec, TARGET: NOT_GIVEN}
                values.setdefault(setting, {})[name] = given.get(setting, {}).get(name, withheld)
        return cls(**values)

    @property
    def solver_options(self) -> SolverOptions:
        return SolverOptions(self.solver, self.max_budget_shift, self.ties, self.contested_envy)

    def full_name(self, name: Any, key: str = "mechanisms") -> str:
        """Check a mechanism's name, and spell out a short one such as `rsd` or `da`.

        If the user has a mechanism with that short name, it means hers.
        """
        check_choice(key, name, dict.fromkeys([*LABELS, *self.custom, *SHORT_NAMES]))
        return str(name if name in self.custom else SHORT_NAMES.get(name, name))

    def built_in(self, name: str) -> Mechanism:
        return mechanism(name, self.solver_options)

    def flat(self) -> dict[str, Any]:
        """One key for each setting, as the command line names it and a manifest gives it back."""
        values = {setting.name: getattr(self, setting.name) for setting in fields(self)}
        for setting in FUNCTION_SETTINGS:
            values |= {f"{setting}.{name}": spec for name, spec in values.pop(setting).items()}
        return dict(json.loads(json.dumps(values, default=str)))
