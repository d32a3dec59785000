"""Would she take this course, if its seats were free and open? And which of them stopped her?"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints
from pmp_ray.jit.decorators import callee, inlined, kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.demand import best_schedule, better_schedule
from pmp_ray.market.knapsack import Search, new_search
from pmp_ray.market.market import Entries
from pmp_ray.market.rules import NO_ENTRY, SHARED, Rules, are_tied, has_needs
from pmp_ray.progress import Progress

QUESTIONS_AT_ONCE = 5_000  # between two reports of progress


class Access(NamedTuple):
    """For each entry, how far its seat is from her."""

    has_seats: Bools  # for anyone, in its shared pool too
    obstacle: Floats  # its price, or how closed it is; 0 if nothing is in her way
    part_obstacle: Floats  # the least obstacle among the sections of its part


class _Asked(NamedTuple):
    """The market in which the questions are asked. All are of each entry but the last two."""

    held: Bools
    price: Floats
    budget: Floats  # of each student
    to_beat: Floats  # of each student


def seats_in_the_way(
    allocation: Allocation, access: Access, asked_about: Ints, is_exact: Bools, progress: Progress
) -> Ints:
    """For each entry `asked_about`, the section that most kept her from a better schedule with it.

    It is `NO_ENTRY` if she has none, even with that course and its corequisites free. Any section
    of the course will do, unless the question `is_exact`. The answer is a section of that course,
    unless only a corequisite has an obstacle.
    """
    market, held, equilibrium = allocation.market, allocation.share > 0, allocation.equilibrium
    price, budget = np.where(held, 0, np.inf), np.zeros(market.n_students)
    if equilibrium is not None:
        # Prices explain nothing of a schedule that changed after the market closed.
        has_moved = np.isin(market.entries.student, market.entries.student[allocation.second_step])
        price = np.where(has_moved, price, equilibrium.prices(market))
        budget = equilibrium.budget
        price[~access.has_seats & market.is_section] = np.inf
    # A pool's price is moved onto its sections, so that one course alone can be made free.
    price = floats(np.where(market.is_section, market.with_pool(price), 0))
    asked = _Asked(held, price, budget, allocation.value_to_beat)
    answers = np.full(len(asked_about), NO_ENTRY, np.int32)
    search, scratch_price = new_search(market), price.copy()
    needed_by = np.full(market.n_courses, NO_ENTRY, np.int32)
    for first in range(0, len(asked_about), QUESTIONS_AT_ONCE):
        progress("Reasons", first, len(asked_about))
        batch = slice(first, first + QUESTIONS_AT_ONCE)
        questions = _ManyQuestions(
            ints(asked_about[batch]), is_exact[batch], answers[batch], needed_by
        )
        _answer(market.entries, market.rules, search, access, asked, questions, scratch_price)
    progress("Reasons", len(asked_about), len(asked_about))
    return answers


class _ManyQuestions(NamedTuple):
    entry: Ints
    is_exact: Bools
    answer: Ints
    needed_by: Ints  # scratch space, of each family: the last entry asked about that needs it


@kernel
def _answer(
    entries: Entries,
    rules: Rules | None,
    search: Search,
    access: Access,
    asked: _Asked,
    questions: _ManyQuestions,
    price: Floats,
) -> None:
    """Fill `questions.answer`. `price` is a copy of `asked.price`, to change and put back."""
    for question in range(len(questions.entry)):
        entry = questions.entry[question]
        student = entries.student[entry]
        budget, to_beat = asked.budget[student], asked.to_beat[student]
        if rules is None:
            price[entry] = 0.0
            score, _ = best_schedule(entries, rules, search, price, student, budget, NO_ENTRY)
            price[entry] = asked.price[entry]
            if score > to_beat:
                questions.answer[question] = entry
        elif _make_free(entries, rules, access, asked, questions.needed_by, entry, price):
            any_section = not questions.is_exact[question]
            _, size = better_schedule(
                entries, rules, search, price, student, budget, to_beat, entry, any_section
            )
            schedule = search.chosen[:size]
            questions.answer[question] = _hardest(
                entries, rules, access, asked, questions.needed_by, entry, schedule
            )
            for hers in range(entries.start[student], entries.start[student + 1]):
                price[hers] = asked.price[hers]


@callee
def _make_free(
    entries: Entries,
    rules: Rules,
    access: Access,
    asked: _Asked,
    needed_by: Ints,
    entry: int,
    price: Floats,
) -> bool:
    """Set to 0 the `price` of this entry's course, and return whether any price fell.

    So too for the corequisites that it needs, and for open sections that are tied to it.
    """
    student, course = entries.student[entry], entries.course[entry]
    needed_by[rules.family[course]] = entry
    if has_needs(entries.start, rules, student):
        _mark_needs(entries, rules, access, asked, needed_by, entry)
    has_fallen = False
    for hers in range(entries.start[student], entries.start[student + 1]):
        her_course = entries.course[hers]
        is_freed = needed_by[rules.family[her_course]] == entry or (
            access.obstacle[hers] == 0 and are_tied(rules, her_course, course)
        )
        if is_freed and access.has_seats[hers] and not asked.held[hers] and price[hers] > 0:
            price[hers], has_fallen = 0.0, True
    return has_fallen


@inlined
def _mark_needs(
    entries: Entries, rules: Rules, access: Access, asked: _Asked, needed_by: Ints, entry: int
) -> None:
    """Mark in `needed_by` the families that marked ones need, and that she does not hold."""
    student = entries.student[entry]
    her_entries = range(entries.start[student], entries.start[student + 1])
    has_grown = True
    while has_grown:
        has_grown = False
        for hers in her_entries:
            if needed_by[rules.family[entries.course[hers]]] != entry or not access.has_seats[hers]:
                continue
            for family in rules.need_family[rules.need_start[hers] : rules.need_start[hers + 1]]:
                is_held = False
                for other in her_entries:
                    is_held |= asked.held[other] and rules.family[entries.course[other]] == family
                if needed_by[family] != entry and not is_held:
                    needed_by[family], has_grown = entry, True


@inlined
def _hardest(
    entries: Entries,
    rules: Rules,
    access: Access,
    asked: _Asked,
    needed_by: Ints,
    entry: int,
    schedule: Ints,
) -> int:
    """The new section in this schedule to speak of, among those that the `entry` had freed.

    One with an obstacle comes first; then one of the entry's own course; then one of the part that
    is hardest to get; and then the one with the greatest obstacle.
    """
    hardest, most = NO_ENTRY, (False, False, -1.0, -1.0)
    for section in schedule:
        course = entries.course[section]
        if asked.held[section] or rules.part[course] == SHARED:
            continue
        is_own = rules.family[course] == rules.family[entries.course[entry]]
        obstacle = access.obstacle[section]
        weight = (obstacle > 0, is_own, access.part_obstacle[section], obstacle)
        if needed_by[rules.family[course]] == entry and weight > most:
            hardest, most = section, weight
    return hardest
