"""Hall's conditions, and lowering reservations until an enrolment meets them (appendix C.2)."""

import itertools

import numpy as np

from pmp_ray.arrays import Bools, Ints, Longs, group_by, ints
from pmp_ray.errors import InputError
from pmp_ray.university.university import University

# There is a condition for every subset of a course's reservations, so each one more doubles the
# work. This many make 65,536 conditions.
MOST_RESERVATIONS = 16


def confined_students(university: University) -> list[Longs]:
    """For each course, how many enrolled students fit no reservation outside each subset of them.

    A subset's number is the sum of 2ⁱ over its members, where i counts the course's reservations.
    """
    reservations = university.reservations
    start, order = group_by(university.enrollments.course, len(university.courses))
    confined = []
    for course, name in enumerate(university.courses):
        rows = slice(reservations.start[course], reservations.start[course + 1])
        n_reservations = rows.stop - rows.start
        if n_reservations > MOST_RESERVATIONS:
            raise InputError(
                f'Course "{name}" has {n_reservations} reservations for different sets of years; '
                f"the most is {MOST_RESERVATIONS}. Combine some of them."
            )
        students = university.enrollments.student[order[start[course] : start[course + 1]]]
        fits = reservations.admits_department[rows][:, reservations.department[students]]
        fits = fits & reservations.admits_year[rows][:, reservations.year[students]]
        by_subset = np.bincount(_subset_numbers(fits), minlength=2**n_reservations)
        confined.append(_sum_over_subsets(by_subset, n_reservations))
    return confined


def _subset_numbers(is_member: Bools) -> Longs:
    """The number of the subset in each column of a table of reservations × subsets."""
    return np.asarray(2 ** np.arange(len(is_member)) @ is_member, np.int64)


def _members(n_reservations: int) -> Bools:
    """Subsets × reservations: whether each subset, in the order of their numbers, holds each."""
    subset, member = np.arange(2**n_reservations)[:, None], np.arange(n_reservations)
    return np.asarray((subset >> member) & 1, np.bool_)


def _sum_over_subsets(counts: Longs, n_reservations: int) -> Longs:
    """For each subset, the sum of `counts` over all the subsets within it."""
    for bit in range(n_reservations):
        # The middle axis pairs each subset that lacks this reservation with the one that adds it.
        counts = counts.reshape(-1, 2, 2**bit).cumsum(axis=1).ravel()
    return counts.astype(np.int64)


def seats_needed(confined: Longs, seats: Ints) -> int:
    """The least capacity that seats these students and keeps these reservations.

    Hall's condition for a subset: its confined students fit in what the other reservations leave.
    """
    reserved_outside = ~_members(len(seats)) @ seats.astype(np.int64)
    return int((confined + reserved_outside).max())


def capacities_needed(university: University, seats: Ints) -> Ints:
    """For each course, the least that honours its enrolment and these seats of each reservation."""
    seats_by_course = np.split(seats, university.reservations.start[1:-1])
    return ints(list(map(seats_needed, confined_students(university), seats_by_course)))


def adjusted_reserves(university: University) -> Ints:
    """Lower each course's reserved seats until its enrolment meets Hall's conditions.

    This is the paper's round robin: one seat from each reservation in turn, the most senior first.
    """
    reservations = university.reservations
    seats = reservations.seats.copy()
    for course, confined in enumerate(confined_students(university)):
        rows = slice(*reservations.start[course : course + 2])
        course_seats = seats[rows]  # a view, so lowering it lowers `seats`
        years = reservations.admits_year[rows]
        # By the latest year admitted, then by the earliest: "all years" follows "year 4".
        spans: list[list[int]] = [
            np.flatnonzero(row)[[-1, 0]].tolist() if row.any() else [] for row in years
        ]
        senior_first = sorted(range(len(course_seats)), key=spans.__getitem__, reverse=True)
        turns = itertools.cycle(senior_first)
        capacity = university.capacity[course]
        while course_seats.any() and seats_needed(confined, course_seats) > capacity:
            reservation = next(turn for turn in turns if course_seats[turn])
            course_seats[reservation] -= 1
    return seats
