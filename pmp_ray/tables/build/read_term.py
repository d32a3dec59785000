"""A term from its tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmp_ray.arrays import Floats, Ints, floats, ints
from pmp_ray.market.catalogue import NO_PAIRS, Catalogue, Wishes
from pmp_ray.tables.advice import setting
from pmp_ray.tables.build import entitlements
from pmp_ray.tables.build.assigned import Pins
from pmp_ray.tables.build.attributes import claim_order_column
from pmp_ray.tables.build.doubts.of_times import read_the_missing_times
from pmp_ray.tables.build.eligibility import Admission, leave_unbinding
from pmp_ray.tables.build.formats import Formats, settle_online
from pmp_ray.tables.build.options import Options, drop_mere_flags
from pmp_ray.tables.build.read_tables import TableReader
from pmp_ray.tables.build.reading import Reading
from pmp_ray.tables.build.roster import Roster
from pmp_ray.tables.build.rules_in_force import term_rules
from pmp_ray.tables.build.set_aside import set_aside
from pmp_ray.tables.build.time_columns import claim_time_columns, tidy_time_columns
from pmp_ray.tables.build.timetable import read_timetable
from pmp_ray.tables.build.unread import check_unread
from pmp_ray.tables.build.withdrawn import drop_withdrawn
from pmp_ray.tables.files.finding import TableInput
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.tables.values import cells
from pmp_ray.tables.values.names import UNKNOWN
from pmp_ray.tables.values.table import Table
from pmp_ray.university.term import Term


class ReadTerm(NamedTuple):
    term: Term
    tables: dict[str, pd.DataFrame]  # as they were understood: clean ones that give the same term
    reading: Reading


def read_term(
    source: TableInput,
    options: ReadOptions | None = None,
    max_courses: int | None = None,
    earlier: pd.DataFrame | None = None,
    offered_earlier: Sequence[tuple[str, str | None]] = (),
    earlier_keys: Sequence[str] = (),
) -> ReadTerm:
    """Read a term, with clean copies of its tables and a record of what was understood.

    `max_courses` is the limit for those with none of their own, which pins may not pass.

    `earlier` has the seats of the round before, which pins that leave a section open respect.
    `offered_earlier` has that round's courses and sections, and `earlier_keys` their keys. Rows
    may still name those that are gone.
    """
    reader = TableReader(source, options or ReadOptions())
    reader.earlier_keys = earlier_keys
    tables = read_columns(reader)
    for table in tables.values():
        check_unread(table, tables["courses"], makes_schedules=True)
    settle_online(tables["courses"])
    roster = Roster(tables["students"], tables["courses"])
    drop_withdrawn(tables, roster, [*offered_earlier, *((key, None) for key in earlier_keys)])
    position, student, offering = roster.pairs(tables["preferences"])
    unreadable = set_aside(reader, roster.students)
    preferences = tables["preferences"]
    if len(unreadable):
        position, student, offering = roster.pairs(preferences)
    utility = _utilities(preferences, position, student)
    is_required = preferences["required"][position].astype(np.bool_)
    required = ints(np.column_stack([student, offering])[is_required])
    formats = Formats(roster)
    parts = Options(roster, formats)
    student, offering, utility = parts.divided(student, offering, utility)
    _check_credits(roster, formats)
    timetable = read_timetable(tables["courses"], roster.meeting_rows, len(roster.capacity))
    conflicts = _course_pairs(tables["conflicts"], roster) if "conflicts" in tables else NO_PAIRS
    catalogue = Catalogue(
        family=formats.family,
        credits=parts.credits,
        conflicts=formats.conflicts(conflicts),
        **timetable._asdict(),
    )
    wishes = Wishes(
        roster.of_students("max_credits", np.inf),
        required,
        *_adjustments(tables.get("adjustments"), roster, formats.part),
    )
    reservations = entitlements.by_section(tables.get("reservations"), roster, formats)
    priorities = priority_numbers = None
    if "priorities" in tables:
        priorities, priority_numbers = entitlements.read_priorities(
            tables["priorities"], roster, by_course=False
        )
    min_capacity, min_courses = _minimums(roster)
    earlier_courses = {course for course, _ in offered_earlier}
    admission = Admission(roster, tables.get("completed"), reader.by_full_name, earlier_courses)
    admission.corequisites.refuse_formats(formats)
    reader.problems.stop_if_any()
    term = Term(
        students=roster.students.names,
        offerings=tuple(roster.offering_names()),
        years=roster.years,
        max_courses=roster.max_courses,
        capacity=roster.capacity,
        offering_department=roster.offering_department,
        reservations=reservations,
        student=student,
        offering=offering,
        utility=utility,
        catalogue=catalogue,
        wishes=wishes,
        own_priorities=priorities,
        own_priority_numbers=priority_numbers,
        departments=roster.departments.names,
        min_capacity=min_capacity,
        min_courses=min_courses,
        section_ids=tuple(tables["courses"]["section_id"][roster.offering_row]),
    )
    term = parts.added_to(term)
    clean = {name: _clean(table) for name, table in tables.items()}
    clean["courses"] = clean["courses"].assign(**admission.plain_columns())
    rules = term_rules(term, tables)
    term = admission.applied_to(term)
    if "assigned" in tables:
        pins = Pins(tables["assigned"], roster, term, max_courses, earlier)
        reader.problems.stop_if_any()
        term = replace(term, pinned=pins.seats())
        clean["assigned"] = pins.as_table()
    admission.corequisites.warn_of_unlisted(term)
    if "completed" in reader.present:
        clean["completed"] = admission.completed_table()
    reading = Reading.of(reader, rules, roster.student_row, roster.offering_row)
    reading = replace(reading, why_not=admission.why_not, set_aside=unreadable)
    return ReadTerm(term, clean, reading)


def read_columns(reader: TableReader) -> dict[str, Table]:
    """Read a term's tables, and settle which of their columns serve and which are left unread."""
    needed = ("students", "courses", "preferences")
    optional = ("reservations", "priorities", "adjustments", "conflicts", "assigned", "completed")
    tables = reader.read(needed, optional)
    courses = tables["courses"]
    claim_time_columns(courses)
    if not courses.options.IS_STORED:
        read_the_missing_times(courses)
    tidy_time_columns(courses)
    drop_mere_flags(courses)
    if "registration_time" in tables["students"].raw:  # a lottery takes its place
        tables["students"].leave_unread("registration_time")
    if "completed" not in reader.present:
        why = "without a `completed` table, nobody's record is known"
        leave_unbinding(courses, ("prerequisites",), why)
    claim_order_column(tables["students"])
    return tables


