"""Is there a better schedule? The measures' and the audit's own search.

It shares nothing with the demand oracle's search, so that each checks the other: it lists schedules
in order, and skips only those that the tables of `menu.py` prove hopeless. Groups are chosen first,
and only for a promising choice is a section sought in each.

The rare question that this takes too long over goes to HiGHS, as the oracle's do.
"""

import numpy as np

from pmp_ray.jit.decorators import callee, inlined
from pmp_ray.market.build_rules import MOST_CREDIT_STEPS
from pmp_ray.market.market import Entries
from pmp_ray.market.referral import patience_with, pause_if_due, refer
from pmp_ray.market.rules import CREDIT_ROUNDING, NO_FAMILY, Rules, adjustment, excludes
from pmp_ray.measures.menu import PRICE_STEPS, Menu, form_groups, steps_left_of, tabulate

NONE_BETTER = -1
OUT_OF_STEPS = -2
STEPS_BEFORE_CREDITS = 200  # most searches end sooner than a table of credits would repay


@callee
def find_better(
    entries: Entries,
    rules: Rules | None,
    menu: Menu,
    student: int,
    count: int,
    budget: float,
    to_beat: float,
    holding: int,
) -> int:
    """The size of an affordable schedule with a value above `to_beat`, or `NONE_BETTER`.

    It draws on the first `count` places of the menu, which it may reorder, and stops at the first
    such schedule. That one's entries are left in `menu.chosen`. Under rules it must hold the family
    `holding`, unless that is `NO_FAMILY`.
    """
    if to_beat < 0 and holding == NO_FAMILY:
        return 0
    n_groups = form_groups(entries, rules, menu, count)
    if rules is None:
        return _search(entries, rules, menu, student, n_groups, budget, to_beat, holding)
    patience = menu.steps_left[0] = patience_with(menu.referral, student)
    size = _search(entries, rules, menu, student, n_groups, budget, to_beat, holding)
    pause_if_due(menu.referral, patience - menu.steps_left[0] + count)
    if size != OUT_OF_STEPS:
        return size
    menu.referral.price[:] = np.inf
    for place in range(count):
        price = menu.price[place] if budget > 0 else 0.0
        menu.referral.price[menu.entry[place] - entries.start[student]] = price
    size = refer(menu.referral, student, holding, budget, to_beat)
    for place in range(size):
        menu.chosen[place] = menu.referral.chosen[place]
    return size if size else NONE_BETTER


@inlined
def _search(
    entries: Entries,
    rules: Rules | None,
    menu: Menu,
    student: int,
    n_groups: int,
    budget: float,
    to_beat: float,
    holding: int,
) -> int:
    """As `find_better`, from the menu's groups. Under rules it may run `OUT_OF_STEPS`."""
    slots = room = min(entries.max_courses[student], n_groups)
    # A budget under audit may be infinite or not a number, and then has no steps to count.
    money_steps = PRICE_STEPS if 0 < budget < np.inf else 0
    tabulate(menu, menu.by_money, n_groups, slots, menu.least_price, budget, money_steps)
    depth = group = n_steps = credit_steps = 0
    max_credits = 0.0
    while True:
        steps_left = steps_left_of(budget, menu.path_cost[depth], money_steps)
        reach = menu.by_money[group, room, steps_left]
        if rules is not None:
            n_steps += 1
            menu.steps_left[0] -= 1
            if menu.steps_left[0] < 0:
                return OUT_OF_STEPS
            if n_steps == STEPS_BEFORE_CREDITS and rules.credit_step[student] > 0:
                max_credits, credit_steps = _credit_scale(rules, student)
                costs = menu.least_credits
                tabulate(menu, menu.by_credits, n_groups, slots, costs, max_credits, credit_steps)
            if credit_steps:
                steps_left = steps_left_of(max_credits, menu.path_credits[depth], credit_steps)
                reach = min(reach, menu.by_credits[group, room, steps_left])
        value = menu.path_value[depth]
        if group < n_groups and room > 0 and value + reach > to_beat:
            cost = menu.path_cost[depth] + menu.least_price[group]
            if not (cost <= budget and _could_join(entries, rules, menu, student, depth, group)):
                group = menu.if_passed[group]
                continue
            value += menu.most_added[group]
            credits = menu.path_credits[depth] + menu.least_credits[group]
            menu.path[depth], depth = group, depth + 1
            menu.path_value[depth], menu.path_cost[depth] = value, cost
            menu.path_credits[depth] = credits
            if (
                value > to_beat
                and menu.is_last_part[group]
                and (holding == NO_FAMILY or _is_on_path(entries, rules, menu, depth, holding))
                and _has_sections(entries, rules, menu, student, depth, budget, to_beat)
            ):
                return depth
            room, group = room - menu.is_last_part[group], menu.if_taken[group]
        elif depth == 0:
            return NONE_BETTER
        else:
            depth -= 1
            room += menu.is_last_part[menu.path[depth]]
            group = menu.if_passed[menu.path[depth]]


