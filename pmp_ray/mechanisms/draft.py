"""The seniority draft: one course a pass, seniors first, and each year's order reversing.

A sincere student takes, at each turn, the open course that adds most to what she holds. She never
gives one up. If she takes a course with its corequisite, she misses her next turn.
Reserved seats are held as under RSD.
"""

from dataclasses import replace

import numpy as np

from pmp_ray.arrays import Ints, floats, ints
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import NO_ENTRY, Rules, end_of_family
from pmp_ray.mechanisms.picking import (
    Picks,
    count_courses,
    is_open,
    list_her_sections,
    no_picks,
    take,
    take_pick,
    try_course,
)
from pmp_ray.mechanisms.serial_dictatorship import NO_SEAT


def seniority_draft(market: Market, lottery: Lottery) -> Allocation:
    """Allocate by a draft, in which each student takes one course in each pass.

    Here both want courses 0 and 1, which have one seat each, and student 1 is the luckier:

    >>> from pmp_ray.market.from_triples import build_market
    >>> from pmp_ray.randomness import Seed
    >>> market = build_market(
    ...     [0, 0, 1, 1], [0, 1, 0, 1], [2, 1, 2, 1], capacity=[1, 1], max_courses=[2, 2]
    ... )
    >>> lottery = Lottery(number=np.array([0, 1], np.int32), seed=Seed(0))
    >>> seniority_draft(market, lottery).utility.tolist()
    [1.0, 2.0]
    """
    picks = run_draft(market, lottery, ints(np.arange(market.n_entries)))
    return Allocation(market, floats(picks.source != NO_SEAT))


def run_draft(market: Market, lottery: Lottery, listed: Ints) -> Picks:
    """Run the draft. Without rules, `listed` has each student's entries as she lists them."""
    entries = market.entries
    picks = no_picks(market, market.reservations)
    reversed_lottery = replace(lottery, number=market.n_students - 1 - lottery.number)
    turns = [order.seniority_order(market.turn_rank) for order in (lottery, reversed_lottery)]
    next_place = entries.start.copy()
    for passes_done in range(market.largest_schedule):
        everyone = turns[passes_done % 2]
        order = ints(everyone[entries.max_courses[everyone] > passes_done])
        if market.rules is None:
            _one_pass(entries, picks, order, listed, next_place)
        else:
            _one_pass_under_rules(entries, market.rules, picks, order, passes_done)
    return picks


@kernel
def _one_pass(entries: Entries, picks: Picks, order: Ints, listed: Ints, next_place: Ints) -> None:
    """Each student in `order` takes her first course with a seat. Changes `picks`.

    `next_place` is how far each has gone down her list. A course that was full stays full.
    """
    for student in order:
        while next_place[student] < entries.start[student + 1]:
            entry = listed[next_place[student]]
            next_place[student] += 1
            if is_open(entries, picks, entry):
                take(entries, picks, entry)
                break


@kernel
def _one_pass_under_rules(
    entries: Entries, rules: Rules, picks: Picks, order: Ints, passes_done: int
) -> None:
    """Each student in `order` takes the sections of the course that adds most. Changes `picks`."""
    for student in order:
        n_held = list_her_sections(entries, rules, picks, student)
        if count_courses(entries, rules, picks.schedule[:n_held]) > passes_done:
            continue
        first, end = int(entries.start[student]), entries.start[student + 1]
        best_gain = 0.0
        while first < end:
            last = end_of_family(rules, entries.course, first, end)
            span = first, last
            best_gain = try_course(entries, rules, picks, n_held, span, NO_ENTRY, best_gain)
            first = last
        if best_gain > 0:
            take_pick(entries, rules, picks)
