"""The seniority draft: one course a pass, seniors first, and each year's order reversing.

A sincere student takes, at each turn, the open course that adds most to what she holds. She never
gives one up. Reserved seats are held as under RSD.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Ints, floats, ints
from pmp_ray.jit.decorators import callee, inlined, kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.reservations import Reservations
from pmp_ray.market.rules import (
    CREDIT_ROUNDING,
    NO_COMPANION,
    Rules,
    adjustment,
    end_of_family,
    excludes,
)
from pmp_ray.mechanisms.serial_dictatorship import NO_SEAT, Seats, all_seats, pool_for


class _Draft(NamedTuple):
    """The state of the draft: the seats that are left, and who holds the others."""

    reservations: Reservations
    seats: Seats
    held: Bools  # of each entry
    # Scratch space for one student's turn under rules.
    schedule: Ints  # the sections that she holds, followed by those that she is trying
    position: Ints  # of each section that she is trying, in `Rules.order`
    pick: Ints  # the sections of the best course so far


def seniority_draft(market: Market, lottery: Lottery) -> Allocation:
    """Allocate by a draft, in which each student takes one course in each pass.

    Here both want courses 0 and 1, which have one seat each, and student 1 is the luckier:

    >>> from pmp_ray.market.market import build_market
    >>> from pmp_ray.randomness import Seed
    >>> market = build_market(
    ...     [0, 0, 1, 1], [0, 1, 0, 1], [2, 1, 2, 1], capacity=[1, 1], max_courses=[2, 2]
    ... )
    >>> lottery = Lottery(number=np.array([0, 1], np.int32), seed=Seed(0))
    >>> seniority_draft(market, lottery).utility.tolist()
    [1.0, 2.0]
    """
    entries = market.entries
    scratch_size = market.most_seats + 1
    draft = _Draft(
        reservations=market.reservations,
        seats=all_seats(market.capacity, market.reservations),
        held=np.zeros(market.n_entries, np.bool_),
        schedule=np.zeros(scratch_size, np.int32),
        position=np.zeros(scratch_size, np.int32),
        pick=np.zeros(scratch_size, np.int32),
    )
    luckiest_first = np.lexsort((-lottery.number, -market.turn_rank))
    luckiest_last = np.lexsort((lottery.number, -market.turn_rank))
    for passes_done in range(market.largest_schedule):
        everyone = luckiest_first if passes_done % 2 == 0 else luckiest_last
        order = ints(everyone[entries.max_courses[everyone] > passes_done])
        if market.rules is None:
            _one_pass(entries, draft, order)
        else:
            _one_pass_under_rules(entries, market.rules, draft, order)
    return Allocation(market, floats(draft.held))


@kernel
def _one_pass(entries: Entries, draft: _Draft, order: Ints) -> None:
    """Each student in `order` takes her best course with a seat. Changes `draft`."""
    for student in order:
        for entry in range(entries.start[student], entries.start[student + 1]):
            if _is_open(entries, draft, entry):
                _take(entries, draft, entry)
                break


@kernel
def _one_pass_under_rules(entries: Entries, rules: Rules, draft: _Draft, order: Ints) -> None:
    """Each student in `order` takes the sections of the course that adds most. Changes `draft`."""
    for student in order:
        first, end, n_held = entries.start[student], entries.start[student + 1], 0
        for entry in range(first, end):
            draft.schedule[n_held] = entry
            n_held += draft.held[entry] and rules.part[entries.course[entry]] >= 0
        best_gain, size = 0.0, 0
        while first < end:
            last = end_of_family(rules, entries.course, first, end)
            gain = _try_course(entries, rules, draft, n_held, first, last, best_gain)
            if gain > best_gain:
                best_gain, size = gain, rules.n_parts[entries.course[rules.order[first]]]
            first = last
        for entry in draft.pick[:size]:
            _take(entries, draft, entry)
            if rules.companion[entry] != NO_COMPANION:
                _take(entries, draft, rules.companion[entry])


@callee
def _try_course(
    entries: Entries,
    rules: Rules,
    draft: _Draft,
    n_held: int,
    first: int,
    last: int,
    best_gain: float,
) -> float:
    """The larger of `best_gain` and what the course at `rules.order[first:last]` can add.

    It tries each way to take one section of each part. One that adds more is left in `draft.pick`.
    """
    n_parts, part = rules.n_parts[entries.course[rules.order[first]]], 0
    draft.position[0] = first - 1
    while part >= 0:
        draft.position[part] += 1
        if draft.position[part] == last:
            part -= 1
            continue
        entry, others = rules.order[draft.position[part]], draft.schedule[: n_held + part]
        if rules.part[entries.course[entry]] == part and _fits(
            entries, rules, draft, entry, others
        ):
            draft.schedule[n_held + part] = entry
            if part + 1 < n_parts:
                draft.position[part + 1] = draft.position[part]
                part += 1
                continue
            gain = _gain(entries, rules, draft.schedule[: n_held + n_parts], n_held)
            if gain > best_gain:
                best_gain = gain
                for picked_part in range(n_parts):
                    draft.pick[picked_part] = draft.schedule[n_held + picked_part]
    return best_gain


@inlined
def _fits(entries: Entries, rules: Rules, draft: _Draft, entry: int, others: Ints) -> bool:
    """Whether this section has a seat for her, and may go with her `others`."""
    student, pool = entries.student[entry], rules.companion[entry]
    credits = rules.credits[entries.course[entry]]
    for other in others:
        if excludes(rules, entry, other - entries.start[student]):
            return False
        credits += rules.credits[entries.course[other]]
    return bool(
        credits <= rules.max_credits[student] + CREDIT_ROUNDING
        and _is_open(entries, draft, entry)
        and (pool == NO_COMPANION or _is_open(entries, draft, pool))
    )


@inlined
def _gain(entries: Entries, rules: Rules, schedule: Ints, n_held: int) -> float:
    """What the sections after the first `n_held` add to the score of a schedule."""
    gain = 0.0
    for place in range(n_held, len(schedule)):
        gain += entries.score[schedule[place]]
        for other in schedule[:place]:
            gain += adjustment(rules, schedule[place], other)
    return gain


@inlined
def _is_open(entries: Entries, draft: _Draft, entry: int) -> bool:
    """Whether she lacks this entry, and a seat is left that she may take."""
    student, course = entries.student[entry], entries.course[entry]
    return not draft.held[entry] and (
        pool_for(draft.seats, draft.reservations, student, course) != NO_SEAT
    )


@inlined
def _take(entries: Entries, draft: _Draft, entry: int) -> None:
    """Give her the seat in `draft`."""
    student, course = entries.student[entry], entries.course[entry]
    draft.seats.left[pool_for(draft.seats, draft.reservations, student, course)] -= 1
    draft.held[entry] = True
