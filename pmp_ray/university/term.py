"""One term as a registrar has it: stated preferences, and the rules of the timetable."""

from dataclasses import dataclass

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
    own_priority_numbers: Floats | None  # for each level

    @property
    def has_sections(self) -> bool:
        return any(section is not None for _, section in self.offerings)

    def market(self, priority: str, max_courses: int, seed: Seed) -> Market:
        """`max_courses` is for students with no limit of their own. `seed` breaks ties."""
        market = build_market(
            self.student,
            self.offering,
            self.utility,
            capacity=self.capacity,
            max_courses=limits_or(self.max_courses, max_courses),
            priorities=self.own_priorities
            or structured_priorities(priority, self.reservations, self.offering_department),
            reservations=self.reservations,
            student_names=self.students,
            course_names=[offering_name(*offering) for offering in self.offerings],
            seed=seed,
        )
        return with_rules(market, self.catalogue, self.wishes)

    def priority_numbers(self, market: Market) -> Floats:
        """Each level as the input numbers it, from level 1."""
        if self.own_priority_numbers is not None:
            return self.own_priority_numbers
        return floats(1 + np.arange(market.priorities.n_levels))

    def fingerprint(self) -> str:
        return fingerprint(list(vars(self).values()))
