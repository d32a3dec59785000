"""The exact solver: move prices until the market nearly clears, and settle the rest by budgets.

Prices move in two ways. *One course at a time*, each to its clearing price, is quick, but cycles
where courses are close substitutes. *All together*, with momentum, is slower and does not. After a
short opening, each attempt uses both, and tries budgets as it goes. If none is exact, prices rise
until no course is over capacity.

docs/solver.md explains the method. Every limit here is a count, so a result never depends on time.
"""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, ints
from pmp_ray.market.chains import Demands
from pmp_ray.market.demand import NO_ENTRY
from pmp_ray.market.market import Market
from pmp_ray.market.prices import error_bound, excess_demand
from pmp_ray.mechanisms.pseudo_market.book import Book, Convergence, set_prices
from pmp_ray.mechanisms.pseudo_market.budget_options import list_budget_options
from pmp_ray.mechanisms.pseudo_market.budget_problem import excess_after, pose_budget_problem
from pmp_ray.mechanisms.pseudo_market.local_search import search_budget_options
from pmp_ray.mechanisms.pseudo_market.spare_parts import free_spare_parts
from pmp_ray.mechanisms.pseudo_market.thresholds import MARGIN, Step, clear_courses
from pmp_ray.mechanisms.pseudo_market.ties import SPARE, MovableTies, shift_excess

# Every number below is tuning, and none comes from theory. They decide how soon an exact
# equilibrium turns up, if it does, and which one. Whatever they are, every student gets her demand
# and no course ends over capacity. A higher limit gives more chances, and makes a failure slower.

# The opening, which moves prices alone.
FULL_STEPS = 5  # rounds at full stride, which is quick; then each course's own pace calms cycles
OPENING_ROUNDS = 20  # at most, before budgets are first tried
# Budgets are tried sooner once the squared error for each priced course is this low. They can
# absorb only a small error, so trying them on a large one is wasted work.
NEAR = 0.25
# Above this after so many rounds, one course at a time is cycling, and prices move together.
FAR, FAR_AFTER = 100, 8
ATTEMPTS = 6  # each from the best prices so far

# All prices together.
JOINT_ROUNDS = 600  # in one attempt
JOINT_STEP = 0.05  # the first push on a price, if its course is wanted twice over
SMALLEST_CLASS = 20  # a smaller course is pushed as if of this size, or one student would jolt it
MOMENTUM = 0.9  # the share of a price's last move that carries on
COOLING = 60  # rounds after which the push has fallen to a quarter
AVERAGED_ROUNDS = 10  # prices swing about the equilibrium, so budgets are tried at their mean
BUDGETS_EVERY = 25  # rounds

# One course at a time, alternating with budgets.
ALTERNATIONS = 160  # in one attempt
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

# Pricing out. Larger rises end it sooner, and leave more seats empty.
RAISE_POSITION = 0.1  # near the lowest price that clears a course: see `Step.position`
LEAST_RISE = 2e-4  # so that students cannot pass a seat back and forth in ever smaller steps
RISE_GROWTH = 1.05  # of that least rise, in each round

# The allowance of work, in steps of the demand oracle: a fixed part, and a part for each entry.
EFFORT = 1_500_000_000
EFFORT_PER_ENTRY = 300
# The allowance is this many times larger until the error is well within Theorem 1's bound.
EFFORT_WHILE_FAR = 12
SHARE_ALONE = 0.2  # of it, the most for one spell of going one course at a time
STEPS_PER_SWITCH = 5  # what a switch weighed by the local search counts as

PROGRESS = "Round %d of the search: the least error is %.1f, with %.0f%% of the work allowed done."

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Trial:
    """Prices and budgets that were tried, and the excess demand that they leave in each course."""

    parameter: Floats
    budget: Floats
    held: Bools
    excess: Ints

    @cached_property
    def error(self) -> float:
        return float(np.sqrt(np.square(self.excess, dtype=np.float64).sum()))

    @cached_property
    def feasible(self) -> bool:
        return bool(self.excess.max(initial=0) <= 0)


def solve_exactly(
    market: Market,
    book: Book,
    rng: np.random.Generator,
    max_shift: float,
    ties: MovableTies | None = None,
) -> Convergence:
    """Find an exact equilibrium, or else the best one with no course over-full.

    Its parameters, budgets and seats are left in the book. With `ties`, `market` must be theirs.
    """
    solver = _ExactSolver(market, book, rng, max_shift, ties)
    trial = solver.run()
    book.parameter[:], book.budget[:], book.held[:] = trial.parameter, trial.budget, trial.held
    book.enrolled[:] = np.bincount(market.entries.course[trial.held], minlength=market.n_courses)
    return Convergence(converged=trial.error == 0, error_by_round=tuple(solver.errors))


