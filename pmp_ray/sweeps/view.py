"""A sweep in MLflow: a run for the folder, and a child for each cell."""

import functools
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.engine import Job
from pmp_ray.engine.ensemble import fitted_notice
from pmp_ray.engine.strategic_notes import no_strategy
from pmp_ray.errors import PmpRayError
from pmp_ray.sweeps.cell_names import CellNames
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.plan import Study, jobs_of
from pmp_ray.sweeps.records import part_name
from pmp_ray.sweeps.tracked import TRACKED, TrackedValues
from pmp_ray.sweeps.view_cell import RECEIPT, CellRun, SeedValues
from pmp_ray.sweeps.view_inbox import Inbox
from pmp_ray.sweeps.view_text import DONE, description
from pmp_ray.tracking.runs import Runs, order_tag
from pmp_ray.tracking.saved_views import ORDER
from pmp_ray.tracking.tracker import Tracker

# Paul Tol's "muted" scheme. The UI's own colours come from a hash, and often repeat.
COLOURS = ("#332288", "#CC6677", "#44AA99", "#DDCC77", "#882255", "#88CCEE", "#117733", "#AA4499")
JOBS_AT_ONCE = 50  # that are read or unpacked before any of them is logged
SECONDS_BETWEEN_PROGRESS = 5  # while a long queue of seeds is being logged
SECONDS_BEHIND = 20  # a queue that will take longer to log is worth a warning
RESERVES_SHARE = 0.1  # of the work that is left, if reserves must be estimated first
READ_ATTEMPTS = 3
_STORED_COLUMNS = ["mechanism", "metric", "year", "value"]


