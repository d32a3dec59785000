"""A mean over seeds with its spread, and tables of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmp_ray.reporting.names import label


class Estimate(NamedTuple):
    """A mean over seeds, their standard deviation, and the mean's 95% interval (Student's t)."""

    mean: float
    sd: float
    low: float
    high: float
    seeds: int

    @classmethod
    def of(cls, values: Iterable[float]) -> "Estimate":
        from scipy.special import stdtrit  # slow to import, and a plain allocation never needs it

        sample = np.array([value for value in values if value == value], np.float64)
        size, mean = len(sample), float(sample.mean()) if len(sample) else np.nan
        if size < 2:
            return cls(mean, np.nan, np.nan, np.nan, size)
        sd = float(sample.std(ddof=1))
        margin = float(stdtrit(size - 1, 0.975) * sd / np.sqrt(size))
        return cls(mean, sd, mean - margin, mean + margin, size)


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

    def digits_of(self, column: int) -> int:
        return self.digits[min(column, len(self.digits) - 1)]


def rows_of(
    mechanisms: Iterable[str], estimates: Callable[[str], list[Estimate]]
) -> list[EstimateRow]:
    """A row for each mechanism that has anything to show."""
    rows = [EstimateRow(label(name), estimates(name), name) for name in mechanisms]
    return [row for row in rows if any(estimate.seeds for estimate in row.estimates)]
