"""Cancelling sections that too few students take, under any mechanism."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pmp_ray.arrays import Bools, Floats
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market

SHARE_ROUNDING = 1e-6


def run_with_minimums(
    run: Callable[[Market, Lottery], Allocation], market: Market, lottery: Lottery
) -> Allocation:
    """While some section is under its minimum, cancel the emptiest and run the mechanism again.

    Its students may then lift another over. Of equally empty ones, the furthest below goes first.
    All that nobody takes go at once: closing one moves nobody, so the next is still empty.
    """
    while True:
        allocation = run(market, lottery)
        if (
            market.minimum is None
            or not (short := under_minimum(market, allocation.enrolled)).any()
        ):
            return allocation
        enrolled, courses = allocation.enrolled, np.flatnonzero(short)
        courses = courses[np.lexsort((-market.minimum[courses], enrolled[courses]))]
        closed = courses[: max(np.count_nonzero(enrolled[courses] == 0), 1)]
        cancelled = [(int(course), round(enrolled[course])) for course in closed]
        market = replace(
            market.with_capacity(
                np.where(np.isin(np.arange(market.n_courses), closed), 0, market.capacity)
            ),
            cancelled=(*market.cancelled, *cancelled),
            opening_prices=allocation.equilibrium.parameter if allocation.equilibrium else None,
        )


def under_minimum(market: Market, enrolled: Floats) -> Bools:
    """The sections that run, with too few students."""
    minimum = 0 if market.minimum is None else market.minimum
    return np.asarray((enrolled < minimum - SHARE_ROUNDING) & (market.capacity > 0))


def as_it_ended(market: Market, enrolled: Floats) -> Market:
    """The market of a stored result: a section with a minimum and no student was cancelled."""
    closed = under_minimum(market, enrolled) & (enrolled == 0)
    if not closed.any():
        return market
    cancelled = tuple((course, 0) for course in np.flatnonzero(closed).tolist())
    return replace(market.with_capacity(np.where(closed, 0, market.capacity)), cancelled=cancelled)
