"""Can a student gain by misreporting, when all the others go on as before?

She knows what everyone reports, but not the lottery. Her misreport is chosen on some lotteries, and
scored on fresh ones, each paired with the truth. So luck in the search is never counted as gain.
Every allocation is the mechanism's own, run from the start. Where students strategise, the search
starts from the reports that they handed in, and uses nothing else of how those were found.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, floats
from pmp_ray.engine.draw import MarketDraw
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import INDIFFERENCE
from pmp_ray.measures.metrics import Metric
from pmp_ray.mechanisms.registry import Mechanism
from pmp_ray.studies.misreport_trials import MisreportTrials
from pmp_ray.studies.misreports import Misreport, free_for_nothing, misreports

# A market mechanism is also studied with these percentages of the students, and of the seats.
SMALLER_SIZES = (10, 30)
CONFIDENCE = 0.975  # that her gain is above zero, for her to count as one who can gain

# The search's effort. More finds rarer gains, and none of it can bias the score.
SEARCH_LOTTERIES = 12
SCREENING_LOTTERIES = 2  # her worst ones, on which every misreport is tried
FINALISTS = 3  # which go on to the other lotteries
CLIMBS = 2  # the most changes that a misreport is made of
# The shares of the lotteries in which a planted misreport pays, and of mean utility that it pays.
PLANTED_IN = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)
PLANTED_SIZES = (1e-4, 1e-3, 1e-2, 1e-1)


def incentive_metrics(
    draw: MarketDraw, mechanism: Mechanism, students: int, lotteries: int
) -> Iterator[Metric]:
    """The mean gain from misreporting and the share who can gain, at each size of the market.

    It searches for the misreports of so many `students`, and scores each on so many fresh
    `lotteries`. The other metrics say what the search could have missed.
    """
    draw = draw.as_handed_in(mechanism)
    draws = {"": draw}
    if mechanism.pricing is not None:
        draws |= {f"_at_{size}": _smaller(draw, size / 100) for size in SMALLER_SIZES}
    for suffix, sized_draw in draws.items():
        if sized_draw.market.n_entries:
            for name, value in _Study(sized_draw, mechanism, lotteries).of_a_sample(students):
                yield Metric(name.format(suffix), None, value)


def _smaller(draw: MarketDraw, share: float) -> MarketDraw:
    """The same courses, with this share of their seats and a random share of the students."""
    market = draw.market
    place = draw.seed.stream("smaller market").permutation(market.n_students)
    takes_part = place < share * market.n_students
    fewer = draw.reporting(market.utility * takes_part[market.entries.student])
    return replace(fewer, market=fewer.market.with_capacity_scale(share), truth=draw.truth)


class _Tried(NamedTuple):
    """One student's report, and what it gets her on some lotteries."""

    report: Misreport
    value: Floats  # of her schedule in each lottery
    chance: Floats  # of each line: the share of those lotteries in which she has it


_Try = Callable[[Misreport, list[Lottery]], _Tried]


