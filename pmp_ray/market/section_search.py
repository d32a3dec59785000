"""The last step of a search under rules: one section for each candidate on its path."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs
from pmp_ray.jit.decorators import inlined
from pmp_ray.market.candidates import Candidates
from pmp_ray.market.market import Entries
from pmp_ray.market.rules import CREDIT_ROUNDING, NO_COMPANION, Rules, excludes

# A schedule counts as cheaper only by this much. Many cost the same but for rounding.
CHEAPER = 1e-13
# After this many steps, and then twice as many each time, the search starts again with the depths
# that were most often stuck first. It is tuning, and never changes the answer.
STEPS_BEFORE_RESTART = 100


class Goal(NamedTuple):
    """What a schedule must do to be of interest, and how long to look for one."""

    budget: float
    to_beat: float
    cheapest: bool
    tolerance: float  # a better score counts only if it is higher by this share
    last_step: int


@inlined
def after_finding(goal: Goal, score: float, cost: float) -> Goal:
    """The goal of improving on a schedule with this score and cost."""
    if goal.cheapest:
        return Goal(cost - CHEAPER, goal.to_beat, goal.cheapest, goal.tolerance, goal.last_step)
    to_beat = score + goal.tolerance * abs(score)
    return Goal(goal.budget, to_beat, goal.cheapest, goal.tolerance, goal.last_step)


class Sections(NamedTuple):
    """Scratch space for picking sections."""

    chosen: Ints  # the entries of the last schedule that was found, each before its companion
    steps: Longs  # one number: those of the question in hand
    # Of each depth of the path.
    picked: Ints  # the member tried
    stuck: Floats  # how often none of its members would do
    # Depths are settled in turn, the hardest first. Of each turn:
    depth: Ints
    score: Floats  # the totals just before
    cost: Floats
    used_credits: Floats
    most_score: Floats  # bounds on what this turn and the later ones add
    least_cost: Floats


def new_sections(chosen: Ints) -> Sections:
    """Scratch space for a student with fewer entries than `chosen` has room for."""
    arrays = {
        name: np.zeros(len(chosen) + 1, np.int32 if name in ("picked", "depth") else np.float64)
        for name in Sections._fields
    }
    return Sections._make((arrays | {"chosen": chosen, "steps": np.zeros(1, np.int64)}).values())


@inlined
def pick_sections(
    entries: Entries,
    rules: Rules,
    candidates: Candidates,
    sections: Sections,
    path: Ints,
    adjustments: float,
    student: int,
    goal: Goal,
) -> tuple[float, float, int]:
    """The best or the cheapest members for the candidates on the path, as in `knapsack.py`.

    `adjustments` is what their pairs add, whichever members are picked.
    """
    found_score, found_cost, found_size = 0.0, np.inf, 0
    length, first_entry, steps = len(path), entries.start[student], sections.steps
    for depth in range(length):
        sections.stuck[depth] = 0.0
    sections.score[0] = adjustments
    restart, patience, turn, member, is_fresh = steps[0], STEPS_BEFORE_RESTART, 0, 0, True
    while steps[0] < goal.last_step:
        if steps[0] >= restart:
            _plan_turns(candidates, sections, path)
            restart, patience = steps[0] + patience, 2 * patience
            turn, member, is_fresh = 0, candidates.first_member[path[sections.depth[0]]], True
        steps[0] += 1
        depth = sections.depth[turn]
        # Members come best first, so once one is not good enough, no later one is.
        if (
            member < candidates.first_member[path[depth] + 1]
            and sections.cost[turn] + sections.least_cost[turn] <= goal.budget
            and sections.score[turn]
            + entries.score[candidates.entry[member]]
            + sections.most_score[turn + 1]
            > goal.to_beat
        ):
            entry = candidates.entry[member]
            cost = sections.cost[turn] + candidates.member_price[member]
            credits = sections.used_credits[turn] + rules.credits[entries.course[entry]]
            sections.picked[depth], member = member, member + 1
            if (
                cost + sections.least_cost[turn + 1] > goal.budget
                or credits > rules.max_credits[student] + CREDIT_ROUNDING
                or _is_excluded(candidates, sections, rules, first_entry, turn, entry)
            ):
                continue
            if turn + 1 < length:
                sections.score[turn + 1] = sections.score[turn] + entries.score[entry]
                turn, is_fresh = turn + 1, True
                sections.cost[turn], sections.used_credits[turn] = cost, credits
                member = candidates.first_member[path[sections.depth[turn]]]
                continue
            score, cost = _totals(entries, candidates, sections, length, adjustments)
            if score > goal.to_beat and cost <= goal.budget:
                found_score, found_cost = score, cost
                found_size = _keep(rules, candidates, sections, length)
                goal = after_finding(goal, score, cost)
        elif turn == 0:
            break
        else:
            sections.stuck[depth] += is_fresh
            turn, is_fresh = turn - 1, False
            member = sections.picked[sections.depth[turn]] + 1
    return found_score, found_cost, found_size


@inlined
def _plan_turns(candidates: Candidates, sections: Sections, path: Ints) -> None:
    """Fill `depth`, `most_score` and `least_cost`: the order of turns, and bounds for each.

    The depth that is hardest to find a section for goes first, so that dead ends show soon.
    """
    length = len(path)
    for depth in range(length):
        hole, ease = depth, _ease(candidates, sections, path, depth)
        while hole and _ease(candidates, sections, path, sections.depth[hole - 1]) > ease:
            sections.depth[hole] = sections.depth[hole - 1]
            hole -= 1
        sections.depth[hole] = depth
    sections.most_score[length] = sections.least_cost[length] = 0.0
    for turn in range(length - 1, -1, -1):
        candidate = path[sections.depth[turn]]
        sections.most_score[turn] = sections.most_score[turn + 1] + candidates.score[candidate]
        sections.least_cost[turn] = sections.least_cost[turn + 1] + candidates.price[candidate]


@inlined
def _ease(candidates: Candidates, sections: Sections, path: Ints, depth: int) -> float:
    """How easy it is to find a section at this depth: its members ÷ (1 + times it was stuck)."""
    members = candidates.first_member[path[depth] + 1] - candidates.first_member[path[depth]]
    return float(members / (1 + sections.stuck[depth]))


@inlined
def _is_excluded(
    candidates: Candidates,
    sections: Sections,
    rules: Rules,
    first_entry: int,
    turn: int,
    entry: int,
) -> bool:
    """Whether the pick of an earlier turn rules this entry out."""
    for earlier in range(turn):
        other = candidates.entry[sections.picked[sections.depth[earlier]]]
        if excludes(rules, entry, other - first_entry):
            return True
    return False


@inlined
def _totals(
    entries: Entries, candidates: Candidates, sections: Sections, length: int, adjustments: float
) -> tuple[float, float]:
    """The picks' score and cost, added in the path's order: one schedule always has one score."""
    score = cost = 0.0
    for member in sections.picked[:length]:
        score += entries.score[candidates.entry[member]]
        cost += candidates.member_price[member]
    return score + adjustments, cost


@inlined
def _keep(rules: Rules, candidates: Candidates, sections: Sections, length: int) -> int:
    """Copy the picks' entries to `chosen`, each followed by its companion. Returns how many."""
    size = 0
    for member in sections.picked[:length]:
        entry = candidates.entry[member]
        sections.chosen[size], size = entry, size + 1
        if rules.companion[entry] != NO_COMPANION:
            sections.chosen[size], size = rules.companion[entry], size + 1
    return size
