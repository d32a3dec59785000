"""Who prefers which mechanism before she knows her luck: by her mean utility over lotteries."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats
from pmp_ray.market.market import INDIFFERENCE

FEWEST_LOTTERIES = 6  # so that each half of the control has three
CONFIDENCE = 0.975  # that her preference is not luck, for it to count as clear


class Preferences(NamedTuple):
    """Percentages of the students."""

    for_first: float
    for_second: float
    clearly_for_first: float
    clearly_for_second: float


def expected_preferences(first: Floats, second: Floats) -> Preferences:
    """Compare two tables of utilities, each lotteries × students, row against row.

    With few lotteries, luck alone puts one mean above the other. So a preference is *clear* only if
    the 95% interval of her mean difference, by Student's t, leaves out zero.

    Here one student always gains, one gains by chance, and two do not care:

    >>> first = np.array([[2, 9, 1, 1], [2, 0, 1, 1], [2, 0, 1, 1]])
    >>> tuple(expected_preferences(first, np.ones((3, 4))))
    (50.0, 0.0, 25.0, 0.0)
    """
    from scipy.special import stdtrit  # slow to import

    difference, n_lotteries = first - second, len(first)
    mean = difference.mean(axis=0)
    rounding = INDIFFERENCE * np.maximum(np.abs(first), np.abs(second)).mean(axis=0)
    margin = stdtrit(n_lotteries - 1, CONFIDENCE) * difference.std(axis=0, ddof=1)
    margin = margin / np.sqrt(n_lotteries) + rounding
    groups = mean > rounding, mean < -rounding, mean > margin, mean < -margin
    return Preferences._make(100 * float(group.mean()) for group in groups)
