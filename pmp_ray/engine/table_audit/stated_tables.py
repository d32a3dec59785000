"""What the tables state of each section and each student, in plain Python objects."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.arrays import Ints, Longs
from pmp_ray.engine.table_audit.stated_times import (
    Clash,
    Row,
    StatedMeeting,
    clash,
    meetings_by_row,
)
from pmp_ray.market.sections import course_names, offering_name
from pmp_ray.tables.values import cells
from pmp_ray.tables.values.course_codes import spelling
from pmp_ray.tables.values.names import UNKNOWN, Names
from pmp_ray.tables.values.prerequisites import Requirement, all_of, requirement
from pmp_ray.tables.values.spelling import loose

Version = tuple[int, str]  # a course in one of its formats


@dataclass
class StatedSection:
    """A section, or a course that has none. Labels are in the form in which they are compared."""

    name: str
    course: int
    label: str  # of the section within its course
    format: str
    component: str
    link_group: str
    department: str
    capacity: int
    credits: float
    linked_to: str | None
    pool: str
    meetings: frozenset[StatedMeeting]
    prerequisites: str | None
    corequisites: tuple[str, ...]
    only_years: str | None
    only_departments: str | None

    @property
    def version(self) -> Version:
        return self.course, self.format


@dataclass
class StatedStudent:
    name: str
    year: int
    department: str
    max_courses: int
    max_credits: float
    pinned: list[int] = field(default_factory=list)  # sections
    held_earlier: set[int] = field(default_factory=set)  # sections, in the round before
    ratings: dict[int, float] = field(default_factory=dict)  # by section; ranks are points here
    required: set[int] = field(default_factory=set)  # sections
    adjustments: dict[frozenset[int], float] = field(default_factory=dict)  # by pair of courses
    completed: set[str] = field(default_factory=set)  # courses, by their `spelling`
    acceptable: dict[int, float] | None = None  # where `acceptable_sections` keeps its answer


def label_of(cell: str | None) -> str:
    """A department, component or other label, in the form in which two are compared."""
    return loose(cell) if cell else ""


class StatedTables:
    """Students and sections are numbered as in the two lists of names."""

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        student_names: Sequence[str],
        section_names: Sequence[tuple[str, str | None]],
        max_courses: int,
        earlier: pd.DataFrame | None,
    ) -> None:
        self._tables = tables
        self._student_names = Names(student_names, "students")
        self._course_names = Names((course for course, _ in section_names), "courses")
        self._section_number: dict[tuple[int, str], int] = {}
        self.sections_of_course: dict[int, list[int]] = defaultdict(list)
        for number, (course_name, section_name) in enumerate(section_names):
            course = self._course_names.number(course_name)
            self._section_number[course, label_of(section_name)] = number
            self.sections_of_course[course].append(number)
        self.pool_capacity: dict[str, int] = {}
        self.sections = self._read_sections([offering_name(*name) for name in section_names])
        self.sections_of_version: dict[Version, list[int]] = defaultdict(list)
        for number, section in enumerate(self.sections):
            self.sections_of_version[section.version].append(number)
        self.students = self._read_students(student_names, max_courses)
        self.conflicts = {self._course_pair(row) for row in self.rows("conflicts")}
        self._read_wishes()
        if earlier is not None:
            self._read_earlier(earlier)
        for row in self.rows("completed"):
            student = self.students[self._student_names.number(row["student"])]
            student.completed.add(spelling(row["course"]))
        self._clash = cache(clash)
        self._requirement = cache(partial(requirement, is_known=lambda name: False))
        self.components = cache(self._components)

    def rows(self, table: str) -> list[Row]:
        """The table's rows, with None for a blank cell. A table that is not given has none."""
        if table not in self._tables:
            return []
        frame = self._tables[table]
        headers, values = list(frame.columns), frame.to_numpy(object, copy=True)
        values[frame.isna().to_numpy()] = None
        return [dict(zip(headers, row, strict=True)) for row in values.tolist()]

    def sections_in(self, row: Row) -> list[int]:
        """The section that a row names, or else every section of its course."""
        course = self._course_names.number(row["course"])
        if row.get("section"):
            return [self._section_number[course, label_of(row["section"])]]
        return self.sections_of_course[course]

    def row_by_seat(self, table: str) -> dict[tuple[int, int], Row]:
        """The row that covers each (student, section). One that names the section comes first."""
        covering: dict[tuple[int, int], Row] = {}
        for row in self.rows(table):
            student = self._student_names.number(row["student"])
            for section in self.sections_in(row):
                if row.get("section") or (student, section) not in covering:
                    covering[student, section] = row
        return covering

    def _read_sections(self, names: Sequence[str]) -> list[StatedSection]:
        rows, sections = self.rows("courses"), dict[int, StatedSection]()
        for row, row_meetings in zip(rows, meetings_by_row(rows), strict=True):
            course, label = self._course_names.number(row["course"]), label_of(row.get("section"))
            number = self._section_number[course, label]
            if number in sections:  # a further row adds only meetings
                sections[number].meetings |= row_meetings
                continue
            sections[number] = StatedSection(
                name=names[number],
                course=course,
                label=label,
                format=label_of(row.get("format")),
                component=label_of(row.get("component")),
                link_group=label_of(row.get("link_group")),
                department=label_of(row.get("department")),
                capacity=int(row["capacity"]) if row.get("status") in (None, cells.OPEN) else 0,
                credits=row.get("credits") or 0,
                linked_to=row.get("linked_to"),
                pool=label_of(row.get("shared_with")),
                meetings=row_meetings,
                prerequisites=row.get("prerequisites"),
                corequisites=tuple(all_of(row.get("corequisites") or "", lambda name: False)),
                only_years=row.get("only_years"),
                only_departments=row.get("only_departments"),
            )
            if row.get("shared_with") and row.get("shared_capacity") is not None:
                self.pool_capacity[sections[number].pool] = int(row["shared_capacity"])
        return [sections[number] for number in range(len(names))]

    def _read_students(self, names: Sequence[str], max_courses: int) -> list[StatedStudent]:
        students = {}
        for row in self.rows("students"):
            number = self._student_names.number(row["student"])
            students[number] = StatedStudent(
                name=names[number],
                year=int(_stated_or(row, "year", 1)),
                department=label_of(row.get("department") or "(none)"),
                max_courses=int(_stated_or(row, "max_courses", max_courses)),
                max_credits=_stated_or(row, "max_credits", np.inf),
            )
        return [students[number] for number in range(len(names))]

    def _read_wishes(self) -> None:
        """Give each student her ratings, required sections, adjustments and pins."""
        is_ranked = "utility" not in self._tables["preferences"]
        for (number, section), row in self.row_by_seat("preferences").items():
            student = self.students[number]
            student.ratings[section] = row["rank" if is_ranked else "utility"] or 0
            if row.get("required"):
                student.required.add(section)
        if is_ranked:
            for student in self.students:
                student.ratings = _as_points(student.ratings)
        for row in self.rows("adjustments"):
            student = self.students[self._student_names.number(row["student"])]
            student.adjustments[self._course_pair(row)] = row["adjustment"] or 0
        for number, section in self.row_by_seat("assigned"):
            self.students[number].pinned.append(section)

    def _read_earlier(self, earlier: pd.DataFrame) -> None:
        by_name = {section.name: number for number, section in enumerate(self.sections)}
        students = self._student_names.numbers(earlier["student"].to_numpy(object))
        for student, name in zip(students.tolist(), course_names(earlier), strict=True):
            if student != UNKNOWN and name in by_name:
                self.students[student].held_earlier.add(by_name[name])

    def _course_pair(self, row: Row) -> frozenset[int]:
        return frozenset(self._course_names.number(row[name]) for name in ("course_a", "course_b"))

    def _components(self, version: Version) -> set[str]:
        return {self.sections[number].component for number in self.sections_of_version[version]}

    def versions(self, course: int) -> set[Version]:
        return {self.sections[number].version for number in self.sections_of_course[course]}

    def courses_in(self, schedule: Iterable[int]) -> set[int]:
        return {self.sections[number].course for number in schedule}

    @cached_property
    def sections_of_pool(self) -> dict[str, list[int]]:
        members = defaultdict(list)
        for number, section in enumerate(self.sections):
            if section.pool:
                members[section.pool].append(number)
        return dict(members)

    @cached_property
    def credits(self) -> list[float]:
        """What each section adds to a schedule that has all components of its course.

        If all sections of a course show the same credits, those count once. So each of its
        components gets an equal share.
        """
        shares = [section.credits for section in self.sections]
        for version, numbers in self.sections_of_version.items():
            if len({self.sections[number].credits for number in numbers}) == 1:
                for number in numbers:
                    shares[number] /= len(self.components(version))
        return shares

    def admits(self, section: int, student: StatedStudent) -> bool:
        """Whether she meets the section's conditions."""
        stated = self.sections[section]
        if stated.only_years and str(student.year) not in stated.only_years.split(", "):
            return False
        listed = stated.only_departments and stated.only_departments.split("; ")
        if listed and student.department not in map(label_of, listed):
            return False
        if stated.corequisites and UNKNOWN in self.needs(section, student):
            return False
        required = self._requirement(stated.prerequisites) if stated.prerequisites else None
        return required is None or _is_met(required, student.completed)

    def needs(self, section: int, student: StatedStudent) -> set[int]:
        """The section's corequisites that she has not completed. `UNKNOWN` is one not on offer."""
        return {
            self._course_names.number(name)
            for name in self.sections[section].corequisites
            if spelling(name) not in student.completed
        }

    @cached_property
    def corequisites(self) -> set[int]:
        """The courses that some section names as a corequisite."""
        names = {name for section in self.sections for name in section.corequisites}
        return set(map(self._course_names.number, names))

    def why_not_both(self, one: int, other: int, least_clash: Clash = Clash.YES) -> str | None:
        """Words to stand between two sections' names, or None if a student can take both."""
        first, second = self.sections[one], self.sections[other]
        if first.course == second.course:
            if first.component == second.component or first.format != second.format:
                return "is an alternative to"
            if len({first.link_group, second.link_group} - {""}) > 1:
                return "is not linked to"
            if not (self._links_allow(first, second) and self._links_allow(second, first)):
                return "is not linked to"
        if self.conflicts and frozenset((first.course, second.course)) in self.conflicts:
            return "conflicts with"
        if first.pool and first.pool == second.pool:
            return "shares its seats with"
        if self._clash(first.meetings, second.meetings) >= least_clash:
            return "clashes with"
        return None

    def _links_allow(self, section: StatedSection, other: StatedSection) -> bool:
        """Whether `section` may go with the other. Its list binds only the components it names."""
        if not section.linked_to:
            return True
        siblings = [self.sections[number] for number in self.sections_of_version[section.version]]
        component_of = {
            sibling.label: sibling.component
            for sibling in siblings
            if sibling.component != section.component
        }
        listed = [label_of(section.linked_to)]
        if listed[0] not in component_of:  # one section's name may itself look like a list
            listed = [label_of(name) for name in cells.items(section.linked_to) or ()]
        bound_components = {component_of[label] for label in listed}
        return other.component not in bound_components or other.label in listed


