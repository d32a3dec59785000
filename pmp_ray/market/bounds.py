"""Bounds on what the later candidates can add to a schedule, for a search under rules.

Each bound is a table of candidates × *states*. A state is what she has left: s slots and c steps of
credit are the state c × (all of her slots + 1) + s. Taking a candidate lowers it by that one's
`use`. Credits are rounded down to whole steps, which favours her.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints
from pmp_ray.jit.decorators import callee, inlined
from pmp_ray.market.candidates import DEAD_END, Candidates
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import CREDIT_ROUNDING, NO_HOUR, Rules

# Added before a number of steps is rounded down. Her limit gets more than all of her courses can.
STEP_ROUNDING, LIMIT_ROUNDING = 1e-9, 1e-6
MOST_RATES = 5  # tried by `relax`. It is tuning: each costs a table, and may give a tighter bound


class Bounds(NamedTuple):
    """Scratch space for the tables."""

    at_most: Floats  # if all were free
    relaxed: Floats  # net of a charge for what they cost: see `relax`
    use: Ints  # of each candidate
    barrier: Floats  # of each state: minus infinity if it has no slot left, and else 0
    is_counted: Bools  # of each hour


def new_bounds(market: Market, rules: Rules, size: int) -> Bounds:
    """Scratch space that is large enough for any student of this market."""
    counts_credits = rules.credit_step > 0
    credit_steps = rules.max_credits[counts_credits] / rules.credit_step[counts_credits]
    n_credit_states = int(credit_steps.max(initial=0) + LIMIT_ROUNDING) + 1
    n_states = n_credit_states * (min(market.largest_schedule, size) + 1)
    at_most, relaxed = np.zeros((size + 1, n_states)), np.zeros((size + 1, n_states))
    at_most[DEAD_END] = relaxed[DEAD_END] = -np.inf
    return Bounds(
        at_most=at_most,
        relaxed=relaxed,
        use=np.zeros(size, np.int32),
        barrier=np.zeros(n_states),
        is_counted=np.zeros(rules.hour.max(initial=0) + 1, np.bool_),
    )


@inlined
def first_state(
    rules: Rules, candidates: Candidates, bounds: Bounds, student: int, count: int, slots: int
) -> int:
    """Her state before she takes anything, which is the highest. It fills `use` and `barrier`."""
    step, credit_steps = rules.credit_step[student], 0
    if step > 0 and _may_pass(candidates, count, slots, rules.max_credits[student]):
        credit_steps = int(rules.max_credits[student] / step + LIMIT_ROUNDING)
    for candidate in range(count):
        used = int(candidates.credits[candidate] / step + STEP_ROUNDING) if credit_steps else 0
        bounds.use[candidate] = used * (slots + 1) + candidates.completes[candidate]
    state = 0
    for _ in range(credit_steps + 1):
        for room in range(slots + 1):
            bounds.barrier[state] = 0.0 if room else -np.inf
            state += 1
    return state - 1


@inlined
def _may_pass(candidates: Candidates, count: int, slots: int, max_credits: float) -> bool:
    """Whether `slots` times her heaviest course would pass her limit on credits."""
    heaviest = earlier_parts = of_part = 0.0
    for candidate in range(count):
        of_part = max(of_part, candidates.credits[candidate])
        if candidates.after[candidate] == candidate + 1:  # it is the last of its part
            heaviest = max(heaviest, earlier_parts + of_part)
            earlier_parts = 0.0 if candidates.completes[candidate] else earlier_parts + of_part
            of_part = 0.0
    return slots * heaviest > max_credits + CREDIT_ROUNDING


@callee
def courses_in_a_week(
    entries: Entries, rules: Rules, candidates: Candidates, bounds: Bounds, count: int
) -> int:
    """A bound on how many courses fit: each needs an hour of its own, or a section with none."""
    bounds.is_counted[:] = False
    n_courses = 0
    for member in range(candidates.first_member[count]):
        course = entries.course[candidates.entry[member]]
        hour = rules.hour[course]
        if rules.part[course] == 0 and (hour == NO_HOUR or not bounds.is_counted[hour]):
            n_courses += 1
            if hour != NO_HOUR:
                bounds.is_counted[hour] = True
    return n_courses


@callee
def tabulate(
    candidates: Candidates, bounds: Bounds, table: Floats, count: int, top: int, rate: float
) -> None:
    """Fill `table[place, state]`: the most that the candidates from `place` on can add.

    It follows `after` and `instead`, and ignores clashes, corequisites and the budget. Instead,
    each unit of price takes `rate` off the score. `top` is the highest state.
    """
    for state in range(top + 1):
        table[count, state] = 0.0
    for place in range(count - 1, -1, -1):
        gain = candidates.most_added[place] - rate * candidates.price[place]
        use = min(bounds.use[place], top + 1)
        row, if_passed = table[place], table[candidates.instead[place]]
        for state in range(use):
            row[state] = if_passed[state]
        # From here on, rows are numbered by the state that taking the candidate would leave.
        row, if_passed, barrier = row[use:], if_passed[use:], bounds.barrier[use:]
        if_taken = table[candidates.after[place]]
        for left in range(top + 1 - use):
            with_it, without_it = gain + barrier[left] + if_taken[left], if_passed[left]
            row[left] = with_it if with_it > without_it else without_it


@callee
def relax(
    candidates: Candidates, bounds: Bounds, count: int, top: int, budget: float
) -> tuple[float, int]:
    """Fill `bounds.relaxed` with a bound that heeds the budget. Returns its rate, and tables made.

    This is a Lagrangian relaxation: let her spend freely, but charge `rate` in score for each unit
    of money. No affordable schedule scores more than her best net score plus `rate × budget`. That
    holds at any rate, and is tightest where she would just spend her budget.

    So it keeps a schedule that is too dear and one that is not, and tries the rate at which they
    are equally good. A rate of 0 means that the budget does not bind, and that there is no bound.
    """
    dear_score, dear_cost = _best_in(candidates, bounds, bounds.at_most, count, top)
    if dear_cost <= budget:
        return 0.0, 0
    cheap_score = cheap_cost = rate = 0.0
    for n_tables in range(1, MOST_RATES + 1):
        rate = max(dear_score - cheap_score, 0.0) / (dear_cost - cheap_cost)
        tabulate(candidates, bounds, bounds.relaxed, count, top, rate)
        score, cost = _best_in(candidates, bounds, bounds.relaxed, count, top)
        if not cheap_cost < cost < dear_cost and (n_tables > 1 or cost >= dear_cost):
            break
        if cost > budget:
            dear_score, dear_cost = score, cost
        else:
            cheap_score, cheap_cost = score, cost
    return rate, n_tables


@inlined
def _best_in(
    candidates: Candidates, bounds: Bounds, table: Floats, count: int, state: int
) -> tuple[float, float]:
    """The score and the cost of the candidates that attain the table's highest bound."""
    score = cost = 0.0
    place = 0
    while 0 <= place < count:
        if table[place, state] > table[candidates.instead[place], state]:
            score, cost = score + candidates.most_added[place], cost + candidates.price[place]
            state -= bounds.use[place]
            place = candidates.after[place]
        else:
            place = candidates.instead[place]
    return score, cost
