"""`fill=true`: seats for the students who sent no form, from what the market left empty."""

from collections import deque

import numpy as np

from pmp_ray.arrays import Bools, Ints, ints
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.rules import CREDIT_ROUNDING
from pmp_ray.university.pins import less_seats_taken
from pmp_ray.university.planner import Planner, schedules_of
from pmp_ray.university.term import Term


def market_seats(allocation: Allocation) -> Ints:
    """Seats × (student, offering), those in shared pools included."""
    entries, held = allocation.market.entries, allocation.share > 0
    return ints(np.column_stack([entries.student[held], entries.course[held]]))


def fill_seats(
    term: Term, limits: Ints, silent: Bools, allocation: Allocation, lottery: Lottery
) -> Ints:
    """Seats × (student, offering) for the `silent` students, each up to her limit.

    They take one course a pass, seniors first and then by lottery, each the emptiest that fits.
    Seats that are reserved for others stay empty. `term` is as it was read, with its pins.
    """
    market, planner = allocation.market, Planner(term)
    left = (market.capacity - allocation.enrolled).astype(int)
    reserved = less_seats_taken(market.reservations, seated := market_seats(allocation))
    earlier = np.concatenate([term.pinned, seated])
    schedules = schedules_of(earlier[silent[earlier[:, 0]]].tolist(), term.n_sections)
    waiting = deque(own for own in lottery.seniority_order(market.year).tolist() if silent[own])
    filled: list[tuple[int, int]] = []

    def offered(sections: list[int]) -> list[int]:
        return sorted(filter(has_seat, sections), key=lambda own: -left[own])

    def has_seat(section: int) -> bool:
        own = range(*reserved.start[section : section + 2])
        others = sum(reserved.seats[row] for row in own if not reserved.admits(row, student))
        return bool(left[section] > others and left[planner.seats(section)[-1]] > 0)

    while waiting:
        student = waiting.popleft()
        schedule = schedules.setdefault(student, [])
        if planner.load(schedule) >= limits[student]:
            continue
        credits, own = (
            term.wishes.max_credits[student] + CREDIT_ROUNDING,
            {planner.family[at] for at in schedule},
        )
        # In a later round, the market has had its say on the seats that she was filled into before.
        asked = market.entries.course[slice(*market.entries.start[student : student + 2])]
        own |= {planner.family[at] for at in asked if market.capacity[at]}
        emptiest = np.argsort(-left[: term.n_sections], kind="stable")
        families = dict.fromkeys(term.catalogue.family[emptiest[left[emptiest] > 0]].tolist())
        found = (
            planner.complete(schedule, family, credits, offered)
            for family in families
            if family not in own
        )
        if longer := next(filter(None, found), None):
            seats = [
                (student, seat)
                for section in longer[len(schedule) :]
                for seat in planner.seats(section)
            ]
            left[[seat for _, seat in seats]] -= 1
            reserved = less_seats_taken(reserved, ints(seats))
            filled += seats
            schedules[student] = longer
            waiting.append(student)
    return ints(sorted(filled)).reshape(-1, 2)
