"""A sweep in MLflow: a run for the folder and a child for each cell, read from the Arrow files."""

import threading
import time
from collections import Counter, defaultdict
from collections.abc import Sequence

import pyarrow.compute as pc

from pmp_ray.runtime.tracking import MetricPoint, Runs, Tracker
from pmp_ray.sweeps.cell import Cell
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.plan import Job, Study, jobs_of
from pmp_ray.sweeps.records import part_name

# The last is the one that every mechanism has: its series shows which seeds are already logged.
TRACKED = (
    "prefer_mechanism_pct",
    "prefer_benchmark_pct",
    "mean_utility",
    "envy_pct",
    "priority_violation_pct",
    "clearing_error",
    "over_enrolled_seats",
    "solve_seconds",
)
JOBS_PER_UPDATE = 50


class SweepView:
    """`seed/<mechanism>/<metric>` has the seed as its step, and `mean/…` the number of seeds."""

    def __init__(
        self,
        tracker: Tracker,
        output: SweepFolder,
        studies: Sequence[Study],
        done: Sequence[Job],
        remaining: Sequence[Job],
    ) -> None:
        self._tracker, self._output = tracker, output
        self._cells = list(
            dict.fromkeys([study.cell for study in studies] + [job.cell for job in done])
        )
        self._left = Counter(job.cell for job in remaining)
        self._total = len(jobs_of(studies))
        self._lock, self._new = threading.Lock(), list[Job]()
        self._logged: dict[tuple[Cell, str], set[int]] = {}
        self._seeds: dict[Cell, set[int]] = defaultdict(set)
        self._sums: dict[tuple[Cell, str], tuple[int, float]] = defaultdict(lambda: (0, 0.0))
        tracker.submit(lambda runs: self._open(runs, done))

    def add(self, job: Job) -> None:
        """Jobs that finish while MLflow is busy are logged together."""
        if self._tracker.working:
            with self._lock:
                self._new.append(job)
            self._tracker.submit(self._flush)

    def _key(self, cell: Cell) -> str:
        return f"{self._output.id}/{cell.key}"

    def _open(self, runs: Runs, done: Sequence[Job]) -> None:
        output = self._output
        tags = {
            "output": str(output.folder),
            "data": "synthetic stand-in" if output.university["synthetic"] else "own tables",
        }
        parameters = output.flat_settings
        runs.open(output.id, f"sweep {output.folder}", parameters, {**tags, "kind": "sweep"})
        for cell in self._cells:
            own = {**parameters, **cell.values(output.largest_schedule)}
            runs.open(self._key(cell), cell.key, own, {**tags, "kind": "cell"}, output.id)
        for cell, name in {(job.cell, name) for job in done for name in job.mechanisms}:
            self._logged[cell, name] = runs.steps(self._key(cell), f"seed/{name}/{TRACKED[-1]}")
        # Those that are logged come first, so the running means go on from where they were.
        backlog = sorted(done, key=lambda job: not self._is_logged(job, job.mechanisms[-1]))
        for first in range(0, len(backlog), JOBS_PER_UPDATE):
            self._log(runs, backlog[first : first + JOBS_PER_UPDATE])
        self._log_progress(runs, self._cells)

    def _flush(self, runs: Runs) -> None:
        with self._lock:
            jobs, self._new = self._new[:JOBS_PER_UPDATE], self._new[JOBS_PER_UPDATE:]
        if jobs:
            self._log(runs, jobs)
            self._left.subtract(job.cell for job in jobs)
            self._log_progress(runs, list({job.cell for job in jobs}))

    def _is_logged(self, job: Job, mechanism: str) -> bool:
        return job.seed in self._logged.get((job.cell, mechanism), ())

    def _log(self, runs: Runs, jobs: Sequence[Job]) -> None:
        points: dict[Cell, list[MetricPoint]] = defaultdict(list)
        now = int(1000 * time.time())
        for job in jobs:
            rows = self._output.results.read_part("metrics", part_name(job))
            rows = rows.filter(pc.field("year").is_null() & pc.field("metric").isin(TRACKED))
            runs.still_working()
            self._seeds[job.cell].add(job.seed)
            for row in rows.select(["mechanism", "metric", "value"]).to_pylist():
                name = f"{row['mechanism']}/{row['metric']}"
                count, total = self._sums[job.cell, name]
                self._sums[job.cell, name] = count, total = count + 1, total + row["value"]
                if not self._is_logged(job, row["mechanism"]):
                    points[job.cell] += [
                        MetricPoint(f"mean/{name}", total / count, count, now),
                        MetricPoint(f"seed/{name}", row["value"], job.seed, now),
                    ]
        for cell, own in points.items():
            runs.log(self._key(cell), own)

    def _log_progress(self, runs: Runs, cells: list[Cell]) -> None:
        now, finished = int(1000 * time.time()), self._total - self._left.total()
        for cell in cells:
            seeds = len(self._seeds[cell])
            runs.log(self._key(cell), [MetricPoint("seeds_done", seeds, seeds, now)])
            if not self._left[cell]:
                runs.end(self._key(cell), "FINISHED")
        # The step counts all that the folder holds, so the last point is always the latest.
        step = sum(map(len, self._seeds.values()))
        percent = MetricPoint("progress_pct", 100 * finished / self._total, step, now)
        runs.log(self._output.id, [percent, MetricPoint("seeds_done", step, step, now)])
