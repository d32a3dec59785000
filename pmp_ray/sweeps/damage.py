"""Finding which of a folder's results are whole, before a sweep goes on in it."""

import logging
from collections.abc import Sequence

from pmp_ray.engine.custom.kinds import MECHANISM, PRIORITY, SCENARIO
from pmp_ray.engine.engine import Engine, Job
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.plan import Study, jobs_of
from pmp_ray.sweeps.records import job_of

log = logging.getLogger(__name__)


def survey(
    output: SweepFolder, studies: Sequence[Study], engine: Engine
) -> tuple[list[Job], list[Study]]:
    """The jobs that are done, and the damaged ones, which this run computes again.

    Files that are merely missing may have been removed to save space, so their parts are computed
    again only if this run asks for them. A part is deleted only to be replaced, or if none of its
    files can be read.
    """
    asked = {(job.cell, job.seed): set(job.mechanisms) for job in jobs_of(studies)}
    done = []
    repairs = []
    n_left_damaged = 0
    for part, state in output.results.survey().items():
        job = job_of(state.about) if state.about else None
        if job is None:
            log.warning(f"The result {part} was damaged, and is computed again if it is asked for.")
            output.results.delete(part)
            continue
        is_asked = set(job.mechanisms) <= asked.get((job.cell, job.seed), set())
        can_mend = state.damaged and is_given_functions(engine, output, job)
        if not state.is_whole and (is_asked or can_mend):
            log.warning(f"The result {part} was damaged, and is computed again.")
            output.results.delete(part)
            repairs.append(Study(job.cell, job.mechanisms, 1, job.seed))
        else:
            done.append(job)
            if not state.is_whole:
                n_left_damaged += 1
    if n_left_damaged:
        log.warning(
            f"{n_left_damaged} results have missing or damaged files. Run the sweep that made "
            "them to restore them."
        )
    return done, repairs


def is_given_functions(engine: Engine, output: SweepFolder, job: Job) -> bool:
    """Whether this run uses each of the user's functions that the job needs."""
    needed = [MECHANISM.key(name) for name in job.mechanisms]
    needed += [PRIORITY.key(job.cell.priority), SCENARIO.key(job.cell.scenario)]
    return all(key in engine.functions.digests() for key in needed if key in output.flat_settings)
