"""Chains of students who are indifferent: each moves to a seat that she values the same.

One leaves a course for another that is as good to her; one there moves on in turn; and the last
takes an empty seat. That frees a seat in the first course, and nobody's utility changes.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, ints
from pmp_ray.jit.decorators import callee, inlined, kernel
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import CREDIT_ROUNDING, NO_BUNDLE, Rules, excludes

NOWHERE = -1
UNSEEN, DEAD_END = 0, -1  # beside the numbers of the searches, from 1


class Demands(NamedTuple):
    """Who holds what, and what each may move to: whatever she can pay for."""

    held: Bools  # of each entry
    price: Floats  # of each entry
    budget: Floats  # of each student


class _Walk(NamedTuple):
    """Scratch space for the search for a chain."""

    # Of each course.
    seen_in: Ints  # the last search that reached it; or `UNSEEN`, or `DEAD_END`
    taken: Ints  # the entry by which a student would come in
    left: Ints  # the entry that she would give up
    queue: Ints
    schedule: Ints  # of the student in hand: her entries, and then `NOWHERE`


def free_seats(market: Market, demands: Demands, wanted: Ints, room: Ints) -> Ints:
    """Free up to `wanted` seats in each course, by chains that end where there is `room`.

    It changes `demands.held` and `room`, and returns how many were freed in each course.
    """
    walk = _Walk(
        seen_in=np.zeros(market.n_courses, np.int32),
        taken=np.zeros(market.n_courses, np.int32),
        left=np.zeros(market.n_courses, np.int32),
        queue=np.zeros(market.n_courses, np.int32),
        schedule=np.zeros(market.most_seats + 1, np.int32),
    )
    freed = np.zeros(market.n_courses, np.int32)
    wanted = ints(wanted)
    if room.any() and wanted.any():
        _free(
            market.entries,
            market.rules,
            market.value,
            market.tie_run,
            demands,
            wanted,
            room,
            walk,
            freed,
        )
    return freed


@kernel
def _free(
    entries: Entries,
    rules: Rules | None,
    value: Floats,
    tie_run: Ints,
    demands: Demands,
    wanted: Ints,
    room: Ints,
    walk: _Walk,
    freed: Ints,
) -> None:
    """Move students along the shortest chains. Changes `demands.held`, `room` and `freed`."""
    search = 0
    for source in range(len(wanted)):
        while freed[source] < wanted[source] and walk.seen_in[source] != DEAD_END:
            search += 1
            course = _find_chain(
                entries, rules, value, tie_run, demands, room, walk, source, search
            )
            if course == NOWHERE:
                break
            room[course] -= 1
            freed[source] += 1
            while course != source:
                demands.held[walk.taken[course]], demands.held[walk.left[course]] = True, False
                course = entries.course[walk.left[course]]


@callee
def _find_chain(
    entries: Entries,
    rules: Rules | None,
    value: Floats,
    tie_run: Ints,
    demands: Demands,
    room: Ints,
    walk: _Walk,
    source: int,
    search: int,
) -> int:
    """The nearest course with room, breadth first, with the way back in `walk`; or `NOWHERE`.

    If there is none, every course that it reached is marked as a dead end for later searches.
    """
    walk.queue[0], walk.seen_in[source], head, tail = source, search, 0, 1
    while head < tail:
        course, head = walk.queue[head], head + 1
        for leaving in entries.by_course[
            entries.course_start[course] : entries.course_start[course + 1]
        ]:
            if not demands.held[leaving]:
                continue
            money_left = np.nan
            for entering in range(tie_run[leaving], len(tie_run)):
                if tie_run[entering] != tie_run[leaving]:
                    break
                target = entries.course[entering]
                if (
                    demands.held[entering]
                    or walk.seen_in[target] == search
                    or walk.seen_in[target] == DEAD_END
                    or value[entering] != value[leaving]
                ):
                    continue
                if np.isnan(money_left):
                    money_left = _without(entries, demands, walk, leaving)
                if (
                    demands.price[entering] <= money_left
                    and _may_swap(entries, rules, walk, leaving, entering)
                    and not _moves_twice(entries, rules, demands, walk, source, leaving)
                ):
                    walk.seen_in[target], walk.taken[target], walk.left[target] = (
                        search,
                        entering,
                        leaving,
                    )
                    if room[target] > 0:
                        return int(target)
                    walk.queue[tail], tail = target, tail + 1
    for course in walk.queue[:tail]:
        walk.seen_in[course] = DEAD_END
    return NOWHERE


@inlined
def _without(entries: Entries, demands: Demands, walk: _Walk, leaving: int) -> float:
    """The money that she would have left without this entry. Her others go in `walk.schedule`."""
    student, count = entries.student[leaving], 0
    money_left = float(demands.budget[student])
    for entry in range(entries.start[student], entries.start[student + 1]):
        if demands.held[entry] and entry != leaving:
            walk.schedule[count], count = entry, count + 1
            money_left -= demands.price[entry]
    walk.schedule[count] = NOWHERE
    return money_left


@inlined
def _may_swap(
    entries: Entries, rules: Rules | None, walk: _Walk, leaving: int, entering: int
) -> bool:
    """Whether she may swap `leaving` for `entering`, within the rules and at the same value.

    The other entries that she holds must be in `walk.schedule`.
    """
    if rules is None:
        return True
    course, target, student = (
        entries.course[leaving],
        entries.course[entering],
        entries.student[leaving],
    )
    is_same_part = (rules.family[course], rules.part[course]) == (
        rules.family[target],
        rules.part[target],
    )
    if not (is_same_part or rules.n_parts[course] == rules.n_parts[target] == 1):
        return False
    is_tied = rules.bundle[course] != NO_BUNDLE or rules.bundle[target] != NO_BUNDLE
    if is_tied and not (is_same_part and rules.kind[leaving] == rules.kind[entering]):
        return False
    if rules.companion[leaving] != rules.companion[entering]:
        return False
    if _has_adjustment(rules, leaving) or _has_adjustment(rules, entering):
        return False
    credits = rules.credits[target]
    for entry in walk.schedule:
        if entry == NOWHERE:
            break
        if excludes(rules, entering, entry - entries.start[student]):
            return False
        credits += rules.credits[entries.course[entry]]
    return bool(credits <= rules.max_credits[student] + CREDIT_ROUNDING)


@inlined
def _has_adjustment(rules: Rules, entry: int) -> bool:
    """Whether the entry's worth depends on what else she takes."""
    return bool(rules.pair_start[entry] < rules.pair_start[entry + 1])


@inlined
def _moves_twice(
    entries: Entries, rules: Rules | None, demands: Demands, walk: _Walk, source: int, leaving: int
) -> bool:
    """Whether she is on the chain already, where two moves might clash or cost too much."""
    student, course = entries.student[leaving], entries.course[leaving]
    if rules is None and demands.budget[student] == 0:
        return False
    while course != source:
        if entries.student[walk.left[course]] == student:
            return True
        course = entries.course[walk.left[course]]
    return False
