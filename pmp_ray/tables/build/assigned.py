"""The `assigned` table: seats that are a student's before the market opens."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pmp_ray.arrays import Ints, ints
from pmp_ray.market.rules import CREDIT_ROUNDING
from pmp_ray.market.sections import course_names
from pmp_ray.settings.keys import LARGEST_SCHEDULE
from pmp_ray.tables.build.earlier_seats import under_todays_names
from pmp_ray.tables.build.roster import Roster
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.values.table import Table
from pmp_ray.university.planner import NO_SECTION, Planner
from pmp_ray.university.term import Term
from pmp_ray.university.university import limits_or


class Pins:
    """A row that cannot hold beside the earlier ones is a problem.

    Rows that name a section are seated first. Then each course is completed: where a row leaves a
    section open, she gets the one that she values most among those that fit, or else the emptiest.
    In a later round her own seat comes first, and then one that takes nobody's.
    """

    def __init__(
        self,
        table: Table,
        roster: Roster,
        term: Term,
        max_courses: int | None,
        earlier: pd.DataFrame | None,
    ) -> None:
        self._holders = defaultdict[str, set[str]](set)
        if earlier is not None:
            held = under_todays_names(earlier, term)
            for name, holder in zip(course_names(held), held["student"], strict=True):
                self._holders[name].add(holder)
        self._table, self._term, self._planner = table, term, Planner(term)
        self._limit = limits_or(term.max_courses, max_courses or LARGEST_SCHEDULE)
        self._left, self._schedules = term.capacity.tolist(), defaultdict[int, list[int]](list)
        position, student, offering = roster.pairs(table)
        is_named = np.bincount(position, minlength=len(table))[position] == 1
        is_named &= (
            ~table.blank["section"][position] if "section" in table else not roster.has_sections
        )
        rows = sorted(
            zip(position.tolist(), student.tolist(), offering.tolist(), is_named, strict=True)
        )
        courses = {}
        for row, own, section, named in rows:
            if not named or self._seat(row, own, section):
                courses[own, self._planner.family[section]] = row
        self._values = {
            (term.student[at], term.offering[at]): term.utility[at]
            for at in np.flatnonzero(np.isin(term.student, student))
        }
        chosen = [
            table.row[row] for key, row in sorted(courses.items()) if self._complete(row, *key)
        ]
        if chosen:
            table.warn(
                f"a section was left open, and has been chosen, in row {a_few(sorted(chosen))}."
            )

    def seats(self) -> Ints:
        """`Term.pinned`, with the seats in shared pools."""
        pairs = (
            (student, seat)
            for student, schedule in self._schedules.items()
            for section in schedule
            for seat in self._planner.seats(section)
        )
        return ints(sorted(pairs)).reshape(-1, 2)

    def as_table(self) -> pd.DataFrame:
        """With every section named, so that reading it again gives the same seats."""
        seats = [(own, at) for own, at in self.seats().tolist() if at < self._term.n_sections]
        rows = [(self._term.students[own], *self._term.offerings[at]) for own, at in seats]
        return pd.DataFrame(rows, columns=["student", "course", "section"])

    def _take(self, student: int, section: int) -> None:
        self._schedules[student].append(section)
        for seat in self._planner.seats(section):
            self._left[seat] -= 1

    def _seat(self, row: int, student: int, section: int) -> bool:
        names, schedule = self._term.offering_names, self._schedules[student]
        full = [own for own in self._planner.seats(section) if self._left[own] <= 0]
        if (other := self._planner.in_the_way(schedule, section)) != NO_SECTION:
            why = self._planner.why_not_both(section, other)
            fault = f'"{names[section]}" {why} "{names[other]}", which she is assigned too'
        elif full:
            seats = self._term.capacity[full[0]]
            fault = f'"{names[full[0]]}" has {seats} seats, and earlier rows take them all'
        else:
            fault = self._over_limit(student, [*schedule, section])
        if fault:
            self._table.complain(row, f"{fault}; remove a row, or change that rule.", None)
        else:
            self._take(student, section)
        return not fault

    def _over_limit(self, student: int, schedule: list[int]) -> str:
        if self._planner.load(schedule) > self._limit[student]:
            return f"this takes her past her limit of {self._limit[student]} courses"
        most = self._term.wishes.max_credits[student]
        is_over = self._planner.weight(schedule) > most + CREDIT_ROUNDING
        return f"this takes her past her {most:g} credits" if is_over else ""

    def _complete(self, row: int, student: int, family: int) -> bool:
        """Whether a section had to be chosen from several."""

        def offered(sections: list[int]) -> list[int]:
            with_room = [
                own
                for own in sections
                if all(self._left[seat] > 0 for seat in self._planner.seats(own))
            ]
            return sorted(with_room, key=appeal, reverse=True)

        def appeal(section: int) -> tuple[bool, bool, float, int]:
            holders, left = self._holders[self._term.offering_names[section]], self._left[section]
            is_hers = self._term.students[student] in holders
            return is_hers, left > len(holders), self._values.get((student, section), 0), left

        schedule, credits = self._schedules[student], self._term.wishes.max_credits[student]
        found = self._planner.complete(list(schedule), family, credits + CREDIT_ROUNDING, offered)
        found = found or self._planner.complete(list(schedule), family, np.inf, offered)
        if found is None:
            fault = (
                "no sections of this course both have a seat left and fit her other assigned ones"
            )
        elif not (fault := self._over_limit(student, found)):
            parts, added = self._planner.parts(family), found[len(schedule) :]
            for section in added:
                self._take(student, section)
            return any(len(parts[self._planner.part[own]]) > 1 for own in added)
        self._table.complain(
            row, f"{fault}; name the sections, remove a row, or change that rule.", None
        )
        return False
