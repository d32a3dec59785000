"""A student who wants nothing must change nothing, though she is on the roster.

She could, in four ways: her limit could set k and so β, her year could add levels of priority, her
rows in `priorities` could too, and she could make one reservation broader than another.
"""

from dataclasses import replace

import numpy as np

from pmp_ray.arrays import Bools, ints, owners
from pmp_ray.market.priorities import listed_priorities
from pmp_ray.market.reservations import reserve
from pmp_ray.university.term import Term


def without_trace_of_idle(term: Term) -> Term:
    """The same term, in which students who want no course affect nobody else.

    Limits, seniority, levels of priority and the order of reservations are all worked out from
    those who want a course.
    """
    wants = np.bincount(term.student[term.utility > 0], minlength=len(term.students)) > 0
    if not wants.any():
        return term
    old = term.reservations
    has_year = np.bincount(old.year[wants], minlength=len(term.years)) > 0
    term = replace(
        term,
        max_courses=ints(np.where(wants, term.max_courses, 0)),
        seniority=ints(np.maximum(np.cumsum(has_year) - 1, 0)),
        reservations=reserve(
            old.course,
            old.seats,
            old.admits_department,
            old.admits_year,
            department=old.department,
            year=old.year,
            n_courses=len(term.capacity),
            counted=wants,
        ),
    )
    return _with_levels_of(term, wants)


def _with_levels_of(term: Term, wants: Bools) -> Term:
    """Keep only those levels of the `priorities` table at which one of these students stands."""
    own_priorities = term.own_priorities
    numbers = term.own_priority_numbers
    if own_priorities is None or numbers is None:
        return term
    student = owners(own_priorities.start)
    kept = wants[student]
    has_absent = kept.sum() < wants.sum() * own_priorities.n_courses
    used_levels = np.unique(own_priorities.level[kept])
    if has_absent:  # a pair that the table leaves out stands at level 1
        used_levels = np.union1d(used_levels, ints([1]))
    level = np.searchsorted(used_levels, own_priorities.level[kept]) + 1
    priorities = listed_priorities(
        student[kept], own_priorities.course[kept], level, len(wants), own_priorities.n_courses
    )
    return replace(term, own_priorities=priorities, own_priority_numbers=numbers[used_levels - 1])
