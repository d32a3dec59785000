"""The one engine: draw a market, run mechanisms on it, and measure them.

A sweep, an allocation, its comparison over lotteries and the audit all come through here.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Ints, Longs, floats
from pmp_ray.compiled import timed
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.measures.metrics import MEASURES, Metric, measure
from pmp_ray.mechanisms.minimums import run_with_minimums
from pmp_ray.mechanisms.optimal_reserves import eligible_seated
from pmp_ray.mechanisms.registry import Mechanism
from pmp_ray.randomness import Seed
from pmp_ray.runtime.pool import WorkerPool, require
from pmp_ray.runtime.progress import Progress, silent
from pmp_ray.sweeps.cell import Cell
from pmp_ray.sweeps.conventions import Conventions
from pmp_ray.sweeps.plan import Job, Settings
from pmp_ray.sweeps.sources import Source

# Enough to outweigh the cost of sending a job, and few enough to keep every worker busy.
RESERVE_MARKETS_PER_JOB = 10


@dataclass(frozen=True, eq=False)
class MarketDraw:
    """One seed of one cell. Every mechanism gets the same students and the same lottery."""

    cell: Cell
    market: Market  # with the announced reserves
    lottery: Lottery
    conventions: Conventions
    optimal_reserves: Mapping[Cell, Ints]  # needed only by the mechanisms that run on them

    def market_for(self, mechanism: Mechanism) -> Market:
        if not mechanism.optimal_reserves:
            return self.market
        cell = self.conventions.reserves_cell(self.cell, mechanism)
        return self.market.with_reserved_seats(self.optimal_reserves[cell])

    def run(self, mechanism: Mechanism) -> tuple[Allocation, float]:
        """Its allocation, and the seconds that it took."""

        def checked(market: Market, lottery: Lottery) -> Allocation:
            if not isinstance(allocation := mechanism.run(market, lottery), Allocation):
                raise TypeError(
                    f"mechanism {mechanism.name} returned a {type(allocation).__name__}; "
                    "it must return pmp_ray.Allocation(market, share)"
                )
            return allocation

        return timed(run_with_minimums, checked, self.market_for(mechanism), self.lottery)


class Outcome(NamedTuple):
    mechanism: str
    allocation: Allocation
    metrics: list[Metric]  # with years as the input numbers them


class Reserves(NamedTuple):
    """The seats of each reservation in one cell."""

    announced: Ints
    optimal: Ints


class _Count(NamedTuple):
    """The eligible students whom DA-STB seats in some markets, and those markets' seats."""

    seated: Longs
    announced: Ints
    capacity: Ints


class Engine:
    """Each worker holds one for the whole sweep. `names` are the mechanisms that it can run."""

    def __init__(
        self,
        source: Source,
        settings: Settings,
        names: Iterable[str] = (),
        measures: Collection[str] = MEASURES.keys(),
    ) -> None:
        self.source, self.settings, self._measures = source, settings, set(measures)
        self._conventions = Conventions(settings.conventions == "inferred")
        self._mechanisms = {name: settings.mechanism(name) for name in names}

    def draw(
        self, cell: Cell, seed: Seed, optimal_reserves: Mapping[Cell, Ints] | None = None
    ) -> MarketDraw:
        """An axis that acts here leaves the preferences alone, so its cells compare in pairs."""
        market = self.source.draw(cell, seed := self.source.seeded(seed))
        market = market.with_capacity_scale(cell.capacity_scale)
        market = market.with_budget_spread(cell.budget_spread)
        lottery = self._conventions.lottery(Lottery.draw(market.n_students, seed), market)
        return MarketDraw(cell, market, lottery, self._conventions, optimal_reserves or {})

    def reserves_cells(self, cell: Cell, mechanisms: Iterable[Mechanism]) -> set[Cell]:
        """The cells whose optimal reserves these mechanisms need, in order to run in this one."""
        needing = (own for own in mechanisms if own.optimal_reserves)
        return {self._conventions.reserves_cell(cell, own) for own in needing}

    def run(self, job: Job, optimal_reserves: Mapping[Cell, Ints]) -> tuple[Lottery, list[Outcome]]:
        """Each of the job's mechanisms on one draw, measured against the benchmark."""
        draw, benchmark = (
            self.draw(job.cell, Seed(job.seed), optimal_reserves),
            self.settings.benchmark,
        )
        names = dict.fromkeys([benchmark, *job.mechanisms])
        results = {name: draw.run(self._mechanisms[name]) for name in names}
        outcomes = []
        for name in job.mechanisms:
            allocation, seconds = results[name]
            metrics = self.measure(self._mechanisms[name], allocation, results[benchmark][0])
            metrics.append(Metric("solve_seconds", None, seconds))
            outcomes.append(Outcome(name, allocation, metrics))
        return draw.lottery, outcomes

    def measure(
        self, mechanism: Mechanism, allocation: Allocation, benchmark: Allocation | None = None
    ) -> list[Metric]:
        years, counts_held = (
            self.source.labels.years,
            self._conventions.counts_held_courses(mechanism),
        )
        return [
            metric if metric.year is None else metric._replace(year=years[metric.year])
            for metric in measure(
                allocation, benchmark, self._measures, counts_held_courses=counts_held
            )
        ]

    def estimate_reserves(
        self, cells: Sequence[Cell], pool: WorkerPool, progress: Progress = silent
    ) -> Iterator[tuple[Cell, Reserves]]:
        """The paper's optimal reserves (section 4.2), for each cell as soon as it is done.

        The workers of `pool` must hold this engine.
        """
        reservations, markets = self.source.labels.reservations, self.settings.reserve_markets
        if not len(reservations.seats):
            yield from ((cell, Reserves(reservations.seats, reservations.seats)) for cell in cells)
            return
        seated = {cell: np.zeros(len(reservations.seats), np.int64) for cell in cells}
        left, total = dict.fromkeys(cells, markets), len(cells) * markets
        work = [
            (cell, range(first, min(first + RESERVE_MARKETS_PER_JOB, markets)))
            for cell in cells
            for first in range(0, markets, RESERVE_MARKETS_PER_JOB)
        ]
        if work:
            progress("Optimal reserves", 0, total)
        for (cell, numbers), result in pool.map(Engine._count_eligible, work):
            count = require(result, f"Estimating the optimal reserves for {cell}")
            seated[cell] += count.seated
            left[cell] -= len(numbers)
            progress("Optimal reserves", total - sum(left.values()), total)
            if not left[cell]:
                optimal = reservations.rounded(floats(seated[cell] / markets), count.capacity)
                yield cell, Reserves(count.announced, optimal)

    def _count_eligible(self, work: tuple[Cell, range]) -> _Count:
        cell, numbers = work
        seated = np.zeros(len(self.source.labels.reservations.seats), np.int64)
        for number in numbers:
            # Their seeds are of a family that no evaluation uses.
            draw = self.draw(cell, Seed(number, "reserves"))
            seated += eligible_seated(draw.market, draw.lottery)
        return _Count(seated, draw.market.reservations.seats, draw.market.capacity)
