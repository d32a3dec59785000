"""What the knobs are fitted to: the paper's input tables and its price table, and nothing else."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, floats
from pmp_ray.market.lottery import Lottery
from pmp_ray.measures.metrics import measure
from pmp_ray.mechanisms.registry import mechanism
from pmp_ray.randomness import Seed
from pmp_ray.standin import published
from pmp_ray.standin.paper.build import Built
from pmp_ray.standin.published import PAPER
from pmp_ray.university.markets import MarketSampler

_OF_PRICES = ("cutoff_N_pct", "cutoff_N_price", "paid_for_N_pct")


class Target(NamedTuple):
    """One of the paper's tables, beside the stand-in's numbers for it."""

    name: str
    paper: Floats
    ours: Floats
    scale: float  # a gap of this size in one of its numbers costs 1

    @property
    def gaps(self) -> Floats:
        return floats(self.ours - self.paper).ravel()


def targets(built: Built, seeds: Sequence[Seed]) -> list[Target]:
    """Compare a stand-in with the tables that the knobs are fitted to.

    Tables 1–3, C.1 and C.2 are not among them: the term meets those by construction.

    A table with many numbers has a wider scale, so that it does not outweigh the others.
    """
    university, n_colleges = built.university, len(PAPER.colleges)
    by_group, by_pair, _ = np.split(built.moments, np.cumsum([university.n_groups, n_colleges**2]))
    loads = by_group.reshape(n_colleges, -1) / university.group_sizes
    pairs = by_pair.reshape(n_colleges, -1)
    shares = 100 * pairs / pairs.sum(axis=1, keepdims=True)
    cutoffs, prices, paid_for = _price_table(built, seeds)
    z = np.quantile(built.model.z, published.QUANTILES)
    rows: list[tuple[str, Any, Any, float]] = [
        (
            "Courses that break their reserves",
            [PAPER.adjusted_courses],
            [built.adjusted_at_first],
            15,
        ),
        ("z's quantiles", published.Z_QUANTILES, z, 0.05),
        ("The model's mean loads", PAPER.mean_load, loads, 0.15),
        ("The model's cross-college shares (%)", PAPER.college_share_pct, shares, 3),
        ("Courses by cutoff level (%)", published.CUTOFF_PCT, cutoffs, 1),
        ("Mean price at each cutoff level", published.CUTOFF_PRICE, prices, 0.07),
        ("Students by courses paid for (%)", published.PAID_FOR_PCT, paid_for, 2),
    ]
    return [Target(name, floats(paper), floats(ours), scale) for name, paper, ours, scale in rows]


def _price_table(built: Built, seeds: Sequence[Seed]) -> tuple[Floats, Floats, Floats]:
    """Table D.1, as the mean over PMP's equilibria in these markets."""
    sampler = MarketSampler(built.university, built.model)
    by_market = []
    for seed in seeds:
        market = sampler.draw(seed)
        allocation = mechanism("pmp").run(market, Lottery.draw(market.n_students, seed))
        metrics = measure(allocation, names=_OF_PRICES)
        by_market.append({(metric.name, metric.year): metric.value for metric in metrics})

    def mean(name: str, year: int | None = None, if_none: float = 0) -> float:
        found = [values[name, year] for values in by_market if (name, year) in values]
        return float(np.mean(found)) if found else if_none

    levels = list(enumerate(published.CUTOFF_PRICE, start=1))
    years = range(len(built.university.years))
    cutoffs = [mean(f"cutoff_{level}_pct") for level, _ in levels]
    # A level with no course has no price. Its share already counts against it.
    prices = [mean(f"cutoff_{level}_price", if_none=price) for level, price in levels]
    paid_for = [
        [mean(f"paid_for_{n_courses}_pct", year) for year in years]
        for n_courses in range(len(published.PAID_FOR_PCT))
    ]
    return floats(cutoffs), floats(prices), floats(paid_for)
