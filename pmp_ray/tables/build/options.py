"""Courses that take several seats: what each component is worth and weighs, and shared pools."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmp_ray.arrays import Floats, Ints, floats, ints
from pmp_ray.market.catalogue import NO_POOL
from pmp_ray.market.rules import SHARED
from pmp_ray.tables.advice import setting
from pmp_ray.tables.build.formats import Formats
from pmp_ray.tables.build.links import Links
from pmp_ray.tables.build.roster import Roster
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.values.names import UNKNOWN, Names
from pmp_ray.tables.values.spelling import tidy
from pmp_ray.tables.values.table import Table
from pmp_ray.university.term import Term

POOL_PREFIX = "shared: "  # before its label, where a pool stands among the courses


def drop_mere_flags(table: Table) -> None:
    """Leave `shared_with` unread if it holds only yes and no.

    A column that only says whether a section is cross-listed is no label.
    """
    labels = table.raw["shared_with"].texts if "shared_with" in table else []
    is_flag = all(label.casefold() in ("y", "n", "yes", "no", "true", "false") for label in labels)
    if labels and is_flag and "shared_capacity" not in table:
        table.leave_unread("shared_with")


class Options:
    """How sections combine into a course: components, links between them, and shared seats.

    `credits` has one element for each offering. An *option* is one way to take a course, with one
    section of each part of one of its families.
    """

    def __init__(self, roster: Roster, formats: Formats) -> None:
        self._roster = roster
        self._table = roster.course_table
        self._formats, self._family, self._part = formats, formats.family, formats.part
        self._n_parts = ints(pd.Series(self._part).groupby(self._family).transform("max") + 1)
        self._labels = Names.merging(tidy(self._table["shared_with"]), self._table.place)
        self._pool = self._labels.numbers(self._table["shared_with"][roster.offering_row])
        self._pool_capacity = self._shared_capacities()
        self._unlinked = Links(roster, formats).unlinked
        self._check_labels()
        self.credits = self._credits()

    def _complain(self, offering: int, message: str, column: str) -> None:
        self._table.complain(self._roster.offering_row[offering], message, column)

    def _shared_capacities(self) -> Ints:
        """The seats of each shared pool, on which its sections' rows must agree."""
        table = self._table
        stated = self._roster.of_offerings("shared_capacity", np.nan)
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
        is_pooled = self._pool != UNKNOWN
        for pool, stated_in_pool in pd.Series(stated)[is_pooled].groupby(self._pool[is_pooled]):
            numbers = stated_in_pool.dropna().unique()
            if len(numbers) != 1:
                found = " and ".join(f"{number:g}" for number in numbers) or "none"
                message = (
                    f'shared_capacity for "{self._labels.names[pool]}" is {found}; give the one '
                    "number of seats that its sections have together."
                )
                self._complain(stated_in_pool.index[-1], message, "shared_capacity")
            capacity[pool] = numbers.max(initial=0)
        return capacity

    def _check_labels(self) -> None:
        """Complain of labels in `shared_with` that cannot be meant as they stand."""
        roster = self._roster
        part_with_label: dict[tuple[int, int], int] = {}
        for offering in np.flatnonzero(self._pool != UNKNOWN).tolist():
            pool = self._pool[offering]
            family = self._family[offering]
            label = self._labels.names[pool]
            named_course = roster.courses.number(label)
            if (
                named_course != UNKNOWN
                and pool not in self._pool[roster.offerings_of(named_course)]
            ):
                message = (
                    f'shared_with is "{label}", a course that does not have this label. Give all '
                    "the sections that share seats the same label."
                )
                self._complain(offering, message, "shared_with")
            if (
                part_with_label.setdefault((pool, family), self._part[offering])
                != self._part[offering]
            ):
                message = (
                    f'two components of this course have the label "{label}", and nobody takes '
                    "two sections with one label. Give each component its own."
                )
                self._complain(offering, message, "shared_with")

    def _credits(self) -> Floats:
        """Each offering's credits.

        Where every component shows the same credits, they are the course's, and count once.
        """
        credits = self._roster.of_offerings("credits", 0)
        course = self._roster.offering_course
        is_same = pd.Series(credits).groupby(self._family).transform("nunique").to_numpy() == 1
        is_repeated = is_same & (self._part > 0) & (credits > 0)
        if is_repeated.any() and "max_credits" in self._roster.student_table:
            names = [
                self._roster.courses.names[number] for number in np.unique(course[is_repeated])
            ]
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
        course = self._family  # each format is valued by itself
        rows = pd.DataFrame(
            {"student": student, "course": course[offering], "part": self._part[offering]}
        )
        rows = rows.assign(positive=np.where(utility > 0, utility, np.nan))[is_multiple]
        by_student_and_course = rows.groupby(["student", "course"])
        n_parts = self._n_parts[offering][is_multiple]
        n_named_parts = by_student_and_course["part"].transform("nunique").to_numpy()
        rows["share"] = (by_student_and_course["positive"].transform("min") / n_parts).fillna(0)
        utility = utility.copy()
        utility[is_multiple] = (
            utility[is_multiple] - (n_parts - n_named_parts) * rows["share"]
        ) / n_named_parts
        catalogue = pd.DataFrame(
            {"course": course, "part": self._part, "offering": np.arange(len(course))}
        )
        keys = ["student", "course", "part"]
        partial = rows[n_named_parts < n_parts]
        added = partial.drop_duplicates(keys[:2]).drop(columns="part").merge(catalogue, on="course")
        added = added[~added.set_index(keys).index.isin(partial.set_index(keys).index)]
        return (
            ints(np.append(student, added["student"])),
            ints(np.append(offering, added["offering"])),
            floats(np.append(utility, added["share"])),
        )

    def added_to(self, term: Term) -> Term:
        """The term with these parts and links, and with each shared pool as one more offering."""
        if not self._part.any() and not len(self._labels):
            return term
        catalogue = term.catalogue
        n_pools = len(self._labels)
        first_pool = len(term.offerings)

        def longer(array: Ints, value: int) -> Ints:
            return np.append(array, np.full(n_pools, value, array.dtype))

        catalogue = catalogue._replace(
            family=ints(np.append(catalogue.family, self._formats.n_families + np.arange(n_pools))),
            credits=floats(np.append(catalogue.credits, np.zeros(n_pools))),
            meeting_start=longer(catalogue.meeting_start, catalogue.meeting_start[-1]),
            part=longer(self._part, SHARED),
            pool=longer(
                ints(np.where(self._pool == UNKNOWN, NO_POOL, first_pool + self._pool)), NO_POOL
            ),
            unlinked=self._unlinked,
        )
        start = term.reservations.start
        min_capacity = longer(term.min_capacity, 0) if len(term.min_capacity) else term.min_capacity
        return replace(
            term,
            offerings=(
                *term.offerings,
                *((POOL_PREFIX + label, None) for label in self._labels.names),
            ),
            capacity=np.append(term.capacity, self._pool_capacity),
            offering_department=longer(term.offering_department, UNKNOWN),
            reservations=term.reservations._replace(start=longer(start, start[-1])),
            min_capacity=min_capacity,
            catalogue=catalogue,
        )
