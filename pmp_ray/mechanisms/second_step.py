"""What may follow a mechanism: empty seats are offered, and ties are used to empty more.

Neither leaves any student worse off. The result keeps the mechanism's own as its `first_step`, and
the audit checks both.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints
from pmp_ray.jit.decorators import callee, inlined, kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.chains import Demands, free_seats
from pmp_ray.market.demand import best_schedule, better_schedule
from pmp_ray.market.knapsack import Search, new_search
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import INDIFFERENCE, Entries, Market
from pmp_ray.market.rules import NO_ENTRY, SHARED, Rules, are_tied

# The seats freed in one course before they are offered. It is tuning: more means fewer passes.
FREED_AT_ONCE = 10


class _Desk(NamedTuple):
    """The seats as they stand, and the queue for each course."""

    queue: Ints  # like `Entries.by_course`, but the highest rank and then the luckiest first
    held: Bools  # of each entry
    price: Floats  # scratch space: 0 for what is open to the student in hand, and else infinite
    worth: Floats  # of each entry: its value
    value: Floats  # of each student's schedule
    # Of each course.
    room: Ints
    is_open: Bools  # whether it takes part at all
    to_offer: Bools  # whether someone may have come to want one of its empty seats


def _new_desk(allocation: Allocation, lottery: Lottery, rank: Ints, is_open: Bools) -> _Desk:
    """The desk as this allocation leaves it, with every open course still to be offered."""
    market, entries = allocation.market, allocation.market.entries
    return _Desk(
        queue=ints(np.lexsort((-lottery.number[entries.student], -rank, entries.course))),
        held=allocation.share > 0,
        price=np.full(market.n_entries, np.inf),
        worth=market.value,
        value=allocation.value.copy(),
        room=ints((market.capacity - allocation.enrolled) * is_open),
        is_open=is_open,
        to_offer=is_open.copy(),
    )


def offer_empty_seats(allocation: Allocation, lottery: Lottery, rank: Ints) -> Allocation:
    """Each empty seat goes to the first, by `rank` and then luck, whose schedule it improves.

    The seats that she gives up for it are offered in turn. Course Match ends in the same way.
    """
    market = allocation.market
    desk = _new_desk(allocation, lottery, rank, np.ones(market.n_courses, np.bool_))
    _offer_all(market, new_search(market), desk)
    return replace(allocation, share=floats(desk.held), first_step=allocation)


def improve_by_ties(
    allocation: Allocation, lottery: Lottery, rank: Ints, is_open: Bools
) -> Allocation:
    """Free seats by chains of indifferent students, and offer them (Erdil and Ergin, 2017).

    Nobody moves into a course that a student of higher `rank` wants. A course that is not
    `is_open` is offered to nobody, and is on no chain.
    """
    market, entries = allocation.market, allocation.market.entries
    search = new_search(market)
    desk = _new_desk(allocation, lottery, rank, is_open)
    budget = np.zeros(market.n_students)
    _offer_all(market, search, desk)
    while True:
        claims = np.zeros(market.n_courses, np.int32)
        highest_rank = np.full(market.n_courses, -1, np.int32)
        _count_claims(entries, market.rules, search, desk, rank, claims, highest_rank)
        may_enter = is_open[entries.course] & (rank >= highest_rank[entries.course])
        price = floats(np.where(may_enter | desk.held, 0, np.inf))
        demands = Demands(desk.held, price, budget)
        freed = free_seats(market, demands, claims, desk.room)
        desk.room[:] += freed
        desk.to_offer[:] = freed > 0 if market.rules is None else is_open
        if not freed.any() or not _offer_all(market, search, desk):
            first_step = allocation.first_step or allocation
            return replace(allocation, share=floats(desk.held), first_step=first_step)


def _offer_all(market: Market, search: Search, desk: _Desk) -> bool:
    """Offer empty seats until nobody wants one, and return whether anyone took a seat.

    A freed lab, shared pool or corequisite can make a seat elsewhere worth taking. So where there
    are such, every course is offered again after each round with a taker.
    """
    has_needs = market.rules is not None and len(market.rules.need_family) > 0
    has_taker = False
    while _offer(market.entries, market.rules, search, desk):
        has_taker = True
        if has_needs or market.most_seats > market.largest_schedule:
            desk.to_offer[:] = desk.is_open
    return has_taker


@kernel
def _offer(entries: Entries, rules: Rules | None, search: Search, desk: _Desk) -> int:
    """Offer empty seats until nobody wants one. Changes `desk`, and returns how many took one."""
    takers, before = 0, -1
    while takers > before:
        before = takers
        for course in range(len(desk.room)):
            if not desk.to_offer[course]:
                continue
            desk.to_offer[course] = False
            for entry in desk.queue[
                entries.course_start[course] : entries.course_start[course + 1]
            ]:
                if desk.room[course] <= 0:
                    break
                value, size = _with_seat(entries, rules, search, desk, entry)
                if size:
                    _take(entries, desk, entries.student[entry], search.chosen[:size], value)
                    takers += 1
    return takers


@kernel
def _count_claims(
    entries: Entries,
    rules: Rules | None,
    search: Search,
    desk: _Desk,
    rank: Ints,
    claims: Ints,
    highest: Ints,
) -> None:
    """Fill `claims` with how many want each full course, up to a few, and their `highest` rank."""
    for course in range(len(claims)):
        if desk.is_open[course] and desk.room[course] <= 0:
            for entry in desk.queue[
                entries.course_start[course] : entries.course_start[course + 1]
            ]:
                if (
                    claims[course] < FREED_AT_ONCE
                    and _with_seat(entries, rules, search, desk, entry)[1]
                ):
                    claims[course] += 1
                    highest[course] = max(highest[course], rank[entry])


@inlined
def _with_seat(
    entries: Entries, rules: Rules | None, search: Search, desk: _Desk, entry: int
) -> tuple[float, int]:
    """The value and size of her better schedule with this seat, which is left in `search.chosen`.

    The size is 0 if she has none. For the rest of the course, and for courses that are tied to it
    as corequisites, she may take seats that are empty.
    """
    student, course = entries.student[entry], entries.course[entry]
    her_entries = range(entries.start[student], entries.start[student + 1])
    if desk.held[entry]:
        return 0.0, 0
    for other in her_entries:
        desk.price[other] = 0.0 if desk.held[other] or other == entry else np.inf
    if rules is None:
        score, size = best_schedule(entries, rules, search, desk.price, student, 0.0, NO_ENTRY)
    else:
        if rules.part[course] == SHARED:
            return 0.0, 0  # it comes with a section
        for other in her_entries:
            other_course = entries.course[other]
            is_same_course = rules.family[other_course] == rules.family[course]
            goes_with_it = (
                rules.part[other_course] == SHARED
                or (is_same_course and rules.part[other_course] != rules.part[course])
                or are_tied(rules, other_course, course)
            )
            if goes_with_it and desk.room[other_course] > 0:
                desk.price[other] = 0.0
        to_beat = desk.value[student]
        score, size = better_schedule(
            entries, rules, search, desk.price, student, 0.0, to_beat, entry, any_section=False
        )
    has_seat, value = False, score
    for chosen in search.chosen[:size]:
        has_seat |= chosen == entry
        value += desk.worth[chosen] - entries.score[chosen]
    return value, size if has_seat and value > desk.value[student] * (1 + INDIFFERENCE) else 0


@callee
def _take(entries: Entries, desk: _Desk, student: int, schedule: Ints, value: float) -> None:
    """Give her this schedule in `desk`. What she now wants may have changed, in any course."""
    for entry in range(entries.start[student], entries.start[student + 1]):
        course = entries.course[entry]
        desk.room[course] += desk.held[entry] and desk.is_open[course]
        desk.held[entry], desk.to_offer[course] = False, desk.is_open[course]
    for entry in schedule:
        desk.held[entry] = True
        desk.room[entries.course[entry]] -= desk.is_open[entries.course[entry]]
    desk.value[student] = value
