"""The sums behind a cell's running means, and how they are taken up again from MLflow."""

import json
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Self

from pmp_ray.checksums import checksum
from pmp_ray.sweeps.tracked import TrackedValues
from pmp_ray.tracking.store import MetricPoint

Means = Mapping[str, Mapping[str, float]]  # of one cell, by mechanism and metric
LONGEST_TAG = 5_000  # characters, the least that any of MLflow's stores keeps


class StepSet:
    """A set of whole numbers that is kept as ranges, since seeds are mostly consecutive."""

    def __init__(self, edges: Iterable[int] = ()) -> None:
        self.edges = list(edges)  # ascending: each range's first number, then the one after it

    def __contains__(self, step: int) -> bool:
        return bisect_right(self.edges, step) % 2 == 1

    def __len__(self) -> int:
        return sum(self.edges[1::2]) - sum(self.edges[::2])

    def add(self, step: int) -> None:
        self._add_range(step, step + 1)

    def update(self, other: "StepSet") -> None:
        for first, stop in zip(other.edges[::2], other.edges[1::2], strict=True):
            self._add_range(first, stop)

    def _add_range(self, first: int, stop: int) -> None:
        """Replace the edges from `first` to `stop` by those two, where they are in no range."""
        low = bisect_right(self.edges, first - 1)
        high = bisect_right(self.edges, stop)
        new_edges = []
        if low % 2 == 0:
            new_edges.append(first)
        if high % 2 == 0:
            new_edges.append(stop)
        self.edges[low:high] = new_edges


class CellTotals:
    """The sum and the count of each of a cell's tracked metrics, and the seeds that are in them.

    A seed goes by its step, which over the ensemble also tells its university.
    """

    def __init__(self) -> None:
        self.steps: dict[str, StepSet] = defaultdict(StepSet)  # by mechanism
        self._sums: dict[tuple[str, str], float] = defaultdict(float)
        self._counts: dict[tuple[str, str], int] = defaultdict(int)

    def add(self, step: int, mechanisms: Iterable[str], values: TrackedValues) -> None:
        """Count one seed's values of these mechanisms."""
        for mechanism in mechanisms:
            self.steps[mechanism].add(step)
        sums, counts = self._sums, self._counts
        for mechanism, metric, value in values:
            series = mechanism, metric
            sums[series] += value
            counts[series] += 1

    def update(self, other: "CellTotals") -> None:
        """Take in the totals of other seeds."""
        for mechanism, steps in other.steps.items():
            self.steps[mechanism].update(steps)
        for series, count in other._counts.items():
            self._sums[series] += other._sums[series]
            self._counts[series] += count

    @property
    def n_seeds(self) -> int:
        """The number of seeds that any mechanism has."""
        union = StepSet()
        for steps in self.steps.values():
            union.update(steps)
        return len(union)

    def means(self) -> Means:
        means: dict[str, dict[str, float]] = defaultdict(dict)
        for (mechanism, metric), count in self._counts.items():
            means[mechanism][metric] = self._sums[mechanism, metric] / count
        return means

    def series(self) -> dict[str, tuple[float, int]]:
        """Each mean with its count, by its name in MLflow."""
        return {
            f"mean/{mechanism}/{metric}": (self._sums[mechanism, metric] / count, count)
            for (mechanism, metric), count in self._counts.items()
        }

    def receipt(self) -> str:
        """A tag that says which seeds are in the means. It is empty if it would be too long."""
        edges = {mechanism: steps.edges for mechanism, steps in self.steps.items()}
        content = {"steps": edges, "means": _checksum_of(self.series())}
        text = json.dumps(content, separators=(",", ":"))
        return text if len(text) <= LONGEST_TAG else ""

    @classmethod
    def restored(cls, receipt: str, latest: Mapping[str, MetricPoint]) -> Self:
        """The totals behind the means that MLflow shows, or none if the receipt is not for those.

        A mean's step is its count. The receipt and the means are stored one after the other, so a
        sweep that was killed may have left only one of them.
        """
        shown = {
            name: (point.value, point.step)
            for name, point in latest.items()
            if name.startswith("mean/")
        }
        totals = cls()
        try:
            stored = json.loads(receipt)
            if stored["means"] != _checksum_of(shown):
                return totals
            for mechanism, edges in stored["steps"].items():
                totals.steps[mechanism] = StepSet(edges)
            for name, (mean, count) in shown.items():
                _, mechanism, metric = name.split("/")
                totals._sums[mechanism, metric] = mean * count
                totals._counts[mechanism, metric] = count
        except (ValueError, KeyError, TypeError):
            return cls()
        return totals


def _checksum_of(series: Mapping[str, tuple[float, int]]) -> str:
    """A checksum of means and their counts, in which a mean's last digits have no part."""
    rows = [f"{name} {mean:z.8g} {count}" for name, (mean, count) in sorted(series.items())]
    return checksum("\n".join(rows))
