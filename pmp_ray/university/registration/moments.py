"""The moments of appendix C.3: seats by group, by pair of colleges, and by course.

A full course's enrolment says nothing of its popularity, so its moment is the mean registration
rank of its students. In a simulation, a seat that stays empty counts as taken after everyone: the
moment then falls steadily as z rises, even where the course does not fill.

A fit with a taste has one more moment, the last: the seats held in courses that favour the holder.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, floats, starts
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.university.favour import favour_in
from pmp_ray.university.university import University


class Tally(NamedTuple):
    """What is needed to add one seat to the moments."""

    group: Ints  # of each student
    pair: Ints  # of each student: the moment of her college and the first college's courses
    course_college: Ints
    by_rank: Bools  # of each course: whether its moment is a mean rank, or else its enrolment
    capacity: Ints
    first_course: int  # where the courses' moments begin
    # As in `Favour`. Both are empty unless the favoured seats are a moment.
    subgroup: Ints = np.zeros(0, np.int32)
    is_favoured: Bools = np.zeros((0, 0), np.bool_)

    @property
    def n_moments(self) -> int:
        return self.first_course + len(self.by_rank) + (len(self.subgroup) > 0)


@inlined
def clear(tally: Tally, moments: Floats) -> None:
    """Set `moments` to those of a term with every seat empty: 0, or a mean rank of N + 1."""
    moments[:] = 0.0
    for course in range(len(tally.by_rank)):
        moments[tally.first_course + course] = (len(tally.group) + 1) * tally.by_rank[course]


@inlined
def add_seat(
    tally: Tally, moments: Floats, student: int, course: int, rank: float, seats: int
) -> None:
    """Add to `moments` the seat of a student who registered at this rank; with −1, remove it."""
    moments[tally.group[student]] += seats
    moments[tally.pair[student] + tally.course_college[course]] += seats
    change = 1.0
    if tally.by_rank[course]:
        # This seat counted as taken at rank N + 1, after everyone, and now counts at hers.
        change = (rank - len(tally.group) - 1) / tally.capacity[course]
    moments[tally.first_course + course] += seats * change
    if len(tally.subgroup) > 0 and tally.is_favoured[tally.subgroup[student], course]:
        moments[len(moments) - 1] += seats


def tally_for(university: University, has_taste: bool = False) -> Tally:
    """Lay out the university's moments, and decide which courses are measured by rank."""
    n_colleges = len(university.colleges)
    timed = ~np.isnan(university.registration_rank)
    full = (university.enrolled >= university.capacity) & (university.capacity > 0)
    # With no times and one year, every student has the same rank.
    by_rank = full & (timed.any() or len(university.years) > 1)
    pair = university.n_groups + university.student_college * n_colleges
    first_course = university.n_groups + n_colleges**2
    tally = Tally(
        university.group,
        pair,
        university.course_college,
        by_rank,
        university.capacity,
        first_course,
    )
    if not has_taste:
        return tally
    favour = favour_in(university)
    return tally._replace(subgroup=favour.subgroup, is_favoured=favour.is_favoured)


def year_ranks(university: University) -> Floats:
    """Each student's rank if only her year is known: the middle of her year's turn."""
    sizes = university.group_sizes.sum(axis=0)
    last_rank = sizes[::-1].cumsum()[::-1]  # seniors register first
    middle_rank = last_rank - (sizes - 1) / 2
    return floats(middle_rank[university.year])


def registration_ranks(university: University) -> Floats:
    """Each student's rank among all, whether or not her time is known."""
    rank = university.registration_rank
    timed = ~np.isnan(rank)
    # Known ranks count among the timed only. Each year's timed students stand for that whole year.
    n_years = len(university.years)
    timed_before_year = starts(np.bincount(university.year[timed], minlength=n_years)[::-1])
    all_before_year = starts(np.bincount(university.year, minlength=n_years)[::-1])
    stretched = np.interp(rank - 0.5, timed_before_year, all_before_year) + 0.5
    return floats(np.where(timed, stretched, year_ranks(university)))


def observed_moments(university: University, has_taste: bool = False) -> Floats:
    """The moments of the university's real enrolments, which a fit tries to match."""
    rank, tally = registration_ranks(university), tally_for(university, has_taste)
    moments = np.empty(tally.n_moments)
    _observe(tally, *university.enrollments, rank, moments)
    return moments


@kernel
def _observe(tally: Tally, students: Ints, courses: Ints, rank: Floats, moments: Floats) -> None:
    """Fill `moments` from the seats in the data: one student and one course for each."""
    clear(tally, moments)
    for seat in range(len(students)):
        add_seat(tally, moments, students[seat], courses[seat], rank[students[seat]], seats=1)
