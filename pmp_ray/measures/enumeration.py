"""Is there a better schedule? The measures' and the audit's own search.

It shares nothing with the demand oracle, so that each checks the other: it lists schedules in
order, and skips only those that a table over rounded-down prices proves hopeless.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints
from pmp_ray.compiled import callee, inlined
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import CREDIT_ROUNDING, Rules, adjustment, excludes

NONE_BETTER = -1
PRICE_STEPS = 48


class Menu(NamedTuple):
    """One student's entries on offer, with families together, and scratch space to search them."""

    entry: Ints
    price: Floats
    worth: Floats  # of every entry of the market
    at_most: Floats  # from each place on × courses left × steps of budget left
    chosen: Ints  # places
    value: Floats
    cost: Floats


def new_menu(market: Market) -> Menu:
    size = int(np.diff(market.entries.start).max(initial=0)) + 1
    depth = min(market.largest_schedule, size) + 1
    return Menu(
        np.zeros(size, np.int32),
        np.zeros(size),
        market.worth,
        np.zeros((size, depth, PRICE_STEPS + 1)),
        np.zeros(depth, np.int32),
        np.zeros(depth),
        np.zeros(depth),
    )


@inlined
def in_order(rules: Rules | None, position: int) -> int:
    """The entry at this position, in the order that a menu needs."""
    return position if rules is None else rules.order[position]


@inlined
def ceiling_of(rules: Rules | None, menu: Menu, entry: int) -> float:
    return float(menu.worth[entry] if rules is None else rules.ceiling[entry])


@callee
def find_better(
    entries: Entries,
    rules: Rules | None,
    menu: Menu,
    student: int,
    count: int,
    budget: float,
    floor: float,
) -> int:
    """The size of an affordable schedule from the first `count` that is worth more than `floor`.

    Its places are left in `menu.chosen`.
    """
    if floor < 0:
        return 0
    slots = min(entries.max_courses[student], count)
    steps = PRICE_STEPS if budget > 0 else 0
    per_step = steps / budget if steps else 0.0
    _tabulate(entries, rules, menu, count, slots, steps, per_step)
    depth = place = 0
    while True:
        left = int((budget - menu.cost[depth]) * per_step + 1e-9)
        if (
            place < count
            and depth < slots
            and menu.value[depth] + menu.at_most[place, slots - depth, left] > floor
        ):
            cost = menu.cost[depth] + menu.price[place]
            if cost <= budget:
                value = menu.value[depth] + _gain(entries, rules, menu, student, depth, place)
                if value > -np.inf:
                    menu.chosen[depth] = place
                    depth += 1
                    menu.value[depth], menu.cost[depth] = value, cost
                    if value > floor:
                        return depth
            place += 1
        elif depth == 0:
            return NONE_BETTER
        else:
            depth -= 1
            place = menu.chosen[depth] + 1


@inlined
def _tabulate(
    entries: Entries,
    rules: Rules | None,
    menu: Menu,
    count: int,
    slots: int,
    steps: int,
    per_step: float,
) -> None:
    table, next_family = menu.at_most, count
    table[count] = 0.0
    for place in range(count - 1, -1, -1):
        entry = menu.entry[place]
        if rules is None:
            next_family = place + 1
        elif place + 1 < count:
            course, after = entries.course[entry], entries.course[menu.entry[place + 1]]
            next_family = next_family if rules.family[course] == rules.family[after] else place + 1
        gain, price = ceiling_of(rules, menu, entry), int(menu.price[place] * per_step)
        for room in range(1, slots + 1):
            for left in range(steps + 1):
                taken = gain + table[next_family, room - 1, left - price] if price <= left else 0.0
                table[place, room, left] = max(table[place + 1, room, left], taken)


@inlined
def _gain(
    entries: Entries, rules: Rules | None, menu: Menu, student: int, depth: int, place: int
) -> float:
    """What this place adds to those chosen; minus infinity if a rule forbids it."""
    entry = menu.entry[place]
    gain: float = menu.worth[entry]
    if rules is not None:
        credits = rules.credits[entries.course[entry]]
        for earlier in menu.chosen[:depth]:
            other = menu.entry[earlier]
            if excludes(rules, entry, other - entries.start[student]):
                return -np.inf
            credits += rules.credits[entries.course[other]]
            gain += adjustment(rules, entry, other)
        if credits > rules.max_credits[student] + CREDIT_ROUNDING:
            return -np.inf
    return gain
