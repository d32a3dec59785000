"""Markets built to be awkward. Each must end, within capacity, and with a true report."""

import numpy as np
import pytest

from pmp_ray.audit import audit
from pmp_ray.market.from_triples import build_market
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.priorities import listed_priorities
from pmp_ray.measures.metrics import measure
from pmp_ray.mechanisms.registry import LABELS, mechanism


def dense(utility, capacity, k=5, levels=None):
    (n, m), pairs = utility.shape, np.indices(utility.shape).reshape(2, -1)
    levels = np.repeat(1 + np.arange(n) % 4, m) if levels is None else levels.ravel()
    return build_market(
        *pairs,
        utility.ravel(),
        capacity=np.broadcast_to(capacity, m),
        max_courses=[k] * n,
        priorities=listed_priorities(*pairs, levels, n, m),
    )


HARD = {
    "identical preferences": lambda rng: dense(np.tile(rng.random(8), (24, 1)), 5, k=3),
    "tied utilities": lambda rng: dense(np.ones((60, 12)), 10),
    "a course with no seats": lambda rng: dense(rng.random((50, 8)), [0, 0, 3, 3, 9, 9, 50, 50]),
    "no seats at all": lambda rng: dense(rng.random((10, 3)), 0),
    "a student who wants nothing": lambda rng: dense(
        rng.random((20, 6)) * np.arange(20)[:, None], 4
    ),
    "nobody wants anything": lambda rng: dense(np.zeros((5, 3)), 1),
    "one student": lambda rng: dense(rng.random((1, 9)), np.arange(9) % 2),
    "one course each": lambda rng: dense(rng.random((300, 12)) + rng.random(12), 10, k=1),
    "far more demand than seats": lambda rng: dense(rng.random((800, 20)) + rng.random(20), 2),
    "300 acceptable courses": lambda rng: dense(rng.random((12, 300)) + rng.random(300), 1),
    "a thousand levels": lambda rng: dense(
        rng.random((1000, 10)), 150, k=2, levels=1 + rng.random((1000, 10)).argsort(axis=0)
    ),
}


@pytest.mark.parametrize("kind", HARD)
def test_every_mechanism_ends_with_a_true_report(kind):
    market = HARD[kind](np.random.default_rng(0))
    lottery = Lottery.draw(market.n_students, 0)
    for name in LABELS:
        allocation = mechanism(name).run(market, lottery)
        assert audit(allocation, lottery, mechanism(name)).findings == [], name
        assert all(np.isfinite(row.value) for row in measure(allocation, allocation))
        if allocation.equilibrium and not name.endswith("_paper"):
            assert allocation.equilibrium.converged == allocation.equilibrium.exact
