"""The exact solver: move prices until the market nearly clears, and settle the rest by budgets.

Prices move in two ways. *One course at a time*, each to its clearing price, is quick, but cycles
where courses are close substitutes. *All together*, with momentum, is slower and does not. After a
short opening, each attempt uses both, and tries budgets as it goes. If none is exact, prices rise
until no course is over capacity.

docs/solver.md explains the method. Every limit here is a count, so a result never depends on time.
"""

import logging

import numpy as np

from pmp_ray.arrays import Bools, Floats, ints
from pmp_ray.market.market import Market
from pmp_ray.market.prices import error_bound
from pmp_ray.mechanisms.pseudo_market.book import Book, Convergence, set_budgets, set_prices
from pmp_ray.mechanisms.pseudo_market.budget_stage import BudgetStage, Trial
from pmp_ray.mechanisms.pseudo_market.spare_parts import free_spare_parts
from pmp_ray.mechanisms.pseudo_market.thresholds import MARGIN, SLOWEST, Step, clear_courses
from pmp_ray.mechanisms.pseudo_market.ties import MovableTies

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
ATTEMPTS = 6  # from the best prices so far, and then as many with some of them forgotten

# All prices together.
JOINT_ROUNDS = 600  # in one attempt
JOINT_STEP = 0.05  # the first push on a price, if its course is wanted twice over
SMALLEST_CLASS = 20  # a smaller course is pushed as if of this size, or one student would jolt it
MOMENTUM = 0.9  # the share of a price's last move that carries on
COOLING = 60  # rounds after which the push has fallen to a quarter
AVERAGED_ROUNDS = 10  # prices swing about the equilibrium, so budgets are tried at their mean
BUDGETS_EVERY = 25  # rounds

# One course at a time, alternating with budgets.
ALTERNATIONS = 100  # without a lower error, after which an attempt gives up
PATIENCE = 6  # alternations without a lower error, which count as a dead end
ASTRAY = 12  # it also gives up if the error has grown to this multiple of its least
CALM = 0.3  # the least pace of a price, once an alternation has failed to lower the error
AIM = 0.2, 0.8  # the range of `Step.position`
INTEGER_PROGRAM_EVERY = 100  # alternations; HiGHS is more thorough than the local search, but slow
OVER_COST = 2  # a seat over capacity, in empty seats: it would have to be priced away

# Making room. Larger rises and a faster slack end it sooner, and leave more seats empty.
RAISE_POSITION = 0.1  # near the lowest price that clears a course: see `Step.position`
LEAST_RISE = 1e-5  # so that students cannot pass a seat back and forth in ever smaller steps
RISE_GROWTH = 1.05  # of that least rise, in each round
ROUNDS_PER_SLACK = 10  # after which each course may keep one more seat empty

# The allowance of work, in steps of the demand oracle: a fixed part, and a part for each entry.
EFFORT = 1_500_000_000
EFFORT_PER_ENTRY = 300
# The allowance is this many times larger until the error is well within Theorem 1's bound.
EFFORT_WHILE_FAR = 12
SHARE_PER_SPELL = 0.2  # of it, the most for the opening, or for one spell of alternations

PROGRESS = "Round %d of the search: the least error is %.1f, with %.0f%% of the work allowed done."

log = logging.getLogger(__name__)


def solve_exactly(
    market: Market, book: Book, budgets: BudgetStage, ties: MovableTies | None = None
) -> Convergence:
    """Find an exact equilibrium, or else the best one with no course over-full.

    Its parameters, budgets and seats are left in the book. With `ties`, `market` must be theirs.
    """
    solver = _ExactSolver(market, book, budgets, ties)
    trial = solver.run()
    book.parameter[:], book.budget[:], book.held[:] = trial.parameter, trial.budget, trial.held
    book.enrolled[:] = np.bincount(market.entries.course[trial.held], minlength=market.n_courses)
    return Convergence(trial.error == 0, tuple(solver.errors), trial.uncontested)


def _since_least(errors: list[float]) -> int:
    """How many errors came after the first of the lowest."""
    return len(errors) - 1 - int(np.argmin(errors)) if errors else 0


