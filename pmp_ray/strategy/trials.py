"""Trying everyone's reports on a lottery, quickly enough to do so hundreds of times.

The draft and Boston run on their own kernels. Bidding runs as deferred acceptance on the bids,
which gives the same seats unless schedule rules make her give up one seat for want of another. No
trial has the second step that uses ties.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats, group_by, ints, order_of_distinct
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.choices import NO_CHOICE
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.mechanisms.bidding import POINTS, spread_bids
from pmp_ray.mechanisms.boston import run_rounds
from pmp_ray.mechanisms.deferred_acceptance import held_by_claim
from pmp_ray.mechanisms.draft import run_draft
from pmp_ray.mechanisms.minimums import with_minimums
from pmp_ray.mechanisms.serial_dictatorship import NO_SEAT
from pmp_ray.randomness import Seed
from pmp_ray.strategy.game import BID_DECIMALS, BIDDING, BOSTON, Game, Reports

ALL_LOTTERIES_UP_TO = 5  # students, who can be put in 120 orders

# What a run's conventions make of a lottery as it was drawn.
Renumber = Callable[[Lottery], Lottery]


def balanced_lotteries(n_students: int, count: int, seed: Seed) -> Iterator[Lottery]:
    """`count` lotteries, among which every student has good and bad luck in equal measure.

    Each is a uniformly random order. Together they are a Latin hypercube, so her average outcome is
    known far better than from independent ones. For a handful of students, it gives every order.
    """
    if n_students <= ALL_LOTTERIES_UP_TO:
        yield from (Lottery(ints(order), seed) for order in permutations(range(n_students)))
        return
    stream = seed.stream("balanced lotteries")
    strata = stream.permuted(np.tile(np.arange(count, dtype=np.int16), (n_students, 1)), axis=1)
    for stratum in strata.T:
        unluckiest_first = order_of_distinct(stratum + stream.random(n_students))
        number = np.empty(n_students, np.int32)
        number[unluckiest_first] = np.arange(n_students)
        yield Lottery(number, seed)


def luck_in(lottery: Lottery) -> Floats:
    """Each student's luck, strictly between 0 and 1."""
    return floats((lottery.number + 0.5) / len(lottery.number))


class TrialRun:
    """Everyone's reports, ready to be run. A student who is `absent` takes nothing."""

    def __init__(self, game: Game, reports: Reports, absent: int | None = None) -> None:
        self.game, self.reports = game, reports
        market = game.market
        if game.kind == BIDDING:
            bids = spread_bids(market, game.lists, np.round(reports.points, BID_DECIMALS))
            self._lateness_if_luckiest = POINTS - bids + game.board.place
        elif market.rules is not None:
            market = game.scored_by(reports)
        if game.kind == BOSTON:
            place = game.place_on_list(reports)
            requests = np.flatnonzero(place != NO_CHOICE)
            _, by_place = group_by(place[requests], int(place.max(initial=0)) + 1)
            self._requests = ints(requests[by_place])
            first_place = game.choices.start[market.entries.student[requests]]
            self._asked_in = np.zeros(market.n_entries, np.int32)
            rounds = game.choices.rounds(reports.listed)
            self._asked_in[requests] = rounds[first_place + place[requests]]
        if absent is not None:
            limits = market.entries.max_courses.copy()
            limits[absent] = 0
            market = replace(market, entries=market.entries._replace(max_courses=limits))
        self._market = market

    def run(self, lottery: Lottery) -> tuple[Ints, Market]:
        """The pool that each entry's seat is from, or NO_SEAT; and the market as it ended.

        Pools are numbered as in `Seats`. Sections that stay under their minimum are cancelled.
        """
        if self._market.minimum is None:
            return self._run_once(self._market, lottery), self._market

        def run(market: Market, _: Allocation | None) -> Allocation:
            return Allocation(market, floats(self._run_once(market, lottery) != NO_SEAT))

        market = with_minimums(run, self._market).market
        return self._run_once(market, lottery), market

    def _run_once(self, market: Market, lottery: Lottery) -> Ints:
        if self.game.kind == BOSTON:
            return run_rounds(market, lottery, self._requests, self._asked_in).source
        if self.game.kind != BIDDING:
            return run_draft(market, lottery, self.reports.listed).source
        delay = self.game.board.luck_weight * (1 - luck_in(lottery))
        claim = -(self._lateness_if_luckiest + delay.take(market.entries.student))
        held = held_by_claim(market, lottery, claim, self.game.board.reservations)
        return ints(np.where(held, market.entries.course, NO_SEAT))
