"""The second stage's problem: one budget option for each student, so that the market clears."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, group_by, ints, owners, starts
from pmp_ray.market.demand import NO_ENTRY
from pmp_ray.market.market import Market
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
    count = len(options.student)
    chooser = ints(np.cumsum(np.diff(options.student, prepend=-1) != 0) - 1)
    sizes = np.bincount(chooser)
    option, place = np.nonzero(options.schedule != NO_ENTRY)
    entry = options.schedule[option, place]
    varies = np.bincount(entry)[entry] < sizes[chooser[option]]
    option, course = option[varies], market.entries.course[entry[varies]]
    course_start, by_course = group_by(course, market.n_courses)
    rival_start, by_option = group_by(envious.ravel(), count)
    return BudgetProblem(
        chooser=chooser,
        chooser_start=starts(sizes),
        unmoved=options.unmoved,
        option_start=starts(np.bincount(option, minlength=count)),
        course=course,
        course_start=course_start,
        option=ints(option[by_course]),
        rival_start=rival_start,
        rival=envious[:, ::-1].ravel()[by_option],
        excess=book.enrolled - market.capacity,
        priced=book.parameter > 0,
    )


def bought_with(problem: BudgetProblem, options: BudgetOptions, budget: Floats) -> Bools:
    """The options that these budgets buy. One in an envious pair goes back to her own."""
    is_affordable = options.cost <= budget[options.student]
    # Her options come best first, and her last is affordable on any budget that she may have.
    is_affordable[problem.chooser_start[1:] - 1] = True
    is_first = np.diff(problem.chooser, prepend=-1) > 0
    taken: Bools = is_affordable & (is_first | ~np.roll(is_affordable, 1))
    option = owners(problem.rival_start)
    while (envious := option[(taken & ~problem.unmoved)[option] & taken[problem.rival]]).size:
        goes_back = np.isin(problem.chooser, problem.chooser[envious])
        taken = np.where(goes_back, problem.unmoved, taken)
    return taken


def surplus_after(problem: BudgetProblem, taken: Bools) -> Ints:
    """Each course's enrolment less its capacity, once these options are taken."""
    change = np.repeat(ints(taken) - problem.unmoved, np.diff(problem.option_start))
    return ints(problem.excess + np.bincount(problem.course, change, len(problem.excess)))


def excess_after(problem: BudgetProblem, taken: Bools) -> Ints:
    """Definition 4's z, once these options are taken."""
    surplus = surplus_after(problem, taken)
    return ints(np.where(problem.priced, surplus, np.maximum(surplus, 0)))