class SweepView:
    """Logs a sweep's results to MLflow as they arrive.

    A series named `seed/<mechanism>/<metric>` has the seed as its step. The step of any other
    series is the number of seeds done. Over the ensemble, a cell's run takes in all universities,
    and each seed has a step for each of them.

    The public methods only take notes. All else happens in the tracker's thread.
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
        self._tracked = {*output.custom_measures, *TRACKED}
        self._pooled = functools.cache(lambda cell: cell.pooled)  # making a cell is slow
        self._cells: dict[Cell, CellRun] = {}
        self._reserves: tuple[int, int] | None = None  # the markets that are done, and all
        self._lock = threading.Lock()
        self._inbox = Inbox(tracker.logs_each_seed)
        self._is_update_queued = False
        self._shown_reserves: tuple[int, int] | None = None
        self._n_plotted, self._seconds_plotting = 0, 0.0  # of the seeds that got their own points
        done, remaining = list(done), list(remaining)
        tracker.submit(lambda runs: self._open(runs, studies, done, remaining))

    def show_reserves(self, done: int, total: int) -> None:
        """Note how many of the markets behind the optimal reserves are done."""
        with self._lock:
            self._reserves = done, total
            self._queue_update()

    def add(self, job: Job, values: TrackedValues) -> None:
        """Note a finished job. Jobs that finish between two updates are logged together."""
        if self._tracker.working:
            seed = SeedValues(self._step(job), job.mechanisms, values)
            with self._lock:
                self._inbox.add(self._pooled(job.cell), seed)
                self._queue_update()

    def _queue_update(self) -> None:
        if not self._is_update_queued:
            self._is_update_queued = True
            self._tracker.submit(self._update)

    def _step(self, job: Job) -> int:
        """The job's step in the series that have a point for each seed."""
        if job.cell.university is None:
            return job.seed
        universities = self._output.universities
        return job.seed * len(universities) + universities.index(job.cell.university)

    def _open(
        self, runs: Runs, studies: Sequence[Study], done: Sequence[Job], remaining: Sequence[Job]
    ) -> None:
        """Open the sweep's run and each cell's, and log what the folder already holds."""
        output = self._output
        asked = self._by_cell(jobs_of(studies))
        left = self._by_cell(remaining)
        stored = self._by_cell(done)
        cells = {*asked, *stored}
        self._names = CellNames(cells, output.largest_schedule, output.conventions)
        for cell in sorted(cells, key=self._names.rank):
            run = CellRun(f"{output.id}/{cell.key}", output.benchmark, self._tracker.logs_each_seed)
            run.asked, run.left = len(asked[cell]), len(left[cell])
            self._cells[cell] = run
        self._open_runs(runs)
        for cell, run in self._cells.items():
            self._fill_in(runs, cell, stored[cell])
            if not run.asked:
                self._close_unasked(runs, cell, stored[cell])
        self._show(runs, [cell for cell, run in self._cells.items() if run.asked])

    def _by_cell(self, jobs: Iterable[Job]) -> dict[Cell, list[Job]]:
        by_cell = defaultdict(list)
        for job in jobs:
            by_cell[self._pooled(job.cell)].append(job)
        return by_cell

    def _open_runs(self, runs: Runs) -> None:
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
        for place, (cell, run) in enumerate(self._cells.items()):
            values = cell.values(output.largest_schedule)
            axes = {axis: value for axis, value in values.items() if value is not None}
            cell_tags = {**tags, "kind": "cell", "cell": cell.key, ORDER: f"{order}.{place:04}"}
            cell_tags["mlflow.runColor"] = COLOURS[place % len(COLOURS)]
            name = self._names.short_label(cell)
            runs.open(run.key, name, {**parameters, **axes}, cell_tags, output.id)

    def _fill_in(self, runs: Runs, cell: Cell, stored: Sequence[Job]) -> None:
        """Read and log those of the cell's stored jobs that its run lacks."""
        run = self._cells[cell]
        run.take_up(runs, [(self._step(job), job.mechanisms) for job in stored])
        plotted, unplotted = [], []
        for job in stored:
            if run.lacks_points(runs, self._step(job), job.mechanisms):
                unplotted.append(job)
            elif run.lacks_means(self._step(job), job.mechanisms):
                plotted.append(job)
        # Those that have their points come first, so the running means go on from where they were.
        run.log(runs, self._read(run, plotted))
        for first in range(0, len(unplotted), JOBS_AT_ONCE):
            jobs = unplotted[first : first + JOBS_AT_ONCE]
            self._plot(runs, run, list(self._read(run, jobs)), len(unplotted) - first)

    def _close_unasked(self, runs: Runs, cell: Cell, stored: Sequence[Job]) -> None:
        """End the run of a cell that only an earlier command asked for, and may not have done."""
        run = self._cells[cell]
        studies = [study for study in self._output.studies if self._pooled(study.cell) == cell]
        n_left = len(jobs_of(studies, stored))
        share = 1 - n_left / len(jobs_of(studies)) if n_left else 1.0
        self._show_cell(runs, cell, share, n_left)
        runs.end(run.key, "KILLED" if n_left else "FINISHED")

    def _read(self, run: CellRun, jobs: Iterable[Job]) -> Iterator[SeedValues]:
        """The tracked values of each stored job whose file can be read."""
        for job in jobs:
            self._tracker.keep_going()
            values = self._stored_values(job)
            if values is None:
                run.n_unread += 1
                self._tracker.warn(
                    f"MLflow lacks some seeds, whose metrics in {self._output.folder} cannot be "
                    "read. Run the sweep that made them again."
                )
            else:
                yield SeedValues(self._step(job), job.mechanisms, values)

    def _stored_values(self, job: Job) -> TrackedValues | None:
        for _ in range(READ_ATTEMPTS):
            with suppress(PmpRayError, OSError):
                rows = self._output.results.read_part("metrics", part_name(job), _STORED_COLUMNS)
                # Only plain Python: Arrow's filters import modules, which this thread must not.
                columns = [rows[name].to_pylist() for name in ("mechanism", "metric", "value")]
                years = rows["year"].to_pylist()
                return [
                    (mechanism, metric, value)
                    for mechanism, metric, value, year in zip(*columns, years, strict=True)
                    if year is None and metric in self._tracked
                ]
        return None

    def _update(self, runs: Runs) -> None:
        """Log the jobs that have finished since the last update, and the progress made."""
        with self._lock:
            inbox, self._inbox = self._inbox, Inbox(self._tracker.logs_each_seed)
            self._is_update_queued = False
            reserves = self._reserves
        changed = set(inbox.totals)
        if reserves != self._shown_reserves:
            self._shown_reserves = reserves
            changed |= {cell for cell, run in self._cells.items() if run.left}
        for cell, totals in inbox.totals.items():
            self._cells[cell].totals.update(totals)
            self._cells[cell].left -= inbox.n_summed[cell]
        shown_at = time.monotonic()
        for cell, seeds in inbox.take_kept(JOBS_AT_ONCE):
            self._plot(runs, self._cells[cell], seeds, inbox.n_kept)
            self._cells[cell].left -= len(seeds)
            changed.add(cell)
            if time.monotonic() > shown_at + SECONDS_BETWEEN_PROGRESS:
                self._show(runs, changed)
                changed, shown_at = set(), time.monotonic()
        self._show(runs, changed)

    def _plot(self, runs: Runs, run: CellRun, seeds: Sequence[SeedValues], n_next: int) -> None:
        """Log these seeds' points, and warn if at that pace the waiting ones will take long."""
        seconds_before = self._tracker.seconds_logging
        run.log(runs, seeds)
        self._seconds_plotting += self._tracker.seconds_logging - seconds_before
        self._n_plotted += len(seeds)
        if self._n_plotted < JOBS_AT_ONCE:
            return  # too few to tell the pace
        n_waiting = n_next + self._inbox.n_kept
        if n_waiting * self._seconds_plotting / self._n_plotted > SECONDS_BEHIND:
            self._tracker.warn(
                "MLflow is falling behind, and the command will wait for it at the end. With "
                "tracking=means it gets running means and no point for each seed, which is much "
                "faster. You may stop now and go on with that."
            )

    def _show(self, runs: Runs, cells: Iterable[Cell]) -> None:
        """Show these cells' means and progress, and the sweep's. A finished cell's run is ended."""
        for cell in cells:
            run = self._cells[cell]
            self._show_cell(runs, cell, self._share_done([run]), run.left)
            if not run.left:
                runs.end(run.key, "FINISHED")
        cell_runs = list(self._cells.values())
        n_left = sum(run.left for run in cell_runs)
        n_seeds = sum(run.totals.n_seeds for run in cell_runs)
        share = self._share_done(cell_runs)
        values = _progress(n_seeds, share) | {"progress_pct": (100 * share, n_seeds)}
        runs.note_gap(self._output.id, _gap(n_left, sum(run.n_unread for run in cell_runs)))
        runs.show(self._output.id, values, self._described(list(self._cells), n_left), {})

    def _show_cell(self, runs: Runs, cell: Cell, share: float, n_left: int) -> None:
        run = self._cells[cell]
        values = run.running_values() | _progress(run.totals.n_seeds, share)
        runs.note_gap(run.key, _gap(n_left, run.n_unread))
        runs.show(run.key, values, self._described([cell], n_left), {RECEIPT: run.totals.receipt()})

    def _share_done(self, cell_runs: Sequence[CellRun]) -> float:
        """The share of these cells' work that is done: their seeds, and first any reserves."""
        n_left = sum(run.left for run in cell_runs)
        if not n_left:
            return 1.0
        share_left = n_left / sum(run.asked for run in cell_runs)
        if self._shown_reserves:
            markets_done, markets = self._shown_reserves
            share_left *= 1 - RESERVES_SHARE * markets_done / max(markets, 1)
        return 1 - share_left

    def _described(self, cells: Sequence[Cell], n_left: int) -> str:
        """The description of the run that covers these cells."""
        university = self._output.university
        n_seeds = sum(self._cells[cell].totals.n_seeds for cell in cells)
        kind = "The synthetic stand-in" if university["synthetic"] else "The university"
        state = f'{kind} "{university["name"]}", with {n_seeds:,} seeds done'
        state += f" and {n_left:,} to go." if n_left else "."
        markets_done, markets = self._shown_reserves or (0, 0)
        if n_left and markets_done < markets:
            state += f" The optimal reserves come first: {markets_done:,} of {markets:,} markets."
        for notice in fitted_notice(university), self._output.readings.notice:
            if notice:
                state += f" {notice}"
        means = {self._names.short_label(cell): self._cells[cell].totals.means() for cell in cells}
        strategic = {
            name
            for cell in cells
            if cell.strategic_share
            for name in self._cells[cell].totals.steps
        }
        custom = [name for name in strategic if self._output.is_custom(name)]
        state = " ".join([state, *no_strategy(sorted(strategic), custom)])
        return description(state, self._output.benchmark, means)


def _progress(n_seeds: int, share: float) -> dict[str, tuple[float, int]]:
    """The series that show how far a run has come, each with its step."""
    percent = min(round(100 * share), 99) if share < 1 else 100
    return {"seeds_done": (n_seeds, n_seeds), DONE: (percent, n_seeds)}


def _gap(n_left: int, n_unread: int) -> str:
    """What a run lacks, or an empty string."""
    if n_unread:
        return f"{n_unread:,} stored seeds could not be read."
    return f"{n_left:,} seeds are not done." if n_left else ""
