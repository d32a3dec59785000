"""`ties=improve` in a market: an indifferent student takes the less scarce seat, and prices fall.

Any way of breaking ties gives an equilibrium of the stated utilities, so the solver may choose one.
It moves students along chains out of scarce courses. It then breaks each student's ties toward the
seats that she has, so that she neither goes back nor bids for a seat that is no better.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, ints
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.build_rules import without_limits
from pmp_ray.market.chains import Demands, free_seats
from pmp_ray.market.market import TIE_BREAK, Entries, Market
from pmp_ray.market.rules import Rules
from pmp_ray.mechanisms.pseudo_market.book import Book, refresh

# Money that a move must leave, so that adding its prices in another order cannot pass the budget.
SPARE = 1e-11


class _Scores(NamedTuple):
    """The two scores that each entry may have, by whether her ties are broken toward it."""

    # Of each entry.
    if_held: Floats  # above any that the lottery could give
    otherwise: Floats  # in the lottery's order, and below her value
    is_favoured: Bools  # whether it has `if_held` now
    at_most: Floats  # of each student: above her favourite's score, however ties are broken


class MovableTies:
    """Breaks each student's ties anew as the search goes on, toward the seats that she holds.

    `market` is a copy whose scores this object changes, with the same entries and values.
    """

    def __init__(self, market: Market) -> None:
        rules = market.rules or without_limits(market)
        score = market.entries.score
        nudge = TIE_BREAK * market.utility
        self._scores = _Scores(
            if_held=score + nudge,
            otherwise=score - nudge,
            is_favoured=np.zeros(market.n_entries, np.bool_),
            at_most=np.zeros(market.n_students),
        )
        self._rules = rules._replace(order=rules.order.copy(), position=rules.position.copy())
        entries = market.entries._replace(score=score.copy())
        self.market = replace(market, entries=entries, rules=self._rules)

    def ease(self, book: Book, lowers_prices: bool) -> None:
        """Move students in the book out of crowded courses.

        If it `lowers_prices`, some then also leave each full course that has a price.
        """
        market, capacity = self.market, self.market.capacity
        if not self._scores.at_most.any():
            self._scores.at_most[:] = book.favourite_score * (1 + 2 * TIE_BREAK)
        demands = Demands(book.held, book.price, book.budget - SPARE)
        excess = shift_excess(market, demands, book.enrolled - capacity, book.parameter > 0)
        if lowers_prices:
            wanted = seats_asked_for(market, book, excess)
            excess = _after_chains(market, demands, excess, wanted, may_end=book.parameter == 0)
        self.favour(book, book.held, excess)

    def favour(self, book: Book, held: Bools, excess: Ints) -> None:
        """Break ties toward these seats, which must be as good to each student as her demand."""
        market = self.market
        book.held[:] = held
        book.enrolled[:] = market.capacity + excess
        _favour_held(market.entries, self._rules, self._scores, book)


def could_ease(allocation: Allocation) -> bool:
    """Whether a chain leads from a course with a price to an empty seat in a free one."""
    market, equilibrium = allocation.market, allocation.equilibrium
    assert equilibrium is not None
    is_priced = equilibrium.parameter > 0
    demands = Demands(allocation.share > 0, equilibrium.prices(market), equilibrium.budget - SPARE)
    room = ints(np.where(is_priced, 0, market.capacity - allocation.enrolled))
    return bool(free_seats(market, demands, ints(is_priced), room).any())


def seats_asked_for(market: Market, book: Book, excess: Ints) -> Ints:
    """How many seats to free in each course with a price. A few at a time do not overshoot."""
    is_scarce = (book.parameter > 0) & (excess >= 0)
    return ints(np.where(is_scarce, excess + 1 + market.capacity // 10, 0))


def shift_excess(market: Market, demands: Demands, excess: Ints, is_priced: Bools) -> Ints:
    """Move students out of crowded courses, first to empty seats that have a price.

    `excess` is enrolment less capacity, and its new value is returned.
    """
    for may_end in is_priced, ~is_priced:
        excess = _after_chains(market, demands, excess, np.maximum(excess, 0), may_end)
    return excess


def _after_chains(
    market: Market, demands: Demands, excess: Ints, wanted: Ints, may_end: Bools
) -> Ints:
    """Free the `wanted` seats by chains that end in an empty one, and return the new `excess`."""
    room = ints(np.where(may_end, np.maximum(-excess, 0), 0))
    room_before = room.copy()
    freed = free_seats(market, demands, wanted, room)
    return ints(excess - freed + room_before - room)


@kernel
def _favour_held(entries: Entries, rules: Rules, scores: _Scores, book: Book) -> None:
    """Break each student's ties toward her schedule. Changes her scores, and the book with them."""
    for student in range(len(book.budget)):
        her_entries, has_changed = range(entries.start[student], entries.start[student + 1]), False
        for entry in her_entries:
            has_changed |= book.held[entry] != scores.is_favoured[entry]
        if not has_changed:
            continue
        for entry in her_entries:
            is_held = scores.is_favoured[entry] = book.held[entry]
            entries.score[entry] = scores.if_held[entry] if is_held else scores.otherwise[entry]
        _sort_parts(entries, rules, student)
        refresh(entries, rules, book, student)
        # Her favourite's score is now known only to within the ties, so a bound takes its place.
        has_favourite = book.score[student] >= scores.at_most[student] * (1 - 4 * TIE_BREAK)
        book.favourite_score[student] = (
            book.score[student] if has_favourite else scores.at_most[student]
        )


@inlined
def _sort_parts(entries: Entries, rules: Rules, student: int) -> None:
    """Put each part of her list in `rules.order` best first again, by insertion."""
    first = entries.start[student]
    for position in range(first + 1, entries.start[student + 1]):
        entry, hole = rules.order[position], position
        course = entries.course[entry]
        while hole > first:
            previous_entry = rules.order[hole - 1]
            previous_course = entries.course[previous_entry]
            if (rules.family[previous_course], rules.part[previous_course]) != (
                rules.family[course],
                rules.part[course],
            ) or (entries.score[previous_entry] >= entries.score[entry]):
                break
            rules.order[hole], rules.position[previous_entry] = previous_entry, hole
            hole -= 1
        rules.order[hole], rules.position[entry] = entry, hole
