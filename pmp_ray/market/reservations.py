"""Seats that a course keeps for some departments and years."""

from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pmp_ray.arrays import Bools, Floats, Ints, ints, owners, starts
from pmp_ray.jit.decorators import inlined

SEAT_DECIMALS = 6  # in a scaled or averaged number of seats; any further ones are rounding error


class Reservations(NamedTuple):
    """Every course's reserved seats, and who may take them.

    Course c owns reservations `start[c]:start[c + 1]`, the narrowest first.

    A student who fits several takes a seat from the first that has one.
    """

    start: Ints
    seats: Ints
    admits_department: Bools  # reservations × departments
    admits_year: Bools  # reservations × years
    department: Ints  # of each student
    year: Ints  # of each student, from 0; larger is more senior

    @property
    def course(self) -> Ints:
        """The course of each reservation."""
        return owners(self.start)

    def per_course(self) -> Ints:
        """The number of reserved seats in each course."""
        return ints(np.bincount(self.course, self.seats, minlength=len(self.start) - 1))

    def with_seats(self, seats: ArrayLike) -> "Reservations":
        return self._replace(seats=ints(seats))

    def rounded(self, seats: Floats, capacity: Ints) -> Ints:
        """Each reservation's `seats` to the nearest whole number.

        Where a course would then reserve more than its capacity, the largest roundings up are
        undone.
        """
        whole = nearest_seat(seats)
        surplus = self.with_seats(whole).per_course() - capacity
        for course in np.flatnonzero(surplus > 0):
            in_course = np.arange(self.start[course], self.start[course + 1])
            most_raised = in_course[np.argsort(seats[in_course] - whole[in_course], kind="stable")]
            whole[most_raised[: surplus[course]]] -= 1
        return whole

    def within(self, capacity: Ints) -> "Reservations":
        """Cut to fit these capacities, the broadest reservation of a course first."""
        reserved_earlier = np.cumsum(self.seats) - self.seats
        reserved_earlier -= np.append(reserved_earlier, 0)[self.start[self.course]]
        return self.with_seats(np.clip(capacity[self.course] - reserved_earlier, 0, self.seats))

    def admits(self, reservation: int, student: int) -> bool:
        """Whether the reservation is for both her year and her department."""
        by_year = self.admits_year[reservation, self.year[student]]
        return bool(by_year and self.admits_department[reservation, self.department[student]])

    def kept_from(self, student: Ints, course: Ints) -> Ints:
        """For each pair, the course's reserved seats that the student may not take."""
        # One row for each pair and each reservation of its course.
        first_row = starts(np.diff(self.start)[course])
        pair = owners(first_row)
        reservation = self.start[course[pair]] + np.arange(len(pair)) - first_row[pair]
        applicant = student[pair]
        fits_year = self.admits_year[reservation, self.year[applicant]]
        fits_department = self.admits_department[reservation, self.department[applicant]]
        fits = fits_year & fits_department
        return ints(np.bincount(pair, self.seats[reservation] * ~fits, len(course)))

    def eligible(self, reservation: int) -> Bools:
        """Which students may take one of this reservation's seats."""
        by_department: Bools = self.admits_department[reservation][self.department]
        by_year: Bools = self.admits_year[reservation][self.year]
        return by_department & by_year


def nearest_seat(seats: Floats) -> Ints:
    """Round to whole seats.

    Halves go up, also where floating point leaves one just short, as in 1.15 × 10.
    """
    return ints(np.floor(np.round(seats, SEAT_DECIMALS) + 0.5))


def reserve(
    course: ArrayLike,
    seats: ArrayLike,
    admits_department: Bools,
    admits_year: Bools,
    *,
    department: ArrayLike,
    year: ArrayLike,
    n_courses: int,
    counted: Bools | None = None,
) -> Reservations:
    """Put reservations in order: by course, then by how few students are eligible.

    If only some students are `counted`, the others have no effect on the order.
    """
    courses, departments, years = ints(course), ints(department), ints(year)
    head_count = np.zeros((admits_department.shape[1], admits_year.shape[1]))
    np.add.at(head_count, (departments, years), 1 if counted is None else counted)
    breadth = ((admits_department @ head_count) * admits_year).sum(axis=1)
    # Equally narrow ones go by their content, so the order of a table's rows never matters.
    content = [*admits_department.T, *admits_year.T]
    if counted is not None:
        has_students = np.append(head_count.any(axis=1), head_count.any(axis=0))
        content = list(compress(content, has_students))
    order = np.lexsort((ints(seats), *content, breadth, courses))
    return Reservations(
        starts(np.bincount(courses, minlength=n_courses)),
        ints(seats)[order],
        np.ascontiguousarray(admits_department[order]),
        np.ascontiguousarray(admits_year[order]),
        departments,
        years,
    )


def no_reservations(year: ArrayLike, n_courses: int) -> Reservations:
    """The reservations of a market that has none. They still carry each student's year."""
    years = ints(year)
    return Reservations(
        start=np.zeros(n_courses + 1, np.int32),
        seats=np.zeros(0, np.int32),
        admits_department=np.zeros((0, 1), np.bool_),
        admits_year=np.zeros((0, years.max(initial=0) + 1), np.bool_),
        department=np.zeros_like(years),
        year=years,
    )


@inlined
def is_eligible(reservations: Reservations, reservation: int, student: int) -> bool:
    """Whether the reservation admits both her year and her department."""
    return bool(
        reservations.admits_year[reservation, reservations.year[student]]
        and reservations.admits_department[reservation, reservations.department[student]]
    )
