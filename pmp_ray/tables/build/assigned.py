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
    """Seats the rows of `assigned`. A row that cannot hold beside the earlier ones is a problem.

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
        self._table = table
        self._term = term
        self._planner = Planner(term)
        self._limit = limits_or(term.max_courses, max_courses or LARGEST_SCHEDULE)
        self._left = term.capacity.tolist()
        self._schedules = defaultdict[int, list[int]](list)
        position, student, offering = roster.pairs(table)
        is_named = np.bincount(position, minlength=len(table))[position] == 1
        if "section" in table:
            is_named &= ~table.blank["section"][position]
        else:
            is_named &= not roster.has_sections
        rows = sorted(
            zip(position.tolist(), student.tolist(), offering.tolist(), is_named, strict=True)
        )
        # For each student and course: her row, and the families in which she may complete it.
        pinned: dict[tuple[int, int], tuple[int, set[int]]] = {}
        for row, assignee, section, named in rows:
            if not named or self._seat(row, assignee, section):
                key = assignee, int(roster.offering_course[section])
                pinned[key] = row, {*pinned.get(key, (row, ()))[1], self._planner.family[section]}
        self._values = {
            (term.student[entry], term.offering[entry]): term.utility[entry]
            for entry in np.flatnonzero(np.isin(term.student, student))
        }
        chosen = []
        for (assignee, _), (row, families) in sorted(pinned.items()):
            if self._complete(row, assignee, sorted(families)):
                chosen.append(table.row[row])
        if chosen:
            table.warn(
                f"a section was left open, and has been chosen, in row {a_few(sorted(chosen))}."
            )

    def seats(self) -> Ints:
        """The (student, offering) pairs for `Term.pinned`, including the seats in shared pools."""
        pairs = (
            (student, seat)
            for student, schedule in self._schedules.items()
            for section in schedule
            for seat in self._planner.seats(section)
        )
        return ints(sorted(pairs)).reshape(-1, 2)

    def as_table(self) -> pd.DataFrame:
        """The seats as an `assigned` table that names every section, so it reads back the same."""
        seats = [
            (student, offering)
            for student, offering in self.seats().tolist()
            if offering < self._term.n_sections
        ]
        rows = [
            (self._term.students[student], *self._term.offerings[offering])
            for student, offering in seats
        ]
        return pd.DataFrame(rows, columns=["student", "course", "section"])

    def _has_alternatives(self, section: int) -> bool:
        parts = self._planner.parts(self._planner.family[section])
        return len(parts[self._planner.part[section]]) > 1

    def _take(self, student: int, section: int) -> None:
        self._schedules[student].append(section)
        for seat in self._planner.seats(section):
            self._left[seat] -= 1

    def _seat(self, row: int, student: int, section: int) -> bool:
        """Give her the section, or complain of why she cannot have it. True if she got it."""
        names = self._term.offering_names
        schedule = self._schedules[student]
        full = [seat for seat in self._planner.seats(section) if self._left[seat] <= 0]
        other = self._planner.in_the_way(schedule, section)
        if other != NO_SECTION:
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
        """How the schedule passes her limit of courses or credits, or "" if it does not."""
        if self._planner.load(schedule) > self._limit[student]:
            return f"this takes her past her limit of {self._limit[student]} courses"
        most = self._term.wishes.max_credits[student]
        is_over = self._planner.weight(schedule) > most + CREDIT_ROUNDING
        return f"this takes her past her {most:g} credits" if is_over else ""

    def _complete(self, row: int, student: int, families: list[int]) -> bool:
        """Give her a section of each part of the course that she still lacks, or complain.

        The course has a family for each of its formats.

        Returns whether a section had to be chosen from several.
        """

        def offered(sections: list[int]) -> list[int]:
            with_room = [
                section
                for section in sections
                if all(self._left[seat] > 0 for seat in self._planner.seats(section))
            ]
            return sorted(with_room, key=appeal, reverse=True)

        def appeal(section: int) -> tuple[bool, bool, bool, float, int]:
            holders = self._holders[self._term.offering_names[section]]
            left = self._left[section]
            is_hers = self._term.students[student] in holders
            may_take = bool(self._term.may_take(student, section))
            value = self._values.get((student, section), 0)
            return is_hers, may_take, left > len(holders), value, left

        def best(ways: list[list[int] | None]) -> list[int] | None:
            """Of one way for each format, the one whose least appealing section appeals most."""
            possible = [way for way in ways if way is not None]
            if len(possible) < 2:
                return possible[0] if possible else None
            return max(possible, key=lambda way: min(map(appeal, way[len(schedule) :])))

        schedule = self._schedules[student]
        credits = self._term.wishes.max_credits[student]
        begun = sorted({self._planner.family[section] for section in schedule} & set(families))
        ways = [
            self._planner.complete(list(schedule), family, most, offered)
            for most in (credits + CREDIT_ROUNDING, np.inf)
            for family in begun or families
        ]
        n_families = len(begun or families)
        found = best(ways[:n_families]) or best(ways[n_families:])
        if found is None:
            fault = (
                "no sections of this course both have a seat left and fit her other assigned ones"
            )
        else:
            fault = self._over_limit(student, found)
            if not fault:
                added = found[len(schedule) :]
                for section in added:
                    self._take(student, section)
                return n_families > 1 or any(map(self._has_alternatives, added))
        self._table.complain(
            row, f"{fault}; name the sections, remove a row, or change that rule.", None
        )
        return False
