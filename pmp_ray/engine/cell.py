"""`Cell`, the one list of a sweep's axes.

Its fields give the files' names and columns, MLflow's parameters and the report's lines. What an
axis does is in `Engine.draw`, or in a source.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from pmp_ray.errors import InputError
from pmp_ray.market.budget_spread import papers_budget_spread
from pmp_ray.settings import keys
from pmp_ray.settings.declare import Setting

OWN_PRIORITIES = "table"  # a cell's priority when the input lists its own
PRIORITIES = {
    "year_first": "Year first",
    "department_first": "Department first",
    "year_only": "Year only",
    "department_only": "Department only",
    "none": "No priorities",
    OWN_PRIORITIES: "Own priorities",
}
BASE = keys.SCENARIO.default  # the scenario in which nothing is changed
UNIVERSITY = "university"  # the field of a cell, and the column, for one of the ensemble
FORMATS = {"utilities": "utilities reported", "ranks": "ranks only"}


@dataclass(frozen=True)
class Axis:
    """What is known of one field of `Cell`."""

    setting: Setting
    kind: type
    label: str  # under a figure
    phrase: str  # in a sentence, with {} for the value
    words: Mapping[str, str] | None = None  # if the values are names: for each built-in one
    # Files name the paper's own axes always, and the others only where they leave their default.
    of_the_paper: bool = False
    needs_model: bool = False  # with stated preferences, it is None
    # For an axis whose default is None: what that comes to, given the largest schedule k.
    default_at: Callable[[int], float] | None = None

    def text(self, value: Any) -> str:
        """The value as a reader sees it."""
        if self.words:
            return str(self.words.get(value, value))
        return f"{value:g}"

    def rank(self, value: Any) -> tuple[float, str]:
        """Where a value stands in a table or on a line. The user's names follow ours."""
        if not self.words:
            return (-1 if value is None else value), ""
        if value in self.words:
            return list(self.words).index(value), value
        return len(self.words), value


def _axis(setting: Setting, *about: Any, **more: Any) -> Any:
    """A field of `Cell`, with the setting's default. The other arguments are those of `Axis`."""
    return field(default=setting.default, metadata={"axis": Axis(setting, *about, **more)})


@dataclass(frozen=True)
class Cell:
    """One combination of the axes. The default is the paper's main setting.

    >>> Cell(sigma=1.5, capacity_scale=0.8).key
    'year_first-80-1.5-capacity_scale_0.8'
    """

    priority: str = _axis(keys.PRIORITY, str, "Priorities", "{}", PRIORITIES, of_the_paper=True)
    choice_set_size: int | None = _axis(
        keys.CHOICE_SET_SIZE,
        int,
        "Choice set (courses)",
        "choice sets of {}",
        of_the_paper=True,
        needs_model=True,
    )
    sigma: float | None = _axis(
        keys.SIGMA, float, "Noise σ", "σ = {}", of_the_paper=True, needs_model=True
    )
    capacity_scale: float = _axis(keys.CAPACITY_SCALE, float, "Capacity scale", "capacity × {}")
    budget_spread: float | None = _axis(
        keys.BUDGET_SPREAD, float, "Budget spread β", "β = {}", default_at=papers_budget_spread
    )
    report_noise: float = _axis(
        keys.REPORT_NOISE, float, "Share of pairs in the wrong order", "{} of pairs wrong"
    )
    report_format: str = _axis(keys.REPORT_FORMAT, str, "What students report", "{}", FORMATS)
    scenario: str = _axis(keys.SCENARIO, str, "Scenario", "scenario {}", {BASE: BASE})
    strategic_share: float = _axis(
        keys.STRATEGIC_SHARE, float, "Share who strategise", "a share of {} strategic"
    )

    # Not an axis: a sweep over the ensemble runs each cell in every one of its universities.
    university: str | None = None

    def __post_init__(self) -> None:
        for name, axis in AXES.items():
            value = getattr(self, name)
            if value is not None or not (axis.needs_model or axis.default_at):
                axis.setting.check(value)
                # So that 1 and 1.0 are one cell with one name, and likewise 0.0 and -0.0.
                object.__setattr__(self, name, value + 0.0 if axis.kind is float else value)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Cell":
        """Read a stored cell. An axis that it does not mention takes its default."""
        unknown = stored.keys() - {*AXES, UNIVERSITY}
        if unknown:
            name = min(unknown)
            raise InputError(f"These results have an axis {name} that this pmp-ray lacks. Upgrade.")
        return cls(**stored)

    @property
    def named(self) -> dict[str, Any]:
        """The axes that tell this cell apart, with their values."""
        return {
            name: value
            for name, value in vars(self).items()
            if name in AXES and value is not None
            if AXES[name].of_the_paper or value != DEFAULTS[name]
        }

    @property
    def pooled(self) -> "Cell":
        """The cell over all of the ensemble's universities, as reports show it."""
        return self if self.university is None else replace(self, university=None)

    @property
    def key(self) -> str:
        """A name for files and runs."""
        key = "-".join(self.key_parts())
        return key if self.university is None else f"{key}-{self.university}"

    def key_parts(self, without: str | None = None) -> list[str]:
        """The words of `key`, one for each named axis but `without`."""
        return [
            str(value) if AXES[name].of_the_paper else f"{name}_{value}"
            for name, value in self.named.items()
            if name != without
        ]

    def __str__(self) -> str:
        axes = " ".join(f"{name}={value}" for name, value in self.named.items())
        return axes if self.university is None else f"{axes} in {self.university}"

    def values(self, largest_schedule: int | None) -> dict[str, Any]:
        """The axes as rows and figures show them: a default such as 1/(k − 1) is a number."""
        return asdict(self) | {
            name: value
            for name, value in _defaults_at(largest_schedule).items()
            if getattr(self, name) is None
        }

    def plain(self, largest_schedule: int | None) -> "Cell":
        """The same cell, with None where a value spells out a default such as 1/(k − 1).

        It is the inverse of `values`, and keeps one cell from having two names.
        """
        defaults = _defaults_at(largest_schedule)
        spelt_out: dict[str, Any] = {
            name: None for name, value in defaults.items() if getattr(self, name) == value
        }
        return replace(self, **spelt_out)


AXES: dict[str, Axis] = {
    axis.name: axis.metadata["axis"] for axis in fields(Cell) if axis.name != UNIVERSITY
}
DEFAULTS: dict[str, Any] = {name: getattr(Cell, name) for name in AXES}
# What the axes are where the preferences are stated, and no model draws them.
WITHOUT_MODEL: dict[str, Any] = {name: None for name, axis in AXES.items() if axis.needs_model}


def _defaults_at(largest_schedule: int | None) -> dict[str, float]:
    """The defaults that depend on the largest schedule k, by axis. Empty if k is not known."""
    return {
        name: axis.default_at(largest_schedule)
        for name, axis in AXES.items()
        if axis.default_at and largest_schedule is not None
    }
