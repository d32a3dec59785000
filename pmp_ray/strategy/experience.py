"""Where beliefs come from: lotteries on which everyone's plans are tried."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from pmp_ray.arrays import Ints, ints
from pmp_ray.market.lottery import Lottery
from pmp_ray.randomness import Seed
from pmp_ray.strategy.beliefs import blank_beliefs, observe
from pmp_ray.strategy.plans import Plans, Review
from pmp_ray.strategy.trials import Renumber, TrialRun, balanced_lotteries

# With no more students than this, one student's absence changes much. So each has beliefs of her
# own, from at least so many trials without her.
FEW_STUDENTS, TRIALS_AMONG_FEW = 12, 48


class Experience:
    """The latest `memory` lotteries of a stream that depends on the seed alone."""

    def __init__(self, plans: Plans, memory: int, seed: Seed, renumber: Renumber) -> None:
        self._plans, self._seed, self._renumber = plans, seed, renumber
        self._stream = seed.stream("plans")
        n_students = plans.game.market.n_students
        self._is_few = n_students <= FEW_STUDENTS
        self._memory = max(memory, TRIALS_AMONG_FEW) if self._is_few else memory
        if self._is_few:
            self._memory = len(self._batch(0))
        self._lotteries = self._without_end()
        self._beliefs = blank_beliefs(plans.game, self._memory)
        self._n_seen = 0

    def _batch(self, number: int) -> list[Lottery]:
        seed = Seed(self._seed.number, f"{self._seed.family}, batch {number}")
        drawn = balanced_lotteries(self._plans.game.market.n_students, self._memory, seed)
        return [self._renumber(lottery) for lottery in drawn]

    def _without_end(self) -> Iterator[Lottery]:
        for number in count():
            yield from self._batch(number)

    def groups(self, n_groups: int) -> list[Ints]:
        """The strategic students, in random groups that share their beliefs."""
        students = self._stream.permutation(np.flatnonzero(self._plans.game.is_strategic))
        n_groups = len(students) if self._is_few else min(n_groups, len(students))
        return [ints(np.sort(group)) for group in np.array_split(students, n_groups)]

    def review(self, group: Ints, n_new: int, is_thorough: bool = False) -> Review:
        """Let this group review its plans, once so many new lotteries have replaced the oldest."""
        # Without her, a section that needs her to reach its minimum would seem closed.
        goes_without_her = self._is_few and self._plans.game.market.minimum is None
        absent = int(group[0]) if goes_without_her else None
        if self._is_few or not self._n_seen:
            n_new = self._memory
        trial = None
        for lottery in islice(self._lotteries, n_new):
            if trial is None or len(self._plans) > 1:
                trial = TrialRun(self._plans.game, self._plans.drawn(self._stream), absent)
            observe(trial, lottery, self._beliefs, self._n_seen % self._memory)
            self._n_seen += 1
        return self._plans.review(self._beliefs, group, is_thorough)
