"""Her best bids, in whole points.

A course is *contested* if in some lottery it would cost her points that she can afford. She tries
every set of contested courses that she can afford, and then moves points from one to another.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints
from pmp_ray.jit.decorators import callee, inlined, kernel
from pmp_ray.market.market import INDIFFERENCE, Entries
from pmp_ray.market.rules import Rules
from pmp_ray.mechanisms.bidding import POINTS
from pmp_ray.strategy.beliefs import Beliefs
from pmp_ray.strategy.game import Board, Game, Reports, line_of
from pmp_ray.strategy.prospects import (
    ALWAYS,
    Prospects,
    Responses,
    choices_in_question,
    expected_value,
    look_ahead,
)

MOST_CONTESTED = 10  # her best ones. She bids nothing for the rest
MOST_LEVELS = 16  # the bids that she considers for one course, besides 0


class BidSearch(NamedTuple):
    """Scratch space for one student at a time."""

    in_question: Ints  # her choices
    is_price: Bools  # of each number of points: whether the course in hand ever costs that
    # Of each contested course.
    line: Ints
    levels: Ints  # courses × MOST_LEVELS: the bids worth making, the lowest first
    n_levels: Ints
    best: Ints  # its bid, in the best report so far
    points: Floats  # like `Reports.points`, for the report in hand


def new_bid_search(game: Game) -> BidSearch:
    return BidSearch(
        in_question=np.zeros(np.diff(game.choices.start).max(initial=0), np.int32),
        is_price=np.zeros(POINTS + 1, np.bool_),
        line=np.zeros(MOST_CONTESTED, np.int32),
        levels=np.zeros((MOST_CONTESTED, MOST_LEVELS), np.int32),
        n_levels=np.zeros(MOST_CONTESTED, np.int32),
        best=np.zeros(MOST_CONTESTED, np.int32),
        points=np.zeros(len(game.lists.worth)),
    )


class _Bidder(NamedTuple):
    """The student in hand."""

    student: int
    listed: Ints  # her choices that are in question
    n_contested: int


@kernel
def best_bids(
    entries: Entries,
    rules: Rules | None,
    board: Board,
    beliefs: Beliefs,
    reports: Reports,
    responses: Responses,
    prospects: Prospects,
    search: BidSearch,
) -> None:
    """Put each student's best bids in `reports`, and what she expects of them in `responses`."""
    for number, student in enumerate(responses.students):
        look_ahead(entries, board, beliefs, prospects, student)
        has_rules = rules is not None
        count = choices_in_question(
            entries, board, prospects, student, has_rules, search.in_question
        )
        listed = search.in_question[:count]
        before = expected_value(entries, rules, board, prospects, student, listed, reports.points)
        bidder = _Bidder(
            student, listed, _find_contested(board, prospects, search, student, listed)
        )
        best = before
        if bidder.n_contested:
            value = _best_set(entries, rules, board, prospects, search, bidder)
            value = _shift_points(entries, rules, board, prospects, search, bidder, value)
            _drop_idle_bids(entries, rules, board, prospects, search, bidder, value)
            _spend_the_rest(search, bidder.n_contested)
            value = expected_value(entries, rules, board, prospects, student, listed, search.points)
            best = max(before, value)
        if best > before * (1 + INDIFFERENCE):
            for line in range(board.line_start[student], board.line_start[student + 1]):
                reports.points[line] = search.points[line]
        responses.value[number] = best


@callee
def _find_contested(
    board: Board, prospects: Prospects, search: BidSearch, student: int, listed: Ints
) -> int:
    """List her contested courses in `search`, each with its levels, and return how many."""
    start, count = board.options.start, 0
    first_option = start[board.choice_start[student]]
    for line in range(board.line_start[student], board.line_start[student + 1]):
        search.points[line] = 0.0
    for place, choice in enumerate(listed):
        line, n_prices, is_new = line_of(board, choice), 0, count < MOST_CONTESTED
        for earlier in listed[:place]:
            is_new &= line_of(board, earlier) != line
        for section in listed[place : len(listed) * is_new]:
            if line_of(board, section) != line:
                continue
            for option in range(start[section], start[section + 1]):
                for open_steps in prospects.open_steps[option - first_option]:
                    price = ALWAYS - open_steps
                    if 0 < price <= POINTS and not search.is_price[price]:
                        search.is_price[price] = True
                        n_prices += 1
        if n_prices:
            search.line[count] = line
            _choose_levels(search, count, n_prices)
            count += 1
    return count


