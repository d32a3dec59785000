"""The demand oracle: what does this student buy at these prices? Every answer is exact.

A question is answered in two steps. The entries that could be in the answer, her *candidates*, are
gathered into `search`, and then `knapsack.py` searches them. Nothing but `search` is changed.
"""

from pmp_ray.arrays import Floats
from pmp_ray.compiled import callee, inlined
from pmp_ray.market.knapsack import Search, search_additive, search_under_rules
from pmp_ray.market.market import Entries
from pmp_ray.market.rules import CREDIT_ROUNDING, Rules, adjustment, excludes

NO_ENTRY = -1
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
        count = _gather_under_rules(
            entries, rules, search, price, student, budget, without, beside=NO_ENTRY
        )
        first, credits = entries.start[student], rules.max_credits[student]
        score, _, size = search_under_rules(
            search, rules, first, count, slots, credits, budget, to_beat=0.0, cheapest=False
        )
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
    if rules is not None:  # noqa: SIM102 (numba can drop only a test that stands alone)
        if rules.credits[entries.course[entry]] > rules.max_credits[student] + CREDIT_ROUNDING:
            return NO_OFFER
    if needed < 0:
        return budget  # the course alone beats all that she could have without it
    rest = budget - at_least
    if rules is None:
        count = _gather(entries, search, price, student, rest, without=entry, slots=slots)
        _, cost, size = search_additive(search, count, slots, rest, to_beat=needed, cheapest=True)
    else:
        count = _gather_under_rules(
            entries, rules, search, price, student, rest, without=entry, beside=entry
        )
        first = entries.start[student]
        credits = rules.max_credits[student] - rules.credits[entries.course[entry]]
        _, cost, size = search_under_rules(
            search, rules, first, count, slots, credits, rest, to_beat=needed, cheapest=True
        )
    return budget - cost if size else NO_OFFER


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


@callee
def _gather_under_rules(
    entries: Entries,
    rules: Rules,
    search: Search,
    price: Floats,
    student: int,
    budget: float,
    without: int,
    beside: int,
) -> int:
    """List in `search` her affordable entries but `without`, by family. Returns how many.

    `beside` is an entry that she is taken to hold already, or `NO_ENTRY`. Those that it excludes
    are left out, and the others' scores take in their pair adjustment with it.
    """
    first, count, holds_one = entries.start[student], 0, beside != NO_ENTRY
    for entry in rules.order[first : entries.start[student + 1]]:
        if price[entry] > budget or entry == without:
            continue
        if holds_one and excludes(rules, beside, entry - first):
            continue
        together = adjustment(rules, entry, beside) if holds_one else 0.0
        search.entry[count], search.price[count] = entry, price[entry]
        search.score[count] = entries.score[entry] + together
        search.most_added[count] = rules.most_added[entry] + together
        search.credits[count] = rules.credits[entries.course[entry]]
        count += 1
    for place in range(count - 1, -1, -1):
        search.next_family[place] = place + 1
        if place + 1 < count:
            course = entries.course[search.entry[place]]
            after = entries.course[search.entry[place + 1]]
            if rules.family[course] == rules.family[after]:
                search.next_family[place] = search.next_family[place + 1]
    return count
