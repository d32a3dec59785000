"""Auditing a folder that keeps only metrics: a sample of its seeds is computed again."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pmp_ray.audit import Audit, Finding, audit
from pmp_ray.engine.cell import Cell
from pmp_ray.engine.custom.kinds import MECHANISM, PRIORITY, SCENARIO
from pmp_ray.engine.engine import Engine, Job
from pmp_ray.engine.stored_rows import CHECKSUMS, StoredAllocation
from pmp_ray.progress import Progress
from pmp_ray.randomness import Seed
from pmp_ray.storage.arrow_files import about
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.records import job_of, part_name
from pmp_ray.sweeps.verify import PlacedAudit, changed_file, recorded_metrics, require_results

SAMPLE = 20  # markets; but every cell has at least one


def audit_sample(folder: SweepFolder, engine: Engine, progress: Progress) -> Iterator[PlacedAudit]:
    """Test every file's checksum, and then audit a sample of the seeds from the beginning."""
    jobs, changed = [], []
    parts = require_results(folder)
    for done, part in enumerate(parts, start=1):
        table, is_whole = folder.results.inspect_part("metrics", part)
        if table is not None and is_whole:
            jobs.append(job_of(about(table.schema)))
        else:
            changed.append(changed_file(folder, "metrics", part))
        progress("Checksums", done, len(parts))
    sample = list(_sample([job for job in jobs if _can_draw(engine, folder, job)]))
    if changed or not sample:
        yield PlacedAudit("", Audit({CHECKSUMS: changed}))
    for done, job in enumerate(sample):
        progress("Computing again", done, len(sample))
        for name, result in _audit_again(folder, engine, job):
            checks: dict[str, list[Finding]] = {} if changed else {CHECKSUMS: []}
            place = f"{job.cell.key}, seed {job.seed}, {name}: "
            yield PlacedAudit(place, Audit(checks | result.checks))
    progress("Computing again", len(sample), len(sample))


def _can_draw(engine: Engine, folder: SweepFolder, job: Job) -> bool:
    """Whether the audit was given the user's functions behind the job's market and benchmark."""
    needed = (
        (PRIORITY, job.cell.priority),
        (SCENARIO, job.cell.scenario),
        (MECHANISM, folder.benchmark),
    )
    return not any(engine.functions.lacks(kind, name) for kind, name in needed)


def _sample(jobs: Sequence[Job]) -> Iterator[Job]:
    """For each cell and set of mechanisms, some jobs that are evenly spaced over its seeds."""
    alike: dict[tuple[Cell, tuple[str, ...]], list[Job]] = defaultdict(list)
    for job in sorted(jobs, key=lambda job: job.seed):
        alike[job.cell, job.mechanisms].append(job)
    for group in alike.values():
        count = min(max(SAMPLE // len(alike), 1), len(group))
        yield from (group[round(place)] for place in np.linspace(len(group) - 1, 0, count))


def _audit_again(folder: SweepFolder, engine: Engine, job: Job) -> Iterator[tuple[str, Audit]]:
    """Run the job's mechanisms again, audit what they give, and compare its metrics."""
    rows: pd.DataFrame = folder.results.read_part("metrics", part_name(job)).to_pandas()
    names = [name for name in job.mechanisms if not engine.functions.lacks(MECHANISM, name)]
    mechanisms = {name: engine.mechanism(name) for name in (folder.benchmark, *names)}
    reserves = folder.optimal_reserves(engine.reserves_cells(job.cell, mechanisms.values()))
    draw = engine.draw(job.cell, Seed(job.seed), reserves)
    allocations = {name: draw.run(mechanism)[0] for name, mechanism in mechanisms.items()}
    benchmark = draw.as_wanted(allocations[folder.benchmark])
    for name in names:
        allocation, mechanism = allocations[name], mechanisms[name]
        stored = StoredAllocation(allocation.market)
        wanted = draw.as_wanted(allocation)
        actual = engine.measure(mechanism, wanted, benchmark)
        actual += engine.strategic_metrics(draw, mechanism, wanted, is_audit=True)
        stored.compare_metrics(recorded_metrics(rows[rows["mechanism"] == name]), actual)
        result = audit(allocation, draw.lottery, mechanism, engine.settings.max_budget_shift)
        yield name, stored.before(result)
