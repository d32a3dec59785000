"""How much of PMP's gain rests on the scarcity that the reserves imply.

python -m benchmarks.scarcity [SEEDS]

Layout 0 is `university=paper`. The five others have the same knobs, and had no part in their fit.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from benchmarks.variants import swept
from pmp_ray.engine.cell import Cell
from pmp_ray.engine.settings import Settings
from pmp_ray.standin.paper.build import build, layout_seed
from pmp_ray.standin.paper.knobs import fitted_knobs
from pmp_ray.sweeps.estimate import Estimate

LAYOUTS = range(6)
OF_THE_GAIN = (
    "priced_courses_pct",
    "prefer_mechanism_pct",
    "prefer_benchmark_pct",
    "utility_gain_pct",
)


def gains(layout, seeds, with_reserves):
    built = build(fitted_knobs(), layout_seed(layout), with_reserves=with_reserves)
    summary = swept(built, Settings(), {Cell(): ("pmp", "rsd_optimal")}, seeds)
    less_envy = Estimate.over(summary.gap(Cell(), "rsd_optimal", "pmp", "envy_pct")).mean
    means = [summary.estimate(Cell(), "pmp", metric).mean for metric in OF_THE_GAIN]
    return np.round([*means, less_envy], 2)


def main(seeds=20):
    print("PMP with z estimated with the reserves, and without:", *OF_THE_GAIN, "less envy")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        pairs = [
            [workers.submit(gains, layout, seeds, with_reserves) for with_reserves in (True, False)]
            for layout in LAYOUTS
        ]
        for layout, pair in zip(LAYOUTS, pairs, strict=True):
            print(layout, *(future.result() for future in pair))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
