"""Small markets in plain Python, and the Hypothesis strategy that makes them."""

import itertools
import random
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from pmp_ray.market.allocation import Allocation
from pmp_ray.market.from_triples import build_market
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.priorities import STRUCTURES, listed_priorities, structured_priorities
from pmp_ray.market.reservations import reserve

YEARS, DEPARTMENTS = 3, 3


class Reservation(NamedTuple):
    course: int
    seats: int
    departments: frozenset
    years: frozenset


@dataclass
class Plain:
    utility: list  # for each student, {course: utility}
    capacity: list
    limit: list
    year: list = None
    department: list = None
    reservations: list = field(default_factory=list)
    structure: str = "none"
    levels: dict = None  # {(student, course): level}, in place of a structure
    seed: int = 0

    def __post_init__(self):
        self.students, self.courses = range(len(self.limit)), range(len(self.capacity))
        self.year = self.year or [0] * len(self.limit)
        self.department = self.department or [0] * len(self.limit)

    def fits(self, student, reservation):
        return (
            self.department[student] in reservation.departments
            and self.year[student] in reservation.years
        )

    def own_reservations(self, course):
        """Narrowest first. The strategy never makes two of a course equally narrow."""
        return sorted((r for r in self.reservations if r.course == course), key=self.breadth)

    def breadth(self, reservation):
        return sum(self.fits(student, reservation) for student in self.students)

    def level(self, student, course):
        if self.levels is not None:
            return self.levels.get((student, course), 1)
        favoured = any(self.fits(student, r) for r in self.reservations if r.course == course)
        year = self.year[student]
        return {
            "year_first": 2 * year + favoured + 1,
            "department_first": YEARS * favoured + year + 1,
            "year_only": year + 1,
            "department_only": favoured + 1,
            "none": 1,
        }[self.structure]

    def value(self, student, schedule):
        return sum(self.utility[student][course] for course in schedule)

    def count_courses(self, seats):
        return len(seats)

    def allows(self, student, schedule):
        return len(schedule) <= self.limit[student]

    def schedules(self, student, among=None):
        """Every schedule that she could take, from these courses."""
        courses = [c for c in self.utility[student] if among is None or c in among]
        for size in range(min(self.limit[student], len(courses)) + 1):
            for schedule in itertools.combinations(courses, size):
                if self.allows(student, schedule):
                    yield frozenset(schedule)

    def best(self, student, among=None, price=None, budget=0):
        affordable = (
            schedule
            for schedule in self.schedules(student, among)
            if price is None or sum(price[course] for course in schedule) <= budget
        )
        return max(affordable, key=lambda schedule: self.value(student, schedule))

    def market(self, **options):
        rows = self.reservations
        reservations = reserve(
            [r.course for r in rows],
            [r.seats for r in rows],
            np.array(
                [[d in r.departments for d in range(DEPARTMENTS)] for r in rows], bool
            ).reshape(-1, DEPARTMENTS),
            np.array([[y in r.years for y in range(YEARS)] for r in rows], bool).reshape(-1, YEARS),
            department=self.department,
            year=self.year,
            n_courses=len(self.capacity),
        )
        if self.levels is None:
            priorities = structured_priorities(self.structure, reservations)
        else:
            pairs = np.array(list(self.levels), int).reshape(-1, 2).T
            sizes = len(self.limit), len(self.capacity)
            priorities = listed_priorities(*pairs, list(self.levels.values()), *sizes)
        triples = [(s, c, u) for s in self.students for c, u in self.utility[s].items()]
        return build_market(
            *np.array(triples).reshape(-1, 3).T,
            capacity=self.capacity,
            max_courses=self.limit,
            priorities=priorities,
            reservations=reservations,
            **options,
        )

    @cached_property
    def n_levels(self):
        if self.levels is not None:
            return max(self.levels.values(), default=1)
        counts = {"year_only": YEARS, "department_only": 2, "none": 1}
        return counts.get(self.structure, 2 * YEARS)

    def lottery(self):
        return Lottery.draw(len(self.limit), self.seed)


def shares(allocation):
    """For each student, {course: share}."""
    entries = allocation.market.entries
    result = [{} for _ in range(allocation.market.n_students)]
    for entry in np.flatnonzero(allocation.share):
        result[entries.student[entry]][int(entries.course[entry])] = allocation.share[entry]
    return result


def held(allocation):
    return [frozenset(own) for own in shares(allocation)]


def allocation_of(market, schedules):
    pairs = zip(market.entries.student, market.entries.course, strict=True)
    return Allocation(
        market, np.array([course in schedules[student] for student, course in pairs], float)
    )


@st.composite
def markets(
    draw,
    students=10,
    courses=6,
    limit=3,
    structures=(*STRUCTURES, "listed"),
    reserves=True,
    ties=False,
):
    rng = random.Random(draw(st.integers(0, 2**32)))
    n, m = rng.randint(1, students), rng.randint(1, courses)
    structure, density = draw(st.sampled_from(structures)), rng.choice([0.5, 0.9])
    appeal = [rng.random() for _ in range(m)]

    def utility(course):
        return rng.randint(1, 3) if ties else appeal[course] + rng.random()

    def some(count):
        return frozenset(rng.sample(range(count), rng.randint(1, count)))

    plain = Plain(
        [{c: utility(c) for c in range(m) if rng.random() < density} for _ in range(n)],
        [rng.choice([0, 1, 1, 2, 2, 3, 4, 5]) for _ in range(m)],
        [rng.choice([limit, limit, rng.randint(0, limit)]) for _ in range(n)],
        [rng.randrange(YEARS) for _ in range(n)],
        [rng.randrange(DEPARTMENTS) for _ in range(n)],
        structure=structure,
        seed=rng.randrange(1000),
    )
    if structure == "listed":
        pairs = itertools.product(range(n), range(m))
        plain.levels = {pair: rng.randint(1, 3) for pair in pairs if rng.random() < 0.6}
    for course in range(m if reserves else 0):
        left = plain.capacity[course]
        for _ in range(rng.randint(0, 3)):
            new = Reservation(course, rng.randint(0, left), some(DEPARTMENTS), some(YEARS))
            if plain.breadth(new) not in map(plain.breadth, plain.own_reservations(course)):
                plain.reservations.append(new)
                left -= new.seats
    return plain
