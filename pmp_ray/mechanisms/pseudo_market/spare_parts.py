"""Prices that cannot be right: on every lab of a course whose lectures have fewer seats.

Those labs can never all be full, so in equilibrium one of them is free. Going one course at a time
does not find that, since a lab that lowers its price only takes students from the others.
"""

import numpy as np

from pmp_ray.market.market import Market
from pmp_ray.mechanisms.pseudo_market.book import Book, set_prices


def free_spare_parts(market: Market, book: Book) -> None:
    """Make one section free in each part that has spare seats, and raise the tightest part instead.

    A part has spare seats if another part of its family has fewer. Its lowest parameter is taken
    off all of its sections. The sections of the part with the fewest seats then get a parameter of
    at least the family's largest such cut.
    """
    rules = market.rules
    if rules is None or rules.n_parts.max() <= 1:
        return
    shape = rules.family.max() + 1, rules.n_parts.max()
    courses = np.flatnonzero((rules.n_parts > 1) & (market.capacity > 0))
    family, part = rules.family[courses], rules.part[courses]
    # Families × parts: the seats of each part, and the lowest parameter among its sections.
    seats = np.zeros(shape)
    np.add.at(seats, (family, part), market.capacity[courses])
    lowest = np.full(shape, np.inf)
    np.minimum.at(lowest, (family, part), book.parameter[courses])
    seats[seats == 0] = np.inf
    is_spare = np.isfinite(seats) & (seats > seats.min(axis=1, keepdims=True))
    cut = np.where(is_spare, lowest, 0)
    parameter = book.parameter.copy()
    parameter[courses] -= cut[family, part]
    largest_cut = cut.max(axis=1)[family]
    is_tightest = (seats.argmin(axis=1)[family] == part) & (largest_cut > 0)
    raised = np.maximum(parameter[courses], largest_cut)
    parameter[courses[is_tightest]] = raised[is_tightest]
    set_prices(market, book, parameter)
