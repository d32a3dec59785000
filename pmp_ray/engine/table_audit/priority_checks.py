"""A market's levels of priority against the tables."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise

import numpy as np

from pmp_ray.audit.findings import Finding, about_entry
from pmp_ray.engine.cell import OWN_PRIORITIES
from pmp_ray.engine.table_audit.market_checks import pool_label
from pmp_ray.engine.table_audit.stated_tables import StatedTables, label_of
from pmp_ray.market.market import Market
from pmp_ray.tables.values import cells

Standing = tuple[float, ...]  # two compare as the priorities that they stand for
# What each built-in structure goes by, the weightiest first.
GOES_BY = {
    "year_first": ("year", "favoured"),
    "department_first": ("favoured", "year"),
    "year_only": ("year",),
    "department_only": ("favoured",),
    "none": (),
}


def wrong_priorities(tables: StatedTables, market: Market, priority: str) -> Iterator[Finding]:
    """The entries whose level does not order them as the tables do.

    A higher standing in the tables must have a higher level, and an equal one the same level.
    """
    standing_of = _listed(tables) if priority == OWN_PRIORITIES else _structured(tables, priority)
    entries = market.entries
    holders_level = market.priorities.n_levels if market.has_holders else None
    example_of: dict[tuple[Standing, int], int] = {}
    columns = entries.student.tolist(), entries.course.tolist(), entries.priority.tolist()
    for entry, (student, offering, level) in enumerate(zip(*columns, strict=True)):
        if level == holders_level:
            continue
        if offering < len(tables.sections):
            standing = standing_of(student, offering)
        else:
            members = tables.sections_of_pool[pool_label(market, offering)]
            standing = max(standing_of(student, member) for member in members)
        example_of.setdefault((standing, level), entry)
    for lower, higher in pairwise(sorted(example_of)):
        if not (lower[0] < higher[0] and lower[1] < higher[1]):
            rival = example_of[lower]
            problem = (
                f"the market and the tables rank her differently against student "
                f'"{market.student_names[entries.student[rival]]}" in '
                f'"{market.course_names[entries.course[rival]]}"'
            )
            yield about_entry(market, example_of[higher], problem)
    if market.has_holders:
        yield from _wrong_holders(tables, market)


def _listed(tables: StatedTables) -> Callable[[int, int], Standing]:
    """A student's standing in a section, by the `priorities` table. With no row, she is last."""
    rows = tables.row_by_seat("priorities")

    def standing(student: int, section: int) -> Standing:
        row = rows.get((student, section))
        if row is None:
            return (-np.inf,)
        if "priority" in row:
            return (row["priority"] or 0,)
        return (-(row["rank"] or 0),)

    return standing


def _structured(tables: StatedTables, structure: str) -> Callable[[int, int], Standing]:
    """A student's standing in a section, by her year and whether the section favours her."""
    reservations = _reservations(tables)

    def is_favoured(department: str, year: int, section: int) -> bool:
        if not reservations:
            return department == tables.sections[section].department
        return any(
            (departments is None or department in departments) and (not years or year in years)
            for departments, years in reservations.get(section, ())
        )

    @cache
    def standing_of_cohort(department: str, year: int, section: int) -> Standing:
        facts = {"year": year, "favoured": is_favoured(department, year, section)}
        return tuple(facts[name] for name in GOES_BY[structure])

    def standing(student: int, section: int) -> Standing:
        stated = tables.students[student]
        return standing_of_cohort(stated.department, stated.year, section)

    return standing


def _reservations(tables: StatedTables) -> dict[int, list[tuple[set[str] | None, set[int]]]]:
    """For each section, the departments and the years that each of its reservations admits."""
    known = {student.department for student in tables.students}
    known |= {section.department for section in tables.sections}
    by_section = defaultdict(list)
    for row in tables.rows("reservations"):
        listed = row.get("departments") or "all"
        # A department's own name may look like a list.
        is_one_name = row.get("departments") and label_of(listed) in known
        names = [listed] if is_one_name else cells.items(listed)
        departments = None if names is None else set(map(label_of, names))
        years = {int(year) for year in row["years"].split(",")} if row.get("years") else set()
        for section in tables.sections_in(row):
            by_section[section].append((departments, years))
    return by_section


def _wrong_holders(tables: StatedTables, market: Market) -> Iterator[Finding]:
    """In a later round, those who wrongly have a holder's priority, or wrongly lack it."""
    entries = market.entries
    held = [
        offering in tables.students[student].held_earlier
        for student, offering in zip(entries.student.tolist(), entries.course.tolist(), strict=True)
    ]
    n_holders = Counter(entries.course[np.array(held, bool)].tolist())
    for entry in np.flatnonzero(market.is_section).tolist():
        offering = int(entries.course[entry])
        section = tables.sections[offering]
        is_on_top = entries.priority[entry] == market.priorities.n_levels
        if is_on_top and not held[entry]:
            yield about_entry(market, entry, "she has a holder's priority, but did not hold it")
        # A cut in a shared pool, another component or a corequisite can also cost her the seat.
        stands_alone = not section.pool and len(tables.components(section.version)) == 1
        stands_alone &= not section.corequisites
        has_room = n_holders[offering] <= market.capacity[offering]
        if held[entry] and not is_on_top and stands_alone and has_room:
            yield about_entry(market, entry, "she held it, but lacks a holder's priority")
