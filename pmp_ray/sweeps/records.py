"""The rows of a sweep's Arrow datasets. docs/formats.md describes each column."""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from pmp_ray.arrays import Ints
from pmp_ray.engine.cell import AXES, UNIVERSITY, Cell
from pmp_ray.engine.engine import Engine, Job, Outcome
from pmp_ray.engine.reserves import Reserves
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.storage.arrow_files import CODED_TEXT, coded, to_ipc, with_plain_text

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
_ARROW = {str: _TEXT, int: _WHOLE, float: _REAL}
# A part has a file in each. The first is written last, and so marks the part as finished.
DATASETS = ("metrics", "allocations", "prices", "budgets", "utilities")
SECOND_STEP = "second_step"  # in the metadata of an `allocations` file, for each mechanism
RESERVES = "reserves"
FOR_EACH_STUDENT = ("allocations", "budgets", "utilities")
FEWEST_STUDENTS_CODED = 1_000  # with fewer, coding the text of those datasets would save little
# The columns that say which cell a row is of, and how it was measured.
KEY_COLUMNS = (*AXES, "benchmark", "conventions")
_AFTER_CONVENTIONS = ("scenario", "strategic_share")


def schemas(has_sections: bool, key_columns: Collection[str] = KEY_COLUMNS) -> dict[str, pa.Schema]:
    """The Arrow schema of each dataset.

    The paper's axes come first and the others last, so that no column ever changes its place.
    """
    axes = {name: _ARROW[axis.kind] for name, axis in AXES.items() if name in key_columns}
    first = {name: kind for name, kind in axes.items() if AXES[name].of_the_paper}
    last = {name: kind for name, kind in axes.items() if name not in first}
    if "conventions" in key_columns:
        last["conventions"] = _TEXT
    for name in _AFTER_CONVENTIONS:
        if name in last:
            last[name] = last.pop(name)
    if UNIVERSITY in key_columns:
        last[UNIVERSITY] = _TEXT
    run = {"seed": _WHOLE, "mechanism": _TEXT}
    course = {"course": _TEXT}
    if has_sections:
        course["section"] = _TEXT
    benchmark = {"benchmark": _TEXT} if "benchmark" in key_columns else {}
    by_dataset = {
        "metrics": {**run, "metric": _TEXT, "year": _WHOLE, "value": _REAL, **benchmark},
        "allocations": {**run, "student": _TEXT, **course, "share": _REAL},
        "prices": {
            **run,
            **course,
            "parameter": _REAL,
            "cutoff_priority": _WHOLE,
            "cutoff_price": _REAL,
            "enrolled": _WHOLE,
            "capacity": _WHOLE,
        },
        "budgets": {**run, "student": _TEXT, "lottery": _WHOLE, "budget": _REAL},
        "utilities": {**run, "student": _TEXT, "year": _WHOLE, "utility": _REAL},
        RESERVES: {**course, "reservation": _WHOLE, "announced": _WHOLE, "optimal": _WHOLE},
    }
    return {name: pa.schema(first | columns | last) for name, columns in by_dataset.items()}


def part_name(job: Job) -> str:
    """The name of a job's files: its cell, its seed and a hash of its mechanisms.

    So mechanisms that are added to a seed later get a part of their own.
    """
    chosen = hashlib.sha256(" ".join(sorted(job.mechanisms)).encode()).hexdigest()[:6]
    return f"{job.cell.key}-seed{job.seed:04}-{chosen}"


def seed_of(part: str) -> str:
    """What the names of all parts of one cell and seed have in common."""
    return part.rpartition("-")[0]


def job_of(about: Mapping[str, Any]) -> Job:
    """The job that a file is of, from the file's metadata."""
    return Job(Cell.from_json(about["cell"]), about["seed"], tuple(about["mechanisms"]))


