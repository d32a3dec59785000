"""Schedule envy toward students of weakly lower priority, in two senses.

Definition 3 compares two students' priorities in every course. The footnote to Theorem 4 compares
them only in the courses that the envied student holds, and so counts more envy.

A student values another's schedule by the best part of it that she could take herself; courses
that she does not want count as zero. Her degree of envy is the most courses that must be removed
from any one schedule before she stops preferring it. Shares are valued ex ante. A lecture
and its lab are one course.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, group_by
from pmp_ray.jit.decorators import callee, inlined, kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.market import Entries
from pmp_ray.market.priorities import Priorities, level_in, never_below
from pmp_ray.market.rules import NO_FAMILY, SHARED, Rules
from pmp_ray.measures.enumeration import NONE_BETTER, find_better
from pmp_ray.measures.holdings import Holdings, holdings_of
from pmp_ray.measures.menu import Menu, new_menu
from pmp_ray.measures.violations import tempting_entries

# Of a section that loses by her pins: she may still want it, for the sake of what goes with it.
LEAST_WORTH = 1e-300


class Envy(NamedTuple):
    """For each student, how far she envies those of weakly lower priority."""

    # By Definition 3.
    degree: Ints  # 0 if she envies nobody, and 1 if her envy is bounded by one course
    toward: Ints  # a student whom she envies to that degree, or -1
    # The same, with priorities compared only in the courses that the other holds.
    held_degree: Ints
    held_toward: Ints


class _View(NamedTuple):
    """Scratch space: other students' schedules, as the student in hand sees them."""

    # Of each course, for the student in hand.
    most_added: Floats  # without rules, just her utility; 0 if she does not want it
    entry_of: Ints
    seen_by: Ints  # of each student: who last looked at her schedule
    compared_with: Ints  # of each group: the group for which `outranked` holds
    outranked: Bools  # of each group: whether it is nowhere above that one
    # The other's schedule as the student in hand sees it, best first.
    course: Ints
    share: Floats


def envy(allocation: Allocation) -> Envy:
    """Each student's degree of envy. Definition 3 holds if no degree is above 1.

    That is envy bounded by a single course: if another student's priority is nowhere above hers,
    she either does not prefer that student's schedule, or stops preferring it once some one course
    is removed from it.

    Two students want the same two courses. If student 1 gets both, student 0 envies her until both
    are removed. With one each, a single course bounds the envy:

    >>> from pmp_ray.market.from_triples import build_market
    >>> market = build_market(
    ...     [0, 0, 1, 1], [0, 1, 0, 1], [2, 1, 2, 1], capacity=[1, 1], max_courses=[2, 2]
    ... )
    >>> envy(Allocation(market, share=np.array([0, 0, 1, 1]))).degree.tolist()
    [2, 0]
    >>> envy(Allocation(market, share=np.array([0, 1, 1, 0]))).degree.tolist()
    [1, 0]
    """
    market, holdings = allocation.market, holdings_of(allocation)
    n_groups = len(market.priorities.base)
    longest = np.diff(holdings.start).max(initial=0)
    view = _View(
        most_added=np.zeros(market.n_courses),
        entry_of=np.zeros(market.n_courses, np.int32),
        seen_by=np.full(market.n_students, -1, np.int32),
        compared_with=np.full(n_groups, -1, np.int32),
        outranked=np.zeros(n_groups, np.bool_),
        course=np.zeros(longest, np.int32),
        share=np.zeros(longest),
    )
    result = Envy(
        degree=np.zeros(market.n_students, np.int32),
        toward=np.full(market.n_students, -1, np.int32),
        held_degree=np.zeros(market.n_students, np.int32),
        held_toward=np.full(market.n_students, -1, np.int32),
    )
    _, students_by_group = group_by(market.priorities.group, n_groups)
    _measure(
        market.entries,
        market.rules,
        market.priorities,
        holdings,
        students_by_group,
        tempting_entries(allocation),
        allocation.value_to_beat,
        new_menu(market),
        view,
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
    view: _View,
    result: Envy,
) -> None:
    """Fill `result`, with `menu` and `view` as scratch space.

    Students come `by_group`, so that two groups' priorities are compared once and remembered.
    """
    # A schedule can beat hers only through a course that tempts her, so only its holders matter.
    for student in by_group:
        her_entries = range(entries.start[student], entries.start[student + 1])
        for entry in her_entries:
            view.most_added[entries.course[entry]] = _most_added(entries, rules, menu, entry)
            view.entry_of[entries.course[entry]] = entry
        for entry in her_entries:
            if not tempting[entry]:
                continue
            course = entries.course[entry]
            for seat in range(holdings.course_start[course], holdings.course_start[course + 1]):
                if holdings.holder_priority[seat] > entries.priority[entry]:
                    break
                other = holdings.holder[seat]
                total, largest = _at_most(holdings, other, view)
                # Once she envies someone, only envy that outlasts a course's removal is news.
                if total - largest * (result.degree[student] > 0) <= to_beat[student]:
                    continue
                if view.seen_by[other] == student:
                    continue
                view.seen_by[other] = student
                in_every_course = _outranks(priorities, student, other, view)
                if not in_every_course:
                    if total - largest * (result.held_degree[student] > 0) <= to_beat[student]:
                        continue
                    if not _outranks_in_held_courses(priorities, holdings, student, other):
                        continue
                count = _line_up(holdings, other, view)
                if rules is None:
                    degree = _degree(count, entries.max_courses[student], to_beat[student], view)
                else:
                    degree = _degree_under_rules(
                        entries, rules, student, count, to_beat[student], menu, view
                    )
                if in_every_course and degree > result.degree[student]:
                    result.degree[student], result.toward[student] = degree, other
                if degree > result.held_degree[student]:
                    result.held_degree[student], result.held_toward[student] = degree, other
        for entry in her_entries:
            view.most_added[entries.course[entry]] = 0.0


