"""Auditing a sweep's folder: each market is drawn again, and its stored results are checked."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from pmp_ray.audit import Audit, Finding, audit, audit_feasibility
from pmp_ray.engine import auditing
from pmp_ray.engine.cell import BASE
from pmp_ray.engine.custom.kinds import MEASURE, MECHANISM, PRIORITY, SCENARIO
from pmp_ray.engine.engine import Engine, Job
from pmp_ray.engine.restore import Record, restore
from pmp_ray.engine.rsd_order import stored_ranks
from pmp_ray.engine.sources import StatedSource
from pmp_ray.engine.stored_rows import CHECKSUMS, StoredAllocation
from pmp_ray.engine.table_audit import TableAudit
from pmp_ray.errors import InputError
from pmp_ray.market.allocation import Allocation, market_seats
from pmp_ray.market.catalogue import NO_PAIRS
from pmp_ray.mechanisms.registry import Mechanism, Promise
from pmp_ray.progress import Progress, silent
from pmp_ray.randomness import Seed
from pmp_ray.settings.request import Request
from pmp_ray.storage.arrow_files import about
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.records import DATASETS, SECOND_STEP, job_of, seed_of

Rows = Mapping[str, pd.DataFrame]  # one mechanism's, in each dataset


class PlacedAudit(NamedTuple):
    place: str  # the cell, seed and mechanism
    audit: Audit


def audit_engine(folder: SweepFolder, request: Request) -> tuple[Engine, list[str]]:
    """The engine that draws the folder's markets again, and what it will be unable to check."""
    settings = auditing.audit_settings(folder.manifest, request)
    source = folder.source(settings)
    source = replace(source, reading=auditing.original_reading(source, folder.manifest, request))
    ranks = stored_ranks(folder.folder, folder.flat_settings)
    engine = Engine(source, settings, folder.measures, ranks, conventions=folder.readings)
    used = {
        MECHANISM: [name for study in folder.studies for name in study.mechanisms],
        PRIORITY: [study.cell.priority for study in folder.studies],
        MEASURE: folder.custom_measures,
        SCENARIO: [study.cell.scenario for study in folder.studies],
    }
    auditing.load_given(engine, used, str(folder.folder), folder.manifest)
    return engine, auditing.not_checked(engine, used)


def audit_sweep(
    folder: SweepFolder, engine: Engine, progress: Progress = silent
) -> Iterator[PlacedAudit]:
    seeds = defaultdict(list)
    for part in require_results(folder):
        seeds[seed_of(part)].append(part)
    tables = _table_audit(engine)
    for done, parts in enumerate(seeds.values()):
        progress("Auditing", done, len(seeds))
        job, rows, changed = _read_seed(folder, parts)
        if changed:
            yield PlacedAudit("", Audit({CHECKSUMS: changed}))
        if job is not None:
            for name, result in _audit_as_far_as_possible(folder, engine, tables, job, rows):
                checks = result.checks if changed else {CHECKSUMS: [], **result.checks}
                yield PlacedAudit(f"{job.cell.key}, seed {job.seed}, {name}: ", Audit(checks))
    progress("Auditing", len(seeds), len(seeds))


def require_results(folder: SweepFolder) -> list[str]:
    """The folder's parts. It is an error if there are none."""
    parts = folder.results.parts()
    if not parts:
        raise InputError(f"{folder.folder} holds no results yet. Run its sweep again to make them.")
    return parts


def changed_file(folder: SweepFolder, dataset: str, part: str) -> Finding:
    """The finding for a file that is not as it was written."""
    place = folder.results.place(dataset, part)
    return Finding(None, None, f"{place} has changed. Delete it: the same sweep computes it again")


def recorded_metrics(rows: pd.DataFrame) -> dict[tuple[str, int | None], Any]:
    """One mechanism's rows of `metrics`, by metric and year."""
    return {
        (metric, None if pd.isna(year) else int(year)): value
        for metric, year, value in rows[["metric", "year", "value"]].to_numpy()
    }


def _table_audit(engine: Engine) -> TableAudit | None:
    """The checks against the tables, if the markets come from stated preferences."""
    source = engine.source
    if not isinstance(source, StatedSource):
        return None
    return TableAudit(source.tables, source.as_read, source.max_courses)


def _read_seed(
    folder: SweepFolder, parts: list[str]
) -> tuple[Job | None, dict[str, Rows], list[Finding]]:
    """The seed, each mechanism's rows, and the files that have changed since they were written.

    A changed file that can still be read is audited too, so that what it now claims is named.
    """
    job, rows, changed = None, dict[str, Rows](), []
    for part in parts:
        frames, part_job = {}, None
        steps: dict[str, list[list[str]]] = {}
        for dataset in DATASETS:
            table, is_whole = folder.results.inspect_part(dataset, part)
            if table is not None and table.schema.equals(folder.results.schemas[dataset]):
                frames[dataset] = table.to_pandas(ignore_metadata=True)
                if is_whole:
                    part_job = job_of(about(table.schema))
                    steps |= about(table.schema).get(SECOND_STEP, {})
            if not is_whole or dataset not in frames:
                changed.append(changed_file(folder, dataset, part))
        if part_job is None or len(frames) < len(DATASETS):
            continue
        job = part_job
        for name in job.mechanisms:
            found = {key: frame[frame["mechanism"] == name] for key, frame in frames.items()}
            if name in steps:
                found[SECOND_STEP] = pd.DataFrame(steps[name], index=["student", "course"]).T
            rows[name] = found
    return job, rows, changed