class _ExactSolver:
    """One run of the solver. Its book keeps the lottery's own budgets, so shifts never pile up."""

    def __init__(
        self,
        market: Market,
        book: Book,
        rng: np.random.Generator,
        max_shift: float,
        ties: MovableTies | None,
    ) -> None:
        self.market, self.book, self.rng, self.ties = market, book, rng, ties
        self.max_shift, self.shift, self.top_budget = max_shift, max_shift, 1 + market.budget_spread
        self.listed_at = np.full(market.n_entries, np.nan)  # the prices at the last budget stage
        self.may_choose = np.ones(market.n_students, np.bool_)
        self.luckiest_first = np.argsort(-book.budget)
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
        for turn in range(1, OPENING_ROUNDS + 1):
            self._full_round()
            trial = self._record(self._unshifted())
            distance = trial.error**2 / max(int(np.count_nonzero(trial.parameter)), 1)
            is_cycling = distance > FAR and turn >= FAR_AFTER
            if distance <= NEAR or is_cycling or self._effort > SHARE_ALONE:
                break
        moves = [self._together, self._alternate] * ATTEMPTS
        for number, move in enumerate(moves if distance > FAR else moves[1:]):
            if self._is_over:
                break
            if number:
                set_prices(self.market, self.book, self._best.parameter)
            move()
        if self._best.error > 0:
            self._price_out()
        return self._best_feasible

    @property
    def _effort(self) -> float:
        """The share of the allowance of work that is spent."""
        return float(
            self.book.search.steps[0] / (EFFORT + EFFORT_PER_ENTRY * self.market.n_entries)
        )

    @property
    def _is_over(self) -> bool:
        # A step takes longer where a course takes several seats, so the last few get fewer steps.
        when_near = self.market.largest_schedule / self.market.most_seats
        is_near = self._best.error <= error_bound(self.market) / 2
        most = when_near if is_near else EFFORT_WHILE_FAR
        return self._best.error == 0 or self._effort > most

    def _together(self) -> None:
        """Tâtonnement with momentum: excess demand pushes every price, ever more gently."""
        market, book, capacity = self.market, self.book, self.market.capacity
        velocity, mean = np.zeros(market.n_courses), book.parameter.copy()
        for turn in range(1, JOINT_ROUNDS + 1):
            excess = np.minimum(book.enrolled - capacity, capacity + 1)
            push = JOINT_STEP / (1 + turn / COOLING) ** 2 / np.maximum(capacity, SMALLEST_CLASS)
            velocity = MOMENTUM * velocity + push * excess
            parameter = np.clip(book.parameter + velocity, 0, book.top_parameter - MARGIN)
            velocity[parameter == 0] = 0
            mean += (parameter - mean) / AVERAGED_ROUNDS
            if turn % BUDGETS_EVERY == 0:
                set_prices(market, book, np.where(parameter > 0, mean, 0))
                self._record(self._settle(OVER_COST, thorough=False))
                if self._is_over:
                    return
            set_prices(market, book, parameter)

    def _alternate(self) -> None:
        """Budgets remove what error they can, and prices move one at a time to remove the rest."""
        most_effort = self._effort + SHARE_ALONE
        for turn in range(1, ALTERNATIONS + 1):
            trial = self._record(self._settle(OVER_COST, turn % INTEGER_PROGRAM_EVERY == 0))
            if self._is_over or self._effort > most_effort:
                return
            if turn % FULL_ROUND_EVERY == 0 or self.max_shift == 0:
                self._full_round()
            else:
                self._remove(trial.excess, Step(damping=RESIDUAL_STEP))

    def _full_round(self) -> None:
        """Visit every course once, in random order, and move its price toward clearing it."""
        free_spare_parts(self.market, self.book)
        if self.ties is not None:
            self.ties.ease(self.book)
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
        return _Trial(book.parameter.copy(), book.budget, book.held.copy(), ints(excess))

    def _settle(self, over_cost: int, thorough: bool) -> _Trial:
        """The best that budgets can do at the book's prices, and then any ties."""
        trial = self._by_budgets(over_cost, thorough)
        if self.ties is None or trial.feasible:
            return trial
        market, held, is_priced = self.market, trial.held, trial.parameter > 0
        # Nobody may move to a schedule that a luckier student could not afford.
        order, budget = self.luckiest_first, np.empty(market.n_students)
        budget[order] = np.minimum.accumulate(trial.budget[order]) - SPARE
        excess = (
            np.bincount(market.entries.course[held], minlength=market.n_courses) - market.capacity
        )
        excess = shift_excess(
            market, Demands(held, self.book.price, budget), ints(excess), is_priced
        )
        return replace(trial, excess=ints(np.where(is_priced, excess, np.maximum(excess, 0))))

    def _by_budgets(self, over_cost: int, thorough: bool) -> _Trial:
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
        # Late in the search few prices move, and one who had no choice at the same ones has none.
        repriced = self.market.entries.student[self.book.price != self.listed_at]
        self.may_choose[slice(None) if shift > self.shift else repriced] = True
        options, envious, self.shift = list_budget_options(
            self.market, self.book, shift, self.top_budget, most, self.may_choose
        )
        self.listed_at[:], self.may_choose[:] = self.book.price, False
        self.may_choose[options.student] = True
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
        for chosen, is_held in (problem.unmoved, False), (taken, True):
            seats = options.schedule[chosen]
            trial.held[seats[seats != NO_ENTRY]] = is_held
        return _Trial(trial.parameter, budget, trial.held, excess_after(problem, taken))

    def _record(self, trial: _Trial) -> _Trial:
        """Note a trial's error, keep it if it is the best or the best feasible, and return it."""
        self.errors.append(trial.error)
        trials = [*self.seen, trial]
        self.seen = [
            min(trials, key=lambda seen: seen.error),
            min(trials, key=lambda seen: (not seen.feasible, seen.error)),
        ]
        log.info(PROGRESS, len(self.errors), self._best.error, min(100 * self._effort, 100))
        return trial

    def _price_out(self) -> None:
        """From the best prices, raise those of crowded courses until budgets can fit everyone."""
        set_prices(self.market, self.book, self._best.parameter)
        # At this cost, no number of filled seats makes up for one seat over capacity.
        forbidding, rise = self.market.n_entries + 1, LEAST_RISE
        # The least rise grows, so at worst every crowded course prices everyone out.
        while not (trial := self._record(self._settle(forbidding, thorough=False))).feasible:
            step = Step(position=RAISE_POSITION, least_rise=rise)
            self._remove(np.maximum(trial.excess, 0), step)
            if self.ties is not None:
                self.ties.ease(self.book)
            rise *= RISE_GROWTH
