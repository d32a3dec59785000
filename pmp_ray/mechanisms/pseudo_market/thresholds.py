"""Clearing one course at a time, with every other price held fixed.

Each student demands a course up to a *threshold* on its parameter: the one at which her price is
the most that she would pay. With q seats, any parameter between the q-th and the (q + 1)-th highest
threshold clears it, as in a uniform-price auction.

A student with slow searches is not asked for thresholds, and for her demand only at the end.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints
from pmp_ray.jit.decorators import callee, inlined, kernel
from pmp_ray.market.demand import best_schedule, gave_up, has_slow_searches, highest_price
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import Rules
from pmp_ray.mechanisms.pseudo_market.book import Book, refresh, reprice, set_prices, spending

# The least by which a parameter passes a threshold: far above rounding, far below a budget step.
MARGIN = 1e-8
# A course's pace is the share of the way to its clearing price that it moves. Going all the way
# can cycle, because other prices respond. So the pace is multiplied by FASTER while the price keeps
# its direction, and by SLOWER when it turns back. All four numbers are tuning: higher ones follow a
# drifting price sooner, and lower ones calm a cycle sooner.
FASTER, SLOWER = 1.2, 0.6
FASTEST, SLOWEST = 1.5, 0.5
NEVER_FILLS = -1.0  # in place of a threshold


class Step(NamedTuple):
    """How a course's parameter moves when it is visited."""

    position: float = 0.5  # where to aim: 0 is the lower of the two thresholds, and 1 the higher
    slowest: float = SLOWEST  # the least pace
    slack: int = 0  # the empty seats that a course with a price may keep
    paced: bool = False  # whether the course's own pace shortens or lengthens the move


class _Scratch(NamedTuple):
    nearest: Floats  # the few thresholds nearest the present parameter, in order
    threshold: Floats  # of each of the course's entries, or a bound above it


def clear_courses(market: Market, book: Book, courses: Ints, step: Step) -> None:
    """Visit these courses in order, and move each parameter toward where it clears."""
    longest = int(np.diff(market.entries.course_start).max(initial=0)) + 1
    scratch = _Scratch(np.empty(longest), np.empty(longest))
    _visit(market.entries, market.rules, book, courses, step, scratch)
    set_prices(market, book, book.parameter)


@kernel
def _visit(
    entries: Entries,
    rules: Rules | None,
    book: Book,
    courses: Ints,
    step: Step,
    scratch: _Scratch,
) -> None:
    """Move each course's parameter in turn, and bring the book's prices and demands up to date."""
    for course in courses:
        seats, current = entries.capacity[course], book.parameter[course]
        excess = book.enrolled[course] - seats
        if excess == 0 or (excess < 0 and (current == 0 or -excess <= step.slack)):
            continue
        course_entries = entries.by_course[
            entries.course_start[course] : entries.course_start[course + 1]
        ]
        if excess > 0:
            low, high = _range_above(entries, rules, book, course_entries, seats, scratch)
        else:
            low, high = _range_below(
                entries, rules, book, course_entries, -excess - step.slack, scratch
            )
            if low < 0 and step.slack:
                continue  # a fall to zero would upset the whole market
        target = low + max(step.position * (high - low), MARGIN)
        # A course that clears when free goes there at once: part of the way would never arrive.
        parameter = 0.0
        if low >= 0:
            parameter = max(current + _stride(book, course, excess, step) * (target - current), 0.0)
        if excess > 0:
            parameter = max(parameter, current)
        book.parameter[course] = parameter = min(parameter, book.top_parameter[course] - MARGIN)
        for place in range(len(course_entries)):
            entry = course_entries[place]
            # After a fall, one whose threshold is still below the parameter need not be asked.
            stays_out = not book.held[entry] and scratch.threshold[place] < parameter - MARGIN
            if reprice(entries, book, entry, parameter) and not stays_out:
                student = entries.student[entry]
                if has_slow_searches(rules, book.search, student):
                    book.stale[student] = True
                else:
                    refresh(entries, rules, book, student)


@inlined
def _stride(book: Book, course: int, excess: int, step: Step) -> float:
    """The share of the way to its target that a course moves. A paced step updates `book.pace`."""
    if not step.paced:
        return 1.0
    pace = book.pace[course]
    pace = abs(pace) * (FASTER if pace * excess > 0 else SLOWER)
    pace = min(max(pace, step.slowest), FASTEST)
    book.pace[course] = pace if excess > 0 else -pace
    return float(pace)


