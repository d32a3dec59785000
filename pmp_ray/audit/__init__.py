"""The audit: does an allocation keep its mechanism's promises?

It takes the market and the result as given, and has a search of its own for better schedules. Only
the rare question that is too hard for that goes to the same integer program as the mechanisms' do.
`engine/table_audit` then holds both against the tables that they came from.
"""

from collections.abc import Iterator

import numpy as np

from pmp_ray.audit import (
    boston,
    draft,
    equilibrium,
    greatest_total,
    later_round,
    queues,
    schedules,
    second_step,
)
from pmp_ray.audit.findings import Audit, Check, Finding, about_course
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.mechanisms.minimums import under_minimum
from pmp_ray.mechanisms.registry import Mechanism, Promise
from pmp_ray.settings import keys

__all__ = ["Audit", "Finding", "audit", "audit_feasibility"]


def audit(
    allocation: Allocation,
    lottery: Lottery,
    mechanism: Mechanism,
    max_budget_shift: float = keys.MAX_BUDGET_SHIFT.default,
) -> Audit:
    """Run every check that applies. Each failure names its student and course.

    After a second step, the rules and capacities are checked on both results, and the mechanism's
    own promises on the first.
    """
    found: dict[str, list[Finding]] = {}
    for claim, findings in _checks(allocation, lottery, mechanism, max_budget_shift):
        found.setdefault(claim, []).extend(findings)
    return Audit(found)


def audit_feasibility(allocation: Allocation, promises: Promise) -> Audit:
    """Run only the checks of schedule rules and of seats, which need no priorities or lottery."""
    checks = [*_of_schedules(allocation), *_of_seats(allocation, promises)]
    return Audit({claim: list(findings) for claim, findings in checks})


def _of_schedules(allocation: Allocation) -> Iterator[Check]:
    yield "Every schedule is within the student's limits and rules", schedules.invalid(allocation)
    if allocation.market.most_seats > allocation.market.largest_schedule:
        yield "Every course is held with all of its seats", schedules.incomplete(allocation)


def _of_seats(allocation: Allocation, promises: Promise) -> Iterator[Check]:
    if Promise.WHOLE_SEATS in promises:
        yield "Every seat is whole", schedules.fractional(allocation)
    if Promise.CAPACITY in promises:
        yield "No course is over capacity", _over_capacity(allocation)


def _checks(
    allocation: Allocation,
    lottery: Lottery,
    mechanism: Mechanism,
    max_shift: float,
    is_final: bool = True,
) -> Iterator[Check]:
    promises = mechanism.promises
    market = allocation.market
    yield from _of_schedules(allocation)
    if market.minimum is not None and is_final:  # a second step may be what fills a section
        yield "No section runs under its minimum", _under_minimum(allocation)
    if market.has_holders:
        yield from later_round.checks(allocation)
    yield from _of_seats(allocation, promises)
    has_chains = market.rules is None and market.has_ties and not market.has_holders
    if mechanism.closes_chains and has_chains and is_final:
        yield second_step.no_chain_is_left(allocation, mechanism)
    first = allocation.first_step
    if first is not None:
        yield from _checks(first, lottery, mechanism, max_shift, is_final=False)
        yield from second_step.checks(allocation, first, mechanism)
        return
    if Promise.EQUILIBRIUM in promises:
        yield from equilibrium.checks(allocation, lottery, max_shift)
    if Promise.SERIAL in promises:
        yield from queues.serial_checks(allocation, lottery)
    if promises & (Promise.STABLE | Promise.STABLE_WITH_RESERVES):
        reserves = Promise.STABLE_WITH_RESERVES in promises
        yield from queues.stability_checks(
            allocation, lottery, mechanism.multiple_lotteries, reserves
        )
    if Promise.DRAFTED in promises:
        yield from draft.checks(allocation, lottery)
    if Promise.HIGHEST_BIDS in promises:
        yield from queues.bidding_checks(allocation, lottery, mechanism.rank(market), is_final)
    if Promise.FIRST_CHOICES in promises:
        yield from boston.checks(allocation, lottery)
    if Promise.GREATEST_TOTAL in promises:
        yield from greatest_total.checks(allocation)
    if Promise.EATEN in promises:
        yield from queues.eating_checks(allocation)


def _over_capacity(allocation: Allocation) -> Iterator[Finding]:
    market, enrolled = allocation.market, allocation.enrolled
    pinned = market.pinned_seats
    for course in np.flatnonzero(enrolled > market.capacity + schedules.ROUNDING):
        taken, seats = enrolled[course] + pinned[course], market.capacity[course] + pinned[course]
        problem = f"{taken:g} seats are taken of {seats}"
        yield about_course(market, course, problem)


def _under_minimum(allocation: Allocation) -> Iterator[Finding]:
    enrolled = allocation.enrolled
    for course in np.flatnonzero(under_minimum(allocation.market, enrolled)):
        yield about_course(allocation.market, course, f"it runs with only {enrolled[course]:g}")
