"""Clearing one course at a time, with every other price held fixed.

Each student demands a course up to a threshold on its parameter. With q seats, any parameter
between the q-th and the (q + 1)-th highest threshold clears it.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, index
from pmp_ray.compiled import inlined, kernel
from pmp_ray.market.demand import best_schedule, highest_price
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import Rules
from pmp_ray.mechanisms.pseudo_market.book import Book, refresh, reprice

# The least by which a parameter passes a threshold: far above rounding, far below a budget step.
MARGIN = 1e-8


class Step(NamedTuple):
    """How a course's parameter moves when it is visited."""

    position: float = 0.5  # where to aim between the two thresholds, from the lower
    damping: float = 1.0  # the share of the way there that it goes
    least_rise: float = 0.0


def clear_courses(market: Market, book: Book, courses: Ints, seats: Ints, step: Step) -> None:
    """Visit these courses in order, and move each parameter until demand equals `seats`."""
    longest = int(np.diff(market.entries.course_start).max(initial=0))
    _visit(market.entries, market.rules, book, courses, seats, step, np.empty((2, longest)))


@kernel
def _visit(
    entries: Entries,
    rules: Rules | None,
    book: Book,
    courses: Ints,
    seats: Ints,
    step: Step,
    scratch: Floats,
) -> None:
    for course in courses:
        excess, now = book.enrolled[course] - seats[course], book.parameter[course]
        if excess == 0 or (excess < 0 and now == 0):
            continue
        own = entries.by_course[entries.course_start[course] : entries.course_start[course + 1]]
        thresholds = scratch[0, : len(own)]
        low, high = _clearing_range(
            entries, rules, book, own, seats[course], thresholds, scratch[1]
        )
        target = 0.0 if low < 0 else low + max(step.position * (high - low), MARGIN)
        # Part of the way to zero would never get there.
        parameter = now + step.damping * (target - now) if target > 0 else 0.0
        if excess > 0:
            parameter = min(max(parameter, now + step.least_rise), book.ceiling - MARGIN)
        book.parameter[course] = parameter
        for position in range(len(own)):
            entry = own[position]
            stays_out = not book.held[entry] and thresholds[position] < parameter - MARGIN
            if reprice(entries, book, entry, parameter) and not stays_out:
                refresh(entries, rules, book, index(entries.student[entry]))


@inlined
def _clearing_range(
    entries: Entries,
    rules: Rules | None,
    book: Book,
    own: Ints,
    seats: int,
    thresholds: Floats,
    bids: Floats,
) -> tuple[float, float]:
    """The two thresholds between which the course clears; negative if it clears when free.

    Under cutoff prices a higher level outbids every lower one, so the levels are taken from the
    top, and thresholds are needed only in the level where the seats run out. Those that were
    worked out are left in `thresholds`, with infinity for the rest.
    """
    thresholds[:] = np.inf
    first = 0
    while first < len(own):
        offset = book.offset[own[first]]
        end, takers = first, 0
        while end < len(own) and book.offset[own[end]] == offset:
            entry = own[end]
            if book.held[entry]:
                takers += 1
            elif book.price[entry] > 0:
                thresholds[end] = _threshold(entries, rules, book, entry)
                takers += thresholds[end] >= 0
            else:
                thresholds[end] = -1.0
            end += 1
        if takers > seats:
            for position in range(first, end):
                if book.held[own[position]]:
                    thresholds[position] = _threshold(entries, rules, book, own[position])
                bids[position - first] = thresholds[position]
            low, high = _around_rank(bids[: end - first], seats)
            return low, min(high, offset + book.unaffordable / book.scale[own[first]])
        seats -= takers
        first = end
    return -1.0, -1.0


@kernel
def _threshold(entries: Entries, rules: Rules | None, book: Book, entry: int) -> float:
    """The highest parameter at which this entry is demanded; negative if there is none."""
    student = entries.student[entry]
    budget, without = book.budget[student], book.value[student]
    if book.held[entry]:
        without, _ = best_schedule(entries, rules, book.price, student, budget, entry, book.search)
    price = highest_price(entries, rules, book.price, entry, budget, without, book.search)
    if book.held[entry]:
        # Rounding must not put her below a price that she is paying.
        price = max(price, book.price[entry])
    return float(book.offset[entry] + price / book.scale[entry]) if price >= 0 else -1.0


@inlined
def _around_rank(bids: Floats, rank: int) -> tuple[float, float]:
    """The highest bid outside the top `rank`, and the lowest inside, by quickselect in place."""
    first, last = 0, len(bids) - 1
    while first < last:
        pivot, left, right = bids[rank], first, last
        while left <= right:
            while bids[left] > pivot:
                left += 1
            while bids[right] < pivot:
                right -= 1
            if left <= right:
                bids[left], bids[right] = bids[right], bids[left]
                left, right = left + 1, right - 1
        if right < rank:
            first = left
        if rank < left:
            last = right
    lowest_inside = np.inf
    for bid in bids[:rank]:
        lowest_inside = min(lowest_inside, bid)
    return bids[rank], lowest_inside
