"""Is there a better schedule? The measures' and the audit's own search.

It shares nothing with the demand oracle, so that each checks the other: it lists schedules in
order, and skips only those that a table over rounded-down prices proves hopeless.

Equally good sections of one part form a *group*. Groups are chosen first, and only for a promising
choice is a section sought in each.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints
from pmp_ray.jit.decorators import callee, inlined
from pmp_ray.market.market import INDIFFERENCE, Entries, Market
from pmp_ray.market.rules import CREDIT_ROUNDING, Rules, adjustment, excludes

NONE_BETTER = -1
STUCK = -1  # in place of a group: the table's last row, which holds minus infinity
# The table counts money in this many steps to a budget. It is tuning, and changes no answer: finer
# steps rule out more schedules, and take longer to tabulate.
PRICE_STEPS = 48
# Added before the steps left are rounded down, so that rounding error never takes one away.
STEP_ROUNDING = 1e-9


class Menu(NamedTuple):
    """One student's sections on offer, and scratch space to search them."""

    # Of each place on the menu. The caller fills these, in any order.
    entry: Ints
    price: Floats  # with that of its shared pool
    value: Floats  # of every entry of the market
    chosen: Ints  # after a search, the entries of the better schedule
    # Of each group, which is the places `start[g]:start[g + 1]`.
    start: Ints
    least_price: Floats
    if_taken: Ints  # the group to go on to
    if_passed: Ints  # likewise; `STUCK` if a course that was begun could not then be completed
    is_last_part: Bools
    at_most: Floats  # groups × courses left × steps of budget left: the most that can be added
    # Of each depth of the search: the group taken there, and the totals just before.
    path: Ints
    path_value: Floats
    path_cost: Floats
    # The path's groups again, the smallest first, and the place tried in each.
    ordered: Ints
    tried: Ints


