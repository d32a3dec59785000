"""Prices that cannot be right: on every lab of a course whose lectures have fewer seats.

Those labs can never all be full, so in equilibrium one of them is free. Going one course at a time
does not find that, since a lab that lowers its price only takes students from the others.
"""

import numpy as np

from pmp_ray.market.market import Market
from pmp_ray.mechanisms.pseudo_market.book import Book, set_prices


def free_spare_parts(market: Market, book: Book) -> None:
    """Take the lowest parameter off all the sections of such a part, and put it on the tightest."""
    rules = market.rules
    if rules is None or rules.n_parts.max() <= 1:
        return
    shape = rules.family.max() + 1, rules.n_parts.max()
    courses = np.flatnonzero((rules.n_parts > 1) & (market.capacity > 0))
    own = rules.family[courses], rules.part[courses]
    seats, lowest = np.zeros(shape), np.full(shape, np.inf)
    np.add.at(seats, own, market.capacity[courses])
    np.minimum.at(lowest, own, book.parameter[courses])
    seats[seats == 0] = np.inf
    is_spare = np.isfinite(seats) & (seats > seats.min(axis=1, keepdims=True))
    cut, parameter = np.where(is_spare, lowest, 0), book.parameter.copy()
    parameter[courses] -= cut[own]
    is_tightest = (seats.argmin(axis=1)[own[0]] == own[1]) & (cut.max(axis=1)[own[0]] > 0)
    parameter[courses[is_tightest]] = np.maximum(parameter[courses], cut.max(axis=1)[own[0]])[
        is_tightest
    ]
    set_prices(market, book, parameter)
