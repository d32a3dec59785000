"""A mean over seeds with its interval, or over the ensemble's universities with their spread."""

import math
from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

import numpy as np


class SeedKey(NamedTuple):
    """One market of a cell."""

    seed: int
    university: str | None = None  # if it is one of the ensemble


BySeed = dict[SeedKey, float]


def minus(first: BySeed, second: BySeed) -> BySeed:
    """Differences paired by seed."""
    return {seed: value - second[seed] for seed, value in first.items() if seed in second}


def university_means(values: BySeed) -> dict[str, float]:
    """The mean over each university's seeds. It is empty unless they are of the ensemble."""
    by_university = defaultdict(list)
    for key, value in values.items():
        if key.university is not None and not math.isnan(value):
            by_university[key.university].append(value)
    return {name: fmean(by_university[name]) for name in sorted(by_university)}


class Estimate(NamedTuple):
    """A mean over seeds, their standard deviation, and the mean's 95% interval (Student's t).

    Over the ensemble, it is the mean and standard deviation of the universities' own means. Then
    `low` to `high` is their *spread*, from the lowest to the highest, and no confidence interval.
    """

    mean: float
    sd: float
    low: float
    high: float
    seeds: int

    @classmethod
    def of(cls, values: Iterable[float]) -> "Estimate":
        """Estimate from one value for each seed. NaNs are left out, and a spread needs two."""
        from scipy.special import stdtrit  # slow to import, and a plain allocation never needs it

        sample = np.asarray(values if isinstance(values, np.ndarray) else list(values), np.float64)
        sample = sample[~np.isnan(sample)]
        size = len(sample)
        mean = float(sample.mean()) if size else np.nan
        if size < 2:
            return cls(mean, np.nan, np.nan, np.nan, size)
        sd = float(sample.std(ddof=1))
        margin = float(stdtrit(size - 1, 0.975) * sd / np.sqrt(size))
        return cls(mean, sd, mean - margin, mean + margin, size)

    @classmethod
    def over(cls, values: BySeed) -> "Estimate":
        """Estimate from a sweep's values: over its universities, or else over its seeds."""
        means = university_means(values).values()
        if not means:
            return cls.of(values.values())
        return cls.of(means)._replace(low=min(means), high=max(means), seeds=len(values))
