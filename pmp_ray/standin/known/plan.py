"""What limits the stand-in's registration: the courses that fill, and the reserves that bind."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints, order_of_distinct
from pmp_ray.market.lottery import Lottery
from pmp_ray.mechanisms.serial_dictatorship import serial_dictatorship
from pmp_ray.randomness import Seed
from pmp_ray.standin import published
from pmp_ray.standin.layout import quantile_curve
from pmp_ray.standin.published import Profile
from pmp_ray.university.hall import adjusted_reserves, capacities_needed
from pmp_ray.university.markets import MarketSampler
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import Enrollments, University

# A course with spare seats relaxes its reserves until this share of its students would fit.
ADMITTED = 0.7


class Plan(NamedTuple):
    """A university before registration, with the capacities and reserves that are to bind."""

    profile: Profile
    university: University
    full: Bools
    relaxed: Bools  # the courses whose reserves are lowered, and still turn students away
    in_force: Ints  # the seats of each reservation

    @classmethod
    def without_reserves(cls, profile: Profile, university: University, full: Bools) -> Self:
        """A first plan, in which no reservation holds a seat."""
        no_seats = np.zeros_like(university.reservations.seats)
        return cls(profile, university, full, relaxed=np.zeros_like(full), in_force=no_seats)

    def register(self, z: Floats, seed: Seed) -> University:
        """One term of RSD. A course that is neither full nor relaxed has room for all."""
        university = self.university
        limited = self.full | self.relaxed
        room_for_all = university.capacity + len(university.students) * ~limited
        roomy = replace(university, capacity=ints(room_for_all))
        model = UtilityModel(self.profile.theta, self.profile.gamma, z)
        market = MarketSampler(roomy, model).draw(seed, "none")
        lottery = Lottery.draw(market.n_students, seed)
        held = serial_dictatorship(market.with_reserved_seats(self.in_force), lottery).share > 0
        return replace(
            university,
            enrollments=Enrollments(market.entries.student[held], market.entries.course[held]),
            registration_rank=floats(1 + order_of_distinct(lottery.seniority_order(market.year))),
        )

    def with_reserves(self, rehearsal: University) -> Self:
        """Relax the reserves of the courses that a term without any breaks the most."""
        student, course = rehearsal.enrollments
        luck = Seed(0, "stand-in").stream("admitted").random(len(course))
        kept = self.full[course] | (luck < ADMITTED)
        admitted = replace(rehearsal, enrollments=Enrollments(student[kept], course[kept]))
        needed = capacities_needed(admitted, admitted.reservations.seats)
        capacity = self.capacities(rehearsal, needed)
        return self._replace(
            university=replace(self.university, capacity=capacity),
            relaxed=needed > capacity,
            in_force=adjusted_reserves(replace(admitted, capacity=capacity)),
        )

    def capacities(self, term: University, needed: Ints | None = None) -> Ints:
        """Choose capacities near the paper's quantiles.

        As many courses as in the paper get less than the capacity `needed` to honour their
        reserves. Only courses that turned nobody away change, so the term remains the model's draw.
        """
        limited, profile = self.full | self.relaxed, self.profile
        enough = capacities_needed(term, term.reservations.seats)
        needed = enough if needed is None else needed
        least = np.maximum(term.enrolled + 1, term.reservations.per_course())
        least = np.where(limited, term.capacity, least)
        shortage = np.where(needed <= least, 0, np.where(limited, np.inf, needed / term.capacity))
        rank_by_shortage = order_of_distinct(np.argsort(-shortage, kind="stable"))
        breaks_reserves = rank_by_shortage < profile.adjusted_courses
        most = np.where(limited, least, np.where(breaks_reserves, needed - 1, profile.capacity))
        least = np.where(limited | breaks_reserves, least, enough + 1)
        capacity = np.clip(term.capacity, least, most)
        curve = quantile_curve(published.CAPACITY_QUANTILES, 3, len(least), profile.capacity)
        for _ in range(10):
            rank = order_of_distinct(np.argsort(capacity, kind="stable"))
            capacity = np.clip(curve[rank], least, most)
            # Clipping adds seats on the whole, and the largest courses give them back.
            beyond = np.maximum(curve - published.CAPACITY_QUANTILES[-1], 0)
            curve = curve - beyond * (capacity.sum() - profile.capacity) // beyond.sum()
        return ints(capacity)
