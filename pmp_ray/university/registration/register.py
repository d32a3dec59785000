"""RSD with reserves, straight from wish lists to moments.

A course's *pools* of seats are its reservations, the narrowest first, and then its open seats. A
fit runs over 10,000 terms, so here a set of pools is one whole number, with bit p set if it holds
pool p. `a & b` is then the pools that are in both sets.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, Longs, ints
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.market.reservations import Reservations
from pmp_ray.university.registration.moments import Tally, add_seat, clear
from pmp_ray.university.registration.wish_lists import WishLists


class Doors(NamedTuple):
    """Who may take which seats."""

    limit: Ints  # of each student
    department: Ints
    year: Ints
    for_department: Ints  # departments × courses: the pools that admit it
    for_year: Ints  # years × courses, likewise
    first_pool: Ints  # of each set of pools: the one that a student uses first


class Registration:
    """Registers one simulated term after another, with the same seats and students."""

    def __init__(
        self, capacity: Ints, reservations: Reservations, limit: Ints, tally: Tally
    ) -> None:
        course, open_pool = reservations.course, np.diff(reservations.start)
        pool = np.arange(len(course)) - reservations.start[course]
        self.seats = np.zeros((len(capacity), open_pool.max() + 1), np.int32)
        self.seats[course, pool] = reservations.seats
        self.seats[np.arange(len(capacity)), open_pool] = capacity - reservations.per_course()
        bits = 1 << np.arange(self.seats.shape[1])
        self._with_room = ints((self.seats > 0) @ bits)
        self.tally = tally

        def admitting(admits: Bools) -> Ints:
            """For each department or year, and each course, the set of pools that admit it."""
            pools = np.tile(1 << open_pool, (admits.shape[1], 1))
            np.add.at(pools.T, course, admits << pool[:, None])
            return ints(pools)

        self.doors = Doors(
            limit=limit,
            department=reservations.department,
            year=reservations.year,
            for_department=admitting(reservations.admits_department),
            for_year=admitting(reservations.admits_year),
            first_pool=_first_members(bits),
        )

    def moments(self, lists: WishLists) -> Floats:
        """Register one term with these wish lists, and return its moments."""
        return self._run(lists, self.seats.copy())

    def empty_seats(self, lists: WishLists) -> Ints:
        """Register one term with these wish lists, and return each course's empty seats."""
        left = self.seats.copy()
        self._run(lists, left)
        return ints(left.sum(axis=1))

    def _run(self, lists: WishLists, left: Ints) -> Floats:
        """Register one term and return its moments. It uses up `left`, the seats in each pool."""
        moments = np.empty(self.tally.n_moments)
        _register(lists, self.doors, left, self._with_room.copy(), self.tally, moments)
        return moments


def _first_members(bits: Longs) -> Ints:
    """For every set of the pools that have these bits, the first pool in it."""
    every_set = np.arange(2 ** len(bits))
    return ints(((every_set[:, None] & bits) > 0).argmax(axis=1))


@inlined
def _only(pool: int) -> int:
    """The set that holds this pool alone."""
    return 1 << pool


@kernel
def _register(
    lists: WishLists, doors: Doors, left: Ints, with_room: Ints, tally: Tally, moments: Floats
) -> None:
    """Let each student in turn take her best courses that have a seat for her. Fills `moments`.

    It uses up `left`, the seats in each pool of each course, and `with_room`, each course's set of
    pools that still have one.
    """
    clear(tally, moments)
    for turn in range(len(lists.student)):
        student = lists.student[turn]
        room = doors.limit[student]
        for_department = doors.for_department[doors.department[student]]
        for_year = doors.for_year[doors.year[student]]
        for wish in range(lists.start[turn], lists.start[turn + 1]):
            if room == 0 or lists.utility[wish] <= 0:
                break
            course = lists.course[wish]
            pools = with_room[course] & for_department[course] & for_year[course]
            if pools != 0:
                pool = doors.first_pool[pools]
                left[course, pool] -= 1
                with_room[course] -= (left[course, pool] == 0) * _only(pool)
                add_seat(tally, moments, student, course, lists.rank[turn], seats=1)
                room -= 1
