"""A quick attempt at the second stage's problem, which usually spares the integer program.

It takes a course that does not clear and makes the best single switch that helps it. A course
that stays uncleared weighs more and more, so its surplus is passed along to one that has room.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, Longs, ints
from pmp_ray.compiled import inlined, kernel
from pmp_ray.mechanisms.pseudo_market.choice import Choice

NONE = -1
SWITCHES_PER_STEP = 60  # on average, at most


class _State(NamedTuple):
    taken: Ints  # of each chooser
    best: Ints
    rivals_taken: Ints  # of each option
    # Of each course.
    excess: Ints
    weight: Floats
    # The courses that may not clear, as a list without repeats.
    listed: Bools
    suspects: Ints
    effort: Longs  # one number: the switches weighed so far


def search_options(choice: Choice, uniform: Floats, over_cost: int) -> tuple[Bools, int]:
    """The best options seen in one step for each `uniform` number, and the switches weighed.

    A seat over capacity counts as `over_cost` empty ones.
    """
    taken, n_courses = ints(np.flatnonzero(choice.unmoved)), len(choice.excess)
    rivals = choice.rival[np.repeat(choice.unmoved, np.diff(choice.rival_start))]
    state = _State(
        taken,
        taken.copy(),
        ints(np.bincount(rivals, minlength=len(choice.unmoved))),
        choice.excess.copy(),
        np.ones(n_courses),
        np.zeros(n_courses, np.bool_),
        np.empty(n_courses, np.int32),
        np.zeros(1, np.int64),
    )
    _search(choice, state, uniform, over_cost)
    best = np.zeros(len(choice.unmoved), np.bool_)
    best[state.best] = True
    return best, int(state.effort[0])


@kernel
def _search(choice: Choice, state: _State, uniform: Floats, over_cost: int) -> None:
    n_suspects, least = 0, np.inf
    for course in range(len(state.excess)):
        n_suspects = _suspect(state, course, n_suspects)
    for step in range(len(uniform)):
        n_suspects, cost = _acquit(choice, state, n_suspects, over_cost)
        if cost < least:
            least = cost
            for chooser in range(len(state.taken)):
                state.best[chooser] = state.taken[chooser]
        if cost == 0 or state.effort[0] > SWITCHES_PER_STEP * len(uniform):
            return
        course = state.suspects[int(uniform[step] * n_suspects)]
        option, change = _best_switch(choice, state, course, uniform, step)
        if change >= 0:
            state.weight[course] += 1
        if change <= 0:
            chooser = choice.chooser[option]
            n_suspects = _commit(choice, state, state.taken[chooser], -1, n_suspects)
            n_suspects = _commit(choice, state, option, 1, n_suspects)
            state.taken[chooser] = option


@inlined
def _commit(choice: Choice, state: _State, option: int, sign: int, n_suspects: int) -> int:
    """Take an option or give it up. Its courses become suspects, whose number is returned."""
    _shift(choice, state, option, sign)
    for at in range(choice.rival_start[option], choice.rival_start[option + 1]):
        state.rivals_taken[choice.rival[at]] += sign
    for at in range(choice.option_start[option], choice.option_start[option + 1]):
        n_suspects = _suspect(state, choice.course[at], n_suspects)
    return n_suspects


@inlined
def _best_switch(
    choice: Choice, state: _State, course: int, uniform: Floats, step: int
) -> tuple[int, float]:
    """Of the switches that move this course toward clearing, the cheapest by weight."""
    best, least, excess = NONE, np.inf, state.excess[course]
    holders = choice.option[choice.course_start[course] : choice.course_start[course + 1]]
    # Ties go to the first one met, so begin at a random place.
    turn = int(uniform[step - 1] * len(holders))
    for _ in range(len(holders)):
        turn = turn + 1 if turn + 1 < len(holders) else 0
        holder = holders[turn]
        chooser = choice.chooser[holder]
        current = state.taken[chooser]
        if (current == holder) != (excess > 0):
            continue
        first = choice.chooser_start[chooser] if excess > 0 else holder
        end = choice.chooser_start[chooser + 1] if excess > 0 else holder + 1
        for option in range(first, end):
            if option != current and state.rivals_taken[option] == 0:
                state.effort[0] += 1
                change = _shift(choice, state, current, -1) + _shift(choice, state, option, 1)
                if change < least and state.excess[course] != excess:
                    best, least = option, change
                _shift(choice, state, option, -1)
                _shift(choice, state, current, 1)
    return best, least


@inlined
def _shift(choice: Choice, state: _State, option: int, sign: int) -> float:
    """Add or remove an option's seats, and return the change in the weighted error."""
    change = 0.0
    for at in range(choice.option_start[option], choice.option_start[option + 1]):
        course = choice.course[at]
        before = state.excess[course]
        state.excess[course] = before + sign
        if max(before, before + sign) > 0:
            change += sign * state.weight[course]
        elif choice.priced[course]:
            change -= sign * state.weight[course]
    return change


@inlined
def _suspect(state: _State, course: int, n_suspects: int) -> int:
    if state.listed[course]:
        return n_suspects
    state.listed[course], state.suspects[n_suspects] = True, course
    return n_suspects + 1


@inlined
def _acquit(choice: Choice, state: _State, n_suspects: int, over_cost: int) -> tuple[int, int]:
    """Drop the courses that clear from the list. Returns how many are left, and their cost."""
    kept = cost = 0
    for course in state.suspects[:n_suspects]:
        excess = state.excess[course]
        state.listed[course] = excess > 0 or (excess < 0 and choice.priced[course])
        if state.listed[course]:
            state.suspects[kept] = course
            kept += 1
            cost += over_cost * excess if excess > 0 else -excess
    return kept, cost
