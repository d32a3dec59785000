"""A sweep in MLflow: a run for the folder and a child for each cell, read from the Arrow files."""

import threading
import time
from collections import Counter, defaultdict
from collections.abc import Sequence

import pyarrow.compute as pc

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.engine import Job
from pmp_ray.engine.ensemble import fitted_notice
from pmp_ray.sweeps.cell_names import CellNames
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.plan import Study, jobs_of
from pmp_ray.sweeps.records import part_name
from pmp_ray.sweeps.tracked import TRACKED, TrackedValues
from pmp_ray.sweeps.view_text import DONE, Means, description, headline
from pmp_ray.tracking.saved_views import ORDER
from pmp_ray.tracking.tracker import MetricPoint, Runs, Tracker, order_tag

# Paul Tol's "muted" scheme. The UI's own colours come from a hash, and often repeat.
COLOURS = ("#332288", "#CC6677", "#44AA99", "#DDCC77", "#882255", "#88CCEE", "#117733", "#AA4499")
JOBS_PER_UPDATE = 50  # few enough that a stopped run never waits long for the update in hand


class _CellState:
    """What has been read of one cell's results."""

    def __init__(self) -> None:
        self.seeds: set[int] = set()
        self.logged: dict[str, set[int]] = {}  # by mechanism: the seeds that MLflow already had
        self.counts: Counter[tuple[str, str]] = Counter()
        self._totals: dict[tuple[str, str], float] = defaultdict(float)

    def add(self, mechanism: str, metric: str, value: float) -> float:
        """Count one seed's value, and return the running mean."""
        self.counts[mechanism, metric] += 1
        self._totals[mechanism, metric] += value
        return self._totals[mechanism, metric] / self.counts[mechanism, metric]

    def means(self) -> Means:
        means: dict[str, dict[str, float]] = defaultdict(dict)
        for (mechanism, metric), total in self._totals.items():
            means[mechanism][metric] = total / self.counts[mechanism, metric]
        return means


