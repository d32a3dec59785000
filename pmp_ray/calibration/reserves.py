"""Lowering reservations until the observed enrolment honours them (appendix C.2)."""

import itertools

import numpy as np

from pmp_ray.arrays import Ints
from pmp_ray.university.hall import confined_students, seats_needed
from pmp_ray.university.university import University


def adjusted_reserves(university: University) -> Ints:
    """The paper's round robin: one seat from each reservation in turn, the most senior first."""
    reservations = university.reservations
    seats = reservations.seats.copy()
    for course, confined in enumerate(confined_students(university)):
        rows = slice(*reservations.start[course : course + 2])
        own, years = seats[rows], reservations.admits_year[rows]
        # By the latest year admitted, then by the earliest: "all years" follows "year 4".
        spans: list[list[int]] = [
            np.flatnonzero(row)[[-1, 0]].tolist() if row.any() else [] for row in years
        ]
        turns = itertools.cycle(sorted(range(len(own)), key=spans.__getitem__, reverse=True))
        while own.any() and seats_needed(confined, own) > university.capacity[course]:
            own[next(turn for turn in turns if own[turn])] -= 1
    return seats