@dataclass(frozen=True, eq=False)
class Recorder:
    """Turns results into the bytes of their files. For a seed, that is done on the worker."""

    engine: Engine
    schemas: Mapping[str, pa.Schema]  # of the datasets that the folder keeps
    coded_datasets: Collection[str] = FOR_EACH_STUDENT

    def seed_files(self, job: Job, lottery: Lottery, outcomes: list[Outcome]) -> dict[str, bytes]:
        """The bytes of one job's file in each dataset."""
        pieces: dict[str, list[pa.Table]] = {name: [] for name in DATASETS if name in self.schemas}
        for outcome in outcomes:
            for name, columns in self._columns(outcome, lottery):
                rows = len(next(iter(columns.values())))
                columns["mechanism"] = _repeated(outcome.mechanism, CODED_TEXT, rows)
                pieces[name].append(pa.table(columns, self._fields(name, columns)))
        about = {"cell": asdict(job.cell), "seed": job.seed, "mechanisms": job.mechanisms}
        second_steps = {
            outcome.mechanism: _second_step(outcome.allocation)
            for outcome in outcomes
            if outcome.allocation.first_step
        }
        files = {}
        for name, tables in pieces.items():
            metadata = dict(about)
            if name == "allocations" and second_steps:
                metadata[SECOND_STEP] = second_steps
            files[name] = self._to_file(
                name, self._table(name, job.cell, job.seed, tables), metadata
            )
        return files

    def reserves_file(self, cell: Cell, reserves: Reserves) -> dict[str, bytes]:
        """The bytes of the file of one cell's announced and optimal reserves."""
        reservations = self.engine.source_of(cell.university).labels.reservations
        course = reservations.course
        columns = {
            **self._named(course),
            "reservation": np.arange(len(course)) - reservations.start[course],
            **reserves._asdict(),
        }
        rows = pa.table(columns, self._fields(RESERVES, columns))
        table = self._table(RESERVES, cell, None, [rows])
        return {RESERVES: self._to_file(RESERVES, table, asdict(cell))}

    def _to_file(self, dataset: str, table: pa.Table, about: Mapping[str, Any]) -> bytes:
        return to_ipc(table if dataset in self.coded_datasets else with_plain_text(table), about)

    def _fields(self, dataset: str, names: Iterable[str]) -> pa.Schema:
        """The schema of just these columns of the dataset."""
        return pa.schema(map(self._coded[dataset].field, names))

    def _table(
        self, dataset: str, cell: Cell, seed: int | None, pieces: list[pa.Table]
    ) -> pa.Table:
        """The pieces one under another, with the columns that are the same in every row."""
        schema = self._coded[dataset]
        if not pieces:
            return schema.empty_table()
        rows = pa.concat_tables(pieces)
        how = {
            "benchmark": self.engine.settings.benchmark,
            "conventions": self.engine.settings.conventions,
        }
        constant = {**cell.values(self._largest_schedule), **how, "seed": seed}
        columns = []
        for field in schema:
            if field.name in constant:
                columns.append(_repeated(constant[field.name], field.type, len(rows)))
            else:
                columns.append(rows[field.name])
        return pa.table(columns, schema=schema)

    @cached_property
    def _largest_schedule(self) -> int:
        return self.engine.source.largest_schedule

    @cached_property
    def _coded(self) -> dict[str, pa.Schema]:
        return {name: coded(schema) for name, schema in self.schemas.items()}

    @cached_property
    def _students(self) -> pa.Array:
        return pa.array(self.engine.source.labels.students, _TEXT).dictionary_encode()

    @cached_property
    def _courses(self) -> dict[str, pa.Array]:
        columns = self.engine.source.course_columns
        return {name: pa.array(texts, _TEXT).dictionary_encode() for name, texts in columns.items()}

    def _named(self, course: Ints) -> dict[str, pa.Array]:
        """The columns that name these courses: `course`, and `section` if there are sections."""
        return {name: column.take(course) for name, column in self._courses.items()}

    def _columns(self, outcome: Outcome, lottery: Lottery) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each dataset that has rows for this outcome, with the columns that vary among them."""
        allocation, market = outcome.allocation, outcome.allocation.market
        names, years, values = zip(*outcome.metrics, strict=True)
        yield "metrics", {"metric": names, "year": years, "value": values}
        if "allocations" not in self.schemas:
            return
        held = np.flatnonzero((allocation.share > 0) & market.is_section)
        pinned = market.pinned_sections
        seats = {
            "student": self._students.take(np.append(market.entries.student[held], pinned[:, 0])),
            **self._named(np.append(market.entries.course[held], pinned[:, 1])),
            "share": np.append(allocation.share[held], np.ones(len(pinned))),
        }
        yield "allocations", seats
        year = np.array(self.engine.source.labels.years, np.int64)[market.year]
        yield "utilities", {"student": self._students, "year": year, "utility": allocation.utility}
        equilibrium = allocation.equilibrium
        if equilibrium is not None:
            cutoff, price = equilibrium.rule.cutoff(equilibrium.parameter)
            prices = {
                **self._courses,
                "parameter": equilibrium.parameter,
                "cutoff_priority": cutoff,
                "cutoff_price": price,
                "enrolled": allocation.enrolled.astype(np.int64) + market.pinned_seats,
                "capacity": market.capacity + market.pinned_seats,
            }
            yield "prices", prices
            budgets = {"lottery": lottery.number, "budget": equilibrium.budget}
            yield "budgets", {"student": self._students, **budgets}


def _repeated(value: Any, kind: pa.DataType, rows: int) -> pa.Array:
    """A column that has the same value in every row."""
    if pa.types.is_dictionary(kind):
        return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [value], safe=False)
    if value is None:
        return pa.nulls(rows, kind)
    return pa.array(np.full(rows, value, kind.to_pandas_dtype()))


def _second_step(allocation: Allocation) -> list[list[str]]:
    """The students and courses of the seats gained or given up in a mechanism's second step."""
    market, changed = allocation.market, allocation.second_step
    return [
        [market.student_names[student] for student in market.entries.student[changed]],
        [market.course_names[course] for course in market.entries.course[changed]],
    ]