class SweepView:
    """Logs a sweep's results to MLflow as they arrive.

    A series named `seed/<mechanism>/<metric>` has the seed as its step. The step of any other
    series is the number of seeds done. Over the ensemble, a cell's run takes in all universities,
    and each seed has a step for each of them.
    """

    def __init__(
        self,
        tracker: Tracker,
        output: SweepFolder,
        studies: Sequence[Study],
        done: Sequence[Job],
        remaining: Sequence[Job],
    ) -> None:
        self._tracker, self._output = tracker, output
        cells = {study.cell.pooled for study in studies} | {job.cell.pooled for job in done}
        self._names = CellNames(cells, output.largest_schedule, output.conventions)
        self._cells = {cell: _CellState() for cell in sorted(cells, key=self._names.rank)}
        self._left = Counter(job.cell.pooled for job in remaining)
        self._asked = Counter(job.cell.pooled for job in jobs_of(studies))
        self._tracked = [*output.custom_measures, *TRACKED]
        self._lock = threading.Lock()
        self._new: list[Job] = []
        tracker.submit(lambda runs: self._open(runs, done))

    def show_reserves(self, done: int, total: int) -> None:
        """Note how many of the markets behind the optimal reserves are done."""

    def add(self, job: Job, values: TrackedValues) -> None:
        """Queue a finished job. Jobs that finish while MLflow is busy are logged together."""
        if self._tracker.working:
            with self._lock:
                self._new.append(job)
            self._tracker.submit(self._flush)

    def _key(self, cell: Cell) -> str:
        return f"{self._output.id}/{cell.key}"

    def _step(self, job: Job) -> int:
        """The job's step in the series that have a point for each seed."""
        if job.cell.university is None:
            return job.seed
        universities = self._output.universities
        return job.seed * len(universities) + universities.index(job.cell.university)

    def _is_logged(self, job: Job, mechanism: str) -> bool:
        """Whether MLflow had this mechanism's result for the job before this run."""
        return self._step(job) in self._cells[job.cell.pooled].logged.get(mechanism, ())

    def _open(self, runs: Runs, done: Sequence[Job]) -> None:
        """Open the sweep's run and each cell's, and log what the folder already holds."""
        output = self._output
        order = order_tag()
        tags = {
            "output": str(output.folder),
            "data": "synthetic stand-in" if output.university["synthetic"] else "own tables",
        }
        parameters = output.flat_settings
        sweep_tags = {**tags, "kind": "sweep", ORDER: order}
        sweep_name = f"sweep {output.folder.name.removeprefix('sweep-')}"
        runs.open(output.id, sweep_name, parameters, sweep_tags)
        for place, cell in enumerate(self._cells):
            values = cell.values(output.largest_schedule)
            axes = {axis: value for axis, value in values.items() if value is not None}
            cell_tags = {**tags, "kind": "cell", "cell": cell.key, ORDER: f"{order}.{place:04}"}
            cell_tags["mlflow.runColor"] = COLOURS[place % len(COLOURS)]
            name = self._names.short_label(cell)
            runs.open(self._key(cell), name, {**parameters, **axes}, cell_tags, output.id)
        for cell, name in {(job.cell.pooled, name) for job in done for name in job.mechanisms}:
            self._cells[cell].logged[name] = runs.steps(
                self._key(cell), f"seed/{name}/{TRACKED[-1]}"
            )
        # Those that are logged come first, so the running means go on from where they were.
        backlog = sorted(done, key=lambda job: not self._is_logged(job, job.mechanisms[-1]))
        for first in range(0, len(backlog), JOBS_PER_UPDATE):
            self._log_results(runs, backlog[first : first + JOBS_PER_UPDATE])
        self._log_progress(runs, list(self._cells))

    def _flush(self, runs: Runs) -> None:
        """Log the next few queued jobs, and the progress that they make."""
        with self._lock:
            jobs, self._new = self._new[:JOBS_PER_UPDATE], self._new[JOBS_PER_UPDATE:]
        if jobs:
            self._log_results(runs, jobs)
            self._left.subtract(job.cell.pooled for job in jobs)
            self._log_progress(runs, list({job.cell.pooled for job in jobs}))

    def _log_results(self, runs: Runs, jobs: Sequence[Job]) -> None:
        """Add these jobs' metrics to the running means, and log those that MLflow lacks."""
        points: dict[Cell, list[MetricPoint]] = defaultdict(list)
        now = int(1000 * time.time())
        for job in jobs:
            rows = self._output.results.read_part("metrics", part_name(job))
            rows = rows.filter(pc.field("year").is_null() & pc.field("metric").isin(self._tracked))
            runs.still_working()
            cell, step = job.cell.pooled, self._step(job)
            state = self._cells[cell]
            state.seeds.add(step)
            for row in rows.select(["mechanism", "metric", "value"]).to_pylist():
                mechanism, metric, value = row.values()
                mean = state.add(mechanism, metric, value)
                count = state.counts[mechanism, metric]
                if not self._is_logged(job, mechanism):
                    points[cell] += [
                        MetricPoint(f"mean/{mechanism}/{metric}", mean, count, now),
                        MetricPoint(f"seed/{mechanism}/{metric}", value, step, now),
                    ]
            if not all(self._is_logged(job, name) for name in job.mechanisms):
                points[cell] += self._headline(state, now)
        for cell, cell_points in points.items():
            runs.log(self._key(cell), cell_points)

    def _headline(self, state: _CellState, now: int) -> list[MetricPoint]:
        values = headline(state.means(), self._output.benchmark)
        return [MetricPoint(name, value, len(state.seeds), now) for name, value in values.items()]

    def _log_progress(self, runs: Runs, cells: list[Cell]) -> None:
        """Log how far these cells and the whole sweep have come, and end each finished cell's run.

        A step counts all that the folder holds, so the last point is always the latest.
        """
        now = int(1000 * time.time())
        for cell in cells:
            state = self._cells[cell]
            points = self._progress([cell], now)
            if state.logged:  # the runs of an earlier release have no headline yet
                points += self._headline(state, now)
            runs.log(self._key(cell), points, self._described([cell]))
            if not self._left[cell]:
                runs.end(self._key(cell), "FINISHED")
        all_cells = list(self._cells)
        points = self._progress(all_cells, now)
        share = self._share_done(all_cells)
        points.append(MetricPoint("progress_pct", 100 * share, points[0].step, now))
        runs.log(self._output.id, points, self._described(all_cells))

    def _share_done(self, cells: list[Cell]) -> float:
        asked = sum(self._asked[cell] for cell in cells)
        return 1 - sum(self._left[cell] for cell in cells) / asked if asked else 1.0

    def _seeds_done(self, cells: list[Cell]) -> int:
        return sum(len(self._cells[cell].seeds) for cell in cells)

    def _progress(self, cells: list[Cell], now: int) -> list[MetricPoint]:
        seeds = self._seeds_done(cells)
        share = self._share_done(cells)
        percent = min(round(100 * share), 99) if share < 1 else 100
        return [
            MetricPoint("seeds_done", seeds, seeds, now),
            MetricPoint(DONE, percent, seeds, now),
        ]

    def _described(self, cells: list[Cell]) -> str:
        """The description of the run that covers these cells."""
        university = self._output.university
        left = sum(self._left[cell] for cell in cells)
        kind = "The synthetic stand-in" if university["synthetic"] else "The university"
        state = f'{kind} "{university["name"]}", with {self._seeds_done(cells):,} seeds done'
        state += f" and {left:,} to go." if left else "."
        for notice in fitted_notice(university), self._output.readings.notice:
            if notice:
                state += f" {notice}"
        means = {self._names.short_label(cell): self._cells[cell].means() for cell in cells}
        return description(state, self._output.benchmark, means)
