"""A university from its tables, prepared as in section 4.1 of the paper."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmp_ray.arrays import Floats, Ints, floats, ints
from pmp_ray.tables.build import entitlements
from pmp_ray.tables.build.attributes import claim_order_column
from pmp_ray.tables.build.eligibility import COLUMNS, leave_unbinding
from pmp_ray.tables.build.entitlements import ReservedRow
from pmp_ray.tables.build.formats import Formats, settle_online
from pmp_ray.tables.build.read_tables import TableReader
from pmp_ray.tables.build.reading import Reading
from pmp_ray.tables.build.roster import Roster
from pmp_ray.tables.build.rules_in_force import university_rules
from pmp_ray.tables.build.time_columns import claim_time_columns, tidy_time_columns
from pmp_ray.tables.build.unread import check_unread
from pmp_ray.tables.files.finding import TableInput
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.tables.values.cells import UNLIMITED
from pmp_ray.tables.values.names import UNKNOWN, Names
from pmp_ray.tables.values.table import Table
from pmp_ray.university.university import Enrollments, University


class Change(NamedTuple):
    """One thing that preparing the data altered."""

    course: str
    change: str
    before: int
    after: int


def read_university(
    source: TableInput, options: ReadOptions | None = None, is_enrolled: bool = True
) -> tuple[University, list[Change], Reading]:
    """Read a university, with what preparing its data changed and what was understood.

    Sections are summed, capacity is raised to enrolment, and reservations are merged.

    Unless it `is_enrolled`, no enrolments are read, and every seat is empty.
    """
    needed = ["students", "courses"]
    if is_enrolled:
        needed.append("enrollments")
    optional = ("reservations", "priorities", "choice_weights", "requests")
    reader = TableReader(source, options or ReadOptions())
    tables = reader.read(needed, optional)
    claim_time_columns(tables["courses"])
    tidy_time_columns(tables["courses"])
    leave_unbinding(tables["courses"], COLUMNS, "a utility model has no rule on who may take what")
    claim_order_column(tables["students"])
    for table in tables.values():
        check_unread(table, tables["courses"], makes_schedules=False)
    settle_online(tables["courses"])
    _rank_registrations(tables["students"])
    roster = Roster(tables["students"], tables["courses"])
    courses, n_courses = roster.courses.names, len(roster.courses)
    enrollments = Enrollments(ints([]), ints([]))
    if is_enrolled:
        _, student, offering = roster.pairs(tables["enrollments"])
        pairs = np.unique(student.astype(np.int64) * n_courses + roster.offering_course[offering])
        enrollments = Enrollments(*map(ints, np.divmod(pairs, max(n_courses, 1))))
    formats = Formats(roster)
    seats = formats.seats()
    of_courses = [seats[formats.of_course(course)].sum() for course in range(n_courses)]
    listed_capacity = ints(np.minimum(of_courses, UNLIMITED))
    capacity = ints(
        np.maximum(listed_capacity, np.bincount(enrollments.course, minlength=n_courses))
    )
    rows: list[ReservedRow] = []
    if "reservations" in tables:
        rows = [row for row, _ in entitlements.reserved_rows(tables["reservations"], roster)]
        entitlements.refuse_over_reserving(tables["reservations"], rows, capacity)
    priorities = weights = None
    if "priorities" in tables:
        priorities, _ = entitlements.read_priorities(tables["priorities"], roster, by_course=True)
    colleges, student_college, offering_college = roster.colleges()
    if "choice_weights" in tables:
        weights = _choice_weights(tables["choice_weights"], roster, colleges)
    requests = _requests(reader, roster)
    reader.problems.stop_if_any()

    _warn_of_unused_rules(reader)
    merged = _merge(rows)
    before = np.bincount(ints([row.target for row in rows]), minlength=n_courses)
    after = np.bincount(ints([row.target for row in merged]), minlength=n_courses)
    changes = [
        Change(courses[course], change, int(old[course]), int(new[course]))
        for change, old, new in (
            ("capacity raised", listed_capacity, capacity),
            ("reservations merged", before, after),
        )
        for course in np.flatnonzero(old != new)
    ]
    first_offering = [roster.offerings_of(course).start for course in range(n_courses)]
    university = University(
        name="tables" if isinstance(source, Mapping) else Path(source).absolute().stem,
        synthetic=False,
        students=roster.students.names,
        courses=courses,
        colleges=colleges.names,
        departments=roster.departments.names,
        years=roster.years,
        student_college=student_college,
        max_courses=roster.max_courses,
        registration_rank=floats(pd.Series(roster.of_students("registration_time", np.nan)).rank()),
        course_college=offering_college[first_offering],
        course_department=roster.offering_department[first_offering],
        capacity=capacity,
        reservations=entitlements.assemble(merged, roster, n_courses),
        enrollments=enrollments,
        choice_weights=weights,
        priorities=priorities,
    )
    if requests is not None:
        university = university.with_requests(requests)
    rows_read = roster.student_row, roster.offering_row[first_offering]
    return university, changes, Reading.of(reader, university_rules(tables), *rows_read)


def _rank_registrations(students: Table) -> None:
    """Replace the registration times by their ranks, since only their order matters."""
    if "registration_time" in students.raw and students.raw["registration_time"].texts:
        ranks = students.moments(
            "registration_time", lambda seconds: floats(pd.Series(seconds).rank())
        )
        students.put("registration_time", ranks)


def _merge(rows: list[ReservedRow]) -> list[ReservedRow]:
    """Merge a course's reservations for the same years: unite departments, and add seats."""
    merged: dict[tuple[int, bytes], ReservedRow] = {}
    for row in rows:
        key = (row.target, row.years.tobytes())
        if (known := merged.get(key)) is not None:
            row = row._replace(
                seats=row.seats + known.seats, departments=row.departments | known.departments
            )
        merged[key] = row
    return list(merged.values())


