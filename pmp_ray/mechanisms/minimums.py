"""Cancelling sections that too few students take, under any mechanism."""

from dataclasses import replace

import numpy as np

from pmp_ray.arrays import Bools, Floats
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.mechanisms.registry import Mechanism

SHARE_ROUNDING = 1e-6


def run_with_minimums(mechanism: Mechanism, market: Market, lottery: Lottery) -> Allocation:
    """While some section is under its minimum, cancel the emptiest and run the mechanism again.

    Its students may then lift another over. Of equally empty ones, the furthest below goes first.
    All that nobody takes go at once: closing one moves nobody, so the next is still empty.
    """
    allocation = mechanism.run(market, lottery)
    cancelled: list[tuple[int, int]] = []
    while market.minimum is not None:
        enrolled = allocation.enrolled
        short = np.flatnonzero(under_minimum(market, enrolled))
        if not len(short):
            break
        emptiest_first = short[np.lexsort((-market.minimum[short], enrolled[short]))]
        n_empty = np.count_nonzero(enrolled[short] == 0)
        closed = emptiest_first[: max(n_empty, 1)]
        cancelled += [(int(course), round(enrolled[course])) for course in closed]
        capacity = market.capacity.copy()
        capacity[closed] = 0
        market = market.with_capacity(capacity)
        if allocation.equilibrium is None:
            allocation = mechanism.run(market, lottery)
        else:
            last_prices = allocation.equilibrium.parameter
            allocation = mechanism.run(market, lottery, opening_prices=last_prices)
    return replace(allocation, cancelled=tuple(cancelled)) if cancelled else allocation


def under_minimum(market: Market, enrolled: Floats) -> Bools:
    """The sections that run, with too few students."""
    minimum = 0 if market.minimum is None else market.minimum
    return np.asarray((enrolled < minimum - SHARE_ROUNDING) & (market.capacity > 0))


def as_it_ended(stored: Allocation) -> Allocation:
    """A stored allocation, with its cancelled sections closed again.

    A section counts as cancelled if it has a minimum and no student.
    """
    market, enrolled = stored.market, stored.enrolled
    is_closed = under_minimum(market, enrolled) & (enrolled == 0)
    if not is_closed.any():
        return stored
    return replace(
        stored,
        market=market.with_capacity(np.where(is_closed, 0, market.capacity)),
        cancelled=tuple((course, 0) for course in np.flatnonzero(is_closed).tolist()),
    )
