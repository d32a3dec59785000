"""What the knobs are fitted to: the paper's input tables and its price table, and nothing else."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, floats
from pmp_ray.market.lottery import Lottery
from pmp_ray.measures.metrics import Metric, measure
from pmp_ray.mechanisms.registry import mechanism
from pmp_ray.randomness import Seed
from pmp_ray.standin import published
from pmp_ray.standin.paper.build import Built
from pmp_ray.standin.published import PAPER
from pmp_ray.university.markets import MarketSampler

_OF_PRICES = ("cutoff_N_pct", "cutoff_N_price", "paid_for_N_pct")


class Target(NamedTuple):
    """One of the paper's tables, beside the stand-in's numbers for it.

    A table with many numbers has a wider scale, so that it does not outweigh the others.
    """

    name: str
    paper: Floats
    ours: Floats
    scale: float  # a gap of this size in one of its numbers costs 1

    @property
    def gaps(self) -> Floats:
        return floats(self.ours - self.paper).ravel()


def scaled_gaps(compared: Iterable[Target]) -> Floats:
    """All the targets' gaps in one array. A fit makes the sum of their squares small."""
    return floats(np.concatenate([target.gaps / target.scale for target in compared]))


def targets(built: Built, seeds: Sequence[Seed]) -> list[Target]:
    """Compare a stand-in with the tables that `paper`'s knobs are fitted to."""
    sampler = MarketSampler(built.university, built.model)
    metrics: list[Metric] = []
    for seed in seeds:
        market = sampler.draw(seed)
        allocation = mechanism("pmp").run(market, Lottery.draw(market.n_students, seed))
        metrics += measure(allocation, names=_OF_PRICES)
    return [*input_targets(built), *price_targets(metrics)]


def input_targets(built: Built) -> list[Target]:
    """Compare a stand-in's model with the paper's input tables.

    The term itself meets tables 1–3, C.1 and C.2 by construction.
    """
    university, n_colleges = built.university, len(PAPER.colleges)
    by_group, by_pair, _ = np.split(built.moments, np.cumsum([university.n_groups, n_colleges**2]))
    loads = by_group.reshape(n_colleges, -1) / university.group_sizes
    pairs = by_pair.reshape(n_colleges, -1)
    shares = 100 * pairs / pairs.sum(axis=1, keepdims=True)
    z = np.quantile(built.model.z, published.QUANTILES)
    adjusted = floats([PAPER.adjusted_courses]), floats([built.adjusted_at_first])
    return [
        Target("Courses that break their reserves", *adjusted, 15),
        Target("z's quantiles", floats(published.Z_QUANTILES), floats(z), 0.05),
        Target("The model's mean loads", PAPER.mean_load, floats(loads), 0.15),
        Target("The model's cross-college shares (%)", PAPER.college_share_pct, floats(shares), 3),
    ]


def price_targets(metrics: Sequence[Metric]) -> list[Target]:
    """Compare PMP's metrics, from several markets, with table D.1."""
    levels = list(enumerate(published.CUTOFF_PRICE, start=1))
    years = range(len(PAPER.students_by_year))
    cutoffs = [mean_of(metrics, f"cutoff_{level}_pct") for level, _ in levels]
    # A level with no course has no price. Its share already counts against it.
    prices = [mean_of(metrics, f"cutoff_{level}_price", if_none=price) for level, price in levels]
    paid_for = [
        [mean_of(metrics, f"paid_for_{n_courses}_pct", year) for year in years]
        for n_courses in range(len(published.PAID_FOR_PCT))
    ]
    return [
        Target("Courses by cutoff level (%)", floats(published.CUTOFF_PCT), floats(cutoffs), 1),
        Target(
            "Mean price at each cutoff level", floats(published.CUTOFF_PRICE), floats(prices), 0.07
        ),
        Target(
            "Students by courses paid for (%)", floats(published.PAID_FOR_PCT), floats(paid_for), 2
        ),
    ]


def mean_of(
    metrics: Iterable[Metric], name: str, year: int | None = None, if_none: float = 0
) -> float:
    """The mean of the metrics with this name and year."""
    values = [metric.value for metric in metrics if (metric.name, metric.year) == (name, year)]
    return float(np.mean(values)) if values else if_none
