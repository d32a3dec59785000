"""The second step of a search under rules: one section for each candidate on its path.

Under rules a candidate is a set of sections, its *members*, that are of one part and about equally
good. The first step picks candidates as if each were as good as its best member and as cheap as its
cheapest. So 30 labs and 20 discussions are two candidates, not 600.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs
from pmp_ray.jit.decorators import callee, inlined
from pmp_ray.market.market import Entries
from pmp_ray.market.rules import CREDIT_ROUNDING, NO_COMPANION, Rules, adjustment, excludes

# A schedule counts as cheaper only by this much. Many cost the same but for rounding.
CHEAPER = 1e-13
# After this many steps, and then twice as many each time, the search starts again with the depths
# that were most often stuck first. It is tuning, and never changes the answer.
STEPS_BEFORE_RESTART = 100


class Sections(NamedTuple):
    """Scratch space. Candidate c has the members `first_member[c]:first_member[c + 1]`."""

    first_member: Ints
    # Of each member.
    entry: Ints
    price: Floats  # with that of its shared pool
    credits: Floats  # of each candidate: its lightest member's
    path_credits: Floats  # of each depth of the path: the credits left just before
    picked: Ints  # of each depth: the member tried
    stuck: Floats  # of each depth: how often none of its members would do
    # Depths are settled in turn, the hardest first. Of each turn:
    depth: Ints
    score: Floats  # the totals just before
    cost: Floats
    used_credits: Floats
    most_score: Floats  # bounds on what this turn and the later ones add
    least_cost: Floats


def new_sections(size: int) -> Sections:
    """Scratch space for a student with up to `size` entries."""
    integer_fields = ("first_member", "entry", "picked", "depth")
    return Sections._make(
        np.zeros(size + 1, np.int32 if name in integer_fields else np.float64)
        for name in Sections._fields
    )


class Path(NamedTuple):
    """The candidates taken, and each candidate's bounds, as the first step has them."""

    candidate: Ints
    most_added: Floats
    price: Floats


@inlined
def can_join(sections: Sections, rules: Rules, first_entry: int, one: int, other: int) -> bool:
    """Whether some member of one candidate can go with some member of the other."""
    for mine in range(sections.first_member[one], sections.first_member[one + 1]):
        for theirs in range(sections.first_member[other], sections.first_member[other + 1]):
            if not excludes(rules, sections.entry[mine], sections.entry[theirs] - first_entry):
                return True
    return False


@callee
def pick_sections(
    entries: Entries,
    rules: Rules,
    sections: Sections,
    path: Path,
    student: int,
    budget: float,
    to_beat: float,
    cheapest: bool,
    chosen: Ints,
    steps: Longs,
) -> tuple[float, float, int]:
    """The best or the cheapest members for the path, as in `knapsack.py`.

    If there are any, `chosen` gets their entries and companions. It adds its work to `steps`.
    """
    found_score, found_cost, found_size = 0.0, np.inf, 0
    length, first_entry = len(path.candidate), entries.start[student]
    for depth in range(length):
        sections.stuck[depth] = 0.0
    restart, patience, turn, member, is_fresh = steps[0], STEPS_BEFORE_RESTART, 0, 0, True
    while True:
        if steps[0] >= restart:
            _plan_turns(sections, path)
            restart, patience = steps[0] + patience, 2 * patience
            turn, member, is_fresh = (
                0,
                sections.first_member[path.candidate[sections.depth[0]]],
                True,
            )
        steps[0] += 1
        depth = sections.depth[turn]
        # Members come best first, so once one is not good enough, no later one is.
        if (
            member < sections.first_member[path.candidate[depth] + 1]
            and sections.cost[turn] + sections.least_cost[turn] <= budget
            and sections.score[turn]
            + rules.most_added[sections.entry[member]]
            + sections.most_score[turn + 1]
            > to_beat
        ):
            entry, cost = sections.entry[member], sections.cost[turn] + sections.price[member]
            credits = sections.used_credits[turn] + rules.credits[entries.course[entry]]
            gain = -np.inf
            if (
                cost + sections.least_cost[turn + 1] <= budget
                and credits <= rules.max_credits[student] + CREDIT_ROUNDING
            ):
                gain = entries.score[entry] + _beside(sections, rules, first_entry, turn, entry)
            sections.picked[depth], member = member, member + 1
            if gain == -np.inf:
                continue
            if turn + 1 < length:
                turn, is_fresh = turn + 1, True
                sections.score[turn], sections.cost[turn] = sections.score[turn - 1] + gain, cost
                sections.used_credits[turn] = credits
                member = sections.first_member[path.candidate[sections.depth[turn]]]
                continue
            score, cost = _totals(entries, rules, sections, length)
            if score > to_beat and cost <= budget:
                found_score, found_cost = score, cost
                found_size = _keep(rules, sections, length, chosen)
                budget, to_beat = (cost - CHEAPER, to_beat) if cheapest else (budget, score)
        elif turn == 0:
            return found_score, found_cost, found_size
        else:
            sections.stuck[depth] += is_fresh
            turn, is_fresh = turn - 1, False
            member = sections.picked[sections.depth[turn]] + 1


