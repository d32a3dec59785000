"""The known stand-ins before anyone registers. All that the paper does not say is assumed here."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmp_ray.arrays import Bools, Ints, floats, ints
from pmp_ray.randomness import Seed
from pmp_ray.standin import layout
from pmp_ray.standin.published import Profile
from pmp_ray.university.university import University

TASTES = layout.Tastes(core_share=0.4, elective_decay=0.5, outside_shape=0.5)


def lay_out(profile: Profile, seed: Seed) -> tuple[University, Bools]:
    """A university with no enrolments yet, and which of its courses are meant to fill.

    Its choice weights are the seats that each group is expected to take in each course.
    """
    campus = layout.lay_out(profile, seed)
    n_courses = len(campus.size)
    level = ints(seed.stream("levels").integers(len(campus.university.years), size=n_courses))
    rng = seed.stream("expected seats")
    expected = layout.expected_seats(campus, level, TASTES, rng)
    # Systematic rounding down each column keeps every course's total.
    running = np.cumsum(expected, axis=0) + rng.random(n_courses)
    weights = floats(np.diff(np.floor(running), axis=0, prepend=0))
    size = weights.sum(axis=0)
    rng = seed.stream("capacities")
    full = np.zeros(n_courses, np.bool_)
    full[rng.choice(layout.could_fill(size), profile.full_courses, replace=False)] = True
    capacity = layout.capacities(profile, size, full, rng)
    wish = floats(capacity * np.exp(seed.stream("reserved totals").standard_normal(n_courses)))
    totals = layout.reserved_totals(profile, capacity, wish)
    rows = list(_reservations(campus, totals, level, seed.stream("reservations")))
    university = layout.with_reservations(campus.university, rows)
    return replace(university, capacity=capacity, choice_weights=weights), full


def _reservations(
    campus: layout.Campus, totals: Ints, level: Ints, rng: np.random.Generator
) -> Iterator[tuple[int, int, Bools, Bools]]:
    """Invent each course's reservations, as rows for `layout.with_reservations`.

    Each admits the course's department and about half of that college's others. One that is for a
    single year may admit every department.
    """
    n_years, college = len(campus.university.years), campus.department_college
    for course in np.flatnonzero(totals).tolist():
        department = campus.university.course_department[course]
        for seats, years in layout.split_reserves(totals[course], level[course], n_years, rng):
            admitted = (college == college[department]) & (rng.random(len(college)) < 0.5)
            admitted[department] = True
            if not years.all() and rng.random() < 0.25:
                admitted[:] = True
            yield course, seats, admitted, years
