"""Components and formats: which of a course's sections she takes one of, and which all together.

Each format of a course is a *family* of the market, and conflicts with the course's others.
"""

import re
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
        rows = pd.DataFrame(
            {
                "course": roster.offering_course,
                "format": self._numbers("format"),
                "kind": self._numbers("component"),
            }
        )
        has_kinds = rows.groupby("course")["kind"].transform("nunique") > 1
        self._require("format", rows["format"].where(has_kinds, UNKNOWN), [rows["course"]])
        of_format = [rows["course"], rows["format"]]
        self._require("component", rows["kind"], of_format)
        size = rows.groupby(["course", "format", "kind"])["kind"].transform("size")
        key = size * (rows["kind"].max() + 2) + rows["kind"]
        self.part = ints(key.groupby(of_format).rank(method="dense") - 1)
        # Formats with one component each are plain alternatives, so one family can hold them all.
        has_parts = pd.Series(self.part).groupby(rows["course"]).transform("max") > 0
        is_further = has_parts & (
            rows["format"] > rows.groupby("course")["format"].transform("min")
        )
        further = rows[is_further].groupby(["course", "format"]).ngroup()
        self.family = roster.offering_course.copy()
        self.family[is_further] = len(roster.courses) + further
        self.n_families = len(roster.courses) + further.nunique()
        self._of_course = pd.Series(self.family).groupby(roster.offering_course).unique()

    def _numbers(self, column: str) -> Ints:
        names = tidy(self._roster.course_table[column])[self._roster.offering_row]
        return Names.merging(names, "").numbers(names)

    def _require(self, column: str, numbers: "pd.Series[int]", by: list["pd.Series[int]"]) -> None:
        """Complain of a blank in this column, where another section of the group has a value."""
        table = self._roster.course_table
        is_lacking = (numbers.groupby(by).transform("max") != UNKNOWN) & (numbers == UNKNOWN)
        for offering in np.flatnonzero(is_lacking).tolist():
            message = f"{column} is blank, but other sections of this course have one; fill it in."
            table.complain(self._roster.offering_row[offering], message, column)
        if is_lacking.any():
            table.ask_meanings(column, [None])

    def of_course(self, course: int) -> list[int]:
        """The course's families. An unknown course has none."""
        return [] if course == UNKNOWN else sorted(self._of_course[course].tolist())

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
        for families in self._of_course[self._of_course.map(len) > 1]:
            pairs += combinations(families.tolist(), 2)
        # Sorted and without repeats, so that the order of the table's rows leaves no trace.
        return ints(np.unique(np.sort(ints(pairs).reshape(-1, 2)), axis=0))
