"""After a market: students who are indifferent make way for others, whatever the prices.

The search for prices can move a student only to a seat that she can pay for. So a chain may be
left that would free a wanted seat. Closing it leaves nobody worse off, and under PMP it violates no
priority.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, floats, ints
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.chains import Demands, free_seats
from pmp_ray.market.demand import better_schedule
from pmp_ray.market.knapsack import Search, new_search
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Entries
from pmp_ray.market.rules import NO_ENTRY, Rules
from pmp_ray.mechanisms.second_step import improve_by_ties

MOST_ATTEMPTS = 5  # under schedule rules, each with fewer courses on the chains


def close_chains(allocation: Allocation, lottery: Lottery) -> Allocation:
    """The market's result after those chains, or the result itself if they help nobody.

    Under schedule rules a new seat can make its student want another, in which a lower priority
    sits. PMP then tries again without the courses that led to it.
    """
    market, equilibrium = allocation.market, allocation.equilibrium
    assert equilibrium is not None
    if not _has_a_chain(allocation):
        return allocation
    keeps_priorities = market.rules is not None and equilibrium.rule.pricing == "cutoff"
    was_full = allocation.enrolled >= market.capacity
    is_open = np.ones(market.n_courses, np.bool_)
    for _ in range(MOST_ATTEMPTS):
        improved = improve_by_ties(allocation, lottery, market.entries.priority, is_open)
        if not (improved.value > allocation.value_to_beat).any():
            break
        if not keeps_priorities:
            return improved
        to_blame = _courses_to_blame(allocation, improved)
        is_left_empty = ~is_open & (improved.enrolled < market.capacity)
        if to_blame is None and not is_left_empty.any():
            return improved
        if to_blame is None or not (to_blame & was_full & is_open).any():
            break
        is_open = is_open & ~(to_blame & was_full)
    return allocation


def _has_a_chain(allocation: Allocation) -> bool:
    """Whether any chain leads from a course with a price to an empty seat, whoever wants it."""
    market, equilibrium = allocation.market, allocation.equilibrium
    assert equilibrium is not None
    demands = Demands(allocation.share > 0, np.zeros(market.n_entries), np.zeros(market.n_students))
    room = ints(market.capacity - allocation.enrolled)
    # Only one who has moved already can want a seat that was free.
    may_be_wanted = (equilibrium.parameter > 0) | (allocation.first_step is not None)
    return bool(free_seats(market, demands, ints(may_be_wanted & (room <= 0)), room).any())


def _courses_to_blame(before: Allocation, after: Allocation) -> Bools | None:
    """The courses whose newcomers gave some student a claim that she had not; None if none has."""
    entries = after.market.entries
    claims = _claims(after)
    is_new = claims.has_claim
    if is_new.any():
        is_new = is_new & ~_claims(before).has_claim
    if not is_new.any():
        return None
    is_gained = after.share > before.share
    n_courses = after.market.n_courses
    has_newcomer = np.bincount(entries.course, is_gained, n_courses) > 0
    is_involved = is_new[entries.student] & (is_gained | (claims.is_claimed & (after.share == 0)))
    return np.asarray(has_newcomer & (np.bincount(entries.course, is_involved, n_courses) > 0))


class _BetterSchedules(NamedTuple):
    """A *claim* is a better schedule of seats that are hers, empty or a lower priority's."""

    has_claim: Bools  # of each student
    is_claimed: Bools  # of each entry: whether it is in that schedule


def _claims(allocation: Allocation) -> _BetterSchedules:
    market, entries, held = allocation.market, allocation.market.entries, allocation.share > 0
    assert market.rules is not None
    lowest_seated = np.full(market.n_courses, np.inf)
    np.minimum.at(lowest_seated, entries.course[held], entries.priority[held])
    lowest_seated[allocation.enrolled < market.capacity] = -np.inf
    price = floats(np.where(held | (entries.priority > lowest_seated[entries.course]), 0, np.inf))
    claims = _BetterSchedules(
        np.zeros(market.n_students, np.bool_), np.zeros(market.n_entries, np.bool_)
    )
    _find_claims(entries, market.rules, new_search(market), price, allocation.value_to_beat, claims)
    return claims


@kernel
def _find_claims(
    entries: Entries,
    rules: Rules,
    search: Search,
    price: Floats,
    to_beat: Floats,
    claims: _BetterSchedules,
) -> None:
    """Fill `claims` with each student's best schedule of free entries, if it is above `to_beat`."""
    for student in range(len(to_beat)):
        _, size = better_schedule(
            entries, rules, search, price, student, 0.0, to_beat[student], NO_ENTRY, False
        )
        claims.has_claim[student] = size > 0
        for entry in search.chosen[:size]:
            claims.is_claimed[entry] = True
