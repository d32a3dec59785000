"""A mean over seeds, with its spread."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Estimate(NamedTuple):
    """A mean over seeds, their standard deviation, and the mean's 95% interval (Student's t)."""

    mean: float
    sd: float
    low: float
    high: float
    seeds: int

    @classmethod
    def of(cls, values: Iterable[float]) -> "Estimate":
        """Estimate from one value for each seed. NaNs are left out, and a spread needs two."""
        from scipy.special import stdtrit  # slow to import, and a plain allocation never needs it

        sample = np.array([value for value in values if value == value], np.float64)
        size = len(sample)
        mean = float(sample.mean()) if size else np.nan
        if size < 2:
            return cls(mean, np.nan, np.nan, np.nan, size)
        sd = float(sample.std(ddof=1))
        margin = float(stdtrit(size - 1, 0.975) * sd / np.sqrt(size))
        return cls(mean, sd, mean - margin, mean + margin, size)
