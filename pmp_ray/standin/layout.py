"""What both kinds of stand-in share: students, courses and seats that meet the paper's margins."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints
from pmp_ray.market.reservations import no_reservations, reserve
from pmp_ray.randomness import Seed
from pmp_ray.standin import published
from pmp_ray.standin.published import Profile
from pmp_ray.university.university import NO_LIMIT_GIVEN, Enrollments, University

COURSES_PER_DEPARTMENT = 20
# A course has a level from 1 to 4, and its appeal falls by a factor for each year away from it.
# A core course is for one year of its own college, with few exceptions; the others are electives.
CORE_DECAY = 0.02
CORE_OUTSIDE = 1e-3  # its appeal to other colleges, against an elective's
CAPACITY_SPREAD = 0.35  # the noise, in logs, in matching capacities to enrolments by rank
FITTING_ROUNDS = 100  # of iterative proportional fitting; the margins are met long before


class Campus(NamedTuple):
    """A university's students and courses, with the totals that its enrolments are to meet."""

    university: University  # with no seats, reservations or enrolments yet
    department_college: Ints
    size: Floats  # each course's enrolment
    group_seats: Floats  # colleges × years: the seats that each group takes, from table C.1
    pair_seats: Floats  # the student's college × the course's, from table C.2


class Tastes(NamedTuple):
    """What is assumed about who takes which courses, where the paper's tables do not say."""

    core_share: float
    elective_decay: float
    # The gamma shape of a college's taste for each course of another: smaller is more uneven.
    outside_shape: float
    of_groups: Floats | float = 1.0  # colleges × years × courses: each group's own, if it has any


