"""One seed of one cell: its market, what its students truly want, and its lottery."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pmp_ray.arrays import Floats, Ints
from pmp_ray.engine.cell import Cell
from pmp_ray.engine.conventions import Conventions
from pmp_ray.engine.sources import Source
from pmp_ray.jit.decorators import timed
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.mechanisms.minimums import run_with_minimums
from pmp_ray.mechanisms.registry import Mechanism
from pmp_ray.randomness import Seed


@dataclass(frozen=True, eq=False)
class MarketDraw:
    """One drawn market with its lottery. Every mechanism gets these same reports and lottery."""

    source: Source
    cell: Cell
    seed: Seed
    market: Market  # as the students report it, and with the announced reserves
    lottery: Lottery
    conventions: Conventions
    optimal_reserves: Mapping[Cell, Ints]  # needed only by the mechanisms that run on them
    truth: Market | None = None  # what they want, where that is not what they report

    def market_for(self, mechanism: Mechanism) -> Market:
        """The market that this mechanism runs on: with the optimal reserves, if it uses them."""
        if not mechanism.optimal_reserves:
            return self.market
        cell = self.conventions.reserves_cell(self.cell, mechanism)
        reserved = self.market.reservations.with_seats(self.optimal_reserves[cell])
        # A scenario may leave this market fewer seats than those behind the estimate had.
        return self.market.with_reserved_seats(reserved.within(self.market.capacity).seats)

    def run(self, mechanism: Mechanism) -> tuple[Allocation, float]:
        """Run the mechanism on the reported market. Returns its allocation and its seconds."""
        return timed(run_with_minimums, mechanism, self.market_for(mechanism), self.lottery)

    def reporting(self, utility: Floats) -> "MarketDraw":
        """The same draw, with `utility` reported for each entry. A 0 leaves it off her list."""
        return replace(
            self, market=self.market.with_utility(utility), truth=self.truth or self.market
        )

    def as_wanted(self, allocation: Allocation) -> Allocation:
        """The same seats and prices, valued by what the students truly want."""
        if self.truth is None:
            return allocation
        entries = allocation.market.entries
        held = np.flatnonzero(allocation.share)
        true_entry = self.truth.find(entries.student[held], entries.course[held])
        share = np.zeros(self.truth.n_entries)
        share[true_entry] = allocation.share[held]
        first_step = allocation.first_step
        if first_step is not None:
            first_step = self.as_wanted(first_step)
        market = allocation.market.with_preferences_of(self.truth)
        return replace(allocation, market=market, share=share, first_step=first_step)
