"""What contested envy costs, and whether the misreport that it is meant to stop pays without it.

python -m benchmarks.contested_envy [MARKETS]

The misreport is to rate next to nothing the courses that are free to her. Her own schedule then
looks poorer beside those of unluckier students, which may keep the solver from lowering her budget.
A short pilot picks the students, and fresh lotteries score them.
"""

import sys
from dataclasses import replace

import numpy as np

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.engine import Engine
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import ModelSource
from pmp_ray.market.lottery import Lottery
from pmp_ray.randomness import Seed
from pmp_ray.standin import standin
from pmp_ray.sweeps.estimate import Estimate

STUDENTS, LOTTERIES, PILOT = 20, 100, 10


def draws(university, count):
    engine = Engine(ModelSource(*standin(university)), Settings())
    return (engine.draw(Cell(), Seed(seed)) for seed in range(count))


def gain_pct(draw, pmp):
    """Among students whose schedule depends on the lottery, and who lose nothing in a pilot."""
    market, owner = draw.market, draw.market.entries.student
    family = f"contested {draw.seed.number}"
    lotteries = [Lottery.draw(market.n_students, Seed(n, family)) for n in range(PILOT + LOTTERIES)]

    def utilities(reported, lotteries):
        results = [
            reported.as_wanted(replace(reported, lottery=own).run(pmp)[0]) for own in lotteries
        ]
        return results, np.array([own.utility for own in results])

    results, honest = utilities(draw, lotteries)
    chance = np.mean([own.share for own in results[:PILOT]], axis=0)
    is_free = np.all([own.prices == 0 for own in results[:PILOT]], axis=0)
    students = np.intersect1d(owner[is_free & (chance == 1)], owner[chance % 1 > 0])
    before, after = [], []
    for student in draw.seed.stream("sample").permutation(students)[:STUDENTS]:
        lying = draw.reporting(market.utility * np.where((owner == student) & is_free, 0.01, 1))
        pilot = utilities(lying, lotteries[:PILOT])[1][:, student]
        if pilot.sum() >= honest[:PILOT, student].sum() - 1e-9:
            before.append(honest[PILOT:, student])
            after.append(utilities(lying, lotteries[PILOT:])[1][:, student])
    return 100 * (np.sum(after) / np.sum(before) - 1) if before else np.nan


def main(markets=30):
    for contested in False, True:
        pmp = Settings(contested_envy=contested).built_in("pmp")
        runs = [draw.run(pmp) for draw in draws("paper", 100)]
        exact, seconds = sum(own.equilibrium.exact for own, _ in runs), [own for _, own in runs]
        ruled_out = sum(own.equilibrium.uncontested for own, _ in runs)
        gain = Estimate.of(gain_pct(draw, pmp) for draw in draws("tiny", markets))
        print(
            f"contested_envy={contested}: {exact} of 100 exact, {ruled_out} free of it; "
            f"median {np.median(seconds):.3f} s, "
            f"mean {np.mean(seconds):.3f} s; "
            f"gain {gain.mean:.3f}% ({gain.low:.3f} to {gain.high:.3f})"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
