"""The stand-in before anyone registers. All that the paper does not say is assumed here."""

import numpy as np
from scipy.optimize import brentq

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints
from pmp_ray.market.reservations import Reservations, reserve
from pmp_ray.randomness import Seed
from pmp_ray.standin import published
from pmp_ray.standin.published import Profile
from pmp_ray.university.university import NO_LIMIT_GIVEN, Enrollments, University

COURSES_PER_DEPARTMENT = 20
# A course has a level from 1 to 4. Its appeal falls by a factor for each year away from it.
# A core course is for one year of its own college, with few exceptions; the others are electives.
CORE_SHARE = 0.4
CORE_DECAY = 0.02
ELECTIVE_DECAY = 0.5
# The gamma shape of a college's own taste for each course of another: smaller is more uneven.
OUTSIDE_TASTE_SHAPE = 0.5
# The noise, in logs, in matching capacities to enrolments by rank, and reserves to capacities.
CAPACITY_SPREAD = 0.35
RESERVED_SPREAD = 1.0


def lay_out(profile: Profile, seed: Seed) -> tuple[University, Bools]:
    """A university with no enrolments yet, and which of its courses are meant to fill.

    Its choice weights are the seats that each group is expected to take in each course.
    """
    students = _fit_margins(profile.students_by_college, profile.students_by_year)
    n_years, n_students = students.shape[1], int(students.sum())
    college, year = np.divmod(np.repeat(np.arange(students.size), students.ravel()), n_years)
    course_college = ints(np.repeat(np.arange(len(profile.colleges)), profile.courses_by_college))
    n_departments = -(-np.array(profile.courses_by_college) // COURSES_PER_DEPARTMENT)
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
    level = ints(seed.stream("levels").integers(n_years, size=len(size)))
    expected = _expected_seats(
        size, level, course_college, group_seats, pair_seats, seed.stream("expected seats")
    )
    size = expected.sum(axis=0)
    capacity, full = _capacities(profile, size, seed.stream("capacities"))
    department_college = ints(np.repeat(np.arange(len(n_departments)), n_departments))
    reservations = _reservations(
        _reserved_totals(profile, capacity, seed.stream("reserved totals")),
        level,
        course_department,
        department_college,
        ints(department),
        ints(year),
        seed.stream("reservations"),
    )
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
        capacity=capacity,
        reservations=reservations,
        enrollments=Enrollments(ints([]), ints([])),
        choice_weights=expected,
    )
    return university, full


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
        a, b, moved = college[one], college[other], size[other] - size[one]
        if a != b and abs(gap[a] + moved) + abs(gap[b] - moved) < abs(gap[a]) + abs(gap[b]):
            gap[a], gap[b] = gap[a] + moved, gap[b] - moved
            size[one], size[other] = size[other], size[one]
    return size


def _expected_seats(
    size: Floats,
    level: Ints,
    college: Ints,
    group_seats: Floats,
    pair_seats: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Whole seats as groups × courses, fitted to the margins by iterative proportions."""
    n_colleges, n_years = group_seats.shape
    member = np.eye(n_colleges)[college]
    core = rng.random(len(size)) < CORE_SHARE
    outside = rng.gamma(OUTSIDE_TASTE_SHAPE, size=member.T.shape) * np.where(core, 1e-3, 1)
    decay = np.where(core, CORE_DECAY, ELECTIVE_DECAY)
    by_year = decay ** np.abs(np.arange(n_years)[:, None] - level)
    seats = np.where(member.T, 1, outside)[:, None, :] * by_year
    for _ in range(100):
        seats *= (group_seats / seats.sum(axis=2))[:, :, None]
        seats *= (pair_seats / (seats.sum(axis=1) @ member))[:, None, college]
        seats *= size / seats.sum(axis=(0, 1))
    # Systematic rounding down each column keeps every course's total.
    running = np.cumsum(seats.reshape(-1, len(size)), axis=0) + rng.random(len(size))
    return floats(np.diff(np.floor(running), axis=0, prepend=0))


def _capacities(profile: Profile, size: Floats, rng: np.random.Generator) -> tuple[Ints, Bools]:
    """Full courses take the capacity nearest their size, and the others one above theirs."""
    left = list(quantile_curve(published.CAPACITY_QUANTILES, 3, len(size), profile.capacity))
    full = np.zeros(len(size), np.bool_)
    could_fill = np.flatnonzero(size >= published.CAPACITY_QUANTILES[0])
    full[rng.choice(could_fill, profile.full_courses, replace=False)] = True
    capacity = ints(size)
    for course in np.flatnonzero(full):
        left.pop(int(np.abs(np.array(left) - size[course]).argmin()))
    wish = size * np.exp(CAPACITY_SPREAD * rng.standard_normal(len(size)))
    waiting = [course for course in np.argsort(wish, kind="stable") if not full[course]]
    for seats in left:
        course = next((course for course in waiting if size[course] < seats), waiting[0])
        waiting.remove(course)
        capacity[course] = max(seats, size[course] + 1)
    return capacity, full


def _reserved_totals(profile: Profile, capacity: Ints, rng: np.random.Generator) -> Ints:
    wish = capacity * np.exp(RESERVED_SPREAD * rng.standard_normal(len(capacity)))
    waiting = list(np.argsort(-wish, kind="stable"))
    totals = np.zeros_like(capacity)
    for seats in quantile_curve(published.RESERVED_QUANTILES, 0, len(wish), profile.reserved)[::-1]:
        largest = max(waiting, key=lambda course: capacity[course])
        course = next((course for course in waiting if capacity[course] >= seats), largest)
        waiting.remove(course)
        totals[course] = min(seats, capacity[course])
    return totals


def _reservations(
    totals: Ints,
    level: Ints,
    course_department: Ints,
    department_college: Ints,
    department: Ints,
    year: Ints,
    rng: np.random.Generator,
) -> Reservations:
    """Split each course's reserved seats among up to four reservations, as in the paper's table 4.

    One is for all years, and the others for the years nearest the course's level, so they overlap.
    Each admits the course's department and half of its college's others; a year's may admit all.
    """
    years = np.arange(year.max() + 1)
    rows = []
    for course in np.flatnonzero(totals):
        count = min(rng.choice([1, 2, 3, 4], p=[0.5, 0.3, 0.15, 0.05]), totals[course])
        nearest = np.argsort(np.abs(years - level[course]), kind="stable")
        spans = [years >= 0, *(years == near for near in nearest)]
        spans = spans[1:] if count == 1 and rng.random() < 0.5 else spans
        seats = 1 + rng.multinomial(totals[course] - count, np.full(count, 1 / count))
        siblings = department_college == department_college[course_department[course]]
        for span, share in zip(spans, seats, strict=False):
            admitted = siblings & (rng.random(len(siblings)) < 0.5)
            admitted[course_department[course]] = True
            admitted |= not span.all() and rng.random() < 0.25
            rows.append((course, share, admitted, span))
    courses, seats, admitted, spanned = map(np.array, zip(*rows, strict=True))
    return reserve(
        courses, seats, admitted, spanned, department=department, year=year, n_courses=len(totals)
    )
