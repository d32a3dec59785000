"""Every column of `students` and `courses`, for a priority function and for RSD's order.

That includes the columns that nothing else reads. They stay in memory, and no folder stores them.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.arrays import Floats, floats
from pmp_ray.errors import InputError, did_you_mean
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.problems import Problems
from pmp_ray.tables.schema import folded
from pmp_ray.tables.values import cells, moments
from pmp_ray.tables.values.table import Table, about_cell
from pmp_ray.university.university import University

REGISTRATION_TIME, RSD_ORDER = "registration_time", "rsd_order"
# `pairs` has these under their own names.
_IDENTIFIERS = ("student", "course", "year")
_REMEDY = "RSD goes by this column, so fill it in"

log = logging.getLogger(__name__)


class Attributes(Protocol):
    """What is known of the students and the courses, column by column.

    Each frame has a row for each student or course, in the market's order.
    """

    def students(self) -> pd.DataFrame: ...

    def courses(self) -> pd.DataFrame: ...

    def order(self, column: str) -> Floats:
        """For each student, a number from this column: the largest goes first."""


@dataclass(frozen=True, eq=False)
class TableAttributes:
    """The columns of tables that were read. `rows` has each student's and each course's row."""

    tables: Mapping[str, Table]
    rows: Mapping[str, NDArray[np.intp]]

    def students(self) -> pd.DataFrame:
        frame = self._frame("students")
        times = self._registration_times()
        if times is not None:
            complaints: list[str] = []
            ranks = self._earliest_first(times, lambda _, fault: complaints.append(fault))
            if not complaints:
                frame[REGISTRATION_TIME] = ranks
        return frame

    def courses(self) -> pd.DataFrame:
        return self._frame("courses")

    def order(self, column: str) -> Floats:
        table = self.tables["students"]
        problems = Problems()
        raw = self._find(column)

        def complain(position: int, fault: str) -> None:
            cell = raw.distinct[raw.code[position]]
            is_blank = cell_text.text(cell) is None
            message = (
                f"{raw.header} is blank; {fault}."
                if is_blank
                else about_cell(raw.header, cell, fault)
            )
            problems.add(table.place, int(table.row[position]), message, RSD_ORDER)

        if raw is self._registration_times():
            numbers = -self._earliest_first(raw, complain)
        else:
            values, faults = _numbers(raw, table)
            numbers = values[self.rows["students"]]
            for position, fault in faults.items():
                complain(position, fault)
        for position in np.flatnonzero(pd.isna(raw.each(cell_text.text))).tolist():
            complain(position, _REMEDY)
        problems.stop_if_any()
        return floats(numbers)

    def _frame(self, name: str) -> pd.DataFrame:
        """Each column under its header, and also under our name for it where we read it."""
        table = self.tables[name]
        columns: dict[str, NDArray[Any]] = {}
        identifiers = [table.raw[ours] for ours in _IDENTIFIERS if ours in table.raw]
        for raw in _all_columns(table):
            if raw not in identifiers:
                columns[raw.header] = _numeric_if_possible(raw, table)
        for ours, raw in table.raw.items():
            if ours in table and raw not in identifiers:
                is_number = table.is_numeric(ours)
                columns[ours] = table.numbers(ours) if is_number else columns[raw.header]
        return pd.DataFrame({key: column[self.rows[name]] for key, column in columns.items()})

    def _registration_times(self) -> RawColumn | None:
        table = self.tables["students"]
        headers = table.options.headers("students")[REGISTRATION_TIME]
        by_header = {folded(raw.header): raw for raw in _all_columns(table)}
        return next((by_header[header] for header in headers if header in by_header), None)

    def _earliest_first(self, times: RawColumn, complain: moments.Complain) -> Floats:
        """Each student's place by time of registration, from 1."""
        date_order = self.tables["students"].options.date_order
        ranks = moments.settled(
            times, lambda seconds: floats(pd.Series(seconds).rank()), date_order, complain
        )
        return floats(ranks[self.rows["students"]])

    def _find(self, column: str) -> RawColumn:
        """The students' column with this name, which may be our name for it or its header."""
        table = self.tables["students"]
        known = {**table.raw, **{raw.header: raw for raw in _all_columns(table)}}
        known.pop(RSD_ORDER, None)
        if (times := self._registration_times()) is not None:
            known[REGISTRATION_TIME] = times
        for name, raw in known.items():
            if folded(name) == folded(column):
                return raw
        raise _no_such_column(column, table.place, list(known))


