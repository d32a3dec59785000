"""The sweep: estimate each cell's optimal reserves, then run its seeds on the pool."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pmp_ray.runtime.cluster import Cluster
from pmp_ray.runtime.folder import Folder
from pmp_ray.runtime.pool import Failure, Pool, require
from pmp_ray.runtime.progress import Progress, silent
from pmp_ray.runtime.tracking import Tracker
from pmp_ray.sweeps.cell import Cell
from pmp_ray.sweeps.engine import ReserveWork, SeedWork, Simulator
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.plan import Job, Settings, Study, jobs_of
from pmp_ray.sweeps.records import job_of, part_name
from pmp_ray.sweeps.view import SweepView
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University

MARKETS_PER_JOB = 10
FAILURES = "failures"

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Sweep:
    university: University
    model: UtilityModel
    studies: Sequence[Study]
    settings: Settings = field(default_factory=Settings)
    config: Mapping[str, Any] = field(default_factory=dict)  # as the user gave it, for the record
    # The command that runs one job in one process, for the record of a failure.
    reproduce: Callable[[Job], str] = lambda job: ""

    def simulator(self) -> Simulator:
        names = {name for study in self.studies for name in study.mechanisms}
        return Simulator(self.university, self.model, self.settings, names)

    def prepare(self, folder: Folder) -> SweepFolder:
        return SweepFolder.prepare(
            folder, self.university, self.model, self.settings, self.studies, self.config
        )


class Tally(NamedTuple):
    computed: int
    skipped: int
    failed: list[tuple[Job, Failure]]


def run_sweep(
    sweep: Sweep,
    output: SweepFolder,
    cluster: Cluster,
    tracker: Tracker,
    progress: Progress = silent,
) -> Tally:
    """Compute whatever `output` lacks. The caller holds its folder's claim."""
    done = _finished(output, sweep.studies)
    jobs = jobs_of(sweep.studies, done)
    view = SweepView(tracker, output, sweep.studies, done, remaining=jobs)
    failed: list[tuple[Job, Failure]] = []
    estimated, _ = output.reserves.survey()
    cells = list(dict.fromkeys(study.cell for study in sweep.studies))
    unestimated = [cell for cell in cells if cell.key not in estimated]
    if jobs or unestimated:
        progress("Starting workers", 0, 1)
        with cluster.pool(sweep.simulator()) as pool:
            progress("Starting workers", 1, 1)
            _estimate_reserves(sweep, unestimated, output, pool, progress)
            reserves = {cell: output.optimal_reserves(cell) for cell in cells}
            recorded = set(output.folder.files(FAILURES))
            progress("Seeds", 0, len(jobs))
            work = (SeedWork(job, reserves[job.cell]) for job in jobs)
            for count, ((job, _), files) in enumerate(pool.map(Simulator.run_seed, work), start=1):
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
                progress("Seeds", count, len(jobs))
    return Tally(len(jobs) - len(failed), len(jobs_of(sweep.studies)) - len(jobs), failed)


def _finished(output: SweepFolder, studies: Sequence[Study]) -> list[Job]:
    """A damaged part is deleted only if it is unreadable, or if this run replaces all of it."""
    whole, damaged = output.results.survey()
    done, kept = [job_of(about) for about in whole.values()], 0
    asked = {(job.cell, job.seed): set(job.mechanisms) for job in jobs_of(studies)}
    for part, about in damaged.items():
        job = job_of(about) if about else None
        if job is None or set(job.mechanisms) <= asked.get((job.cell, job.seed), set()):
            log.warning(f"The result {part} was damaged, and is computed again if it is asked for.")
            output.results.delete(part)
        else:
            done.append(job)
            kept += 1
    if kept:
        log.warning(
            f"{kept} results have missing or damaged files. Run the sweep that made them to "
            "restore them."
        )
    return done


def _estimate_reserves(
    sweep: Sweep, cells: list[Cell], output: SweepFolder, pool: Pool, progress: Progress
) -> None:
    university, markets = sweep.university, range(sweep.settings.reserve_markets)
    seated = {cell: np.zeros(len(university.reservations.seats)) for cell in cells}
    counted: Counter[Cell] = Counter()
    work = [
        ReserveWork(cell, markets[first : first + MARKETS_PER_JOB])
        for cell in cells
        for first in markets[::MARKETS_PER_JOB]
    ]
    if work:
        progress("Optimal reserves", 0, len(cells) * len(markets))
    for (cell, some), counts in pool.map(Simulator.count_eligible, work):
        seated[cell] += require(counts, f"Estimating the optimal reserves for {cell}")
        counted[cell] += len(some)
        if counted[cell] == len(markets):
            mean = seated[cell] / len(markets)
            optimal = university.reservations.rounded(mean, university.capacity)
            output.write_reserves(cell, university, optimal)
        progress("Optimal reserves", counted.total(), len(cells) * len(markets))
