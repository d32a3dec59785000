"""Courses that take several seats: components, the links between them, and shared pools."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmp_ray.arrays import Floats, Ints, floats, ints
from pmp_ray.market.build_rules import NO_PAIRS, NO_POOL
from pmp_ray.market.rules import SHARED
from pmp_ray.tables.build.roster import Roster
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.schema import setting
from pmp_ray.tables.values import cells
from pmp_ray.tables.values.names import UNKNOWN, Names, tidy
from pmp_ray.tables.values.table import Table
from pmp_ray.university.term import Term

POOL_PREFIX = "shared: "  # before its label, where a pool stands among the courses


def drop_mere_flags(table: Table) -> None:
    """A column that only says whether a section is cross-listed is no label."""
    labels = table.raw["shared_with"].texts if "shared_with" in table else []
    is_flag = all(own.casefold() in ("y", "n", "yes", "no", "true", "false") for own in labels)
    if labels and is_flag and "shared_capacity" not in table:
        table.leave_unread("shared_with")


def parts_of(roster: Roster) -> Ints:
    """A course's components are numbered from the one with the fewest sections."""
    names = roster.course_table["component"][roster.offering_row]
    frame = pd.DataFrame(
        {"course": roster.offering_course, "kind": Names.merging(names, "").numbers(names)}
    )
    has_kind = frame.groupby("course")["kind"].transform("max") != UNKNOWN
    for offering in np.flatnonzero(has_kind & (frame["kind"] == UNKNOWN)).tolist():
        message = "component is blank, but other sections of this course have one; fill it in."
        roster.course_table.complain(roster.offering_row[offering], message, "component")
    size = frame.groupby(["course", "kind"])["kind"].transform("size")
    key = size * (frame["kind"].max() + 2) + frame["kind"]
    return ints(key.groupby(frame["course"]).rank(method="dense") - 1)


