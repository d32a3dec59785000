"""The rows of a sweep's Arrow datasets. docs/formats.md describes each column."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.measures.metrics import Metric
from pmp_ray.runtime.store import to_ipc
from pmp_ray.sweeps.cell import Cell
from pmp_ray.sweeps.plan import Job
from pmp_ray.university.university import University

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
CELL_COLUMNS = {"priority": _TEXT, "choice_set_size": _WHOLE, "sigma": _REAL}
_KEY = {**CELL_COLUMNS, "seed": _WHOLE, "mechanism": _TEXT}
# Text stays plain: pyarrow cannot sort or group dictionary-encoded columns across files.
SCHEMAS = {
    "metrics": pa.schema({**_KEY, "metric": _TEXT, "year": _WHOLE, "value": _REAL}),
    "allocations": pa.schema({**_KEY, "student": _TEXT, "course": _TEXT, "share": _REAL}),
    "prices": pa.schema(
        {
            **_KEY,
            "course": _TEXT,
            "parameter": _REAL,
            "cutoff_priority": _WHOLE,
            "cutoff_price": _REAL,
            "enrolled": _WHOLE,
            "capacity": _WHOLE,
        }
    ),
    "budgets": pa.schema({**_KEY, "student": _TEXT, "lottery": _WHOLE, "budget": _REAL}),
    "utilities": pa.schema({**_KEY, "student": _TEXT, "year": _WHOLE, "utility": _REAL}),
}
RESERVES_SCHEMA = pa.schema(
    {**CELL_COLUMNS, "course": _TEXT, "reservation": _WHOLE, "announced": _WHOLE, "optimal": _WHOLE}
)


class Outcome(NamedTuple):
    mechanism: str
    allocation: Allocation
    metrics: list[Metric]


def part_name(job: Job) -> str:
    """Mechanisms that are added to a seed later get a part of their own."""
    chosen = hashlib.sha256(" ".join(sorted(job.mechanisms)).encode()).hexdigest()[:6]
    return f"{job.cell.key}-seed{job.seed:04}-{chosen}"


def seed_of(part: str) -> str:
    """What the names of all parts of one cell and seed have in common."""
    return part.rpartition("-")[0]


def job_of(about: Mapping[str, Any]) -> Job:
    return Job(Cell(**about["cell"]), about["seed"], tuple(about["mechanisms"]))


def table(schema: pa.Schema, constant: Mapping[str, Any], columns: Mapping[str, Any]) -> pa.Table:
    rows = len(next(iter(columns.values())))
    repeated = {
        name: pa.repeat(pa.scalar(value, schema.field(name).type), rows)
        for name, value in constant.items()
    }
    return pa.table({**repeated, **columns}, schema=schema)


class Recorder:
    """Turns one job's outcomes into the bytes of its files, on the worker."""

    def __init__(self, university: University) -> None:
        self._students = pa.array(university.students, _TEXT)
        self._courses = pa.array(university.courses, _TEXT)
        self._years = university.years
        self._year = np.array(university.years, np.int64)[university.year]

    def files(self, job: Job, lottery: Lottery, outcomes: list[Outcome]) -> dict[str, bytes]:
        pieces: dict[str, list[pa.Table]] = {name: [] for name in SCHEMAS}
        for outcome in outcomes:
            key = {**asdict(job.cell), "seed": job.seed, "mechanism": outcome.mechanism}
            for name, columns in self._columns(outcome, lottery):
                pieces[name].append(table(SCHEMAS[name], key, columns))
        about = {"cell": asdict(job.cell), "seed": job.seed, "mechanisms": job.mechanisms}
        return {
            name: to_ipc(pa.concat_tables(tables or [SCHEMAS[name].empty_table()]), about)
            for name, tables in pieces.items()
        }

    def _columns(self, outcome: Outcome, lottery: Lottery) -> Iterator[tuple[str, dict[str, Any]]]:
        allocation, market = outcome.allocation, outcome.allocation.market
        names, years, values = zip(*outcome.metrics, strict=True)
        labels = [None if year is None else self._years[year] for year in years]
        yield "metrics", {"metric": names, "year": labels, "value": values}
        held = np.flatnonzero(allocation.share)
        seats = {
            "student": self._students.take(market.entries.student[held]),
            "course": self._courses.take(market.entries.course[held]),
            "share": allocation.share[held],
        }
        yield "allocations", seats
        utilities = {"student": self._students, "year": self._year, "utility": allocation.utility}
        yield "utilities", utilities
        if (equilibrium := allocation.equilibrium) is not None:
            cutoff, price = equilibrium.rule.cutoff(equilibrium.parameter)
            prices = {
                "course": self._courses,
                "parameter": equilibrium.parameter,
                "cutoff_priority": cutoff,
                "cutoff_price": price,
                "enrolled": allocation.enrolled.astype(np.int64),
                "capacity": market.capacity,
            }
            yield "prices", prices
            budgets = {"lottery": lottery.number, "budget": equilibrium.budget}
            yield "budgets", {"student": self._students, **budgets}
