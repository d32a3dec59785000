"""Estimating the paper's optimal reserves (section 4.2), on workers that hold an engine."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple, Protocol

import numpy as np

from pmp_ray.arrays import Ints, Longs, floats
from pmp_ray.engine.cell import Cell
from pmp_ray.engine.custom.function import FunctionError
from pmp_ray.engine.engine import Engine
from pmp_ray.errors import RunError
from pmp_ray.mechanisms.optimal_reserves import eligible_seated
from pmp_ray.progress import Progress, silent
from pmp_ray.randomness import Seed
from pmp_ray.workers.pool import Failure, InProcessPool, WorkerPool, require

# Enough to outweigh the cost of sending a job, and few enough to keep every worker busy.
DRAWS_PER_JOB = 10


class Reserves(NamedTuple):
    """The seats of each reservation in one cell."""

    announced: Ints
    optimal: Ints


class HoldsEngine(Protocol):
    """What a worker holds: an engine, and perhaps more."""

    @property
    def engine(self) -> Engine: ...


class _OnlyEngine(NamedTuple):
    engine: Engine


class _Count(NamedTuple):
    """The eligible students whom DA-STB seats in some markets, and those markets' seats."""

    seated: Longs
    announced: Ints
    capacity: Ints


def estimate_reserves(
    shared: HoldsEngine, cells: Sequence[Cell], pool: WorkerPool, progress: Progress = silent
) -> Iterator[tuple[Cell, Reserves | Failure]]:
    """Each cell's reserves, unless its scenario fails. The workers must hold `shared`."""
    engine = shared.engine
    reservations = engine.source.labels.reservations
    n_markets = engine.settings.reserve_markets
    if not cells or not len(reservations.seats):
        for cell in cells:
            yield cell, Reserves(reservations.seats, reservations.seats)
        return
    markets_per_job = max(DRAWS_PER_JOB // len(cells), 1)
    jobs = [
        (cells, range(n_markets)[first : first + markets_per_job])
        for first in range(0, n_markets, markets_per_job)
    ]
    by_first_market = {}
    progress("Optimal reserves", 0, n_markets)
    for (_, market_numbers), result in pool.map(_count_eligible, jobs):
        by_first_market[market_numbers[0]] = require(result, "Estimating the optimal reserves")
        progress(
            "Optimal reserves", min(markets_per_job * len(by_first_market), n_markets), n_markets
        )
    for cell in cells:
        # In a fixed order, since a scenario may give each market other seats.
        total = reduce(_added, (by_first_market[first][cell] for first in sorted(by_first_market)))
        if isinstance(total, Failure):
            yield cell, total
        else:
            reservations = engine.source_of(cell.university).labels.reservations
            optimal = reservations.rounded(floats(total.seated / n_markets), total.capacity)
            yield cell, Reserves(total.announced, optimal)


def optimal_reserves_here(engine: Engine, cell: Cell) -> dict[Cell, Ints]:
    """One cell's optimal reserves, estimated in this process, as `Engine.draw` takes them."""
    shared = _OnlyEngine(engine)
    ((_, reserves),) = estimate_reserves(shared, [cell], InProcessPool(shared))
    if isinstance(reserves, Failure):
        raise RunError(reserves.error)
    return {cell: reserves.optimal}


def _count_eligible(
    shared: HoldsEngine, job: tuple[Sequence[Cell], range]
) -> dict[Cell, _Count | Failure]:
    """One worker's job: for each cell, add up the counts of the markets with these numbers."""
    cells, market_numbers = job
    # One seed's cells come together, because the sampler reuses what they have in common.
    cells = sorted(cells, key=lambda cell: (-(cell.choice_set_size or 0), cell.sigma))
    counts: dict[Cell, _Count | Failure] = {}
    for number in market_numbers:
        for cell in cells:
            count = _count_in_one_market(shared.engine, cell, number)
            counts[cell] = _added(counts[cell], count) if cell in counts else count
    return counts


def _count_in_one_market(engine: Engine, cell: Cell, number: int) -> _Count | Failure:
    try:
        draw = engine.draw(cell, Seed(number, "reserves"))  # a family that no evaluation uses
    except FunctionError as error:
        return Failure(f"{error} That was in a market for the optimal reserves.", error.trace)
    seated = eligible_seated(draw.market, draw.lottery).astype(np.int64)
    return _Count(seated, draw.market.reservations.seats, draw.market.capacity)


def _added(first: _Count | Failure, second: _Count | Failure) -> _Count | Failure:
    """Add two counts, keeping the seats of the first. If either is a failure, so is the sum."""
    if isinstance(first, Failure):
        return first
    if isinstance(second, Failure):
        return second
    return first._replace(seated=first.seated + second.seated)
