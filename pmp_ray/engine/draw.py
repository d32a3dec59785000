"""One seed of one cell: its market, what its students truly want, and its lottery."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints
from pmp_ray.engine.cell import Cell
from pmp_ray.engine.conventions import Conventions
from pmp_ray.engine.sources import Source
from pmp_ray.jit.decorators import timed
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.mechanisms.minimums import run_with_minimums
from pmp_ray.mechanisms.registry import Mechanism, Promise
from pmp_ray.randomness import Seed

if TYPE_CHECKING:
    from pmp_ray.strategy.learning import Learning


@dataclass(frozen=True, eq=False)
class MarketDraw:
    """One drawn market with its lottery.

    Every mechanism gets these same reports and lottery, but for what the strategic change.
    """

    source: Source
    cell: Cell
    seed: Seed
    market: Market  # as the students report it, and with the announced reserves
    lottery: Lottery
    conventions: Conventions
    optimal_reserves: Mapping[Cell, Ints]  # needed only by the mechanisms that run on them
    truth: Market | None = None  # what they want, where that is not what they report
    before_ranking: Market | None = None  # their values, where the form takes only ranks

    @cached_property
    def is_strategic(self) -> Bools:
        """The students who strategise. Those of a smaller share are among those of a larger."""
        n_students = self.market.n_students
        everyone = np.arange(n_students)
        drawn = self.seed.for_pairs("strategic", everyone, np.zeros_like(everyone))
        is_strategic = np.zeros(n_students, np.bool_)
        count = round(self.cell.strategic_share * n_students)
        is_strategic[np.argsort(drawn, kind="stable")[:count]] = True
        return is_strategic

    def learning(self, mechanism: Mechanism) -> "Learning | None":
        """How the strategic students learn to play this mechanism; None if all are sincere."""
        is_played = self.cell.strategic_share > 0 and mechanism.promises & Promise.WORTH_GAMING
        if not is_played or not self.is_strategic.any() or not self.market.n_entries:
            return None
        if mechanism.name not in self._learning:
            from pmp_ray.strategy.game import Game  # few runs need these
            from pmp_ray.strategy.learning import Learning

            game = Game(self._as_the_strategic_see_it(), mechanism.promises, self.is_strategic)
            renumber = partial(self.conventions.lottery, market=self.market)
            self._learning[mechanism.name] = Learning(game, self.seed, renumber)
        return self._learning[mechanism.name]

    def _as_the_strategic_see_it(self) -> Market:
        """The market, in which a strategic student has her own values even if the form has not."""
        if self.before_ranking is None:
            return self.market
        entries = self.market.entries
        same_entry = self.before_ranking.find(entries.student, entries.course)
        values = self.before_ranking.utility[same_entry]
        is_hers = self.is_strategic[entries.student]
        return self.market.with_utility(np.where(is_hers, values, self.market.utility))

    @cached_property
    def _learning(self) -> "dict[str, Learning]":
        return {}

    def all_sincere(self) -> "MarketDraw":
        """The same draw, with nobody strategic."""
        return replace(self, cell=replace(self.cell, strategic_share=0.0))

    def as_handed_in(self, mechanism: Mechanism) -> "MarketDraw":
        """The same draw with the reports that this mechanism gets, which nobody changes again."""
        learning = self.learning(mechanism)
        if learning is None:
            return self.all_sincere()
        truth = self.truth or self.market
        return replace(self.all_sincere(), market=learning.reported_market, truth=truth)

    def market_for(self, mechanism: Mechanism) -> Market:
        """The market that this mechanism runs on, with its strategic reports or its reserves."""
        if learning := self.learning(mechanism):
            return learning.reported_market
        if not mechanism.optimal_reserves:
            return self.market
        cell = self.conventions.reserves_cell(self.cell, mechanism)
        reserved = self.market.reservations.with_seats(self.optimal_reserves[cell])
        # A scenario may leave this market fewer seats than those behind the estimate had.
        return self.market.with_reserved_seats(reserved.within(self.market.capacity).seats)

    def run(self, mechanism: Mechanism, closed: Sequence[int] = ()) -> tuple[Allocation, float]:
        """Run the mechanism on the reported market. Returns its allocation and its seconds.

        The `closed` sections were cancelled in an earlier round.
        """
        market = self.market_for(mechanism)
        return timed(run_with_minimums, mechanism, market, self.lottery, closed)

    def reporting(self, utility: Floats) -> "MarketDraw":
        """The same draw, with `utility` reported for each entry. A 0 leaves it off her list."""
        return replace(
            self, market=self.market.with_utility(utility), truth=self.truth or self.market
        )

    def as_wanted(self, allocation: Allocation) -> Allocation:
        """The same seats and prices, valued by what the students truly want."""
        truth = self.truth or self.market
        if self.truth is None and not self.cell.strategic_share:
            return allocation
        entries = allocation.market.entries
        held = np.flatnonzero(allocation.share)
        true_entry = truth.find(entries.student[held], entries.course[held])
        is_wanted = true_entry >= 0  # a seat in a course that she only pretended to want is not
        share = np.zeros(truth.n_entries)
        share[true_entry[is_wanted]] = allocation.share[held[is_wanted]]
        first_step = allocation.first_step
        if first_step is not None:
            first_step = self.as_wanted(first_step)
        market = allocation.market.with_preferences_of(truth)
        return replace(allocation, market=market, share=share, first_step=first_step)
