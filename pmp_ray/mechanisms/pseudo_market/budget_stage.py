"""The exact solver's second stage: the best that budgets can do at the book's prices."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, ints
from pmp_ray.market.chains import Demands
from pmp_ray.market.market import Market
from pmp_ray.mechanisms.pseudo_market.book import Book
from pmp_ray.mechanisms.pseudo_market.budget_options import (
    BudgetOptions,
    Listing,
    list_budget_options,
)
from pmp_ray.mechanisms.pseudo_market.budget_problem import (
    BudgetProblem,
    bought_with,
    excess_after,
    pose_budget_problem,
    surplus_after,
)
from pmp_ray.mechanisms.pseudo_market.local_search import search_budget_options
from pmp_ray.mechanisms.pseudo_market.ties import SPARE, shift_excess

# All of these are tuning, like those of `exact.py`.
# Room for budget options. If more turn up, the shift is halved, which keeps the stage quick.
OPTIONS_PER_STUDENT, SPARE_OPTIONS = 2, 1_000
SHIFT_REGROWTH = 2  # the next stage tries this multiple of the last shift, which undoes a halving
LEAST_SEARCH_STEPS, SEARCH_STEPS_PER_OPTION = 6_000, 2  # the local search gets the larger number
STEPS_PER_SWITCH = 5  # what a switch weighed by the local search counts as, in the oracle's steps
SMALL_PROGRAM = 8_000  # budget options and envious pairs, beyond which HiGHS takes too long
FEW_SEATS = 4  # left by the local search, beyond which HiGHS does not close the gap either


@dataclass(frozen=True, eq=False)
class Trial:
    """Prices and budgets that were tried, and what is demanded at them."""

    parameter: Floats
    budget: Floats
    held: Bools
    surplus: Ints  # of each course: enrolment less capacity
    uncontested: bool  # whether contested envy was ruled out

    @cached_property
    def excess(self) -> Ints:
        """Definition 4's z."""
        return ints(np.where(self.parameter > 0, self.surplus, np.maximum(self.surplus, 0)))

    @cached_property
    def error(self) -> float:
        """The clearing error, ‖z‖₂."""
        return float(np.sqrt(np.square(self.excess, dtype=np.float64).sum()))

    @cached_property
    def feasible(self) -> bool:
        """Whether no course is over capacity."""
        return bool(self.surplus.max(initial=0) <= 0)


class BudgetStage:
    """Moves budgets a little, at fixed prices, so that the market comes nearer to clearing.

    It lists each student's budget options and picks one for each. The answer is a `Trial`; the
    book's budgets stay as they are. Those must be the lottery's own, so that every shift is
    measured from them, and shifts never pile up from one call to the next.
    """

    def __init__(
        self,
        market: Market,
        book: Book,
        rng: np.random.Generator,
        max_shift: float,
        contested: bool,
    ) -> None:
        self.market = market
        self.book = book
        self.rng = rng
        self.contested = contested
        self.max_shift = max_shift
        self.shift = max_shift
        self.drawn = book.budget.copy()
        self.luckiest_first = np.argsort(-book.budget, kind="stable")
        # The options that were last listed, and how things stood then.
        self.listed: BudgetOptions | None = None
        self.listed_price = np.full(market.n_entries, np.nan)
        self.listed_held = book.held.copy()

    def unshifted(self) -> Trial:
        """The book as it stands, with no budget moved."""
        book = self.book
        surplus = book.enrolled - self.market.capacity
        return Trial(book.parameter.copy(), self.drawn, book.held.copy(), surplus, self.contested)

    def settle(self, start: Floats, over_cost: int, thorough: bool = False) -> Trial:
        """The budgets with the least error that a search from `start` finds.

        A seat over capacity counts as `over_cost` empty ones. If `thorough`, a problem that the
        local search nearly solves goes on to the integer program.
        """
        trial = self.unshifted()
        if self.max_shift == 0 or trial.error == 0:
            return trial
        options, envious = self._list_options()
        if not len(options.student):
            return trial
        problem = pose_budget_problem(self.market, self.book, options, envious)
        taken = self._choose(problem, bought_with(problem, options, start), over_cost, thorough)
        budget = self.drawn.copy()
        given_up = options.only(np.flatnonzero(problem.unmoved & ~taken))
        chosen = options.only(np.flatnonzero(taken & ~problem.unmoved))
        budget[chosen.student] = chosen.budget
        _, entries_given_up = given_up.seats()
        trial.held[entries_given_up] = False
        _, entries_chosen = chosen.seats()
        trial.held[entries_chosen] = True
        surplus = surplus_after(problem, taken)
        return Trial(trial.parameter, budget, trial.held, surplus, self.contested)

    def with_ties_moved(self, trial: Trial) -> Trial:
        """The trial after indifferent students have left its crowded courses."""
        # Nobody may move to a schedule that a luckier student could not afford.
        order = self.luckiest_first
        budget = np.empty(self.market.n_students)
        budget[order] = np.minimum.accumulate(trial.budget[order]) - SPARE
        demands = Demands(trial.held, self.book.price, budget)
        surplus = shift_excess(self.market, demands, trial.surplus, trial.parameter > 0)
        return replace(trial, surplus=surplus)

    def _list_options(self) -> tuple[BudgetOptions, Ints]:
        """List the budget options and their envious pairs, and keep the list for the next call."""
        market, book = self.market, self.book
        n_takers = int(np.count_nonzero(market.entries.max_courses))
        # Late in the search little changes, so few students need asking again.
        changed_entries = np.flatnonzero(
            (book.price != self.listed_price) | (book.held != self.listed_held)
        )
        self.listed_price[changed_entries] = book.price[changed_entries]
        self.listed_held[:] = book.held
        has_changed = np.zeros(market.n_students, np.bool_)
        has_changed[market.entries.student[changed_entries]] = True
        self.listed, envious, self.shift = list_budget_options(
            market,
            book,
            shift=min(SHIFT_REGROWTH * self.shift, self.max_shift),
            top_budget=1 + market.budget_spread,
            most=OPTIONS_PER_STUDENT * n_takers + SPARE_OPTIONS,
            contested=self.contested,
            earlier=None if self.listed is None else Listing(self.listed, self.shift, has_changed),
        )
        return self.listed, envious

    def _choose(
        self, problem: BudgetProblem, start: Bools, over_cost: int, thorough: bool
    ) -> Bools:
        """Pick an option for each chooser: by local search, then perhaps the integer program."""
        steps = max(LEAST_SEARCH_STEPS, SEARCH_STEPS_PER_OPTION * len(start))
        taken, switches = search_budget_options(problem, start, self.rng.random(steps), over_cost)
        self.book.search.steps[0] += STEPS_PER_SWITCH * switches
        is_small = len(start) + len(problem.rival) // 2 <= SMALL_PROGRAM
        if thorough and is_small and 0 < np.abs(excess_after(problem, taken)).sum() <= FEW_SEATS:
            # Imported here because most markets never need it, and SciPy is slow to load.
            from pmp_ray.mechanisms.pseudo_market.integer_program import optimise_budget_options

            return optimise_budget_options(problem, taken, over_cost)
        return taken
