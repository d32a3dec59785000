"""The first step of a search under rules: listing what could be in the answer.

A *candidate* is a set of sections, its *members*. They are of one part and one kind, and about
equally good. A search picks candidates as if each were as good as its best member and as cheap as
its cheapest, and looks for members afterwards. So 30 labs and 20 discussions are two candidates,
not 600.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints
from pmp_ray.jit.decorators import inlined
from pmp_ray.market.market import INDIFFERENCE, Entries
from pmp_ray.market.rules import (
    NO_COMPANION,
    NO_ENTRY,
    NO_FAMILY,
    SHARED,
    Rules,
    end_of_family,
    excludes,
    has_adjustments,
)

DEAD_END = -1  # in place of a candidate. It is the tables' last row, which holds minus infinity
NO_CANDIDATE = -1


class Question(NamedTuple):
    """Which of her schedules are of interest."""

    student: int
    budget: float
    without: int  # an entry that it may not hold, or `NO_ENTRY`
    holding: int  # a section's entry that it must hold, or `NO_ENTRY`
    any_section: bool  # whether any sections of that entry's family will do
    to_beat: float
    cheapest: bool


@inlined
def ask(
    student: int,
    budget: float,
    without: int,
    holding: int,
    any_section: bool,
    to_beat: float,
    cheapest: bool,
) -> Question:
    """Build a `Question`.

    Passing through here gives its numbers the same types whoever asks, so numba compiles the search
    only once.
    """
    return Question(student, budget, without, holding, any_section, to_beat, cheapest)


class Candidates(NamedTuple):
    """Scratch space. Candidate c has the members `first_member[c]:first_member[c + 1]`."""

    first_member: Ints
    # Of each member, the best first.
    entry: Ints
    member_price: Floats  # with that of its shared pool
    # Of each candidate.
    score: Floats  # its best member's
    most_added: Floats  # that, plus its positive adjustments with earlier candidates
    price: Floats  # its cheapest member's
    credits: Floats  # its lightest member's
    first_of_part: Ints
    completes: Bools  # whether taking it completes a course, and so uses a slot
    # Where a search goes on if it takes the candidate, and if it does not.
    after: Ints
    instead: Ints
    # Of each place on her list: the candidate whose best member it is. Only if she has adjustments.
    led_by: Ints


def new_candidates(size: int) -> Candidates:
    """Scratch space for a student with fewer than `size` entries."""
    types = dict.fromkeys(("member_price", "score", "most_added", "price", "credits"), "float64")
    types["completes"] = "bool"
    return Candidates._make(
        np.zeros(size + 1, types.get(name, "int32")) for name in Candidates._fields
    )


@inlined
def best_member(candidates: Candidates, candidate: int) -> int:
    """The entry of the candidate's best member. The others have its adjustments and needs."""
    return int(candidates.entry[candidates.first_member[candidate]])


@inlined
def held_family(entries: Entries, rules: Rules, question: Question) -> int:
    """The family that the answer must hold, or `NO_FAMILY`."""
    if question.holding == NO_ENTRY:
        return NO_FAMILY
    return int(rules.family[entries.course[question.holding]])


@inlined
def gather(
    entries: Entries, rules: Rules, candidates: Candidates, price: Floats, question: Question
) -> int:
    """List her candidates family by family, and return how many there are.

    A family that she must hold comes first, and cannot be passed over.
    """
    position, end = entries.start[question.student], entries.start[question.student + 1]
    count, family = 0, held_family(entries, rules, question)
    if family != NO_FAMILY:
        begin = rules.position[question.holding]
        while begin > position and rules.family[entries.course[rules.order[begin - 1]]] == family:
            begin -= 1
        last = end_of_family(rules, entries.course, begin, end)
        count = _add_family(entries, rules, candidates, price, question, begin, last, count, False)
        if count == 0:
            return 0
    while position < end and rules.part[entries.course[rules.order[position]]] != SHARED:
        begin, position = position, end_of_family(rules, entries.course, position, end)
        if rules.family[entries.course[rules.order[begin]]] != family:
            count = _add_family(
                entries, rules, candidates, price, question, begin, position, count, True
            )
    if has_adjustments(entries.start, rules, question.student):
        _add_adjustments(entries, rules, candidates, question.student, count)
    return count