def lay_out(
    profile: Profile, seed: Seed, courses_per_department: int = COURSES_PER_DEPARTMENT
) -> Campus:
    """Create the profile's students, courses and departments, and give each course a size."""
    students = _fit_margins(profile.students_by_college, profile.students_by_year)
    n_years, n_students = students.shape[1], int(students.sum())
    college, year = np.divmod(np.repeat(np.arange(students.size), students.ravel()), n_years)
    course_college = ints(np.repeat(np.arange(len(profile.colleges)), profile.courses_by_college))
    n_departments = -(-np.array(profile.courses_by_college) // courses_per_department)
    n_departments = np.maximum(n_departments, 2)
    first_department = np.cumsum(n_departments) - n_departments
    rng = seed.stream("departments")
    department = first_department[college] + rng.integers(n_departments[college])
    course_department = first_department[course_college] + rng.integers(
        n_departments[course_college]
    )

    group_seats = students * profile.mean_load
    group_seats *= profile.enrolled / group_seats.sum()
    shares = profile.college_share_pct / profile.college_share_pct.sum(axis=1, keepdims=True)
    pair_seats = group_seats.sum(axis=1, keepdims=True) * shares
    size = _course_sizes(profile, course_college, pair_seats.sum(axis=0), seed.stream("sizes"))
    departments = [
        f"{name}{number + 1:02}"
        for name, count in zip(profile.colleges, n_departments, strict=True)
        for number in range(count)
    ]
    university = University(
        name=profile.name,
        synthetic=True,
        students=tuple(f"S{number + 1:05}" for number in range(n_students)),
        courses=tuple(f"C{number + 1:04}" for number in range(len(size))),
        colleges=profile.colleges,
        departments=tuple(departments),
        years=tuple(range(1, n_years + 1)),
        student_college=ints(college),
        max_courses=np.full(n_students, NO_LIMIT_GIVEN, np.int32),
        registration_rank=np.full(n_students, np.nan),
        course_college=course_college,
        course_department=ints(course_department),
        capacity=np.zeros(len(size), np.int32),
        reservations=no_reservations(year, len(size))._replace(department=ints(department)),
        enrollments=Enrollments(ints([]), ints([])),
    )
    department_college = ints(np.repeat(np.arange(len(n_departments)), n_departments))
    return Campus(university, department_college, size, group_seats, pair_seats)


def with_reservations(
    university: University, rows: list[tuple[int, int, Bools, Bools]]
) -> University:
    """The university with these reservations.

    Each row is a course, its reserved seats, and the departments and years that they admit.
    """
    courses, seats, departments, years = map(np.array, zip(*rows, strict=True))
    reservations = reserve(
        courses,
        seats,
        departments,
        years,
        department=university.reservations.department,
        year=university.year,
        n_courses=len(university.courses),
    )
    return replace(university, reservations=reservations)


def quantile_curve(quantiles: tuple[int, ...], least: int, count: int, total: int) -> Ints:
    """`count` ascending whole numbers with the paper's quantiles and about this total.

    They are log-linear between the quantiles, with a power tail that is solved for the total.
    """
    rank = (np.arange(count) + 0.5) / count
    body = np.interp(rank, (0, *published.QUANTILES), np.log1p((least, *quantiles)))
    beyond = np.maximum(np.log((1 - published.QUANTILES[-1]) / (1 - rank)), 0)
    power = brentq(lambda power: np.expm1(body + power * beyond).sum() - total, 0, 3)
    return ints(np.rint(np.expm1(body + power * beyond)))


def _fit_margins(rows: tuple[int, ...], columns: tuple[int, ...]) -> Ints:
    """Whole numbers with these sums, as near as can be to independent."""
    exact = np.outer(rows, columns) / sum(rows)
    table = ints(np.floor(exact))
    while table.sum() < sum(rows):
        open_cells = np.outer(table.sum(axis=1) < rows, table.sum(axis=0) < columns)
        table.flat[np.where(open_cells, exact - table, -np.inf).argmax()] += 1
    return table


def _course_sizes(
    profile: Profile, college: Ints, college_seats: Floats, rng: np.random.Generator
) -> Floats:
    """Deal out the sizes at random, then swap pairs until each college has its seats."""
    curve = quantile_curve(published.ENROLLMENT_QUANTILES, 1, len(college), profile.enrolled)
    size = floats(rng.permutation(curve))
    gap = np.bincount(college, size) - college_seats
    for one, other in rng.integers(len(size), size=(20 * len(size), 2)):
        one_college, other_college = college[one], college[other]
        if one_college == other_college:
            continue
        moved = size[other] - size[one]
        gap_now = abs(gap[one_college]) + abs(gap[other_college])
        gap_if_swapped = abs(gap[one_college] + moved) + abs(gap[other_college] - moved)
        if gap_if_swapped < gap_now:
            gap[one_college] += moved
            gap[other_college] -= moved
            size[one], size[other] = size[other], size[one]
    return size


def expected_seats(
    campus: Campus, level: Ints, tastes: Tastes, rng: np.random.Generator, most: float = np.inf
) -> Floats:
    """The seats that each group is expected to take in each course, as groups × courses.

    They are fitted to the margins by iterative proportional fitting.

    No course takes more than the share `most` of any group.
    """
    size, college = campus.size, campus.university.course_college
    n_colleges, n_years = campus.group_seats.shape
    member = np.eye(n_colleges)[college]
    core = rng.random(len(size)) < tastes.core_share
    outside = rng.gamma(tastes.outside_shape, size=member.T.shape) * np.where(core, CORE_OUTSIDE, 1)
    decay = np.where(core, CORE_DECAY, tastes.elective_decay)
    by_year = decay ** np.abs(np.arange(n_years)[:, None] - level)
    seats = np.where(member.T, 1, outside)[:, None, :] * by_year * tastes.of_groups
    limit = most * campus.university.group_sizes[:, :, None]
    for _ in range(FITTING_ROUNDS):
        seats = np.minimum(seats, limit)
        seats *= (campus.group_seats / seats.sum(axis=2))[:, :, None]
        seats *= (campus.pair_seats / (seats.sum(axis=1) @ member))[:, None, college]
        seats *= size / seats.sum(axis=(0, 1))
    return floats(seats.reshape(-1, len(size)))


def could_fill(size: Floats) -> Ints:
    """The courses that are as large as the lowest decile of capacity."""
    return ints(np.flatnonzero(size >= published.CAPACITY_QUANTILES[0]))


def capacities(profile: Profile, size: Floats, full: Bools, rng: np.random.Generator) -> Ints:
    """Deal out capacities that have the paper's quantiles.

    A full course's capacity is its size, and uses up the nearest of those. Every other course gets
    one above its size.
    """
    unassigned = list(quantile_curve(published.CAPACITY_QUANTILES, 3, len(size), profile.capacity))
    capacity = ints(size)
    for course in np.flatnonzero(full):
        unassigned.pop(int(np.abs(np.array(unassigned) - size[course]).argmin()))
    wish = size * np.exp(CAPACITY_SPREAD * rng.standard_normal(len(size)))
    waiting = [course for course in np.argsort(wish, kind="stable") if not full[course]]
    for seats in unassigned:
        course = next((course for course in waiting if size[course] < seats), waiting[0])
        waiting.remove(course)
        capacity[course] = max(seats, size[course] + 1)
    return capacity


def reserved_totals(profile: Profile, capacity: Ints, wish: Floats) -> Ints:
    """Table 3's reserved seats, the most to the course with the highest `wish` that has room."""
    waiting = list(np.argsort(-wish, kind="stable"))
    totals = np.zeros_like(capacity)
    for seats in quantile_curve(published.RESERVED_QUANTILES, 0, len(wish), profile.reserved)[::-1]:
        largest = max(waiting, key=lambda course: capacity[course])
        course = next((course for course in waiting if capacity[course] >= seats), largest)
        waiting.remove(course)
        totals[course] = min(seats, capacity[course])
    return totals


def split_reserves(
    total: int, level: int, n_years: int, rng: np.random.Generator
) -> list[tuple[int, Bools]]:
    """The seats and the years of up to four reservations, as in the paper's table 4.

    One is for all years, and the others for the years nearest the course's level, so they overlap.
    A lone one is as likely to be either.
    """
    years = np.arange(n_years)
    count = min(int(rng.choice([1, 2, 3, 4], p=[0.5, 0.3, 0.15, 0.05])), total)
    nearest = np.argsort(np.abs(years - level), kind="stable")
    spans = [years >= 0, *(years == near for near in nearest)]
    spans = spans[1:] if count == 1 and rng.random() < 0.5 else spans
    seats = 1 + rng.multinomial(total - count, np.full(count, 1 / count))
    return list(zip(seats.tolist(), spans, strict=False))
