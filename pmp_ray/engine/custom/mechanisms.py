"""Running a user's mechanism: on copies, and with each of its allocations checked."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from pmp_ray.audit import Finding, audit_feasibility
from pmp_ray.engine.custom.function import UserFunction
from pmp_ray.errors import InputError
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.market.rules import NO_COMPANION
from pmp_ray.mechanisms.registry import Mechanism, Promise


def custom_mechanism(
    name: str, function: UserFunction | None, optimal_reserves: bool, whole_seats: bool
) -> Mechanism:
    """Wrap a user's function as a mechanism. With no function, it can be audited but not run."""
    promises = Promise.CAPACITY | Promise.WHOLE_SEATS if whole_seats else Promise.CAPACITY
    run = partial(_run, function, promises)
    return Mechanism(name, name, run, promises, optimal_reserves, is_custom=True)


def run_on_copies(function: Callable[..., Any], market: Market, lottery: Lottery) -> Allocation:
    """Run the function on copies, and return its seats as an allocation of the true market."""
    answer = function(*deepcopy((market, lottery)))
    if not isinstance(answer, Allocation):
        raise InputError(
            f"it returned a {type(answer).__name__}; expected pmp_ray.Allocation(market, share)."
        )
    if answer.market.utility is market.utility:
        return answer  # in a notebook she holds the market itself, and may have solved that
    return _seats_in(market, answer)


def first_of(findings: list[Finding]) -> str:
    """The first finding as text, with a count of the others."""
    if len(findings) > 1:
        return f"{findings[0]} There are {len(findings) - 1:,} more such faults."
    return str(findings[0])


def _run(
    function: UserFunction | None, promises: Promise, market: Market, lottery: Lottery
) -> Allocation:
    """Run the user's mechanism, and fail if its allocation is not feasible."""
    assert function is not None, "a folder's code is never run unasked"
    with function.answering():
        allocation = run_on_copies(function, market, lottery)
    findings = audit_feasibility(allocation, promises).findings
    if findings:
        raise function.failure(f"broke a rule: {first_of(findings)}")
    return allocation


def _seats_in(market: Market, answer: Allocation) -> Allocation:
    """The answer's seats in the true market. She may have solved a changed copy of that."""
    solved_market = answer.market
    if (solved_market.n_students, solved_market.n_courses) != (market.n_students, market.n_courses):
        raise InputError("its allocation is of another market, with other students or courses.")
    # Made anew, which checks shares that were filled in after the allocation was.
    given_share = Allocation(solved_market, answer.share).share
    held = np.flatnonzero((given_share > 0) & solved_market.is_section)
    entry = market.find(solved_market.entries.student[held], solved_market.entries.course[held])
    if (entry < 0).any():
        unlisted = solved_market.describe_entry(int(held[entry < 0][0]))
        raise InputError(f"it seats {unlisted}, which is not on her list.")
    share = np.zeros(market.n_entries)
    share[entry] = given_share[held]
    if market.rules is not None:
        # A seat in a section takes one of any pool that the section shares.
        pool = market.rules.companion[entry]
        has_pool = pool != NO_COMPANION
        share[pool[has_pool]] = share[entry[has_pool]]
    return Allocation(market, share)
