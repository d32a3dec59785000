"""The exact solver: clear one course at a time, and settle what is left through budgets.

docs/solver.md explains the method. Every limit here is a count, so a result never depends on time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmp_ray.arrays import Floats, Ints, ints
from pmp_ray.market.market import Market
from pmp_ray.market.prices import excess_demand
from pmp_ray.mechanisms.pseudo_market.book import Book, Outcome, set_prices
from pmp_ray.mechanisms.pseudo_market.budget_options import list_options
from pmp_ray.mechanisms.pseudo_market.choice import excess_after, pose
from pmp_ray.mechanisms.pseudo_market.local_search import search_options
from pmp_ray.mechanisms.pseudo_market.thresholds import Step, clear_courses

FULL_STEPS = 5  # rounds before each course takes its own pace, which calms cycles
OPENING_ROUNDS = 20  # at most, before budgets are first tried
NEAR = 0.25  # a squared error for each priced course at which budgets are tried sooner
ALTERNATIONS = 160
ATTEMPTS = 4  # runs of alternations, each from the best prices
RESIDUAL_STEP = 0.6
FULL_ROUND_EVERY = 5
INTEGER_PROGRAM_EVERY = 50
SMALL_PROGRAM = 8_000  # options and envious pairs, beyond which HiGHS takes too long
FEW_SEATS = 4  # left by the local search, beyond which HiGHS does not close the gap either
RAISES = 40  # alternations in which prices only rise, if no exact equilibrium was found
LEAST_RISE = 2e-4
REFILLS = 60  # rounds in which prices then only fall
# Steps of the demand oracle after which the alternations end early, for each entry and besides.
EFFORT_PER_ENTRY = 2_000
EFFORT = 150_000_000
STEPS_PER_SWITCH = 5
SEARCH_STEPS = 6_000
OVER_COST = 2  # a seat over capacity, in empty seats: it would have to be priced away


@dataclass(frozen=True, eq=False)
class _Point:
    parameter: Floats
    budget: Floats
    excess: Ints

    @cached_property
    def error(self) -> float:
        return float(np.sqrt(np.square(self.excess, dtype=np.float64).sum()))

    @cached_property
    def feasible(self) -> bool:
        return bool(self.excess.max(initial=0) <= 0)


def solve_exactly(
    market: Market, book: Book, rng: np.random.Generator, max_shift: float, top_budget: float
) -> Outcome:
    """Leave the book at an exact equilibrium, or else at the best one with no course over-full."""
    search = _Search(market, book, rng, max_shift, top_budget)
    point = search.run()
    book.budget[:], book.stale[:] = point.budget, True
    set_prices(market, book, point.parameter)
    return Outcome(converged=point.error == 0, error_by_round=tuple(search.errors))


class _Search:
    """The book always holds the lottery's own budgets, so shifts never pile up."""

    def __init__(
        self, market: Market, book: Book, rng: np.random.Generator, max_shift: float, top: float
    ) -> None:
        self.market, self.book, self.rng = market, book, rng
        self.max_shift, self.shift, self.top = max_shift, max_shift, top
        self.errors: list[float] = []
        self.seen: list[_Point] = []  # the best point, and the best feasible one

    def run(self) -> _Point:
        for _ in range(OPENING_ROUNDS):
            self._full_round()
            point = self._record(self._unshifted())
            if point.error == 0:
                return point
            if point.error**2 <= NEAR * np.count_nonzero(point.parameter) or self._effort() > 1:
                break
        for _ in range(ATTEMPTS):
            point = self._alternate()
            if point.error == 0 or self._effort() > 1:
                break
            set_prices(self.market, self.book, self.seen[0].parameter)
        return point

    def _alternate(self) -> _Point:
        for turn in range(1, ALTERNATIONS + 1):
            if self._effort() > 1:
                break
            point = self._record(self._settle(OVER_COST, turn % INTEGER_PROGRAM_EVERY == 0))
            if point.error == 0:
                return point
            if turn % FULL_ROUND_EVERY == 0 or self.max_shift == 0:
                self._full_round()
            else:
                self._remove(point.excess, Step(damping=RESIDUAL_STEP))
        return self._rescue()

    def _effort(self) -> float:
        """The share of the allowed work that is spent."""
        return float(
            self.book.search.steps[0] / (EFFORT + EFFORT_PER_ENTRY * self.market.n_entries)
        )

    def _full_round(self) -> None:
        step = Step(paced=len(self.errors) >= FULL_STEPS)
        order = ints(self.rng.permutation(self.market.n_courses))
        clear_courses(self.market, self.book, order, self.market.capacity, step)

    def _remove(self, excess: Ints, step: Step) -> None:
        """Move prices to remove only the excess that budgets could not."""
        seats = ints(np.maximum(self.book.enrolled - excess, 0))
        order = ints(self.rng.permutation(np.flatnonzero(excess)))
        clear_courses(self.market, self.book, order, seats, step)

    def _unshifted(self) -> _Point:
        book = self.book
        excess = excess_demand(book.enrolled, self.market.capacity, book.parameter)
        return _Point(book.parameter.copy(), book.budget, ints(excess))

    def _settle(self, over_cost: int, thorough: bool) -> _Point:
        """The second stage: the best that budgets can do at the book's prices."""
        point = self._unshifted()
        if self.max_shift == 0 or point.error == 0:
            return point
        most = 2 * self.market.n_students + 1_000
        shift = min(2 * self.shift, self.max_shift)
        options, envious, self.shift = list_options(self.market, self.book, shift, self.top, most)
        if not len(options.student):
            return point
        choice = pose(self.market, self.book, options, envious)
        steps = max(SEARCH_STEPS, 2 * len(options.student))
        taken, switches = search_options(choice, self.rng.random(steps), over_cost)
        self.book.search.steps[0] += STEPS_PER_SWITCH * switches
        left = np.abs(excess_after(choice, taken)).sum()
        if thorough and 0 < left <= FEW_SEATS and len(taken) + len(envious) <= SMALL_PROGRAM:
            # Imported here because most markets never need it, and SciPy is slow to load.
            from pmp_ray.mechanisms.pseudo_market.integer_program import optimise_options

            taken = optimise_options(choice, taken, over_cost)
        budget = self.book.budget.copy()
        budget[options.student[taken]] = options.budget[taken]
        return _Point(point.parameter, budget, excess_after(choice, taken))

    def _record(self, point: _Point) -> _Point:
        self.errors.append(point.error)
        points = [*self.seen, point]
        self.seen = [
            min(points, key=lambda seen: seen.error),
            min(points, key=lambda seen: (not seen.feasible, seen.error)),
        ]
        return point

    def _rescue(self) -> _Point:
        """No exact equilibrium turned up: from the best prices, raise until everyone fits."""
        set_prices(self.market, self.book, self.seen[0].parameter)
        # At this cost, no number of filled seats is worth one seat over capacity.
        forbidding = self.market.n_entries + 1
        for _ in range(RAISES):
            point = self._record(self._settle(forbidding, thorough=False))
            if point.feasible or self._effort() > 1.5:
                break
            self._remove(np.maximum(point.excess, 0), Step(position=0.1, least_rise=LEAST_RISE))
        if not point.feasible:
            self._price_out()
            self._refill()
            self._record(self._settle(forbidding, thorough=False))
        return self.seen[1]

    def _price_out(self) -> None:
        # The least rise grows, so at worst every crowded course reaches its ceiling.
        rise, capacity = LEAST_RISE, self.market.capacity
        while len(crowded := np.flatnonzero(self.book.enrolled > capacity)):
            step = Step(position=0.1, least_rise=rise)
            clear_courses(self.market, self.book, ints(crowded), capacity, step)
            rise *= 1.02 if self._effort() < 2 else 1.2

    def _refill(self) -> None:
        """Lower the prices of courses with empty seats, keeping each step that crowds no course."""
        market, book, began = self.market, self.book, self._effort()
        for _ in range(REFILLS):
            if self._effort() > began + 0.5:
                break
            for course in self.rng.permutation(np.flatnonzero(self._unshifted().excess)):
                before = book.parameter.copy()
                step = Step(damping=self.rng.choice([1.0, 0.5, 0.1]))
                clear_courses(market, book, ints([course]), market.capacity, step)
                if (book.enrolled > market.capacity).any():
                    set_prices(market, book, before)
            self._record(self._unshifted())
