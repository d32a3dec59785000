"""Budgets, and the three rules that turn a course's one parameter into a price for each level."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats, ints
from pmp_ray.market.market import Market

Pricing = Literal["cutoff", "single", "discount"]
# The paper's "small ε" in b̄ = 1 + β + ε. Any positive number puts b̄ beyond every budget. Stored
# prices are read back with this one, so it cannot change.
EPSILON = 0.001


@dataclass(frozen=True)
class PriceRule:
    """How a course's one parameter becomes a price for each level of priority.

    A student at some level pays `max(parameter − offset, 0) × scale`.

    `cutoff` is PMP, `single` is A-CEEI and `discount` is A-CEEI with kludgy pricing. `cutoff` is
    the paper's max(t − (r − 1)b̄, 0), which meets condition (*) of Definition 4 for any parameter
    t: the course is free above one level, and beyond every budget below it.
    """

    pricing: Pricing
    n_levels: int
    budget_spread: float  # the paper's β

    @classmethod
    def of(cls, pricing: Pricing, market: Market) -> "PriceRule":
        return cls(pricing, market.priorities.n_levels, market.budget_spread)

    @property
    def unaffordable(self) -> float:
        """The paper's b̄: a price just beyond every budget."""
        return 1 + self.budget_spread + EPSILON

    @property
    def top_parameter(self) -> float:
        """The parameter at which even the top level is priced out."""
        return self.unaffordable * (1 if self.pricing == "single" else self.n_levels)

    def offset(self, level: Ints) -> Floats:
        """What each level takes off the parameter: (r − 1)b̄ under `cutoff`, and else nothing."""
        return floats((level - 1) * (self.unaffordable if self.pricing == "cutoff" else 0.0))

    def scale(self, level: Ints) -> Floats:
        """The share that each level pays: 1 − (r − 1)/R under `discount`, and else all."""
        return floats(1 - (level - 1) / (self.n_levels if self.pricing == "discount" else np.inf))

    def price(self, parameter: Floats, level: Ints) -> Floats:
        """What a student at each level pays for a course with the parameter beside it.

        With b̄ = 1.251, this course is beyond level 1, has a price at level 2 and is free at 3:

        >>> rule = PriceRule("cutoff", n_levels=3, budget_spread=0.25)
        >>> rule.price(np.full(3, 1.751), np.array([1, 2, 3])).round(3).tolist()
        [1.751, 0.5, 0.0]
        """
        return floats(np.maximum(parameter - self.offset(level), 0) * self.scale(level))

    def cutoff(self, parameter: Floats) -> tuple[Ints, Floats]:
        """Each course's cutoff level and the price there. Without cutoffs, that is level 1."""
        level = np.ones(len(parameter), np.int32)
        if self.pricing == "cutoff":
            level = ints(np.minimum(parameter // self.unaffordable + 1, self.n_levels))
        return level, self.price(parameter, level)

    def budgets(self, lottery_number: Ints) -> Floats:
        """Evenly spaced from 1 to 1 + β in the order of the lottery."""
        return floats(1 + self.budget_spread * (lottery_number / lottery_number.max(initial=1)))


def excess_demand(enrolled: Ints | Floats, capacity: Ints, parameter: Floats) -> Floats:
    """Definition 4's z: an empty seat counts only in a course that is not free to everyone."""
    excess = enrolled - capacity
    return floats(np.where(parameter > 0, excess, np.maximum(excess, 0)))


def clearing_error(enrolled: Ints | Floats, capacity: Ints, parameter: Floats) -> float:
    """Definition 4's market-clearing error: the Euclidean length of `excess_demand`.

    Three seats too many, four empty at a price, and nine empty in a free course:

    >>> clearing_error(np.array([13, 6, 1]), np.full(3, 10), parameter=np.array([0.5, 0.5, 0.0]))
    5.0
    """
    return float(np.sqrt(np.square(excess_demand(enrolled, capacity, parameter)).sum()))


def error_bound(market: Market) -> float:
    """Theorem 1's bound on the clearing error, √(kM/2), where k counts a schedule's seats."""
    return float(np.sqrt(market.most_seats * market.n_courses / 2))
