"""The exact solver: move prices until the market nearly clears, and settle the rest by budgets.

Prices move in two ways. *One course at a time*, each to its clearing price, is quick, but cycles
where courses are close substitutes. *All together*, with momentum, is slower and does not. After a
short opening, attempts use each in turn, and try budgets as they go. If none is exact, prices rise
until no course is over capacity.

`limits.py` names the phases and holds their limits. docs/solver.md explains the method.
"""

import logging
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, ints
from pmp_ray.jit.decorators import use_machine_code
from pmp_ray.market.market import Market
from pmp_ray.market.prices import error_bound
from pmp_ray.mechanisms.pseudo_market.book import Book, Convergence, set_budgets, set_prices
from pmp_ray.mechanisms.pseudo_market.budget_stage import BudgetStage, Trial
from pmp_ray.mechanisms.pseudo_market.limits import Phase, SearchLimits
from pmp_ray.mechanisms.pseudo_market.spare_parts import free_spare_parts
from pmp_ray.mechanisms.pseudo_market.thresholds import MARGIN, SLOWEST, Step, clear_courses
from pmp_ray.mechanisms.pseudo_market.ties import MovableTies

LIMITS = SearchLimits()
PROGRESS = "Round %d of the search: the least error is %.1f, with %.0f%% of the work allowed done."

log = logging.getLogger(__name__)


def solve_exactly(
    market: Market, book: Book, budgets: BudgetStage, ties: MovableTies | None = None
) -> Convergence:
    """Find an exact equilibrium, or else the best one with no course over-full.

    Its parameters, budgets and seats are left in the book. With `ties`, `market` must be theirs.
    """
    solver = _ExactSolver(market, book, budgets, ties, LIMITS)
    trial, phase = solver.run()
    book.parameter[:] = trial.parameter
    book.budget[:] = trial.budget
    book.held[:] = trial.held
    book.enrolled[:] = np.bincount(market.entries.course[trial.held], minlength=market.n_courses)
    return Convergence(trial.error == 0, tuple(solver.errors), trial.uncontested, str(phase))


class _Answer(NamedTuple):
    trial: Trial
    phase: Phase  # the one that found it


def _since_least(errors: list[float]) -> int:
    """How many errors came after the first of the lowest."""
    return len(errors) - 1 - int(np.argmin(errors)) if errors else 0


