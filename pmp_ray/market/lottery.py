"""The random draw that breaks ties between students."""

from dataclasses import dataclass, replace

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats, ints, order_of_distinct
from pmp_ray.market.market import Market
from pmp_ray.randomness import NamedSeed, Seed
from pmp_ray.settings import keys


@dataclass(frozen=True, eq=False)
class Lottery:
    """One random order of the students, which every mechanism uses to break ties.

    `number` is a permutation of 0 … N − 1, one for each student; larger is luckier.

    It orders budgets, RSD and single tie-breaking alike. `seed` supplies whatever other
    randomness a mechanism needs: `lottery.seed.stream("my purpose")`.
    """

    number: Ints
    seed: Seed

    def __repr__(self) -> str:
        return f"<lottery {self.seed.number} of {len(self.number):,} students>"

    @classmethod
    def draw(cls, n_students: int, seed: Seed | int) -> "Lottery":
        """A uniformly random order of the students. The same seed gives the same order."""
        if not isinstance(seed, Seed):
            keys.SEED.check(int(seed) if isinstance(seed, np.integer) else seed)
            seed = Seed(seed)
        return cls(ints(seed.order(n_students)), seed)

    def among_takers(self, market: Market) -> Ints:
        """Each student's lottery number for the purpose of budgets, which are evenly spaced by it.

        Under a `NamedSeed` only students who want a course count, and each of the others shares the
        number of the next below her.
        """
        if not isinstance(self.seed, NamedSeed):
            return self.number
        unluckiest_first = order_of_distinct(self.number)
        is_taker = np.diff(market.entries.start)[unluckiest_first] > 0
        return ints(np.maximum(np.cumsum(is_taker) - 1, 0)[self.number])

    def single(self, market: Market) -> Floats:
        """For each entry, the student's luck in [0, 1): the same in every course."""
        return floats((self.number / max(market.n_students, 1)).take(market.entries.student))

    def multiple(self, market: Market) -> Floats:
        """For each entry, luck in [0, 1) that each course draws for itself."""
        return self.seed.for_pairs("course lottery", market.entries.student, market.entries.course)

    def seniority_order(self, rank: Ints) -> Ints:
        """The students as they register: the highest rank, such as year, and then the luckiest."""
        return ints(order_of_distinct(-(rank.astype(np.int64) * len(rank) + self.number)))


def following_rank(lottery: Lottery, rank: Ints) -> Lottery:
    """The lottery renumbered so that a higher rank, such as a later year, is always luckier."""
    last_first = lottery.seniority_order(rank)[::-1]
    return replace(lottery, number=ints(order_of_distinct(last_first)))
