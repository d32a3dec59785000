"""Checks on what followed a mechanism: the offer of empty seats, and any chains of ties."""

from collections.abc import Iterator

import numpy as np

from pmp_ray.arrays import Bools, Ints
from pmp_ray.audit.findings import Check, Finding, about_course, about_entry, about_student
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
    yield "No wanted seat is left empty", wasted_seats(allocation, is_open)
    # Under rules, a move can make her want a seat that she did not, so neither is promised.
    if market.rules is not None:
        return
    rank = mechanism.rank(market)
    highest = _highest_rank_wanting(allocation, rank, is_open)
    jumped = np.flatnonzero(held & (first.share == 0) & (rank < highest[course]))
    yield (
        "The second step passed over no higher priority",
        [about_entry(market, entry, "a student of higher priority wants it") for entry in jumped],
    )
    if allocation.equilibrium is None:
        yield no_chain_is_left(allocation, mechanism)


def no_chain_is_left(allocation: Allocation, mechanism: Mechanism) -> Check:
    """No indifferent students could free a wanted seat. The market must have no rules."""
    market, course = allocation.market, allocation.market.entries.course
    rank, is_open = mechanism.rank(market), mechanism.open_courses(market)[course]
    highest = _highest_rank_wanting(allocation, rank, is_open)
    may_enter = (allocation.share == 0) & is_open & (rank >= highest[course])
    freeable = np.flatnonzero(_can_be_freed(allocation, may_enter) & (highest >= 0))
    return (
        "No chain of indifferent students could free a wanted seat",
        [about_course(market, wanted, "one could free a seat in it") for wanted in freeable],
    )


def _highest_rank_wanting(allocation: Allocation, rank: Ints, is_open: Bools) -> Ints:
    """For each course, the top rank among the open entries that want it; -1 if none does."""
    wanted = wanted_entries(allocation, is_open)
    highest = np.full(allocation.market.n_courses, -1, np.int32)
    np.maximum.at(highest, allocation.market.entries.course[wanted], rank[wanted])
    return highest


def wasted_seats(allocation: Allocation, is_open: Bools) -> list[Finding]:
    """A finding for each of these entries that has an empty seat, and that its student wants."""
    market = allocation.market
    is_empty = has_room(allocation) & is_open
    is_empty &= market.of_companion(is_empty | (allocation.share > 0), True)
    wasted = np.flatnonzero(wanted_entries(allocation, is_empty, is_empty))
    return [about_entry(market, entry, "she wants it, and it has room") for entry in wasted]


def _can_be_freed(allocation: Allocation, may_enter: Bools) -> Bools:
    """The courses in which a seat is empty, or could be emptied by a chain.

    A seat can be emptied if its holder may enter another such course that she values the same.
    """
    market, entries = allocation.market, allocation.market.entries
    by_utility = np.lexsort((market.utility, entries.student))
    is_new_tie = np.diff(market.utility[by_utility], prepend=np.inf) != 0
    is_new_tie |= np.diff(entries.student[by_utility], prepend=-1) != 0
    tie = np.empty(market.n_entries, np.int64)  # one number for her entries of one utility
    tie[by_utility] = np.cumsum(is_new_tie)
    can_be_freed: Bools = allocation.enrolled < market.capacity
    while True:
        has_way_out = np.bincount(tie, may_enter & can_be_freed[entries.course])[tie] > 0
        leaving = entries.course[has_way_out & (allocation.share > 0)]
        if can_be_freed[leaving].all():
            return can_be_freed
        can_be_freed[leaving] = True