@inlined
def _most_added(entries: Entries, rules: Rules | None, menu: Menu, entry: int) -> float:
    """A bound on what this entry adds to any schedule. It is positive for every section."""
    if rules is None:
        return float(menu.value[entry])
    if rules.part[entries.course[entry]] == SHARED:
        return 0.0
    return float(max(rules.most_added[entry], LEAST_WORTH))


@inlined
def _at_most(holdings: Holdings, other: int, view: _View) -> tuple[float, float]:
    """A bound on her value for the other's schedule, and the largest course's part in it."""
    total = largest = 0.0
    for seat in range(holdings.start[other], holdings.start[other + 1]):
        part = view.most_added[holdings.course[seat]] * holdings.share[seat]
        total, largest = total + part, max(largest, part)
    return total, largest


@inlined
def _outranks(priorities: Priorities, student: int, other: int, view: _View) -> bool:
    """Whether her priority is at least the other's in every course. `view` keeps the answer."""
    group, other_group = priorities.group[student], priorities.group[other]
    if view.compared_with[other_group] != group:
        view.compared_with[other_group] = group
        view.outranked[other_group] = never_below(priorities, group, other_group)
    return bool(view.outranked[other_group])


@inlined
def _outranks_in_held_courses(
    priorities: Priorities, holdings: Holdings, student: int, other: int
) -> bool:
    """Whether her priority is at least the other's in each course that the other holds."""
    group, other_group = priorities.group[student], priorities.group[other]
    for seat in range(holdings.start[other], holdings.start[other + 1]):
        course = holdings.course[seat]
        if level_in(priorities, group, course) < level_in(priorities, other_group, course):
            return False
    return True


@inlined
def _line_up(holdings: Holdings, other: int, view: _View) -> int:
    """List in `view` the other's courses that she wants, best first. Returns how many."""
    count = 0
    for seat in range(holdings.start[other], holdings.start[other + 1]):
        course, hole = holdings.course[seat], count
        if view.most_added[course] > 0:
            while hole and view.most_added[view.course[hole - 1]] < view.most_added[course]:
                view.course[hole], view.share[hole] = view.course[hole - 1], view.share[hole - 1]
                hole -= 1
            view.course[hole], view.share[hole] = course, holdings.share[seat]
            count += 1
    return count


@inlined
def _degree(count: int, limit: int, to_beat: float, view: _View) -> int:
    """How many of the courses in `view` must go before her value for them is at most `to_beat`.

    She takes the best of them, up to her `limit`. With additive utility, the course to remove is
    always the one that adds the most. Its `view.share` is set to zero.
    """
    for removed in range(count):
        value, room, largest, largest_part = 0.0, float(limit), 0, 0.0
        for place in range(count):
            share = min(view.share[place], room)
            part = share * view.most_added[view.course[place]]
            value, room = value + part, room - share
            if part > largest_part:
                largest, largest_part = place, part
        if value <= to_beat:
            return removed
        view.share[largest] = 0.0
    return count


@callee
def _degree_under_rules(
    entries: Entries,
    rules: Rules,
    student: int,
    count: int,
    to_beat: float,
    menu: Menu,
    view: _View,
) -> int:
    """How many of the courses in `view` must go before no schedule from the rest beats hers.

    It tries every way to remove no course, then one, and so on. It overwrites `menu`.
    """
    # To remove a course it is enough to remove its first part, so those are put first.
    n_courses = 0
    for place in range(count):
        if rules.part[view.course[place]] == 0:
            view.course[place], view.course[n_courses] = view.course[n_courses], view.course[place]
            n_courses += 1
    for size in range(n_courses):
        removed = _first_subset(size)
        while _is_within(removed, n_courses):
            kept = 0
            for place in range(count):
                if place >= n_courses or not _is_member(place, removed):
                    menu.entry[kept], menu.price[kept] = view.entry_of[view.course[place]], 0.0
                    kept += 1
            better = find_better(entries, rules, menu, student, kept, 0.0, to_beat, NO_FAMILY)
            if better == NONE_BETTER:
                return size
            if size == 0:
                break
            removed = _next_subset_of_same_size(removed)
    return n_courses


# A subset of places is a whole number here, in which bit p is set if place p is a member.


@inlined
def _first_subset(size: int) -> int:
    """The places 0 to `size` − 1."""
    return (1 << size) - 1


@inlined
def _is_within(subset: int, count: int) -> bool:
    """Whether all of its members are below `count`."""
    return subset < 1 << count


@inlined
def _is_member(place: int, subset: int) -> bool:
    """Whether the subset holds this place."""
    return bool((subset >> place) & 1)


@inlined
def _next_subset_of_same_size(subset: int) -> int:
    """The next larger number with as many bits set (Gosper's hack): 0011, 0101, 0110, 1001, …

    The top bit of the lowest run of ones moves up a place, and the rest of that run to the bottom.
    """
    lowest = subset & -subset
    carried = subset + lowest
    return carried | ((carried ^ subset) >> 2) // lowest