class _Study:
    """The search for misreports in one market under one mechanism."""

    def __init__(self, draw: MarketDraw, mechanism: Mechanism, n_fresh: int) -> None:
        self._seed = draw.seed
        self._trials = trials = MisreportTrials(draw, mechanism)
        self._search = trials.lotteries("search", SEARCH_LOTTERIES)
        self._fresh = trials.lotteries("score", n_fresh)
        self._before = trials.baseline(self._search)
        self._favourite = trials.favourite_values()

    def of_a_sample(self, students: int) -> Iterator[tuple[str, float]]:
        """Each metric's name, with {} for the size of the market, and its value.

        One who got her favourite schedule in every lottery of the search would keep to her report.
        So only the others, the *hopeful*, are sampled, and they are weighted by their number.
        """
        from scipy.special import stdtrit  # slow to import, and only this study needs it

        before = self._before.value
        order = self._seed.stream("misreporters").permutation(len(self._favourite))
        takers = order[np.diff(self._trials.lists.start)[order] > 0]
        falls_short = before[:, takers] < self._favourite[takers] * (1 - INDIFFERENCE)
        hopeful = takers[falls_short.any(axis=0)]
        sample = hopeful[: students if before.any() else 0].tolist()
        yield "misreport_sample{}", len(sample)
        if not sample:
            yield from {"misreport_gain{}_pct": 0.0, "can_gain{}_pct": 0.0}.items()
            return
        gains = floats([self._gains(student) for student in sample])
        mean_gain = gains.mean(axis=1)
        n_lotteries = len(self._fresh)
        margin = (
            stdtrit(n_lotteries - 1, CONFIDENCE) * gains.std(axis=1, ddof=1) / np.sqrt(n_lotteries)
        )
        hopeful_pct, mean_value = 100 * len(hopeful) / len(takers), before[:, takers].mean()
        shortfall = (self._favourite - before.mean(axis=0)) / mean_value
        yield "misreport_gain{}_pct", hopeful_pct * mean_gain.mean() / mean_value
        yield "can_gain{}_pct", hopeful_pct * np.mean(mean_gain > margin)
        yield "hopeful{}_pct", hopeful_pct
        yield "most_to_gain{}_pct", 100 * shortfall[hopeful].max()
        for share, size in itertools.product(PLANTED_IN, PLANTED_SIZES):
            prize = size * mean_value
            if np.mean([self._finds_planted(student, share, prize) for student in sample]) >= 0.5:
                yield "planted_gain{}_pct", hopeful_pct * share * size
                yield "planted_in{}_pct", 100 * share
                break

    def _gains(self, student: int) -> Floats:
        """What her best misreport gains in each fresh lottery; nothing, if none seemed to pay."""
        best = start = self._start(student)
        for _ in range(CLIMBS):
            better = self._climb(student, best, partial(self._try, student))
            if better is None:
                break
            best = better
        if best is start:
            best = self._harmless_rule(student, start)
        if best is start:
            return np.zeros(len(self._fresh))
        value = self._try(student, best.report, self._fresh).value
        return _gain(value, self._fresh_values[:, student])

    def _start(self, student: int) -> _Tried:
        chance = self._before.chance[self._trials.lines_of(student)]
        return _Tried(self._trials.as_handed_in(student), self._before.value[:, student], chance)

    def _climb(self, student: int, start: _Tried, attempt: _Try) -> _Tried | None:
        """The best variation on her report, if it gains by more than its standard error."""
        reports, promise = self._screened(student, start, attempt)
        best, best_gain = None, 0.0
        for number in np.argsort(-promise, kind="stable")[:FINALISTS]:
            if promise[number] > 0:
                tried = attempt(reports[number], self._search)
                gains = _gain(tried.value, start.value)
                sure_gain = gains.mean() - gains.std() / np.sqrt(len(gains))
                if sure_gain > best_gain:
                    best, best_gain = tried, sure_gain
        return best

    def _screened(
        self, student: int, start: _Tried, attempt: _Try
    ) -> tuple[list[Misreport], Floats]:
        """The variations on her report, and what each gains in her worst lotteries."""
        worst = np.argsort(start.value, kind="stable")[:SCREENING_LOTTERIES]
        screening = [self._search[number] for number in worst]
        reports = misreports(start.report, start.chance, self._trials.crowded_for(student))
        gains = [_gain(attempt(report, screening).value, start.value[worst]) for report in reports]
        return reports, floats([gain.sum() for gain in gains])

    def _harmless_rule(self, student: int, start: _Tried) -> _Tried:
        """`free_for_nothing`, if it costs her nothing in the search; else her report as it is.

        It pays too seldom to show in so few lotteries, so she need not see it pay.
        """
        is_free = self._before.is_free[self._trials.lines_of(student)]
        if not (is_free & (start.chance > 0)).any():
            return start
        tried = self._try(student, free_for_nothing(start.report, is_free), self._search)
        return tried if _gain(tried.value, start.value).sum() >= 0 else start

    def _finds_planted(self, student: int, share: float, prize: float) -> bool:
        """Whether the search finds a gain, once the mechanism is rigged to give one.

        Her most harmless misreport now wins this `prize` in this share of the lotteries.
        """
        start = self._start(student)
        reports, promise = self._screened(student, start, partial(self._try, student))
        if not reports:
            return False
        planted = reports[np.abs(promise).argmin()]
        draws = self._seed.stream(f"planted for {student}").random(len(self._search))
        is_rigged = dict(zip(self._search, draws < share, strict=True))

        def rigged(report: Misreport, lotteries: list[Lottery]) -> _Tried:
            tried = self._try(student, report, lotteries)
            pays = [report == planted and is_rigged[lottery] for lottery in lotteries]
            return tried._replace(value=tried.value + prize * floats(pays))

        found = self._climb(student, start, rigged)
        return found is not None and found.report == planted

    def _try(self, student: int, report: Misreport, lotteries: list[Lottery]) -> _Tried:
        """Run the mechanism on these lotteries, with this report in place of the student's."""
        values, shares = zip(*self._trials.got(student, report, lotteries), strict=True)
        return _Tried(report, floats(values), np.mean(shares, axis=0))

    @cached_property
    def _fresh_values(self) -> Floats:
        """The value of each schedule when nobody misreports: fresh lotteries × students."""
        return self._trials.baseline(self._fresh).value


def _gain(value: Floats, before: Floats) -> Floats:
    """`value` less `before`, or zero where the difference is only rounding."""
    difference = value - before
    is_real = np.abs(difference) > INDIFFERENCE * np.abs(before)
    return floats(np.where(is_real, difference, 0))
