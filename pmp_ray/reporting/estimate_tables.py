"""Tables in which each number is a mean over seeds, with its spread."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from pmp_ray.mechanisms.registry import label
from pmp_ray.sweeps.estimate import Estimate

_OVER_SEEDS = (
    "Means over seeds, with standard deviations in parentheses and 95% intervals in brackets. "
    "With few seeds, an interval can pass 0 or 100%."
)
_OVER_UNIVERSITIES = (
    "Means over universities, with their standard deviation in parentheses. In brackets is their "
    "spread, from the lowest university to the highest; it is not a confidence interval."
)


@dataclass(frozen=True)
class EstimateRow:
    label: str
    estimates: list[Estimate]
    mechanism: str


@dataclass(frozen=True)
class EstimateTable:
    name: str  # for files
    topic: str  # the page's section
    title: str
    columns: list[str]
    rows: list[EstimateRow]
    digits: tuple[int, ...] = (1,)  # of each column; the last serves the rest
    note: str = ""
    number: str = ""  # such as "Table 5", if it is one of the paper's
    is_spread: bool = False  # whether its numbers are over the ensemble's universities
    is_over_seeds: bool = True  # false if each number comes from all the seeds at once

    @property
    def legend(self) -> str:
        """How to read a number."""
        if not self.is_over_seeds:
            return ""
        return _OVER_UNIVERSITIES if self.is_spread else _OVER_SEEDS

    def digits_of(self, column: int) -> int:
        return self.digits[min(column, len(self.digits) - 1)]


def rows_of(
    mechanisms: Iterable[str], estimates: Callable[[str], list[Estimate]]
) -> list[EstimateRow]:
    """A row for each mechanism that has anything to show."""
    rows = [EstimateRow(label(name), estimates(name), name) for name in mechanisms]
    return [row for row in rows if any(estimate.seeds for estimate in row.estimates)]
