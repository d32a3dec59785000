"""One student's sections on offer, arranged for the search in `enumeration.py`.

Equally good sections of one part form a *group*. A *table* bounds what the groups from any one on
can add to a schedule.
"""

from typing import Any, NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, Longs
from pmp_ray.jit.decorators import callee, inlined
from pmp_ray.market.build_rules import MOST_CREDIT_STEPS
from pmp_ray.market.market import INDIFFERENCE, Entries, Market
from pmp_ray.market.referral import Referral, new_referral
from pmp_ray.market.rules import Rules

STUCK = -1  # in place of a group: a table's last row, which holds minus infinity
# A table counts money in this many steps to a budget. It is tuning, and changes no answer: finer
# steps rule out more schedules, and take longer to tabulate.
PRICE_STEPS = 48
# Added before steps are rounded down, so that rounding error never takes one away.
STEP_ROUNDING = 1e-6
COST_ROUNDING = 1e-9  # the same for each cost. Any schedule's add up to less than the above


class Menu(NamedTuple):
    """One student's sections on offer, and scratch space to search them."""

    # Of each place on the menu. The caller fills these, in any order.
    entry: Ints
    price: Floats  # with that of its shared pool
    value: Floats  # of every entry of the market
    chosen: Ints  # after a search, the entries of the better schedule
    # Of each group, which is the places `start[g]:start[g + 1]`.
    start: Ints
    most_added: Floats
    least_price: Floats
    least_credits: Floats
    if_taken: Ints  # the group to go on to
    if_passed: Ints  # likewise; `STUCK` if a course that was begun could not then be completed
    is_last_part: Bools
    # The tables: groups × courses left × steps left, of her budget or of her credits.
    by_money: Floats
    by_credits: Floats
    # Of each depth of the search: the group taken there, and the totals just before.
    path: Ints
    path_value: Floats
    path_cost: Floats
    path_credits: Floats
    # The path's groups again, the smallest first, and the place tried in each.
    ordered: Ints
    tried: Ints
    steps_left: Longs  # one number: those that a search under rules may still take
    referral: Referral  # for a search under rules; None without them


def new_menu(market: Market) -> Menu:
    """An empty menu that is large enough for any student of this market."""
    size = int(np.diff(market.entries.start).max(initial=0)) + 2
    n_rooms = min(market.largest_schedule, size) + 1
    by_money = np.zeros((size, n_rooms, PRICE_STEPS + 1))
    by_credits = np.zeros((size, n_rooms, MOST_CREDIT_STEPS + 1))
    by_money[STUCK] = by_credits[STUCK] = -np.inf
    referral: Any = None if market.rules is None else new_referral(market)
    return Menu(
        entry=np.zeros(size, np.int32),
        price=np.zeros(size),
        value=market.value,
        chosen=np.zeros(size, np.int32),
        start=np.zeros(size, np.int32),
        most_added=np.zeros(size),
        least_price=np.zeros(size),
        least_credits=np.zeros(size),
        if_taken=np.zeros(size, np.int32),
        if_passed=np.zeros(size, np.int32),
        is_last_part=np.zeros(size, np.bool_),
        by_money=by_money,
        by_credits=by_credits,
        path=np.zeros(size, np.int32),
        path_value=np.zeros(size),
        path_cost=np.zeros(size),
        path_credits=np.zeros(size),
        ordered=np.zeros(size, np.int32),
        tried=np.zeros(size, np.int32),
        steps_left=np.zeros(1, np.int64),
        referral=referral,
    )


