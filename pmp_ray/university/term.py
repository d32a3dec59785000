"""One term as a registrar has it: stated preferences, and the rules of the timetable."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats
from pmp_ray.market.build_rules import Catalogue, Wishes, with_rules
from pmp_ray.market.market import Market, build_market
from pmp_ray.market.priorities import Priorities, structured_priorities
from pmp_ray.market.reservations import Reservations
from pmp_ray.market.sections import offering_name
from pmp_ray.randomness import Seed
from pmp_ray.university.university import fingerprint, limits_or


@dataclass(frozen=True, eq=False)
class Term:
    """Each of the market's courses is an *offering*: a section, or a course that has none."""

    students: tuple[str, ...]
    offerings: tuple[tuple[str, str | None], ...]  # (course, section)
    years: tuple[int, ...]
    max_courses: Ints
    capacity: Ints
    offering_department: Ints
    reservations: Reservations
    # One of each for every preference.
    student: Ints
    offering: Ints
    utility: Floats
    catalogue: Catalogue
    wishes: Wishes
    own_priorities: Priorities | None
    own_priority_numbers: Floats | None  # for each level; they fall if they are ranks
    departments: tuple[str, ...]
    # Of each year, from 0, where that is not simply its place in `years`.
    seniority: Ints | None = None

    @cached_property
    def offering_names(self) -> list[str]:
        return [offering_name(*offering) for offering in self.offerings]

    @property
    def has_sections(self) -> bool:
        return any(section is not None for _, section in self.offerings)

    @cached_property
    def has_unlisted_priority(self) -> bool:
        """Whether level 1 is for the pairs that the `priorities` table leaves out."""
        return self.own_priorities is not None and bool((self.own_priorities.level > 1).all())

    def market(self, priority: str, max_courses: int, seed: Seed) -> Market:
        """`max_courses` is for students with no limit of their own. `seed` breaks ties."""
        market = build_market(
            self.student,
            self.offering,
            self.utility,
            capacity=self.capacity,
            max_courses=limits_or(self.max_courses, max_courses),
            priorities=self.own_priorities
            or structured_priorities(
                priority, self.reservations, self.offering_department, self.seniority
            ),
            reservations=self.reservations,
            student_names=self.students,
            course_names=self.offering_names,
            seed=seed,
        )
        return with_rules(market, self.catalogue, self.wishes)

    def priority_numbers(self, market: Market) -> Floats:
        """Each level as the input numbers it, from level 1."""
        if self.own_priority_numbers is not None:
            return self.own_priority_numbers
        return floats(1 + np.arange(market.priorities.n_levels))

    def fingerprint(self) -> str:
        """A hash of all that results depend on. Stored folders hold it, so it cannot change.

        That is why what only a later release can state counts only where it is stated.
        """
        *catalogue, running = self.catalogue
        parts: list[Any] = [
            self.students,
            self.offerings,
            self.years,
            self.max_courses,
            self.capacity,
        ]
        parts += [self.offering_department, self.reservations, self.student, self.offering]
        parts += [self.utility, *catalogue, self.wishes]
        parts += [self.own_priorities, self.own_priority_numbers]
        return fingerprint(parts + [own for own in [running] if len(own)])
