"""One term as a registrar has it: stated preferences, and the rules of the timetable."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, ints
from pmp_ray.market.build_rules import with_rules
from pmp_ray.market.catalogue import NO_NUMBERS, NO_PAIRS, Catalogue, Wishes
from pmp_ray.market.from_triples import build_market
from pmp_ray.market.market import Market
from pmp_ray.market.priorities import (
    Priorities,
    structured_priorities,
    with_holders,
    with_shared_pools,
)
from pmp_ray.market.reservations import Reservations
from pmp_ray.market.rules import SHARED
from pmp_ray.market.sections import offering_name
from pmp_ray.randomness import Seed
from pmp_ray.university.eligibility import Eligibility
from pmp_ray.university.holders import can_complete, seats_kept
from pmp_ray.university.university import fingerprint, limits_or


@dataclass(frozen=True, eq=False)
class Term:
    """One term's students, seats, stated preferences and rules, from which a market is built.

    Each of the market's courses is an *offering*: a section, or a course that has none.

    Any shared pools follow those, and count as offerings too.
    """

    students: tuple[str, ...]
    offerings: tuple[tuple[str, str | None], ...]  # (course, section)
    years: tuple[int, ...]
    max_courses: Ints
    capacity: Ints
    offering_department: Ints
    reservations: Reservations
    # One of each for every preference. The utility of a course is divided among its parts.
    student: Ints
    offering: Ints
    utility: Floats
    catalogue: Catalogue
    wishes: Wishes
    own_priorities: Priorities | None
    own_priority_numbers: Floats | None  # for each level; they fall if they are ranks
    departments: tuple[str, ...]
    # These are empty unless the tables state them.
    pinned: Ints = field(default_factory=NO_PAIRS.copy)  # seats × (student, offering)
    min_capacity: Ints = field(default_factory=NO_NUMBERS.copy)
    min_courses: Ints = field(default_factory=NO_NUMBERS.copy)
    # The student system's key for each section, or None. No result depends on them.
    section_ids: tuple[str | None, ...] = ()
    # Of each year, from 0, where that is not simply its place in `years`.
    seniority: Ints | None = None
    # In a later round, of each preference: whether the earlier round gave her that seat.
    was_held: Bools | None = None
    # If some sections have conditions. Her preferences for those that she fails have no utility.
    eligibility: Eligibility | None = None

    @cached_property
    def offering_names(self) -> list[str]:
        return [offering_name(*offering) for offering in self.offerings]

    @cached_property
    def n_sections(self) -> int:
        """The offerings that are not shared pools."""
        return len(self.offerings) - int(np.count_nonzero(self.catalogue.part == SHARED))

    @cached_property
    def course_of(self) -> Ints:
        """For each offering, a number for its course, which has a family for each format."""
        names = [course for course, _ in self.offerings]
        return ints(np.unique(names, return_inverse=True)[1])

    @property
    def has_sections(self) -> bool:
        return any(section is not None for _, section in self.offerings)

    @cached_property
    def has_unlisted_priority(self) -> bool:
        """Whether level 1 is for the pairs that the `priorities` table leaves out."""
        return self.own_priorities is not None and bool((self.own_priorities.level > 1).all())

    def lists_nothing(self, n_stated: int | None = None) -> Bools:
        """Which students have no row among the preferences, or among the first `n_stated`."""
        return np.isin(np.arange(len(self.students)), self.student[:n_stated], invert=True)

    @property
    def is_listed(self) -> Bools:
        """For each preference, whether she asks for it, eligible or not."""
        is_listed: Bools = self.utility > 0
        if self.eligibility is not None:
            stated = self.eligibility.stated_utility
            is_listed[: len(stated)] = stated > 0
        return is_listed

    def may_take(self, student: Any, offering: Any) -> Bools:
        """Whether each student meets the conditions of her section."""
        if self.eligibility is None:
            return np.ones(np.broadcast(student, offering).shape, np.bool_)
        return self.eligibility.allows(student, offering)

    def priorities(self, structure: str) -> Priorities:
        """Those of the term's own table if it has one, and else this structure."""
        return self.own_priorities or self.structured(structure)

    def structured(self, structure: str) -> Priorities:
        """The priorities that one of the built-in structures gives in this term."""
        return structured_priorities(
            structure, self.reservations, self.offering_department, self.seniority
        )

    def market(self, priority: str | Priorities, max_courses: int, seed: Seed) -> Market:
        """Build the term's market, under these priorities or the structure of this name.

        `max_courses` is for students with no limit of their own. `seed` breaks ties.

        Pinned seats must have been taken out already, by `net_of_pins`.
        """
        priorities = self.priorities(priority) if isinstance(priority, str) else priority
        if self.n_sections < len(self.offerings):
            priorities = with_shared_pools(priorities, self.catalogue.pool)
        is_kept = None
        if self.was_held is not None:
            is_held = self.was_held & can_complete(
                self.student,
                self.offering,
                self.utility,
                self.catalogue,
                self.capacity,
                self.wishes.exempt,
            )
            luck = seed.order(len(self.students))
            pool = self.catalogue.in_full().pool
            holder, seat = seats_kept(
                self.student[is_held], self.offering[is_held], pool, self.capacity, priorities, luck
            )
            priorities = with_holders(priorities, holder, seat)
            is_kept = priorities.of(self.student, self.offering) == priorities.n_levels
        market = build_market(
            self.student,
            self.offering,
            self.utility,
            capacity=self.capacity,
            max_courses=limits_or(self.max_courses, max_courses),
            priorities=priorities,
            reservations=self.reservations,
            student_names=self.students,
            course_names=self.offering_names,
            seed=seed,
            pool=self.catalogue.pool,
            is_held=is_kept,
        )
        return replace(
            with_rules(market, self.catalogue, self.wishes),
            pinned=self.pinned,
            has_holders=self.was_held is not None,
            minimum=self.min_capacity if self.min_capacity.any() else None,
        )

    def fingerprint(self) -> str:
        """A hash of all that results depend on. Stored folders hold it, so it cannot change.

        The optional arrays, such as pins and minimums, count only if they are not empty. So a term
        that does not use one has the same hash whether or not the format knows of it.
        """
        catalogue, optional_catalogue = self.catalogue[:5], self.catalogue[5:9]
        parts: list[Any] = [self.students, self.offerings, self.years, self.max_courses]
        parts += [self.capacity, self.offering_department, self.reservations, self.student]
        parts += [self.offering, self.utility, *catalogue, *self.wishes[:4]]
        parts += [self.own_priorities, self.own_priority_numbers]
        optional: list[Any] = [*optional_catalogue, self.pinned]
        optional += [self.min_capacity, self.min_courses]
        optional += [self.catalogue.corequisites, self.wishes.exempt, self.catalogue.weeks]
        for place, array in enumerate(optional):
            if len(array):
                parts += [place, array]
        if self.eligibility is not None:
            parts += [self.eligibility.rule, self.eligibility.admits]
        return fingerprint(parts)
