"""A simulated term before anyone registers: who comes when, and what each would like."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmp_ray.arrays import Floats, Ints, floats, group_by, ints
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.market.lottery import Lottery
from pmp_ray.randomness import Seed
from pmp_ray.university.choice_sets import EMPTY, ChoiceSets
from pmp_ray.university.registration.moments import year_ranks
from pmp_ray.university.university import University


class Draw(NamedTuple):
    """All that is random in one term: the order of registration, choice sets and noise.

    At turn t, `student[t]` considers the courses `course[start[t]:start[t + 1]]`.
    """

    student: Ints
    rank: Floats
    start: Ints
    course: Ints
    noise: NDArray[np.float32]


class WishLists(NamedTuple):
    """A draw under given parameters, with only the acceptable courses, the best first."""

    student: Ints
    rank: Floats
    start: Ints
    course: Ints
    utility: Floats


def line_up(university: University, sets: ChoiceSets, seed: Seed) -> Draw:
    """Draw the order of registration, and put the choice sets in that order."""
    n_students = len(university.students)
    most_wishes = sets.course.size + len(sets.extra_course)
    order = Lottery.draw(n_students, seed).seniority_order(university.year)
    # Students with no registration time are ranked as they are in the data.
    untimed = np.isnan(university.registration_rank[order])
    rank = floats(np.where(untimed, year_ranks(university)[order], 1 + np.arange(n_students)))
    start = np.zeros(n_students + 1, np.int32)
    draw = Draw(
        order, rank, start, np.empty(most_wishes, np.int32), np.empty(most_wishes, np.float32)
    )
    _line_up(sets, *group_by(sets.extra_student, n_students), draw)
    return draw


@kernel
def _line_up(sets: ChoiceSets, extra_start: Ints, extras: Ints, draw: Draw) -> None:
    """Fill `draw.start`, `draw.course` and `draw.noise`: each student's draws, then her top-up."""
    count = 0
    for turn in range(len(draw.student)):
        student = draw.student[turn]
        for slot in range(len(sets.course)):
            if sets.course[slot, student] != EMPTY:
                draw.course[count] = sets.course[slot, student]
                draw.noise[count] = sets.noise[slot, student]
                count += 1
        for extra in extras[extra_start[student] : extra_start[student + 1]]:
            draw.course[count] = sets.extra_course[extra]
            draw.noise[count] = sets.extra_noise[extra]
            count += 1
        draw.start[turn + 1] = count


def wish_lists(draw: Draw, group: Ints, mean: Floats, margin: float = 0.0) -> WishLists:
    """Each student's acceptable courses, where utility is her row of `mean` plus the noise.

    `group` is each student's row.

    Courses with a utility down to −`margin` are kept too, because a step may make them acceptable.
    """
    course, utility = np.empty(len(draw.course) + 1, np.int32), np.empty(len(draw.course) + 1)
    lists = WishLists(draw.student, draw.rank, np.zeros_like(draw.start), course, utility)
    _fill(draw, group, mean, margin, lists)
    n_wishes = lists.start[-1]
    return lists._replace(course=ints(course[:n_wishes]), utility=utility[:n_wishes])


@kernel
def _fill(draw: Draw, group: Ints, mean: Floats, margin: float, lists: WishLists) -> None:
    """Fill `lists` with each student's courses of utility above −`margin`, the best first."""
    count = 0
    for turn in range(len(draw.student)):
        her_mean = mean[group[draw.student[turn]]]
        for place in range(draw.start[turn], draw.start[turn + 1]):
            utility = her_mean[draw.course[place]] + draw.noise[place]
            lists.course[count], lists.utility[count] = draw.course[place], utility
            count += utility > -margin
        lists.start[turn + 1] = count
        _sort(lists, turn)


@inlined
def _sort(lists: WishLists, turn: int) -> None:
    """Sort one turn's courses in `lists` by falling utility. Lists are short, so by insertion."""
    first, course, utility = lists.start[turn], lists.course, lists.utility
    for place in range(first + 1, lists.start[turn + 1]):
        moving_course, moving_utility, hole = course[place], utility[place], place
        while hole > first and utility[hole - 1] < moving_utility:
            course[hole], utility[hole] = course[hole - 1], utility[hole - 1]
            hole -= 1
        course[hole], utility[hole] = moving_course, moving_utility
