"""One student's knapsack without rules, by branch and bound over the oracle's candidates.

A search builds a schedule, its *path*, one candidate at a time. It turns back as soon as a bound
shows that no way of completing the path can improve on what it has found.

This search and that of `ruled_search.py` look at schedules that cost at most `budget` and score
more than `to_beat`. Of those they find the best, or with `cheapest=True` the cheapest. They return
its score, cost and size, and leave its entries in `search.chosen`. The size is 0 if there is none.
"""

from typing import Any, NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs
from pmp_ray.jit.decorators import callee, inlined
from pmp_ray.market.market import Market
from pmp_ray.market.ruled_search import Workspace, new_workspace

# These three are tuning. They change how long a search takes, and never the best score.
# A search gets the tighter bound of `_relax` after this many steps for each candidate. Sooner, and
# easy searches pay for tables that they do not need; later, and hard ones wander for longer.
STEPS_BEFORE_RELAXING = 12
BISECTIONS = 7  # of the rate in `_relax`: each brings it nearer the best, and costs one table
RATE_DIVISOR = 4  # until a rate proves too low, each is the last divided by this


class Search(NamedTuple):
    """Scratch space for one student at a time. After a search, `chosen` begins with its result."""

    chosen: Ints
    steps: Longs  # one number: the steps taken so far, by which callers bound their effort
    # Of each candidate.
    entry: Ints
    price: Floats
    score: Floats
    score_before: Floats  # the sum of the earlier candidates' scores
    # Candidates × slots left: what this one and the later ones can add, less a charge for cost.
    relaxed: Floats
    # Of each depth: the candidate taken there, and how things stood just before.
    path: Ints
    path_score: Floats
    path_cost: Floats
    path_skipped: Floats  # the lowest price of a candidate passed over
    ruled: Workspace  # for a search under rules; None without them


def new_search(market: Market) -> Search:
    """Scratch space that is large enough for any student of this market."""
    size = int(np.diff(market.entries.start).max(initial=0)) + 1
    chosen, steps = np.zeros(size, np.int32), np.zeros(1, np.int64)
    ruled: Any = None if market.rules is None else new_workspace(market, chosen, steps)
    return Search(
        chosen=chosen,
        steps=steps,
        entry=np.zeros(size, np.int32),
        price=np.zeros(size),
        score=np.zeros(size),
        score_before=np.zeros(size),
        relaxed=np.zeros((size + 1, min(market.largest_schedule, size) + 1)),
        path=np.zeros(size, np.int32),
        path_score=np.zeros(size),
        path_cost=np.zeros(size),
        path_skipped=np.zeros(size),
        ruled=ruled,
    )


@callee
def search_additive(
    search: Search, count: int, slots: int, budget: float, to_beat: float, cheapest: bool
) -> tuple[float, float, int]:
    """The best or the cheapest schedule, when a schedule's score is the sum of its courses'.

    The candidates must come best first. It changes only `search`.
    """
    found_score, found_cost, found_size = 0.0, np.inf, 0
    depth = candidate = steps = 0
    score = cost = rate = 0.0
    skipped, slots = np.inf, min(slots, count)
    while True:
        steps += 1
        if steps == STEPS_BEFORE_RELAXING * count:
            rate = _relax(search, count, slots, budget)
        # `reach` bounds what the path can still gain: at best, the next candidates fill it.
        last = min(count, candidate + slots - depth)
        reach = search.score_before[last] - search.score_before[candidate]
        if rate > 0:
            reach = min(reach, rate * (budget - cost) + search.relaxed[candidate, slots - depth])
        # By the rule below, nothing may follow once a free course has been skipped.
        if candidate < last and score + reach > to_beat and skipped > 0:
            price = search.price[candidate]
            # Skipping a course for a worse one that costs as much or more cannot help.
            if price < skipped and cost + price <= budget:
                search.path[depth], search.path_skipped[depth] = candidate, skipped
                search.path_score[depth], search.path_cost[depth] = score, cost
                score, cost, depth = score + search.score[candidate], cost + price, depth + 1
                if score > to_beat and (not cheapest or cost < found_cost):
                    found_score, found_cost, found_size = score, cost, depth
                    # From here on, look only for what improves on this one.
                    budget, to_beat = (cost, to_beat) if cheapest else (budget, score)
                    _keep_path(search, depth)
            candidate += 1
        elif depth == 0 or (cheapest and found_cost == 0):
            search.steps[0] += steps
            return found_score, found_cost, found_size
        else:
            # Put back the last candidate taken, and go on without it.
            depth -= 1
            candidate = search.path[depth]
            score, cost = search.path_score[depth], search.path_cost[depth]
            skipped = min(search.path_skipped[depth], search.price[candidate])
            candidate += 1


@inlined
def _keep_path(search: Search, depth: int) -> None:
    """Copy the path's entries to `search.chosen`."""
    for step in range(depth):
        search.chosen[step] = search.entry[search.path[step]]


@callee
def _tabulate(search: Search, count: int, slots: int, rate: float) -> None:
    """Fill `search.relaxed[place, room]`: the most that `room` courses from `place` on can add.

    It ignores the budget. Instead, each unit of price takes `rate` off the score.
    """
    table = search.relaxed
    search.steps[0] += count
    for room in range(slots + 1):
        table[count, room] = 0.0
    for place in range(count - 1, -1, -1):
        gain = search.score[place] - rate * search.price[place]
        for room in range(1, slots + 1):
            table[place, room] = max(table[place + 1, room], gain + table[place + 1, room - 1])


@callee
def _relax(search: Search, count: int, slots: int, budget: float) -> float:
    """Fill `search.relaxed` with a bound that heeds the budget, and return the rate behind it.

    This is a Lagrangian relaxation: let her spend freely, but charge `rate` in score for each unit
    of money. No affordable schedule scores more than her best net score plus `rate × budget`. That
    holds at any rate, and is tightest where she would just spend her budget, which bisection looks
    for. A rate of 0 means that the budget does not bind, or is zero, and that there is no such
    bound.
    """
    low = 0.0
    _tabulate(search, count, slots, rate=0.0)
    if budget <= 0 or _spent(search, count, slots) <= budget:
        return 0.0
    high = search.relaxed[0, slots] / budget
    for _ in range(BISECTIONS):
        rate = np.sqrt(low * high) if low > 0 else high / RATE_DIVISOR
        _tabulate(search, count, slots, rate)
        low, high = (rate, high) if _spent(search, count, slots) > budget else (low, rate)
    return float(rate)


@inlined
def _spent(search: Search, count: int, slots: int) -> float:
    """The cost of the candidates that attain the best net score in `search.relaxed`."""
    cost = 0.0
    for place in range(count):
        if slots and search.relaxed[place, slots] > search.relaxed[place + 1, slots]:
            cost, slots = cost + search.price[place], slots - 1
    return cost
