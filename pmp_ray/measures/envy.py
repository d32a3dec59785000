"""Schedule envy toward students of weakly lower priority in every course (Definition 3).

A student values another's schedule by the best part of it that she could take herself; courses
that she does not want count as zero. Her degree of envy is the most courses that must be removed
from any one schedule before she stops preferring it. Shares are valued ex ante.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, group_by
from pmp_ray.compiled import callee, inlined, kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.market import Entries
from pmp_ray.market.priorities import Priorities, never_below
from pmp_ray.market.rules import Rules
from pmp_ray.measures.enumeration import NONE_BETTER, Menu, ceiling_of, find_better, new_menu
from pmp_ray.measures.holdings import Holdings, holdings_of
from pmp_ray.measures.violations import tempting_entries


class Envy(NamedTuple):
    degree: Ints
    toward: Ints  # a student whom she envies to that degree, or -1


class _Work(NamedTuple):
    # Of each course, for the student in hand.
    worth_of: Floats
    entry_of: Ints
    seen_by: Ints  # of each student: who last looked at her schedule
    compared_with: Ints  # of each group: the group for which `outranked` holds
    outranked: Bools
    # The other's schedule as the student in hand sees it, best first.
    course: Ints
    share: Floats


def envy(allocation: Allocation) -> Envy:
    market, holdings = allocation.market, holdings_of(allocation)
    n_groups, longest = len(market.priorities.base), np.diff(holdings.start).max(initial=0)
    work = _Work(
        np.zeros(market.n_courses),
        np.zeros(market.n_courses, np.int32),
        np.full(market.n_students, -1, np.int32),
        np.full(n_groups, -1, np.int32),
        np.zeros(n_groups, np.bool_),
        np.zeros(longest, np.int32),
        np.zeros(longest),
    )
    result = Envy(np.zeros(market.n_students, np.int32), np.full(market.n_students, -1, np.int32))
    _measure(
        market.entries,
        market.rules,
        market.priorities,
        holdings,
        group_by(market.priorities.group, n_groups)[1],
        tempting_entries(allocation),
        allocation.value_to_beat,
        new_menu(market),
        work,
        result,
    )
    return result


@kernel
def _measure(
    entries: Entries,
    rules: Rules | None,
    priorities: Priorities,
    holdings: Holdings,
    by_group: Ints,
    tempting: Bools,
    to_beat: Floats,
    menu: Menu,
    work: _Work,
    result: Envy,
) -> None:
    # A schedule can beat hers only through a course that tempts her, so only its holders matter.
    for student in by_group:
        own = range(entries.start[student], entries.start[student + 1])
        for entry in own:
            work.worth_of[entries.course[entry]] = ceiling_of(rules, menu, entry)
            work.entry_of[entries.course[entry]] = entry
        for entry in own:
            if not tempting[entry]:
                continue
            course = entries.course[entry]
            for seat in range(holdings.course_start[course], holdings.course_start[course + 1]):
                if holdings.holder_priority[seat] > entries.priority[entry]:
                    break
                other = holdings.holder[seat]
                if (
                    work.seen_by[other] == student
                    or _at_most(holdings, other, work) <= to_beat[student]
                ):
                    continue
                work.seen_by[other] = student
                if not _outranks(priorities, student, other, work):
                    continue
                count = _line_up(holdings, other, work)
                if rules is None:
                    degree = _degree(count, entries.max_courses[student], to_beat[student], work)
                else:
                    degree = _degree_under_rules(
                        entries, rules, student, count, to_beat[student], menu, work
                    )
                if degree > result.degree[student]:
                    result.degree[student], result.toward[student] = degree, other
        for entry in own:
            work.worth_of[entries.course[entry]] = 0.0


@inlined
def _at_most(holdings: Holdings, other: int, work: _Work) -> float:
    total = 0.0
    for seat in range(holdings.start[other], holdings.start[other + 1]):
        total += work.worth_of[holdings.course[seat]] * holdings.share[seat]
    return total


@inlined
def _outranks(priorities: Priorities, student: int, other: int, work: _Work) -> bool:
    group, others = priorities.group[student], priorities.group[other]
    if work.compared_with[others] != group:
        work.compared_with[others] = group
        work.outranked[others] = never_below(priorities, group, others)
    return bool(work.outranked[others])


@inlined
def _line_up(holdings: Holdings, other: int, work: _Work) -> int:
    """Sort the other's courses that she wants, best first, and return how many there are."""
    count = 0
    for seat in range(holdings.start[other], holdings.start[other + 1]):
        course, hole = holdings.course[seat], count
        if work.worth_of[course] > 0:
            while hole and work.worth_of[work.course[hole - 1]] < work.worth_of[course]:
                work.course[hole], work.share[hole] = work.course[hole - 1], work.share[hole - 1]
                hole -= 1
            work.course[hole], work.share[hole] = course, holdings.share[seat]
            count += 1
    return count


@inlined
def _degree(count: int, limit: int, to_beat: float, work: _Work) -> int:
    """With additive utility, the course to remove is always the one that adds the most."""
    for removed in range(count):
        value, room, largest, largest_part = 0.0, float(limit), 0, 0.0
        for place in range(count):
            share = min(work.share[place], room)
            part = share * work.worth_of[work.course[place]]
            value, room = value + part, room - share
            if part > largest_part:
                largest, largest_part = place, part
        if value <= to_beat:
            return removed
        work.share[largest] = 0.0
    return count


@callee
def _degree_under_rules(
    entries: Entries,
    rules: Rules,
    student: int,
    count: int,
    to_beat: float,
    menu: Menu,
    work: _Work,
) -> int:
    """Try every way to remove no course, then one, and so on."""
    for size in range(count):
        removed = (1 << size) - 1
        while removed < 1 << count:
            kept = 0
            for place in range(count):
                if not (removed >> place) & 1:
                    menu.entry[kept], menu.price[kept] = work.entry_of[work.course[place]], 0.0
                    kept += 1
            if find_better(entries, rules, menu, student, kept, 0.0, to_beat) == NONE_BETTER:
                return size
            if size == 0:
                break
            # The next larger number with as many bits set.
            lowest = removed & -removed
            removed = (((removed + lowest) ^ removed) >> 2) // lowest | (removed + lowest)
    return count
