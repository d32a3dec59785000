"""`solve`: any built-in mechanism on any market."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pmp_ray.arrays import Floats, Ints, floats
from pmp_ray.engine.settings import Settings
from pmp_ray.errors import InputError, check_choice
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.given import counts, finite_numbers
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.mechanisms import registry
from pmp_ray.mechanisms.minimums import run_with_minimums
from pmp_ray.mechanisms.optimal_reserves import eligible_seated
from pmp_ray.randomness import Seed
from pmp_ray.settings import keys

WIDEST_BUDGETS = 101  # the largest over the smallest, as at the widest `budget_spread`
_SETTINGS = ContextVar[Settings | None]("settings", default=None)


@contextmanager
def solving_under(settings: Settings) -> Iterator[None]:
    """Within this, `solve` runs mechanisms as a sweep with these settings does."""
    token = _SETTINGS.set(settings)
    try:
        yield
    finally:
        _SETTINGS.reset(token)


def solve(
    market: Market,
    lottery: Lottery,
    mechanism: str = keys.MECHANISM.default,
    budgets: ArrayLike | None = None,
) -> Allocation:
    """Run a built-in mechanism on any market.

    `budgets` has a positive number for each student, in place of the lottery's; only their ratios
    matter. Let no two be equal, since the market may otherwise not clear. A mechanism that runs on
    optimal reserves first estimates them, over other lotteries of this market.

    Called from a function of your own, it follows the run's settings, such as `ties`.

    >>> from pmp_ray import Lottery, build_market
    >>> market = build_market([0, 1], [0, 0], [1.0, 1.0], capacity=[1], max_courses=[1, 1])
    >>> solve(market, Lottery.draw(2, seed=0), budgets=[1.0, 1.2]).utility.tolist()
    [0.0, 1.0]
    """
    settings = _SETTINGS.get() or Settings()
    lottery = _checked(market, lottery)
    check_choice("mechanism", mechanism, [*registry.LABELS, *registry.SHORT_NAMES])
    chosen = settings.built_in(registry.SHORT_NAMES.get(mechanism, mechanism))
    if not chosen.honours_rules and market.rules is not None:
        raise InputError(f"{chosen.name} cannot honour this market's schedule rules.")
    if budgets is not None:
        if chosen.pricing is None:
            raise InputError(f"budgets: {chosen.name} has no prices. Leave them out, or use pmp.")
        scaled = _from_one(market, budgets)
        market = market.with_budget_spread(float(scaled.max(initial=1)) - 1)
        chosen = replace(chosen, run=partial(chosen.run, budgets=scaled))
    if chosen.optimal_reserves and len(market.reservations.seats):
        market = market.with_reserved_seats(_optimal_reserves(market, settings.reserve_markets))
    return run_with_minimums(chosen, market, lottery)


def _checked(market: Market, lottery: Lottery) -> Lottery:
    """Check the arguments of `solve`, and return the lottery with its numbers as integers."""
    if not isinstance(market, Market) or not isinstance(lottery, Lottery):
        raise InputError(
            f"solve takes a Market and a Lottery, and was given a {type(market).__name__} and a "
            f"{type(lottery).__name__}. Lottery.draw(market.n_students, seed) makes a lottery."
        )
    number = counts(lottery.number, market.each_student, "lottery.number", market.n_students - 1)
    if len(np.unique(number)) < len(number):
        raise InputError("lottery.number gives two students the same number; each needs her own.")
    return replace(lottery, number=number)


def _from_one(market: Market, budgets: ArrayLike) -> Floats:
    """The budgets as multiples of the smallest."""
    numbers = finite_numbers(budgets, market.each_student, "budgets")
    poorest = int(numbers.argmin())
    if numbers[poorest] <= 0 or numbers.max() > WIDEST_BUDGETS * numbers[poorest]:
        raise InputError(
            f"budgets is {numbers[poorest]:g} for {market.each_student.describe(poorest)}; "
            f"expected a positive number, and at least 1/{WIDEST_BUDGETS} of the largest."
        )
    return floats(numbers / numbers[poorest])


def _optimal_reserves(market: Market, n_lotteries: int) -> Ints:
    """Estimate the optimal reserves from other lotteries of this one market."""
    seated = np.zeros(len(market.reservations.seats))
    for number in range(n_lotteries):
        lottery = Lottery.draw(market.n_students, Seed(number, "reserves"))
        seated += eligible_seated(market, lottery)
    return market.reservations.rounded(seated / n_lotteries, market.capacity)
