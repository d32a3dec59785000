"""The demand oracle: what does this student buy at these prices?

Her problem is a small knapsack, solved exactly by branch and bound in order of utility.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints
from pmp_ray.compiled import inlined, kernel
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import Rules

NO_ENTRY = -1


class Search(NamedTuple):
    """Scratch space for one student at a time. After a search, `chosen` begins with its result."""

    chosen: Ints
    # The candidates, best first.
    entry: Ints
    price: Floats
    score: Floats
    score_before: Floats
    # The state at each depth.
    path: Ints
    value: Floats
    cost: Floats
    cheapest_skipped: Floats


def new_search(market: Market) -> Search:
    size = int(np.diff(market.entries.start).max(initial=0)) + 1
    return Search(
        chosen=np.zeros(size, np.int32),
        entry=np.zeros(size, np.int32),
        price=np.zeros(size),
        score=np.zeros(size),
        score_before=np.zeros(size),
        path=np.zeros(size, np.int32),
        value=np.zeros(size),
        cost=np.zeros(size),
        cheapest_skipped=np.zeros(size),
    )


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
    """The value and size of her best affordable schedule that leaves out the entry `without`."""
    slots = entries.max_courses[student]
    count = _gather(entries, price, student, budget, without, slots, search)
    # Most students can afford their favourites, and need no search.
    size, cost = min(count, slots), 0.0
    for candidate in range(size):
        cost += search.price[candidate]
        search.chosen[candidate] = search.entry[candidate]
    if cost <= budget:
        return search.score_before[size], size
    value, _, size = _branch(search, count, slots, budget, 0.0, False)
    return value, size


@inlined
def highest_price(
    entries: Entries,
    rules: Rules | None,
    price: Floats,
    entry: int,
    budget: float,
    value_without: float,
    search: Search,
) -> float:
    """The most that she would pay for this entry's course; negative if not even nothing.

    That is her budget, less the lowest cost of other courses that together with this one beat
    `value_without`, the value of her best affordable schedule without it.
    """
    student = entries.student[entry]
    slots = entries.max_courses[student] - 1
    needed = value_without - entries.score[entry]
    if slots < 0:
        return -1.0
    if needed < 0:
        return budget
    count = _gather(entries, price, student, budget, entry, slots, search)
    _, cost, size = _branch(search, count, slots, budget, needed, True)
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
            search.entry[count] = entry
            search.price[count] = price[entry]
            search.score[count] = entries.score[entry]
            search.score_before[count + 1] = search.score_before[count] + entries.score[entry]
            count += 1
            free += price[entry] == 0
    return count


@kernel
def _branch(
    search: Search, count: int, slots: int, budget: float, floor: float, cheapest: bool
) -> tuple[float, float, int]:
    """Among affordable schedules worth more than `floor`, the best, or else the `cheapest`.

    Returns its value, cost and size; the size is 0 if there is none.
    """
    found_value, found_cost, found_size = 0.0, np.inf, 0
    depth = candidate = 0
    value = cost = 0.0
    skipped = np.inf
    while True:
        last = min(count, candidate + slots - depth)
        reach = value + (search.score_before[last] - search.score_before[candidate])
        if candidate < last and reach > floor and skipped > 0:
            price = search.price[candidate]
            # Skipping a course for a worse one that costs as much or more cannot help.
            if price < skipped and cost + price <= budget:
                search.path[depth] = candidate
                search.value[depth], search.cost[depth] = value, cost
                search.cheapest_skipped[depth] = skipped
                value += search.score[candidate]
                cost += price
                depth += 1
                if value > floor and (not cheapest or cost < found_cost):
                    found_value, found_cost, found_size = value, cost, depth
                    if cheapest:
                        budget = cost
                    else:
                        floor = value
                        for step in range(depth):
                            search.chosen[step] = search.entry[search.path[step]]
            candidate += 1
        elif depth == 0 or (cheapest and found_cost == 0):
            return found_value, found_cost, found_size
        else:
            depth -= 1
            candidate = search.path[depth]
            value, cost = search.value[depth], search.cost[depth]
            skipped = min(search.cheapest_skipped[depth], search.price[candidate])
            candidate += 1
