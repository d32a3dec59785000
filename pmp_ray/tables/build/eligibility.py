"""Reading who may take each section: prerequisites, corequisites, years and departments."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmp_ray.arrays import Bools, floats, ints
from pmp_ray.tables.build.corequisites import Corequisites
from pmp_ray.tables.build.roster import UNNAMED, Roster
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.values import cells
from pmp_ray.tables.values.course_codes import spelling
from pmp_ray.tables.values.names import UNKNOWN
from pmp_ray.tables.values.prerequisites import (
    NOTHING,
    Requirement,
    mixes_without_brackets,
    requirement,
)
from pmp_ray.tables.values.table import Table
from pmp_ray.university.eligibility import Eligibility
from pmp_ray.university.term import Term

COLUMNS = ("prerequisites", "corequisites", "only_years", "only_departments")
_BETWEEN_DEPARTMENTS = (r"[;|]", r",", r"(?i)(?:^|\s)or\s|/", r"(?i)(?:^|\s)(?:and|&)\s")
# A course that no table has may still be one that nobody has completed, if it is written like this.
_CODE = re.compile(r"[^\W\d]+(?:[ .][^\W\d]+)?[ .:_-]?\d[\w.-]*")
_PROSE = re.compile(
    r"(?i)\b(consent|permi\w*|approv\w*|standing|grade|better|higher|above|equiv\w*|credits?|hours?"
    r"|of|in|year|level|not|any|min\w*|gpa|score)\b"
)


def leave_unbinding(courses: Table, columns: tuple[str, ...], why: str) -> None:
    """Stop reading those of these columns that the table has, with a warning for each."""
    for name in columns:
        if name in courses:
            header = courses.raw[name].header
            courses.leave_unread(name)
            courses.warned_of.add(header)
            courses.warn(
                f'the column "{header}" looks like a rule, but is not read: {why}. To say that '
                f"this is meant, add {courses.options.ignoring(courses.name, header)}"
            )


class _Conditions(NamedTuple):
    """Those of one section. None is no condition."""

    required: Requirement | None = None
    years: frozenset[int] | None = None
    departments: tuple[str, ...] | None = None
    not_offered: tuple[str, ...] = ()  # corequisites that she can only have completed


class Admission:
    """The conditions of every section, and the students who meet them."""

    def __init__(
        self,
        roster: Roster,
        completed: Table | None,
        by_full_name: Mapping[str, str],
        offered_earlier: Collection[str],
    ) -> None:
        self._by_full_name = by_full_name
        self._roster, self._table = roster, roster.course_table
        self._completers = self._read_completed(completed)
        self._known = {*self._completers, *map(spelling, roster.courses.names), *by_full_name}
        self.corequisites = Corequisites(roster, self._completers, by_full_name, offered_earlier)
        self._by_cell: dict[str, Requirement | None] = {}
        self._require_the_students_columns()
        rules = {_Conditions(): 0}
        conditions = [self._conditions(row) for row in roster.offering_row.tolist()]
        self._rule = ints([rules.setdefault(found, len(rules)) for found in conditions])
        self._rules = list(rules)
        self._warn_of_unknown_names()

    def _read_completed(self, table: Table | None) -> dict[str, list[int]]:
        """The students who have completed each course, by its spelling."""
        completers: dict[str, list[int]] = defaultdict(list)
        if table is None:
            return {}
        students, strangers = self._roster.students, set()
        without_zeros = {name.lstrip("0") for name in students.names}
        for row, student in enumerate(students.numbers(table["student"]).tolist()):
            name, course = table["student"][row], table["course"][row]
            if name is None or course is None:
                continue
            completers[spelling(course)] += [] if student == UNKNOWN else [student]
            if student == UNKNOWN and name.lstrip("0") in without_zeros:
                table.complain(row, students.unknown("student", name), "student")
            elif student == UNKNOWN:
                strangers.add(f'"{name}"')
        if strangers:
            table.warn(f"the rows of {a_few(sorted(strangers))} are left out: not on the roster.")
        return dict(completers)

    def _require_the_students_columns(self) -> None:
        students = self._roster.student_table
        for column, needed in ("only_years", "year"), ("only_departments", "department"):
            if column in self._table and needed not in students:
                header = self._table.raw[column].header
                self._table.refuse(
                    f"it has {column}, but {students.place} has no {needed}. Add that or, to leave "
                    f"the rule out, add {self._table.options.ignoring('courses', header)}"
                )

    def _conditions(self, row: int) -> _Conditions:
        table = self._table
        prerequisites, _, years, departments = (
            table[column][row] if column in table else None for column in COLUMNS
        )
        listed = None
        if departments and not NOTHING.fullmatch(departments) and cells.items(departments):
            listed = self._departments(departments, _BETWEEN_DEPARTMENTS)
        required = self._requirement(row, prerequisites) if prerequisites else None
        not_offered = self.corequisites.not_offered(row)
        return _Conditions(required, years, tuple(listed) if listed else None, not_offered)

    def _departments(self, text: str, separators: tuple[str, ...]) -> list[str]:
        """Split a list at each kind of separator in turn, but never within a department's name."""
        if not separators or self._roster.departments.number(text) != UNKNOWN:
            return [text]
        pieces = filter(None, (piece.strip() for piece in re.split(separators[0], text)))
        return [name for piece in pieces for name in self._departments(piece, separators[1:])]

    def _is_known(self, name: str) -> bool:
        return bool(name) and spelling(name) in self._known

    def _requirement(self, row: int, cell: str) -> Requirement | None:
        """What the cell requires. One that cannot be read is a problem of its row."""
        if cell in self._by_cell:
            return self._by_cell[cell]
        try:
            found = requirement(cell, self._is_known)
            for name in found.courses() if found else ():
                if not self._is_known(name) and not self._could_be_a_course(name):
                    raise cells.Unreadable(
                        f'"{name}" is no course in {self._table.place} or in completed. Name only '
                        "courses, each in full, and pin any student who has other permission"
                    )
        except cells.Unreadable as fault:
            self._table.complain(row, f'prerequisites is "{cell}"; {fault}.', "prerequisites")
            self._by_cell[cell] = None
            return None
        if found and mixes_without_brackets(cell, self._is_known):
            self._table.warn(f'the prerequisites "{cell}" are read as "{found}".')
        if found:
            found = found.renamed(lambda name: self._by_full_name.get(spelling(name), name))
        self._by_cell[cell] = found
        return found

    def _could_be_a_course(self, name: str) -> bool:
        """Whether a name that no table has is written like those of the catalogue."""
        catalogue = self._roster.courses.names
        if self._table.options.IS_STORED:
            return True
        if _PROSE.search(name):
            return False
        if name[0].isdigit():
            return name.isalnum() and all(course[0].isdigit() for course in catalogue)
        return bool(_CODE.fullmatch(name)) or not all(map(_CODE.fullmatch, catalogue))

    def _warn_of_unknown_names(self) -> None:
        required = {
            name for rule in self._rules if rule.required for name in rule.required.courses()
        }
        if courses := sorted(f'"{name}"' for name in required if not self._has_completers(name)):
            self._table.warn(
                f"prerequisites name {a_few(courses)}, which no student has completed. Check that "
                "`completed` spells them alike."
            )
        homes = set(self._roster.department.tolist())
        named = {name for rule in self._rules for name in rule.departments or ()}
        unmet = [name for name in named if self._roster.departments.number(name) not in homes]
        if unmet:
            listed = a_few(sorted(f'"{name}"' for name in unmet))
            self._table.warn(f"only_departments name {listed}, which no student is in.")

    def _has_completers(self, course: str) -> bool:
        return bool(self._completers.get(spelling(course)))

    def _meets(self, required: Requirement) -> Bools:
        """Which students have completed what is required."""
        if required.course is not None:
            has_it = np.zeros(len(self._roster.students), np.bool_)
            has_it[self._completers.get(spelling(required.course), [])] = True
            return has_it
        combine = np.all if required.joined_by == "and" else np.any
        return np.asarray(combine([self._meets(part) for part in required.parts], axis=0))

    def _admits(self, rule: _Conditions) -> Bools:
        roster = self._roster
        admits = np.ones(len(roster.students), np.bool_)
        if rule.required:
            admits &= self._meets(rule.required)
        for course in rule.not_offered:
            admits &= self._meets(Requirement(course))
        if rule.years:
            admits &= np.isin(np.array(roster.years)[roster.year], list(rule.years))
        if rule.departments:
            admits &= np.isin(roster.department, roster.departments.numbers(rule.departments))
        return admits

    def applied_to(self, term: Term) -> Term:
        """The term in which nobody wants a section that she may not take.

        If that leaves her no section of one component, the rest of that course goes too.
        """
        term = self.corequisites.applied_to(term)
        if len(self._rules) == 1:
            return term
        rule = np.pad(self._rule, (0, len(term.offerings) - len(self._rule)))
        admits = np.array([self._admits(conditions) for conditions in self._rules])
        eligibility = Eligibility(ints(rule), admits, term.utility)
        is_allowed = eligibility.allows(term.student, term.offering)
        catalogue, is_wanted = term.catalogue.in_full(), term.utility > 0
        course_of_hers = [term.student, catalogue.family[term.offering]]
        part_of_hers = [*course_of_hers, catalogue.part[term.offering]]
        wants_part = pd.Series(is_wanted).groupby(part_of_hers).transform("any")
        keeps_part = pd.Series(is_wanted & is_allowed).groupby(part_of_hers).transform("any")
        loses_course = (wants_part & ~keeps_part).groupby(course_of_hers).transform("any")
        is_barred = is_wanted & (~is_allowed | loses_course.to_numpy())
        utility = floats(np.where(is_barred, 0, term.utility))
        return replace(term, utility=utility, eligibility=eligibility)

    def why_not(self, student: int, offering: int) -> str:
        """What she lacks for this section, in a sentence for each condition that she fails."""
        roster, rule = self._roster, self._rules[self._rule[offering]]
        sentences = []
        if rule.required and (lacking := self._lacking(rule.required, student)):
            sentences.append(f"You would first have to complete {lacking}.")
        for course in rule.not_offered:
            if self._lacking(Requirement(course), student):
                sentences.append(f"It must be taken with {course}, which is not offered.")
        year = roster.years[roster.year[student]]
        if rule.years and year not in rule.years:
            years = " or ".join(map(str, sorted(rule.years)))
            sentences.append(
                f"It is only for students in year {years}, and you are in year {year}."
            )
        home = roster.department[student]
        if rule.departments and home not in roster.departments.numbers(rule.departments):
            name = roster.departments.names[home]
            hers = "you have no department" if name == UNNAMED else f"you are in {name}"
            sentences.append(
                f"It is only for students in {' or '.join(rule.departments)}, and {hers}."
            )
        return " ".join(sentences)

    def _lacking(self, required: Requirement, student: int) -> Requirement | None:
        """What is left of the requirement, given the courses that she has completed."""
        if required.course is not None:
            return (
                None if student in self._completers.get(spelling(required.course), ()) else required
            )
        left = [self._lacking(part, student) for part in required.parts]
        parts = tuple(dict.fromkeys(part for part in left if part))
        if not parts or (required.joined_by == "or" and None in left):
            return None
        return parts[0] if len(parts) == 1 else required._replace(parts=parts)

    def plain_columns(self) -> dict[str, list[Any]]:
        """The catalogue's conditions for a folder's own copy, in a form that needs no guessing."""
        rows = [self._conditions(row) for row in range(len(self._table))]
        plain: dict[str, list[Any]] = {
            "prerequisites": [row.required and str(row.required) for row in rows],
            "corequisites": [self.corequisites.plain_cell(row) for row in range(len(rows))],
            "only_years": [row.years and ", ".join(map(str, sorted(row.years))) for row in rows],
            "only_departments": [row.departments and "; ".join(row.departments) for row in rows],
        }
        return {
            name: [cell or None for cell in plain[name]] for name in plain if name in self._table
        }

    def completed_table(self) -> pd.DataFrame:
        """`completed` for a folder's own copy. It keeps only the courses that some rule names."""
        required = {
            name for rule in self._rules if rule.required for name in rule.required.courses()
        }
        required.update(*self.corequisites.names)
        names = {spelling(name): name for name in sorted(required)}
        rows = {
            (self._roster.students.names[student], name)
            for spelt, name in names.items()
            for student in self._completers.get(spelt, ())
        }
        return pd.DataFrame(sorted(rows), columns=["student", "course"])
