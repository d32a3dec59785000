"""Checks on what followed a mechanism: the offer of empty seats, and any chains of ties."""

from collections.abc import Iterator

import numpy as np

from pmp_ray.arrays import Bools
from pmp_ray.audit.findings import Check, about_course, about_entry, about_student
from pmp_ray.market.allocation import Allocation
from pmp_ray.measures.violations import has_room, wanted_entries
from pmp_ray.mechanisms.registry import Mechanism


def checks(allocation: Allocation, first: Allocation, mechanism: Mechanism) -> Iterator[Check]:
    """Check the final `allocation` against `first`, the result before the second step."""
    market, course = allocation.market, allocation.market.entries.course
    worse_off = np.flatnonzero(first.value > allocation.value_to_beat)
    yield (
        "A second step followed the result checked above, and left nobody worse off",
        [
            about_student(market, student, "she had a better schedule before it")
            for student in worse_off
        ],
    )
    is_open = mechanism.open_courses(market)[course]
    held = allocation.share > 0
    is_empty = has_room(allocation) & is_open
    is_empty &= market.of_companion(is_empty | held, True)
    wasted = np.flatnonzero(wanted_entries(allocation, is_empty, is_empty))
    yield (
        "No wanted seat is left empty",
        [about_entry(market, entry, "she wants it, and it has room") for entry in wasted],
    )
    # Under rules, a move can make her want a seat that she did not, so neither is promised.
    if market.rules is not None:
        return
    rank = mechanism.rank(market)
    wanted = wanted_entries(allocation, is_open)
    highest = np.full(market.n_courses, -1)  # of each course: the top rank among those who want it
    np.maximum.at(highest, course[wanted], rank[wanted])
    jumped = np.flatnonzero(held & (first.share == 0) & (rank < highest[course]))
    yield (
        "The second step passed over no higher priority",
        [about_entry(market, entry, "a student of higher priority wants it") for entry in jumped],
    )
    if allocation.equilibrium is None:
        may_enter = ~held & is_open & (rank >= highest[course])
        freeable = np.flatnonzero(_can_be_freed(allocation, may_enter) & (highest >= 0))
        problem = "one could free a seat in it"
        yield (
            "No chain of indifferent students could free a wanted seat",
            [about_course(market, wanted_course, problem) for wanted_course in freeable],
        )


def _can_be_freed(allocation: Allocation, may_enter: Bools) -> Bools:
    """The courses in which a seat is empty, or could be emptied by a chain.

    A seat can be emptied if its holder may enter another such course that she values the same.
    """
    market, entries = allocation.market, allocation.market.entries
    _, tie = np.unique([entries.student, market.utility], axis=1, return_inverse=True)
    can_be_freed: Bools = allocation.enrolled < market.capacity
    while True:
        has_way_out = np.bincount(tie, may_enter & can_be_freed[entries.course])[tie] > 0
        leaving = entries.course[has_way_out & (allocation.share > 0)]
        if can_be_freed[leaving].all():
            return can_be_freed
        can_be_freed[leaving] = True
