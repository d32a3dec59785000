"""One student's knapsack under rules, by branch and bound as in `knapsack.py`.

`candidates.py` lists what she could take, this file picks courses within the bounds of `bounds.py`,
and `section_search.py` picks their sections. A question gets up to three tries:

1. The search tells all schedules apart, by their scores.
2. If that is long, it starts again, and no longer tells apart those that she values the same.
3. If that is long too, HiGHS answers. But a question that only guides prices is given up instead.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, Longs
from pmp_ray.jit.decorators import callee, inlined
from pmp_ray.market.bounds import (
    Bounds,
    courses_in_a_week,
    first_state,
    new_bounds,
    relax,
    tabulate,
)
from pmp_ray.market.candidates import (
    NO_CANDIDATE,
    Candidates,
    Question,
    best_member,
    gather,
    held_family,
    new_candidates,
)
from pmp_ray.market.market import TIE_BREAK, Entries, Market
from pmp_ray.market.referral import (
    Referral,
    new_referral,
    patience_with,
    pause_if_due,
    refer,
)
from pmp_ray.market.rules import (
    CREDIT_ROUNDING,
    NO_COMPANION,
    NO_ENTRY,
    Rules,
    adjustment,
    excludes,
    has_needs,
)
from pmp_ray.market.section_search import Goal, Sections, after_finding, new_sections, pick_sections

# Scores of equally good schedules differ by less than this share. It is below INDIFFERENCE.
TIE_TOLERANCE = 4 * TIE_BREAK
# The rest is tuning. It changes how long a search takes, and never the value of a student's demand.
STEPS_BEFORE_RELAXING = 4  # for each candidate, before the search looks for a better rate
STEPS_WITH_TIES = 10_000  # of the first try
STEPS_TO_GUIDE = 100_000  # after which a question that only guides prices is given up
CELLS_PER_STEP = 24  # of a table, in counting the work
STEPS_PER_REFERRAL = 2_000_000
# A student is *slow* while her steps exceed the first plus the second times the mean student's.
FREE_STEPS, TIMES_THE_MEAN = 1_000_000, 30


class Path(NamedTuple):
    """Of each depth: the candidate taken there, and how things stood just before."""

    candidate: Ints
    score: Floats  # with the adjustments
    adjustments: Floats
    cost: Floats
    credits: Floats  # left
    is_taken: Bools  # of each candidate


class Effort(NamedTuple):
    """What the searches so far have cost and taught."""

    steps: Longs  # one number: those of all students, each while she was not slow
    steps_of: Longs  # of each student
    rate: Floats  # of each student: the last that `relax` found, with which her next search begins
    gave_up: Bools  # one flag: whether the last question was given up


class Workspace(NamedTuple):
    """Scratch space for one student at a time."""

    candidates: Candidates
    bounds: Bounds
    path: Path
    sections: Sections
    referral: Referral
    effort: Effort


def new_workspace(market: Market, chosen: Ints, steps: Longs) -> Workspace:
    """Scratch space for any student of this market. It fills `chosen`, and adds to `steps`."""
    assert market.rules is not None
    size, n_students = len(chosen), market.n_students
    path = Path(
        candidate=np.zeros(size, np.int32),
        score=np.zeros(size),
        adjustments=np.zeros(size),
        cost=np.zeros(size),
        credits=np.zeros(size),
        is_taken=np.zeros(size, np.bool_),
    )
    effort = Effort(steps, np.zeros(n_students, np.int64), np.zeros(n_students), np.zeros(1, bool))
    return Workspace(
        candidates=new_candidates(size),
        bounds=new_bounds(market, market.rules, size),
        path=path,
        sections=new_sections(chosen),
        referral=new_referral(market),
        effort=effort,
    )


@inlined
def is_slow(effort: Effort, student: int) -> bool:
    """Whether her searches have taken far more than her share of the work."""
    mean_steps = effort.steps[0] // len(effort.steps_of)
    return bool(effort.steps_of[student] > FREE_STEPS + TIMES_THE_MEAN * mean_steps)


@callee
def search_under_rules(
    entries: Entries, rules: Rules, space: Workspace, price: Floats, question: Question
) -> tuple[float, float, int]:
    """The best or the cheapest schedule that obeys the rules, as in `knapsack.py`.

    `price` is that of each entry. It changes only `space`.
    """
    student, steps, effort = question.student, space.sections.steps, space.effort
    only_guides = question.cheapest or question.without != NO_ENTRY
    count = gather(entries, rules, space.candidates, price, question)
    slots = min(entries.max_courses[student], count)
    steps[0] = entries.start[student + 1] - entries.start[student]
    last_step = steps[0] + STEPS_WITH_TIES
    goal = Goal(question.budget, question.to_beat, question.cheapest, 0.0, last_step)
    score, cost, size = 0.0, np.inf, 0
    for is_second_try in False, True:
        if is_second_try:
            in_a_week = courses_in_a_week(entries, rules, space.candidates, space.bounds, count)
            slots = min(slots, in_a_week)
            patience = STEPS_TO_GUIDE if only_guides else patience_with(space.referral, student)
            to_beat = goal.to_beat + TIE_TOLERANCE * abs(goal.to_beat)
            goal = Goal(goal.budget, to_beat, goal.cheapest, TIE_TOLERANCE, steps[0] + patience)
        found = _explore(entries, rules, space, student, count, slots, goal)
        if found[2]:
            score, cost, size = found
            goal = after_finding(goal, score, cost)
        if steps[0] < goal.last_step:
            break
    is_unfinished = steps[0] >= goal.last_step
    effort.gave_up[0] = is_unfinished and only_guides
    if is_unfinished and not only_guides:
        steps[0] += STEPS_PER_REFERRAL
        found = _ask_highs(entries, rules, space, price, question, count, goal.to_beat)
        if found[2]:
            score, cost, size = found
    effort.steps_of[student] += steps[0]
    effort.steps[0] += 0 if is_slow(effort, student) else steps[0]
    pause_if_due(space.referral, steps[0])
    return score, cost, size


@inlined
def _explore(
    entries: Entries,
    rules: Rules,
    space: Workspace,
    student: int,
    count: int,
    slots: int,
    goal: Goal,
) -> tuple[float, float, int]:
    """Search her `count` candidates for the goal, until it is settled or its last step comes."""
    candidates, bounds, path, steps = (
        space.candidates,
        space.bounds,
        space.path,
        space.sections.steps,
    )
    found_score, found_cost, found_size = 0.0, np.inf, 0
    if slots == 0:
        return found_score, found_cost, found_size
    state = top = first_state(rules, candidates, bounds, student, count, slots)
    steps_per_table = count * (1 + top // CELLS_PER_STEP)
    tabulate(candidates, bounds, bounds.at_most, count, top, 0.0)
    steps[0] += steps_per_table
    rate = 0.0
    if goal.budget > 0 and bounds.at_most[0, top] > goal.to_beat and space.effort.rate[student] > 0:
        rate = space.effort.rate[student]
        tabulate(candidates, bounds, bounds.relaxed, count, top, rate)
        steps[0] += steps_per_table
    for candidate in range(count):
        path.is_taken[candidate] = False
    needs_others, first_entry = has_needs(entries.start, rules, student), entries.start[student]
    depth = candidate = own_steps = 0
    score = adjustments = cost = 0.0
    room, credits = slots, rules.max_credits[student]
    while steps[0] < goal.last_step and goal.budget >= 0:
        steps[0] += 1
        own_steps += 1
        if own_steps == STEPS_BEFORE_RELAXING * steps_per_table and goal.budget > 0:
            rate, n_tables = relax(candidates, bounds, count, top, goal.budget)
            space.effort.rate[student] = rate
            steps[0] += n_tables * steps_per_table
        reach = bounds.at_most[candidate, state]
        if rate > 0:
            reach = min(reach, rate * (goal.budget - cost) + bounds.relaxed[candidate, state])
        goes_on = (
            candidate < count and room > 0 and score + reach > goal.to_beat and cost <= goal.budget
        )
        if goes_on:
            if not (
                cost + candidates.price[candidate] <= goal.budget
                and candidates.credits[candidate] <= credits + CREDIT_ROUNDING
                and _fits_path(candidates, rules, first_entry, path.candidate[:depth], candidate)
            ):
                candidate = candidates.instead[candidate]
                continue
            path.candidate[depth] = candidate
            if needs_others and not _needs_are_met(
                entries, rules, candidates, path.candidate[: depth + 1], count
            ):
                candidate = candidates.instead[candidate]
                continue
            path.score[depth], path.adjustments[depth] = score, adjustments
            path.cost[depth], path.credits[depth] = cost, credits
            with_path = _adjustments_with(candidates, rules, path, first_entry, candidate)
            score += candidates.score[candidate] + with_path
            adjustments += with_path
            cost += candidates.price[candidate]
            credits -= candidates.credits[candidate]
            room, state = room - candidates.completes[candidate], state - bounds.use[candidate]
            path.is_taken[candidate] = True
            candidate, depth = candidates.after[candidate], depth + 1
        elif depth == 0:
            break
        # A longer path is dearer but mostly better. So for the cheapest, a path is tried as soon as
        # it is reached; for the best, only when all that go on from it have been.
        taken = path.candidate[:depth]
        if (
            goes_on == goal.cheapest
            and score > goal.to_beat
            and candidates.completes[taken[depth - 1]]
            and (not needs_others or _needs_are_met(entries, rules, candidates, taken, 0))
        ):
            picked = pick_sections(
                entries, rules, candidates, space.sections, taken, adjustments, student, goal
            )
            if picked[2]:
                found_score, found_cost, found_size = picked
                goal = after_finding(goal, found_score, found_cost)
        if not goes_on:
            # Put back the last candidate taken, and go on without it.
            depth -= 1
            last = path.candidate[depth]
            score, adjustments = path.score[depth], path.adjustments[depth]
            cost, credits = path.cost[depth], path.credits[depth]
            room, state = room + candidates.completes[last], state + bounds.use[last]
            path.is_taken[last] = False
            candidate = candidates.instead[last]
    return found_score, found_cost, found_size


@inlined
def _fits_path(
    candidates: Candidates, rules: Rules, first_entry: int, taken: Ints, candidate: int
) -> bool:
    """Whether the candidate can go with each of those `taken`, one at a time."""
    n_fitting = 0
    for other in taken:
        if not _can_join(candidates, rules, first_entry, candidate, other):
            break
        n_fitting += 1
    return n_fitting == len(taken)


@inlined
def _can_join(candidates: Candidates, rules: Rules, first_entry: int, one: int, other: int) -> bool:
    """Whether some member of one candidate can go with some member of the other."""
    for mine in range(candidates.first_member[one], candidates.first_member[one + 1]):
        for theirs in range(candidates.first_member[other], candidates.first_member[other + 1]):
            if not excludes(rules, candidates.entry[mine], candidates.entry[theirs] - first_entry):
                return True
    return False


@inlined
def _adjustments_with(
    candidates: Candidates, rules: Rules, path: Path, first_entry: int, candidate: int
) -> float:
    """The sum of the candidate's pair adjustments with those on the path."""
    entry, total = best_member(candidates, candidate), 0.0
    for pair in range(rules.pair_start[entry], rules.pair_start[entry + 1]):
        partner = candidates.led_by[rules.pair_entry[pair] - first_entry]
        if partner != NO_CANDIDATE and path.is_taken[partner]:
            total += rules.pair_adjustment[pair]
    return total


