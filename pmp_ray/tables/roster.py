"""The students and the courses: what every command needs of the input."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmp_ray.arrays import Bools, Floats, Ints, group_by, ints
from pmp_ray.tables.names import UNKNOWN, Names, loose, tidy
from pmp_ray.tables.table import Table
from pmp_ray.university.markets import LARGEST_SCHEDULE
from pmp_ray.university.university import NO_LIMIT_GIVEN

UNNAMED = "(none)"  # the department or college of whoever has none

log = logging.getLogger(__name__)


class Roster:
    """An *offering* is a section, or a course that has none. All arrays follow the sorted names.

    A row that cannot be used is left out, once its problem is recorded.
    """

    def __init__(self, students: Table, courses: Table) -> None:
        self.student_table, self.course_table = students, courses
        self.students = Names(tidy(students["student"]), students.place)
        self.courses = Names(tidy(courses["course"]), courses.place)
        self.sections = Names.merging(tidy(courses["section"]), courses.place)
        self.has_sections = len(self.sections) > 0
        for table, column in (students, "student"), (courses, "course"):
            if loose(last := table[column][-1] or "").rstrip(":") in (
                "total",
                "grand total",
                "sum",
            ):
                table.complain(
                    -1, f'{column} "{last}" looks like a row of totals; remove it.', column
                )
        self._read_students(students)
        self._read_offerings(courses)
        homes = _or_unnamed(students["department"])
        self.departments = Names.merging([*homes, *courses["department"]], students.place)
        self.department = self.departments.numbers(homes[self._student_row])
        self.offering_department = self.departments.numbers(
            courses["department"][self.offering_row]
        )

    def _read_students(self, table: Table) -> None:
        number = self.students.numbers(table["student"])
        repeated = table.refuse_repeats("this student", number, among=number != UNKNOWN)
        usable = np.flatnonzero((number != UNKNOWN) & ~repeated)
        self._student_row = usable[np.argsort(number[usable])]
        if "year" in table:
            table.require("year", "give every student a year, or leave out the column")
        years, year = np.unique(self.of_students("year", 1), return_inverse=True)
        self.years, self.year = tuple(map(int, years)), ints(year)
        self.max_courses = ints(self.of_students("max_courses", NO_LIMIT_GIVEN))
        for position in np.flatnonzero(table.numbers("max_courses") > LARGEST_SCHEDULE):
            message = (
                f"max_courses is {table['max_courses'][position]:g}; the most is "
                f"{LARGEST_SCHEDULE}."
            )
            table.complain(position, message, "max_courses")

    def _read_offerings(self, table: Table) -> None:
        course, section = (
            self.courses.numbers(table["course"]),
            self.sections.numbers(table["section"]),
        )
        known = course != UNKNOWN
        key = course.astype(np.int64) * (len(self.sections) + 1) + section + 1
        # A section may have a row for each of its meetings.
        meeting = [table[name] for name in ("days", "time", "start", "end")]
        what = "this section" if self.has_sections else "this course"
        repeated = table.refuse_repeats(what, key, *meeting, among=known)
        usable = np.flatnonzero(known & ~repeated)
        self._keys, first, offering = np.unique(key[usable], return_index=True, return_inverse=True)
        self.offering_row = usable[first]
        self.meeting_rows = list(zip(usable.tolist(), offering.tolist(), strict=True))
        for position, own in self.meeting_rows:
            earlier = self.offering_row[own]
            for name in "capacity", "credits":
                if (
                    table[name][position] != table[name][earlier]
                    and table[name][position] is not None
                ):
                    message = (
                        f"{what} is also in row {table.row[earlier]}, with another {name}; make "
                        "them agree, or tell them apart in a section column."
                    )
                    table.complain(position, message, name)
        if extra := len(usable) - len(first):
            log.warning(
                f"{table.place}: {extra} rows repeat an earlier course or section at another "
                "time, and are read as its further meetings. If they are alternatives, tell "
                "them apart in a section column."
            )
        self.offering_course, self.offering_section = (
            course[self.offering_row],
            section[self.offering_row],
        )
        self.capacity = ints(self.of_offerings("capacity", 0))
        self._course_start, _ = group_by(self.offering_course, len(self.courses))

    def of_students(self, column: str, blank: float) -> Floats:
        return self.student_table.numbers(column, blank)[self._student_row]

    def of_offerings(self, column: str, blank: float) -> Floats:
        return self.course_table.numbers(column, blank)[self.offering_row]

    def colleges(self) -> tuple[Names, Ints, Ints]:
        """The colleges, with each student's and each offering's."""
        own = _or_unnamed(self.student_table["college"])[self._student_row]
        offered = _or_unnamed(self.course_table["college"])[self.offering_row]
        names = Names.merging([*own, *offered], self.student_table.place)
        return names, names.numbers(own), names.numbers(offered)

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
            own = self.offering_section[self.offerings_of(course[row])]
            known, name = (
                [self.sections.names[n] for n in own if n != UNKNOWN],
                table["section"][row],
            )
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
        """The (position, student, offering) of a table by student. A named section beats "all"."""
        student = self.students.look_up(table, "student")
        position, offering, named = self.expand(table)
        keys = (
            student,
            self.courses.numbers(table["course"]),
            self.sections.numbers(table["section"]),
        )
        usable = np.isin(np.arange(len(table)), position) & (student != UNKNOWN)
        usable &= ~table.refuse_repeats("this student and course", *keys, among=usable)
        keep = np.flatnonzero(usable[position])
        keep = keep[np.argsort(~named[keep], kind="stable")]
        pair = student[position[keep]].astype(np.int64) * len(self.capacity) + offering[keep]
        keep = keep[np.unique(pair, return_index=True)[1]]
        return position[keep], student[position[keep]], offering[keep]


def _or_unnamed(names: NDArray[Any]) -> NDArray[Any]:
    return np.array([name or UNNAMED for name in tidy(names)], object)
