"""Probabilistic serial with seniority and reserves (appendix D.2).

Year by year, students eat their best available course at speed one. Time jumps from event to
event: a student completes a seat or her schedule, or a pool of seats runs out.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, group_by, ints
from pmp_ray.errors import InputError
from pmp_ray.jit.decorators import callee, inlined, kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.reservations import Reservations
from pmp_ray.mechanisms.serial_dictatorship import NO_SEAT, Seats, all_seats, pool_for

# Events that coincide can be this far apart after rounding.
CRUMB = 1e-10
ROOT = 1  # the node of `_Meal.soonest` that holds the next event of all


class _Meal(NamedTuple):
    """The state of the eating. A *pool* is one reservation's seats, or one course's open seats."""

    # Of each pool.
    seats: Seats
    course: Ints
    eaters: Ints  # how many are eating from it
    counted_at: Floats  # when `seats.left` was last brought up to date
    # Of each student: what she is eating, and from where.
    entry: Ints
    pool: Ints
    began_at: Floats  # when she started on her current course
    # Of each event: every pool's running out, and then every student's finishing her course.
    due: Floats
    # A knockout tournament among the events. Node i holds the sooner of those at nodes 2i and
    # 2i + 1, and the second half of the nodes are the events themselves.
    soonest: Ints
    share: Floats  # of each entry: what has been eaten


def probabilistic_serial(market: Market, lottery: Lottery) -> Allocation:
    """Each student's probability of a seat in each course. The lottery plays no part."""
    if market.rules is not None:
        raise InputError(
            "Probabilistic serial cannot honour schedule rules. Use another mechanism."
        )
    seats = all_seats(market.capacity, market.reservations)
    n_pools = len(seats.left)
    n_events = max(n_pools + market.n_students, 2)
    soonest = np.concatenate([np.zeros(n_events, np.int32), np.arange(n_events, dtype=np.int32)])
    meal = _Meal(
        seats=seats,
        course=ints(np.concatenate([market.reservations.course, np.arange(market.n_courses)])),
        eaters=np.zeros(n_pools, np.int32),
        counted_at=np.zeros(n_pools),
        entry=market.entries.start[:-1].copy(),
        pool=np.full(market.n_students, NO_SEAT, np.int32),
        began_at=np.zeros(market.n_students),
        due=np.full(n_events, np.inf),
        soonest=soonest,
        share=np.zeros(market.n_entries),
    )
    _build_tree(soonest)
    start, by_year = group_by(market.year, 1)
    for year in reversed(range(len(start) - 1)):
        _eat(market.entries, market.reservations, meal, by_year[start[year] : start[year + 1]])
    meal.share[meal.share < CRUMB] = 0
    meal.share[meal.share > 1 - CRUMB] = 1
    return Allocation(market, meal.share)


@kernel
def _build_tree(soonest: Ints) -> None:
    """Fill the inner nodes of `soonest`. Nothing is due yet, so either child may win."""
    for node in range(len(soonest) // 2 - 1, 0, -1):
        soonest[node] = soonest[2 * node]


@kernel
def _eat(entries: Entries, reservations: Reservations, meal: _Meal, students: Ints) -> None:
    """Let one year's students eat until none can go on. It changes `meal`, and its `share`."""
    n_pools = len(meal.eaters)
    for student in students:
        _move_on(entries, reservations, meal, student, now=0.0)
    while meal.due[meal.soonest[ROOT]] < np.inf:
        event = meal.soonest[ROOT]
        now = meal.due[event]
        if event >= n_pools:
            _move_on(entries, reservations, meal, event - n_pools, now)
            continue
        meal.seats.left[event], meal.counted_at[event] = 0.0, now
        course = meal.course[event]
        for position in range(entries.course_start[course], entries.course_start[course + 1]):
            student = entries.student[entries.by_course[position]]
            if meal.pool[student] == event:
                _move_on(entries, reservations, meal, student, now)


@callee
def _move_on(
    entries: Entries, reservations: Reservations, meal: _Meal, student: int, now: float
) -> None:
    """Record in `meal` what she has eaten, and start her on the best pool that is left for her."""
    entry, pool = meal.entry[student], NO_SEAT
    if meal.pool[student] != NO_SEAT:
        _change_eaters(meal, meal.pool[student], change=-1, now=now)
        meal.share[entry] = now - meal.began_at[student]
    # She eats without a pause, so the time is also how much she has eaten.
    limit = entries.max_courses[student]
    while entry < entries.start[student + 1] and now < limit - CRUMB:
        if meal.share[entry] < 1 - CRUMB:
            pool = pool_for(meal.seats, reservations, student, entries.course[entry])
            if pool != NO_SEAT:
                break
        entry += 1
        meal.began_at[student] = now
    meal.entry[student], meal.pool[student] = entry, pool
    due = np.inf
    if pool != NO_SEAT:
        _change_eaters(meal, pool, change=1, now=now)
        due = min(meal.began_at[student] + 1, limit)
    _set_due(meal, len(meal.eaters) + student, due)


@inlined
def _change_eaters(meal: _Meal, pool: int, change: int, now: float) -> None:
    """Bring a pool in `meal` up to `now`, add `change` eaters, and set when it will run out."""
    left = meal.seats.left[pool] - meal.eaters[pool] * (now - meal.counted_at[pool])
    left = left if left > CRUMB else 0.0
    meal.seats.left[pool], meal.counted_at[pool] = left, now
    meal.eaters[pool] += change
    _set_due(meal, pool, now + left / meal.eaters[pool] if meal.eaters[pool] else np.inf)


@inlined
def _set_due(meal: _Meal, event: int, due: float) -> None:
    """Set an event's time in `meal.due`, and replay its matches in `meal.soonest`."""
    meal.due[event] = due
    node = (len(meal.due) + event) >> 1
    while node:
        left, right = meal.soonest[2 * node], meal.soonest[2 * node + 1]
        winner = left if meal.due[left] <= meal.due[right] else right
        if winner == meal.soonest[node] and winner != event:
            break
        meal.soonest[node] = winner
        node >>= 1
