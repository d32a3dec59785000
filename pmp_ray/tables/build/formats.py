"""Components and formats: which of a course's sections she takes one of, and which all together.

Each format of a course is a *family* of the market, and conflicts with the course's others.
"""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from pmp_ray.arrays import Ints, Longs, ints
from pmp_ray.tables.advice import setting
from pmp_ray.tables.build.roster import Roster
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.values.names import UNKNOWN, Names
from pmp_ray.tables.values.spelling import tidy
from pmp_ray.tables.values.table import Table

CourseFormat = tuple[int, int]  # the numbers of a course and of one of its formats

_ONLINE = re.compile(
    r"(?i)onl|ol|on-?line|web|www|internet|dl|distance( \w+)?|remote|virtual|async(hronous)?"
    r"|e-?learning|hyb|hybrid|blended|en l[ií](nea|gne)"
)


def settle_online(table: Table) -> None:
    """Ask whether an online component is one more part of its course, or another way to take it."""
    if "component" not in table or table.options.IS_STORED:
        return
    is_online = pd.Series([bool(kind and _ONLINE.fullmatch(kind)) for kind in table["component"]])
    course = pd.Series(table["course"]).fillna("")
    has_format = pd.Series(table["format"]).notna().groupby(course).transform("any")
    is_mixed = (is_online.groupby(course).transform("nunique") > 1) & ~has_format
    answer = table.options.answer(table.name, "online")
    if not is_mixed.any() or answer == "also":
        return
    if answer == "instead":
        formats = np.where(is_online, table["component"], "in person")
        table.put("format", np.where(is_mixed, formats, table["format"]))
        return
    kind = table["component"][(is_mixed & is_online).argmax()]
    courses = list(course[is_mixed].unique())
    table.refuse(
        f'in {a_few(courses)}, the component "{kind}" stands beside others. '
        f"If she takes it in place of those, add {setting(table.name, 'online', 'instead')} and "
        f"if she takes it with them, {setting(table.name, 'online', 'also')}"
    )


class Formats:
    """`family` and `part` have one element for each offering.

    A course's first family has the course's own number. A family's components are its *parts*,
    numbered from the one with the fewest sections.
    """

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        courses = roster.offering_course.tolist()
        formats, kinds = self._numbers("format"), self._numbers("component")
        kinds_of_course = _grouped(kinds, by=courses)
        # Only a course with several components needs a format on every section.
        needed_formats = [
            number if len(kinds_of_course[course]) > 1 else UNKNOWN
            for course, number in zip(courses, formats, strict=True)
        ]
        course_formats = list(zip(courses, formats, strict=True))
        self._require("format", needed_formats, groups=courses)
        self._require("component", kinds, groups=course_formats)
        self.part = _parts(course_formats, kinds)
        further = _further_families(course_formats, self.part, first_number=len(roster.courses))
        self.family = ints(
            [further.get((course, number), course) for course, number in course_formats]
        )
        self.n_families = len(roster.courses) + len(further)
        self._of_course = _grouped(self.family.tolist(), by=courses)

    def _numbers(self, column: str) -> list[int]:
        """For each offering, a number for its text in this column. A blank is `UNKNOWN`."""
        names = tidy(self._roster.course_table[column])[self._roster.offering_row]
        return list(Names.merging(names, "").numbers(names).tolist())

    def _require(self, column: str, numbers: list[int], groups: Sequence[Hashable]) -> None:
        """Complain of a blank in this column, where another section of the group has a value."""
        table = self._roster.course_table
        numbers_of_group = _grouped(numbers, by=groups)
        lacking = [
            offering
            for offering, group in enumerate(groups)
            if numbers[offering] == UNKNOWN and len(numbers_of_group[group]) > 1
        ]
        for offering in lacking:
            message = f"{column} is blank, but other sections of this course have one; fill it in."
            table.complain(self._roster.offering_row[offering], message, column)
        if lacking:
            table.ask_meanings(column, [None])

    def of_course(self, course: int) -> list[int]:
        """The course's families. An unknown course has none."""
        return [] if course == UNKNOWN else sorted(self._of_course[course])

    def seats(self) -> Longs:
        """For each family, how many students it can seat: as many as its smallest part."""
        capacity = pd.Series(self._roster.capacity.astype(np.int64))
        by_part = capacity.groupby([self.family, self.part]).sum()
        return np.asarray(by_part.groupby(level=0).min(), np.int64)

    def conflicts(self, courses: Ints) -> Ints:
        """The pairs of families that nobody takes together, given the pairs of `courses`."""
        pairs = [
            (one, other)
            for course_a, course_b in courses.tolist()
            for one in self.of_course(course_a)
            for other in self.of_course(course_b)
        ]
        for families in self._of_course.values():
            pairs += combinations(families, 2)
        # Sorted and without repeats, so that the order of the table's rows leaves no trace.
        return ints(np.unique(np.sort(ints(pairs).reshape(-1, 2)), axis=0))


def _grouped(numbers: list[int], by: Sequence[Hashable]) -> dict[Hashable, set[int]]:
    """The distinct numbers in each group."""
    groups: dict[Hashable, set[int]] = {}
    for group, number in zip(by, numbers, strict=True):
        groups.setdefault(group, set()).add(number)
    return groups


def _parts(course_formats: list[CourseFormat], kinds: list[int]) -> Ints:
    """Each offering's part. A format's components count from the one with the fewest sections."""
    components = list(zip(course_formats, kinds, strict=True))
    n_sections = Counter(components)
    smallest_first = sorted(n_sections, key=lambda component: (n_sections[component], component))
    n_parts: Counter[CourseFormat] = Counter()
    part = {}
    for course_format, kind in smallest_first:
        part[course_format, kind] = n_parts[course_format]
        n_parts[course_format] += 1
    return ints([part[component] for component in components])


def _further_families(
    course_formats: list[CourseFormat], parts: Ints, first_number: int
) -> dict[CourseFormat, int]:
    """A family's number for each format but the first, in the courses that have several parts.

    Formats with one component each are plain alternatives, so one family can hold them all.
    """
    with_parts = {course for (course, _), part in zip(course_formats, parts, strict=True) if part}
    families: dict[CourseFormat, int] = {}
    earlier_course = UNKNOWN
    for course, number in sorted(set(course_formats)):
        if course == earlier_course and course in with_parts:
            families[course, number] = first_number + len(families)
        earlier_course = course
    return families
