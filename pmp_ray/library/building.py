"""`build_market`: a market from a user's own arrays, all of which are checked."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pmp_ray.arrays import Ints
from pmp_ray.errors import InputError
from pmp_ray.market import from_triples
from pmp_ray.market.given import Subjects, counts, finite_numbers
from pmp_ray.market.market import Market
from pmp_ray.market.priorities import Priorities, listed_priorities
from pmp_ray.market.reservations import no_reservations
from pmp_ray.randomness import Seed
from pmp_ray.settings import keys


def build_market(
    student: ArrayLike,
    course: ArrayLike,
    utility: ArrayLike,
    *,
    capacity: ArrayLike,
    max_courses: ArrayLike,
    priority: ArrayLike | None = None,
    year: ArrayLike | None = None,
    student_names: Sequence[str] | None = None,
    course_names: Sequence[str] | None = None,
    seed: int = keys.SEED.default,
) -> Market:
    """A market from one (student, course, utility) for each pair, in any order.

    Students and courses are numbered from 0. `capacity` has a number for each course, and
    `max_courses` and `year` one for each student. A pair with a utility of 0 or less is on no list.
    `priority` has a number for each pair, and larger is higher; without it, all are equal. `seed`
    breaks ties in utility. For sections, clashes and reserved seats, give `draw_market` tables.

    >>> build_market([0, 0, 1], [0, 1, 0], [1.0, 3.0, 2.0], capacity=[1, 1], max_courses=[1, 1])
    <market of 2 students and 2 courses>
    """
    keys.SEED.check(seed)
    students = _named("student", student_names, max_courses, "max_courses")
    courses = _named("course", course_names, capacity, "capacity")
    pairs = Subjects("pair", np.size(utility), lambda place: f"pair {place}")
    student_of = counts(np.asarray(student), pairs, "student", students.size - 1)
    course_of = counts(np.asarray(course), pairs, "course", courses.size - 1)
    _refuse_repeats(student_of, course_of, students, courses)
    years = np.zeros(students.size) if year is None else counts(year, students, "year")
    levels = None
    if priority is not None:
        numbers = finite_numbers(np.asarray(priority), pairs, "priority")
        levels = _as_levels(student_of, course_of, numbers, students.size, courses.size)
    return from_triples.build_market(
        student_of,
        course_of,
        finite_numbers(np.asarray(utility), pairs, "utility"),
        capacity=counts(capacity, courses, "capacity"),
        max_courses=counts(max_courses, students, "max_courses", keys.LARGEST_SCHEDULE),
        priorities=levels,
        reservations=no_reservations(np.unique(years, return_inverse=True)[1], courses.size),
        student_names=students.names,
        course_names=courses.names,
        seed=Seed(seed),
    )


def _named(noun: str, names: Sequence[str] | None, numbers: ArrayLike, argument: str) -> Subjects:
    """The students or the courses, of which `numbers` has one for each."""
    if np.ndim(numbers) != 1 or not np.size(numbers):
        raise InputError(f"{argument} needs a list with a number for each {noun}.")
    if names is None:
        texts = [str(number) for number in range(np.size(numbers))]
    else:
        texts = [str(name) for name in names]
    if len(set(texts)) != len(texts) or len(texts) != np.size(numbers):
        raise InputError(f"{noun}_names needs a different name for each number of {argument}.")
    return Subjects.named(noun, texts)


def _refuse_repeats(student: Ints, course: Ints, students: Subjects, courses: Subjects) -> None:
    pairs, times = np.unique(np.column_stack([student, course]), axis=0, return_counts=True)
    if (times > 1).any():
        repeated_student, repeated_course = pairs[times > 1][0]
        raise InputError(
            f"{students.describe(repeated_student)} has {courses.describe(repeated_course)} twice. "
            "Keep one of the pairs."
        )


def _as_levels(
    student: Ints, course: Ints, numbers: ArrayLike, n_students: int, n_courses: int
) -> Priorities:
    """Turn the pairs' numbers into levels of priority. A pair that is not given ranks lowest."""
    lowest = 1 if len(student) == n_students * n_courses else 2
    level = lowest + np.unique(numbers, return_inverse=True)[1]
    return listed_priorities(student, course, level, n_students, n_courses)
