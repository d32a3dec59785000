"""Cancelling sections that too few students take, under any mechanism."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, ints
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import INDIFFERENCE, Market
from pmp_ray.market.rules import NO_BUNDLE
from pmp_ray.mechanisms.registry import Mechanism

SHARE_ROUNDING = 1e-6
# In a market with more entries, a section is tried again only if enough students seem to want it.
MOST_ENTRIES_TO_TRY_ALL = 1_000

# A mechanism on one lottery. It is given a market, and its last result if there is one.
Run = Callable[[Market, Allocation | None], Allocation]


def run_with_minimums(
    mechanism: Mechanism, market: Market, lottery: Lottery, closed: Sequence[int] = ()
) -> Allocation:
    """Run the mechanism, and cancel sections until none is under its minimum.

    The `closed` ones were cancelled in an earlier round, and stay so.
    """

    def run(market: Market, last: Allocation | None) -> Allocation:
        if last is None or last.equilibrium is None:
            return mechanism.run(market, lottery)
        return mechanism.run(market, lottery, opening_prices=last.equilibrium.parameter)

    return with_minimums(run, market, closed)


def with_minimums(run: Run, market: Market, closed: Sequence[int] = ()) -> Allocation:
    """Cancel the emptiest sections one by one, and then give each of them a second chance.

    A section that went early may by the end have the students of those that went later. It reopens
    if it then runs, and no other falls under its minimum.
    """
    market = _without(market, closed)
    first = run(market, None)
    if market.minimum is None:
        return first
    allocation = _cancel_the_emptiest(run, market, first, {})
    while better := next(_with_one_reopened(run, market, allocation), None):
        allocation = better
    total, first_total = allocation.value.sum(), first.value.sum()
    if first.shortfall is not None and total < first_total * (1 - INDIFFERENCE):
        # Other cancellations might have cost less, so only the first run's bound holds.
        bound = first_total / (1 - first.shortfall)
        allocation = replace(allocation, shortfall=float(1 - total / bound))
    cancelled = *((section, 0) for section in closed), *allocation.cancelled
    return replace(allocation, cancelled=cancelled)


def _without(market: Market, sections: Sequence[int]) -> Market:
    """The market with no seats in these sections."""
    if not sections:
        return market
    capacity = market.capacity.copy()
    capacity[list(sections)] = 0
    return market.with_capacity(capacity)


def _cancel_the_emptiest(
    run: Run,
    market: Market,
    allocation: Allocation,
    cancelled: dict[int, int],
    only: set[int] | None = None,
) -> Allocation:
    """While some section is under its minimum, cancel the emptiest and run the mechanism again.

    `allocation` is the result without the `cancelled`, each of which has its enrolment then. If a
    section that is not among `only` would go, it stops, and lists that one as cancelled too.
    """
    while True:
        enrolled = allocation.enrolled
        emptiest = _emptiest(_without(market, list(cancelled)), enrolled).tolist()
        cancelled = cancelled | {section: round(enrolled[section]) for section in emptiest}
        if not emptiest or not (only is None or only.issuperset(emptiest)):
            return replace(allocation, cancelled=tuple(cancelled.items()))
        allocation = run(_without(market, list(cancelled)), allocation)


def _emptiest(market: Market, enrolled: Floats) -> Ints:
    """The emptiest section that is under its minimum; of equally empty ones, the furthest below.

    All that nobody takes go at once: closing one moves nobody, so the next is still empty.
    """
    assert market.minimum is not None
    short = np.flatnonzero(under_minimum(market, enrolled))
    emptiest_first = short[np.lexsort((-market.minimum[short], enrolled[short]))]
    n_empty = np.count_nonzero(enrolled[short] == 0)
    return ints(emptiest_first[: max(n_empty, 1)])


def _with_one_reopened(run: Run, market: Market, allocation: Allocation) -> Iterator[Allocation]:
    """Results in which a cancelled section runs after all, and so do all that ran before."""
    cancelled = dict(allocation.cancelled)
    for section in _worth_trying(market, allocation):
        # A lab can run only with a lecture, so what goes with the section gets its chance with it.
        reopened = {section, *_going_with(market, section, list(cancelled))}
        others = {other: count for other, count in cancelled.items() if other not in reopened}
        attempt = run(_without(market, list(others)), allocation)
        attempt = _cancel_the_emptiest(run, market, attempt, others, only=reopened - {section})
        if dict(attempt.cancelled).keys() <= cancelled.keys() - {section}:
            yield attempt


def _worth_trying(market: Market, allocation: Allocation) -> list[int]:
    """The cancelled sections that enough students might take, the most wanted first."""
    assert market.minimum is not None
    entries, may_take = market.entries, np.ones(market.n_entries)
    if market.n_entries > MOST_ENTRIES_TO_TRY_ALL:
        held = np.flatnonzero((allocation.share > 0) & market.is_section)
        worst_held = np.where(allocation.load < entries.max_courses, 0, np.inf)
        np.minimum.at(worst_held, entries.student[held], market.value[held])
        may_take = np.where(market.value > worst_held[entries.student], 1.0, 0.0)
    takers = np.bincount(entries.course, may_take, market.n_courses)
    hopeful = [
        section for section, _ in allocation.cancelled if takers[section] >= market.minimum[section]
    ]
    return sorted(hopeful, key=lambda section: -takers[section])


def _going_with(market: Market, section: int, among: list[int]) -> list[int]:
    """Those `among` that are of another part of this section's course, or tied to it."""
    rules = market.rules
    if rules is None:
        return []
    is_same_course = rules.family == rules.family[section]
    is_other_part = is_same_course & (rules.part != rules.part[section])
    is_tied = (
        ~is_same_course & (rules.bundle == rules.bundle[section]) & (rules.bundle != NO_BUNDLE)
    )
    return [other for other in among if is_other_part[other] or is_tied[other]]


def under_minimum(market: Market, enrolled: Floats) -> Bools:
    """The sections that run, with too few students."""
    minimum = 0 if market.minimum is None else market.minimum
    return np.asarray((enrolled < minimum - SHARE_ROUNDING) & (market.capacity > 0))


def as_it_ended(stored: Allocation) -> Allocation:
    """A stored allocation, with its cancelled sections closed again.

    A section counts as cancelled if it has a minimum and no student.
    """
    market, enrolled = stored.market, stored.enrolled
    is_closed = under_minimum(market, enrolled) & (enrolled == 0)
    if not is_closed.any():
        return stored
    return replace(
        stored,
        market=market.with_capacity(np.where(is_closed, 0, market.capacity)),
        cancelled=tuple((course, 0) for course in np.flatnonzero(is_closed).tolist()),
    )
