"""Whether a course's enrolment can honour its reservations, by Hall's conditions (appendix C.2)."""

import numpy as np

from pmp_ray.arrays import Ints, Longs, group_by
from pmp_ray.errors import InputError
from pmp_ray.university.university import University

# There is a condition for every subset of a course's reservations.
MOST_RESERVATIONS = 16


def confined_students(university: University) -> list[Longs]:
    """For each course, how many enrolled students fit no reservation outside each subset of them.

    Subsets are numbered by bits, one for each of the course's reservations.
    """
    reservations = university.reservations
    start, order = group_by(university.enrollments.course, len(university.courses))
    confined = []
    for course, name in enumerate(university.courses):
        own = slice(reservations.start[course], reservations.start[course + 1])
        count = own.stop - own.start
        if count > MOST_RESERVATIONS:
            raise InputError(
                f'Course "{name}" has {count} reservations for different sets of years; the most '
                f"is {MOST_RESERVATIONS}. Combine some of them."
            )
        students = university.enrollments.student[order[start[course] : start[course + 1]]]
        fits = reservations.admits_department[own][:, reservations.department[students]]
        fits = fits & reservations.admits_year[own][:, reservations.year[students]]
        within = np.bincount((1 << np.arange(count)) @ fits, minlength=1 << count)
        for bit in range(count):
            within = within.reshape(-1, 2, 1 << bit).cumsum(axis=1).ravel()
        confined.append(within.astype(np.int64))
    return confined


def seats_needed(confined: Longs, seats: Ints) -> int:
    """The least capacity that seats these students and keeps these reservations.

    Hall's condition for a subset: its confined students fit in what the other reservations leave.
    """
    outside = ~(np.arange(len(confined))[:, None] >> np.arange(len(seats))) & 1
    return int((confined + outside @ seats).max())
