"""Priority structures: the level of every student in every course, stored sparsely."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmp_ray.arrays import Ints, ints, owners, starts
from pmp_ray.errors import check_choice
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.market.reservations import Reservations

# (year from 0, favoured by the course as 0 or 1, number of years) -> level from 1.
STRUCTURES: dict[str, Callable[[Any, int, int], Any]] = {
    "year_first": lambda year, favoured, years: 1 + 2 * year + favoured,
    "department_first": lambda year, favoured, years: 1 + year + years * favoured,
    "year_only": lambda year, favoured, years: 1 + year,
    "department_only": lambda year, favoured, years: 1 + 0 * year + favoured,
    "none": lambda year, favoured, years: 1 + 0 * year,
}
# Up to this size for each pair asked about, a full table of levels is quicker than a search.
CELLS_PER_PAIR = 16


class Priorities(NamedTuple):
    """The level of every student in every course. Levels run from 1; larger is higher.

    Students of one *group* share a level in every course.

    Group g stands at `base[g]`, except in the courses `course[start[g]:start[g + 1]]` (ascending),
    where it stands at the `level` beside each.
    """

    group: Ints
    base: Ints
    start: Ints
    course: Ints
    level: Ints
    n_levels: int
    n_courses: int

    def of(self, student: ArrayLike, course: ArrayLike) -> Ints:
        """The level of each (student, course) pair."""
        students, courses = ints(student), ints(course)
        if len(self.base) * self.n_courses <= CELLS_PER_PAIR * len(students):
            table = np.repeat(self.base[:, None], self.n_courses, axis=1)
            table[owners(self.start), self.course] = self.level
            return ints(table[self.group.take(students), courses])
        levels = np.empty(len(students), np.int32)
        _look_up(self, students, courses, levels)
        return levels


def structured_priorities(
    structure: str,
    reservations: Reservations,
    course_department: Ints | None = None,
    seniority: Ints | None = None,
) -> Priorities:
    """Priorities by year and by whom a course favours, combined as one of `STRUCTURES` says.

    A course favours those who are eligible for one of its reservations.

    In a university with no reservations at all, it favours its own department (-1 for none).
    `seniority` ranks the years, from 0, if some of them are to share a rank.
    """
    check_choice("priority", structure, STRUCTURES)
    level_of = STRUCTURES[structure]
    n_courses, n_years = len(reservations.start) - 1, reservations.admits_year.shape[1]
    cohorts, group = np.unique(
        reservations.department.astype(np.int64) * n_years + reservations.year, return_inverse=True
    )
    department, year = np.divmod(cohorts, n_years)
    if len(reservations.seats) or course_department is None:
        fits = reservations.admits_department.T[department] & reservations.admits_year.T[year]
        cohort, reservation = np.nonzero(fits)
        course: NDArray[Any] = reservations.course[reservation]
    else:
        cohort, course = np.nonzero(department[:, None] == course_department)
    cohort, course = np.divmod(np.unique(cohort * n_courses + course), n_courses)
    if seniority is not None:
        year, n_years = seniority[year].astype(np.int64), int(seniority.max()) + 1
    base, level = level_of(year, 0, n_years), level_of(year[cohort], 1, n_years)
    raised = level > base[cohort]
    return Priorities(
        ints(group),
        ints(base),
        starts(np.bincount(cohort[raised], minlength=len(cohorts))),
        ints(course[raised]),
        ints(level[raised]),
        int(level_of(n_years - 1, 1, n_years)),
        n_courses,
    )


def listed_priorities(
    student: ArrayLike, course: ArrayLike, level: ArrayLike, n_students: int, n_courses: int
) -> Priorities:
    """Levels given pair by pair, from 1. A pair that is absent stands at level 1."""
    students, courses, levels = ints(student), ints(course), ints(level)
    order = np.lexsort((courses, students))
    return Priorities(
        np.arange(n_students, dtype=np.int32),
        np.ones(n_students, np.int32),
        starts(np.bincount(students, minlength=n_students)),
        courses[order],
        levels[order],
        int(levels.max(initial=1)),
        n_courses,
    )


@kernel
def _look_up(priorities: Priorities, students: Ints, courses: Ints, levels: Ints) -> None:
    """Fill `levels` with the level of each (student, course) pair."""
    for pair in range(len(students)):
        levels[pair] = level_in(priorities, priorities.group[students[pair]], courses[pair])


@inlined
def level_in(priorities: Priorities, group: int, course: int) -> int:
    """The group's level in this course, which is sought by bisection among its exceptions."""
    low, end = priorities.start[group], priorities.start[group + 1]
    high = end
    while low < high:
        middle = (low + high) >> 1
        if priorities.course[middle] < course:
            low = middle + 1
        else:
            high = middle
    is_listed = low < end and priorities.course[low] == course
    return int(priorities.level[low] if is_listed else priorities.base[group])


