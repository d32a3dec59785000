"""What is declared about a setting, and how a dataclass takes one as a field."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from typing import Any

from pmp_ray.errors import InputError

# A function of a key and its value, which raises `InputError` if the value will not do.
ValueCheck = Callable[[str, Any], None]


class Need(Enum):
    """What a run must have for a setting to matter. Each value ends "… has no effect"."""

    STAND_IN = "beside input="
    TABLES = "without input="
    COMPARISON = "without compare="
    BENCHMARK = "without compare= or a measure of your own"
    LATER_ROUND = "without keep="
    MISREPORTS = "without misreport_students="
    RAY = "beside in_process=true"
    CLUSTER = "without a cluster to connect to"
    SEVERAL_AXES = "unless two numeric axes have several values"
    PRICES = "when no mechanism has prices"
    CHOSEN_SOLVER = "without pmp, aceei or aceei_kludgy"
    EXACT_SOLVER = "when no mechanism uses the exact solver"
    TURNS = "without RSD or the draft"
    TIES = "when no student values two courses the same"
    RESERVATIONS = "when no seats are reserved"
    MISSING_LIMIT = "when every student has a limit of her own"
    MISSING_FORM = "when every student sent a form"
    PRIORITY_FUNCTION = "without a priority function"


@dataclass(frozen=True)
class Setting:
    """One key of the configuration. A setting whose default is None may also be set to None."""

    name: str
    default: Any
    check_value: ValueCheck
    help: str
    needs: tuple[Need, ...] = ()  # a run that lacks one of these warns that it has no effect
    is_text: bool = False  # whether its value is taken as written, like a path
    takes_lists: bool = False  # whether it may have several values

    def check(self, value: Any) -> None:
        """Refuse a value that this setting cannot have."""
        values = value if self.takes_lists and isinstance(value, list) else [value]
        if not values:
            raise InputError(f"{self.name} is an empty list; give at least one value.")
        for single in values:
            if single is not None or self.default is not None:
                self.check_value(self.name, single)

    def but(self, **changes: Any) -> "Setting":
        """The same setting for a command in which it has another default, or other help."""
        return replace(self, **changes)

    def field(self) -> Any:
        """A dataclass's field that has this default, and that `check_fields` checks."""
        if isinstance(self.default, dict):
            return field(default_factory=dict, metadata={"setting": self})
        return field(default=self.default, metadata={"setting": self})


def check_fields(options: Any) -> None:
    """Check each field of a dataclass that was declared as a setting."""
    for declared in fields(options):
        if "setting" in declared.metadata:
            declared.metadata["setting"].check(getattr(options, declared.name))