@inlined
def _choose_levels(search: BidSearch, course: int, n_prices: int) -> None:
    """Take evenly spaced ones of the prices in `is_price`, with the highest, and clear that."""
    n_levels, seen = min(n_prices, MOST_LEVELS), 0
    for price in range(1, POINTS + 1):
        if search.is_price[price]:
            search.is_price[price] = False
            search.levels[course, seen * n_levels // n_prices] = price
            seen += 1
    search.n_levels[course] = n_levels


@callee
def _best_set(
    entries: Entries,
    rules: Rules | None,
    board: Board,
    prospects: Prospects,
    search: BidSearch,
    bidder: _Bidder,
) -> float:
    """Try each affordable set of courses, at their highest prices and then at their middle ones.

    The best bids are left in `search.best`, and their expected value is returned.
    """
    student, listed, n_contested = bidder
    best = -np.inf
    for divisor in range(1, 3):
        # Each bit of `chosen` says whether she bids for one course.
        for chosen in range(1 << n_contested):
            cost, cheapest_other = 0, POINTS + 1
            for course in range(n_contested):
                price = search.levels[course, (search.n_levels[course] - 1) // divisor]
                is_chosen = (chosen >> course) & 1
                search.points[search.line[course]] = price * is_chosen
                cost += price * is_chosen
                cheapest_other = cheapest_other if is_chosen else min(cheapest_other, price)
            # A set to which she could add another course need not be tried.
            if cost <= POINTS < cost + cheapest_other:
                value = expected_value(
                    entries, rules, board, prospects, student, listed, search.points
                )
                if value > best:
                    best = value
                    _keep(search, n_contested)
    return best


@callee
def _shift_points(
    entries: Entries,
    rules: Rules | None,
    board: Board,
    prospects: Prospects,
    search: BidSearch,
    bidder: _Bidder,
    best: float,
) -> float:
    """Improve `search.best` by raising one bid and lowering another, and return its value."""
    student, listed, n_contested = bidder
    has_improved = True
    while has_improved:
        has_improved = False
        for raised in range(n_contested):
            for lowered in range(n_contested):
                for bid in search.levels[raised, : search.n_levels[raised]]:
                    if not _try_raising(search, n_contested, raised, bid, lowered):
                        continue
                    value = expected_value(
                        entries, rules, board, prospects, student, listed, search.points
                    )
                    if value > best * (1 + INDIFFERENCE):
                        best, has_improved = value, True
                        _keep(search, n_contested)
    return best


@callee
def _drop_idle_bids(
    entries: Entries,
    rules: Rules | None,
    board: Board,
    prospects: Prospects,
    search: BidSearch,
    bidder: _Bidder,
    best: float,
) -> None:
    """Take out of `search.best` each bid that adds nothing, beginning with the least wanted."""
    student, listed, n_contested = bidder
    for dropped in range(n_contested - 1, -1, -1):
        if search.best[dropped]:
            for course in range(n_contested):
                search.points[search.line[course]] = search.best[course] * (course != dropped)
            value = expected_value(entries, rules, board, prospects, student, listed, search.points)
            if value >= best * (1 - INDIFFERENCE):
                search.best[dropped] = 0


@inlined
def _try_raising(search: BidSearch, n_contested: int, raised: int, bid: int, lowered: int) -> bool:
    """Put the best bids in `search.points` with this one raised, if the other can pay for that.

    Where the two are the same course, it must be paid from points that she has not spent.
    """
    missing = bid - search.best[raised] - POINTS
    for course in range(n_contested):
        search.points[search.line[course]] = search.best[course]
        missing += search.best[course]
    if bid <= search.best[raised] or (missing > 0) == (raised == lowered):
        return False
    left = 0
    for level in search.levels[lowered, : search.n_levels[lowered]]:
        left = level if level <= search.best[lowered] - missing else left
    search.points[search.line[lowered]] = left
    search.points[search.line[raised]] = bid
    return bool(missing <= search.best[lowered])


@inlined
def _keep(search: BidSearch, n_contested: int) -> None:
    """Make the report in hand the best so far."""
    for course in range(n_contested):
        search.best[course] = int(search.points[search.line[course]])


@inlined
def _spend_the_rest(search: BidSearch, n_contested: int) -> None:
    """Put the best bids in `search.points`, with her unspent points shared evenly among them.

    Points have no other use. Kept back, they would let prices creep up a point at a time.
    """
    unspent, n_bids = POINTS, 0
    for course in range(n_contested):
        unspent -= search.best[course]
        n_bids += search.best[course] > 0
    for course in range(n_contested):
        extra = 0
        if search.best[course] > 0:
            extra = unspent // n_bids
            unspent, n_bids = unspent - extra, n_bids - 1
        search.points[search.line[course]] = search.best[course] + extra
