"""Can a student gain by misreporting, when all the others go on as before?

She knows what everyone reports, but not the lottery. Her misreport is chosen on some lotteries, and
scored on fresh ones, each paired with the truth. So luck in the search is never counted as gain.
Every allocation is the mechanism's own, run from the start.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, floats
from pmp_ray.engine.draw import MarketDraw
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.course_lists import course_lists
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import INDIFFERENCE
from pmp_ray.market.prices import PriceRule
from pmp_ray.measures.metrics import Metric
from pmp_ray.mechanisms.pseudo_market.book import open_book
from pmp_ray.mechanisms.registry import Mechanism
from pmp_ray.randomness import Seed
from pmp_ray.studies.misreports import misreports

# A market mechanism is also studied with these percentages of the students, and of the seats.
SMALLER_SIZES = (10, 30)
CONFIDENCE = 0.975  # that her gain is above zero, for her to count as one who can gain

# The search's effort. More finds rarer gains, and none of it can bias the score.
SEARCH_LOTTERIES = 12
SCREENING_LOTTERIES = 2  # her worst ones, on which every misreport is tried
FINALISTS = 3  # which go on to the other lotteries
CLIMBS = 2  # the most changes that a misreport is made of


def incentive_metrics(
    draw: MarketDraw, mechanism: Mechanism, students: int, lotteries: int
) -> Iterator[Metric]:
    """The mean gain from misreporting and the share who can gain, at each size of the market.

    It searches for the misreports of so many `students`, and scores each on so many fresh
    `lotteries`.
    """
    draws = {"": draw}
    if mechanism.pricing is not None:
        draws |= {f"_at_{size}": _smaller(draw, size / 100) for size in SMALLER_SIZES}
    for suffix, sized_draw in draws.items():
        if sized_draw.market.n_entries:
            gain, can_gain = _Study(sized_draw, mechanism, lotteries).of_a_sample(students)
            yield Metric(f"misreport_gain{suffix}_pct", None, gain)
            yield Metric(f"can_gain{suffix}_pct", None, can_gain)


def _smaller(draw: MarketDraw, share: float) -> MarketDraw:
    """The same courses, with this share of their seats and a random share of the students."""
    market = draw.market
    place = draw.seed.stream("smaller market").permutation(market.n_students)
    takes_part = place < share * market.n_students
    fewer = draw.reporting(market.utility * takes_part[market.entries.student])
    return replace(fewer, market=fewer.market.with_capacity_scale(share), truth=draw.truth)


class _Tried(NamedTuple):
    """One student's report, and what it gets her on some lotteries."""

    report: Floats  # a value for each line of her list
    value: Floats  # of her schedule in each lottery
    chance: Floats  # of each line: the share of those lotteries in which she has it


