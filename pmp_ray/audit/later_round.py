"""The two promises of a later round, about the seats that each student was allowed to keep."""

from collections.abc import Iterator

import numpy as np

from pmp_ray.arrays import floats
from pmp_ray.audit.findings import Check, about_entry
from pmp_ray.audit.schedules import FINE, witnesses
from pmp_ray.market.allocation import Allocation

# Two sums of the same value can differ by this share.
VALUE_ROUNDING = 1e-12


def checks(allocation: Allocation) -> Iterator[Check]:
    """Check that nobody is worse off than if she had kept her seats, and nobody moved in vain."""
    market, entries = allocation.market, allocation.market.entries
    is_holder = entries.priority == market.priorities.n_levels
    can_keep = is_holder & (market.capacity[entries.course] > 0)
    # At these prices and budgets, she can afford exactly the seats that she could keep.
    price = floats(np.where(can_keep, 0, np.inf))
    budget = np.zeros(market.n_students)
    worse = witnesses(allocation, price, budget, allocation.value_to_beat)
    problem = "what she could have kept of her earlier schedule is better, and differs here"
    yield (
        "Nobody is worse off than with what she could keep",
        [about_entry(market, entry, problem) for entry in worse[worse != FINE]],
    )
    has_moved = allocation.total(floats(~can_keep)) > 0
    as_good = floats(np.where(has_moved, allocation.value * (1 - VALUE_ROUNDING), np.inf))
    needless = witnesses(allocation, price, budget, as_good)
    yield (
        "Nobody has moved for no gain",
        [
            about_entry(market, entry, "she moved, and gained nothing")
            for entry in needless[needless != FINE]
        ],
    )
