"""Means over seeds, with their spread. Every number in a report comes through here."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pmp_ray.experiments.results import Results
from pmp_ray.mechanisms.registry import LABELS
from pmp_ray.university.markets import Cell


class Estimate(NamedTuple):
    """A mean over seeds, their standard deviation, and the mean's 95% interval (Student's t)."""

    mean: float
    sd: float
    low: float
    high: float
    seeds: int

    @classmethod
    def of(cls, values: Iterable[float]) -> "Estimate":
        sample = np.array([value for value in values if value == value], np.float64)
        count, mean = len(sample), float(sample.mean()) if len(sample) else np.nan
        if count < 2:
            return cls(mean, np.nan, np.nan, np.nan, count)
        sd = float(sample.std(ddof=1))
        margin = float(stdtrit(count - 1, 0.975) * sd / np.sqrt(count))
        return cls(mean, sd, mean - margin, mean + margin, count)


BySeed = dict[int, float]


def minus(first: BySeed, second: BySeed) -> BySeed:
    """Differences paired by seed."""
    return {seed: value - second[seed] for seed, value in first.items() if seed in second}


class Summary:
    def __init__(self, results: Results) -> None:
        self.results = results
        self._series: dict[tuple[Cell, str, str, int | None], BySeed] = {}
        keys = ["priority", "choice_set_size", "sigma", "mechanism", "metric", "year"]
        metrics = results.metrics.sort_values("seed", kind="stable")
        seed, value = metrics["seed"].to_numpy(), metrics["value"].to_numpy()
        groups: dict[Any, Any] = metrics.groupby(keys, dropna=False).indices
        for (priority, size, sigma, mechanism, metric, year), rows in groups.items():
            cell = Cell(priority, int(size), float(sigma))
            key = (cell, mechanism, metric, None if pd.isna(year) else int(year))
            self._series[key] = dict(zip(seed[rows].tolist(), value[rows].tolist(), strict=True))
        present = {key[:2] for key in self._series}
        names = [*LABELS, *sorted({name for _, name in present} - LABELS.keys())]
        self.cells = sorted({cell for cell, _ in present}, key=_main_cell_first)
        self.years = sorted({key[3] for key in self._series if key[3] is not None})
        self._mechanisms = {
            cell: [name for name in names if (cell, name) in present] for cell in self.cells
        }

    def mechanisms(self, cell: Cell) -> list[str]:
        return self._mechanisms.get(cell, [])

    def by_seed(self, cell: Cell, mechanism: str, metric: str, year: int | None = None) -> BySeed:
        """Also knows `net_preference_pct`: those who prefer it less those who prefer RSD."""
        if metric == "net_preference_pct":
            return minus(
                self.by_seed(cell, mechanism, "prefer_mechanism_pct", year),
                self.by_seed(cell, mechanism, "prefer_benchmark_pct", year),
            )
        return self._series.get((cell, mechanism, metric, year), {})

    def estimate(
        self, cell: Cell, mechanism: str, metric: str, year: int | None = None
    ) -> Estimate:
        return Estimate.of(self.by_seed(cell, mechanism, metric, year).values())

    def seeds(self, cell: Cell) -> int:
        return max(len(self.by_seed(cell, name, "solve_seconds")) for name in self.mechanisms(cell))


def label(mechanism: str) -> str:
    return LABELS.get(mechanism, mechanism)


def _main_cell_first(cell: Cell) -> tuple[bool, bool, Cell]:
    main = Cell()
    moved = (cell.choice_set_size, cell.sigma) != (main.choice_set_size, main.sigma)
    return moved, cell.priority != main.priority, cell
