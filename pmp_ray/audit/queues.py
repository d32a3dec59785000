"""Checks on the mechanisms without prices: RSD, DA, bidding and probabilistic serial."""

from collections.abc import Iterator

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints
from pmp_ray.audit.findings import Check, about_course, about_entry
from pmp_ray.audit.schedules import ROUNDING, improvable_within
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.measures.violations import wanted_entries


def _courses(market: Market, rank: Floats) -> Iterator[tuple[int, Ints, Ints, Bools]]:
    """Each course, its entries from the highest `rank`, its reserved seats, and who fits each."""
    entries, reservations = market.entries, market.reservations
    for course, queue in enumerate(np.split(entries.by_course, entries.course_start[1:-1])):
        queue = queue[np.argsort(-rank[queue], kind="stable")]
        rows = slice(*reservations.start[course : course + 2])
        students = entries.student[queue]
        fits = reservations.admits_department[rows][:, reservations.department[students]]
        fits &= reservations.admits_year[rows][:, reservations.year[students]]
        yield course, queue, reservations.seats[rows], fits


def _fill(waiting: Bools, fits: Bools, seats: float) -> Bools:
    """Seat the first of the `waiting` who fit, and take them out of `waiting`.

    It returns everyone, waiting or not, who fits and would have found one of these seats left at
    her place in the queue.
    """
    takers = waiting & fits
    found: Bools = fits & (np.cumsum(takers) - takers < seats)
    waiting &= ~found
    return found


def serial_checks(allocation: Allocation, lottery: Lottery) -> Iterator[Check]:
    """RSD: replay each course's queue from the seats held, to see what was open at each turn."""
    market, held = allocation.market, allocation.share > 0
    rank = market.turn_rank[market.entries.student] + lottery.single(market)
    was_open = np.zeros(market.n_entries, np.bool_)
    for course, queue, reserved, fits in _courses(market, rank):
        waiting = held[queue]
        for seats, eligible in zip(reserved, fits, strict=True):
            was_open[queue] |= _fill(waiting, eligible, seats)
        open_seats = market.capacity[course] - reserved.sum()
        was_open[queue] |= _fill(waiting, np.ones_like(waiting), open_seats)
    problem = "no seat that she may take was left at her turn"
    yield (
        "Every seat was free for its holder at her turn",
        (about_entry(market, entry, problem) for entry in np.flatnonzero(held & ~was_open)),
    )
    yield (
        "Every student took the best schedule left at her turn",
        improvable_within(allocation, was_open, "it had a seat at her turn"),
    )


def stability_checks(
    allocation: Allocation, lottery: Lottery, multiple: bool, reserves: bool
) -> Iterator[Check]:
    """DA: nobody has a better schedule among her own courses and those that would admit her."""
    market, held = allocation.market, allocation.share > 0
    if market.rules is not None:
        return  # Courses are then no longer substitutes, and DA does not promise stability.
    claim = market.entries.priority + (
        lottery.multiple(market) if multiple else lottery.single(market)
    )
    would_admit = np.zeros(market.n_entries, np.bool_)
    for course, queue, reserved, fits in _courses(market, claim):
        waiting = held[queue]
        if reserves:
            for seats, eligible in zip(reserved, fits, strict=True):
                would_admit[queue] |= _fill(waiting, eligible, seats)
        open_seats = market.capacity[course] - np.count_nonzero(held[queue] & ~waiting)
        would_admit[queue] |= _fill(waiting, np.ones_like(waiting), open_seats)
    yield (
        "The allocation is stable",
        improvable_within(allocation, would_admit, "the course has room or a weaker claim"),
    )


def bidding_checks(
    allocation: Allocation, lottery: Lottery, rank: Ints, is_final: bool
) -> Iterator[Check]:
    """Nobody has a better schedule among her own courses and those where she outbids a holder.

    The same goes for courses with room, unless under rules a second step is to offer those.
    """
    market, held, course = allocation.market, allocation.share > 0, allocation.market.entries.course
    claim, weakest = rank + lottery.single(market), np.full(market.n_courses, np.inf)
    np.minimum.at(weakest, course[held], claim[held])
    if market.rules is None or is_final:
        weakest[allocation.enrolled < market.capacity] = -np.inf
    yield (
        "Seats went to the highest bids, within priority",
        improvable_within(allocation, claim > weakest[course], "it has room or took a lower bid"),
    )


def eating_checks(allocation: Allocation) -> Iterator[Check]:
    """PS: reserved seats went to the eligible, and nobody left a course that she wanted more of."""
    market, share, wanted = allocation.market, allocation.share, wanted_entries(allocation)
    year = market.year[market.entries.student]
    intrusions, passed_over = [], []
    for course, queue, reserved, fits in _courses(market, year.astype(np.float64)):
        open_seats = market.capacity[course] - reserved.sum()
        unreserved = share[queue] * ~fits.any(axis=0)
        if unreserved.sum() > open_seats + ROUNDING:
            problem = f"ineligible students hold {unreserved.sum():g} seats of {open_seats} open"
            intrusions.append(about_course(market, course, problem))
        # Seats were left for her if those who ate before or with her could not fill hers.
        last_of_her_year = np.searchsorted(-year[queue], -year[queue], side="right") - 1
        eaten = np.cumsum(share[queue])[last_of_her_year]
        left = (eaten < open_seats + reserved @ fits - ROUNDING) | (
            unreserved.sum() - np.cumsum(unreserved)[last_of_her_year] > ROUNDING
        )
        problem = "she would prefer more of it, and some was left for her year"
        passed_over += [
            about_entry(market, entry, problem) for entry in queue[wanted[queue] & left]
        ]
    yield "Reserved seats go to eligible students", intrusions
    yield "Nobody passed over a seat that was left for her", passed_over
