"""Random serial dictatorship with course reserves (section 4.2)."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.demand import best_schedule
from pmp_ray.market.knapsack import Search, new_search
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.reservations import Reservations, is_eligible
from pmp_ray.market.rules import NO_ENTRY, Rules

NO_SEAT = -1


class Seats(NamedTuple):
    """The seats left in each pool: first one pool a reservation, then one open pool a course."""

    left: Floats
    first_open: int


def all_seats(capacity: Ints, reservations: Reservations) -> Seats:
    """Every pool, before anyone has taken a seat."""
    left = np.concatenate([reservations.seats, capacity - reservations.per_course()])
    return Seats(left.astype(np.float64), len(reservations.seats))


@inlined
def pool_for(seats: Seats, reservations: Reservations, student: int, course: int) -> int:
    """Where her seat would come from: her narrowest reservation with room, else the open seats."""
    for reservation in range(reservations.start[course], reservations.start[course + 1]):
        if seats.left[reservation] > 0 and is_eligible(reservations, reservation, student):
            return reservation
    return seats.first_open + course if seats.left[seats.first_open + course] > 0 else NO_SEAT


def serial_dictatorship(market: Market, lottery: Lottery) -> Allocation:
    """By `Market.turn_rank` and then luck, each student takes the best schedule still open to her.

    Reserved seats that nobody eligible takes stay empty. Here both students prefer course 0, which
    has one seat, and student 1 is the luckier:

    >>> from pmp_ray.market.from_triples import build_market
    >>> from pmp_ray.randomness import Seed
    >>> market = build_market(
    ...     [0, 0, 1, 1], [0, 1, 0, 1], [2, 1, 2, 1], capacity=[1, 1], max_courses=[1, 1]
    ... )
    >>> lottery = Lottery(number=np.array([0, 1], np.int32), seed=Seed(0))
    >>> serial_dictatorship(market, lottery).utility.tolist()
    [1.0, 2.0]
    """
    share = np.zeros(market.n_entries)
    seats = all_seats(market.capacity, market.reservations)
    entries, reservations = market.entries, market.reservations
    order = lottery.seniority_order(market.turn_rank)
    if market.rules is None:
        _choose(entries, reservations, seats, order, share)
    else:
        price, search = np.zeros(market.n_entries), new_search(market)
        _choose_under_rules(entries, market.rules, reservations, seats, order, price, search, share)
    return Allocation(market, share)


@kernel
def _choose(
    entries: Entries, reservations: Reservations, seats: Seats, order: Ints, share: Floats
) -> None:
    """Each student in `order` takes her best courses with a seat. Changes `seats` and `share`."""
    for student in order:
        room = entries.max_courses[student]
        for entry in range(entries.start[student], entries.start[student + 1]):
            if room == 0:
                break
            pool = pool_for(seats, reservations, student, entries.course[entry])
            if pool != NO_SEAT:
                seats.left[pool] -= 1
                share[entry] = 1
                room -= 1


@kernel
def _choose_under_rules(
    entries: Entries,
    rules: Rules,
    reservations: Reservations,
    seats: Seats,
    order: Ints,
    price: Floats,
    search: Search,
    share: Floats,
) -> None:
    """Each student in `order` takes her best open schedule. Changes `seats` and `share`.

    `price` starts at zero, and becomes infinite for an entry with no seat left at her turn.
    """
    for student in order:
        for entry in range(entries.start[student], entries.start[student + 1]):
            if pool_for(seats, reservations, student, entries.course[entry]) == NO_SEAT:
                price[entry] = np.inf
        _, size = best_schedule(
            entries, rules, search, price, student, budget=0.0, without=NO_ENTRY
        )
        for entry in search.chosen[:size]:
            seats.left[pool_for(seats, reservations, student, entries.course[entry])] -= 1
            share[entry] = 1
