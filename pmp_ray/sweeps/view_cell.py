"""One cell's run in MLflow: its running means, and its point for each seed."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pmp_ray.sweeps.tracked import TRACKED, TrackedValues
from pmp_ray.sweeps.view_text import headline
from pmp_ray.sweeps.view_totals import CellTotals
from pmp_ray.tracking.runs import Runs, now_ms
from pmp_ray.tracking.store import MetricPoint

RECEIPT = "pmp_ray.means_of"  # the tag that says which seeds are in the run's means


class SeedValues(NamedTuple):
    """One job's tracked values."""

    step: int
    mechanisms: tuple[str, ...]
    values: TrackedValues


class CellRun:
    """What a cell's run holds, and what it is yet to be told. It is the tracker's thread's."""

    def __init__(self, key: str, benchmark: str, logs_each_seed: bool) -> None:
        self.key = key
        self.totals = CellTotals()
        self.asked = self.left = 0  # jobs
        self.n_unread = 0  # stored jobs whose file could not be read
        self._benchmark, self._logs_each_seed = benchmark, logs_each_seed
        self._plotted: dict[str, set[int]] = {}  # by mechanism: the steps that have their points

    def take_up(self, runs: Runs, stored: Sequence[tuple[int, tuple[str, ...]]]) -> None:
        """Go on from what MLflow has, given the step and the mechanisms of each stored job.

        Its means are kept only if the folder still has every seed that is in them.
        """
        totals = CellTotals.restored(runs.tag(self.key, RECEIPT), runs.latest(self.key))
        still_stored = Counter(
            mechanism
            for step, mechanisms in stored
            for mechanism in mechanisms
            if step in totals.steps.get(mechanism, ())
        )
        if all(still_stored[name] == len(steps) for name, steps in totals.steps.items()):
            self.totals = totals

    def lacks_means(self, step: int, mechanisms: Iterable[str]) -> bool:
        return not all(self._is_counted(step, mechanism) for mechanism in mechanisms)

    def lacks_points(self, runs: Runs, step: int, mechanisms: Iterable[str]) -> bool:
        return any(self._lacks_points(runs, step, mechanism) for mechanism in mechanisms)

    def _is_counted(self, step: int, mechanism: str) -> bool:
        return step in self.totals.steps.get(mechanism, ())

    def _lacks_points(self, runs: Runs, step: int, mechanism: str) -> bool:
        if not self._logs_each_seed:
            return False
        if mechanism not in self._plotted:
            self._plotted[mechanism] = runs.steps(self.key, f"seed/{mechanism}/{TRACKED[-1]}")
        return step not in self._plotted[mechanism]

    def log(self, runs: Runs, seeds: Iterable[SeedValues]) -> None:
        """Count these seeds in the means, once, and log the points of theirs that MLflow lacks."""
        groups = []
        highest = {name: point.step for name, point in runs.latest(self.key).items()}
        for step, mechanisms, values in seeds:
            uncounted = [name for name in mechanisms if not self._is_counted(step, name)]
            self.totals.add(step, uncounted, [row for row in values if row[0] in uncounted])
            unplotted = [name for name in mechanisms if self._lacks_points(runs, step, name)]
            if not unplotted:
                continue
            now = now_ms()
            points = []
            for name, (value, count) in self.running_values().items():
                if count > highest.get(name, 0):
                    highest[name] = count
                    points.append(MetricPoint(name, value, count, now))
            points += [
                MetricPoint(f"seed/{mechanism}/{metric}", value, step, now)
                for mechanism, metric, value in values
                if mechanism in unplotted
            ]
            groups.append(points)
        runs.log(self.key, groups)

    def running_values(self) -> dict[str, tuple[float, int]]:
        """The means and the headline, each with the number of seeds that are in it."""
        n_seeds = self.totals.n_seeds
        rounded = headline(self.totals.means(), self._benchmark)
        return self.totals.series() | {name: (value, n_seeds) for name, value in rounded.items()}
