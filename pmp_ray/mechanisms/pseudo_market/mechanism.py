"""The Pseudo-Market with Priorities mechanism, and the two A-CEEI mechanisms beside it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pmp_ray.arrays import Floats
from pmp_ray.market.allocation import Allocation, Equilibrium
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.market.prices import PriceRule, Pricing
from pmp_ray.mechanisms.pseudo_market.book import error_of, open_book, set_prices
from pmp_ray.mechanisms.pseudo_market.budget_stage import BudgetStage
from pmp_ray.mechanisms.pseudo_market.closing_chains import close_chains
from pmp_ray.mechanisms.pseudo_market.exact import solve_exactly
from pmp_ray.mechanisms.pseudo_market.paper import solve_as_in_paper
from pmp_ray.mechanisms.pseudo_market.ties import MovableTies, could_ease
from pmp_ray.mechanisms.second_step import offer_empty_seats
from pmp_ray.settings import keys
from pmp_ray.settings.declare import check_fields


@dataclass(frozen=True)
class SolverOptions:
    """`exact` never over-enrols a course; `paper` is appendix E's approximate search.

    `max_budget_shift` is how far the exact solver may move a budget; 0 keeps them as drawn.
    `ties` is `lottery` to break ties in utility by the seed alone. Budgets never move so that a
    luckier student envies another; under `contested_envy`, not even with free courses added,
    unless the market will not clear otherwise.
    """

    solver: str = keys.SOLVER.field()
    max_budget_shift: float = keys.MAX_BUDGET_SHIFT.field()
    ties: str = keys.TIES.field()
    contested_envy: bool = keys.CONTESTED_ENVY.field()

    def __post_init__(self) -> None:
        check_fields(self)

    def improves(self, market: Market) -> bool:
        """Whether the solver may break ties anew. In a later round they stay with held seats."""
        return self.ties == "improve" and market.has_ties and not market.has_holders


def pseudo_market(
    market: Market,
    lottery: Lottery,
    *,
    pricing: Pricing,
    options: SolverOptions,
    opening_prices: Floats | None = None,
    budgets: Floats | None = None,
) -> Allocation:
    """Definition 5: draw budgets, find an equilibrium, and give everyone her demand.

    1. The students' reports are the `market`.
    2. The `lottery` gives each a budget in [1, 1 + β]. The paper's definition draws them uniformly;
       here they are evenly spaced, in a uniformly random order.
    3. A solver looks for prices that meet Definition 4. The exact one may also move each budget by
       up to `options.max_budget_shift`. If it finds none, the empty seats are then offered.
    4. Under `ties=improve`, indifferent students then make way for others where they still can.

    With `pricing="cutoff"` this is PMP. The other rules give A-CEEI, plain or kludgy.
    The search starts from any `opening_prices`: parameters near which an equilibrium is expected.
    Any `budgets` replace those of step 2, and must lie in the same range.
    """
    rule = PriceRule.of(pricing, market)
    drawn = rule.budgets(lottery.among_takers(market)) if budgets is None else budgets
    solve = partial(_solve, market, lottery, rule, drawn, options)
    improves = options.solver == "exact" and options.improves(market)
    # An additive market is much quicker to solve with its ties fixed, and often loses nothing.
    allocation = solve(opening_prices, moves_ties=improves and market.rules is not None)
    if improves and market.rules is None and could_ease(allocation):
        assert allocation.equilibrium is not None
        eased = solve(allocation.equilibrium.parameter, moves_ties=True)
        assert eased.equilibrium is not None
        if eased.equilibrium.clearing_error <= allocation.equilibrium.clearing_error:
            allocation = eased
    assert allocation.equilibrium is not None
    if options.solver == "exact" and not allocation.equilibrium.exact:
        allocation = offer_empty_seats(allocation, lottery, market.entries.priority)
    return close_chains(allocation, lottery) if improves else allocation


def _solve(
    market: Market,
    lottery: Lottery,
    rule: PriceRule,
    drawn: Floats,
    options: SolverOptions,
    opening_prices: Floats | None,
    moves_ties: bool,
) -> Allocation:
    """One search for an equilibrium, from the budgets as they were `drawn`."""
    rng = lottery.seed.stream("solver")
    ties = MovableTies(market) if moves_ties else None
    working = market if ties is None else ties.market
    book = open_book(working, rule, drawn)
    if options.solver == "paper":
        convergence = solve_as_in_paper(market, book, rng)
    else:
        if opening_prices is not None:
            set_prices(working, book, opening_prices)
        budgets = BudgetStage(working, book, rng, options.max_budget_shift, options.contested_envy)
        convergence = solve_exactly(working, book, budgets, ties)
    equilibrium = Equilibrium(
        rule,
        book.parameter,
        book.budget,
        # The error is measured from the final seats, never taken from the search's own account.
        clearing_error=error_of(market, book),
        budget_shift=float(np.abs(book.budget - drawn).max(initial=0)),
        converged=convergence.converged,
        error_by_round=convergence.error_by_round,
        uncontested=convergence.uncontested,
        phase=convergence.phase,
    )
    return Allocation(market, book.held.astype(np.float64), equilibrium)