@inlined
def _credit_scale(rules: Rules, student: int) -> tuple[float, int]:
    """Her limit on credits, rounded up to whole steps of `Rules.credit_step`, and those steps."""
    step = rules.credit_step[student]
    steps = min(
        int(np.ceil(rules.max_credits[student] / step - CREDIT_ROUNDING)), MOST_CREDIT_STEPS
    )
    return float(max(steps * step, rules.max_credits[student])), steps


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
    credits = menu.path_credits[depth] + menu.least_credits[group]
    if credits > rules.max_credits[student] + CREDIT_ROUNDING:
        return False
    first = entries.start[student]
    for earlier in menu.path[:depth]:
        has_pair = False
        for mine in menu.entry[menu.start[group] : menu.start[group + 1]]:
            for theirs in menu.entry[menu.start[earlier] : menu.start[earlier + 1]]:
                has_pair = has_pair or not excludes(rules, mine, theirs - first)
            if has_pair:
                break
        if not has_pair:
            return False
    return True


@inlined
def _is_on_path(
    entries: Entries, rules: Rules | None, menu: Menu, length: int, family: int
) -> bool:
    """Whether one of the path's first `length` groups is of this family."""
    if rules is None:
        return False
    is_there = False
    for group in menu.path[:length]:
        is_there |= rules.family[entries.course[menu.entry[menu.start[group]]]] == family
    return is_there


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
        if rules is not None:
            menu.steps_left[0] -= 1 + depth
            if menu.steps_left[0] < 0:
                return False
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
    newest = menu.chosen[depth] = menu.entry[menu.tried[depth]]
    if rules is not None:
        for need in range(rules.need_start[newest], rules.need_start[newest + 1]):
            if not _is_on_path(entries, rules, menu, length, rules.need_family[need]):
                return False
        for other in menu.chosen[:depth]:
            if excludes(rules, newest, other - entries.start[student]):
                return False
    for step in range(depth + 1):
        entry = menu.chosen[step]
        value, cost = value + menu.value[entry], cost + menu.price[menu.tried[step]]
        if rules is not None:
            credits += rules.credits[entries.course[entry]]
            for other in menu.chosen[:step]:
                value += adjustment(rules, entry, other)
            if credits > rules.max_credits[student] + CREDIT_ROUNDING:
                return False
    for group in menu.ordered[depth + 1 : length]:
        value += _most_with_any(entries, rules, menu, group)
        cost += menu.least_price[group]
    return bool(value > to_beat and cost <= budget)


@inlined
def _most_with_any(entries: Entries, rules: Rules | None, menu: Menu, group: int) -> float:
    """The most that a section of the group adds, whichever others were picked before it."""
    if rules is None:
        return float(menu.most_added[group])
    most = -np.inf
    for entry in menu.entry[menu.start[group] : menu.start[group + 1]]:
        added = menu.value[entry]
        for pair in range(rules.pair_start[entry], rules.pair_start[entry + 1]):
            added += max(rules.pair_adjustment[pair], 0.0)
        most = max(most, added)
    return most
