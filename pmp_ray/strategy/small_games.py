"""Games so small that a student can try every report on every lottery.

There her own report moves the cutoffs a great deal, so she does not take them as given.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats, ints
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.market import INDIFFERENCE
from pmp_ray.mechanisms.bidding import POINTS
from pmp_ray.mechanisms.serial_dictatorship import NO_SEAT
from pmp_ray.randomness import Seed
from pmp_ray.strategy.game import BIDDING, Game, Reports
from pmp_ray.strategy.plans import Plans, Review
from pmp_ray.strategy.trials import Renumber, TrialRun, balanced_lotteries

MOST_STUDENTS, MOST_CHOICES = 4, 5


def is_small(game: Game) -> bool:
    longest_list = np.diff(game.choices.start).max(initial=0)
    return game.market.n_students <= MOST_STUDENTS and longest_list <= MOST_CHOICES


class EveryLottery:
    """It stands in for `Experience` in a small game, where each student has one plan."""

    def __init__(self, plans: Plans, seed: Seed, renumber: Renumber) -> None:
        self._plans, self._game, self._stream = plans, plans.game, seed.stream("plans")
        every = balanced_lotteries(self._game.market.n_students, 0, seed)
        self._lotteries = [renumber(lottery) for lottery in every]

    def groups(self, n_groups: int) -> list[Ints]:
        """The strategic students, one at a time in a random order."""
        students = self._stream.permutation(np.flatnonzero(self._game.is_strategic))
        return [ints([student]) for student in students]

    def review(self, group: Ints, n_new: int, is_thorough: bool = False) -> Review:
        """What her report gets her, and what the best of all reports would."""
        student = int(group[0])
        best = reports = self._plans.drawn(self._stream)
        best_value = value_now = self._expected_value(reports, student)
        others = self._other_bids if self._game.kind == BIDDING else self._other_lists
        for candidate in others(reports, student):
            value = self._expected_value(candidate, student)
            if value > best_value + INDIFFERENCE * abs(best_value):
                best, best_value = candidate, value
        if self._game.kind == BIDDING:
            best = self._without_idle_bids(best, student)
        return Review(group, floats([[value_now]]), floats([best_value]), best)

    def _expected_value(self, reports: Reports, student: int) -> float:
        trial, market = TrialRun(self._game, reports), self._game.market
        seats = (floats(trial.run(lottery)[0] != NO_SEAT) for lottery in self._lotteries)
        return float(np.mean([Allocation(market, share).value[student] for share in seats]))

    def _without_idle_bids(self, reports: Reports, student: int) -> Reports:
        """Her bids, with the points of any that adds nothing moved to the others."""
        lines = slice(*self._game.lists.start[student : student + 2])
        value = self._expected_value(reports, student)
        for line in np.flatnonzero(reports.points[lines]):
            points = reports.points.copy()
            bids = points[lines]
            freed, bids[line] = bids[line], 0
            points[lines] = _with_the_rest(bids, freed)
            candidate = reports._replace(points=points)
            if self._expected_value(candidate, student) >= value:
                reports = candidate
        return reports

    def _other_lists(self, reports: Reports, student: int) -> Iterator[Reports]:
        """Her choices in every order. Under rules she may also leave any of them out."""
        first, end = self._game.choices.start[student : student + 2]
        shortest = end - first if self._game.market.rules is None else 1
        for length in range(end - first, shortest - 1, -1):
            for listed in itertools.permutations(range(first, end), length):
                left_out = [choice for choice in range(first, end) if choice not in listed]
                candidate = Reports._make(array.copy() for array in reports)
                candidate.listed[first:end] = [*listed, *left_out]
                candidate.length[student] = length
                yield candidate

    def _other_bids(self, reports: Reports, student: int) -> Iterator[Reports]:
        """Every way to match or beat her rivals' bids that leaves her no points to beat another."""
        lists = self._game.lists
        lines, is_rival = slice(*lists.start[student : student + 2]), lists.student != student
        levels = []
        for family in lists.family[lines]:
            rival_bids = np.floor(reports.points[is_rival & (lists.family == family)])
            levels.append(sorted({0.0, *rival_bids, *(rival_bids + 1)}))
        for bids in itertools.product(*levels):
            unspent = POINTS - sum(bids)
            can_raise = any(
                bid < level <= bid + unspent
                for bid, of_course in zip(bids, levels, strict=True)
                for level in of_course
            )
            if unspent >= 0 and not can_raise:
                points = reports.points.copy()
                points[lines] = _with_the_rest(floats(bids), unspent)
                yield reports._replace(points=points)


def _with_the_rest(bids: Floats, unspent: float) -> Floats:
    """The bids, with her unspent points shared evenly among those that are not zero."""
    return floats(bids + (bids > 0) * (unspent // max(int(np.count_nonzero(bids)), 1)))
