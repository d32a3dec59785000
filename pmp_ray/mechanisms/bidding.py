"""Course bidding: each student divides a fixed number of points, and the highest bids win.

A course ranks its bids by priority, then by points, then by the lottery. While it has more takers
than seats, it turns away the lowest. A student who wins more than she can take keeps her best
schedule, and points that she spent on the rest are lost.

That is the Gale–Shapley Pareto-dominant market mechanism of Sönmez and Ünver (2010), with
priorities ahead of points. Her bids decide what she wins, and her ranking what she keeps.
"""

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats, ints
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.course_lists import CourseLists, course_lists
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.prices import PriceRule
from pmp_ray.market.rules import NO_COMPANION, Rules
from pmp_ray.mechanisms.pseudo_market.book import Book, open_book, refresh
from pmp_ray.mechanisms.second_step import offer_empty_seats

POINTS = 1_000
BID_DECIMALS = 9  # so that equal bids stay equal, in whatever order a list was added up


def sincere_bids(market: Market) -> Floats:
    """Each entry's points: she divides hers among her courses, in proportion to their value.

    One bid counts for every section of its course, and for the seats that those share.

    >>> from pmp_ray.market.from_triples import build_market
    >>> market = build_market([0, 0], [0, 1], [3, 1], capacity=[1, 1], max_courses=[1])
    >>> sincere_bids(market).tolist()
    [750.0, 250.0]
    """
    lists = course_lists(market, market.value)
    return spread_bids(market, lists, in_proportion(lists, lists.worth))


def in_proportion(lists: CourseLists, weight: Floats) -> Floats:
    """Each line's points, if each student divides hers in proportion to these weights."""
    total = np.bincount(lists.student, weight)
    total[total == 0] = 1  # she then bids nothing
    return floats(np.round(POINTS * weight / total[lists.student], BID_DECIMALS))


def spread_bids(market: Market, lists: CourseLists, points: Floats) -> Floats:
    """Each entry's points, from those of each line. A shared pool gets the most of its sections."""
    bids = lists.per_entry(points)
    if market.rules is not None:
        shares_seats = market.rules.companion != NO_COMPANION
        np.maximum.at(bids, market.rules.companion[shares_seats], bids[shares_seats])
    return bids


def bid_ranks(market: Market) -> Ints:
    """Each entry's claim to its seat, before luck: by priority, and then by points."""
    bids = sincere_bids(market) if market.bids is None else market.bids
    distinct, by_bid = np.unique(bids, return_inverse=True)
    claim = market.entries.priority.astype(np.int64) * len(distinct) + by_bid
    return ints(np.unique(claim, return_inverse=True)[1])


def bidding(market: Market, lottery: Lottery) -> Allocation:
    """Allocate by course bidding, in which everyone bids sincerely unless `Market.bids` is set.

    Under schedule rules, one who loses a course may give up another, after that has turned others
    away. Seats left empty in this way are then offered, in the order of the bids.
    """
    entries, rank = market.entries, bid_ranks(market)
    lowest_first = ints(np.lexsort((lottery.number[entries.student], rank, entries.course)))
    # No money changes hands: a course is free to her until it turns her away.
    book = open_book(market, PriceRule.of("single", market), np.zeros(market.n_students))
    _turn_away(entries, market.rules, book, lowest_first, entries.course_start.copy())
    allocation = Allocation(market, floats(book.held))
    return allocation if market.rules is None else offer_empty_seats(allocation, lottery, rank)


@kernel
def _turn_away(
    entries: Entries, rules: Rules | None, book: Book, lowest_first: Ints, next_out: Ints
) -> None:
    """Close each crowded course to its lowest bid, until none is crowded. Changes `book`.

    `next_out` is each course's place in `lowest_first`, and moves up as it turns bids away.
    """
    was_crowded = True
    while was_crowded:
        was_crowded = False
        for course in range(len(entries.capacity)):
            while book.enrolled[course] > entries.capacity[course]:
                entry, was_crowded = lowest_first[next_out[course]], True
                next_out[course] += 1
                book.price[entry] = np.inf
                if book.held[entry]:
                    refresh(entries, rules, book, entries.student[entry])
