"""The sweep: estimate each cell's optimal reserves, then run its seeds on the workers."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from pmp_ray.runtime.cluster import Cluster
from pmp_ray.runtime.folder import Folder
from pmp_ray.runtime.pool import Failure, WorkerPool
from pmp_ray.runtime.progress import Progress, silent
from pmp_ray.runtime.tracking import Tracker
from pmp_ray.sweeps.cell import Cell
from pmp_ray.sweeps.engine import Engine
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.head_start import compiling_the_solver
from pmp_ray.sweeps.plan import Job, Settings, Study, jobs_of
from pmp_ray.sweeps.records import RecordingEngine, Work, job_of, part_name
from pmp_ray.sweeps.sources import Source
from pmp_ray.sweeps.view import SweepView

FAILURES = "failures"

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Sweep:
    source: Source
    studies: Sequence[Study]
    settings: Settings = field(default_factory=Settings)
    config: Mapping[str, Any] = field(default_factory=dict)  # as the user gave it, for the record
    # The command that runs one job in one process, for the record of a failure.
    reproduce: Callable[[Job], str] = lambda job: ""

    def prepare(self, folder: Folder) -> SweepFolder:
        return SweepFolder.prepare(folder, self.source, self.settings, self.studies, self.config)


class SeedCounts(NamedTuple):
    computed: int
    skipped: int
    failed: list[tuple[Job, Failure]]


def run_sweep(
    sweep: Sweep,
    output: SweepFolder,
    cluster: Cluster,
    tracker: Tracker,
    progress: Progress = silent,
) -> SeedCounts:
    """Compute whatever `output` lacks. The caller holds its folder's claim."""
    done, repairs = _survey(sweep, output)
    studies = [*sweep.studies, *repairs]
    jobs, failed = jobs_of(studies, done), []
    view = SweepView(tracker, output, studies, done, remaining=jobs)
    names = {sweep.settings.benchmark, *(name for job in jobs for name in job.mechanisms)}
    recorder = output.recorder(sweep.source, sweep.settings)
    engine = RecordingEngine(recorder, names, output.measures)
    estimated = {part for part, state in output.reserves.survey().items() if state.is_whole}
    needs = _reserves_needed(engine, output, [*jobs, *done])
    cells = dict.fromkeys(cell for own in needs.values() for cell in own)
    unestimated = [cell for cell in cells if cell.key not in estimated]
    if jobs or unestimated:
        progress("Starting workers", 0, 1)
        # Under schedule rules the solver has other kernels.
        helps = cluster.is_private and engine.runs_a_market and not sweep.source.has_rules
        with compiling_the_solver() if helps else nullcontext(), cluster.pool(engine) as pool:
            progress("Starting workers", 1, 1)
            for cell, reserves in engine.estimate_reserves(unestimated, pool, progress):
                output.reserves.write(cell.key, recorder.reserves_file(cell, reserves))
            reserves_of = {cell: output.optimal_reserves(own) for cell, own in needs.items()}
            work = [Work(job, reserves_of[job.cell], n % 2 == 1) for n, job in enumerate(jobs)]
            failed = _run_jobs(sweep, work, output, pool, view, progress)
    tracker.hurry()
    return SeedCounts(len(jobs) - len(failed), len(jobs_of(studies)) - len(jobs), failed)


def _reserves_needed(
    engine: Engine, output: SweepFolder, jobs: Sequence[Job]
) -> dict[Cell, set[Cell]]:
    """For each cell, itself and any other cell whose optimal reserves its mechanisms run on."""
    needs: dict[Cell, set[Cell]] = {}
    for cell, names in dict.fromkeys((job.cell, job.mechanisms) for job in jobs):
        built_in = [name for name in (output.benchmark, *names) if not output.is_custom(name)]
        borrowed = engine.reserves_cells(cell, map(engine.settings.mechanism, built_in))
        needs.setdefault(cell, {cell}).update(borrowed)
    return needs


def _run_jobs(
    sweep: Sweep,
    work: Sequence[Work],
    output: SweepFolder,
    pool: WorkerPool,
    view: SweepView,
    progress: Progress,
) -> list[tuple[Job, Failure]]:
    """Store each result as it arrives, and a record of each failure."""
    recorded, failed = set(output.folder.files(FAILURES)), []
    progress("Seeds", 0, len(work))
    # The cells of one seed share their choice sets, which are slow to draw.
    results = pool.map(RecordingEngine.run_to_files, work, family=lambda own: own.job.seed)
    for count, ((job, _, _), files) in enumerate(results, start=1):
        record = f"{part_name(job)}.json"
        if isinstance(files, Failure):
            failed.append((job, files))
            about = {**asdict(job.cell), "seed": job.seed, **asdict(files)}
            about["reproduce"] = sweep.reproduce(job)
            output.folder.write_json(f"{FAILURES}/{record}", about)
        else:
            output.results.write(part_name(job), files)
            view.add(job)
            if record in recorded:
                output.folder.delete(f"{FAILURES}/{record}")
        progress("Seeds", count, len(work))
    return failed


def _survey(sweep: Sweep, output: SweepFolder) -> tuple[list[Job], list[Study]]:
    """The jobs that are done, and the damaged ones, which this run computes again.

    Files that are merely missing may have been removed to save space, so their parts are computed
    again only if this run asks for them. A part is deleted only to be replaced, or if none of its
    files can be read.
    """
    asked = {(job.cell, job.seed): set(job.mechanisms) for job in jobs_of(sweep.studies)}
    done, repairs, kept = [], [], 0
    for part, state in output.results.survey().items():
        job = job_of(state.about) if state.about else None
        if job is None:
            log.warning(f"The result {part} was damaged, and is computed again if it is asked for.")
            output.results.delete(part)
            continue
        is_asked = set(job.mechanisms) <= asked.get((job.cell, job.seed), set())
        can_run = all(
            name in sweep.settings.custom for name in job.mechanisms if output.is_custom(name)
        )
        if not state.is_whole and (is_asked or (state.damaged and can_run)):
            log.warning(f"The result {part} was damaged, and is computed again.")
            output.results.delete(part)
            repairs.append(Study(job.cell, job.mechanisms, 1, job.seed))
        else:
            done.append(job)
            kept += not state.is_whole
    if kept:
        log.warning(
            f"{kept} results have missing or damaged files. Run the sweep that made them to "
            "restore them."
        )
    return done, repairs
