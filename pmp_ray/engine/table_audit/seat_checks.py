"""Whole schedules against the tables, whether a seat came from the market, a pin or `fill`."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations

from pmp_ray.arrays import Ints
from pmp_ray.audit import Finding
from pmp_ray.engine.table_audit.stated_tables import StatedStudent, StatedTables
from pmp_ray.engine.table_audit.stated_values import acceptable_sections
from pmp_ray.market.rules import CREDIT_ROUNDING


def broken_rules(
    tables: StatedTables, chosen: Ints, pinned: Ints, filled: Ints
) -> Iterator[Finding]:
    """The seats that a student should not have, and the schedules that break a rule."""
    chosen_by, pinned_by, filled_by = (
        _by_student(tables, seats) for seats in (chosen, pinned, filled)
    )
    for number, student in enumerate(tables.students):
        yield from _unwanted_seats(tables, student, chosen_by[number], filled_by[number])
        for section in set(student.pinned) ^ set(pinned_by[number]):
            problem = "the result and the table `assigned` disagree on this seat"
            yield Finding(student.name, tables.sections[section].name, problem)
        schedule = sorted(chosen_by[number] + pinned_by[number] + filled_by[number])
        yield from _broken_schedule(tables, student, schedule)


def over_capacity(tables: StatedTables, *seat_lists: Ints) -> Iterator[Finding]:
    """The sections and shared pools with more students than seats."""
    enrolled = Counter(offering for seats in seat_lists for offering in seats[:, 1].tolist())
    for number, section in enumerate(tables.sections):
        if enrolled[number] > section.capacity:
            problem = f"it is over capacity, with {enrolled[number]} in {section.capacity} seats"
            yield Finding(None, section.name, problem)
    for pool, members in tables.sections_of_pool.items():
        taken, seats = sum(enrolled[member] for member in members), tables.pool_capacity[pool]
        if taken > seats:
            problem = f"the seats that it shares are over capacity, with {taken} in {seats}"
            yield Finding(None, tables.sections[members[0]].name, problem)


def _by_student(tables: StatedTables, seats: Ints) -> dict[int, list[int]]:
    """Each student's sections. Rows for shared pools are left out: the sections imply them."""
    sections = defaultdict(list)
    for student, offering in seats.tolist():
        if offering < len(tables.sections):
            sections[student].append(offering)
    return sections


def _unwanted_seats(
    tables: StatedTables, student: StatedStudent, chosen: list[int], filled: list[int]
) -> Iterator[Finding]:
    if student.ratings:
        acceptable = set(acceptable_sections(tables, student))
        for section in filled:
            problem = "it is marked as filled, but she sent a form"
            yield Finding(student.name, tables.sections[section].name, problem)
    else:
        acceptable = student.held_earlier  # she may keep what `fill` gave her in that round
    for section in *chosen, *filled:
        if not tables.admits(section, student):
            problem = "she does not meet its prerequisites, years or departments"
            yield Finding(student.name, tables.sections[section].name, problem)
        elif section in chosen and section not in acceptable:
            problem = "her preferences do not accept it"
            yield Finding(student.name, tables.sections[section].name, problem)


def _broken_schedule(
    tables: StatedTables, student: StatedStudent, schedule: list[int]
) -> Iterator[Finding]:
    sections = tables.sections
    for one, other in combinations(schedule, 2):
        if why := tables.why_not_both(one, other):
            yield Finding(student.name, sections[one].name, f'it {why} "{sections[other].name}"')
    held_components = {
        (sections[number].version, sections[number].component) for number in schedule
    }
    for number in schedule:
        version = sections[number].version
        if any((version, needed) not in held_components for needed in tables.components(version)):
            problem = "she lacks another part of this course"
            yield Finding(student.name, sections[number].name, problem)
        needs = set() if number in student.pinned else tables.needs(number, student)
        if needs and not needs <= tables.courses_in(schedule):
            yield Finding(student.name, sections[number].name, "she lacks a corequisite of it")
    if len(tables.courses_in(schedule)) > student.max_courses:
        yield Finding(student.name, None, f"she is over her limit of {student.max_courses} courses")
    if sum(tables.credits[number] for number in schedule) > student.max_credits + CREDIT_ROUNDING:
        problem = f"she is over her limit of {student.max_credits:g} credits"
        yield Finding(student.name, None, problem)
