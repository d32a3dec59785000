"""Estimating the paper's optimal reserves (section 4.2), on workers that hold an engine."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pmp_ray.arrays import Ints, Longs, floats
from pmp_ray.engine.cell import Cell
from pmp_ray.engine.engine import Engine
from pmp_ray.mechanisms.optimal_reserves import eligible_seated
from pmp_ray.progress import Progress, silent
from pmp_ray.randomness import Seed
from pmp_ray.workers.pool import InProcessPool, WorkerPool, require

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
) -> Iterator[tuple[Cell, Reserves]]:
    """Each cell's reserves. The workers of `pool` must hold `shared`."""
    engine = shared.engine
    reservations, n_markets = engine.source.labels.reservations, engine.settings.reserve_markets
    if not (cells and len(reservations.seats)):
        yield from ((cell, Reserves(reservations.seats, reservations.seats)) for cell in cells)
        return
    totals = {cell: np.zeros(len(reservations.seats), np.int64) for cell in cells}
    step = max(DRAWS_PER_JOB // len(cells), 1)
    jobs = [(cells, range(n_markets)[first : first + step]) for first in range(0, n_markets, step)]
    done = 0
    progress("Optimal reserves", done, n_markets)
    for (_, numbers), result in pool.map(_count_eligible, jobs):
        counts = require(result, "Estimating the optimal reserves")
        for cell, count in counts.items():
            totals[cell] += count.seated
        done += len(numbers)
        progress("Optimal reserves", done, n_markets)
    for cell, count in counts.items():
        optimal = reservations.rounded(floats(totals[cell] / n_markets), count.capacity)
        yield cell, Reserves(count.announced, optimal)


def optimal_reserves_here(engine: Engine, cell: Cell) -> dict[Cell, Ints]:
    """One cell's optimal reserves, estimated in this process, as `Engine.draw` takes them."""
    shared = _OnlyEngine(engine)
    estimates = estimate_reserves(shared, [cell], InProcessPool(shared))
    return {estimated: reserves.optimal for estimated, reserves in estimates}


def _count_eligible(shared: HoldsEngine, job: tuple[Sequence[Cell], range]) -> dict[Cell, _Count]:
    cells, numbers = job
    # One seed's cells come together, because the sampler reuses what they have in common.
    cells = sorted(cells, key=lambda cell: (-(cell.choice_set_size or 0), cell.sigma))
    counts: dict[Cell, _Count] = {}
    for number in numbers:
        for cell in cells:
            # These seeds are of a family that no evaluation uses.
            draw = shared.engine.draw(cell, Seed(number, "reserves"))
            seated = eligible_seated(draw.market, draw.lottery).astype(np.int64)
            if cell in counts:
                seated += counts[cell].seated
            counts[cell] = _Count(seated, draw.market.reservations.seats, draw.market.capacity)
    return counts
