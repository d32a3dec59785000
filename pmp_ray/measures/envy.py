"""Schedule envy toward students of weakly lower priority in every course (Definition 3).

A student values another's schedule by the best part of it that she could take herself; courses
that she does not want count as zero. Her degree of envy is the most courses that must be removed
from any one schedule before she stops preferring it. Shares are valued ex ante.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, group_by, ints, starts
from pmp_ray.compiled import inlined, kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.market import INDIFFERENCE, Entries
from pmp_ray.market.priorities import Priorities, never_below
from pmp_ray.measures.violations import wanted_entries


class _Holdings(NamedTuple):
    """The allocation alone: by student, and by course with the highest priority first."""

    start: Ints
    course: Ints
    share: Floats
    course_start: Ints
    holder: Ints
    holder_priority: Ints


class _Work(NamedTuple):
    utility_of: Floats  # each course, to the student in hand
    seen_by: Ints  # of each student: who last looked at her schedule
    compared_with: Ints  # of each group: the group for which `outranked` holds
    outranked: Bools
    # The other's schedule as the student in hand sees it, best first.
    utility: Floats
    share: Floats


class Envy(NamedTuple):
    degree: Ints
    toward: Ints  # a student whom she envies to that degree, or -1


def envy(allocation: Allocation) -> Envy:
    market, entries = allocation.market, allocation.market.entries
    held = allocation.share > 0
    counts = np.bincount(entries.student[held], minlength=market.n_students)
    by_course = entries.by_course[held[entries.by_course]]
    holdings = _Holdings(
        starts(counts),
        entries.course[held],
        allocation.share[held],
        starts(np.bincount(entries.course[held], minlength=market.n_courses)),
        entries.student[by_course],
        entries.priority[by_course],
    )
    n_groups, longest = len(market.priorities.base), counts.max(initial=0)
    work = _Work(
        np.zeros(market.n_courses),
        np.full(market.n_students, -1, np.int32),
        np.full(n_groups, -1, np.int32),
        np.zeros(n_groups, np.bool_),
        np.zeros(longest),
        np.zeros(longest),
    )
    result = Envy(np.zeros(market.n_students, np.int32), np.full(market.n_students, -1, np.int32))
    _measure(
        entries,
        market.utility,
        market.priorities,
        holdings,
        ints(group_by(market.priorities.group, n_groups)[1]),
        wanted_entries(allocation),
        allocation.utility * (1 + INDIFFERENCE),
        work,
        result,
    )
    return result


@kernel
def _measure(
    entries: Entries,
    utility: Floats,
    priorities: Priorities,
    holdings: _Holdings,
    by_group: Ints,
    wanted: Bools,
    own_value: Floats,
    work: _Work,
    result: Envy,
) -> None:
    # A schedule can beat hers only through a course that she wants, so only its holders matter.
    for student in by_group:
        own = range(entries.start[student], entries.start[student + 1])
        for entry in own:
            work.utility_of[entries.course[entry]] = utility[entry]
        for entry in own:
            if not wanted[entry]:
                continue
            course = entries.course[entry]
            for at in range(
                holdings.course_start[course + 1] - 1, holdings.course_start[course] - 1, -1
            ):
                if holdings.holder_priority[at] > entries.priority[entry]:
                    break
                other = holdings.holder[at]
                if work.seen_by[other] == student:
                    continue
                work.seen_by[other] = student
                limit = entries.max_courses[student]
                degree = _degree(holdings, other, limit, own_value[student], work)
                if degree > result.degree[student] and _outranks(priorities, student, other, work):
                    result.degree[student], result.toward[student] = degree, other
        for entry in own:
            work.utility_of[entries.course[entry]] = 0.0


@inlined
def _outranks(priorities: Priorities, student: int, other: int, work: _Work) -> bool:
    group, others = priorities.group[student], priorities.group[other]
    if work.compared_with[others] != group:
        work.compared_with[others] = group
        work.outranked[others] = never_below(priorities, group, others)
    return bool(work.outranked[others])


@inlined
def _degree(holdings: _Holdings, other: int, limit: int, own_value: float, work: _Work) -> int:
    """How many courses must leave the other's schedule before it is worth no more than hers."""
    theirs = range(holdings.start[other], holdings.start[other + 1])
    at_most = 0.0
    for at in theirs:
        at_most += work.utility_of[holdings.course[at]] * holdings.share[at]
    if at_most <= own_value:
        return 0
    count = 0
    for at in theirs:
        utility, hole = work.utility_of[holdings.course[at]], count
        while hole and work.utility[hole - 1] < utility:
            work.utility[hole], work.share[hole] = work.utility[hole - 1], work.share[hole - 1]
            hole -= 1
        work.utility[hole], work.share[hole] = utility, holdings.share[at]
        count += 1
    for removed in range(count):
        value, room, largest, largest_part = 0.0, float(limit), 0, 0.0
        for place in range(count):
            share = min(work.share[place], room)
            value, room = value + share * work.utility[place], room - share
            if share * work.utility[place] > largest_part:
                largest, largest_part = place, share * work.utility[place]
        if value <= own_value:
            return removed
        work.share[largest] = 0.0
    return count
