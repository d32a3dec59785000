"""The paper's own algorithm (appendix E), on the same kernels as the exact solver.

The paper gives no step size, patience or noise; docs/solver.md lists the values chosen here.
"""

import numpy as np

from pmp_ray.arrays import Floats, floats, ints
from pmp_ray.market.market import Market
from pmp_ray.market.prices import error_bound, excess_demand
from pmp_ray.mechanisms.pseudo_market.book import Book, Convergence, error_of, recompute, set_prices
from pmp_ray.mechanisms.pseudo_market.thresholds import MARGIN, Step, clear_courses

MAX_ROUNDS = 6  # of Phases I and II from one start: the paper's `maxrounds`
SUBSTANTIAL = 0.01  # the paper's 1%: within Theorem 1's bound, a smaller fall is no improvement
# The rest are tuning. Larger limits give the search more chances, and make a failure slower.
MAX_STARTS = 5  # the paper never gives up
MAX_STEPS = 2_000  # of either phase
PATIENCE = 10  # steps without improvement that end Phase I, for each round so far
# Phase I moves a price by this share of b̄ if the excess demand is as large as the course's demand
# at zero prices, or its capacity if that is more. Longer steps arrive sooner, and overshoot more.
STEP = 0.5
NOISE = 0.01  # the most by which a start differs from the educated guess, so that starts differ
# Table 2: the share of courses over-enrolled by at least 1, 2, 3, 4 and 5 seats in the data.
OBSERVED_OVER_ENROLMENT = (0.073, 0.041, 0.033, 0.025, 0.019)


def solve_as_in_paper(market: Market, book: Book, rng: np.random.Generator) -> Convergence:
    """Leave the book where both of the paper's conditions hold, or else at the least error."""
    # The book opens at zero prices, so it holds everyone's favourite schedule.
    step = STEP * book.unaffordable / np.maximum(book.enrolled, np.maximum(market.capacity, 1))
    guess = _educated_guess(market, book)
    errors: list[float] = []
    best_error, best_parameter = np.inf, guess
    for _ in range(MAX_STARTS):
        noise = NOISE * rng.uniform(-1, 1, market.n_courses) * (guess > 0)
        _move_to(market, book, guess + noise)
        for round_number in range(1, MAX_ROUNDS + 1):
            _phase_one(market, book, floats(step / round_number), PATIENCE * round_number, errors)
            _phase_two(market, book, errors)
            # The final check solves every student's problem afresh.
            recompute(market, book)
            error = error_of(market, book)
            if error <= error_bound(market) and _little_over_enrolment(market, book):
                return Convergence(converged=True, error_by_round=tuple(errors))
            if error < best_error:
                best_error, best_parameter = error, book.parameter.copy()
    set_prices(market, book, best_parameter)
    return Convergence(converged=False, error_by_round=tuple(errors))


def _move_to(market: Market, book: Book, parameter: Floats) -> None:
    """Set the parameters, each kept within the range that Definition 4 allows."""
    set_prices(market, book, np.clip(parameter, 0, book.top_parameter - MARGIN))


def _educated_guess(market: Market, book: Book) -> Floats:
    """Price each crowded course at the level where favourite schedules use up its seats.

    If a third of that level's demand must be turned away, the price there is a third of b̄.
    """
    entries = market.entries
    guess = np.zeros(market.n_courses)
    for course in np.flatnonzero(book.enrolled > market.capacity):
        first, end = entries.course_start[course], entries.course_start[course + 1]
        course_entries = entries.by_course[first:end]  # the highest priority first
        demanded = course_entries[book.held[course_entries]]
        offsets = book.offset[demanded]
        cutoff = offsets[market.capacity[course]]
        turned_away = np.count_nonzero(offsets >= cutoff) - market.capacity[course]
        guess[course] = cutoff + book.unaffordable * turned_away / (offsets == cutoff).sum()
    return guess


def _phase_one(
    market: Market, book: Book, step: Floats, patience: int, errors: list[float]
) -> None:
    """Tâtonnement: move all prices in proportion to excess demand, and end at the best seen."""
    best_error = error_of(market, book)
    best_parameter = book.parameter.copy()
    idle_steps = 0
    bound = error_bound(market)
    for _ in range(MAX_STEPS):
        if idle_steps == patience or best_error == 0:
            break
        excess = excess_demand(book.enrolled, market.capacity, book.parameter)
        _move_to(market, book, book.parameter + step * excess)
        error = error_of(market, book)
        errors.append(error)
        error_to_beat = best_error * (1 - SUBSTANTIAL) if best_error <= bound else best_error
        idle_steps = 0 if error < error_to_beat else idle_steps + 1
        if error < best_error:
            best_error, best_parameter = error, book.parameter.copy()
    set_prices(market, book, best_parameter)


def _phase_two(market: Market, book: Book, errors: list[float]) -> None:
    """Give each over-enrolled course the least rise that removes its excess, until few are left."""
    for _ in range(MAX_STEPS):
        if _little_over_enrolment(market, book):
            return
        crowded = ints(np.flatnonzero(book.enrolled > market.capacity))
        clear_courses(market, book, crowded, Step(position=0.0))
        errors.append(error_of(market, book))


def _little_over_enrolment(market: Market, book: Book) -> bool:
    """Whether no course is over by k seats or more, and no more are over than in the data."""
    over = book.enrolled - market.capacity
    if over.max(initial=0) >= market.largest_schedule:
        return False
    return all(
        np.count_nonzero(over >= seats) <= share * market.n_courses
        for seats, share in enumerate(OBSERVED_OVER_ENROLMENT, start=1)
    )