@callee
def _needs_are_met(
    entries: Entries, rules: Rules, candidates: Candidates, taken: Ints, end: int
) -> bool:
    """Whether each family that those `taken` need is taken too, or may still be.

    It may be if it is among the candidates after the last one taken, up to `end`.
    """
    for needing in taken:
        entry = best_member(candidates, needing)
        for family in rules.need_family[rules.need_start[entry] : rules.need_start[entry + 1]]:
            is_met = False
            for other in taken:
                is_met |= rules.family[entries.course[best_member(candidates, other)]] == family
            for later in range(taken[len(taken) - 1] + 1, 0 if is_met else end):
                is_met |= rules.family[entries.course[best_member(candidates, later)]] == family
            if not is_met:
                return False
    return True


@inlined
def _ask_highs(
    entries: Entries,
    rules: Rules,
    space: Workspace,
    price: Floats,
    question: Question,
    count: int,
    to_beat: float,
) -> tuple[float, float, int]:
    """The best schedule from her `count` candidates, by HiGHS, if it beats `to_beat`."""
    candidates, referral, student = space.candidates, space.referral, question.student
    referral.price[:] = np.inf
    for member in range(candidates.first_member[count]):
        place = candidates.entry[member] - entries.start[student]
        referral.price[place] = candidates.member_price[member]
    family = held_family(entries, rules, question)
    chosen, size, cost = space.sections.chosen, 0, 0.0
    n_sections = refer(referral, student, family, question.budget, to_beat)
    for entry in referral.chosen[:n_sections]:
        chosen[size], size = entry, size + 1
        if rules.companion[entry] != NO_COMPANION:
            chosen[size], size = rules.companion[entry], size + 1
    for entry in chosen[:size]:
        cost += price[entry]
    return score_of(entries, rules, chosen[:size]), cost, size


@inlined
def score_of(entries: Entries, rules: Rules, schedule: Ints) -> float:
    """The score of a schedule of these entries, with its pair adjustments."""
    score = 0.0
    for place, entry in enumerate(schedule):
        score += entries.score[entry]
        if rules.pair_start[entry] < rules.pair_start[entry + 1]:
            for other in schedule[:place]:
                score += adjustment(rules, entry, other)
    return score
