"""Applying a user's scenario: it gets a copy of the market, and returns the world changed."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from pmp_ray.engine.custom.function import UserFunction
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market

_REMEDY = "Return market.with_capacity(seats) or market.with_utility(values)."


def changed_market(function: UserFunction, market: Market, lottery: Lottery) -> Market:
    """Apply the scenario to a copy of the market, and check the market that it returns."""
    given = deepcopy(market)
    answer = function(given, deepcopy(lottery))
    if not isinstance(answer, Market):
        raise function.failure(f"returned a {type(answer).__name__}, and no Market. {_REMEDY}")
    # A change in place is refused. It may be scratch work that the user never meant to keep, and
    # her answer shares these arrays, so it would take effect all the same.
    for (name, before), (_, after) in zip(_arrays(market), _arrays(given), strict=True):
        if not np.array_equal(before, after):
            raise function.failure(
                f"changed the market's {name} in place. Work on a .copy() of it. {_REMEDY}"
            )
    if not _has_the_same_members(market, answer):
        raise function.failure(
            f"returned a market with other students, courses, years or rules. {_REMEDY}"
        )
    # Built anew, since she may have changed its numbers after it was made.
    with function.answering():
        return deepcopy(answer).with_capacity(answer.capacity).with_utility(answer.utility)


def _arrays(market: Market) -> Iterator[tuple[str, Any]]:
    """The parts of a market that a scenario could change in place, each with its name."""
    yield "utility", market.utility
    for part in market.entries, market.priorities, market.reservations, market.rules:
        if part is not None:
            yield from part._asdict().items()


def _has_the_same_members(market: Market, answer: Market) -> bool:
    """Whether both have the same students, courses, years and reservations, and rules or none.

    Results are labelled and paired by these, so no scenario may change them.
    """
    return (
        list(answer.student_names) == list(market.student_names)
        and list(answer.course_names) == list(market.course_names)
        and np.array_equal(answer.year, market.year)
        and np.array_equal(answer.reservations.start, market.reservations.start)
        and (answer.stated_rules is None) == (market.stated_rules is None)
    )
