"""The paper's optimal reserves: what DA-STB gives each reservation's students, on average."""

import numpy as np

from pmp_ray.arrays import Ints, Longs
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.reservations import Reservations, is_eligible
from pmp_ray.mechanisms.deferred_acceptance import deferred_acceptance


def eligible_seated(market: Market, lottery: Lottery) -> Ints:
    """How many eligible students DA-STB seats for each reservation, in one market.

    A student counts once in a course, for the narrowest reservation that she fits.
    """
    counts = np.zeros(len(market.reservations.seats), np.int32)
    seated = np.flatnonzero(deferred_acceptance(market, lottery).share > 0)
    _count(market.entries, market.reservations, seated, counts)
    return counts


@kernel
def _count(entries: Entries, reservations: Reservations, seated: Longs, counts: Ints) -> None:
    """Add each seat to `counts`, under the first of its course's reservations that admits her."""
    for entry in seated:
        course = entries.course[entry]
        for reservation in range(reservations.start[course], reservations.start[course + 1]):
            if is_eligible(reservations, reservation, entries.student[entry]):
                counts[reservation] += 1
                break
