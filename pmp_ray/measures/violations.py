"""Priority violations: a student wants a course in which someone of lower priority has a seat."""

import numpy as np

from pmp_ray.arrays import Bools, Floats
from pmp_ray.compiled import kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.market import INDIFFERENCE, Entries

# Shares that fill a schedule may sum to this much less than its limit.
ROUNDING = 1e-7


def wanted_entries(allocation: Allocation) -> Bools:
    """The entries of which more would improve their student's schedule, dropping what she must."""
    market = allocation.market
    wanted = np.zeros(market.n_entries, np.bool_)
    _mark_wanted(market.entries, market.utility, allocation.share, wanted)
    return wanted


def violated_entries(allocation: Allocation) -> Bools:
    """The wanted entries whose course seats someone of strictly lower priority."""
    entries, held = allocation.market.entries, allocation.share > 0
    lowest = np.full(allocation.market.n_courses, np.iinfo(np.int32).max, np.int32)
    np.minimum.at(lowest, entries.course[held], entries.priority[held])
    outranks: Bools = entries.priority > lowest[entries.course]
    return wanted_entries(allocation) & outranks


@kernel
def _mark_wanted(entries: Entries, utility: Floats, share: Floats, wanted: Bools) -> None:
    for student in range(len(entries.max_courses)):
        own = range(entries.start[student], entries.start[student + 1])
        load, worst = 0.0, np.inf
        for entry in own:
            load += share[entry]
            worst = utility[entry] if share[entry] > 0 else worst
        if load < entries.max_courses[student] - ROUNDING:
            worst = 0.0
        for entry in own:
            wanted[entry] = (share[entry] < 1) & (utility[entry] > worst * (1 + INDIFFERENCE))
