"""How the order of turns under RSD and the draft relates to priorities."""

import numpy as np

from pmp_ray.arrays import Ints


def order_in_words(rsd_order: str) -> str:
    """Such as "year and then by lottery", to follow "by"."""
    return "lottery" if rsd_order == "lottery" else f"{rsd_order} and then by lottery"


def turns_follow(
    course: Ints, turn_rank: Ints, level: Ints, tied_level: Ints | None = None
) -> bool:
    """Whether turns go as priorities do, among the students who ask for each course.

    Each array has an element for each request. An earlier turn must go with a higher level, and
    those whom only the lottery tells apart must have the same level, or the same `tied_level`.
    """
    order = np.lexsort((level, turn_rank, course))
    is_rival = np.diff(course[order]) == 0
    is_earlier = np.diff(turn_rank[order]) > 0
    is_higher = np.diff(level[order]) > 0
    is_equal = np.diff((level if tied_level is None else tied_level)[order]) == 0
    return bool(np.where(is_earlier, is_higher, is_equal)[is_rival].all())