def _requests(reader: TableReader, roster: Roster) -> Enrollments | None:
    """The students and courses in the `requests` table, or None if there is no such table.

    Only the course counts, so she may have asked for it several times, or for any section.
    """
    if (table := reader.tables.get("requests")) is None:
        return None
    if "choice_weights" in reader.tables:
        message = (
            "it would set the choice weights, and so does choice_weights. Keep one of the two."
        )
        reader.problems.add(table.place, None, message)
    return Enrollments(
        roster.students.look_up(table, "student"), roster.courses.look_up(table, "course")
    )


def _choice_weights(table: Table, roster: Roster, colleges: Names) -> Floats:
    """The weights, with a row for each college and year, and a column for each course.

    A row with no college or no year applies to them all.
    """
    course, college = roster.courses.look_up(table, "course"), colleges.look_up(table, "college")
    year: Ints = ints(pd.Index(roster.years).get_indexer(pd.Index(table.numbers("year"))))
    for position in np.flatnonzero((year == UNKNOWN) & ~np.isnan(table.numbers("year"))):
        table.complain(
            position, f"no student is in year {table['year'][position]}; remove the row.", "year"
        )
    table.refuse_repeats(
        "this college, year and course", course, college, table["year"], among=course != UNKNOWN
    )
    weights = np.zeros((len(colleges), len(roster.years), len(roster.courses)))
    for row, weight in enumerate(table.numbers("weight", 0)):
        in_colleges = slice(None) if college[row] == UNKNOWN else college[row]
        in_years = slice(None) if year[row] == UNKNOWN else year[row]
        weights[in_colleges, in_years, course[row]] += weight
    return weights.reshape(-1, len(roster.courses))


def _warn_of_unused_rules(reader: TableReader) -> None:
    tables = reader.tables
    unused = sorted(reader.present & {"adjustments", "conflicts", "assigned"})
    unused += [
        name
        for name in ("days", "time", "start", "meetings", "slot", "shared_with", "min_capacity")
        if name in tables["courses"]
    ]
    if "max_credits" in tables["students"]:
        unused.append("max_credits")
    if unused:
        reader.problems.warn(
            "The utility model is additive over whole courses, so only stated preferences use "
            f"{', '.join(unused)}."
        )
