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
# The table counts money in this many steps to a budget. It is tuning, and changes no answer: finer
# steps rule out more schedules, and take longer to tabulate.
PRICE_STEPS = 48
# Added before the steps left are rounded down, so that rounding error never takes one away.
STEP_ROUNDING = 1e-9


class Menu(NamedTuple):
    """One student's entries on offer, with families together, and scratch space to search them."""

    # Of each place on the menu. The caller fills these.
    entry: Ints
    price: Floats
    value: Floats  # of every entry of the market
    at_most: Floats  # places × courses left × steps of budget left: the most that can be added
    # Of each depth of the search: the place taken there, and the totals just before.
    chosen: Ints
    path_value: Floats
    path_cost: Floats


def new_menu(market: Market) -> Menu:
    """An empty menu that is large enough for any student of this market."""
    size = int(np.diff(market.entries.start).max(initial=0)) + 1
    depth = min(market.largest_schedule, size) + 1
    return Menu(
        entry=np.zeros(size, np.int32),
        price=np.zeros(size),
        value=market.value,
        at_most=np.zeros((size, depth, PRICE_STEPS + 1)),
        chosen=np.zeros(depth, np.int32),
        path_value=np.zeros(depth),
        path_cost=np.zeros(depth),
    )


@inlined
def in_order(rules: Rules | None, position: int) -> int:
    """The entry at this position, in the order that a menu needs."""
    return position if rules is None else rules.order[position]


@inlined
def most_added_by(rules: Rules | None, menu: Menu, entry: int) -> float:
    """A bound on what this entry adds to the value of any schedule."""
    return float(menu.value[entry] if rules is None else rules.most_added[entry])


@callee
def find_better(
    entries: Entries,
    rules: Rules | None,
    menu: Menu,
    student: int,
    count: int,
    budget: float,
    to_beat: float,
) -> int:
    """The size of an affordable schedule with a value above `to_beat`, or `NONE_BETTER`.

    It draws on the first `count` places of the menu, and stops at the first such schedule. That
    one's places are left in `menu.chosen`. It changes only the menu's scratch space.
    """
    if to_beat < 0:
        return 0
    slots = min(entries.max_courses[student], count)
    steps = PRICE_STEPS if budget > 0 else 0
    per_step = steps / budget if steps else 0.0
    _tabulate(entries, rules, menu, count, slots, steps, per_step)
    depth = place = 0
    while True:
        # A budget under audit may be infinite or not a number, and then has no steps to count.
        left = int((budget - menu.path_cost[depth]) * per_step + STEP_ROUNDING) if per_step else 0
        if (
            place < count
            and depth < slots
            and menu.path_value[depth] + menu.at_most[place, slots - depth, left] > to_beat
        ):
            cost = menu.path_cost[depth] + menu.price[place]
            if cost <= budget:
                value = menu.path_value[depth] + _gain(entries, rules, menu, student, depth, place)
                if value > -np.inf:
                    menu.chosen[depth] = place
                    depth += 1
                    menu.path_value[depth], menu.path_cost[depth] = value, cost
                    if value > to_beat:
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
    """Fill `menu.at_most`, by dynamic programming from the last place to the first.

    Prices are rounded down to whole steps, and the only rule is one course of a family. Both favour
    the student, so no real schedule adds more than the table says.
    """
    table, next_family = menu.at_most, count
    table[count] = 0.0
    for place in range(count - 1, -1, -1):
        entry = menu.entry[place]
        if rules is None:
            next_family = place + 1
        elif place + 1 < count:
            course, after = entries.course[entry], entries.course[menu.entry[place + 1]]
            next_family = next_family if rules.family[course] == rules.family[after] else place + 1
        gain, price = most_added_by(rules, menu, entry), int(menu.price[place] * per_step)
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
    gain: float = menu.value[entry]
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
