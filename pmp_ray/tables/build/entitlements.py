"""The `reservations` and `priorities` tables."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints
from pmp_ray.market.priorities import Priorities, listed_priorities
from pmp_ray.market.reservations import Reservations, reserve
from pmp_ray.tables.build.roster import Roster
from pmp_ray.tables.values import cells
from pmp_ray.tables.values.names import UNKNOWN
from pmp_ray.tables.values.table import Table


class ReservedRow(NamedTuple):
    position: int  # in the table
    target: int  # a course or an offering
    seats: int
    departments: Bools
    years: Bools


def reserved_rows(table: Table, roster: Roster) -> list[tuple[ReservedRow, list[int]]]:
    """Each usable row, for its course, with the offerings that it covers."""
    position, offering, _ = roster.expand(table)
    covered = defaultdict(list)
    for row, covered_offering in zip(position.tolist(), offering.tolist(), strict=True):
        covered[row].append(covered_offering)
    unfillable: list[int] = []
    rows = []
    seats = table.numbers("seats", 0)
    departments, years = table["departments"], table["years"]
    for row in range(len(table)):
        admitted = _departments(table, row, departments[row], roster)
        if years[row] is not None and "year" not in roster.student_table:
            table.complain(
                row,
                f"years are named, but {roster.student_table.place} has no year column; add one.",
                "years",
            )
        spanned = np.array([years[row] is None or year in years[row] for year in roster.years])
        if seats[row] and not (admitted[roster.department] & spanned[roster.year]).any():
            unfillable.append(table.row[row])
        if row in covered:
            course = int(roster.offering_course[covered[row][0]])
            rows.append(
                (ReservedRow(row, course, int(seats[row]), admitted, spanned), covered[row])
            )
    if unfillable:
        table.warn(
            f"no student is eligible for the seats of {len(unfillable)} rows, "
            f"such as row {unfillable[0]}. Check their departments and years against "
            f"{roster.student_table.place}."
        )
    return rows


def _departments(table: Table, row: int, listed: str | None, roster: Roster) -> Bools:
    """Which departments a row's cell admits. A blank admits them all."""
    known = roster.departments
    names: list[str] | None
    if listed is None:
        names = None
    elif known.number(listed) != UNKNOWN:
        # A department's own name may have a comma or an "and" in it.
        names = [listed]
    else:
        names = cells.items(listed)
    admitted = np.full(len(known), names is None)
    for name in names or ():
        if known.number(name) == UNKNOWN:
            table.complain(row, partial(known.unknown, "department", name), "departments")
        else:
            admitted[known.number(name)] = True
    return admitted


def refuse_over_reserving(table: Table, rows: list[ReservedRow], capacity: Ints) -> None:
    """Complain at the row where a course's reservations pass its capacity."""
    so_far = np.zeros(len(capacity), np.int64)
    for row in rows:
        so_far[row.target] += row.seats
        if so_far[row.target] - row.seats <= capacity[row.target] < so_far[row.target]:
            message = beyond_capacity(table, row, so_far[row.target], capacity[row.target])
            table.complain(row.position, message, "seats")


def beyond_capacity(table: Table, row: ReservedRow, reserved: int, capacity: int) -> str:
    """The message for a row that reserves more seats than there are."""
    return (
        f'seats: this brings the reservations of "{table["course"][row.position]}" to {reserved}, '
        f"beyond its capacity of {capacity}; reserve fewer."
    )


def assemble(rows: list[ReservedRow], roster: Roster, n_targets: int) -> Reservations:
    """The rows as `Reservations`, over `n_targets` courses or offerings."""
    return reserve(
        [row.target for row in rows],
        [row.seats for row in rows],
        np.array([row.departments for row in rows], np.bool_).reshape(
            len(rows), len(roster.departments)
        ),
        np.array([row.years for row in rows], np.bool_).reshape(len(rows), len(roster.years)),
        department=roster.department,
        year=roster.year,
        n_courses=n_targets,
    )


def read_priorities(table: Table, roster: Roster, by_course: bool) -> tuple[Priorities, Floats]:
    """The levels, and the table's own number for each. An absent pair is below every listed one.

    `by_course` gives a student her highest priority among a course's sections.
    """
    position, student, target = roster.pairs(table)
    sign = 1 if "priority" in table else -1  # the lowest rank is the highest priority
    value = sign * table.numbers("priority" if sign > 0 else "rank", 0)[position]
    n_targets = len(roster.capacity)
    if by_course:
        target, n_targets = roster.offering_course[target], len(roster.courses)
        order = np.argsort(-value, kind="stable")
        pair = student.astype(np.int64) * n_targets + target
        _, first_of_pair = np.unique(pair[order], return_index=True)
        keep = order[first_of_pair]
        student, target, value = student[keep], target[keep], value[keep]
    numbers, level = np.unique(value, return_inverse=True)
    if len(value) < len(roster.students) * n_targets:
        # Level 1 is for the absent, and needs a number below all the others.
        lowest = numbers.min(initial=1)
        absent = 0 if lowest > 0 else lowest - 1
        numbers = np.concatenate([[absent], numbers])
        level = level + 1
    priorities = listed_priorities(
        student, target, ints(level + 1), len(roster.students), n_targets
    )
    return priorities, floats(sign * numbers)
