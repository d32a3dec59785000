"""How often the exact solver clears, on seeds that played no part in its design.

python -m benchmarks.exactness [FIRST_SEED] [SEEDS]
"""

import sys

import numpy as np

from pmp_ray.audit import audit
from pmp_ray.engine.cell import Cell
from pmp_ray.jit.decorators import timed
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.prices import error_bound
from pmp_ray.mechanisms.registry import mechanism
from pmp_ray.standin import standin
from pmp_ray.university.markets import MarketSampler

CASES = [
    *(("pmp", Cell(choice_set_size=size)) for size in (60, 70, 80, 90)),
    *(("pmp", Cell(sigma=sigma)) for sigma in (0.75, 1.25, 1.5)),
    ("pmp", Cell("department_first")),
    *((name, Cell(sigma=sigma)) for sigma in (1, 1.5) for name in ("aceei", "aceei_kludgy")),
    ("pmp_paper", Cell()),
]


def main(first_seed: int = 0, seeds: int = 20) -> None:
    sampler = MarketSampler(*standin())
    print("| Mechanism | Cell | Exact | Worst error | Most seats over | Median s | Slowest s |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for name, cell in CASES:
        errors, over, seconds, solver = [], [], [], mechanism(name)
        for seed in range(first_seed, first_seed + seeds):
            market = sampler.draw(seed, cell.priority, cell.choice_set_size, cell.sigma)
            lottery = Lottery.draw(market.n_students, seed)
            allocation, took = timed(solver.run, market, lottery)
            assert audit(allocation, lottery, solver).passed
            assert allocation.equilibrium.clearing_error <= error_bound(market)
            errors.append(allocation.equilibrium.clearing_error)
            over.append(max((allocation.enrolled - market.capacity).max(), 0))
            seconds.append(took)
        print(
            f"| `{name}` | {cell.priority}, choice sets of {cell.choice_set_size}, "
            f"σ = {cell.sigma:g} | {errors.count(0)} of {seeds} | {max(errors):.1f} "
            f"| {max(over):.0f} | {np.median(seconds):.3f} | {max(seconds):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
