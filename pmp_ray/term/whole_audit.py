"""The audit of the seats that no market gave: are whole schedules still within the rules?"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from pmp_ray.arrays import Bools, Ints
from pmp_ray.audit import Audit, Finding
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.rules import CREDIT_ROUNDING
from pmp_ray.term.fill import market_seats
from pmp_ray.university.planner import Planner, schedules_of
from pmp_ray.university.term import Term


def with_outside_seats(
    checked: Audit, term: Term, limits: Ints, silent: Bools, allocation: Allocation, filled: Ints
) -> Audit:
    """`term` is as it was read. `filled` are the seats of `fill`, for the `silent` students."""
    outside = np.concatenate([term.pinned, filled])
    if not len(outside):
        return checked
    seats = np.concatenate([outside, market_seats(allocation)])
    touched = seats[np.isin(seats[:, 0], outside[:, 0])]
    findings = [*_broken_schedules(term, limits, touched)]
    capacity = allocation.market.capacity + allocation.market.pinned_seats
    for course in np.flatnonzero(np.bincount(seats[:, 1], minlength=len(capacity)) > capacity):
        findings.append(Finding(None, term.offering_names[course], "it is over capacity"))
    for student, course in filled[~silent[filled[:, 0]]].tolist():
        problem = "it is marked as filled, but she sent a form"
        findings.append(Finding(term.students[student], term.offering_names[course], problem))
    return Audit({**checked.checks, "Assigned and filled seats obey every rule too": findings})


def _broken_schedules(term: Term, limits: Ints, seats: Ints) -> Iterator[Finding]:
    planner, names = Planner(term), term.offering_names
    for student, schedule in schedules_of(seats.tolist(), term.n_sections).items():
        who = term.students[student]
        for one, other in combinations(schedule, 2):
            if why := planner.why_not_both(one, other):
                yield Finding(who, names[one], f'it {why} "{names[other]}"')
        for section in schedule:
            if not all(
                set(part) & set(schedule) for part in planner.parts(planner.family[section])
            ):
                yield Finding(who, names[section], "she lacks another part of this course")
        if planner.load(schedule) > limits[student]:
            yield Finding(who, None, f"she is over her limit of {limits[student]} courses")
        if planner.weight(schedule) > term.wishes.max_credits[student] + CREDIT_ROUNDING:
            yield Finding(who, None, "she is over her limit of credits")