class _ExactSolver:
    """One run of the solver. Between two moves, its book has the lottery's own budgets."""

    _best: Trial  # of all trials so far, the first with the least error
    _answer: _Answer  # the same, among those with no course over capacity if there are any

    def __init__(
        self,
        market: Market,
        book: Book,
        budgets: BudgetStage,
        ties: MovableTies | None,
        limits: SearchLimits,
    ) -> None:
        self.market, self.book, self.budgets, self.ties = market, book, budgets, ties
        self.limits = limits
        self.phase = Phase.OPENING
        self.slowest = SLOWEST  # the least pace of a price; it halves with each attempt
        self.errors: list[float] = []  # of every trial

    def run(self) -> _Answer:
        """Open, and then make attempts until one is exact or the allowance of work is spent."""
        is_far = self._open()
        attempts = self.limits.attempts
        if not is_far and attempts[:1] == (Phase.TOGETHER,):
            attempts = attempts[1:]
        search_by = {
            Phase.TOGETHER: self._move_together,
            Phase.ALTERNATING: self._alternate,
            Phase.AFRESH: self._start_afresh,
        }
        for number, phase in enumerate(attempts):
            if self._is_over:
                break
            if number > 0:
                self._return_to_best()
            self.phase = phase
            search_by[phase]()
        if not self._best.feasible:
            self.phase = Phase.MAKING_ROOM
            self._make_room()
        return self._answer

    def _open(self) -> bool:
        """Move prices one course at a time, with no help from budgets. Say whether they end far."""
        limits, distance = self.limits, 0.0
        for turn in range(1, limits.opening_rounds + 1):
            self._round(self.budgets.drawn, Step(paced=turn > limits.full_stride_rounds))
            trial = self._record(self.budgets.unshifted())
            n_priced = max(int(np.count_nonzero(trial.parameter)), 1)
            distance = trial.error**2 / n_priced
            is_cycling = distance > limits.far and turn >= limits.far_after_rounds
            if distance <= limits.near or is_cycling or self._effort > limits.share_per_attempt:
                break
        return distance > limits.far

    def _move_together(self) -> None:
        """Push every price by its excess demand, ever more gently: tâtonnement with momentum."""
        market, book, limits = self.market, self.book, self.limits
        capacity = market.capacity
        class_size = np.maximum(capacity, limits.smallest_class)
        velocity = np.zeros(market.n_courses)
        recent_mean = book.parameter.copy()
        most_effort = np.inf
        if self._is_near:  # it is then only a change of scene, and may at most double the work
            most_effort = self._effort + min(self._effort, limits.share_per_attempt)
        for turn in range(1, limits.joint_rounds + 1):
            excess = np.minimum(book.enrolled - capacity, capacity + 1)
            push = limits.first_push / (1 + turn / limits.cooling_rounds) ** 2 / class_size
            velocity = limits.momentum * velocity + push * excess
            parameter = np.clip(book.parameter + velocity, 0, book.top_parameter - MARGIN)
            velocity[parameter == 0] = 0
            recent_mean += (parameter - recent_mean) / limits.averaged_rounds
            if turn % limits.rounds_per_budget_search == 0:
                set_prices(market, book, np.where(parameter > 0, recent_mean, 0))
                self._settle(self.budgets.drawn, limits.cost_of_seat_over)
                if self._is_over or self._effort > most_effort:
                    return
            set_prices(market, book, parameter, asks_all=turn == limits.joint_rounds)

    def _alternate(self) -> None:
        """Let budgets remove what error they can, and move single prices to remove the rest.

        Each goes on from where the other left off, so a course that clears is left alone. At a dead
        end, the students near the error go back to the lottery's budgets, and ties are eased again.
        """
        limits = self.limits
        most_effort = self._effort + limits.share_per_attempt
        budget = self._best.budget
        errors: list[float] = []
        last_dead_end = 0
        while _since_least(errors) < limits.fruitless_alternations:
            is_thorough = (len(errors) + 1) % limits.alternations_per_integer_program == 0
            trial = self._settle(budget, limits.cost_of_seat_over, is_thorough)
            errors.append(trial.error)
            is_astray = trial.error > limits.most_error_growth * min(errors)
            if self._is_over or self._effort > most_effort or is_astray:
                break
            budget = trial.budget
            is_dead_end = _since_least(errors[last_dead_end:]) >= limits.dead_end_alternations
            if is_dead_end:
                last_dead_end = len(errors)
                budget = np.where(self._near_the_error(trial), self.budgets.drawn, budget)
            if _since_least(errors) > 0:
                self.slowest = min(self.slowest, limits.calm_pace)
            # A random aim keeps two courses from passing one student back and forth for ever.
            aim = self.budgets.rng.uniform(*limits.aim)
            step = Step(position=aim, slowest=self.slowest, paced=True)
            self._round(budget, step, lowers_by_ties=is_dead_end)
        self.slowest /= 2
        # The last seat or two may not clear without some contested envy, and clearing comes first.
        if self._is_near:
            self.budgets.contested = False

    def _start_afresh(self) -> None:
        """Alternate again, from a price of zero in every course that is listed near the error."""
        entries, parameter = self.market.entries, self.book.parameter.copy()
        is_near = self._near_the_error(self._best)
        parameter[entries.course[is_near[entries.student]]] = 0
        set_prices(self.market, self.book, parameter)
        self.slowest = SLOWEST
        for _ in range(self.limits.full_stride_rounds):
            self._round(self.budgets.drawn, Step())
        self._alternate()

    def _make_room(self) -> None:
        """From the best prices, raise those of crowded courses until budgets can fit everyone.

        A price falls only where more than a few seats are empty. That slack grows, and so does the
        least rise, so at worst every crowded course prices everyone out.
        """
        book, limits = self.book, self.limits
        rise, rounds = limits.least_rise, 0
        self._return_to_best()
        # At this cost, no number of filled seats makes up for one seat over capacity.
        forbidding_cost = self.market.n_entries + 1
        trial = self._settle(self._best.budget, forbidding_cost)
        while not trial.feasible:
            step = Step(position=limits.raising_aim, slack=1 + rounds // limits.rounds_per_slack)
            self._round(trial.budget, step, lowers_by_ties=False)
            raised = np.minimum(trial.parameter + rise, book.top_parameter - MARGIN)
            least = np.where(trial.surplus > 0, raised, 0)
            set_prices(self.market, book, np.maximum(book.parameter, least))
            trial = self._settle(trial.budget, forbidding_cost)
            rise *= limits.rise_growth
            rounds += 1

    @property
    def _effort(self) -> float:
        """The share of the allowance of work that is spent."""
        allowance = self.limits.fixed_steps + self.limits.steps_per_entry * self.market.n_entries
        return float(self.book.search.steps[0] / allowance)

    @property
    def _is_near(self) -> bool:
        """Whether the least error so far is within half of Theorem 1's bound."""
        return self._best.error <= error_bound(self.market) / 2

    @property
    def _is_over(self) -> bool:
        """Whether an exact equilibrium is found, or the allowance of work is spent."""
        most_effort: float = self.limits.allowances_while_far
        if self._is_near:
            # A step takes longer where a course takes several seats, so those get fewer steps.
            most_effort = self.market.largest_schedule / self.market.most_seats
        return self._best.error == 0 or self._effort > most_effort

    def _return_to_best(self) -> None:
        """Take up the best prices so far, with ties broken as they were then."""
        market, book, best = self.market, self.book, self._best
        set_prices(market, book, best.parameter)
        if self.ties is not None:
            set_budgets(market, book, best.budget)
            self.ties.favour(book, best.held, best.surplus)
            set_budgets(market, book, self.budgets.drawn)

    def _near_the_error(self, trial: Trial) -> Bools:
        """The students who list a course that does not clear."""
        entries = self.market.entries
        does_not_clear = np.repeat(trial.excess != 0, np.diff(entries.course_start))
        is_near = np.zeros(self.market.n_students, np.bool_)
        is_near[entries.student[entries.by_course[does_not_clear]]] = True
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
        """Find the best that budgets, and then any ties, can do at the book's prices."""
        trial = self.budgets.settle(start, over_cost, thorough)
        if self.ties is not None and not trial.feasible:
            trial = self.budgets.with_ties_moved(trial)
        return self._record(trial)

    def _record(self, trial: Trial) -> Trial:
        """Note a trial's error, keep it if it is the best or the best feasible, and return it."""
        is_first = not self.errors
        self.errors.append(trial.error)
        if is_first or trial.error < self._best.error:
            self._best = trial
        if is_first or _faults(trial) < _faults(self._answer.trial):
            self._answer = _Answer(trial, self.phase)
        if len(self.errors) == self.limits.trials_in_python:
            use_machine_code()
        log.info(PROGRESS, len(self.errors), self._best.error, min(100 * self._effort, 100))
        return trial


def _faults(trial: Trial) -> tuple[bool, float]:
    """What answers are ranked by: first whether a course is over capacity, and then the error."""
    return not trial.feasible, trial.error
