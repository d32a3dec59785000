"""Running a sweep's seeds on the workers, and storing each as it is finished."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import asdict
from typing import Any, NamedTuple

from pmp_ray.arrays import Ints
from pmp_ray.engine.cell import Cell
from pmp_ray.engine.custom.function import FunctionError
from pmp_ray.engine.engine import Engine, Job, Probe
from pmp_ray.progress import Progress
from pmp_ray.storage.writers import DriverWriter, WorkerWriter
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.plan import market_of
from pmp_ray.sweeps.records import Recorder, part_name
from pmp_ray.sweeps.tracked import TrackedValues, tracked_values
from pmp_ray.sweeps.view import SweepView
from pmp_ray.workers.pool import Failure, WorkerPool

FAILURES = "failures"

log = logging.getLogger(__name__)


class Workbench(NamedTuple):
    """What each of a sweep's workers holds."""

    recorder: Recorder
    writer: WorkerWriter

    @property
    def engine(self) -> Engine:
        return self.recorder.engine


class Work(NamedTuple):
    """One job, with the other arguments of `Engine.run`."""

    job: Job
    optimal_reserves: Mapping[Cell, Ints]
    probe: Probe | None = None


class SeedResult(NamedTuple):
    """What a worker sends back for one job."""

    tracked: TrackedValues
    files: dict[str, bytes]  # by dataset; none if the worker has written them itself


def run_to_files(recorder: Recorder, work: Work) -> SeedResult | Failure:
    """Run one job, and give its results as the bytes of their files."""
    try:
        lottery, outcomes = recorder.engine.run(*work)
    except FunctionError as error:
        return Failure(str(error), error.trace)
    tracked = tracked_values(outcomes, recorder.engine.settings.custom_measure)
    return SeedResult(tracked, recorder.seed_files(work.job, lottery, outcomes))


def run_and_send(bench: Workbench, work: Work) -> SeedResult | Failure:
    """Run one job on a worker, and leave the writing to the driver."""
    return run_to_files(bench.recorder, work)


def run_and_write(bench: Workbench, work: Work) -> Future[SeedResult] | Failure:
    """Run one job on a worker, which writes the files if it can while it begins the next."""
    bench.writer.begin_proof()
    result = run_to_files(bench.recorder, work)
    if isinstance(result, Failure):
        return result
    return bench.writer.thread.submit(written, bench.writer, work.job, result)


def written(writer: WorkerWriter, job: Job, result: SeedResult) -> SeedResult:
    """The result without its files, if the worker can write them."""
    if writer.write(part_name(job), result.files):
        return result._replace(files={})
    return result


class Collector:
    """Takes in the outcomes of one run's jobs: it counts them, and stores what the workers did not.

    `reproduce` gives the command that runs one job in one process, for the record of a failure.
    """

    def __init__(
        self,
        output: SweepFolder,
        view: SweepView,
        reproduce: Callable[[Job], str],
        progress: Progress,
        n_jobs: int,
    ) -> None:
        self._output, self._view, self._reproduce = output, view, reproduce
        self._progress, self._n_jobs = progress, n_jobs
        self._records = set(output.folder.files(FAILURES))  # of earlier runs
        self._taken = 0
        self.failed: list[tuple[Job, Failure]] = []
        self.through_driver = 0  # the jobs whose files were sent back
        self.by_workers: list[Job] = []  # those whose worker says that it wrote them
        progress("Seeds", 0, n_jobs)

    def run(self, pool: WorkerPool, works: Sequence[Work]) -> None:
        """Run the jobs, and see that each one's files are in the folder."""
        # The cells of one seed share their choice sets, which are slow to draw.
        outcomes: Iterable[tuple[Work, Any]] = pool.map(
            run_and_write, works, family=lambda work: market_of(work.job)
        )
        self.take((work.job, outcome) for work, outcome in outcomes)
        # A node may read the driver's folder and yet write to a copy, as in some containers.
        arrived = set(self._output.results.parts())
        astray = {job for job in self.by_workers if part_name(job) not in arrived}
        if astray:
            self._run_again(pool, [work for work in works if work.job in astray])

    def _run_again(self, pool: WorkerPool, works: Sequence[Work]) -> None:
        """Run jobs whose files never arrived, and write them here. They are already counted."""
        log.warning(
            f"{len(works):,} results that workers wrote did not arrive in {self._output.folder}, "
            "so they are computed again. Some node may write to a copy of that folder."
        )
        with DriverWriter() as writer:
            for done, (work, outcome) in enumerate(pool.map(run_and_send, works), start=1):
                if isinstance(outcome, Failure):
                    self.failed.append((work.job, outcome))
                    writer.submit(self._record_failure, work.job, outcome)
                else:
                    self.through_driver += 1
                    writer.submit(self._output.results.write, part_name(work.job), outcome.files)
                self._progress("Seeds that went astray", done, len(works))

    def take(self, outcomes: Iterable[tuple[Job, SeedResult | Failure]]) -> None:
        """Take in each outcome as it arrives, without waiting for the store."""
        with DriverWriter() as writer:
            for job, outcome in outcomes:
                if isinstance(outcome, Failure):
                    self.failed.append((job, outcome))
                    writer.submit(self._record_failure, job, outcome)
                elif outcome.files:
                    self.through_driver += 1
                    writer.submit(self._write, job, outcome)
                else:
                    self.by_workers.append(job)
                    self._view.add(job, outcome.tracked)
                    if self._records:
                        writer.submit(self._forget_failure, job)
                self._taken += 1
                self._progress("Seeds", self._taken, self._n_jobs)

    def _write(self, job: Job, result: SeedResult) -> None:
        self._output.results.write(part_name(job), result.files)
        self._view.add(job, result.tracked)
        self._forget_failure(job)

    def _record_failure(self, job: Job, failure: Failure) -> None:
        about = {**asdict(job.cell), "seed": job.seed, **asdict(failure)}
        about["reproduce"] = self._reproduce(job)
        self._output.folder.write_json(f"{FAILURES}/{part_name(job)}.json", about)

    def _forget_failure(self, job: Job) -> None:
        record = f"{part_name(job)}.json"
        if record in self._records:
            self._output.folder.delete(f"{FAILURES}/{record}")
