"""How each section and shared pool ended: whether it is full, who got in, and who paid."""

from collections.abc import Sequence

import numpy as np

from pmp_ray.arrays import Ints
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.catalogue import NO_POOL
from pmp_ray.measures.violations import lowest_seated
from pmp_ray.tables.values import cells
from pmp_ray.term.standing import Standings
from pmp_ray.university.term import Term

FULL, POOL_FULL, OPEN = "Full", "Full: shared seats", "Seats left"
CANCELLED, NO_SEATS = "Cancelled", "No seats"


class Cutoffs:
    """Each array has an element for each offering. `enrolled` counts pinned and filled seats too.

    `left` counts only the seats that its shared pool could also give. `paid` is the most that
    anyone paid for it, without what she paid for that pool.
    """

    def __init__(
        self,
        term: Term,
        allocation: Allocation,
        standings: Standings,
        enrolled: Ints,
        stated: Sequence[str | None],
    ) -> None:
        """`stated` has each section's `status` in the catalogue, or is empty if there is none."""
        self._stated = dict(enumerate(stated))
        self._under_minimum = {section for section, _ in allocation.cancelled}
        self._term, self._allocation, self._standings = term, allocation, standings
        market = allocation.market
        self._capacity = market.capacity + market.pinned_seats
        self._enrolled = allocation.enrolled  # by the mechanism
        self._pool = term.catalogue.in_full().pool
        self._own_left = self._capacity - enrolled
        of_pool = np.where(self._pool == NO_POOL, self._own_left, self._own_left[self._pool])
        self.left = np.minimum(self._own_left, of_pool)
        self._has_conditions = np.zeros(market.n_courses, np.bool_)
        if term.eligibility is not None:
            self._has_conditions = (~term.eligibility.admits).sum(axis=1)[term.eligibility.rule] > 0
        self._lowest = lowest_seated(allocation)
        self.paid = np.zeros(market.n_courses)
        self._paying_level = np.zeros(market.n_courses, np.int32)
        self._is_free = np.ones(market.n_courses, np.bool_)  # and open to every priority
        if (equilibrium := allocation.equilibrium) is not None:
            paying = np.flatnonzero((allocation.share > 0) & (allocation.prices > 0))
            course = market.entries.course[paying]
            np.maximum.at(self.paid, course, allocation.prices[paying])
            self._paying_level[course] = market.entries.priority[paying]
            level, price = equilibrium.rule.cutoff(equilibrium.parameter)
            self._is_free = (level == 1) & (price == 0)

    def status(self, offering: int) -> str:
        if offering in self._under_minimum or self._stated.get(offering) == cells.CANCELLED:
            return CANCELLED
        if not self._capacity[offering]:
            return NO_SEATS
        if self._own_left[offering] <= 0:
            return FULL
        return OPEN if self.left[offering] > 0 else POOL_FULL

    def in_words(self, offering: int) -> str:
        """Who could get the section and at what price. A price is given only if someone paid it."""
        status, pool = self.status(offering), self._pool[offering]
        if status == CANCELLED:
            return (
                "Cancelled, under its minimum." if offering in self._under_minimum else "Cancelled."
            )
        if status == NO_SEATS:
            return "Closed." if self._stated.get(offering) == cells.CLOSED else "It has no seats."
        if pool == NO_POOL or (self.status(pool) == OPEN and self._is_free[pool]):
            return self._of_its_own_seats(offering)
        name = self._term.offering_names[pool]
        of_pool = f'{"Limited by" if status == POOL_FULL else "It also draws on"} "{name}"'
        of_pool += f" ({self.status(pool).lower()}). {self.in_words(pool)}"
        is_limit_too = status == FULL or not self._is_free[offering]
        return f"{self._of_its_own_seats(offering)} {of_pool}" if is_limit_too else of_pool

    def _of_its_own_seats(self, offering: int) -> str:
        equilibrium = self._allocation.equilibrium
        if self._own_left[offering] > 0 and self._is_free[offering]:
            whom = "all who may take it" if self._has_conditions[offering] else "all"
            return f"Open to {whom}, and free." if equilibrium else "It has seats left."
        if not self._allocation.market.capacity[offering]:
            return "Its seats were all assigned beforehand."
        if not (enrolled := self._enrolled[offering]):
            return "Nobody who listed it got a seat." if self._own_left[offering] else "Filled."
        lowest = self._standings.of(self._lowest[offering], offering)
        has_others = self._capacity[offering] - self._own_left[offering] > enrolled
        apart = ", apart from assigned or filled seats" if has_others else ""
        seated = f"Lowest priority seated{apart}: {lowest}."
        if equilibrium is None:
            return seated
        if not self.paid[offering]:
            return f"{seated} Nobody paid."
        price = f"{self.paid[offering]:.2f}" if self.paid[offering] >= 0.005 else "under 0.01"
        if equilibrium.rule.pricing != "cutoff":
            return f"{seated} The most that anyone paid was {price}."
        level = self._paying_level[offering]
        if level == self._lowest[offering]:
            return f"{seated} They paid {price}, and any higher priority nothing."
        payers = self._standings.of(level, offering)
        return f"{seated} The price of {price} was paid by {payers} alone."
