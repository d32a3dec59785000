"""Reading `corequisites`: the courses that must be taken with a section, unless completed."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from pmp_ray.arrays import ints
from pmp_ray.tables.build.formats import Formats
from pmp_ray.tables.build.roster import Roster
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.values import cells
from pmp_ray.tables.values.course_codes import spelling
from pmp_ray.tables.values.names import UNKNOWN
from pmp_ray.tables.values.prerequisites import Requirement, all_of
from pmp_ray.university.term import Term


class Corequisites:
    """The corequisites of every row of the catalogue.

    `completers` has the students who have completed each course, by its spelling. A corequisite
    that the catalogue lacks must be among those, or among the courses `offered_earlier`.
    """

    def __init__(
        self,
        roster: Roster,
        completers: Mapping[str, list[int]],
        by_full_name: Mapping[str, str],
        offered_earlier: Collection[str],
    ) -> None:
        self._roster, self._table = roster, roster.course_table
        self._completers = completers
        self._name_of = {spelling(name): name for name in roster.courses.names} | dict(by_full_name)
        self._known = {*self._name_of, *completers, *map(spelling, offered_earlier)}
        self.names: list[tuple[str, ...]] = [()] * len(self._table)  # of each row
        if "corequisites" in self._table:
            self.names = [self._read(row) for row in range(len(self._table))]

    def _is_known(self, name: str) -> bool:
        return bool(name) and spelling(name) in self._known

    def _read(self, row: int) -> tuple[str, ...]:
        """The courses in the row's cell. A cell that cannot be read is a problem of its row."""
        cell = self._table["corequisites"][row]
        try:
            written = all_of(cell, self._is_known) if cell else []
            return tuple(dict.fromkeys(self._checked(row, name) for name in written))
        except cells.Unreadable as fault:
            self._table.complain(row, f'corequisites is "{cell}"; {fault}.', "corequisites")
            return ()

    def _checked(self, row: int, name: str) -> str:
        """The catalogue's own name for this corequisite of the row, if it has one."""
        if not self._is_known(name) and not self._table.options.IS_STORED:
            raise cells.Unreadable(
                f'"{name}" is no course in {self._table.place} or in completed. Name only courses, '
                "each in full. If it does not run this term, list it with a capacity of 0"
            )
        if self._number(name) == UNKNOWN:
            name = self._name_of.get(spelling(name), name)
        course = self._number(name)
        if course == UNKNOWN:
            return name
        if course == self._number(self._table["course"][row] or ""):
            raise cells.Unreadable(
                "that is the row's own course. To join its lecture and its lab, give each a "
                "`component`"
            )
        return str(self._roster.courses.names[course])

    def _number(self, name: str) -> int:
        return int(self._roster.courses.number(name))

    def refuse_formats(self, formats: Formats) -> None:
        """Refuse a corequisite that can be taken in several formats with components."""
        for row, names in enumerate(self.names):
            for name in names:
                if len(formats.of_course(self._number(name))) > 1:
                    message = (
                        f'corequisites has "{name}", whose formats have several components, and '
                        "such a course cannot be one. Write the rule on that course instead, or "
                        "offer it in one format."
                    )
                    self._table.complain(row, message, "corequisites")

    def not_offered(self, row: int) -> tuple[str, ...]:
        """The row's corequisites that the catalogue lacks. She must have completed those."""
        return tuple(name for name in self.names[row] if self._number(name) == UNKNOWN)

    def plain_cell(self, row: int) -> str:
        """The row's cell, in a form that needs no guessing."""
        return " and ".join(str(Requirement(name)) for name in self.names[row])

    def applied_to(self, term: Term) -> Term:
        """The term with the corequisites in its catalogue, and with those who are exempt."""
        needs = {
            (offering, self._number(name))
            for offering, row in enumerate(self._roster.offering_row.tolist())
            for name in self.names[row]
            if self._number(name) != UNKNOWN
        }
        if not needs:
            return term
        exempt = {
            (student, course)
            for course in {course for _, course in needs}
            for student in self._completers.get(spelling(self._roster.courses.names[course]), ())
        }
        return replace(
            term,
            catalogue=term.catalogue._replace(corequisites=ints(sorted(needs))),
            wishes=term.wishes._replace(exempt=ints(sorted(exempt)).reshape(-1, 2)),
        )

    def warn_of_unlisted(self, term: Term) -> None:
        """Warn of the students who list a section but not its corequisite. Pins count as listed."""
        needs: dict[int, list[int]] = {}
        for offering, course in term.catalogue.corequisites.tolist():
            needs.setdefault(offering, []).append(course)
        if not needs:
            return
        listed = np.column_stack([term.student, term.offering])[term.is_listed].tolist()
        courses = self._roster.courses.names
        family = [self._number(name) for name, _ in term.offerings]  # of any format
        pinned = {(student, family[offering]) for student, offering in term.pinned.tolist()}
        covered = {(student, family[offering]) for student, offering in listed}
        covered |= pinned | set(map(tuple, term.wishes.exempt.tolist()))
        lacking = {
            f"{term.students[student]} ({courses[family[offering]]} without {courses[course]})"
            for student, offering in listed
            for course in needs.get(offering, ())
            if (student, course) not in covered and (student, family[offering]) not in pinned
        }
        if lacking:
            self._table.warn(
                "some students list a course but not its corequisite, and so cannot get a section "
                f"that needs it: {a_few(sorted(lacking))}. Add it to their forms, or to completed."
            )
