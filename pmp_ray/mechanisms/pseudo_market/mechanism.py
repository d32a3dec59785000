"""The Pseudo-Market with Priorities mechanism, and the two A-CEEI mechanisms beside it."""

from dataclasses import dataclass

import numpy as np

from pmp_ray.errors import check_choice, check_number
from pmp_ray.market.allocation import Allocation, Equilibrium
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.market.prices import PriceRule, Pricing
from pmp_ray.mechanisms.pseudo_market.book import error_of, open_book, set_prices
from pmp_ray.mechanisms.pseudo_market.exact import solve_exactly
from pmp_ray.mechanisms.pseudo_market.paper import solve_as_in_paper

LARGEST_BUDGET_SHIFT = 0.25  # the whole spread of budgets in the paper's simulations


@dataclass(frozen=True)
class SolverOptions:
    """`exact` never over-enrols a course; `paper` is appendix E's approximate search.

    `max_budget_shift` is how far the exact solver may move a budget; 0 keeps them as drawn.
    """

    solver: str = "exact"
    max_budget_shift: float = 0.01

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, ("exact", "paper"))
        check_number("max_budget_shift", self.max_budget_shift, 0, LARGEST_BUDGET_SHIFT)


def pseudo_market(
    market: Market, lottery: Lottery, *, pricing: Pricing, options: SolverOptions
) -> Allocation:
    """Definition 5: draw budgets, find an equilibrium, and give everyone her demand.

    1. The students' reports are the `market`.
    2. The `lottery` gives each a budget in [1, 1 + β]. The paper's definition draws them uniformly;
       here they are evenly spaced, in a uniformly random order.
    3. A solver looks for prices that meet Definition 4. The exact one may also move each budget by
       up to `options.max_budget_shift`.

    With `pricing="cutoff"` this is PMP. The other rules give A-CEEI, plain or kludgy.
    """
    rule = PriceRule.of(pricing, market)
    drawn = rule.budgets(lottery.among_takers(market))
    book, rng = open_book(market, rule, drawn), lottery.seed.stream("solver")
    if options.solver == "paper":
        convergence = solve_as_in_paper(market, book, rng)
    else:
        if market.opening_prices is not None:
            set_prices(market, book, market.opening_prices)
        convergence = solve_exactly(
            market, book, rng, options.max_budget_shift, 1 + rule.budget_spread
        )
    # The error is measured from the final demands, never taken from the search's own account.
    error = error_of(market, book)
    equilibrium = Equilibrium(
        rule,
        book.parameter,
        book.budget,
        clearing_error=error,
        budget_shift=float(np.abs(book.budget - drawn).max(initial=0)),
        converged=convergence.converged,
        error_by_round=convergence.error_by_round,
    )
    return Allocation(market, book.held.astype(np.float64), equilibrium)