@callee
def _range_above(
    entries: Entries,
    rules: Rules | None,
    book: Book,
    course_entries: Ints,
    seats: int,
    scratch: _Scratch,
) -> tuple[float, float]:
    """The two thresholds between which a crowded course clears. It overwrites `scratch.nearest`.

    `course_entries` has the highest priority first. A rise only makes holders leave, and those with
    the lowest thresholds go first. The range runs from the last who must leave to the first who
    must stay.

    Under cutoff prices a higher level outbids every lower one, so thresholds are needed only in the
    level where the seats run out.
    """
    # Find that level, from `first` up to `end`, and the seats that the higher ones leave for it.
    first = end = holders = 0
    while holders <= seats:
        first, seats, holders = end, seats - holders, 0
        end = _end_of_level(book, course_entries, first)
        for entry in course_entries[first:end]:
            holders += book.held[entry]
    leaving, n_kept = holders - seats, 0
    for entry in course_entries[first:end]:
        if not book.held[entry]:
            continue
        student = entries.student[entry]
        budget = book.budget[student]
        # She stays at least as long as her present schedule is affordable. If even that outlasts
        # the lowest thresholds found so far, her own is not needed.
        price = book.price[entry] + max(budget - spending(entries, book, student), 0.0)
        if n_kept <= leaving or _parameter_at(book, entry, price) < scratch.nearest[leaving]:
            if not has_slow_searches(rules, book.search, student):
                score_without, _ = best_schedule(
                    entries, rules, book.search, book.price, student, budget, without=entry
                )
                offer = highest_price(
                    entries, rules, book.search, book.price, entry, budget, score_without, price
                )
                price = max(price, offer)
            n_kept = _insert(
                scratch.nearest, n_kept, leaving + 1, _parameter_at(book, entry, price)
            )
    top = _parameter_at(book, course_entries[first], book.unaffordable)
    return scratch.nearest[leaving - 1], scratch.nearest[leaving] if n_kept > leaving else top


@callee
def _range_below(
    entries: Entries,
    rules: Rules | None,
    book: Book,
    course_entries: Ints,
    empty: int,
    scratch: _Scratch,
) -> tuple[float, float]:
    """The two thresholds between which a course fills its `empty` seats, or `NEVER_FILLS` twice.

    A fall only brings new takers, level by level, and those with the highest thresholds come first.
    The range runs from the first who must stay out to the last who must come. It overwrites
    `scratch`, where `nearest` holds thresholds negated so that the highest come first.
    """
    scratch.threshold[: len(course_entries)] = np.inf
    first = 0
    while first < len(course_entries):
        end, n_kept = _end_of_level(book, course_entries, first), 0
        for place in range(first, end):
            entry = course_entries[place]
            student = entries.student[entry]
            is_asked = not has_slow_searches(rules, book.search, student)
            if book.held[entry] or book.price[entry] == 0 or not is_asked:
                continue
            # Once enough takers are known, only one who would outbid the last is of interest.
            least = (
                (-scratch.nearest[empty] - book.offset[entry]) * book.scale[entry]
                if n_kept > empty
                else 0.0
            )
            budget, score_without = book.budget[student], book.score[student]
            price = highest_price(
                entries,
                rules,
                book.search,
                book.price,
                entry,
                budget,
                score_without,
                at_least=least,
            )
            threshold = _parameter_at(book, entry, max(price, least))
            if not gave_up(rules, book.search):
                scratch.threshold[place] = threshold
            if price >= 0:
                n_kept = _insert(scratch.nearest, n_kept, empty + 1, -threshold)
        if n_kept > empty:
            top = _parameter_at(book, course_entries[first], book.unaffordable)
            return -scratch.nearest[empty], -scratch.nearest[empty - 1] if empty else top
        first, empty = end, empty - n_kept
    return NEVER_FILLS, NEVER_FILLS


@inlined
def _end_of_level(book: Book, course_entries: Ints, first: int) -> int:
    """Where the run of entries from `course_entries[first]` that share one offset ends.

    Under cutoff prices that is a level of priority. Under the other rules it is the whole course.
    """
    end = first + 1
    while (
        end < len(course_entries)
        and book.offset[course_entries[end]] == book.offset[course_entries[first]]
    ):
        end += 1
    return end


@inlined
def _parameter_at(book: Book, entry: int, price: float) -> float:
    """The course's parameter at which this entry faces this price."""
    return float(book.offset[entry] + price / book.scale[entry])


@inlined
def _insert(least: Floats, count: int, most: int, threshold: float) -> int:
    """Keep in `least` the `most` lowest thresholds seen, in order. Returns how many are kept."""
    if count == most and threshold >= least[count - 1]:
        return count
    hole = min(count, most - 1)
    while hole and least[hole - 1] > threshold:
        least[hole] = least[hole - 1]
        hole -= 1
    least[hole] = threshold
    return min(count + 1, most)
