"""The students and the courses: what every command needs of the input."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.arrays import Bools, Floats, Ints, group_by, ints, order_of_distinct
from pmp_ray.settings.keys import LARGEST_SCHEDULE
from pmp_ray.tables.advice import value_setting
from pmp_ray.tables.schema import DATES, FORMS, WEEKLY
from pmp_ray.tables.values.cells import CANCELLED, CLOSED, OPEN
from pmp_ray.tables.values.names import UNKNOWN, Names
from pmp_ray.tables.values.spelling import loose, tidy
from pmp_ray.tables.values.table import Table
from pmp_ray.university.university import NO_LIMIT_GIVEN

UNNAMED = "(none)"  # the department or college of whoever has none
_ONE_FOR_A_SECTION = (
    *("capacity", "credits", "term", "component", "format", "link_group", "status"),
    *("linked_to", "shared_with", "shared_capacity", "min_capacity"),
    *("prerequisites", "corequisites", "only_years", "only_departments"),
)
_WHEN = (*WEEKLY, *DATES, "weeks")
_TOTAL = re.compile(r"(grand )?total:?( [\d.,]+)?|sum:?")


class Roster:
    """The students and the offerings, numbered, with the row of the table that each came from.

    An *offering* is a section, or a course that has none. All arrays follow the sorted names.

    A row that cannot be used is left out, once its problem is recorded.
    """

    def __init__(self, students: Table, courses: Table) -> None:
        self.student_table, self.course_table = students, courses
        self.students = Names(tidy(students["student"]), students.place)
        self.courses = Names(tidy(courses["course"]), courses.place)
        self.sections = Names.merging(tidy(courses["section"]), courses.place)
        self.has_sections = len(self.sections) > 0
        for table, column in (students, "student"), (courses, "course"):
            last = table[column][-1] or ""
            if _TOTAL.fullmatch(loose(last)) and not table.options.IS_STORED:
                table.complain(
                    -1, f'{column} "{last}" looks like a row of totals; remove it.', column
                )
        self._read_students(students)
        self._read_offerings(courses)
        homes = _or_unnamed(students["department"])
        self.departments = Names.merging([*homes, *courses["department"]], students.place)
        self.department = self.departments.numbers(homes[self.student_row])
        self.offering_department = self.departments.numbers(
            courses["department"][self.offering_row]
        )

    def _read_students(self, table: Table) -> None:
        number = self.students.numbers(table["student"])
        repeated = table.refuse_repeats("this student", number, among=number != UNKNOWN)
        usable = np.flatnonzero((number != UNKNOWN) & ~repeated)
        self.student_row = usable[order_of_distinct(number[usable])]
        if "year" in table:
            table.require("year", "give every student a year, or leave out the column")
        years, year = np.unique(self.of_students("year", 1), return_inverse=True)
        self.years = tuple(map(int, years))
        self.year = ints(year)
        self.max_courses = ints(self.of_students("max_courses", NO_LIMIT_GIVEN))
        for position in np.flatnonzero(table.numbers("max_courses") > LARGEST_SCHEDULE):
            message = (
                f"max_courses is {table['max_courses'][position]:g}; the most is "
                f"{LARGEST_SCHEDULE}."
            )
            table.complain(position, message, "max_courses")

    def _read_offerings(self, table: Table) -> None:
        course = self.courses.numbers(table["course"])
        section = self.sections.numbers(table["section"])
        known = course != UNKNOWN
        key = course.astype(np.int64) * (len(self.sections) + 1) + section + 1
        usable = np.flatnonzero(known)
        self._keys, first, offering = np.unique(key[usable], return_index=True, return_inverse=True)
        self.offering_row = usable[first]
        self._has_key = pd.notna(table["section_id"])  # of each row, as the file has it
        _share_among_rows(table, usable, offering)
        self.meeting_rows = list(zip(usable.tolist(), offering.tolist(), strict=True))
        self._check_repeated_rows(table)
        self.is_open = ~np.isin(table["status"][self.offering_row], [CLOSED, CANCELLED])
        _warn_of_closed(table, self.offering_row)
        remedy = "write a number, or Unlimited"
        table.require("capacity", remedy, among=self.offering_row[self.is_open])
        self.offering_course = course[self.offering_row]
        self.offering_section = section[self.offering_row]
        self.capacity = ints(self.of_offerings("capacity", 0) * self.is_open)
        self._course_start, _ = group_by(self.offering_course, len(self.courses))

    def _check_repeated_rows(self, table: Table) -> None:
        """Complain of rows that repeat an offering, unless they only add a meeting.

        A section may have a row for each of its meetings. Any other repeat may be more seats.
        """
        columns = {name: table[name] for name in (*_WHEN, *_ONE_FOR_A_SECTION)}
        seen: dict[tuple[Any, ...], int] = {}
        n_guessed = 0
        for position, offering in self.meeting_rows:
            when = (offering, *(columns[name][position] for name in _WHEN))
            twin = seen.setdefault(when, position)
            first = self.offering_row[offering]
            differing = [
                name
                for name in _ONE_FOR_A_SECTION
                if columns[name][position] not in (None, columns[name][first])
            ]
            has_key = bool(self._has_key[position])
            # A named section may be listed again for each of its instructors or rooms.
            is_listed_again = has_key or (
                self.has_sections
                and (
                    table.options.IS_STORED
                    or any(column.code[position] != column.code[twin] for column in table.spare)
                )
            )
            if differing or (twin != position and not is_listed_again):
                earlier = first if differing else twin
                table.complain(position, self._repeat(position, earlier, differing), None)
            n_guessed += first != position == twin and not has_key
        if n_guessed:
            table.warn(
                f"{n_guessed} rows repeat an earlier course or section at another time, and are "
                "read as its further meetings. If they are alternatives, tell them apart in a "
                "section column."
            )

    def _repeat(self, position: int, earlier: int, differing: list[str]) -> str:
        """The message for a repeated row. None of its remedies may lose a seat.

        `differing` has our columns in which the two rows differ.
        """
        table = self.course_table
        kind = "section" if self.has_sections else "course"
        message = f"this {kind} is also in row {table.row[earlier]}"
        if differing:
            message += f", with another {differing[0]}"
        seats = table.numbers("capacity", 0)[[earlier, position]]
        return (
            f"{message}. If they are different sections, give each its own name in a section "
            "column. If they are one class, write it once with all of its seats (these rows have "
            f"{seats[0]:g} and {seats[1]:g}) and all of its meetings."
        )

    def of_students(self, column: str, blank: float) -> Floats:
        """A numeric column, with one element for each student."""
        return self.student_table.numbers(column, blank)[self.student_row]

    def of_offerings(self, column: str, blank: float) -> Floats:
        """A numeric column, with one element for each offering."""
        return self.course_table.numbers(column, blank)[self.offering_row]

    def colleges(self) -> tuple[Names, Ints, Ints]:
        """The colleges, with each student's and each offering's."""
        of_student = _or_unnamed(self.student_table["college"])[self.student_row]
        of_offering = _or_unnamed(self.course_table["college"])[self.offering_row]
        names = Names.merging([*of_student, *of_offering], self.student_table.place)
        return names, names.numbers(of_student), names.numbers(of_offering)

    def offerings_of(self, course: int) -> range:
        return range(self._course_start[course], self._course_start[course + 1])

    def offering_names(self) -> Iterator[tuple[str, str | None]]:
        for course, section in zip(self.offering_course, self.offering_section, strict=True):
            yield (
                self.courses.names[course],
                None if section == UNKNOWN else self.sections.names[section],
            )

    def expand(self, table: Table) -> tuple[NDArray[np.intp], Ints, Bools]:
        """Each row's offerings: its own section, or else every section of its course.

        Returns the row's position, the offering, and whether the row named that section.
        """
        course = self.courses.look_up(table, "course")
        named = ~table.blank["section"] if "section" in table else np.zeros(len(table), np.bool_)
        section = self.sections.numbers(table["section"])
        key = course.astype(np.int64) * (len(self.sections) + 1) + section + 1
        exact = np.searchsorted(self._keys, key)
        found = (section != UNKNOWN) & np.isin(key, self._keys)
        for row in np.flatnonzero(named & ~found & (course != UNKNOWN)).tolist():
            its_sections = self.offering_section[self.offerings_of(course[row])]
            known = [self.sections.names[number] for number in its_sections if number != UNKNOWN]
            name = table["section"][row]
            listed = (
                f"Its sections are {', '.join(known[:12])}." if known else "It has no sections."
            )
            message = (
                f'course "{table["course"][row]}" has no section "{name}" in '
                f"{self.course_table.place}. {listed}"
            )
            table.complain(row, message, "section")
        first = np.where(named, exact, self._course_start[course])
        count = np.where(named, found, self._course_start[course + 1] - first) * (course != UNKNOWN)
        position = np.repeat(np.arange(len(table)), count)
        within = np.arange(len(position)) - np.repeat(np.cumsum(count) - count, count)
        return position, ints(first[position] + within), named[position]

    def pairs(self, table: Table) -> tuple[NDArray[np.intp], Ints, Ints]:
        """The (row's position, student, offering) of each pair that a table lists.

        A row that names no section stands for all of the course's. Where another row names one of
        them, that row counts for it.
        """
        student = self.students.look_up(table, "student")
        position, offering, named = self.expand(table)
        keys = (
            student,
            self.courses.numbers(table["course"]),
            self.sections.numbers(table["section"]),
        )
        usable = (np.bincount(position, minlength=len(table)) > 0) & (student != UNKNOWN)

        def what(row: int) -> str:
            return f'student "{table["student"][row]}" with course "{table["course"][row]}"'

        remedy = "keep one of them"
        if table.name in FORMS:
            remedy += ", or add a timestamp if she sent two lists"
        usable &= ~table.refuse_repeats(what, *keys, among=usable, remedy=remedy)
        keep = np.flatnonzero(usable[position])
        keep = keep[np.argsort(~named[keep], kind="stable")]
        pair = student[position[keep]].astype(np.int64) * len(self.capacity) + offering[keep]
        keep = keep[np.unique(pair, return_index=True)[1]]
        return position[keep], student[position[keep]], offering[keep]


def _share_among_rows(table: Table, rows: NDArray[np.intp], offering: NDArray[np.intp]) -> None:
    """Fill a section's blank cells from its other rows, in the columns that its system may thin."""
    for name in "section_id", "format", "link_group":
        if name in table and table.blank[name].any():
            values = table[name].copy()
            stated = pd.Series(values[rows]).groupby(offering).transform("first")
            values[rows] = np.where(table.blank[name][rows] & stated.notna(), stated, values[rows])
            table.put(name, values)


def _warn_of_closed(table: Table, rows: NDArray[np.intp]) -> None:
    """Warn that closed sections get no seats, since an export may only mean that they were full."""
    closed = rows[table["status"][rows] == CLOSED]
    is_told = table.options.IS_STORED or table.options.meanings(table.name, "status")
    if len(closed) and not is_told:
        word = table.raw["status"].take(closed).texts[0]
        table.warn(
            f'sections that are "{word}" get no seats ({len(closed):,} in all). If they were only '
            f"full when the file was made, add {value_setting(table.name, 'status', word, OPEN)} "
            f"and if they do not run, {value_setting(table.name, 'status', word, CANCELLED)}"
        )


def _or_unnamed(names: NDArray[Any]) -> NDArray[Any]:
    """The names, with UNNAMED for each blank."""
    return np.array([name or UNNAMED for name in tidy(names)], object)