class _ExactSolver:
    """One run of the solver. Between two moves, its book has the lottery's own budgets."""

    def __init__(
        self, market: Market, book: Book, budgets: BudgetStage, ties: MovableTies | None
    ) -> None:
        self.market, self.book, self.budgets, self.ties = market, book, budgets, ties
        self.slowest = SLOWEST  # the least pace of a price; it halves with each attempt
        self.errors: list[float] = []
        self.seen: list[Trial] = []  # the best trial, and the best feasible one

    @property
    def _best(self) -> Trial:
        return self.seen[0]

    @property
    def _best_feasible(self) -> Trial:
        return self.seen[1]

    def run(self) -> Trial:
        """The opening, and then attempts until one is exact or the allowance of work is spent."""
        for turn in range(1, OPENING_ROUNDS + 1):
            self._round(self.budgets.drawn, Step(paced=turn > FULL_STEPS))
            trial = self._record(self.budgets.unshifted())
            distance = trial.error**2 / max(int(np.count_nonzero(trial.parameter)), 1)
            is_cycling = distance > FAR and turn >= FAR_AFTER
            if distance <= NEAR or is_cycling or self._effort > SHARE_PER_SPELL:
                break
        moves = [self._together, self._alternate] * ATTEMPTS + [self._afresh] * ATTEMPTS
        for number, move in enumerate(moves if distance > FAR else moves[1:]):
            if self._is_over:
                break
            if number:
                self._return_to_best()
            move()
        if not self._best.feasible:
            self._make_room()
        return self._best_feasible

    @property
    def _effort(self) -> float:
        """The share of the allowance of work that is spent."""
        return float(
            self.book.search.steps[0] / (EFFORT + EFFORT_PER_ENTRY * self.market.n_entries)
        )

    @property
    def _is_near(self) -> bool:
        return self._best.error <= error_bound(self.market) / 2

    @property
    def _is_over(self) -> bool:
        # A step takes longer where a course takes several seats, so the last few get fewer steps.
        when_near = self.market.largest_schedule / self.market.most_seats
        most = when_near if self._is_near else EFFORT_WHILE_FAR
        return self._best.error == 0 or self._effort > most

    def _return_to_best(self) -> None:
        """Take up the best prices so far, with ties broken as they were then."""
        market, book, best = self.market, self.book, self._best
        set_prices(market, book, best.parameter)
        if self.ties is not None:
            set_budgets(market, book, best.budget)
            self.ties.favour(book, best.held, best.surplus)
            set_budgets(market, book, self.budgets.drawn)

    def _together(self) -> None:
        """Tâtonnement with momentum: excess demand pushes every price, ever more gently."""
        market, book, capacity = self.market, self.book, self.market.capacity
        velocity, mean = np.zeros(market.n_courses), book.parameter.copy()
        # Near the end it is only a change of scene, and may not cost more than all before it.
        most_effort = self._effort + min(self._effort, SHARE_PER_SPELL) if self._is_near else np.inf
        for turn in range(1, JOINT_ROUNDS + 1):
            excess = np.minimum(book.enrolled - capacity, capacity + 1)
            push = JOINT_STEP / (1 + turn / COOLING) ** 2 / np.maximum(capacity, SMALLEST_CLASS)
            velocity = MOMENTUM * velocity + push * excess
            parameter = np.clip(book.parameter + velocity, 0, book.top_parameter - MARGIN)
            velocity[parameter == 0] = 0
            mean += (parameter - mean) / AVERAGED_ROUNDS
            if turn % BUDGETS_EVERY == 0:
                set_prices(market, book, np.where(parameter > 0, mean, 0))
                self._settle(self.budgets.drawn, OVER_COST)
                if self._is_over or self._effort > most_effort:
                    return
            set_prices(market, book, parameter)

    def _alternate(self) -> None:
        """Budgets remove what error they can, and prices move one at a time to remove the rest.

        Each goes on from where the other left off, so a course that clears is left alone. At a dead
        end, the students near the error go back to the lottery's budgets, and ties are eased again.
        """
        most_effort, settled = self._effort + SHARE_PER_SPELL, self._best.budget
        errors: list[float] = []
        last_dead_end = 0
        while _since_least(errors) < ALTERNATIONS:
            thorough = (len(errors) + 1) % INTEGER_PROGRAM_EVERY == 0
            trial = self._settle(settled, OVER_COST, thorough)
            errors.append(trial.error)
            if self._is_over or self._effort > most_effort or trial.error > ASTRAY * min(errors):
                break
            settled, is_dead_end = trial.budget, _since_least(errors[last_dead_end:]) >= PATIENCE
            if is_dead_end:
                last_dead_end = len(errors)
                settled = np.where(self._near_the_error(trial), self.budgets.drawn, settled)
            if _since_least(errors):
                self.slowest = min(self.slowest, CALM)
            # A random aim keeps two courses from passing one student back and forth for ever.
            step = Step(position=self.budgets.rng.uniform(*AIM), slowest=self.slowest, paced=True)
            self._round(settled, step, lowers_by_ties=is_dead_end)
        self.slowest /= 2
        # The last seat or two may not clear without some contested envy, and clearing comes first.
        self.budgets.contested &= not self._is_near

    def _afresh(self) -> None:
        """Alternate again, from a price of zero in every course that is listed near the error."""
        entries, parameter = self.market.entries, self.book.parameter.copy()
        parameter[entries.course[self._near_the_error(self._best)[entries.student]]] = 0
        set_prices(self.market, self.book, parameter)
        self.slowest = SLOWEST
        for _ in range(FULL_STEPS):
            self._round(self.budgets.drawn, Step())
        self._alternate()

    def _near_the_error(self, trial: Trial) -> Bools:
        """The students who list a course that does not clear."""
        entries, is_near = self.market.entries, np.zeros(self.market.n_students, np.bool_)
        listing = entries.by_course[np.repeat(trial.excess != 0, np.diff(entries.course_start))]
        is_near[entries.student[listing]] = True
        return is_near

    def _round(self, budget: Floats, step: Step, lowers_by_ties: bool = True) -> None:
        """At these budgets, move each course's price toward clearing it, in random order."""
        market, book = self.market, self.book
        set_budgets(market, book, budget)
        if not step.slack:
            free_spare_parts(market, book)
        if self.ties is not None:
            self.ties.ease(book, lowers_by_ties)
        order = ints(self.budgets.rng.permutation(market.n_courses))
        clear_courses(market, book, order, step)
        set_budgets(market, book, self.budgets.drawn)

    def _settle(self, start: Floats, over_cost: int, thorough: bool = False) -> Trial:
        """The best that budgets can do at the book's prices, and then any ties."""
        trial = self.budgets.settle(start, over_cost, thorough)
        if self.ties is not None and not trial.feasible:
            trial = self.budgets.with_ties_moved(trial)
        return self._record(trial)

    def _record(self, trial: Trial) -> Trial:
        """Note a trial's error, keep it if it is the best or the best feasible, and return it."""
        self.errors.append(trial.error)
        trials = [*self.seen, trial]
        self.seen = [
            min(trials, key=lambda seen: seen.error),
            min(trials, key=lambda seen: (not seen.feasible, seen.error)),
        ]
        log.info(PROGRESS, len(self.errors), self._best.error, min(100 * self._effort, 100))
        return trial

    def _make_room(self) -> None:
        """From the best prices, raise those of crowded courses until budgets can fit everyone.

        A price falls only where more than a few seats are empty. That slack grows, and so does the
        least rise, so at worst every crowded course prices everyone out.
        """
        book, rise, rounds = self.book, LEAST_RISE, 0
        self._return_to_best()
        # At this cost, no number of filled seats makes up for one seat over capacity.
        forbidding = self.market.n_entries + 1
        trial = self._settle(self._best.budget, forbidding)
        while not trial.feasible:
            step = Step(position=RAISE_POSITION, slack=1 + rounds // ROUNDS_PER_SLACK)
            self._round(trial.budget, step, lowers_by_ties=False)
            least = np.minimum(trial.parameter + rise, book.top_parameter - MARGIN)
            set_prices(self.market, book, np.maximum(book.parameter, least * (trial.surplus > 0)))
            trial = self._settle(trial.budget, forbidding)
            rise, rounds = rise * RISE_GROWTH, rounds + 1
