"""The one engine: draw a market, run mechanisms on it, and measure them.

A sweep, an allocation, its comparison over lotteries and the audit all come through here.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Ints, Longs, floats
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.mistakes import as_ranks, with_noise
from pmp_ray.measures.metrics import MEASURES, Metric, measure
from pmp_ray.mechanisms.optimal_reserves import eligible_seated
from pmp_ray.mechanisms.registry import Mechanism
from pmp_ray.randomness import Seed
from pmp_ray.runtime.pool import WorkerPool, require
from pmp_ray.runtime.progress import Progress, silent
from pmp_ray.sweeps.cell import Cell
from pmp_ray.sweeps.conventions import Conventions
from pmp_ray.sweeps.draw import MarketDraw
from pmp_ray.sweeps.incentives import incentive_metrics
from pmp_ray.sweeps.plan import Job, Settings
from pmp_ray.sweeps.sources import Source

# Enough to outweigh the cost of sending a job, and few enough to keep every worker busy.
RESERVE_MARKETS_PER_JOB = 10


class Outcome(NamedTuple):
    mechanism: str
    allocation: Allocation  # valued by what the students truly want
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
        draw = MarketDraw(
            self.source, cell, seed, market, lottery, self._conventions, optimal_reserves or {}
        )
        if cell.report_noise:
            draw = draw.reporting(with_noise(draw.market, cell.report_noise, seed))
        return draw.reporting(as_ranks(draw.market)) if cell.report_format == "ranks" else draw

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
        wanted = {name: draw.as_wanted(allocation) for name, (allocation, _) in results.items()}
        outcomes, sample = [], (self.settings.misreport_students, self.settings.misreport_lotteries)
        for name in job.mechanisms:
            metrics = self.measure(self._mechanisms[name], wanted[name], wanted[benchmark])
            metrics.append(Metric("solve_seconds", None, results[name][1]))
            if self.settings.misreport_students:
                metrics += incentive_metrics(draw, self._mechanisms[name], *sample)
            outcomes.append(Outcome(name, wanted[name], metrics))
        return draw.lottery, outcomes

    def measure(
        self,
        mechanism: Mechanism | None,
        allocation: Allocation,
        benchmark: Allocation | None = None,
    ) -> list[Metric]:
        years, counts_held = (
            self.source.labels.years,
            mechanism is not None and self._conventions.counts_held_courses(mechanism),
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
