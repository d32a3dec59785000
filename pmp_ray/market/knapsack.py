"""One student's knapsack, by branch and bound over the candidates that the oracle has gathered.

Each search looks, among affordable schedules worth more than `floor`, for the best or else the
`cheapest`. It returns that schedule's value, cost and size; the size is 0 if there is none.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs
from pmp_ray.compiled import callee, inlined
from pmp_ray.market.market import Market
from pmp_ray.market.rules import CREDIT_ROUNDING, Rules, adjustment, excludes

# A search that takes this many steps for each candidate is worth the cost of a tighter bound.
STEPS_BEFORE_RELAXING = 12
BISECTIONS = 7


class Search(NamedTuple):
    """Scratch space for one student at a time. After a search, `chosen` begins with its result."""

    chosen: Ints
    steps: Longs  # one number: all the steps ever taken, by which callers bound their effort
    # Of each candidate.
    entry: Ints
    price: Floats
    score: Floats
    ceiling: Floats
    credits: Floats
    next_family: Ints
    score_before: Floats
    # Bounds on what the candidates from each on can add, by the number of slots left.
    at_most: Floats
    relaxed: Floats
    # The state at each depth.
    path: Ints
    value: Floats
    cost: Floats
    limit: Floats  # the cheapest price skipped, or under rules the credits left


def new_search(market: Market) -> Search:
    size = int(np.diff(market.entries.start).max(initial=0)) + 1
    table = (size, min(market.largest_schedule, size) + 1)
    whole = ("chosen", "entry", "next_family", "path")
    arrays = {
        name: np.zeros(size, np.int32 if name in whole else np.float64) for name in Search._fields
    }
    arrays |= {
        "steps": np.zeros(1, np.int64),
        "at_most": np.zeros(table),
        "relaxed": np.zeros(table),
    }
    return Search._make(arrays.values())


@callee
def search_additive(
    search: Search, count: int, slots: int, budget: float, floor: float, cheapest: bool
) -> tuple[float, float, int]:
    """The candidates come best first."""
    found_value, found_cost, found_size = 0.0, np.inf, 0
    depth = candidate = steps = 0
    value = cost = rate = 0.0
    skipped, slots = np.inf, min(slots, count)
    while True:
        steps += 1
        if steps == STEPS_BEFORE_RELAXING * count:
            for place in range(count):
                search.ceiling[place], search.next_family[place] = search.score[place], place + 1
            rate = _relax(search, count, slots, budget)
        last = min(count, candidate + slots - depth)
        reach = search.score_before[last] - search.score_before[candidate]
        if rate > 0:
            reach = min(reach, rate * (budget - cost) + search.relaxed[candidate, slots - depth])
        if candidate < last and value + reach > floor and skipped > 0:
            price = search.price[candidate]
            # Skipping a course for a worse one that costs as much or more cannot help.
            if price < skipped and cost + price <= budget:
                search.path[depth], search.limit[depth] = candidate, skipped
                search.value[depth], search.cost[depth] = value, cost
                value, cost, depth = value + search.score[candidate], cost + price, depth + 1
                if value > floor and (not cheapest or cost < found_cost):
                    found_value, found_cost, found_size = value, cost, depth
                    budget, floor = (cost, floor) if cheapest else (budget, value)
                    _keep_path(search, depth)
            candidate += 1
        elif depth == 0 or (cheapest and found_cost == 0):
            search.steps[0] += steps
            return found_value, found_cost, found_size
        else:
            depth -= 1
            candidate, value, cost = search.path[depth], search.value[depth], search.cost[depth]
            skipped = min(search.limit[depth], search.price[candidate])
            candidate += 1


@callee
def search_under_rules(
    search: Search,
    rules: Rules,
    first_entry: int,
    count: int,
    slots: int,
    credits: float,
    budget: float,
    floor: float,
    cheapest: bool,
) -> tuple[float, float, int]:
    """The candidates come with families together. `first_entry` begins the student's list."""
    found_value, found_cost, found_size = 0.0, np.inf, 0
    depth = candidate = steps = 0
    value = cost = rate = 0.0
    slots = min(slots, count)
    _tabulate(search, search.at_most, count, slots, 0.0)
    while True:
        steps += 1
        if steps == STEPS_BEFORE_RELAXING * count:
            rate = _relax(search, count, slots, budget)
        reach = search.at_most[candidate, slots - depth]
        if rate > 0:
            reach = min(reach, rate * (budget - cost) + search.relaxed[candidate, slots - depth])
        if candidate < count and depth < slots and value + reach > floor:
            price, gain = search.price[candidate], -np.inf
            if cost + price <= budget and search.credits[candidate] <= credits + CREDIT_ROUNDING:
                gain = _gain(search, rules, first_entry, depth, candidate)
            if gain == -np.inf:
                candidate += 1
                continue
            search.path[depth], search.limit[depth] = candidate, credits
            search.value[depth], search.cost[depth] = value, cost
            value, cost, depth = value + gain, cost + price, depth + 1
            credits -= search.credits[candidate]
            candidate = search.next_family[candidate]
            if value > floor and (not cheapest or cost < found_cost):
                found_value, found_cost, found_size = value, cost, depth
                # Ties in cost are many here, so only a strictly cheaper schedule is of interest.
                less = np.nextafter(cost, -1.0)
                budget, floor = (less, floor) if cheapest else (budget, value)
                _keep_path(search, depth)
        elif depth == 0 or budget < 0:
            search.steps[0] += steps
            return found_value, found_cost, found_size
        else:
            depth -= 1
            candidate, credits = search.path[depth] + 1, search.limit[depth]
            value, cost = search.value[depth], search.cost[depth]