@inlined
def _add_family(
    entries: Entries,
    rules: Rules,
    candidates: Candidates,
    price: Floats,
    question: Question,
    position: int,
    end: int,
    count: int,
    is_optional: bool,
) -> int:
    """Add the candidates for `rules.order[position:end]`, unless some part would have none.

    `count` candidates are listed already, and the new count is returned.
    """
    first, n_parts = count, rules.n_parts[entries.course[rules.order[position]]]
    last_of_first_part = count
    for part in range(n_parts):
        first_of_part = count
        while position < end and rules.part[entries.course[rules.order[position]]] == part:
            entry, position = rules.order[position], position + 1
            cost = _cost_if_allowed(entries, rules, price, question, entry)
            if cost <= question.budget:
                count = _add_member(entries, rules, candidates, entry, cost, first_of_part, count)
        if count == first_of_part:
            return first
        for candidate in range(first_of_part, count):
            candidates.after[candidate], candidates.instead[candidate] = count, candidate + 1
            candidates.completes[candidate] = part == n_parts - 1
            candidates.first_of_part[candidate] = first_of_part
        candidates.instead[count - 1] = DEAD_END
        last_of_first_part = count - 1 if part == 0 else last_of_first_part
    if is_optional:
        candidates.instead[last_of_first_part] = count
    return count


@inlined
def _cost_if_allowed(
    entries: Entries, rules: Rules, price: Floats, question: Question, entry: int
) -> float:
    """What a section costs with its shared pool; infinity if the question rules it out."""
    companion, holding = rules.companion[entry], question.holding
    if entry == question.without or price[entry] > question.budget:
        return np.inf
    must_go_with_it = holding != NO_ENTRY and not question.any_section
    if must_go_with_it and excludes(rules, holding, entry - entries.start[question.student]):
        return np.inf
    if companion == NO_COMPANION:
        return float(price[entry])
    return np.inf if companion == question.without else float(price[entry] + price[companion])


@inlined
def _add_member(
    entries: Entries,
    rules: Rules,
    candidates: Candidates,
    entry: int,
    cost: float,
    first_of_part: int,
    count: int,
) -> int:
    """Add a section to the last candidate if it is like that one's, or else to a new one."""
    score, credits = entries.score[entry], rules.credits[entries.course[entry]]
    member, last = candidates.first_member[count], count - 1
    candidates.entry[member], candidates.member_price[member] = entry, cost
    if (
        count > first_of_part
        and candidates.score[last] - score <= INDIFFERENCE * abs(score)
        and rules.kind[entry] == rules.kind[best_member(candidates, last)]
    ):
        candidates.price[last] = min(candidates.price[last], cost)
        candidates.credits[last] = min(candidates.credits[last], credits)
    else:
        candidates.score[count] = candidates.most_added[count] = score
        candidates.price[count], candidates.credits[count] = cost, credits
        count += 1
    candidates.first_member[count] = member + 1
    return count


@inlined
def _add_adjustments(
    entries: Entries, rules: Rules, candidates: Candidates, student: int, count: int
) -> None:
    """Fill `led_by`, and add to each `most_added` its best adjustment with each earlier part.

    So a pair counts once, and for its worse course, which seldom makes a bound any higher.
    """
    first_entry = entries.start[student]
    for place in range(entries.start[student + 1] - first_entry):
        candidates.led_by[place] = NO_CANDIDATE
    for candidate in range(count):
        entry, part, counted = best_member(candidates, candidate), NO_CANDIDATE, 0.0
        for pair in range(rules.pair_start[entry], rules.pair_start[entry + 1]):
            partner = candidates.led_by[rules.pair_entry[pair] - first_entry]
            if partner == NO_CANDIDATE:
                continue
            if candidates.first_of_part[partner] != part:
                part, counted = candidates.first_of_part[partner], 0.0
            if rules.pair_adjustment[pair] > counted:
                candidates.most_added[candidate] += rules.pair_adjustment[pair] - counted
                counted = rules.pair_adjustment[pair]
        candidates.led_by[entry - first_entry] = candidate