@inlined
def form_groups(entries: Entries, rules: Rules | None, menu: Menu, count: int) -> int:
    """Sort the menu's first `count` places, describe its groups, and return how many there are."""
    if rules is None:
        for place in range(count):
            menu.start[place], menu.least_price[place] = place, menu.price[place]
            menu.most_added[place] = menu.value[menu.entry[place]]
            menu.if_taken[place] = menu.if_passed[place] = place + 1
            menu.is_last_part[place] = True
        menu.start[count] = count
        return count
    for place in range(1, count):
        entry, price, hole = menu.entry[place], menu.price[place], place
        while hole and rules.position[menu.entry[hole - 1]] > rules.position[entry]:
            menu.entry[hole], menu.price[hole] = menu.entry[hole - 1], menu.price[hole - 1]
            hole -= 1
        menu.entry[hole], menu.price[hole] = entry, price
    group = -1
    for place in range(count):
        entry = menu.entry[place]
        if group < 0 or not _are_alike(entries, rules, entry, menu.entry[menu.start[group]]):
            group += 1
            menu.start[group], menu.most_added[group] = place, -np.inf
            menu.least_price[group] = menu.least_credits[group] = np.inf
        credits = rules.credits[entries.course[entry]]
        menu.most_added[group] = max(menu.most_added[group], rules.most_added[entry])
        menu.least_price[group] = min(menu.least_price[group], menu.price[place])
        menu.least_credits[group] = min(menu.least_credits[group], credits)
    n_groups = group + 1
    menu.start[n_groups] = count
    _link(entries, rules, menu, n_groups)
    return n_groups


@inlined
def _are_alike(entries: Entries, rules: Rules, entry: int, other: int) -> bool:
    """Whether two sections are of one part of one course, and can add about the same."""
    course, other_course = entries.course[entry], entries.course[other]
    gap = abs(rules.most_added[entry] - rules.most_added[other])
    return bool(
        rules.family[course] == rules.family[other_course]
        and rules.part[course] == rules.part[other_course]
        and gap <= INDIFFERENCE * abs(rules.most_added[other])
    )


@inlined
def _link(entries: Entries, rules: Rules, menu: Menu, n_groups: int) -> None:
    """Fill `if_taken`, `if_passed` and `is_last_part`, from the last group to the first."""
    next_family, later_family, later_part = n_groups, -1, -1
    for group in range(n_groups - 1, -1, -1):
        course = entries.course[menu.entry[menu.start[group]]]
        family, part = rules.family[course], rules.part[course]
        menu.is_last_part[group] = part == rules.n_parts[course] - 1
        if family != later_family:
            next_family, later_part = group + 1, -1
        if part == later_part:
            menu.if_taken[group], menu.if_passed[group] = menu.if_taken[group + 1], group + 1
        else:
            goes_on = menu.is_last_part[group] or later_part == part + 1
            menu.if_taken[group] = group + 1 if goes_on else STUCK
            menu.if_passed[group] = next_family if part == 0 else STUCK
        later_family, later_part = family, part
        # A family with no first part on the menu can only be passed over.
        earlier = entries.course[menu.entry[menu.start[max(group - 1, 0)]]]
        if part > 0 and (group == 0 or rules.family[earlier] != family):
            menu.if_taken[group], menu.if_passed[group] = STUCK, next_family
            menu.is_last_part[group] = False


@callee
def tabulate(
    menu: Menu, table: Floats, n_groups: int, slots: int, cost: Floats, limit: float, steps: int
) -> None:
    """Fill a table by dynamic programming, from the last group to the first.

    Each group has a `cost`, of money or credits, and her `limit` on that is so many `steps`. Costs
    are rounded down to whole steps, and the only rule is one section of each part. Both favour the
    student, so no real schedule adds more than the table says.
    """
    for room in range(slots + 1):
        for steps_left in range(steps + 1):
            table[n_groups, room, steps_left] = 0.0
    for group in range(n_groups - 1, -1, -1):
        gain, used = menu.most_added[group], menu.is_last_part[group]
        price = int(cost[group] * steps / limit + COST_ROUNDING) if steps else 0
        taken, passed = menu.if_taken[group], menu.if_passed[group]
        for room in range(1, slots + 1):
            for steps_left in range(steps + 1):
                with_it = (
                    gain + table[taken, room - used, steps_left - price]
                    if price <= steps_left
                    else -np.inf
                )
                table[group, room, steps_left] = max(table[passed, room, steps_left], with_it)


@inlined
def steps_left_of(limit: float, used: float, steps: int) -> int:
    """The whole steps of a table that are left, once so much of her `limit` is `used`."""
    return int((limit - used) * steps / limit + STEP_ROUNDING) if steps else 0
