"""The second stage's problem: one budget option for each student, so that the market clears."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Ints, group_by, ints, starts
from pmp_ray.market.demand import NO_ENTRY
from pmp_ray.market.market import Market
from pmp_ray.mechanisms.pseudo_market.book import Book
from pmp_ray.mechanisms.pseudo_market.budget_options import Options


class Choice(NamedTuple):
    """A *chooser* is a student with options. Courses common to all her options are left out."""

    chooser: Ints  # of each option
    chooser_start: Ints
    unmoved: Bools  # of each option: whether it is what her own budget buys
    # The courses of each option, and the options of each course.
    option_start: Ints
    course: Ints
    course_start: Ints
    option: Ints
    # The options that may not be taken together with each option.
    rival_start: Ints
    rival: Ints
    # Of each course, before any budget moves.
    excess: Ints
    priced: Bools


def pose(market: Market, book: Book, options: Options, envious: Ints) -> Choice:
    count = len(options.student)
    chooser = ints(np.cumsum(np.diff(options.student, prepend=-1) != 0) - 1)
    sizes = np.bincount(chooser)
    option, place = np.nonzero(options.schedule != NO_ENTRY)
    entry = options.schedule[option, place]
    varies = np.bincount(entry)[entry] < sizes[chooser[option]]
    option, course = option[varies], market.entries.course[entry[varies]]
    course_start, by_course = group_by(course, market.n_courses)
    rival_start, by_option = group_by(envious.ravel(), count)
    return Choice(
        chooser,
        starts(sizes),
        options.value == book.value[options.student],
        starts(np.bincount(option, minlength=count)),
        course,
        course_start,
        ints(option[by_course]),
        rival_start,
        envious[:, ::-1].ravel()[by_option],
        book.enrolled - market.capacity,
        book.parameter > 0,
    )


def excess_after(choice: Choice, taken: Bools) -> Ints:
    """Each course's excess demand once these options are taken: Definition 4's z."""
    change = np.repeat(ints(taken) - choice.unmoved, np.diff(choice.option_start))
    excess = choice.excess + np.bincount(choice.course, change, len(choice.excess))
    return ints(np.where(choice.priced, excess, np.maximum(excess, 0)))
