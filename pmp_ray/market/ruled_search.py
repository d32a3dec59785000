"""One student's knapsack under rules: which courses, and `section_search.py` for which sections."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats
from pmp_ray.jit.decorators import callee, inlined
from pmp_ray.market.knapsack import DEAD_END, STEPS_BEFORE_RELAXING, Search, relax, tabulate
from pmp_ray.market.market import INDIFFERENCE, Entries
from pmp_ray.market.rules import (
    CREDIT_ROUNDING,
    NO_COMPANION,
    SHARED,
    Rules,
    end_of_family,
    excludes,
)
from pmp_ray.market.section_search import CHEAPER, Path, can_join, pick_sections

NO_ENTRY = -1


class Question(NamedTuple):
    """Which of her schedules are of interest."""

    student: int
    budget: float
    without: int  # an entry that it may not hold, or `NO_ENTRY`
    holding: int  # a section's entry that it must hold, or `NO_ENTRY`
    to_beat: float
    cheapest: bool


@inlined
def ask(
    student: int, budget: float, without: int, holding: int, to_beat: float, cheapest: bool
) -> Question:
    """Build a `Question`.

    Passing through here gives its numbers the same types whoever asks, so numba compiles the search
    only once.
    """
    return Question(student, budget, without, holding, to_beat, cheapest)


@callee
def search_under_rules(
    entries: Entries, rules: Rules, search: Search, price: Floats, question: Question
) -> tuple[float, float, int]:
    """The best or the cheapest schedule that obeys the rules, as in `knapsack.py`.

    `price` is that of each entry. It changes only `search`.
    """
    student, budget, _, _, to_beat, cheapest = question
    sections, first_entry = search.sections, entries.start[student]
    count, credits = _gather(entries, rules, search, price, question), rules.max_credits[student]
    room = slots = min(_slots_within(search, count, entries.max_courses[student], credits), count)
    tabulate(search, search.at_most, count, slots, rate=0.0)
    found_score, found_cost, found_size = 0.0, np.inf, 0
    depth = candidate = steps = 0
    score = cost = rate = 0.0
    while True:
        steps += 1
        if steps == STEPS_BEFORE_RELAXING * count:
            rate = relax(search, count, slots, budget)
        reach = search.at_most[candidate, room]
        if rate > 0:
            reach = min(reach, rate * (budget - cost) + search.relaxed[candidate, room])
        goes_on = candidate < count and room > 0 and score + reach > to_beat and cost <= budget
        if goes_on:
            if not (
                cost + search.price[candidate] <= budget
                and sections.credits[candidate] <= credits + CREDIT_ROUNDING
                and _fits_path(search, rules, first_entry, depth, candidate)
            ):
                candidate = search.instead[candidate]
                continue
            search.path[depth], sections.path_credits[depth] = candidate, credits
            search.path_score[depth], search.path_cost[depth] = score, cost
            score, cost = score + search.most_added[candidate], cost + search.price[candidate]
            credits, room = (
                credits - sections.credits[candidate],
                room - search.completes[candidate],
            )
            candidate, depth = search.after[candidate], depth + 1
        elif depth == 0 or budget < 0:
            search.steps[0] += steps
            return found_score, found_cost, found_size
        # A longer path is dearer but mostly better. So for the cheapest, a path is tried as soon as
        # it is reached; for the best, only when all that go on from it have been.
        if goes_on == cheapest and score > to_beat and search.completes[search.path[depth - 1]]:
            path = Path(search.path[:depth], search.most_added, search.price)
            picked_score, picked_cost, size = pick_sections(
                entries,
                rules,
                sections,
                path,
                student,
                budget,
                to_beat,
                cheapest,
                search.chosen,
                search.steps,
            )
            if size:
                found_score, found_cost, found_size = picked_score, picked_cost, size
                budget, to_beat = (
                    (picked_cost - CHEAPER, to_beat) if cheapest else (budget, picked_score)
                )
        if not goes_on:
            # Put back the last candidate taken, and go on without it.
            depth -= 1
            taken, credits = search.path[depth], sections.path_credits[depth]
            candidate, room = search.instead[taken], room + search.completes[taken]
            score, cost = search.path_score[depth], search.path_cost[depth]


@inlined
def _fits_path(search: Search, rules: Rules, first_entry: int, depth: int, candidate: int) -> bool:
    """Whether the candidate can go with each one on the path, taken one at a time."""
    for step in range(depth):
        if not can_join(search.sections, rules, first_entry, candidate, search.path[step]):
            return False
    return True


@inlined
def _slots_within(search: Search, count: int, slots: int, credits: float) -> int:
    """`slots`, or fewer if that many of even the lightest candidate would pass `credits`."""
    lightest = np.inf
    for candidate in range(count):
        lightest = min(lightest, search.sections.credits[candidate])
    if count and lightest * slots > credits + CREDIT_ROUNDING:
        return int((credits + CREDIT_ROUNDING) / lightest)
    return slots


@inlined
def _gather(
    entries: Entries, rules: Rules, search: Search, price: Floats, question: Question
) -> int:
    """List her candidates in `search`, family by family, and return how many there are.

    The family of an entry that she must hold comes first, and cannot be passed over.
    """
    position, end = entries.start[question.student], entries.start[question.student + 1]
    count, held_family = 0, -1
    search.steps[0] += end - position
    if question.holding != NO_ENTRY:
        held_family = rules.family[entries.course[question.holding]]
        begin = rules.position[question.holding]
        while (
            begin > position and rules.family[entries.course[rules.order[begin - 1]]] == held_family
        ):
            begin -= 1
        last = end_of_family(rules, entries.course, begin, end)
        count = _add_family(entries, rules, search, price, question, begin, last, count, False)
        if count == 0:
            return 0
    while position < end and rules.part[entries.course[rules.order[position]]] != SHARED:
        begin, position = position, end_of_family(rules, entries.course, position, end)
        if rules.family[entries.course[rules.order[begin]]] != held_family:
            count = _add_family(
                entries, rules, search, price, question, begin, position, count, True
            )
    return count


@inlined
def _add_family(
    entries: Entries,
    rules: Rules,
    search: Search,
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
                count = _add_member(entries, rules, search, entry, cost, first_of_part, count)
        if count == first_of_part:
            return first
        for candidate in range(first_of_part, count):
            search.after[candidate], search.instead[candidate] = count, candidate + 1
            search.completes[candidate] = part == n_parts - 1
        search.instead[count - 1] = DEAD_END
        last_of_first_part = count - 1 if part == 0 else last_of_first_part
    if is_optional:
        search.instead[last_of_first_part] = count
    return count


@inlined
def _cost_if_allowed(
    entries: Entries, rules: Rules, price: Floats, question: Question, entry: int
) -> float:
    """What a section costs with its shared pool; infinity if the question rules it out."""
    companion, holding = rules.companion[entry], question.holding
    if entry == question.without:
        return np.inf
    if holding != NO_ENTRY and excludes(rules, holding, entry - entries.start[question.student]):
        return np.inf
    if companion == NO_COMPANION:
        return float(price[entry])
    return np.inf if companion == question.without else float(price[entry] + price[companion])


@inlined
def _add_member(
    entries: Entries,
    rules: Rules,
    search: Search,
    entry: int,
    cost: float,
    first_of_part: int,
    count: int,
) -> int:
    """Add a section to the last candidate if it is about as good, or else to a new one."""
    sections, most_added = search.sections, rules.most_added[entry]
    member, credits = sections.first_member[count], rules.credits[entries.course[entry]]
    sections.entry[member], sections.price[member] = entry, cost
    if count > first_of_part and most_added >= search.most_added[count - 1] * (1 - INDIFFERENCE):
        search.price[count - 1] = min(search.price[count - 1], cost)
        sections.credits[count - 1] = min(sections.credits[count - 1], credits)
    else:
        search.most_added[count], search.price[count] = most_added, cost
        sections.credits[count], count = credits, count + 1
    sections.first_member[count] = member + 1
    return count
