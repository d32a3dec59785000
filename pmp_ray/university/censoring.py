"""Demand that enrolments hide: who came after a course had closed, and what they would have taken.

An enrolment is *censored*: it counts only those who found a seat. A group's *exposure* to a course
is the share of it that registered while a seat was open to them. The rest are taken to want the
course at a rate that is estimated by empirical Bayes, as airlines estimate the demand for flights
that sold out. docs/calibration.md gives the reasons.
"""

from typing import Literal

import numpy as np

from pmp_ray.arrays import Bools, Floats, floats, group_by
from pmp_ray.university.hall import adjusted_reserves
from pmp_ray.university.registration.moments import registration_ranks
from pmp_ray.university.university import University

# The prior over courses lies on a grid: of audiences by year, and of overall popularity.
TILTS = np.linspace(-3, 3, 13)  # how much the log of the rate rises with each year
BENDS = np.array([-3.0, -1.5, -0.6, -0.2, 0.0, 0.3])  # and how it curves about the middle year
POPULARITIES = 40  # on a log scale, from one student to all
EM_ROUNDS = 60
# How students who registered at the same time are ordered. Under "quicksort" that depends on the
# processor. It is only for the sweeps that were drawn with it: see `storage/upgrades.py`.
Sort = Literal["stable", "quicksort"]


def exposure(university: University, sort: Sort = "stable") -> Floats:
    """Groups × courses: the share of the group that registered while a seat was open to it.

    A student with no time is as likely to have come before the last seat went as after.
    """
    rank = registration_ranks(university)
    reserved = university.reservations.with_seats(adjusted_reserves(university))
    open_seats = university.capacity - reserved.per_course()
    start, order = group_by(university.enrollments.course, len(university.courses))
    exposed = np.empty((university.n_groups, len(university.courses)))
    for course in range(len(university.courses)):
        holders = university.enrollments.student[order[start[course] : start[course + 1]]]
        waiting = holders[np.argsort(rank[holders], kind=sort)]
        last = np.full(len(rank), -np.inf)  # for each student, when her last chance went
        rows = range(reserved.start[course], reserved.start[course + 1])
        doors: list[tuple[Bools, int]] = [
            (reserved.eligible(row), reserved.seats[row]) for row in rows
        ]
        for admits, seats in [*doors, (np.ones(len(rank), np.bool_), open_seats[course])]:
            seated = waiting[admits[waiting]][:seats]
            closed_at = np.inf if len(seated) < seats else rank[seated].max(initial=-np.inf)
            last[admits] = np.maximum(last[admits], closed_at)
            waiting = waiting[~np.isin(waiting, seated)]
        had_a_chance = (1 + np.sign(last - rank)) / 2
        had_a_chance[holders] = 1
        exposed[:, course] = np.bincount(university.group, had_a_chance, university.n_groups)
    sizes = university.group_sizes.reshape(-1, 1)
    return floats(np.where(sizes > 0, exposed / np.maximum(sizes, 1), 1))


def uncensored_seats(university: University, sort: Sort = "stable") -> Floats:
    """Groups × courses: the seats taken, and those that the unexposed are expected to have wanted.

    Where no course closed, that is the enrolment itself, as in the paper.
    """
    seats, exposed = university.seats_by_group(), exposure(university, sort)
    shape = (len(university.colleges), len(university.years), len(university.courses))
    # Students count for more where their college takes more seats of the course's college.
    students = (
        university.group_sizes[:, :, None] * _affinity(university, seats, exposed)[:, None, :]
    )
    rate = _posterior_rate(
        seats.reshape(shape).sum(axis=0), (students * exposed.reshape(shape)).sum(axis=0)
    )
    return floats(seats + (1 - exposed) * (students * rate).reshape(seats.shape))


def _affinity(university: University, seats: Floats, exposed: Floats) -> Floats:
    """Colleges × courses: a college's rate in the course's college, against that of everyone."""
    taken = university.by_college(seats).sum(axis=1)
    chances = university.by_college(exposed * university.group_sizes.reshape(-1, 1)).sum(axis=1)
    expected = chances * taken.sum(axis=0) / np.maximum(chances.sum(axis=0), 1)
    return floats(((taken + 1) / (expected + 1))[:, university.course_college])


def _posterior_rate(taken: Floats, exposed: Floats) -> Floats:
    """Years × courses: the seats that one student is expected to want, given both as such tables.

    Seats taken are Poisson, with a mean of the students exposed times a rate. A course's rates are
    its popularity times its audience's shares. How common each audience is, and each popularity, is
    estimated from all courses by the EM algorithm.
    """
    year = np.arange(len(taken)) - (len(taken) - 1) / 2
    audience = np.exp([tilt * year + bend * year**2 for tilt in TILTS for bend in BENDS])
    audience /= audience.max(axis=1, keepdims=True)
    popularity = np.geomspace(1 / max(exposed.sum(axis=0).max(), 2), 1, POPULARITIES)
    rates = audience[:, None, :] * popularity[:, None]  # audiences × popularities × years
    likelihood = np.log(rates) @ taken - rates @ exposed
    likelihood = np.exp(likelihood - likelihood.max(axis=(0, 1)))
    posterior = np.ones_like(likelihood)
    for _ in range(EM_ROUNDS):
        prior = posterior.sum(axis=(1, 2))[:, None] * posterior.sum(axis=(0, 2))
        posterior = prior[:, :, None] * likelihood
        posterior /= posterior.sum(axis=(0, 1))
    return floats(np.einsum("apc,apy->yc", posterior, rates))