@inlined
def _keep_path(search: Search, depth: int) -> None:
    for step in range(depth):
        search.chosen[step] = search.entry[search.path[step]]


@inlined
def _gain(search: Search, rules: Rules, first_entry: int, depth: int, candidate: int) -> float:
    """What the candidate adds to those on the path; minus infinity if one of them excludes it."""
    entry = search.entry[candidate]
    gain: float = search.score[candidate]
    for step in range(depth):
        other = search.entry[search.path[step]]
        if excludes(rules, entry, other - first_entry):
            return -np.inf
        gain += adjustment(rules, entry, other)
    return gain


@callee
def _tabulate(search: Search, table: Floats, count: int, slots: int, rate: float) -> None:
    """The most that one of each family can add, with money charged at `rate`."""
    search.steps[0] += count
    for room in range(slots + 1):
        table[count, room] = 0.0
    for place in range(count - 1, -1, -1):
        gain, after = search.ceiling[place] - rate * search.price[place], search.next_family[place]
        for room in range(1, slots + 1):
            table[place, room] = max(table[place + 1, room], gain + table[after, room - 1])


@callee
def _relax(search: Search, count: int, slots: int, budget: float) -> float:
    """Charge for money instead of limiting it (Lagrange), at about the rate that bounds best.

    Any rate gives a true bound. It is left in `search.relaxed`, and the rate is returned.
    """
    table, low = search.relaxed, 0.0
    _tabulate(search, table, count, slots, 0.0)
    if budget <= 0 or _spent(search, count, slots) <= budget:
        return 0.0
    high = table[0, slots] / budget
    for _ in range(BISECTIONS):
        # With required courses, the right rate can be many times smaller than the first guess.
        rate = np.sqrt(low * high) if low > 0 else high / 4
        _tabulate(search, table, count, slots, rate)
        low, high = (rate, high) if _spent(search, count, slots) > budget else (low, rate)
    return float(rate)


@inlined
def _spent(search: Search, count: int, slots: int) -> float:
    """The cost of the choice that `search.relaxed` stands for."""
    cost, place = 0.0, 0
    while place < count and slots:
        if search.relaxed[place, slots] > search.relaxed[place + 1, slots]:
            cost, place, slots = cost + search.price[place], search.next_family[place], slots - 1
        else:
            place += 1
    return cost
