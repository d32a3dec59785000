"""Building a market again, with another utility for each entry."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmp_ray.arrays import Floats
from pmp_ray.market.build_rules import with_rules
from pmp_ray.market.from_triples import build_market
from pmp_ray.market.market import Market


class Additions(NamedTuple):
    """Some courses that one student adds to her list, all with one utility."""

    student: int
    courses: NDArray[np.intp]
    utility: float


def restated(market: Market, utility: Floats, added: Additions | None = None) -> Market:
    """The market with these utilities. Its seats, priorities, rules and tie-breaking stay."""
    entries = market.entries
    student, course = entries.student, entries.course
    utility = utility * market.is_section  # her entries for shared pools follow from the others
    is_held = entries.priority == market.priorities.n_levels
    if added is not None:
        n_added = len(added.courses)
        student = np.append(student, np.full(n_added, added.student))
        course = np.append(course, added.courses)
        utility = np.append(utility, np.full(n_added, added.utility))
        is_held = np.append(is_held, np.zeros(n_added, np.bool_))
    catalogue, wishes = market.stated_rules or (None, None)
    rebuilt = build_market(
        student,
        course,
        utility,
        capacity=entries.capacity,
        max_courses=entries.max_courses,
        priorities=market.priorities,
        reservations=market.reservations,
        student_names=market.student_names,
        course_names=market.course_names,
        seed=market.seed,
        pool=None if catalogue is None else catalogue.pool,
        is_held=is_held if market.has_holders else None,
    )
    if catalogue is not None and wishes is not None:
        rebuilt = with_rules(rebuilt, catalogue, wishes)
    return market.with_preferences_of(rebuilt)
