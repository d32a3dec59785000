"""The registrar's term, invented to meet the paper's tables before any model of utility."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import gammaincinv

from pmp_ray.arrays import Bools, Floats, Ints, floats, group_by, ints, order_of_distinct
from pmp_ray.market.lottery import Lottery
from pmp_ray.randomness import Seed
from pmp_ray.standin import layout
from pmp_ray.standin.paper.knobs import UNFITTED, Assumptions, Knobs
from pmp_ray.standin.published import PAPER
from pmp_ray.university.hall import capacities_needed
from pmp_ray.university.university import Enrollments, University

MAX_COURSES = 5
MOST_OF_A_GROUP = 0.7  # in one course, so that every seat can find a student with room for it
OUTSIDE_SHAPE = 1.0  # of a college's taste for outside courses; the tables hardly depend on it
LEAST_TASTE = 1e-4  # so that the margins can always be met
TAKES_IT = 0.1  # the share of a course's seats from which a year counts among its takers


def invent_term(knobs: Knobs, seed: Seed, assumed: Assumptions = UNFITTED) -> University:
    """Invent a university with capacities, reservations and enrolments that meet the tables.

    Its count of courses that break their reserves is whatever the knobs make it.
    """
    campus = layout.lay_out(PAPER, seed, round(assumed.courses_per_department))
    size, n_years = campus.size, len(campus.university.years)

    def ranked(purpose: str, leaning: Floats) -> Ints:
        """The courses from the most inclined to the least, with unit noise."""
        return ints(order_of_distinct(-(leaning + seed.stream(purpose).standard_normal(len(size)))))

    by_level = ranked("levels", knobs.large_is_introductory * np.log(size))
    level = ints(order_of_distinct(by_level) * n_years // len(size))
    luck = seed.stream("group tastes").random((*campus.group_seats.shape, len(size)))
    of_groups = LEAST_TASTE + gammaincinv(knobs.taste_shape, luck)
    tastes = layout.Tastes(knobs.core_share, knobs.elective_decay, OUTSIDE_SHAPE, of_groups)
    expected = layout.expected_seats(campus, level, tastes, seed.stream("tastes"), MOST_OF_A_GROUP)
    seats = _whole_seats(expected, campus, seed.stream("rounding"))
    year_share = seats.reshape(-1, n_years, len(size)).sum(axis=0) / size

    mean_year = np.arange(n_years) @ year_share
    fullness = knobs.large_is_full * np.log(size) + assumed.senior_is_full * mean_year
    by_fullness = ranked("full", floats(fullness))
    candidates = by_fullness[np.isin(by_fullness, layout.could_fill(size))]
    full = np.isin(np.arange(len(size)), candidates[: PAPER.full_courses])
    capacity = layout.capacities(PAPER, size, full, seed.stream("capacities"))

    leaning = np.log(capacity) + knobs.full_is_reserved * size / capacity
    by_college = seats.reshape(-1, n_years, len(size)).sum(axis=1) / size
    own_college_share = by_college[campus.university.course_college, np.arange(len(size))]
    leaning += knobs.own_college_is_reserved * own_college_share
    leaning += knobs.first_year_is_reserved * year_share[0]
    leaning += knobs.second_year_is_reserved * year_share[1]
    leaning += knobs.last_year_is_reserved * year_share[-1]
    by_wish = ranked("reserved", floats(leaning))
    totals = layout.reserved_totals(PAPER, capacity, floats(-order_of_distinct(by_wish)))
    rng = seed.stream("reservations")
    rows = list(_reservations(campus, knobs, assumed, totals, year_share, rng))
    university = replace(layout.with_reservations(campus.university, rows), capacity=capacity)
    order = Lottery.draw(len(university.students), seed).seniority_order(university.year)
    return replace(
        university,
        enrollments=_enrol(university, seats, knobs.eligible_log_odds, seed.stream("enrolments")),
        registration_rank=floats(1 + order_of_distinct(order)),
    )


def shortfall(university: University) -> Ints:
    """The seats that each course lacks to honour both its enrolment and its reserves."""
    return ints(capacities_needed(university, university.reservations.seats) - university.capacity)


def with_the_papers_count_of_adjusted_courses(university: University) -> University:
    """Move the capacities nearest to the margin, until exactly 170 break their reserves."""
    short, capacity = shortfall(university), university.capacity.copy()
    surplus = np.count_nonzero(short > 0) - PAPER.adjusted_courses
    if surplus > 0:
        movable, target = short > 0, capacity + short
    else:
        movable, target = short <= 0, capacity + short - 1
    # A full course must stay full, and any other must keep an empty seat and room for its reserves.
    movable &= (university.enrolled < capacity) & (university.enrolled < target)
    movable &= university.reservations.per_course() <= target
    nearest_first = np.argsort(np.abs(short[movable]), kind="stable")
    moved = np.flatnonzero(movable)[nearest_first][: abs(surplus)]
    capacity[moved] = target[moved]
    return replace(university, capacity=capacity)


def _whole_seats(expected: Floats, campus: layout.Campus, rng: np.random.Generator) -> Ints:
    """Round each course to its size, the smallest first. Larger ones make up for the roundings."""
    course_college = campus.university.course_college
    seats = np.zeros(expected.shape, np.int32)
    for college in range(course_college.max() + 1):
        courses = np.flatnonzero(course_college == college)
        courses = courses[np.argsort(campus.size[courses], kind="stable")]
        to_come = expected[:, courses[::-1]].cumsum(axis=1)[:, ::-1]
        owed = to_come[:, 0].copy()
        for course, planned in zip(courses, to_come.T, strict=True):
            wanted = expected[:, course] * np.maximum(owed / planned, 1e-6)
            running = np.cumsum(wanted) * (campus.size[course] / wanted.sum())
            running[-1] = campus.size[course]
            seats[:, course] = np.diff(np.floor(running + rng.random()), prepend=0)
            owed -= seats[:, course]
    return seats


def _reservations(
    campus: layout.Campus,
    knobs: Knobs,
    assumed: Assumptions,
    totals: Ints,
    year_share: Floats,
    rng: np.random.Generator,
) -> Iterator[tuple[int, int, Bools, Bools]]:
    """Invent each course's reservations, as rows for `layout.with_reservations`.

    Each admits the course's department, and others only until enough students are eligible.
    """
    university, college = campus.university, campus.department_college
    n_years = len(university.years)
    head_count = np.zeros((len(college), n_years))
    np.add.at(head_count, (university.reservations.department, university.year), 1)
    # With a stream for each course, turning a knob a little changes only a few of them.
    streams = rng.spawn(len(totals))
    for course in np.flatnonzero(totals).tolist():
        rng = streams[course]
        department, share = university.course_department[course], year_share[:, course]
        split = layout.split_reserves(totals[course], int(share.argmax()), n_years, rng)
        if rng.random() < knobs.for_youngest:
            split = [(totals[course], np.arange(n_years) == (share >= TAKES_IT).argmax())]
        distance = 2 * (college != college[department]) + (np.arange(len(college)) != department)
        nearest_first = order_of_distinct(distance + rng.random(len(college)))
        for seats, years in split:
            eligible = np.cumsum((head_count @ years)[nearest_first])
            count = 1 + np.searchsorted(eligible, assumed.eligible_per_seat * seats)
            is_for_all = rng.random() < knobs.for_all_departments and not years.all()
            yield course, seats, (order_of_distinct(nearest_first) < count) | is_for_all, years


def _enrol(
    university: University, seats: Ints, eligible_log_odds: float, rng: np.random.Generator
) -> Enrollments:
    """Give each group's seats in each course to some of its students, the largest course first.

    A student's chance grows with the room in her schedule, and with being eligible.
    """
    reservations = university.reservations
    room = np.full(len(university.students), MAX_COURSES)
    start, members = group_by(university.group, university.n_groups)
    students, courses = [], []
    for course in np.argsort(-seats.sum(axis=0), kind="stable"):
        eligible = np.zeros(len(room), np.bool_)
        for reservation in range(*reservations.start[course : course + 2]):
            eligible |= reservations.eligible(reservation)
        weight = room * np.where(eligible, np.exp(eligible_log_odds), 1)
        for group in np.flatnonzero(seats[:, course]):
            candidates = members[start[group] : start[group + 1]]
            candidates = candidates[room[candidates] > 0]
            # The first to arrive, at rates in proportion to their weights, are a weighted sample.
            arrival = rng.exponential(size=len(candidates)) / weight[candidates]
            chosen = candidates[order_of_distinct(arrival)[: seats[group, course]]]
            students.append(chosen)
            courses.append(np.full(len(chosen), course))
            room[chosen] -= 1
    student, course = np.concatenate(students), np.concatenate(courses)
    order = np.lexsort((course, student))
    return Enrollments(ints(student[order]), ints(course[order]))
