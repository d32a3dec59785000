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
    """The mechanism of her function. Without that, it can be audited but not run."""
    promises = Promise.CAPACITY | Promise.WHOLE_SEATS if whole_seats else Promise.CAPACITY
    run = partial(_run, function, promises)
    return Mechanism(name, name, run, promises, optimal_reserves, is_custom=True)


def run_on_copies(function: Callable[..., Any], market: Market, lottery: Lottery) -> Allocation:
    """The seats that the function gives, as an allocation of the market that it cannot change."""
    answer = function(*deepcopy((market, lottery)))
    if not isinstance(answer, Allocation):
        raise InputError(
            f"it returned a {type(answer).__name__}; expected pmp_ray.Allocation(market, share)."
        )
    if answer.market.utility is market.utility:
        return answer  # in a notebook she holds the market itself, and may have solved that
    return _seats_in(market, answer)


def first_of(findings: list[Finding]) -> str:
    more = f" There are {len(findings) - 1:,} more such faults." if len(findings) > 1 else ""
    return f"{findings[0]}{more}"


def _run(
    function: UserFunction | None, promises: Promise, market: Market, lottery: Lottery
) -> Allocation:
    assert function is not None, "a folder's code is never run unasked"
    with function.answering():
        allocation = run_on_copies(function, market, lottery)
    findings = audit_feasibility(allocation, promises).findings
    if findings:
        raise function.failure(f"broke a rule: {first_of(findings)}")
    return allocation


def _seats_in(market: Market, answer: Allocation) -> Allocation:
    """The answer's seats in the true market. She may have solved a changed copy of that."""
    theirs = answer.market
    if (theirs.n_students, theirs.n_courses) != (market.n_students, market.n_courses):
        raise InputError("its allocation is of another market, with other students or courses.")
    # Made anew, which checks shares that were filled in after the allocation was.
    given = Allocation(theirs, answer.share).share
    held = np.flatnonzero((given > 0) & theirs.is_section)
    entry = market.find(theirs.entries.student[held], theirs.entries.course[held])
    if (entry < 0).any():
        unlisted = theirs.describe_entry(int(held[entry < 0][0]))
        raise InputError(f"it seats {unlisted}, which is not on her list.")
    share = np.zeros(market.n_entries)
    share[entry] = given[held]
    if market.rules is not None:
        # A seat in a section takes one of any pool that the section shares.
        pool = market.rules.companion[entry]
        share[pool[pool != NO_COMPANION]] = share[entry[pool != NO_COMPANION]]
    return Allocation(market, share)