@inlined
def _plan_turns(sections: Sections, path: Path) -> None:
    """Fill `depth`, `most_score` and `least_cost`: the order of turns, and bounds for each.

    The depth that is hardest to find a section for goes first, so that dead ends show soon.
    """
    length = len(path.candidate)
    for depth in range(length):
        hole, ease = depth, _ease(sections, path, depth)
        while hole and _ease(sections, path, sections.depth[hole - 1]) > ease:
            sections.depth[hole] = sections.depth[hole - 1]
            hole -= 1
        sections.depth[hole] = depth
    sections.most_score[length] = sections.least_cost[length] = 0.0
    for turn in range(length - 1, -1, -1):
        candidate = path.candidate[sections.depth[turn]]
        sections.most_score[turn] = sections.most_score[turn + 1] + path.most_added[candidate]
        sections.least_cost[turn] = sections.least_cost[turn + 1] + path.price[candidate]


@inlined
def _ease(sections: Sections, path: Path, depth: int) -> float:
    """How easy it is to find a section at this depth: its members ÷ (1 + times it was stuck)."""
    candidate = path.candidate[depth]
    members = sections.first_member[candidate + 1] - sections.first_member[candidate]
    return float(members / (1 + sections.stuck[depth]))


@inlined
def _beside(sections: Sections, rules: Rules, first_entry: int, turn: int, entry: int) -> float:
    """The entry's adjustments with the earlier turns' picks; minus infinity if one excludes it."""
    total = 0.0
    for earlier in range(turn):
        other = sections.entry[sections.picked[sections.depth[earlier]]]
        if excludes(rules, entry, other - first_entry):
            return -np.inf
        total += adjustment(rules, entry, other)
    return total


@inlined
def _totals(entries: Entries, rules: Rules, sections: Sections, length: int) -> tuple[float, float]:
    """The picks' score and cost, added in the path's order: one schedule always has one score."""
    score = cost = 0.0
    for depth in range(length):
        entry = sections.entry[sections.picked[depth]]
        gain = entries.score[entry]
        if rules.pair_start[entry] < rules.pair_start[entry + 1]:
            for earlier in range(depth):
                gain += adjustment(rules, entry, sections.entry[sections.picked[earlier]])
        score, cost = score + gain, cost + sections.price[sections.picked[depth]]
    return score, cost


@inlined
def _keep(rules: Rules, sections: Sections, length: int, chosen: Ints) -> int:
    """Copy the picks' entries to `chosen`, each followed by its companion. Returns how many."""
    size = 0
    for depth in range(length):
        entry = sections.entry[sections.picked[depth]]
        chosen[size], size = entry, size + 1
        if rules.companion[entry] != NO_COMPANION:
            chosen[size], size = rules.companion[entry], size + 1
    return size
