"""The `reservations` and `priorities` tables."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, Longs, floats, ints
from pmp_ray.market.priorities import Priorities, listed_priorities
from pmp_ray.market.reservations import Reservations, reserve
from pmp_ray.tables.build.formats import Formats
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


def by_section(table: Table | None, roster: Roster, formats: Formats) -> Reservations:
    """Each offering's reserved seats.

    A whole course's are shared among its formats, and then among each part's sections, by the room
    in each. Those of a section that does not run lapse.
    """
    rows = []
    left = roster.capacity.astype(np.int64)
    if table is not None:
        listed = [
            (row, [offering for offering in offerings if formats.part[offering] == part])
            for whole_row, of_course in reserved_rows(table, roster)
            for row, offerings in _among_formats(whole_row, of_course, roster, formats)
            for part in np.unique(formats.part[offerings])
        ]
        # Named sections go first, and otherwise the order is by content, not by row.
        listed.sort(key=_sharing_order)
        for row, offerings in listed:
            room = np.maximum(left[offerings], 0)
            if not roster.is_open[offerings].all():
                row = row._replace(seats=min(row.seats, int(room.sum())))
            if row.seats > room.sum():
                total = int(roster.capacity[offerings].sum())
                message = beyond_capacity(table, row, total - room.sum() + row.seats, total)
                table.complain(row.position, message, "seats")
            seats = _shares(row.seats, room)
            left[offerings] -= seats
            rows += [
                row._replace(target=offering, seats=int(n_seats))
                for offering, n_seats in zip(offerings, seats, strict=True)
            ]
    return assemble(rows, roster, len(roster.capacity))


def _among_formats(
    row: ReservedRow, offerings: list[int], roster: Roster, formats: Formats
) -> list[tuple[ReservedRow, list[int]]]:
    """The row once for each family of its offerings, with that family's share of the seats."""
    family = formats.family[offerings]
    if (family == family[0]).all():
        return [(row, offerings)]
    room = formats.seats()[np.unique(family)]
    shares = _shares(row.seats, room if room.any() else np.ones_like(room))
    return [
        (row._replace(seats=int(seats)), np.array(offerings)[family == number].tolist())
        for number, seats in zip(np.unique(family), shares, strict=True)
    ]


def _shares(seats: int, room: Longs) -> Longs:
    """Whole numbers that add up to `seats`, in proportion to the room in each place."""
    bounds = seats * np.cumsum(room) // max(room.sum(), 1)
    return np.diff(bounds, prepend=0)


def _sharing_order(reservation: tuple[ReservedRow, list[int]]) -> tuple[int, int, bytes, bytes]:
    """A sort key: reservations over fewer sections go first, and their content breaks ties."""
    row, offerings = reservation
    return len(offerings), row.seats, row.years.tobytes(), row.departments.tobytes()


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
