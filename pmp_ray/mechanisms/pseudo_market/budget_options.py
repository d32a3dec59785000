"""The schedules that students would demand if their budgets moved a little, at fixed prices.

Each is a *budget option*, or just "option" in this file. The exact solver's second stage picks one
for each student so that the market clears.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, Longs, group_by, ints
from pmp_ray.jit.decorators import callee, inlined, kernel
from pmp_ray.market.demand import best_schedule
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import NO_ENTRY, Rules
from pmp_ray.mechanisms.pseudo_market.book import Book, spending

# A budget keeps this far from any at which demand changes, so that rounding cannot change it.
CLEARANCE = 1e-9
TOO_MANY = -1
# Room for envious pairs, for each option that there is room for. It is tuning: with more, the
# shift is halved less often, and the problem that is posed can be larger.
PAIRS_PER_OPTION = 10


class BudgetOptions(NamedTuple):
    """Two or more schedules for each student who has a choice, her best first.

    Students come in the order of the lottery, the luckiest first.
    """

    student: Ints
    budget: Floats  # the nearest to her own at which she demands this schedule
    unmoved: Bools  # whether it is what she holds at her own budget
    cost: Floats
    score: Floats
    schedule: Ints  # options × k: entries, then NO_ENTRY

    def only(self, options: Longs) -> "BudgetOptions":
        """The options with these numbers, in this order."""
        return BudgetOptions._make(column.take(options, axis=0) for column in self)

    def seats(self) -> tuple[Longs, Ints]:
        """The option and the entry of each seat that any of them takes."""
        places = np.flatnonzero(self.schedule != NO_ENTRY)
        return places // max(self.schedule.shape[1], 1), self.schedule.take(places)


class Listing(NamedTuple):
    """The options of an earlier call. They still hold for each student who has not `changed`."""

    options: BudgetOptions
    shift: float
    changed: Bools


def list_budget_options(
    market: Market,
    book: Book,
    shift: float,
    top_budget: float,
    most: int,
    contested: bool = False,
    earlier: Listing | None = None,
) -> tuple[BudgetOptions, Ints, float]:
    """The budget options within `shift` of each budget and inside [1, top_budget].

    Second come the *envious pairs*: two options that may not both be taken, because the luckier
    student would envy the other. If there are more than `most` options, or too many pairs, the
    shift is halved until there are not. The shift that was used is returned last. Envy that is
    `contested` lets her add any free courses to the other's schedule.
    """
    width = min(market.most_seats, len(book.search.chosen))
    options = BudgetOptions(
        student=np.empty(most, np.int32),
        budget=np.empty(most),
        unmoved=np.empty(most, np.bool_),
        cost=np.empty(most),
        score=np.empty(most),
        schedule=np.empty((most, width), np.int32),
    )
    pairs = np.empty((PAIRS_PER_OPTION * most, 2), np.int32)
    while True:
        students, kept = _left_to_ask(market, earlier, shift)
        count = _list(market.entries, market.rules, book, students, shift, top_budget, options)
        n_kept = sum(len(kept_options.student) for kept_options in kept)
        if count != TOO_MANY and count + n_kept <= most:
            new = BudgetOptions._make(column[:count] for column in options)
            found = BudgetOptions._make(map(np.concatenate, zip(new, *kept, strict=True)))
            luckiest_first = np.argsort(-book.budget.take(found.student), kind="stable")
            found = found.only(luckiest_first)
            index = _envy_index(market, found, contested)
            n_pairs = _envious_pairs(market.entries, market.rules, book, found, shift, index, pairs)
            if n_pairs != TOO_MANY:
                return found, pairs[:n_pairs], shift
        shift = shift / 2 if shift > CLEARANCE else 0.0


def _left_to_ask(
    market: Market, earlier: Listing | None, shift: float
) -> tuple[Ints, list[BudgetOptions]]:
    """The students whose options at this shift must be listed, and the options that still hold.

    The second is a list that is empty or has one element, ready to be joined to the new options.
    """
    if earlier is None or shift > earlier.shift:
        return ints(np.arange(market.n_students)), []
    if shift < earlier.shift:  # one who had no choice has none now
        return ints(np.union1d(np.flatnonzero(earlier.changed), earlier.options.student)), []
    kept = earlier.options.only(np.flatnonzero(~earlier.changed.take(earlier.options.student)))
    return ints(np.flatnonzero(earlier.changed)), [kept]


@kernel
def _list(
    entries: Entries,
    rules: Rules | None,
    book: Book,
    students: Ints,
    shift: float,
    top_budget: float,
    options: BudgetOptions,
) -> int:
    """Fill `options`, and return how many there are, or `TOO_MANY` if they do not fit.

    A student's first option is her demand at the most that she may be given. Each next one is her
    demand at a budget just short of what the last one costs.
    """
    count = 0
    for student in students:
        drawn_budget, first = book.budget[student], count
        least, most = max(drawn_budget - shift, 1.0), min(drawn_budget + shift, top_budget)
        has_favourite = book.score[student] >= book.favourite_score[student]
        if has_favourite and spending(entries, book, student) < least:
            continue
        is_above_drawn = True
        while most >= least:
            score, size = best_schedule(
                entries, rules, book.search, book.price, student, budget=most, without=NO_ENTRY
            )
            if count == len(options.student):
                return TOO_MANY
            cost = _cost(book, size)
            unmoved = is_above_drawn and min(cost, most) <= drawn_budget
            if unmoved:
                size, is_above_drawn = _hold_to_book(entries, book, student, size), False
                cost = _cost(book, size)
            options.schedule[count] = NO_ENTRY
            for place in range(size):
                options.schedule[count, place] = book.search.chosen[place]
            options.student[count], options.cost[count], options.score[count] = student, cost, score
            options.unmoved[count] = unmoved
            options.budget[count] = (
                drawn_budget if unmoved else min(max(drawn_budget, cost + CLEARANCE), most)
            )
            count += 1
            # Her own budget is never stepped over, so one option is always what it buys.
            most = (
                max(cost - CLEARANCE, drawn_budget)
                if is_above_drawn
                else min(cost, drawn_budget) - CLEARANCE
            )
        if count == first + 1:  # one option is no choice
            count = first
    return count


@inlined
def _cost(book: Book, size: int) -> float:
    """What the schedule in `book.search.chosen` costs."""
    cost = 0.0
    for entry in book.search.chosen[:size]:
        cost += book.price[entry]
    return cost


@inlined
def _hold_to_book(entries: Entries, book: Book, student: int, size: int) -> int:
    """Make `book.search.chosen` the schedule that she holds, and return its size.

    It is already, unless rounding gives two schedules one score, as about one in a million do.
    """
    is_same = True
    for entry in book.search.chosen[:size]:
        is_same &= book.held[entry]
    if is_same:
        return size
    size = 0
    for entry in range(entries.start[student], entries.start[student + 1]):
        if book.held[entry]:
            book.search.chosen[size], size = entry, size + 1
    return size


class _EnvyIndex(NamedTuple):
    """Scratch space for finding envious pairs without comparing every two options."""

    entry_of: Ints  # for each course, the entry of the student in hand
    contested: bool
    price: Floats  # of her entries: 0 for those that she could copy, and infinite otherwise
    # The options that hold each course, in order.
    course_start: Ints
    option: Ints
    passed: Ints  # for each course: the first of those that may still belong to someone unluckier
    seen_by: Ints  # for each option: the last one that it was compared with


def _envy_index(market: Market, options: BudgetOptions, contested: bool) -> _EnvyIndex:
    """Index the options by the courses that they hold."""
    option, entry = options.seats()
    start, order = group_by(market.entries.course.take(entry), market.n_courses)
    return _EnvyIndex(
        entry_of=np.full(market.n_courses, NO_ENTRY, np.int32),
        contested=contested,
        price=np.empty(market.n_entries),
        course_start=start,
        option=ints(option.take(order)),
        passed=start.copy(),
        seen_by=np.zeros(len(options.student), np.int32),
    )


@kernel
def _envious_pairs(
    entries: Entries,
    rules: Rules | None,
    book: Book,
    options: BudgetOptions,
    shift: float,
    index: _EnvyIndex,
    pairs: Ints,
) -> int:
    """Fill `pairs` with the options under which the luckier student would envy the other.

    It returns how many there are, or `TOO_MANY`, and uses up `index`.

    Few options need comparing. Under one option she already has the best that costs less than her
    next better option. So she can envy only a schedule that costs at least that much, and that
    holds a course that is not free to her.
    """
    count = 0
    for her_option in range(1, len(options.student)):
        student = options.student[her_option]
        if options.student[her_option - 1] != student:  # her best option leaves nothing to envy
            continue
        beyond_reach = options.cost[her_option - 1] - CLEARANCE
        for entry in range(entries.start[student], entries.start[student + 1]):
            index.entry_of[entries.course[entry]] = entry
            index.price[entry] = 0.0 if index.contested and book.price[entry] == 0 else np.inf
        for entry in range(entries.start[student], entries.start[student + 1]):
            course = entries.course[entry]
            end = index.course_start[course + 1] if book.price[entry] > 0 else 0
            while index.passed[course] < end and index.option[index.passed[course]] <= her_option:
                index.passed[course] += 1
            # The later options that hold this course, down to those whose budgets fall short.
            for position in range(index.passed[course], end):
                other_option = index.option[position]
                if book.budget[options.student[other_option]] + shift < beyond_reach:
                    break
                is_new, index.seen_by[other_option] = (
                    index.seen_by[other_option] != her_option,
                    her_option,
                )
                if (
                    is_new
                    and options.student[other_option] != student
                    and options.cost[other_option] >= beyond_reach
                    and _envies(entries, rules, book, options, her_option, other_option, index)
                ):
                    if count == len(pairs):
                        return TOO_MANY
                    pairs[count, 0], pairs[count, 1] = her_option, other_option
                    count += 1
        for entry in range(entries.start[student], entries.start[student + 1]):
            index.entry_of[entries.course[entry]] = NO_ENTRY
    return count


@callee
def _envies(
    entries: Entries,
    rules: Rules | None,
    book: Book,
    options: BudgetOptions,
    her_option: int,
    other_option: int,
    index: _EnvyIndex,
) -> bool:
    """Whether, under `her_option`, she prefers a part of `other_option` to her own schedule.

    That part is the courses whose price for her is no higher than for the other student.
    `index.price` opens them to her for one question to the oracle, and is then put back. Under
    contested envy, the courses that are free to her are open in it already.
    """
    cost = 0.0
    for other_entry in options.schedule[other_option]:
        entry = NO_ENTRY if other_entry == NO_ENTRY else index.entry_of[entries.course[other_entry]]
        if entry != NO_ENTRY and book.price[entry] <= book.price[other_entry]:
            index.price[entry] = 0.0
            cost += book.price[entry]
    score = 0.0
    if cost >= options.cost[her_option - 1] - CLEARANCE:  # or else she has something as good
        student = options.student[her_option]
        score, _ = best_schedule(
            entries, rules, book.search, index.price, student, budget=0.0, without=NO_ENTRY
        )
    for other_entry in options.schedule[other_option]:
        entry = NO_ENTRY if other_entry == NO_ENTRY else index.entry_of[entries.course[other_entry]]
        if entry != NO_ENTRY and not (index.contested and book.price[entry] == 0):
            index.price[entry] = np.inf
    return bool(score > options.score[her_option])