@inlined
def never_below(priorities: Priorities, group: int, other: int) -> bool:
    """Whether `group` stands at least as high as `other` in every course on offer.

    It walks the two groups' sorted lists of exceptions together. In any course that neither lists,
    both stand at their base.
    """
    if group == other:
        return True
    mine, my_end = priorities.start[group], priorities.start[group + 1]
    theirs, their_end = priorities.start[other], priorities.start[other + 1]
    listed = 0
    while mine < my_end or theirs < their_end:
        my_course = priorities.course[mine] if mine < my_end else priorities.n_courses
        their_course = priorities.course[theirs] if theirs < their_end else priorities.n_courses
        my_level, their_level = priorities.base[group], priorities.base[other]
        if my_course <= their_course:
            my_level = priorities.level[mine]
            mine += 1
        if their_course <= my_course:
            their_level = priorities.level[theirs]
            theirs += 1
        if my_level < their_level:
            return False
        listed += 1
    return bool(listed == priorities.n_courses or priorities.base[group] >= priorities.base[other])


def with_shared_pools(priorities: Priorities, pool: Ints) -> Priorities:
    """Extend the priorities to shared pools.

    In a shared pool, a student has her highest level among the sections that draw on it.
    """
    group = owners(priorities.start)
    in_pool = pool[priorities.course] >= 0
    return _with_exceptions(
        priorities._replace(n_courses=len(pool)),
        np.append(group, group[in_pool]),
        np.append(priorities.course, pool[priorities.course][in_pool]),
        np.append(priorities.level, priorities.level[in_pool]),
    )


def with_holders(priorities: Priorities, student: Ints, course: Ints) -> Priorities:
    """Add a top level, at which each of these students stands in the course beside her."""
    group, top_level = priorities.group, priorities.n_levels + 1
    # Each student becomes a group by herself, with a copy of her old group's exceptions.
    student_start = starts(np.diff(priorities.start)[group])
    owner = owners(student_start)
    listed = priorities.start[group][owner] + np.arange(len(owner)) - student_start[owner]
    one_group_per_student = priorities._replace(
        group=np.arange(len(group), dtype=np.int32), base=priorities.base[group], n_levels=top_level
    )
    return _with_exceptions(
        one_group_per_student,
        np.append(owner, student),
        np.append(priorities.course[listed], course),
        np.append(priorities.level[listed], np.full(len(student), top_level)),
    )


def _with_exceptions(priorities: Priorities, group: Ints, course: Ints, level: Ints) -> Priorities:
    """The priorities, with these (group, course, level) as their only exceptions to `base`.

    Of two for one group and course, the higher level counts.
    """
    key = group.astype(np.int64) * priorities.n_courses + course
    order = np.lexsort((-level, key))
    kept = order[np.diff(key[order], prepend=-1) != 0]
    start = starts(np.bincount(group[kept], minlength=len(priorities.base)))
    return priorities._replace(start=start, course=ints(course[kept]), level=ints(level[kept]))
