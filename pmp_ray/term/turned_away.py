"""What can truly be said of a seat that a student did not get, under a mechanism with no prices."""

import numpy as np

from pmp_ray.arrays import Bools, floats, ints
from pmp_ray.market.allocation import Allocation, market_seats
from pmp_ray.market.lottery import Lottery
from pmp_ray.measures.explanations import Queues
from pmp_ray.mechanisms.registry import Mechanism, Promise
from pmp_ray.university.pins import less_seats_taken


def queues_of(allocation: Allocation, lottery: Lottery, mechanism: Mechanism) -> Queues:
    """For each entry, whether its seats are kept for others, and whether they went before her."""
    return Queues(
        is_reserved=_is_reserved(allocation, lottery, mechanism),
        came_too_late=_came_too_late(allocation, lottery, mechanism),
    )


def _is_reserved(allocation: Allocation, lottery: Lottery, mechanism: Mechanism) -> Bools:
    """The entries whose course has empty seats, all of them reserved for other students."""
    market, entries = allocation.market, allocation.market.entries
    if not mechanism.promises & Promise.BY_SENIORITY or not market.reservations.seats.any():
        return np.zeros(market.n_entries, np.bool_)
    seats = market_seats(allocation)
    in_turn = np.lexsort((-lottery.number[seats[:, 0]], -market.turn_rank[seats[:, 0]]))
    unfilled = less_seats_taken(market.reservations, ints(seats[in_turn]))
    empty = (market.capacity - allocation.enrolled)[entries.course]
    return np.asarray((empty > 0) & (empty <= unfilled.kept_from(entries.student, entries.course)))


def _came_too_late(allocation: Allocation, lottery: Lottery, mechanism: Mechanism) -> Bools:
    """The entries whose course seats only students whom the mechanism put ahead of her."""
    market, course = allocation.market, allocation.market.entries.course
    has_no_queue = mechanism.promises & (Promise.GREATEST_TOTAL | Promise.EQUILIBRIUM)
    if mechanism.is_custom or has_no_queue:
        return np.zeros(market.n_entries, np.bool_)
    if Promise.DRAFTED in mechanism.promises:
        return _was_gone_at_her_pick(allocation)
    luck = lottery.multiple(market) if mechanism.multiple_lotteries else lottery.single(market)
    claim, held = floats(mechanism.rank(market) + luck), allocation.share > 0
    weakest = np.full(market.n_courses, np.inf)
    np.minimum.at(weakest, course[held], claim[held])
    is_behind: Bools = claim < weakest[course]
    if Promise.FIRST_CHOICES in mechanism.promises:
        is_behind &= market.part == 0  # a lab or a pool has no place on her form
    return is_behind


def _was_gone_at_her_pick(allocation: Allocation) -> Bools:
    """The entries that, if she wants them, must have been full at one of her turns in the draft.

    Otherwise she would have picked the seat, unless it was reserved, or depends on other seats.
    """
    market, entries, rules = allocation.market, allocation.market.entries, allocation.market.rules
    is_plain: Bools = market.reservations.kept_from(entries.student, entries.course) == 0
    moved = allocation.second_step
    is_plain &= ~np.isin(entries.course, entries.course[moved])
    is_plain &= ~np.isin(entries.student, entries.student[moved])
    if rules is not None:
        is_plain &= (rules.n_parts[entries.course] == 1) & market.is_section
        is_plain &= ~market.of_companion(np.ones(market.n_entries, np.bool_), False)
        is_linked = np.diff(rules.pair_start) + np.diff(rules.need_start) > 0
        is_plain &= ~np.isin(entries.student, entries.student[is_linked])
    return is_plain