class _Study:
    """The search for misreports in one market under one mechanism."""

    def __init__(self, draw: MarketDraw, mechanism: Mechanism, n_fresh: int) -> None:
        self._draw, self._mechanism = draw, mechanism
        self._lists = course_lists(draw.market, draw.market.utility)
        self._search = self._lotteries("search", SEARCH_LOTTERIES)
        self._fresh = self._lotteries("score", n_fresh)
        self._honest = [self._run(draw, lottery) for lottery in self._search]

    def of_a_sample(self, students: int) -> tuple[float, float]:
        """The mean gain as a percentage of mean utility, and the percentage who can gain.

        One who got her favourite schedule in every lottery of the search would keep to the truth.
        So only the others are sampled, and they are weighted by their number.
        """
        from scipy.special import stdtrit  # slow to import, and only this study needs it

        market, honest = self._draw.market, self._honest_values
        order = self._draw.seed.stream("misreporters").permutation(market.n_students)
        takers = order[np.diff(self._lists.start)[order] > 0]
        falls_short = honest[:, takers] < self._favourite[takers] * (1 - INDIFFERENCE)
        hopeful = takers[falls_short.any(axis=0)]
        if not len(hopeful) or not honest.any():
            return 0.0, 0.0
        gains = floats([self._gains(student) for student in hopeful[:students]])
        mean_gain = gains.mean(axis=1)
        n_lotteries = len(self._fresh)
        margin = (
            stdtrit(n_lotteries - 1, CONFIDENCE) * gains.std(axis=1, ddof=1) / np.sqrt(n_lotteries)
        )
        weight = 100 * len(hopeful) / len(takers)
        gain_pct = weight * mean_gain.mean() / honest[:, takers].mean()
        can_gain_pct = weight * np.mean(mean_gain > margin)
        return gain_pct, can_gain_pct

    def _gains(self, student: int) -> Floats:
        """What her best misreport gains in each fresh lottery; nothing, if none seemed to pay."""
        lines = slice(*self._lists.start[student : student + 2])
        honest = _Tried(
            self._lists.worth[lines], self._honest_values[:, student], self._honest_chance[lines]
        )
        best = honest
        for _ in range(CLIMBS):
            better = self._climb(student, best)
            if better is None:
                break
            best = better
        if best is honest:
            return np.zeros(len(self._fresh))
        value = self._try(student, best.report, self._fresh).value
        return _gain(value, self._fresh_values[:, student])

    def _climb(self, student: int, start: _Tried) -> _Tried | None:
        """The best variation on her report, if it gains by more than its standard error."""
        worst = np.argsort(start.value, kind="stable")[:SCREENING_LOTTERIES]
        screening = [self._search[number] for number in worst]
        reports = misreports(start.report, start.chance)
        promise = floats(
            [
                _gain(self._try(student, report, screening).value, start.value[worst]).sum()
                for report in reports
            ]
        )
        best, best_gain = None, 0.0
        for number in np.argsort(-promise, kind="stable")[:FINALISTS]:
            if promise[number] > 0:
                tried = self._try(student, reports[number], self._search)
                gains = _gain(tried.value, start.value)
                sure_gain = gains.mean() - gains.std() / np.sqrt(len(gains))
                if sure_gain > best_gain:
                    best, best_gain = tried, sure_gain
        return best

    def _try(self, student: int, report: Floats, lotteries: list[Lottery]) -> _Tried:
        """Run the mechanism on these lotteries, with this report in place of the student's."""
        lists, market = self._lists, self._draw.market
        lines = slice(*lists.start[student : student + 2])
        weight = np.ones(len(lists.worth))
        weight[lines] = report / lists.worth[lines]
        draw = self._draw.reporting(market.utility * lists.per_entry(weight))
        results = [self._run(draw, lottery, student) for lottery in lotteries]
        value = floats([allocation.value[student] for allocation in results])
        return _Tried(report, value, self._chance(results)[lines])

    def _run(self, draw: MarketDraw, lottery: Lottery, student: int | None = None) -> Allocation:
        """Run the mechanism on one lottery, and value the seats by what students truly want.

        Given a `student`, only her seats are kept, which saves time.
        """
        allocation, _ = replace(draw, lottery=lottery).run(self._mechanism)
        share = allocation.share
        if student is not None:
            share = share * (allocation.market.entries.student == student)
        return draw.as_wanted(Allocation(allocation.market, share))

    def _chance(self, results: list[Allocation]) -> Floats:
        """For each line, the share of these results in which its student has the course."""
        market = results[0].market
        chance = np.zeros(len(self._lists.worth))
        for allocation in results:
            held = np.flatnonzero(allocation.share * (market.part == 0))
            entry = self._draw.market.find(
                market.entries.student[held], market.entries.course[held]
            )
            chance[self._lists.line[entry]] += allocation.share[held]
        return chance / len(results)

    def _lotteries(self, purpose: str, count: int) -> list[Lottery]:
        """Draw `count` lotteries. Those for one `purpose` are independent of those for another."""
        draw = self._draw
        family = f"{purpose} misreports of {draw.seed.number}"
        seeds = (draw.source.seeded(Seed(number, family)) for number in range(count))
        drawn = (Lottery.draw(draw.market.n_students, seed) for seed in seeds)
        return [draw.conventions.lottery(lottery, draw.market) for lottery in drawn]

    @cached_property
    def _honest_values(self) -> Floats:
        """The value of each schedule when nobody misreports: lotteries of the search × students."""
        return floats([allocation.value for allocation in self._honest])

    @cached_property
    def _honest_chance(self) -> Floats:
        return self._chance(self._honest)

    @cached_property
    def _fresh_values(self) -> Floats:
        """The value of each schedule when nobody misreports: fresh lotteries × students."""
        return floats([self._run(self._draw, lottery).value for lottery in self._fresh])

    @cached_property
    def _favourite(self) -> Floats:
        """The value of each student's best schedule, were every seat open to her."""
        market = self._draw.truth or self._draw.market
        book = open_book(market, PriceRule.of("single", market), np.zeros(market.n_students))
        return Allocation(market, floats(book.held)).value


def _gain(value: Floats, before: Floats) -> Floats:
    """`value` less `before`, or zero where the difference is only rounding."""
    difference = value - before
    is_real = np.abs(difference) > INDIFFERENCE * np.abs(before)
    return floats(np.where(is_real, difference, 0))