class Options:
    """Of each offering: its `part`, its `pool` among the `labels`, and its `credits`."""

    def __init__(self, roster: Roster) -> None:
        self._roster, self._table = roster, roster.course_table
        self.part = parts_of(roster)
        self._n_parts = ints(
            pd.Series(self.part).groupby(roster.offering_course).transform("max") + 1
        )
        self._labels = Names.merging(tidy(self._table["shared_with"]), self._table.place)
        self._pool = self._labels.numbers(self._table["shared_with"][roster.offering_row])
        self._pool_capacity, self._unlinked = self._shared_capacities(), self._links()
        self._check_labels()
        self.credits = self._credits()

    def _complain(self, offering: int, message: str, column: str) -> None:
        self._table.complain(self._roster.offering_row[offering], message, column)

    def _links(self) -> Ints:
        """The pairs that links rule out. A list binds only the components that it names."""
        roster, pairs = self._roster, set[tuple[int, int]]()
        for offering, cell in enumerate(self._table["linked_to"][roster.offering_row]):
            siblings = roster.offerings_of(roster.offering_course[offering]) if cell else range(0)
            others = {
                roster.offering_section[own]: own
                for own in siblings
                if self.part[own] != self.part[offering]
            }
            names = [cell] if roster.sections.number(cell) in others else cells.items(cell or "all")
            linked = [others.get(roster.sections.number(name)) for name in names or ()]
            if names and None in linked:
                known = [roster.sections.names[own] for own in others if own != UNKNOWN]
                remedy = f"choose from {a_few(known)}" if known else "it has no other component"
                message = (
                    f'linked_to names "{names[linked.index(None)]}", which is no section of '
                    f"another component of this course; {remedy}."
                )
                self._complain(offering, message, "linked_to")
                continue
            bound = {self.part[own] for own in linked}
            pairs |= {
                (min(offering, own), max(offering, own))
                for own in siblings
                if self.part[own] in bound and own not in linked
            }
        return ints(sorted(pairs)) if pairs else NO_PAIRS

    def _shared_capacities(self) -> Ints:
        table, stated = self._table, self._roster.of_offerings("shared_capacity", np.nan)
        if len(self._labels) and "shared_capacity" not in table:
            ignoring = table.options.ignoring(table.name, table.raw["shared_with"].header)
            table.refuse(
                "it has shared_with, but no shared_capacity. Add the seats that each label has in "
                f"all, or name them with {setting(table.name, 'shared_capacity', 'HEADER')} "
                f"or, if nothing is shared, add {ignoring}"
            )
            return np.zeros(len(self._labels), np.int32)
        for offering in np.flatnonzero((stated > 0) & (self._pool == UNKNOWN)).tolist():
            self._complain(offering, "shared_capacity needs a label in shared_with.", "shared_with")
        capacity = np.zeros(len(self._labels), np.int32)
        for pool, own in pd.Series(stated)[self._pool != UNKNOWN].groupby(
            self._pool[self._pool != UNKNOWN]
        ):
            if len(numbers := own.dropna().unique()) != 1:
                found = " and ".join(f"{number:g}" for number in numbers) or "none"
                message = (
                    f'shared_capacity for "{self._labels.names[pool]}" is {found}; give the one '
                    "number of seats that its sections have together."
                )
                self._complain(own.index[-1], message, "shared_capacity")
            capacity[pool] = numbers.max(initial=0)
        return capacity

    def _check_labels(self) -> None:
        roster, seen = self._roster, dict[tuple[int, int], int]()
        for offering in np.flatnonzero(self._pool != UNKNOWN).tolist():
            pool, course = self._pool[offering], roster.offering_course[offering]
            label, other = self._labels.names[pool], roster.courses.number(self._labels.names[pool])
            if other != UNKNOWN and pool not in self._pool[roster.offerings_of(other)]:
                message = (
                    f'shared_with is "{label}", a course that does not have this label. Give all '
                    "the sections that share seats the same label."
                )
                self._complain(offering, message, "shared_with")
            if seen.setdefault((pool, course), self.part[offering]) != self.part[offering]:
                message = (
                    f'two components of this course have the label "{label}", and nobody takes '
                    "two sections with one label. Give each component its own."
                )
                self._complain(offering, message, "shared_with")

    def _credits(self) -> Floats:
        """Where every component shows the same credits, they are the course's, and count once."""
        credits, course = self._roster.of_offerings("credits", 0), self._roster.offering_course
        is_same = pd.Series(credits).groupby(course).transform("nunique").to_numpy() == 1
        is_repeated = is_same & (self.part > 0) & (credits > 0)
        if is_repeated.any() and "max_credits" in self._roster.student_table:
            names = [self._roster.courses.names[own] for own in np.unique(course[is_repeated])]
            self._table.warn(
                f"all components of {a_few(names)} show the same credits, which count once. To "
                "count more, put the course's total on one component and 0 on the others."
            )
        return floats(np.where(is_repeated, 0, credits))

    def divided(self, student: Ints, offering: Ints, utility: Floats) -> tuple[Ints, Ints, Floats]:
        """Preferences in which an option is worth the mean of the sections that she rated in it.

        She accepts any section of a component in which she names none. Each part gets a positive
        share, and the shares add up to that mean. The given rows keep their places.
        """
        is_multiple = self._n_parts[offering] > 1
        if not is_multiple.any():
            return student, offering, utility
        course = self._roster.offering_course
        rows = pd.DataFrame(
            {"student": student, "course": course[offering], "part": self.part[offering]}
        )
        rows = rows.assign(positive=np.where(utility > 0, utility, np.nan))[is_multiple]
        own, n_parts = rows.groupby(["student", "course"]), self._n_parts[offering][is_multiple]
        named = own["part"].transform("nunique").to_numpy()
        rows["share"] = (own["positive"].transform("min") / n_parts).fillna(0)
        utility = utility.copy()
        utility[is_multiple] = (utility[is_multiple] - (n_parts - named) * rows["share"]) / named
        catalogue = pd.DataFrame(
            {"course": course, "part": self.part, "offering": np.arange(len(course))}
        )
        keys = ["student", "course", "part"]
        partial = rows[named < n_parts]
        added = partial.drop_duplicates(keys[:2]).drop(columns="part").merge(catalogue, on="course")
        added = added[~added.set_index(keys).index.isin(partial.set_index(keys).index)]
        return (
            ints(np.append(student, added["student"])),
            ints(np.append(offering, added["offering"])),
            floats(np.append(utility, added["share"])),
        )

    def added_to(self, term: Term) -> Term:
        """The term with these parts and links, and with each shared pool as one more offering."""
        if not self.part.any() and not len(self._labels):
            return term
        catalogue, count, first = term.catalogue, len(self._labels), len(term.offerings)

        def longer(array: Ints, value: int) -> Ints:
            return np.append(array, np.full(count, value, array.dtype))

        catalogue = catalogue._replace(
            family=ints(np.append(catalogue.family, len(self._roster.courses) + np.arange(count))),
            credits=floats(np.append(catalogue.credits, np.zeros(count))),
            meeting_start=longer(catalogue.meeting_start, catalogue.meeting_start[-1]),
            part=longer(self.part, SHARED),
            pool=longer(
                ints(np.where(self._pool == UNKNOWN, NO_POOL, first + self._pool)), NO_POOL
            ),
            unlinked=self._unlinked,
        )
        start = term.reservations.start
        return replace(
            term,
            offerings=(*term.offerings, *((POOL_PREFIX + own, None) for own in self._labels.names)),
            capacity=np.append(term.capacity, self._pool_capacity),
            offering_department=longer(term.offering_department, UNKNOWN),
            reservations=term.reservations._replace(start=longer(start, start[-1])),
            min_capacity=longer(term.min_capacity, 0)
            if len(term.min_capacity)
            else term.min_capacity,
            catalogue=catalogue,
        )
