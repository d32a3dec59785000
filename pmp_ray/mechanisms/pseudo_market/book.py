"""Everyone's demand at the current prices, kept up to date as prices move."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.market.demand import best_schedule, better_schedule, has_slow_searches
from pmp_ray.market.knapsack import Search, new_search
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.prices import PriceRule, clearing_error
from pmp_ray.market.ruled_search import score_of
from pmp_ray.market.rules import NO_ENTRY, Rules

# The pace with which each course starts; `thresholds.py` adapts it. It is tuning: 1 would go all
# the way to the clearing price, and less gives up speed to overshoot less.
FIRST_PACE = 0.7


class Book(NamedTuple):
    """The solvers' working state, like an order book: prices, budgets, and who demands what."""

    # Of each course.
    parameter: Floats
    top_parameter: Floats  # which it must stay below
    enrolled: Ints
    pace: Floats  # the share of the way that its price moves; negative if it last fell
    # Of each entry. `offset` and `scale` are those of `PriceRule`, at the entry's priority.
    offset: Floats
    scale: Floats
    price: Floats
    held: Bools  # whether it is in the schedule that she demands
    # Of each student.
    budget: Floats
    score: Floats  # of her schedule
    favourite_score: Floats  # of the schedule that she would take if all were free
    stale: Bools  # a price change may have altered her demand
    search: Search
    unaffordable: float  # as in `PriceRule`


class Convergence(NamedTuple):
    """How a solver's search went."""

    converged: bool
    error_by_round: tuple[float, ...]
    # As in `Equilibrium`.
    uncontested: bool = False
    phase: str | None = None


def open_book(market: Market, rule: PriceRule, budget: Floats) -> Book:
    """The book at zero prices, where everyone demands her favourite schedule."""
    # A later round's holders never outnumber the seats, unless the course has been cancelled.
    holders_go_free = (market.capacity > 0) & market.has_holders & (rule.pricing == "cutoff")
    book = Book(
        parameter=np.zeros(market.n_courses),
        enrolled=np.zeros(market.n_courses, np.int32),
        pace=np.full(market.n_courses, FIRST_PACE),
        offset=rule.offset(market.entries.priority),
        scale=rule.scale(market.entries.priority),
        price=np.zeros(market.n_entries),
        held=np.zeros(market.n_entries, np.bool_),
        budget=budget.copy(),
        score=np.zeros(market.n_students),
        favourite_score=np.zeros(market.n_students),
        stale=np.zeros(market.n_students, np.bool_),
        search=new_search(market),
        unaffordable=rule.unaffordable,
        top_parameter=rule.top_parameter - rule.unaffordable * holders_go_free,
    )
    recompute(market, book)
    book.favourite_score[:] = book.score
    return book


def error_of(market: Market, book: Book) -> float:
    """The clearing error of the demands in the book."""
    return clearing_error(book.enrolled, market.capacity, book.parameter)


def set_prices(market: Market, book: Book, parameter: Floats, asks_all: bool = True) -> None:
    """Move every course's parameter at once, and update only the students whom that touches.

    Unless it `asks_all`, those with slow searches stay `stale` until a call that does.
    """
    _set_prices(market.entries, market.rules, book, parameter, asks_all)


def set_budgets(market: Market, book: Book, budget: Floats) -> None:
    """Change some budgets, and update those students."""
    book.stale[book.budget != budget] = True
    book.budget[:] = budget
    set_prices(market, book, book.parameter)


def recompute(market: Market, book: Book) -> None:
    """Solve every student's problem afresh: one pass over all demands."""
    book.stale[:] = True
    set_prices(market, book, book.parameter)


@kernel
def _set_prices(
    entries: Entries, rules: Rules | None, book: Book, parameter: Floats, asks_all: bool
) -> None:
    """Copy `parameter` into the book, and refresh each student who is or becomes stale."""
    for course in range(len(parameter)):
        if parameter[course] != book.parameter[course]:
            book.parameter[course] = parameter[course]
            for position in range(entries.course_start[course], entries.course_start[course + 1]):
                entry = entries.by_course[position]
                if reprice(entries, book, entry, parameter[course]):
                    book.stale[entries.student[entry]] = True
    for student in range(len(book.stale)):
        if book.stale[student] and (asks_all or not has_slow_searches(rules, book.search, student)):
            book.stale[student] = False
            refresh(entries, rules, book, student)


@inlined
def reprice(entries: Entries, book: Book, entry: int, parameter: float) -> bool:
    """Set an entry's `book.price`, and say whether its student's demand may have changed.

    As in appendix E, that happens in two ways only: she can no longer afford her schedule, or she
    lacks her favourite one and a price fell to within her budget.
    """
    old_price, price = (
        book.price[entry],
        max(parameter - book.offset[entry], 0.0) * book.scale[entry],
    )
    if price == old_price:
        return False
    book.price[entry] = price
    student = entries.student[entry]
    if price < old_price:
        return bool(
            price <= book.budget[student] and book.score[student] < book.favourite_score[student]
        )
    return bool(book.held[entry] and spending(entries, book, student) > book.budget[student])


@inlined
def spending(entries: Entries, book: Book, student: int) -> float:
    """What the schedule that she holds costs at the book's prices."""
    cost = 0.0
    for entry in range(entries.start[student], entries.start[student + 1]):
        cost += book.price[entry] * book.held[entry]
    return cost


@inlined
def refresh(entries: Entries, rules: Rules | None, book: Book, student: int) -> None:
    """Give her the best schedule at the book's prices. Changes `held`, `score` and `enrolled`."""
    search, budget = book.search, book.budget[student]
    if rules is None:
        book.score[student], size = best_schedule(
            entries, rules, search, book.price, student, budget, without=NO_ENTRY
        )
    else:
        # A schedule that she can still afford gives the search a score to beat from the start.
        kept_score = _score_if_affordable(entries, rules, book, student)
        to_beat = max(kept_score, 0.0)
        score, size = better_schedule(
            entries, rules, search, book.price, student, budget, to_beat, NO_ENTRY, False
        )
        book.score[student] = score if size else to_beat
        if size == 0 and kept_score > 0:
            return
    for entry in range(entries.start[student], entries.start[student + 1]):
        book.enrolled[entries.course[entry]] -= book.held[entry]
        book.held[entry] = False
    for entry in book.search.chosen[:size]:
        book.enrolled[entries.course[entry]] += 1
        book.held[entry] = True


@inlined
def _score_if_affordable(entries: Entries, rules: Rules, book: Book, student: int) -> float:
    """The score of the schedule that she holds, or 0 if she cannot pay for it."""
    schedule, size, cost = book.search.chosen, 0, 0.0
    for position in range(entries.start[student], entries.start[student + 1]):
        entry = rules.order[position]
        if book.held[entry]:
            schedule[size], size = entry, size + 1
            cost += book.price[entry]
    return score_of(entries, rules, schedule[:size]) if cost <= book.budget[student] else 0.0
