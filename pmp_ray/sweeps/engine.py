"""The one engine: draw a market, run mechanisms on it, and measure them.

A sweep, an allocation, its comparison over lotteries and the audit all come through here.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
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
RESERVE_DRAWS_PER_JOB = 10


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

    @property
    def runs_a_market(self) -> bool:
        return any(own.pricing is not None for own in self._mechanisms.values())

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

    def run(
        self, job: Job, optimal_reserves: Mapping[Cell, Ints], backwards: bool = False
    ) -> tuple[Lottery, list[Outcome]]:
        """Each of the job's mechanisms on one draw, measured against the benchmark.

        The order of work changes no result. On a first run, two workers that go opposite ways
        compile different kernels, where one would otherwise wait for the other.
        """
        draw = self.draw(job.cell, Seed(job.seed), optimal_reserves)
        sample = self.settings.misreport_students, self.settings.misreport_lotteries

        @cache
        def result(name: str) -> tuple[Allocation, float]:
            allocation, seconds = draw.run(self._mechanisms[name])
            return draw.as_wanted(allocation), seconds

        outcomes = {}
        for name in reversed(job.mechanisms) if backwards else job.mechanisms:
            (wanted, seconds), (benchmark, _) = result(name), result(self.settings.benchmark)
            metrics = self.measure(self._mechanisms[name], wanted, benchmark)
            metrics.append(Metric("solve_seconds", None, seconds))
            if self.settings.misreport_students:
                metrics += incentive_metrics(draw, self._mechanisms[name], *sample)
            outcomes[name] = Outcome(name, wanted, metrics)
        return draw.lottery, [outcomes[name] for name in job.mechanisms]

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
            Metric(name, None if year is None else years[year], value)
            for name, year, value in measure(
                allocation, benchmark, self._measures, counts_held_courses=counts_held
            )
        ]

    def estimate_reserves(
        self, cells: Sequence[Cell], pool: WorkerPool, progress: Progress = silent
    ) -> Iterator[tuple[Cell, Reserves]]:
        """The paper's optimal reserves (section 4.2), for each cell.

        The workers of `pool` must hold this engine.
        """
        reservations, markets = self.source.labels.reservations, self.settings.reserve_markets
        if not (cells and len(reservations.seats)):
            yield from ((cell, Reserves(reservations.seats, reservations.seats)) for cell in cells)
            return
        totals = {cell: np.zeros(len(reservations.seats), np.int64) for cell in cells}
        step = max(RESERVE_DRAWS_PER_JOB // max(len(cells), 1), 1)
        work = [(cells, range(markets)[first : first + step]) for first in range(0, markets, step)]
        done = 0
        progress("Optimal reserves", done, markets)
        for (_, numbers), result in pool.map(Engine._count_eligible, work):
            counts = require(result, "Estimating the optimal reserves")
            for cell, count in counts.items():
                totals[cell] += count.seated
            progress("Optimal reserves", done := done + len(numbers), markets)
        for cell, count in counts.items():
            optimal = reservations.rounded(floats(totals[cell] / markets), count.capacity)
            yield cell, Reserves(count.announced, optimal)

    def _count_eligible(self, work: tuple[Sequence[Cell], range]) -> dict[Cell, _Count]:
        cells, numbers = work
        counts: dict[Cell, _Count] = {}
        for number in numbers:
            # One seed's cells come together, because the sampler reuses what they have in common.
            for cell in sorted(cells, key=lambda own: (-(own.choice_set_size or 0), own.sigma)):
                # Their seeds are of a family that no evaluation uses.
                draw = self.draw(cell, Seed(number, "reserves"))
                seated = eligible_seated(draw.market, draw.lottery).astype(np.int64)
                seated += counts[cell].seated if cell in counts else 0
                counts[cell] = _Count(seated, draw.market.reservations.seats, draw.market.capacity)
        return counts
