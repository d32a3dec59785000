"""The schedules that students would demand if their budgets moved a little, at fixed prices."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, group_by, ints
from pmp_ray.compiled import callee, kernel
from pmp_ray.market.demand import NO_ENTRY, best_schedule
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import Rules
from pmp_ray.mechanisms.pseudo_market.book import Book, spending

# A budget keeps this far from any at which demand changes, so that rounding cannot change it.
CLEARANCE = 1e-9
TOO_MANY = -1


class Options(NamedTuple):
    """Two or more schedules for each student who has a choice, her best first.

    Students come in the order of the lottery, the luckiest first.
    """

    student: Ints
    budget: Floats  # the nearest to her own at which she demands this schedule
    cost: Floats
    value: Floats
    schedule: Ints  # options × k: entries, then NO_ENTRY


def list_options(
    market: Market, book: Book, shift: float, top: float, most: int
) -> tuple[Options, Ints, float]:
    """Options for budgets within `shift` and inside [1, top], and the pairs that would be envy.

    If there are more than `most` options, or ten times as many pairs, the shift is halved until
    there are not. The shift that was used is returned last.
    """
    width = min(market.largest_schedule, len(book.search.chosen))
    options = Options(
        np.empty(most, np.int32),
        np.empty(most),
        np.empty(most),
        np.empty(most),
        np.empty((most, width), np.int32),
    )
    pairs = np.empty((10 * most, 2), np.int32)
    while True:
        count = _list(market.entries, market.rules, book, shift, top, options)
        if count != TOO_MANY:
            luckiest_first = np.argsort(-book.budget[options.student[:count]], kind="stable")
            found = Options._make(column[luckiest_first] for column in options)
            work = _index(market, found)
            n_pairs = _envious_pairs(market.entries, market.rules, book, found, shift, work, pairs)
            if n_pairs != TOO_MANY:
                return found, pairs[:n_pairs], shift
        shift = shift / 2 if shift > CLEARANCE else 0.0


@kernel
def _list(
    entries: Entries,
    rules: Rules | None,
    book: Book,
    shift: float,
    top: float,
    options: Options,
) -> int:
    count = 0
    for student in range(len(book.budget)):
        own, first = book.budget[student], count
        least, most = max(own - shift, 1.0), min(own + shift, top)
        has_favourite = book.value[student] == book.favourite_value[student]
        if has_favourite and spending(entries, book, student) < least:
            continue
        while most >= least:
            value, size = best_schedule(
                entries, rules, book.price, student, most, NO_ENTRY, book.search
            )
            if count == len(options.student):
                return TOO_MANY
            cost = 0.0
            options.schedule[count] = NO_ENTRY
            for place in range(size):
                options.schedule[count, place] = book.search.chosen[place]
                cost += book.price[book.search.chosen[place]]
            options.student[count], options.cost[count], options.value[count] = student, cost, value
            unmoved = value == book.value[student]
            options.budget[count] = own if unmoved else min(max(own, cost + CLEARANCE), most)
            count += 1
            # Her own budget is never stepped over, so one option is always what it buys.
            most = max(cost - CLEARANCE, own) if cost > own else cost - CLEARANCE
        if count == first + 1:
            count = first
    return count


class _Envy(NamedTuple):
    entry_of: Ints  # for each course, the entry of the student in hand
    price: Floats  # 0 for the entries that she could copy, and infinite otherwise
    # The options that hold each course, in order.
    course_start: Ints
    option: Ints
    passed: Ints  # for each course: the first of those that may still belong to someone unluckier
    seen_by: Ints  # for each option: the last one that it was compared with


def _index(market: Market, options: Options) -> _Envy:
    option, place = np.nonzero(options.schedule != NO_ENTRY)
    start, order = group_by(
        market.entries.course[options.schedule[option, place]], market.n_courses
    )
    return _Envy(
        np.full(market.n_courses, NO_ENTRY, np.int32),
        np.full(market.n_entries, np.inf),
        start,
        ints(option[order]),
        start.copy(),
        np.zeros(len(options.student), np.int32),
    )


@kernel
def _envious_pairs(
    entries: Entries,
    rules: Rules | None,
    book: Book,
    options: Options,
    shift: float,
    work: _Envy,
    pairs: Ints,
) -> int:
    """Pairs of options under which the luckier student would envy the other.

    She can envy only what she cannot afford, so only an option that costs at least as much as
    her own next better one, and so holds a course that has a price for her.
    """
    count = 0
    for mine in range(1, len(options.student)):
        student = options.student[mine]
        if options.student[mine - 1] != student:
            continue
        beyond_reach = options.cost[mine - 1] - CLEARANCE
        for entry in range(entries.start[student], entries.start[student + 1]):
            work.entry_of[entries.course[entry]] = entry
        for entry in range(entries.start[student], entries.start[student + 1]):
            course = entries.course[entry]
            end = work.course_start[course + 1] if book.price[entry] > 0 else 0
            while work.passed[course] < end and work.option[work.passed[course]] <= mine:
                work.passed[course] += 1
            for at in range(work.passed[course], end):
                theirs = work.option[at]
                if book.budget[options.student[theirs]] + shift < beyond_reach:
                    break
                is_new, work.seen_by[theirs] = work.seen_by[theirs] != mine, mine
                if (
                    is_new
                    and options.student[theirs] != student
                    and options.cost[theirs] >= beyond_reach
                    and _envies(entries, rules, book, options, mine, theirs, work)
                ):
                    if count == len(pairs):
                        return TOO_MANY
                    pairs[count, 0], pairs[count, 1] = mine, theirs
                    count += 1
        for entry in range(entries.start[student], entries.start[student + 1]):
            work.entry_of[entries.course[entry]] = NO_ENTRY
    return count


@callee
def _envies(
    entries: Entries,
    rules: Rules | None,
    book: Book,
    options: Options,
    mine: int,
    theirs: int,
    work: _Envy,
) -> bool:
    """Whether she prefers the part of the other's schedule that would cost her no more."""
    at_most = 0.0
    for other in options.schedule[theirs]:
        entry = NO_ENTRY if other == NO_ENTRY else work.entry_of[entries.course[other]]
        if entry != NO_ENTRY and book.price[entry] <= book.price[other]:
            work.price[entry] = 0.0
            at_most += entries.score[entry] if rules is None else rules.ceiling[entry]
    value = 0.0
    if at_most > options.value[mine]:
        student = options.student[mine]
        value, _ = best_schedule(entries, rules, work.price, student, 0.0, NO_ENTRY, book.search)
    for other in options.schedule[theirs]:
        if other != NO_ENTRY and work.entry_of[entries.course[other]] != NO_ENTRY:
            work.price[work.entry_of[entries.course[other]]] = np.inf
    return bool(value > options.value[mine])
