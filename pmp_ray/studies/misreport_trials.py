"""Running a mechanism again with one student's report changed, and all others as they were."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, floats
from pmp_ray.engine.draw import MarketDraw
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.course_lists import course_lists
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.market.prices import PriceRule
from pmp_ray.market.restate import Additions, restated
from pmp_ray.mechanisms.bidding import BID_DECIMALS, POINTS, sincere_bids, spread_bids
from pmp_ray.mechanisms.pseudo_market.book import open_book
from pmp_ray.mechanisms.registry import Mechanism, Promise
from pmp_ray.randomness import Seed
from pmp_ray.studies.misreports import Misreport

MOST_CROWDED = 2  # the courses that she tries listing, although she does not want them
LEAST_BID = 1e-3  # what a bid of 0 counts as, so that the search can raise it


class Baseline(NamedTuple):
    """What everyone gets on some lotteries, if nobody changes her report."""

    value: Floats  # lotteries × students
    chance: Floats  # of each line: the share of those lotteries in which she has it
    is_free: Bools  # of each line: whether the mechanism has prices, and never charged her one


class Got(NamedTuple):
    """What one student gets in one lottery."""

    value: float  # by what she truly wants
    share: Floats  # of each line of her list


class MisreportTrials:
    """One market under one mechanism. Under bidding she changes her bids, and else her values."""

    def __init__(self, draw: MarketDraw, mechanism: Mechanism) -> None:
        self._draw, self._mechanism = draw, mechanism
        market = draw.market
        self.lists = course_lists(market, market.utility)
        self._points: Floats | None = None
        if Promise.HIGHEST_BIDS in mechanism.promises:
            self._points = np.zeros(len(self.lists.worth))
            bids = sincere_bids(market) if market.bids is None else market.bids
            self._points[self.lists.line[market.is_section]] = bids[market.is_section]
        self._family = np.arange(market.n_courses) if market.rules is None else market.rules.family
        self._got: dict[tuple[int, Misreport, Lottery], Got] = {}

    def lotteries(self, purpose: str, count: int) -> list[Lottery]:
        """Draw `count` lotteries. Those for one `purpose` are independent of those for another."""
        draw = self._draw
        family = f"{purpose} misreports of {draw.seed.number}"
        seeds = (draw.source.seeded(Seed(number, family)) for number in range(count))
        drawn = (Lottery.draw(draw.market.n_students, seed) for seed in seeds)
        return [draw.conventions.lottery(lottery, draw.market) for lottery in drawn]

    def lines_of(self, student: int) -> slice:
        return slice(*self.lists.start[student : student + 2])

    def as_handed_in(self, student: int) -> Misreport:
        """Her report before she changes anything."""
        stated = self.lists.worth if self._points is None else self._points.clip(min=LEAST_BID)
        return Misreport(tuple(stated[self.lines_of(student)].tolist()))

    def crowded_for(self, student: int) -> list[int]:
        """The courses with the most requests for each seat, of those that are not on her list."""
        if self._points is not None:
            return []  # such a bid would only waste her points
        seats = np.bincount(self._family, self._draw.market.capacity)
        crowding = np.bincount(self.lists.family, minlength=len(seats)) / seats.clip(min=1)
        crowding[self.lists.family[self.lines_of(student)]] = 0
        crowding[seats == 0] = 0
        most_crowded = np.argsort(-crowding, kind="stable")[:MOST_CROWDED]
        return [int(family) for family in most_crowded if crowding[family] > 0]

    def favourite_values(self) -> Floats:
        """The value of each student's best schedule, were every seat open to her."""
        market = self._draw.truth or self._draw.market
        book = open_book(market, PriceRule.of("single", market), np.zeros(market.n_students))
        return Allocation(market, floats(book.held)).value

    def baseline(self, lotteries: list[Lottery]) -> Baseline:
        values, chance = [], np.zeros(len(self.lists.worth))
        is_free = np.full(len(chance), self._mechanism.pricing is not None)
        for lottery in lotteries:
            allocation, _ = replace(self._draw, lottery=lottery).run(self._mechanism)
            values.append(self._draw.as_wanted(allocation).value)
            chance += self._by_line(allocation)
            if allocation.equilibrium is not None:
                market = allocation.market
                is_priced = market.is_section & (market.with_pool(allocation.prices) > 0)
                is_free[self.lists.line[is_priced]] = False
        return Baseline(floats(values), chance / len(lotteries), is_free)

    def got(self, student: int, report: Misreport, lotteries: list[Lottery]) -> list[Got]:
        """What she gets in each lottery with this report. No run is made twice."""
        unknown = [lottery for lottery in lotteries if (student, report, lottery) not in self._got]
        if unknown:
            truth = self._draw.truth or self._draw.market
            draw = replace(self._draw, market=self._market_with(student, report), truth=truth)
            for lottery in unknown:
                allocation, _ = replace(draw, lottery=lottery).run(self._mechanism)
                is_hers = allocation.market.entries.student == student
                hers = Allocation(allocation.market, allocation.share * is_hers)
                value = float(draw.as_wanted(hers).value[student])
                share = self._by_line(hers)[self.lines_of(student)].copy()
                self._got[student, report, lottery] = Got(value, share)
        return [self._got[student, report, lottery] for lottery in lotteries]

    def _market_with(self, student: int, report: Misreport) -> Market:
        market, lines, values = self._draw.market, self.lines_of(student), floats(report.values)
        if self._points is not None:
            points = self._points.copy()
            points[lines] = np.round(POINTS * values / values.sum(), BID_DECIMALS)
            return replace(market, bids=spread_bids(market, self.lists, points))
        weight = np.ones(len(self.lists.worth))
        weight[lines] = values / self.lists.worth[lines]
        utility = market.utility * self.lists.per_entry(weight)
        if report.unwanted is None:
            return restated(market, utility)
        sections = np.flatnonzero(self._family == report.unwanted)
        return restated(market, utility, Additions(student, sections, report.unwanted_value))

    def _by_line(self, allocation: Allocation) -> Floats:
        """For each line of the lists as they were handed in, its student's share of the course."""
        market = allocation.market
        held = np.flatnonzero(allocation.share * (market.part == 0))
        entry = self._draw.market.find(market.entries.student[held], market.entries.course[held])
        is_listed = entry >= 0
        line, share = self.lists.line[entry[is_listed]], allocation.share[held[is_listed]]
        return floats(np.bincount(line, share, len(self.lists.worth)))