def _utilities(table: Table, position: Any, student: Ints) -> Floats:
    """The utility of each listed pair, as stated or from her ranks.

    Ranks become points: her last choice is worth 1, and each rank above it 1 more.
    """
    if "utility" in table:
        return floats(table.numbers("utility", 0)[position])
    ranks = pd.Series(table.numbers("rank", 0)[position])
    return floats(ranks.groupby(student).rank(method="dense", ascending=False))


def _minimums(roster: Roster) -> tuple[Ints, Ints]:
    """Each offering's `min_capacity` and student's `min_courses`. Either is empty if all 0."""
    courses, students = roster.course_table, roster.student_table
    for table, least, most in (
        (courses, "min_capacity", "capacity"),
        (students, "min_courses", "max_courses"),
    ):
        # A capacity of 0 is a section that is cancelled already.
        is_above = (table.numbers(least) > table.numbers(most)) & (table.numbers(most) > 0)
        for position in np.flatnonzero(is_above):
            table.complain(position, f"{least} is above {most}; lower it.", least)
    found = roster.of_offerings("min_capacity", 0), roster.of_students("min_courses", 0)
    min_capacity, min_courses = (ints(minimums if minimums.any() else []) for minimums in found)
    return min_capacity, min_courses


def _check_credits(roster: Roster, formats: Formats) -> None:
    """Require credits wherever a credit limit needs them, and warn of ranges of credits."""
    courses, students = roster.course_table, roster.student_table
    if "max_credits" in students:
        remedy = f"fill it in, since {students.place} has max_credits"
        if "credits" not in courses.raw:
            remedy += f", or name its column with {setting('courses', 'credits', 'HEADER')}"
        if "credits" not in courses:
            courses.require("credits", remedy)
        # A lab may leave its credits to the lecture, and a further meeting to the first.
        is_blank = pd.Series(
            courses.blank.get("credits", np.zeros(len(courses), bool))[roster.offering_row]
        )
        is_lacking = is_blank.groupby([formats.family, formats.part]).transform("any")
        lacks_in_every_part = is_lacking.groupby(formats.family).transform("all")
        for position in roster.offering_row[is_blank & lacks_in_every_part]:
            courses.complain(position, f"credits is blank; {remedy}.", "credits")
    texts = courses.raw["credits"].texts if "credits" in courses else []
    ranges = [f'"{text}"' for text in texts if cells.CREDIT_RANGE.search(text)]
    if ranges:
        courses.warn(f"credits such as {a_few(ranges)} are ranges, and count as their upper end.")


def _course_pairs(table: Table, roster: Roster) -> Ints:
    """Each row's two courses, by number. They must differ."""
    pairs = ints(
        np.column_stack([roster.courses.look_up(table, name) for name in ("course_a", "course_b")])
    )
    for position in np.flatnonzero((pairs[:, 0] == pairs[:, 1]) & (pairs[:, 0] != UNKNOWN)):
        table.complain(
            position, "course_a and course_b are the same; name two courses.", "course_b"
        )
    return pairs


def _adjustments(table: Table | None, roster: Roster, part: Ints) -> tuple[Ints, Floats]:
    """The (student, offering, offering) of each pair adjustment, and its size.

    An adjustment for two courses applies to every pair of sections of their first parts.
    """
    rows: list[tuple[int, int, int, float]] = []
    if table is not None:
        student = roster.students.look_up(table, "student")
        pairs = np.sort(_course_pairs(table, roster))
        known = (student != UNKNOWN) & (pairs[:, 0] != UNKNOWN)
        table.refuse_repeats("this student and pair of courses", student, *pairs.T, among=known)
        values = table.numbers("adjustment", 0)
        rows = sorted(
            (student[row], offering_a, offering_b, values[row])
            for row in np.flatnonzero(known)
            for offering_a in roster.offerings_of(pairs[row, 0])
            for offering_b in roster.offerings_of(pairs[row, 1])
            if part[offering_a] == part[offering_b] == 0
        )
    return ints([row[:3] for row in rows]).reshape(-1, 3), floats([row[3] for row in rows])


def _clean(table: Table) -> pd.DataFrame:
    """The table's parsed columns, in a form that can be written and read again."""
    frame = pd.DataFrame(table.columns)
    if "years" in frame:
        frame["years"] = [years and ", ".join(map(str, sorted(years))) for years in table["years"]]
    return frame
