"""`fill=true`: seats for the students who sent no form, from what the market left empty."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from pmp_ray.arrays import Bools, Ints, ints
from pmp_ray.market.allocation import Allocation, market_seats
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.rules import CREDIT_ROUNDING
from pmp_ray.university.pins import less_seats_taken
from pmp_ray.university.planner import Planner, schedules_of
from pmp_ray.university.term import Term


def fill_seats(
    term: Term, limits: Ints, silent: Bools, allocation: Allocation, lottery: Lottery
) -> Ints:
    """Seats × (student, offering) for the `silent` students, each up to her limit.

    They take one course a pass, seniors first and then by lottery, each the emptiest that fits.
    It comes with its corequisites. Seats that are reserved for others stay empty.

    `term` is as it was read, with its pins.
    """
    market = allocation.market
    planner = Planner(term)
    seats_left = (market.capacity - allocation.enrolled).astype(int)
    seated = market_seats(allocation)
    reserved = less_seats_taken(market.reservations, seated)
    earlier = np.concatenate([term.pinned, seated])
    schedules = schedules_of(earlier[silent[earlier[:, 0]]].tolist(), term.n_sections)
    turn_order = lottery.seniority_order(market.year).tolist()
    waiting = deque(student for student in turn_order if silent[student])
    filled: list[tuple[int, int]] = []

    def offered(sections: list[int]) -> list[int]:
        """Those of the sections that have a seat for her, the emptiest first."""
        return sorted(filter(has_seat, sections), key=lambda section: -seats_left[section])

    def has_seat(section: int) -> bool:
        """Whether the section, and any pool that it shares, has a seat for the student in turn."""
        if not term.may_take(student, section):
            return False
        reservations = range(*reserved.start[section : section + 2])
        for_others = sum(
            reserved.seats[row] for row in reservations if not reserved.admits(row, student)
        )
        return bool(seats_left[section] > for_others and seats_left[planner.seats(section)[-1]] > 0)

    def with_course(longer: list[int], family: int) -> Iterator[list[int]]:
        """Each way to add the course and its corequisites to what she is trying."""
        if family in settled_families or planner.load(longer) >= limits[student]:
            return
        for longest in planner.completions(longer, family, max_credits, offered):
            if lacking := planner.lacking(student, longest, longest[len(schedule) :]):
                yield from with_course(longest, lacking[0])
            else:
                yield longest

    while waiting:
        student = waiting.popleft()
        schedule = schedules.setdefault(student, [])
        if planner.load(schedule) >= limits[student]:
            continue
        max_credits = term.wishes.max_credits[student] + CREDIT_ROUNDING
        settled_families = {planner.family[section] for section in schedule}
        # In a later round, the market has had its say on the seats that she was filled into before.
        asked = market.entries.course[slice(*market.entries.start[student : student + 2])]
        settled_families |= {planner.family[course] for course in asked if market.capacity[course]}
        emptiest = np.argsort(-seats_left[: term.n_sections], kind="stable")
        with_room = emptiest[seats_left[emptiest] > 0]
        families = dict.fromkeys(term.catalogue.family[with_room].tolist())
        attempts = (longer for family in families for longer in with_course(schedule, family))
        longer = next(attempts, None)  # her schedule with the first course that fits
        if longer:
            seats = [
                (student, seat)
                for section in longer[len(schedule) :]
                for seat in planner.seats(section)
            ]
            seats_left[[seat for _, seat in seats]] -= 1
            reserved = less_seats_taken(reserved, ints(seats))
            filled += seats
            schedules[student] = longer
            waiting.append(student)
    return ints(sorted(filled)).reshape(-1, 2)
