"""The sweep: estimate each cell's optimal reserves, then run its seeds on the workers."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pmp_ray.arrays import Ints
from pmp_ray.engine.cell import Cell
from pmp_ray.engine.engine import Engine, Job, Probe
from pmp_ray.engine.reserves import estimate_reserves
from pmp_ray.progress import Progress, silent
from pmp_ray.storage.folder import Folder
from pmp_ray.storage.writers import inviting_workers
from pmp_ray.sweeps.damage import is_given_functions, survey
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.head_start import compiling_the_solver
from pmp_ray.sweeps.plan import Study, jobs_of
from pmp_ray.sweeps.seeds import Collector, Work, Workbench
from pmp_ray.sweeps.view import SweepView
from pmp_ray.tracking.tracker import Tracker
from pmp_ray.workers.cluster import Cluster
from pmp_ray.workers.pool import Failure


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
    through_driver: int = 0  # of those computed: how many their workers could not write


def run_sweep(
    sweep: Sweep,
    output: SweepFolder,
    cluster: Cluster,
    tracker: Tracker,
    progress: Progress = silent,
) -> SeedCounts:
    """Compute whatever `output` lacks. The caller holds its folder's claim."""
    # First of all, since it shuts out any worker that is left from a run that was killed.
    with inviting_workers(output.folder) as writer:
        counts = _run(
            sweep,
            output,
            Workbench(output.recorder(sweep.engine), writer),
            cluster,
            tracker,
            progress,
        )
    cluster.release_workers()
    tracker.hurry()
    return counts


def _run(
    sweep: Sweep,
    output: SweepFolder,
    bench: Workbench,
    cluster: Cluster,
    tracker: Tracker,
    progress: Progress,
) -> SeedCounts:
    engine = sweep.engine
    done, repairs = survey(output, sweep.studies, engine)
    studies = [*sweep.studies, *repairs]
    jobs = jobs_of(studies, done)
    n_skipped = len(jobs_of(studies)) - len(jobs)
    view = SweepView(tracker, output, studies, done, remaining=jobs)
    cells_done = dict.fromkeys(job._replace(seed=0) for job in done)
    drawable = [
        job for job in cells_done if is_given_functions(engine, output, job._replace(mechanisms=()))
    ]
    needs = _reserves_needed(engine, output, [*jobs, *drawable])
    cells = dict.fromkeys(cell for needed in needs.values() for cell in needed)
    reserves = output.whole_reserves(cells)
    unestimated = [cell for cell in cells if cell not in reserves]
    if not jobs and not unestimated:
        return SeedCounts(0, n_skipped, [])

    def of_reserves(stage: str, markets_done: int, total: int) -> None:
        progress(stage, markets_done, total)
        view.show_reserves(markets_done, total)

    progress("Starting workers", 0, 1)
    helps = cluster.is_private and _solves_additive_markets(engine, jobs)
    compiling = compiling_the_solver() if helps else nullcontext()
    with compiling, cluster.pool(bench, engine.functions.code) as pool:
        progress("Starting workers", 1, 1)
        spoiled: dict[Cell, Failure] = {}
        for cell, estimate in estimate_reserves(bench, unestimated, pool, of_reserves):
            if isinstance(estimate, Failure):
                spoiled[cell] = estimate
            else:
                output.reserves.write(cell.key, bench.recorder.reserves_file(cell, estimate))
                reserves[cell] = estimate.optimal
        works, hopeless = _works(jobs, needs, reserves, spoiled, sweep.probe)
        collector = Collector(output, view, sweep.reproduce, progress, len(jobs))
        collector.take(hopeless)
        collector.run(pool, works)
    failed = collector.failed
    return SeedCounts(len(jobs) - len(failed), n_skipped, failed, collector.through_driver)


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
    # One dictionary for each cell, so that a batch of its jobs carries it once.
    by_cell = {
        cell: {other: reserves[other] for other in needed if other in reserves}
        for cell, needed in needs.items()
    }
    for job in jobs:
        failures = [spoiled[cell] for cell in needs[job.cell] if cell in spoiled]
        if failures:
            hopeless.append((job, failures[0]))
        else:
            works.append(Work(job, by_cell[job.cell], probe))
    return works, hopeless