def _audit_as_far_as_possible(
    folder: SweepFolder,
    engine: Engine,
    tables: TableAudit | None,
    job: Job,
    rows: Mapping[str, Rows],
) -> Iterator[tuple[str, Audit]]:
    if engine.functions.lacks(SCENARIO, job.cell.scenario):
        return ((name, _audit_files(rows[name])) for name in rows)
    if engine.functions.lacks(PRIORITY, job.cell.priority):
        return _audit_without_priorities(auditing.blind_to_priorities(engine), job, rows)
    # A scenario changes the market on purpose, so the tables no longer describe it.
    return _audit_seed(folder, engine, tables if job.cell.scenario == BASE else None, job, rows)


def _audit_seed(
    folder: SweepFolder,
    engine: Engine,
    tables: TableAudit | None,
    job: Job,
    rows: Mapping[str, Rows],
) -> Iterator[tuple[str, Audit]]:
    mechanisms = {name: engine.mechanism(name) for name in {*rows, folder.benchmark}}
    runnable = {name for name in mechanisms if not engine.functions.lacks(MECHANISM, name)}
    reserves = folder.optimal_reserves(engine.reserves_cells(job.cell, mechanisms.values()))
    draw = engine.draw(job.cell, Seed(job.seed), reserves)
    stored = {name: StoredAllocation(draw.market_for(mechanisms[name])) for name in rows}
    records = {name: _record(rows[name], mechanisms[name]) for name in rows}
    allocations = {
        name: restore(stored[name], records[name], mechanisms[name].pricing, draw.lottery)
        for name in rows
    }
    benchmark = allocations.get(folder.benchmark)
    if benchmark is None and folder.benchmark in runnable:
        benchmark, _ = draw.run(mechanisms[folder.benchmark])
    benchmark = benchmark and draw.as_wanted(benchmark)
    is_as_built = job.cell.capacity_scale == 1
    of_market = {}
    if tables is not None:
        priority = (
            None if job.cell.priority in engine.settings.custom_priority else job.cell.priority
        )
        of_market = tables.of_market(draw.truth or draw.market, priority, is_as_built)
    for name, allocation in allocations.items():
        mechanism = auditing.as_promised_in(folder.manifest, mechanisms[name])
        if not stored[name].findings:
            wanted = draw.as_wanted(allocation)
            _compare_utilities(stored[name], rows[name]["utilities"], wanted)
            actual = engine.measure(mechanism, wanted, benchmark)
            actual += engine.strategic_metrics(draw, mechanism, wanted, is_audit=True)
            stored[name].compare_metrics(records[name].metrics, actual)
        if mechanism.is_custom and name in runnable:
            stored[name].compare_with_rerun(allocation, draw.run(mechanism)[0])
        result = audit(allocation, draw.lottery, mechanism, engine.settings.max_budget_shift)
        if tables is not None and not (allocation.share % 1).any():
            checks_capacity = is_as_built and Promise.CAPACITY in mechanism.promises
            seats = market_seats(allocation), allocation.market.pinned, NO_PAIRS
            result.checks.update(tables.of_seats(*seats, checks_capacity))
        result.checks.update(of_market)
        yield name, stored[name].before(result)


def _audit_without_priorities(
    engine: Engine, job: Job, rows: Mapping[str, Rows]
) -> Iterator[tuple[str, Audit]]:
    """Check the seats, the utilities and the measures of those, in a market with no priorities."""
    # A scenario may go by priority, so its market cannot be drawn again either.
    if job.cell.scenario != BASE:
        yield from ((name, _audit_files(rows[name])) for name in rows)
        return
    draw = engine.draw(replace(job.cell, priority="none"), Seed(job.seed))
    for name in rows:
        mechanism, stored = engine.mechanism(name), StoredAllocation(draw.market)
        record = _record(rows[name], mechanism)
        allocation = restore(stored, record, None, draw.lottery)
        if not stored.findings:
            wanted = draw.as_wanted(allocation)
            _compare_utilities(stored, rows[name]["utilities"], wanted)
            stored.compare_metrics(record.metrics, engine.measure(mechanism, wanted))
        yield name, stored.before(audit_feasibility(allocation, mechanism.promises))


def _audit_files(rows: Rows) -> Audit:
    """Check what needs no market: that the mean utility is that of the students' utilities."""
    metrics = rows["metrics"]
    recorded = metrics[(metrics["metric"] == "mean_utility") & metrics["year"].isna()]["value"]
    actual = rows["utilities"]["utility"].mean()
    agrees = len(recorded) == 1 and abs(recorded.iloc[0] - actual) <= 1e-7 * max(abs(actual), 1)
    problem = f"mean_utility is not {actual:.6g}, the mean of the stored utilities"
    return Audit(
        {"The files agree with each other": [] if agrees else [Finding(None, None, problem)]}
    )


def _record(rows: Rows, mechanism: Mechanism) -> Record:
    step = rows.get(SECOND_STEP)
    has_prices = mechanism.pricing is not None
    return Record(
        seats=rows["allocations"],
        metrics=recorded_metrics(rows["metrics"]),
        prices=rows["prices"] if has_prices else None,
        budgets=rows["budgets"] if has_prices else None,
        second_step=None if step is None else (list(step["student"]), list(step["course"])),
    )


def _compare_utilities(
    stored: StoredAllocation, utilities: pd.DataFrame, allocation: Allocation
) -> None:
    by_student = stored.rows_of("student", utilities["student"].tolist(), "utilities")
    if by_student is not None:
        recorded = utilities["utility"].to_numpy()[by_student]
        stored.compare("student", "her utility", recorded, allocation.utility)
