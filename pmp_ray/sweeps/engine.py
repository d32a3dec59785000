"""One seed from start to end. Each worker holds a `Simulator` for the whole sweep."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Ints, Longs
from pmp_ray.compiled import timed
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.measures.metrics import Metric, measure
from pmp_ray.mechanisms.optimal_reserves import eligible_seated
from pmp_ray.mechanisms.registry import BENCHMARK, Mechanism
from pmp_ray.randomness import Seed
from pmp_ray.sweeps.cell import Cell
from pmp_ray.sweeps.plan import Job, Settings
from pmp_ray.sweeps.records import Outcome, Recorder
from pmp_ray.university.markets import MarketSampler
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University


class SeedWork(NamedTuple):
    job: Job
    optimal_reserves: Ints


class ReserveWork(NamedTuple):
    cell: Cell
    markets: range


class Simulator:
    def __init__(
        self, university: University, model: UtilityModel, settings: Settings, names: Iterable[str]
    ) -> None:
        self._university, self._model, self._settings = university, model, settings
        self._mechanisms = {name: settings.mechanism(name) for name in {*names, BENCHMARK}}

    # Built on the worker, so that only the university itself is sent.
    @cached_property
    def _sampler(self) -> MarketSampler:
        settings = self._settings
        return MarketSampler(
            self._university, self._model, settings.max_courses, settings.choice_rule
        )

    @cached_property
    def _recorder(self) -> Recorder:
        return Recorder(self._university)

    def draw(self, cell: Cell, seed: Seed) -> tuple[Market, Lottery]:
        market = self._sampler.draw(seed, cell.priority, cell.choice_set_size, cell.sigma)
        return market, Lottery.draw(market.n_students, seed)

    def count_eligible(self, work: ReserveWork) -> Longs:
        """Some of the markets behind the optimal reserves, on seeds that no evaluation uses."""
        draws = (self.draw(work.cell, Seed(number, "reserves")) for number in work.markets)
        total: Longs = np.sum([eligible_seated(*draw) for draw in draws], axis=0, dtype=np.int64)
        return total

    def run_seed(self, work: SeedWork) -> dict[str, bytes]:
        """Run each of the job's mechanisms on one draw, and return the contents of its files."""
        job = work.job
        market, lottery = self.draw(job.cell, Seed(job.seed))
        optimal = market.with_reserved_seats(work.optimal_reserves)
        results = {}
        for name in dict.fromkeys([BENCHMARK, *job.mechanisms]):
            mechanism = self._mechanisms[name]
            results[name] = _run(
                mechanism, optimal if mechanism.optimal_reserves else market, lottery
            )
        outcomes = []
        for name in job.mechanisms:
            allocation, seconds = results[name]
            metrics = measure(allocation, benchmark=results[BENCHMARK][0])
            outcomes.append(
                Outcome(name, allocation, [*metrics, Metric("solve_seconds", None, seconds)])
            )
        return self._recorder.files(job, lottery, outcomes)


def _run(mechanism: Mechanism, market: Market, lottery: Lottery) -> tuple[Allocation, float]:
    allocation, seconds = timed(mechanism.run, market, lottery)
    if not isinstance(allocation, Allocation):
        raise TypeError(
            f"mechanism {mechanism.name} returned a {type(allocation).__name__}; "
            "it must return pmp_ray.Allocation(market, share)"
        )
    return allocation, seconds
