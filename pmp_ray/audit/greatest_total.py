"""The checks on the utilitarian allocation. None of them uses HiGHS."""

from collections.abc import Iterator

import numpy as np

from pmp_ray.audit.findings import Check, Finding, about_course, about_student
from pmp_ray.audit.second_step import wasted_seats
from pmp_ray.market.allocation import Allocation

# A gain below this share of the mean utility of an entry is within HiGHS's own tolerance.
TOLERANCE = 1e-6


def checks(allocation: Allocation) -> Iterator[Check]:
    """Without rules, prove that the total is the greatest. Under rules, look only for waste."""
    everywhere = np.ones(allocation.market.n_entries, np.bool_)
    yield "No wanted seat is left empty", wasted_seats(allocation, everywhere)
    if allocation.market.rules is None:
        yield "No other use of the sections that run has more utility", _against_prices(allocation)


def _against_prices(allocation: Allocation) -> Iterator[Finding]:
    """Look for prices at which each student holds what she would buy with unlimited money.

    The total is the greatest exactly if there are such prices, with every empty seat free. Each
    price starts at zero, and rises to the most that a student without the seat would pay. Without a
    profitable exchange, the prices settle within as many steps as there are courses.
    """
    market, entries, held = allocation.market, allocation.market.entries, allocation.share > 0
    if not market.n_entries:
        return
    tolerance = TOLERANCE * market.utility.mean()
    has_room = allocation.enrolled < market.capacity
    is_at_limit = allocation.load >= entries.max_courses
    price = np.zeros(market.n_courses)
    for _ in range(market.n_courses + 1):
        least_surplus = np.full(market.n_students, np.inf)
        surplus = market.utility - price[entries.course]
        np.minimum.at(least_surplus, entries.student[held], surplus[held])
        if least_surplus.min() < -2 * tolerance:
            problem = "a seat of hers would add more to the total in other hands"
            yield about_student(market, least_surplus.argmin(), problem)
            return
        given_up = np.where(is_at_limit, least_surplus, 0)
        offer = np.zeros(market.n_courses)
        would_pay = market.utility - given_up[entries.student]
        np.maximum.at(offer, entries.course[~held], would_pay[~held])
        rises = offer > price + tolerance
        if not rises.any():
            return
        if (rises & has_room).any():
            problem = "moving students into its empty seat would raise the total"
            yield about_course(market, np.argmax(rises & has_room), problem)
            return
        price[rises] = offer[rises]
    yield about_course(market, rises.argmax(), "an exchange of its seats would raise the total")