@dataclass(frozen=True, eq=False)
class UniversityAttributes:
    """The columns that a university knows of itself, where no tables were read."""

    university: University

    def students(self) -> pd.DataFrame:
        university = self.university
        departments, colleges = np.array(university.departments), np.array(university.colleges)
        columns = {
            "department": departments[university.reservations.department],
            "college": colleges[university.student_college],
            REGISTRATION_TIME: university.registration_rank,
        }
        return pd.DataFrame(columns)

    def courses(self) -> pd.DataFrame:
        university = self.university
        departments = np.array([*university.departments, None], object)  # -1 is for none
        columns = {
            "capacity": university.capacity,
            "department": departments[university.course_department],
            "college": np.array(university.colleges)[university.course_college],
        }
        return pd.DataFrame(columns)

    def order(self, column: str) -> Floats:
        ranks = self.university.registration_rank
        known = [] if np.isnan(ranks).any() else [REGISTRATION_TIME]
        if column not in known:
            raise _no_such_column(column, f'the university "{self.university.name}"', known)
        return floats(-ranks)


def claim_order_column(students: Table) -> None:
    """Count the column that RSD goes by as read, so that nothing says that it was ignored."""
    wanted = students.options.rsd_order
    headers = [folded(wanted)]
    if wanted == REGISTRATION_TIME:
        headers = students.options.headers("students")[REGISTRATION_TIME]
    for raw in students.unread:
        if wanted != "lottery" and folded(raw.header) in headers:
            students.unread.remove(raw)
            students.raw[RSD_ORDER] = raw
            return


def _all_columns(table: Table) -> list[RawColumn]:
    further = [column for columns in table.further.values() for column in columns]
    return list(dict.fromkeys([*table.raw.values(), *table.spare, *further]))


def _numbers(raw: RawColumn, table: Table) -> tuple[Floats, dict[int, str]]:
    """Each row's number, or NaN; and for each row that has something else, what is wrong."""
    mark = {"point": ".", "comma": ","}.get(table.options.decimal or "")
    mark = mark or cells.decimal_mark(raw.distinct, table.delimiter)
    numbers = np.full(len(raw.distinct), np.nan)
    faults = {}
    for code, cell in enumerate(raw.distinct):
        if isinstance(cell, bool | np.bool_):
            numbers[code] = cell
        elif cell_text.text(cell) is not None:
            try:
                numbers[code] = cells.number(cell, mark, table.delimiter)
            except cells.Unreadable as error:
                faults[code] = str(error)
    by_row = {row: faults[code] for row, code in enumerate(raw.code.tolist()) if code in faults}
    return numbers[raw.code], by_row


def _numeric_if_possible(raw: RawColumn, table: Table) -> NDArray[Any]:
    """Numbers if every cell is one or is blank, and else text."""
    numbers, faults = _numbers(raw, table)
    if not faults:
        return numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers
    is_ours = raw in table.raw.values()
    if np.isfinite(numbers).sum() > len(faults) and not is_ours:
        row, fault = next(iter(faults.items()))
        cell = about_cell(raw.header, raw.distinct[raw.code[row]], fault)
        place = f"{table.place}, row {table.row[row]}"
        log.warning(f"{place}: {cell} So a priority rule gets the column as text.")
    return raw.each(cell_text.text)


def _no_such_column(column: str, place: str, known: list[str]) -> InputError:
    choices = ["year", "lottery", *(name for name in known if name not in _IDENTIFIERS)]
    return InputError(
        f'rsd_order: {place} has no column "{column}".{did_you_mean(column, choices)} Choose from '
        f"{', '.join(choices)}."
    )