class PairKinds:
    """Numbers pairs of sections, so that `why_not_both` is the same for pairs with one number."""

    def __init__(self, tables: StatedTables) -> None:
        sections, in_conflict = tables.sections, set[int]().union(*tables.conflicts)
        self._course = np.array([section.course for section in sections])
        self._pool = pd.Series([section.pool or None for section in sections]).factorize()[0]
        self._times = pd.Series([section.meetings for section in sections]).factorize()[0]
        self._has_conflict = np.array([section.course in in_conflict for section in sections])

    def of(self, one: Ints, other: Ints) -> Longs:
        """Unrelated sections count only by their times. Any other pair has a number to itself."""
        n_sections = len(self._course)
        are_related = self._course[one] == self._course[other]
        are_related |= (self._pool[one] == self._pool[other]) & (self._pool[one] >= 0)
        are_related |= self._has_conflict[one] & self._has_conflict[other]
        by_times = self._times[one] * n_sections + self._times[other]
        by_name = one.astype(np.int64) * n_sections + other
        return np.where(are_related, -1 - by_name, by_times)


def _is_met(required: Requirement, completed: set[str]) -> bool:
    if required.course is not None:
        return spelling(required.course) in completed
    are_met = [_is_met(part, completed) for part in required.parts]
    return all(are_met) if required.joined_by == "and" else any(are_met)


def _stated_or(row: Row, column: str, default: float) -> Any:
    return default if row.get(column) is None else row[column]


def _as_points(ranks: Mapping[int, float]) -> dict[int, float]:
    """Her last rank is worth 1, and each rank above it 1 more."""
    worst_first = sorted(set(ranks.values()), reverse=True)
    points = {rank: place + 1.0 for place, rank in enumerate(worst_first)}
    return {section: points[rank] for section, rank in ranks.items()}
