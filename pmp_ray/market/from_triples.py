"""Building a market from (student, course, utility) triples."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pmp_ray.arrays import Bools, Floats, Ints, floats, group_by, ints
from pmp_ray.errors import InputError
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.market import TIE_BREAK, Entries, Market, index_by_course
from pmp_ray.market.priorities import Priorities, structured_priorities
from pmp_ray.market.reservations import Reservations, no_reservations
from pmp_ray.randomness import Seed


def build_market(
    student: ArrayLike,
    course: ArrayLike,
    utility: ArrayLike,
    *,
    capacity: ArrayLike,
    max_courses: ArrayLike,
    priorities: Priorities | None = None,
    reservations: Reservations | None = None,
    student_names: Sequence[str] | None = None,
    course_names: Sequence[str] | None = None,
    seed: Seed = Seed(0),  # noqa: B008 (frozen)
    pool: Ints | None = None,
    is_held: Bools | None = None,
) -> Market:
    """A market from one (student, course, utility) triple for each pair, in any order.

    Students and courses are numbered from 0; `max_courses` and `capacity` have one element for
    each. Pairs with a utility of zero or less are dropped. `seed` breaks ties in utility, but a
    pair that `is_held` marks, a seat from an earlier round, comes first. `pool` gives each course's
    shared pool of seats, as `Catalogue.pool` does.

    Here student 0 prefers course 1 to course 0, and student 1 does not want course 1:

    >>> market = build_market(
    ...     student=[0, 0, 1, 1],
    ...     course=[0, 1, 0, 1],
    ...     utility=[1.0, 3.0, 2.0, -1.0],
    ...     capacity=[1, 1],
    ...     max_courses=[1, 1],
    ... )
    >>> market.entries.student.tolist(), market.entries.course.tolist(), market.utility.tolist()
    ([0, 0, 1], [1, 0, 0], [3.0, 1.0, 2.0])
    """
    limits, capacities, utilities = ints(max_courses), ints(capacity), floats(utility)
    students, courses = ints(student), ints(course)
    _check_triples(students, courses, utilities, len(limits), len(capacities))
    if limits.min(initial=0) < 0 or capacities.min(initial=0) < 0:
        raise InputError("capacity and max_courses must be 0 or more.")
    if reservations is None:
        reservations = no_reservations(np.zeros_like(limits), len(capacities))
    if (reservations.per_course() > capacities).any():
        raise InputError("A course reserves more seats than it has.")
    if priorities is None:
        priorities = structured_priorities("none", reservations)

    acceptable = utilities > 0
    students, courses, utilities = students[acceptable], courses[acceptable], utilities[acceptable]
    luck = seed.for_pairs("ties", students, courses)
    if is_held is not None:
        luck = luck + np.where(is_held[acceptable], 1, -1)
    score = utilities * (1 + TIE_BREAK * luck)
    if pool is not None and len(pool):
        # She gets one entry, worth nothing, for each shared pool that her sections draw on.
        draws_on_pool = pool[courses] >= 0
        shared = np.unique(np.column_stack([students, pool[courses]])[draws_on_pool], axis=0)
        students = np.append(students, shared[:, 0])
        courses = np.append(courses, shared[:, 1])
        utilities = np.append(utilities, np.zeros(len(shared)))
        score = np.append(score, np.zeros(len(shared)))
    start, order = group_by(students, len(limits))
    _sort_best_first(start, order, score)
    students, courses = students.take(order), courses.take(order)

    priority = priorities.of(students, courses)
    course_start, by_course = index_by_course(
        courses, priority, priorities.n_levels, len(capacities)
    )
    entries = Entries(
        start=start,
        student=students,
        course=courses,
        priority=priority,
        score=score.take(order),
        course_start=course_start,
        by_course=by_course,
        max_courses=limits,
        capacity=capacities,
    )
    return Market(
        entries,
        utilities.take(order),
        priorities,
        reservations,
        _numbered(len(limits)) if student_names is None else student_names,
        _numbered(len(capacities)) if course_names is None else course_names,
        seed=seed,
    )


def _check_triples(
    students: Ints, courses: Ints, utilities: Floats, n_students: int, n_courses: int
) -> None:
    # Kernels do not check bounds, so nothing out of range may pass this point.
    if not len(students) == len(courses) == len(utilities):
        raise InputError("student, course and utility must have the same length.")
    if not np.isfinite(utilities).all():
        raise InputError("utility holds a value that is not a finite number.")
    _check_range("student", students, n_students)
    _check_range("course", courses, n_courses)


def _check_range(name: str, numbers: Ints, count: int) -> None:
    if len(numbers) and not 0 <= numbers.min() <= numbers.max() < count:
        raise InputError(f"{name} numbers must run from 0 to {count - 1}.")


def _numbered(count: int) -> list[str]:
    """The names "0", "1" and so on, for students or courses that were given none."""
    return [str(number) for number in range(count)]


@kernel
def _sort_best_first(start: Ints, order: Ints, score: Floats) -> None:
    """Sort each student's part of `order` by falling score. Lists are short, so by insertion."""
    for student in range(len(start) - 1):
        for position in range(start[student] + 1, start[student + 1]):
            moving, hole = order[position], position
            while hole > start[student] and score[order[hole - 1]] < score[moving]:
                order[hole] = order[hole - 1]
                hole -= 1
            order[hole] = moving
