"""The exact solver: clear one course at a time, and settle what is left through budgets.

It opens with *full rounds*, each of which visits every course once. Then come *alternations*:
budgets remove what error they can, and prices move to remove the rest. If those do not end at an
error of zero, a *rescue* raises prices until no course is over capacity.

docs/solver.md explains the method. Every limit here is a count, so a result never depends on time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmp_ray.arrays import Floats, Ints, ints
from pmp_ray.market.market import Market
from pmp_ray.market.prices import excess_demand
from pmp_ray.mechanisms.pseudo_market.book import Book, Convergence, set_prices
from pmp_ray.mechanisms.pseudo_market.budget_options import list_budget_options
from pmp_ray.mechanisms.pseudo_market.budget_problem import excess_after, pose_budget_problem
from pmp_ray.mechanisms.pseudo_market.local_search import search_budget_options
from pmp_ray.mechanisms.pseudo_market.thresholds import Step, clear_courses

# Every number below is tuning, and none comes from theory. They decide how soon an exact
# equilibrium turns up, if it does, and which one. Whatever they are, every student gets her demand
# and no course ends over capacity. A higher limit gives more chances, and makes a failure slower.

# The opening, which moves prices alone.
FULL_STEPS = 5  # rounds at full stride, which is quick; then each course's own pace calms cycles
OPENING_ROUNDS = 20  # at most, before budgets are first tried
# Budgets are tried sooner once the squared error for each priced course is this low. They can
# absorb only a small error, so trying them on a large one is wasted work.
NEAR = 0.25

# The alternations.
ALTERNATIONS = 160  # in one attempt
ATTEMPTS = 4  # each from the best prices so far
# The share of the way that a price moves to remove what budgets left. A longer move removes more,
# and disturbs more of what budgets had settled.
RESIDUAL_STEP = 0.6
FULL_ROUND_EVERY = 5  # alternations; it costs more than a residual step, but leaves a dead end

# The budget stage of one alternation.
# Room for budget options. If more turn up, the shift is halved, which keeps the stage quick.
OPTIONS_PER_STUDENT, SPARE_OPTIONS = 2, 1_000
SHIFT_REGROWTH = 2  # the next stage tries this multiple of the last shift, which undoes a halving
LEAST_SEARCH_STEPS, SEARCH_STEPS_PER_OPTION = 6_000, 2  # the local search gets the larger number
OVER_COST = 2  # a seat over capacity, in empty seats: it would have to be priced away
INTEGER_PROGRAM_EVERY = 50  # alternations; HiGHS is more thorough than the local search, but slow
SMALL_PROGRAM = 8_000  # budget options and envious pairs, beyond which HiGHS takes too long
FEW_SEATS = 4  # left by the local search, beyond which HiGHS does not close the gap either

# The rescue. Larger rises end it sooner, and leave more seats empty.
RAISES = 40  # alternations in which prices only rise
RAISE_POSITION = 0.1  # near the lowest price that clears a course: see `Step.position`
LEAST_RISE = 2e-4  # so that students cannot pass a seat back and forth in ever smaller steps
GENTLE_GROWTH, HASTY_GROWTH = 1.02, 1.2  # of that least rise, in each round of pricing out
REFILLS = 60  # rounds in which prices then only fall
REFILL_DAMPINGS = (1.0, 0.5, 0.1)  # drawn at random: a short fall may fit where a long one fails

# The allowance of work, in steps of the demand oracle: a fixed part, and a part for each entry.
EFFORT = 150_000_000
EFFORT_PER_ENTRY = 2_000
STEPS_PER_SWITCH = 5  # what a switch weighed by the local search counts as
# The alternations end when one allowance is spent. The rescue goes on, to these multiples of it.
EFFORT_ENDING_RAISES = 1.5
EFFORT_BEFORE_HASTE = 2  # from here the least rise has HASTY_GROWTH
EFFORT_FOR_REFILLS = 0.5  # on top of whatever was spent before them


@dataclass(frozen=True, eq=False)
class _Trial:
    """Prices and budgets that were tried, and the excess demand that they leave in each course."""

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
) -> Convergence:
    """Leave the book at an exact equilibrium, or else at the best one with no course over-full."""
    solver = _ExactSolver(market, book, rng, max_shift, top_budget)
    trial = solver.run()
    book.budget[:], book.stale[:] = trial.budget, True
    set_prices(market, book, trial.parameter)
    return Convergence(converged=trial.error == 0, error_by_round=tuple(solver.errors))


class _ExactSolver:
    """One run of the solver. Its book keeps the lottery's own budgets, so shifts never pile up."""

    def __init__(
        self,
        market: Market,
        book: Book,
        rng: np.random.Generator,
        max_shift: float,
        top_budget: float,
    ) -> None:
        self.market, self.book, self.rng = market, book, rng
        self.max_shift, self.shift, self.top_budget = max_shift, max_shift, top_budget
        self.errors: list[float] = []
        self.seen: list[_Trial] = []  # the best trial, and the best feasible one

    @property
    def _best(self) -> _Trial:
        return self.seen[0]

    @property
    def _best_feasible(self) -> _Trial:
        return self.seen[1]

    def run(self) -> _Trial:
        """The opening, and then attempts until one is exact or the allowance of work is spent."""
        for _ in range(OPENING_ROUNDS):
            self._full_round()
            trial = self._record(self._unshifted())
            if trial.error == 0:
                return trial
            if trial.error**2 <= NEAR * np.count_nonzero(trial.parameter) or self._effort() > 1:
                break
        for _ in range(ATTEMPTS):
            trial = self._alternate()
            if trial.error == 0 or self._effort() > 1:
                break
            set_prices(self.market, self.book, self._best.parameter)
        return trial

    def _alternate(self) -> _Trial:
        """One attempt: budgets and prices in turn, and the rescue if the market never clears."""
        for turn in range(1, ALTERNATIONS + 1):
            if self._effort() > 1:
                break
            thorough = turn % INTEGER_PROGRAM_EVERY == 0
            trial = self._record(self._settle(OVER_COST, thorough))
            if trial.error == 0:
                return trial
            if turn % FULL_ROUND_EVERY == 0 or self.max_shift == 0:
                self._full_round()
            else:
                self._remove(trial.excess, Step(damping=RESIDUAL_STEP))
        return self._rescue()

    def _effort(self) -> float:
        """The share of the allowance of work that is spent: 1 is all of it."""
        return float(
            self.book.search.steps[0] / (EFFORT + EFFORT_PER_ENTRY * self.market.n_entries)
        )

    def _full_round(self) -> None:
        """Visit every course once, in random order, and move its price toward clearing it."""
        step = Step(paced=len(self.errors) >= FULL_STEPS)
        order = ints(self.rng.permutation(self.market.n_courses))
        clear_courses(self.market, self.book, order, self.market.capacity, step)

    def _remove(self, excess: Ints, step: Step) -> None:
        """Move prices to remove only the excess that budgets could not."""
        seats = ints(np.maximum(self.book.enrolled - excess, 0))
        order = ints(self.rng.permutation(np.flatnonzero(excess)))
        clear_courses(self.market, self.book, order, seats, step)

    def _unshifted(self) -> _Trial:
        """The book as it stands, with no budget moved."""
        book = self.book
        excess = excess_demand(book.enrolled, self.market.capacity, book.parameter)
        return _Trial(book.parameter.copy(), book.budget, ints(excess))

    def _settle(self, over_cost: int, thorough: bool) -> _Trial:
        """The second stage: the best that budgets can do at the book's prices.

        A seat over capacity counts as `over_cost` empty ones. If `thorough`, a problem that the
        local search nearly solves goes on to the integer program.
        """
        trial = self._unshifted()
        if self.max_shift == 0 or trial.error == 0:
            return trial
        takers = np.count_nonzero(self.market.entries.max_courses)
        most = OPTIONS_PER_STUDENT * int(takers) + SPARE_OPTIONS
        shift = min(SHIFT_REGROWTH * self.shift, self.max_shift)
        options, envious, self.shift = list_budget_options(
            self.market, self.book, shift, self.top_budget, most
        )
        if not len(options.student):
            return trial
        problem = pose_budget_problem(self.market, self.book, options, envious)
        steps = max(LEAST_SEARCH_STEPS, SEARCH_STEPS_PER_OPTION * len(options.student))
        taken, switches = search_budget_options(problem, self.rng.random(steps), over_cost)
        self.book.search.steps[0] += STEPS_PER_SWITCH * switches
        left = np.abs(excess_after(problem, taken)).sum()
        if thorough and 0 < left <= FEW_SEATS and len(taken) + len(envious) <= SMALL_PROGRAM:
            # Imported here because most markets never need it, and SciPy is slow to load.
            from pmp_ray.mechanisms.pseudo_market.integer_program import optimise_budget_options

            taken = optimise_budget_options(problem, taken, over_cost)
        budget = self.book.budget.copy()
        budget[options.student[taken]] = options.budget[taken]
        return _Trial(trial.parameter, budget, excess_after(problem, taken))

    def _record(self, trial: _Trial) -> _Trial:
        """Note a trial's error, keep it if it is the best or the best feasible, and return it."""
        self.errors.append(trial.error)
        trials = [*self.seen, trial]
        self.seen = [
            min(trials, key=lambda seen: seen.error),
            min(trials, key=lambda seen: (not seen.feasible, seen.error)),
        ]
        return trial

    def _rescue(self) -> _Trial:
        """No exact equilibrium turned up: from the best prices, raise until everyone fits."""
        set_prices(self.market, self.book, self._best.parameter)
        # At this cost, no number of filled seats makes up for one seat over capacity.
        forbidding = self.market.n_entries + 1
        for _ in range(RAISES):
            trial = self._record(self._settle(forbidding, thorough=False))
            if trial.feasible or self._effort() > EFFORT_ENDING_RAISES:
                break
            self._remove(
                np.maximum(trial.excess, 0), Step(position=RAISE_POSITION, least_rise=LEAST_RISE)
            )
        if not trial.feasible:
            self._price_out()
            self._refill()
            self._record(self._settle(forbidding, thorough=False))
        return self._best_feasible

    def _price_out(self) -> None:
        """Raise the prices of crowded courses, at the lottery's budgets, until there are none."""
        # The least rise grows, so at worst every crowded course prices everyone out.
        rise, capacity = LEAST_RISE, self.market.capacity
        while len(crowded := np.flatnonzero(self.book.enrolled > capacity)):
            step = Step(position=RAISE_POSITION, least_rise=rise)
            clear_courses(self.market, self.book, ints(crowded), capacity, step)
            rise *= GENTLE_GROWTH if self._effort() < EFFORT_BEFORE_HASTE else HASTY_GROWTH

    def _refill(self) -> None:
        """Lower the prices of courses with empty seats, keeping each step that crowds no course."""
        market, book, began = self.market, self.book, self._effort()
        for _ in range(REFILLS):
            if self._effort() > began + EFFORT_FOR_REFILLS:
                break
            for course in self.rng.permutation(np.flatnonzero(self._unshifted().excess)):
                before = book.parameter.copy()
                step = Step(damping=self.rng.choice(REFILL_DAMPINGS))
                clear_courses(market, book, ints([course]), market.capacity, step)
                if (book.enrolled > market.capacity).any():
                    set_prices(market, book, before)
            self._record(self._unshifted())