def new_menu(market: Market) -> Menu:
    """An empty menu that is large enough for any student of this market."""
    size = int(np.diff(market.entries.start).max(initial=0)) + 2
    at_most = np.zeros((size, min(market.largest_schedule, size) + 1, PRICE_STEPS + 1))
    at_most[STUCK] = -np.inf
    float_fields = ("price", "least_price", "path_value", "path_cost")
    arrays = {
        name: np.zeros(size, "float64" if name in float_fields else "int32")
        for name in Menu._fields
    }
    arrays |= {"value": market.value, "at_most": at_most, "is_last_part": np.zeros(size, bool)}
    return Menu._make(arrays.values())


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

    It draws on the first `count` places of the menu, which it may reorder, and stops at the first
    such schedule. That one's entries are left in `menu.chosen`.
    """
    if to_beat < 0:
        return 0
    n_groups = _group(entries, rules, menu, count)
    room = min(entries.max_courses[student], n_groups)
    steps = PRICE_STEPS if budget > 0 else 0
    steps_per_unit = steps / budget if steps else 0.0
    _tabulate(rules, menu, n_groups, room, steps, steps_per_unit)
    depth = group = 0
    while True:
        # A budget under audit may be infinite or not a number, and then has no steps to count.
        steps_left = (
            int((budget - menu.path_cost[depth]) * steps_per_unit + STEP_ROUNDING)
            if steps_per_unit
            else 0
        )
        value = menu.path_value[depth]
        if (
            group < n_groups
            and room > 0
            and value + menu.at_most[group, room, steps_left] > to_beat
        ):
            cost = menu.path_cost[depth] + menu.least_price[group]
            if not (cost <= budget and _could_join(entries, rules, menu, student, depth, group)):
                group = menu.if_passed[group]
                continue
            value += most_added_by(rules, menu, menu.entry[menu.start[group]])
            menu.path[depth], depth = group, depth + 1
            menu.path_value[depth], menu.path_cost[depth] = value, cost
            if (
                value > to_beat
                and menu.is_last_part[group]
                and _has_sections(entries, rules, menu, student, depth, budget, to_beat)
            ):
                return depth
            room, group = room - menu.is_last_part[group], menu.if_taken[group]
        elif depth == 0:
            return NONE_BETTER
        else:
            depth -= 1
            room, group = (
                room + menu.is_last_part[menu.path[depth]],
                menu.if_passed[menu.path[depth]],
            )


@inlined
def _group(entries: Entries, rules: Rules | None, menu: Menu, count: int) -> int:
    """Sort the menu, describe its groups in it, and return how many there are."""
    if rules is None:
        for place in range(count):
            menu.start[place], menu.least_price[place] = place, menu.price[place]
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
    n_groups = 0
    for place in range(count):
        entry, head = menu.entry[place], menu.entry[menu.start[n_groups - 1] if n_groups else 0]
        course, other = entries.course[entry], entries.course[head]
        if (
            n_groups
            and (rules.family[course], rules.part[course])
            == (rules.family[other], rules.part[other])
            and rules.most_added[entry] * (1 + INDIFFERENCE) >= rules.most_added[head]
        ):
            menu.least_price[n_groups - 1] = min(menu.least_price[n_groups - 1], menu.price[place])
        else:
            menu.start[n_groups], menu.least_price[n_groups] = place, menu.price[place]
            n_groups += 1
    menu.start[n_groups] = count
    _link(entries, rules, menu, n_groups)
    return n_groups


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


@inlined
def _tabulate(
    rules: Rules | None, menu: Menu, n_groups: int, slots: int, steps: int, steps_per_unit: float
) -> None:
    """Fill `menu.at_most`, by dynamic programming from the last group to the first.

    Prices are rounded down to whole steps, and the only rule is one section of each part. Both
    favour the student, so no real schedule adds more than the table says.
    """
    table = menu.at_most
    for room in range(slots + 1):
        for steps_left in range(steps + 1):
            table[n_groups, room, steps_left] = 0.0
    for group in range(n_groups - 1, -1, -1):
        gain = most_added_by(rules, menu, menu.entry[menu.start[group]])
        price, used = int(menu.least_price[group] * steps_per_unit), menu.is_last_part[group]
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
def _could_join(
    entries: Entries, rules: Rules | None, menu: Menu, student: int, depth: int, group: int
) -> bool:
    """Whether the group might go with those on the path.

    It cannot if even its lightest section would exceed her credits, or if all its sections clash
    with all those of a group on the path.
    """
    if rules is None:
        return True
    first, credits = entries.start[student], _lightest(entries, rules, menu, group)
    for earlier in menu.path[:depth]:
        credits += _lightest(entries, rules, menu, earlier)
        has_pair = False
        for mine in menu.entry[menu.start[group] : menu.start[group + 1]]:
            for theirs in menu.entry[menu.start[earlier] : menu.start[earlier + 1]]:
                has_pair = has_pair or not excludes(rules, mine, theirs - first)
            if has_pair:
                break
        if not has_pair:
            return False
    return bool(credits <= rules.max_credits[student] + CREDIT_ROUNDING)


@inlined
def _lightest(entries: Entries, rules: Rules, menu: Menu, group: int) -> float:
    """The fewest credits of any section in the group."""
    least = np.inf
    for entry in menu.entry[menu.start[group] : menu.start[group + 1]]:
        least = min(least, rules.credits[entries.course[entry]])
    return least


@callee
def _has_sections(
    entries: Entries,
    rules: Rules | None,
    menu: Menu,
    student: int,
    length: int,
    budget: float,
    to_beat: float,
) -> bool:
    """Whether a section from each group on the path makes a better schedule. Fills `chosen`."""
    for depth in range(length):
        group, hole = menu.path[depth], depth
        while hole and _count(menu, menu.ordered[hole - 1]) > _count(menu, group):
            menu.ordered[hole] = menu.ordered[hole - 1]
            hole -= 1
        menu.ordered[hole] = group
    depth, menu.tried[0] = 0, menu.start[menu.ordered[0]]
    while True:
        if menu.tried[depth] == menu.start[menu.ordered[depth] + 1]:
            if depth == 0:
                return False
            depth -= 1
        elif _is_promising(entries, rules, menu, student, depth, length, budget, to_beat):
            if depth == length - 1:
                return True
            depth += 1
            menu.tried[depth] = menu.start[menu.ordered[depth]] - 1
        menu.tried[depth] += 1


@inlined
def _count(menu: Menu, group: int) -> int:
    """The sections in a group."""
    return int(menu.start[group + 1] - menu.start[group])


@inlined
def _is_promising(
    entries: Entries,
    rules: Rules | None,
    menu: Menu,
    student: int,
    depth: int,
    length: int,
    budget: float,
    to_beat: float,
) -> bool:
    """Whether the sections tried up to `depth` could still be part of a better schedule.

    They must obey the rules. With the best and cheapest of each later group, they must also beat
    `to_beat` within the budget.
    """
    value = cost = credits = 0.0
    menu.chosen[depth] = menu.entry[menu.tried[depth]]
    for step in range(depth + 1):
        entry = menu.chosen[step]
        value, cost = value + menu.value[entry], cost + menu.price[menu.tried[step]]
        if rules is not None:
            credits += rules.credits[entries.course[entry]]
            for other in menu.chosen[:step]:
                if excludes(rules, entry, other - entries.start[student]):
                    return False
                value += adjustment(rules, entry, other)
            if credits > rules.max_credits[student] + CREDIT_ROUNDING:
                return False
    for group in menu.ordered[depth + 1 : length]:
        value += most_added_by(rules, menu, menu.entry[menu.start[group]])
        cost += menu.least_price[group]
    return bool(value > to_beat and cost <= budget)
