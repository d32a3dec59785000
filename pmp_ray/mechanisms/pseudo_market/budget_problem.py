"""The second stage's problem: one budget option for each student, so that the market clears."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Ints, group_by, ints, starts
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


def excess_after(problem: BudgetProblem, taken: Bools) -> Ints:
    """Each course's excess demand once these options are taken: Definition 4's z."""
    change = np.repeat(ints(taken) - problem.unmoved, np.diff(problem.option_start))
    excess = problem.excess + np.bincount(problem.course, change, len(problem.excess))
    return ints(np.where(problem.priced, excess, np.maximum(excess, 0)))
