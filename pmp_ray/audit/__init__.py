"""The audit: does an allocation keep its mechanism's promises?

It takes the market and the result as given, and shares no search code with any mechanism.
"""

from collections.abc import Iterator

import numpy as np

from pmp_ray.audit import equilibrium, queues, schedules
from pmp_ray.audit.findings import Audit, Check, Finding, about_course
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.mechanisms.registry import Mechanism, Promise

__all__ = ["Audit", "Finding", "audit"]


def audit(
    allocation: Allocation, lottery: Lottery, mechanism: Mechanism, max_budget_shift: float = 0.01
) -> Audit:
    """Run every check that applies. Each failure names its student and course."""
    checks = _checks(allocation, lottery, mechanism, max_budget_shift)
    return Audit({name: list(findings) for name, findings in checks})


def _checks(
    allocation: Allocation, lottery: Lottery, mechanism: Mechanism, max_shift: float
) -> Iterator[Check]:
    promises = mechanism.promises
    yield "Every schedule is within the student's limits and rules", schedules.invalid(allocation)
    if Promise.WHOLE_SEATS in promises:
        yield "Every seat is whole", schedules.fractional(allocation)
    if Promise.CAPACITY in promises:
        yield "No course is over capacity", _over_capacity(allocation)
    if Promise.EQUILIBRIUM in promises:
        yield from equilibrium.checks(allocation, lottery, max_shift)
    if Promise.SERIAL in promises:
        yield from queues.serial_checks(allocation, lottery)
    if promises & (Promise.STABLE | Promise.STABLE_WITH_RESERVES):
        reserves = Promise.STABLE_WITH_RESERVES in promises
        yield from queues.stability_checks(
            allocation, lottery, mechanism.multiple_lotteries, reserves
        )
    if Promise.EATEN in promises:
        yield from queues.eating_checks(allocation)


def _over_capacity(allocation: Allocation) -> Iterator[Finding]:
    market, enrolled = allocation.market, allocation.enrolled
    for course in np.flatnonzero(enrolled > market.capacity + schedules.ROUNDING):
        problem = f"{enrolled[course]:g} seats are taken of {market.capacity[course]}"
        yield about_course(market, course, problem)
