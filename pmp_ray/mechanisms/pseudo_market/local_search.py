"""A quick attempt at the second stage's problem, which usually spares the integer program.

A *switch* moves one student from one of her budget options to another. Each step takes a course
that does not clear, and makes the best switch that helps it. A course that stays uncleared weighs
more and more, so its surplus is passed along to one that has room.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, Longs, ints
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.mechanisms.pseudo_market.budget_problem import BudgetProblem, surplus_after

NONE = -1
# The search ends early once it has weighed this many switches for each step that it was allowed.
# It is tuning: it caps the time where courses have many options, at the risk of stopping short.
SWITCHES_PER_STEP = 60
TAKE, GIVE_UP = 1, -1  # an option's seats


class _Picks(NamedTuple):
    """The options that are taken at this point of the search, and the error that they leave."""

    # Of each chooser: her option now, and when the error was least.
    taken: Ints
    best: Ints
    rivals_taken: Ints  # of each option; it may be taken only while this is 0
    # Of each course.
    excess: Ints
    weight: Floats  # of a seat of its error, when switches are compared
    # The courses that may not clear, as a list without repeats.
    listed: Bools
    suspects: Ints
    effort: Longs  # one number: the switches weighed so far


def search_budget_options(
    problem: BudgetProblem, start: Bools, uniform: Floats, over_cost: int
) -> tuple[Bools, int]:
    """Which budget options to take, and how many switches were weighed to find them.

    From the options in `start`, it takes one step for each random number in `uniform`, and returns
    the best that it saw. A seat over capacity counts as `over_cost` empty ones.
    """
    taken = ints(np.flatnonzero(start))
    n_courses = len(problem.excess)
    rivals = problem.rival[np.repeat(start, np.diff(problem.rival_start))]
    picks = _Picks(
        taken=taken,
        best=taken.copy(),
        rivals_taken=ints(np.bincount(rivals, minlength=len(problem.unmoved))),
        excess=surplus_after(problem, start),
        weight=np.ones(n_courses),
        listed=np.zeros(n_courses, np.bool_),
        suspects=np.empty(n_courses, np.int32),
        effort=np.zeros(1, np.int64),
    )
    _improve(problem, picks, uniform, over_cost)
    best = np.zeros(len(problem.unmoved), np.bool_)
    best[picks.best] = True
    return best, int(picks.effort[0])


@kernel
def _improve(problem: BudgetProblem, picks: _Picks, uniform: Floats, over_cost: int) -> None:
    """Run the search. It changes all of `picks`, and leaves its answer in `picks.best`."""
    n_suspects, least_cost = 0, np.inf
    for course in range(len(picks.excess)):
        n_suspects = _suspect(picks, course, n_suspects)
    for step in range(len(uniform)):
        n_suspects, cost = _acquit(problem, picks, n_suspects, over_cost)
        if cost < least_cost:
            least_cost = cost
            for chooser in range(len(picks.taken)):
                picks.best[chooser] = picks.taken[chooser]
        if cost == 0 or picks.effort[0] > SWITCHES_PER_STEP * len(uniform):
            return
        course = picks.suspects[int(uniform[step] * n_suspects)]
        option, change = _best_switch(problem, picks, course, uniform, step)
        if change >= 0:
            picks.weight[course] += 1
        if change <= 0:
            chooser = problem.chooser[option]
            n_suspects = _commit(problem, picks, picks.taken[chooser], GIVE_UP, n_suspects)
            n_suspects = _commit(problem, picks, option, TAKE, n_suspects)
            picks.taken[chooser] = option


@inlined
def _commit(problem: BudgetProblem, picks: _Picks, option: int, sign: int, n_suspects: int) -> int:
    """Take an option or give it up in `picks`. Returns the new number of suspects.

    That changes its courses' excess, which makes them suspects, and its rivals' counts.
    """
    _move_seats(problem, picks, option, sign)
    for position in range(problem.rival_start[option], problem.rival_start[option + 1]):
        picks.rivals_taken[problem.rival[position]] += sign
    for position in range(problem.option_start[option], problem.option_start[option + 1]):
        n_suspects = _suspect(picks, problem.course[position], n_suspects)
    return n_suspects


@inlined
def _best_switch(
    problem: BudgetProblem, picks: _Picks, course: int, uniform: Floats, step: int
) -> tuple[int, float]:
    """Of the switches that move this course toward clearing, the cheapest by weight.

    It returns the option to switch to and the change in the weighted error, which is infinite if
    there is no such switch. Each is tried and undone, so only `picks.effort` changes.
    """
    best_option, least_change, excess = NONE, np.inf, picks.excess[course]
    holders = problem.option[problem.course_start[course] : problem.course_start[course + 1]]
    # Ties go to the first one met, so begin at a random place.
    turn = int(uniform[(step or len(uniform)) - 1] * len(holders))
    for _ in range(len(holders)):
        turn = turn + 1 if turn + 1 < len(holders) else 0
        holder = holders[turn]
        chooser = problem.chooser[holder]
        current = picks.taken[chooser]
        # A crowded course needs a chooser to leave it, for any other option of hers. One with
        # empty seats needs a chooser to come, by this option.
        if (current == holder) != (excess > 0):
            continue
        first = problem.chooser_start[chooser] if excess > 0 else holder
        end = problem.chooser_start[chooser + 1] if excess > 0 else holder + 1
        for option in range(first, end):
            if option != current and picks.rivals_taken[option] == 0:
                picks.effort[0] += 1
                change = _move_seats(problem, picks, current, GIVE_UP)
                change += _move_seats(problem, picks, option, TAKE)
                if change < least_change and picks.excess[course] != excess:
                    best_option, least_change = option, change
                _move_seats(problem, picks, option, GIVE_UP)
                _move_seats(problem, picks, current, TAKE)
    return best_option, least_change


@inlined
def _move_seats(problem: BudgetProblem, picks: _Picks, option: int, sign: int) -> float:
    """Add or remove an option's seats in `picks.excess`. Returns the change in weighted error."""
    change = 0.0
    for position in range(problem.option_start[option], problem.option_start[option + 1]):
        course = problem.course[position]
        before = picks.excess[course]
        picks.excess[course] = before + sign
        if max(before, before + sign) > 0:
            change += sign * picks.weight[course]
        elif problem.priced[course]:
            change -= sign * picks.weight[course]
    return change


@inlined
def _suspect(picks: _Picks, course: int, n_suspects: int) -> int:
    """Add a course to `picks.suspects`, unless it is there. Returns their new number."""
    if picks.listed[course]:
        return n_suspects
    picks.listed[course], picks.suspects[n_suspects] = True, course
    return n_suspects + 1


@inlined
def _acquit(
    problem: BudgetProblem, picks: _Picks, n_suspects: int, over_cost: int
) -> tuple[int, int]:
    """Drop the courses that clear from `picks.suspects`. Returns how many stay, and their cost."""
    kept = cost = 0
    for course in picks.suspects[:n_suspects]:
        excess = int(picks.excess[course])  # times `over_cost`, it may not fit 32 bits
        picks.listed[course] = excess > 0 or (excess < 0 and problem.priced[course])
        if picks.listed[course]:
            picks.suspects[kept] = course
            kept += 1
            cost += over_cost * excess if excess > 0 else -excess
    return kept, cost
