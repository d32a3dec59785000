"""The demand oracle: what does this student buy at these prices?

A question is answered in two steps. The entries that could be in the answer, her *candidates*, are
gathered into `search`, and then `knapsack.py` or `ruled_search.py` searches them.
Nothing but `search` is changed.

Her demand is always exact. A question that only guides prices, about her best schedule `without` an
entry or her `highest_price`, may be given up under rules: see `gave_up`.
"""

import numpy as np

from pmp_ray.arrays import Floats
from pmp_ray.jit.decorators import callee, inlined
from pmp_ray.market.candidates import ask
from pmp_ray.market.knapsack import Search, search_additive
from pmp_ray.market.market import Entries
from pmp_ray.market.ruled_search import is_slow, search_under_rules
from pmp_ray.market.rules import (
    CREDIT_ROUNDING,
    NO_COMPANION,
    NO_ENTRY,
    SHARED,
    Rules,
    stands_alone,
)

NO_OFFER = -1.0  # in place of a price


@inlined
def best_schedule(
    entries: Entries,
    rules: Rules | None,
    search: Search,
    price: Floats,
    student: int,
    budget: float,
    without: int,
) -> tuple[float, int]:
    """Her most-preferred affordable schedule, as in Definition 4: its score and its size.

    Its entries are left in `search.chosen[:size]`. It may not hold the entry `without`; pass
    `NO_ENTRY` to allow all. Mechanisms that have no prices ask with a budget of zero, and a price
    of zero or infinity for a course that is open or closed to her.
    """
    slots = entries.max_courses[student]
    if rules is not None:
        question = ask(
            student, budget, without, NO_ENTRY, any_section=False, to_beat=0.0, cheapest=False
        )
        score, _, size = search_under_rules(entries, rules, search.ruled, price, question)
        return score, size
    count = _gather(entries, search, price, student, budget, without, slots)
    # Most students can afford their favourites, and need no search.
    size, cost = min(count, slots), 0.0
    for candidate in range(size):
        cost += search.price[candidate]
        search.chosen[candidate] = search.entry[candidate]
    if cost <= budget:
        return search.score_before[size], size
    score, _, size = search_additive(search, count, slots, budget, to_beat=0.0, cheapest=False)
    return score, size


@inlined
def better_schedule(
    entries: Entries,
    rules: Rules,
    search: Search,
    price: Floats,
    student: int,
    budget: float,
    to_beat: float,
    holding: int,
    any_section: bool,
) -> tuple[float, int]:
    """As `best_schedule` under rules, but the size is 0 unless its score is above `to_beat`.

    It holds the entry `holding`, unless that is `NO_ENTRY`; or with `any_section`, its course.
    """
    question = ask(student, budget, NO_ENTRY, holding, any_section, to_beat, cheapest=False)
    score, _, size = search_under_rules(entries, rules, search.ruled, price, question)
    return score, size


@inlined
def gave_up(rules: Rules | None, search: Search) -> bool:
    """Whether the last question was given up, so that a better answer may exist."""
    if rules is None:
        return False
    return bool(search.ruled.effort.gave_up[0])


@inlined
def has_slow_searches(rules: Rules | None, search: Search, student: int) -> bool:
    """Whether she has taken so much of the work that she should be asked as seldom as can be."""
    if rules is None:
        return False
    return is_slow(search.ruled.effort, student)


@inlined
def highest_price(
    entries: Entries,
    rules: Rules | None,
    search: Search,
    price: Floats,
    entry: int,
    budget: float,
    score_without: float,
    at_least: float,
) -> float:
    """The most that she would pay for this entry's course; `NO_OFFER` if that is below `at_least`.

    `score_without` is the score of her best affordable schedule without the course. She takes the
    course as long as she can also afford others that, together with it, beat that score. So the
    answer is her budget less the cost of the cheapest such others. It overwrites `search`.
    """
    student = entries.student[entry]
    slots, needed = entries.max_courses[student] - 1, score_without - entries.score[entry]
    if slots < 0 or at_least > budget:
        return NO_OFFER
    money_for_others = budget - at_least
    if rules is not None:
        cost = _cheapest_with(entries, rules, search, price, entry, money_for_others, score_without)
        return budget - cost if cost <= money_for_others else NO_OFFER
    if needed < 0:
        return budget  # the course alone beats all that she could have without it
    count = _gather(entries, search, price, student, money_for_others, without=entry, slots=slots)
    _, cost, size = search_additive(
        search, count, slots, money_for_others, to_beat=needed, cheapest=True
    )
    return budget - cost if size else NO_OFFER


@callee
def _cheapest_with(
    entries: Entries,
    rules: Rules,
    search: Search,
    price: Floats,
    entry: int,
    budget: float,
    to_beat: float,
) -> float:
    """What the other seats cost in her cheapest schedule that holds this entry and beats a score.

    It is infinite if there is none within the budget. `price` is changed, and then put back.
    """
    student, course = entries.student[entry], entries.course[entry]
    if (
        entries.score[entry] > to_beat
        and rules.n_parts[course] == 1
        and rules.companion[entry] == NO_COMPANION
        and stands_alone(rules, entry)
        and rules.credits[course] <= rules.max_credits[student] + CREDIT_ROUNDING
    ):
        return 0.0  # the course alone is enough
    real_price, price[entry], least_cost = price[entry], 0.0, np.inf
    # She holds a shared pool through any one of its sections.
    is_pool = rules.part[course] == SHARED
    for section in range(entries.start[student] if is_pool else entry, entry + 1):
        if rules.companion[section] == entry or not is_pool:
            money = min(budget, least_cost)
            question = ask(
                student, money, NO_ENTRY, section, any_section=False, to_beat=to_beat, cheapest=True
            )
            _, cost, _ = search_under_rules(entries, rules, search.ruled, price, question)
            least_cost = min(least_cost, cost)
            if gave_up(rules, search):
                break
    price[entry] = real_price
    return least_cost


@inlined
def _gather(
    entries: Entries,
    search: Search,
    price: Floats,
    student: int,
    budget: float,
    without: int,
    slots: int,
) -> int:
    """List in `search` her affordable entries but `without`, the best first. Returns how many."""
    count = free = 0
    for entry in range(entries.start[student], entries.start[student + 1]):
        # Once free courses can fill her schedule, no worse course can enter it.
        if free == slots:
            break
        if price[entry] <= budget and entry != without:
            search.entry[count], search.price[count] = entry, price[entry]
            search.score[count] = entries.score[entry]
            search.score_before[count + 1] = search.score_before[count] + entries.score[entry]
            count += 1
            free += price[entry] == 0
    return count
