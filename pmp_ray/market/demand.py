"""The demand oracle: what does this student buy at these prices? Every answer is exact."""

import numpy as np

from pmp_ray.arrays import Floats
from pmp_ray.compiled import callee, inlined
from pmp_ray.market.knapsack import Search, search_additive, search_under_rules
from pmp_ray.market.market import Entries
from pmp_ray.market.rules import CREDIT_ROUNDING, Rules, adjustment, excludes

NO_ENTRY = -1


@inlined
def best_schedule(
    entries: Entries,
    rules: Rules | None,
    price: Floats,
    student: int,
    budget: float,
    without: int,
    search: Search,
) -> tuple[float, int]:
    """The value and size of her best affordable schedule that leaves out the entry `without`.

    Its entries are left at the start of `search.chosen`.
    """
    if rules is not None:
        value, _, size = _under_rules(
            entries, rules, price, student, budget, without, 0.0, False, search
        )
        return value, size
    slots = entries.max_courses[student]
    count = _gather(entries, price, student, budget, without, slots, search)
    # Most students can afford their favourites, and need no search.
    size, cost = min(count, slots), 0.0
    for candidate in range(size):
        cost += search.price[candidate]
        search.chosen[candidate] = search.entry[candidate]
    if cost <= budget:
        return search.score_before[size], size
    value, _, size = search_additive(search, count, slots, budget, 0.0, False)
    return value, size


@inlined
def highest_price(
    entries: Entries,
    rules: Rules | None,
    price: Floats,
    entry: int,
    least: float,
    budget: float,
    value_without: float,
    search: Search,
) -> float:
    """The most that she would pay for this entry's course; negative if that is below `least`.

    That is her budget, less the lowest cost of other courses that together with this one beat
    `value_without`, the value of her best affordable schedule without it.
    """
    student = entries.student[entry]
    slots, needed = entries.max_courses[student] - 1, value_without - entries.score[entry]
    if slots < 0 or least > budget:
        return -1.0
    if rules is not None:  # noqa: SIM102 (numba can drop only a test that stands alone)
        if rules.credits[entries.course[entry]] > rules.max_credits[student] + CREDIT_ROUNDING:
            return -1.0
    if needed < 0:
        return budget
    rest = budget - least
    if rules is None:
        count = _gather(entries, price, student, rest, entry, slots, search)
        _, cost, size = search_additive(search, count, slots, rest, needed, True)
    else:
        _, cost, size = _under_rules(
            entries, rules, price, student, rest, entry, needed, True, search
        )
    return budget - cost if size else -1.0


@inlined
def _gather(
    entries: Entries,
    price: Floats,
    student: int,
    budget: float,
    without: int,
    slots: int,
    search: Search,
) -> int:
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


@callee
def _under_rules(
    entries: Entries,
    rules: Rules,
    price: Floats,
    student: int,
    budget: float,
    aside: int,
    floor: float,
    taken: bool,
    search: Search,
) -> tuple[float, float, int]:
    """Search her entries other than `aside`: for the cheapest to go with it, if it is `taken`."""
    first, count, lightest = entries.start[student], 0, np.inf
    slots, credits = entries.max_courses[student] - taken, rules.max_credits[student]
    if taken:
        credits -= rules.credits[entries.course[aside]]
    for entry in rules.order[first : entries.start[student + 1]]:
        if (
            price[entry] > budget
            or entry == aside
            or (taken and excludes(rules, aside, entry - first))
        ):
            continue
        with_it = adjustment(rules, entry, aside) if taken else 0.0
        search.entry[count], search.price[count] = entry, price[entry]
        search.score[count] = entries.score[entry] + with_it
        search.ceiling[count] = rules.ceiling[entry] + with_it
        search.credits[count] = rules.credits[entries.course[entry]]
        lightest = min(lightest, search.credits[count])
        count += 1
    for place in range(count - 1, -1, -1):
        search.next_family[place] = place + 1
        if place + 1 < count:
            course, after = (
                entries.course[search.entry[place]],
                entries.course[search.entry[place + 1]],
            )
            if rules.family[course] == rules.family[after]:
                search.next_family[place] = search.next_family[place + 1]
    if count and lightest * slots > credits + CREDIT_ROUNDING:
        slots = int((credits + CREDIT_ROUNDING) / lightest)
    return search_under_rules(search, rules, first, count, slots, credits, budget, floor, taken)
