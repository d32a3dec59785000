"""The rules that follow from the tables, in words. A rule that is absent is said to be."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from pmp_ray.tables.build.timetable import ON_ONE_DATE, THROUGHOUT
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.values.cells import CANCELLED, CLOSED, UNLIMITED
from pmp_ray.tables.values.table import Table
from pmp_ray.university.term import Term


def term_rules(term: Term, tables: Mapping[str, Table]) -> list[str]:
    """The rules for allocating a term by its stated preferences, one sentence or two each."""
    best = "The largest utility" if "utility" in tables["preferences"] else "The lowest rank"
    wanting = len(np.unique(term.student[term.utility > 0]))
    rules = [
        f"{best} is best. {wanting:,} of {len(term.students):,} students list a course, and "
        "nobody gets one that she did not list.",
        *_of_time(term, tables["courses"]),
        *_of_limits(tables),
        *_of_standing(tables),
    ]
    if refused := np.count_nonzero(term.utility <= 0):
        rules.append(f"A utility of 0 or less means that she will not take it ({refused:,} cases).")
    if unlimited := np.count_nonzero(term.capacity == UNLIMITED):
        rules.append(f"Capacity is unlimited in {unlimited:,} of {len(term.capacity):,} rows.")
    catalogue = term.catalogue
    if multiple := len(np.unique(catalogue.family[catalogue.part > 0])):
        rules.append(
            f"Of a course with components, she gets one of each or none ({multiple:,} in all): "
            f"{a_few(_combinations(tables['courses']))}."
        )
    elif term.has_sections:
        rules.append("Sections are alternatives: a student gets one of a course at most.")
    counted = {
        "She takes a course in one of its formats only": _n_with_formats(tables["courses"]),
        "Cancelled sections have no seats": _n_with_status(tables["courses"], CANCELLED),
        "Closed sections have no seats": _n_with_status(tables["courses"], CLOSED),
        "Links rule out some pairs of sections": len(catalogue.unlinked),
        "Sections with one label share a pool of seats": len(term.offerings) - term.n_sections,
        "Assigned seats are given before the market opens": len(tables.get("assigned", ())),
        "Sections under their minimum are cancelled": np.count_nonzero(term.min_capacity),
        "Students who end under their min_courses are named": np.count_nonzero(term.min_courses),
        "A required course comes first among her own wishes, but is no claim on a seat": len(
            term.wishes.required
        ),
        "Conflicting courses are never taken together": len(tables.get("conflicts", ())),
        "Sections admit only those who have completed their prerequisites": _stated(
            tables["courses"], "prerequisites"
        ),
        "Sections are taken only with their corequisites, unless she has completed those": _stated(
            tables["courses"], "corequisites"
        ),
        "Sections admit only some years": _stated(tables["courses"], "only_years"),
        "Sections admit only some departments": _stated(tables["courses"], "only_departments"),
        "Pair adjustments apply": len(tables.get("adjustments", ())),
    }
    return rules + [f"{rule} ({count:,} in all)." for rule, count in counted.items() if count]


def _combinations(courses: Table) -> list[str]:
    """The sets of components that are taken together, such as "LAB + LEC", the commonest first."""
    rows = pd.DataFrame({name: courses[name] for name in ("course", "format", "component")})
    kinds = rows.dropna(subset="component").fillna("").groupby(["course", "format"])["component"]
    joined = kinds.agg(lambda names: " + ".join(sorted(set(names))))[kinds.nunique() > 1]
    return [str(names) for names in joined.value_counts().index]


def _n_with_formats(courses: Table) -> int:
    return int((pd.Series(courses["format"]).groupby(courses["course"]).nunique() > 1).sum())


def _n_with_status(courses: Table, status: str) -> int:
    has_it = courses["status"] == status
    return len(set(zip(courses["course"][has_it], courses["section"][has_it], strict=True)))


def _stated(table: Table, column: str) -> int:
    """The rows that have a value in this column."""
    return sum(cell is not None for cell in table[column])


def university_rules(tables: Mapping[str, Table]) -> list[str]:
    """The rules for a university whose preferences come from the utility model."""
    order = (
        "Registration times give the order in which courses filled."
        if "registration_time" in tables["students"]
        else "No registration times were read, so the order in which courses filled is not used."
    )
    rules = [
        "The utility model is over whole courses: sections are summed, and clashes and credits are "
        "not checked.",
        next(_of_limits(tables)),
        *_of_standing(tables),
        order,
    ]
    if "requests" in tables:
        rules.append("Choice sets are drawn by the requests and enrolments together.")
    return rules


def _of_time(term: Term, courses: Table) -> Iterator[str]:
    """The rules about clashes."""
    timed = np.count_nonzero(np.diff(term.catalogue.meeting_start))
    if not timed:
        yield "No meeting times were read, so clashes are not checked."
        return
    kind = "sections" if term.has_sections else "courses"
    yield f"Clashes are checked: {timed:,} of {term.n_sections:,} {kind} have meeting times."
    catalogue = term.catalogue
    is_weekly = catalogue.meetings[:, 0] < ON_ONE_DATE
    if not is_weekly.all():
        yield (
            "A meeting on one date, such as an exam, clashes with another on that date, and with a "
            "weekly class only if that has a start_date and an end_date."
        )
    if len(catalogue.weeks):
        yield "Two of them clash only in weeks when both meet."
    if not len(catalogue.running) or (catalogue.running[is_weekly] == THROUGHOUT).all():
        if not len(catalogue.weeks):
            yield "They are all taken to run in the same weeks."
    elif "start_date" in courses or "end_date" in courses:
        yield "Two of them clash only while both run, by their dates."
    else:
        terms = a_few(sorted(courses.raw["term"].texts))
        yield f"Those of different terms ({terms}) never clash. Limits count all terms together."


def _of_limits(tables: Mapping[str, Table]) -> Iterator[str]:
    """The rule about course limits, and then the one about credit limits."""
    students = tables["students"]

    def given(column: str) -> str:
        return f"{np.count_nonzero(~students.blank[column]):,} of {len(students):,} students"

    if "max_courses" in students:
        yield f"Course limits were read for {given('max_courses')}; max_courses= is for any others."
    else:
        yield "No course limits were read, so max_courses= applies to everyone."
    if "max_credits" in students:
        yield f"Credit limits are checked for {given('max_credits')}."
    else:
        yield "No credit limits were read, so credits are not checked."


def _of_standing(tables: Mapping[str, Table]) -> Iterator[str]:
    """The rules about priority and reserved seats."""
    if "priorities" in tables:
        highest = "largest number" if "priority" in tables["priorities"] else "lowest rank"
        yield f"Priority comes from the priorities table, where the {highest} goes first."
    elif "year" in tables["students"]:
        yield "Years of study were read, and a later year is more senior."
    else:
        yield "No years were read, so nobody is senior."
    if "reservations" in tables:
        yield f"Reserved seats were read from {len(tables['reservations']):,} rows."
    else:
        yield "No reserved seats were read."
