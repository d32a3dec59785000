"""The sweep: estimate each cell's optimal reserves, then run its seeds on the workers."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from pmp_ray.arrays import Ints
from pmp_ray.engine.cell import Cell
from pmp_ray.engine.custom.function import FunctionError
from pmp_ray.engine.engine import Engine, Job, Probe
from pmp_ray.engine.reserves import estimate_reserves
from pmp_ray.progress import Progress, silent
from pmp_ray.storage.folder import Folder
from pmp_ray.sweeps.damage import is_given_functions, survey
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.head_start import compiling_the_solver
from pmp_ray.sweeps.plan import Study, jobs_of, market_of
from pmp_ray.sweeps.records import Recorder, part_name
from pmp_ray.sweeps.tracked import TrackedValues, tracked_values
from pmp_ray.sweeps.view import SweepView
from pmp_ray.tracking.tracker import Tracker
from pmp_ray.workers.cluster import Cluster
from pmp_ray.workers.pool import Failure

FAILURES = "failures"


@dataclass(frozen=True, eq=False)
class Sweep:
    engine: Engine
    studies: Sequence[Study]
    config: Mapping[str, Any] = field(default_factory=dict)  # as the user gave it, for the record
    # The command that runs one job in one process, for the record of a failure.
    reproduce: Callable[[Job], str] = lambda job: ""
    probe: Probe | None = None

    def prepare(self, folder: Folder) -> SweepFolder:
        return SweepFolder.prepare(folder, self.engine, self.studies, self.config)


class SeedCounts(NamedTuple):
    computed: int
    skipped: int
    failed: list[tuple[Job, Failure]]


class Work(NamedTuple):
    """One job, with the other arguments of `Engine.run`."""

    job: Job
    optimal_reserves: Mapping[Cell, Ints]
    probe: Probe | None = None


def run_to_files(
    recorder: Recorder, work: Work
) -> tuple[dict[str, bytes], TrackedValues] | Failure:
    """Run one job on a worker, and give its results as the bytes of their files."""
    try:
        lottery, outcomes = recorder.engine.run(*work)
    except FunctionError as error:
        return Failure(str(error), error.trace)
    tracked = tracked_values(outcomes, recorder.engine.settings.custom_measure)
    return recorder.seed_files(work.job, lottery, outcomes), tracked


def run_sweep(
    sweep: Sweep,
    output: SweepFolder,
    cluster: Cluster,
    tracker: Tracker,
    progress: Progress = silent,
) -> SeedCounts:
    """Compute whatever `output` lacks. The caller holds its folder's claim."""
    engine, recorder = sweep.engine, output.recorder(sweep.engine)
    done, repairs = survey(output, sweep.studies, engine)
    studies = [*sweep.studies, *repairs]
    jobs, failed = jobs_of(studies, done), []
    view = SweepView(tracker, output, studies, done, remaining=jobs)
    drawable = [
        job for job in done if is_given_functions(engine, output, job._replace(mechanisms=()))
    ]
    needs = _reserves_needed(engine, output, [*jobs, *drawable])
    cells = dict.fromkeys(cell for needed in needs.values() for cell in needed)
    reserves = output.whole_reserves(cells)
    unestimated = [cell for cell in cells if cell not in reserves]
    if jobs or unestimated:
        progress("Starting workers", 0, 1)
        helps = cluster.is_private and _solves_additive_markets(engine, jobs)
        with compiling_the_solver() if helps else nullcontext(), cluster.pool(recorder) as pool:
            progress("Starting workers", 1, 1)
            spoiled: dict[Cell, Failure] = {}

            def of_reserves(stage: str, done: int, total: int) -> None:
                progress(stage, done, total)
                view.show_reserves(done, total)

            for cell, estimate in estimate_reserves(recorder, unestimated, pool, of_reserves):
                if isinstance(estimate, Failure):
                    spoiled[cell] = estimate
                else:
                    output.reserves.write(cell.key, recorder.reserves_file(cell, estimate))
                    reserves[cell] = estimate.optimal
            works, hopeless = _works(jobs, needs, reserves, spoiled, sweep.probe)
            # The cells of one seed share their choice sets, which are slow to draw.
            results = pool.map(run_to_files, works, family=lambda work: market_of(work.job))
            outcomes = itertools.chain(hopeless, ((work.job, files) for work, files in results))
            failed = _store(sweep, outcomes, len(jobs), output, view, progress)
    tracker.hurry()
    return SeedCounts(len(jobs) - len(failed), len(jobs_of(studies)) - len(jobs), failed)


def _solves_additive_markets(engine: Engine, jobs: Sequence[Job]) -> bool:
    """Whether the jobs need the solver's kernels for markets with no schedule rules."""
    names = {name for job in jobs for name in job.mechanisms}
    has_prices = any(engine.mechanism(name).pricing is not None for name in names)
    return has_prices and not engine.source.has_rules


def _reserves_needed(
    engine: Engine, output: SweepFolder, jobs: Sequence[Job]
) -> dict[Cell, set[Cell]]:
    """For each cell, the cells whose optimal reserves its mechanisms run on."""
    needs: dict[Cell, set[Cell]] = {}
    for cell, names in dict.fromkeys((job.cell, job.mechanisms) for job in jobs):
        built_in = [name for name in (output.benchmark, *names) if not output.is_custom(name)]
        borrowed = engine.reserves_cells(cell, map(engine.mechanism, built_in))
        usual = engine.conventions.usual_reserves_cell(cell)
        needs.setdefault(cell, {usual}).update(borrowed)
    return needs


def _works(
    jobs: Sequence[Job],
    needs: Mapping[Cell, set[Cell]],
    reserves: Mapping[Cell, Ints],
    spoiled: Mapping[Cell, Failure],
    probe: Probe | None,
) -> tuple[list[Work], list[tuple[Job, Failure]]]:
    """Each job with the reserves that it needs; and the jobs whose reserves could not be had."""
    works, hopeless = [], []
    for job in jobs:
        failures = [spoiled[cell] for cell in needs[job.cell] if cell in spoiled]
        if failures:
            hopeless.append((job, failures[0]))
        else:
            needed = {cell: reserves[cell] for cell in needs[job.cell]}
            works.append(Work(job, needed, probe))
    return works, hopeless


def _store(
    sweep: Sweep,
    outcomes: Iterable[tuple[Job, tuple[dict[str, bytes], TrackedValues] | Failure]],
    n_jobs: int,
    output: SweepFolder,
    view: SweepView,
    progress: Progress,
) -> list[tuple[Job, Failure]]:
    """Store each result as it arrives, and a record of each failure."""
    recorded, failed = set(output.folder.files(FAILURES)), []
    progress("Seeds", 0, n_jobs)
    for count, (job, files) in enumerate(outcomes, start=1):
        record = f"{part_name(job)}.json"
        if isinstance(files, Failure):
            failed.append((job, files))
            about = {**asdict(job.cell), "seed": job.seed, **asdict(files)}
            about["reproduce"] = sweep.reproduce(job)
            output.folder.write_json(f"{FAILURES}/{record}", about)
        else:
            output.results.write(part_name(job), files[0])
            view.add(job, files[1])
            if record in recorded:
                output.folder.delete(f"{FAILURES}/{record}")
        progress("Seeds", count, n_jobs)
    return failed
