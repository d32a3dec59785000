"""Priority violations: a student wants a course in which someone of lower priority has a seat."""

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints
from pmp_ray.compiled import kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.market import INDIFFERENCE, Entries
from pmp_ray.market.rules import Rules
from pmp_ray.measures.enumeration import NONE_BETTER, Menu, find_better, new_menu

# Shares that fill a schedule may sum to this much less than its limit.
ROUNDING = 1e-7


def wanted_entries(allocation: Allocation) -> Bools:
    """The entries of which more would improve their student's schedule, dropping what she must."""
    market = allocation.market
    wanted = np.zeros(market.n_entries, np.bool_)
    if market.rules is None:
        _mark_wanted(market.entries, market.utility, allocation.share, wanted)
    else:
        held, to_beat = allocation.share > 0, allocation.value_to_beat
        _mark_under_rules(market.entries, market.rules, held, to_beat, new_menu(market), wanted)
    return wanted


def tempting_entries(allocation: Allocation) -> Bools:
    """Entries such that any schedule that she prefers to her own holds at least one of them.

    Without rules, those are the wanted ones. Under rules two courses may help only together, so no
    entry can be ruled out.
    """
    if allocation.market.rules is None:
        return wanted_entries(allocation)
    return np.ones(allocation.market.n_entries, np.bool_)


def lowest_seated(allocation: Allocation) -> Ints:
    """The lowest level of priority with a seat in each course; above all levels if it is empty."""
    entries, held = allocation.market.entries, allocation.share > 0
    lowest = np.full(allocation.market.n_courses, np.iinfo(np.int32).max, np.int32)
    np.minimum.at(lowest, entries.course[held], entries.priority[held])
    return lowest


def outranking_entries(allocation: Allocation) -> Bools:
    """The entries whose course seats someone of strictly lower priority."""
    entries = allocation.market.entries
    outranks: Bools = entries.priority > lowest_seated(allocation)[entries.course]
    return outranks


def violated_entries(allocation: Allocation, counts_held_courses: bool = False) -> Bools:
    """The entries that their student wants, while someone of lower priority has a seat.

    `counts_held_courses` is another reading of appendix D.2, for shares: she need only prefer the
    course to some share of hers, or to an empty slot, even if she already holds all of it.
    """
    violated = wanted_entries(allocation)
    if counts_held_courses:
        violated |= _better_than_her_worst(allocation)
    return violated & outranking_entries(allocation)


def _better_than_her_worst(allocation: Allocation) -> Bools:
    market, held = allocation.market, allocation.share > 0
    has_room = allocation.total(1.0) < market.entries.max_courses - ROUNDING
    worst = np.where(has_room, 0, np.inf)
    np.minimum.at(worst, market.entries.student[held], market.utility[held])
    better: Bools = market.utility > worst[market.entries.student] * (1 + INDIFFERENCE)
    return better


@kernel
def _mark_wanted(entries: Entries, utility: Floats, share: Floats, wanted: Bools) -> None:
    """Fill `wanted`: she lacks some of the course, and has room or holds a worse one."""
    for student in range(len(entries.max_courses)):
        own = range(entries.start[student], entries.start[student + 1])
        load, worst = 0.0, np.inf
        for entry in own:
            load += share[entry]
            worst = utility[entry] if share[entry] > 0 else worst
        if load < entries.max_courses[student] - ROUNDING:
            worst = 0.0
        for entry in own:
            wanted[entry] = (share[entry] < 1) & (utility[entry] > worst * (1 + INDIFFERENCE))


@kernel
def _mark_under_rules(
    entries: Entries, rules: Rules, held: Bools, to_beat: Floats, menu: Menu, wanted: Bools
) -> None:
    """Fill `wanted`: her own courses and this one allow a better schedule. Overwrites `menu`."""
    for student in range(len(entries.max_courses)):
        own = rules.order[entries.start[student] : entries.start[student + 1]]
        for extra in own:
            count = 0
            for entry in own:
                menu.entry[count] = entry
                count += held[entry] or entry == extra
            if not held[extra]:
                size = find_better(
                    entries, rules, menu, student, count, budget=0.0, to_beat=to_beat[student]
                )
                wanted[extra] = size != NONE_BETTER
