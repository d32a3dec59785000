"""Auditing a sweep's folder: each market is drawn again, and its stored results are checked."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmp_ray.arrays import floats
from pmp_ray.audit import Audit, audit
from pmp_ray.audit.stored import StoredAllocation
from pmp_ray.errors import InputError
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.market.prices import PriceRule
from pmp_ray.measures.metrics import measure
from pmp_ray.mechanisms.registry import BENCHMARK, LABELS, Mechanism
from pmp_ray.randomness import Seed
from pmp_ray.runtime.progress import Progress, silent
from pmp_ray.runtime.store import about
from pmp_ray.sweeps.engine import Simulator
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.plan import Job
from pmp_ray.sweeps.records import SCHEMAS, job_of

# A custom mechanism's price rule is not stored, so these cannot be checked for one.
_OF_PRICES = r"clearing_error|exact|budget_shift|priced_|cutoff_|paid_for_|over_enrolled_\d"


class SeedAudit(NamedTuple):
    job: Job
    mechanism: str
    audit: Audit


def audit_sweep(source: SweepFolder, progress: Progress = silent) -> Iterator[SeedAudit]:
    parts, settings = source.results.parts(), source.settings()
    if not parts:
        raise InputError(f"{source.folder} holds no results yet. Run its sweep again to make them.")
    university, model = source.inputs()
    simulator = Simulator(university, model, settings, [])
    for done, part in enumerate(parts):
        progress("Auditing", done, len(parts))
        tables = {name: source.results.read_part(name, part) for name in SCHEMAS}
        job = job_of(about(tables["metrics"].schema))
        frames = {name: table.to_pandas() for name, table in tables.items()}
        market, lottery = simulator.draw(job.cell, Seed(job.seed))
        optimal = market.with_reserved_seats(source.optimal_reserves(job.cell))
        benchmark = settings.mechanism(BENCHMARK).run(optimal, lottery)
        for name in job.mechanisms:
            # A custom mechanism's code is never loaded: it is held to the common promises.
            mechanism = (
                settings.mechanism(name) if name in LABELS else Mechanism(name, name, _not_run)
            )
            rows = {key: frame[frame["mechanism"] == name] for key, frame in frames.items()}
            if name not in LABELS:
                rows["metrics"] = rows["metrics"][~rows["metrics"]["metric"].str.match(_OF_PRICES)]
            stored = StoredAllocation(optimal if mechanism.optimal_reserves else market)
            allocation = _restore(stored, rows, mechanism, lottery)
            if not stored.findings:
                _compare_measures(stored, rows, allocation, benchmark, university.years)
            result = audit(allocation, lottery, mechanism, settings.max_budget_shift)
            yield SeedAudit(job, name, stored.before(result))
    progress("Auditing", len(parts), len(parts))


def _not_run(market: Market, lottery: Lottery) -> Allocation:
    raise AssertionError("an audit never runs the mechanism that it checks")


def _restore(
    stored: StoredAllocation, rows: dict[str, pd.DataFrame], mechanism: Mechanism, lottery: Lottery
) -> Allocation:
    market, seats = stored.market, rows["allocations"]
    share = stored.shares(
        seats["student"].tolist(), seats["course"].tolist(), floats(seats["share"])
    )
    if mechanism.pricing is None:
        return Allocation(market, share)
    by_course = stored.rows_of("course", rows["prices"]["course"].tolist(), "prices")
    by_student = stored.rows_of("student", rows["budgets"]["student"].tolist(), "budgets")
    if by_course is None or by_student is None:
        return Allocation(market, share)
    prices, budgets = rows["prices"].iloc[by_course], rows["budgets"].iloc[by_student]
    rule, metrics = PriceRule.of(mechanism.pricing, market), rows["metrics"]
    parameter, budget = floats(prices["parameter"]), floats(budgets["budget"])
    error = metrics["value"][metrics["metric"] == "clearing_error"].mean()
    equilibrium = stored.equilibrium(rule, parameter, budget, lottery, error)
    allocation = Allocation(market, share, equilibrium)
    stored.compare_totals(allocation, lottery, prices, budgets)
    level, price = rule.cutoff(np.nan_to_num(parameter))
    stored.compare("course", "the cutoff level", prices["cutoff_priority"].to_numpy(), level)
    stored.compare("course", "the cutoff price", prices["cutoff_price"].to_numpy(), price)
    return allocation


def _compare_measures(
    stored: StoredAllocation,
    rows: dict[str, pd.DataFrame],
    allocation: Allocation,
    benchmark: Allocation,
    years: tuple[int, ...],
) -> None:
    utilities = rows["utilities"]
    by_student = stored.rows_of("student", utilities["student"].tolist(), "utilities")
    if by_student is not None:
        recorded = utilities["utility"].to_numpy()[by_student]
        stored.compare("student", "her utility", recorded, allocation.utility)
    actual = {
        (row.name, None if row.year is None else years[row.year]): row.value
        for row in measure(allocation, benchmark)
    }
    metrics = rows["metrics"][["metric", "year", "value"]].itertuples(index=False)
    stored.compare_metrics(
        [(name, None if pd.isna(year) else int(year), value) for name, year, value in metrics],
        actual,
    )
