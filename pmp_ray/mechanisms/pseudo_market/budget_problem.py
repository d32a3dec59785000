"""The second stage's problem: one budget option for each student, so that the market clears."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, group_by, ints, owners
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import NO_ENTRY
from pmp_ray.mechanisms.pseudo_market.book import Book
from pmp_ray.mechanisms.pseudo_market.budget_options import BudgetOptions


class BudgetProblem(NamedTuple):
    """Which seats each budget option takes, and which options exclude each other.

    A *chooser* is a student with budget options. A course that is in all of hers is left out,
    because her pick makes no difference to it.
    """

    chooser: Ints  # of each option
    chooser_start: Ints
    unmoved: Bools  # of each option: whether it is what her own budget buys
    # The courses of each option, and the options of each course.
    option_start: Ints
    course: Ints
    course_start: Ints
    option: Ints
    # Each option's *rivals*: those that form an envious pair with it, and may not go with it.
    rival_start: Ints
    rival: Ints
    # Of each course, before any budget moves.
    excess: Ints  # enrolment less capacity
    priced: Bools  # whether its empty seats count as error


def pose_budget_problem(
    market: Market, book: Book, options: BudgetOptions, envious: Ints
) -> BudgetProblem:
    """Index the budget options and their `envious` pairs by chooser and by course."""
    n_options = len(options.student)
    is_first = np.ones(n_options, np.bool_)
    is_first[1:] = options.student[1:] != options.student[:-1]
    chooser_start = ints(np.append(np.flatnonzero(is_first), n_options))
    option_start = np.zeros(n_options + 1, np.int32)
    course = np.empty(options.schedule.size, np.int32)
    n_options_with = np.zeros(market.n_courses, np.int32)
    _list_courses(market.entries, options, chooser_start, n_options_with, option_start, course)
    course = course[: option_start[-1]]
    course_start, by_course = group_by(course, market.n_courses)
    rival_start, by_option = group_by(envious.ravel(), n_options)
    return BudgetProblem(
        chooser=owners(chooser_start),
        chooser_start=chooser_start,
        unmoved=options.unmoved,
        option_start=option_start,
        course=course,
        course_start=course_start,
        option=owners(option_start).take(by_course),
        rival_start=rival_start,
        rival=envious[:, ::-1].take(by_option),
        excess=book.enrolled - market.capacity,
        priced=book.parameter > 0,
    )


@kernel
def _list_courses(
    entries: Entries,
    options: BudgetOptions,
    chooser_start: Ints,
    n_options_with: Ints,
    option_start: Ints,
    courses: Ints,
) -> None:
    """Fill the last two arrays with each option's courses, less those in all of its chooser's.

    `n_options_with` counts her options that hold each course, and is left at zero.
    """
    count = 0
    for chooser in range(len(chooser_start) - 1):
        first, end = chooser_start[chooser], chooser_start[chooser + 1]
        _tally(entries, options, first, end, n_options_with, change=1)
        for option in range(first, end):
            for entry in options.schedule[option]:
                if entry != NO_ENTRY:
                    courses[count] = entries.course[entry]
                    count += n_options_with[entries.course[entry]] < end - first
            option_start[option + 1] = count
        _tally(entries, options, first, end, n_options_with, change=-1)


@inlined
def _tally(
    entries: Entries, options: BudgetOptions, first: int, end: int, counts: Ints, change: int
) -> None:
    """Add `change` to `counts` for each course of the options from `first` up to `end`."""
    for option in range(first, end):
        for entry in options.schedule[option]:
            if entry != NO_ENTRY:
                counts[entries.course[entry]] += change


def bought_with(problem: BudgetProblem, options: BudgetOptions, budget: Floats) -> Bools:
    """Which option each chooser buys with these budgets.

    A chooser whose option forms an envious pair with another that is taken goes back to her unmoved
    option, so that the search starts with no envy.
    """
    is_affordable = options.cost <= budget.take(options.student)
    # Her options come best first, and her last is affordable on any budget that she may have.
    is_affordable[problem.chooser_start[1:] - 1] = True
    taken: Bools = is_affordable.copy()
    taken[1:] &= ~is_affordable[:-1] | (problem.chooser[1:] != problem.chooser[:-1])
    option = owners(problem.rival_start)
    while True:
        has_moved = taken & ~problem.unmoved
        envious = option[has_moved[option] & taken[problem.rival]]
        if not envious.size:
            return taken
        goes_back = np.isin(problem.chooser, problem.chooser[envious])
        taken = np.where(goes_back, problem.unmoved, taken)


def surplus_after(problem: BudgetProblem, taken: Bools) -> Ints:
    """Each course's enrolment less its capacity, once these options are taken."""
    surplus = problem.excess.copy()
    _apply_switches(problem, taken, surplus)
    return surplus


@kernel
def _apply_switches(problem: BudgetProblem, taken: Bools, surplus: Ints) -> None:
    """Add to `surplus` the seats of the options newly taken, less those of the ones given up."""
    for option in range(len(taken)):
        if taken[option] != problem.unmoved[option]:
            for position in range(problem.option_start[option], problem.option_start[option + 1]):
                surplus[problem.course[position]] += 1 if taken[option] else -1


def excess_after(problem: BudgetProblem, taken: Bools) -> Ints:
    """Definition 4's z, once these options are taken."""
    surplus = surplus_after(problem, taken)
    return ints(np.where(problem.priced, surplus, np.maximum(surplus, 0)))
