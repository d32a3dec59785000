"""The term that is left for the market, once the pinned seats are taken out."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmp_ray.arrays import Floats, Ints, ints
from pmp_ray.market.catalogue import Wishes
from pmp_ray.market.reservations import Reservations
from pmp_ray.university.planner import NO_SECTION, Planner, schedules_of
from pmp_ray.university.term import Term
from pmp_ray.university.university import limits_or


def net_of_pins(term: Term, max_courses: int) -> Term:
    """The term without its pinned seats.

    They come off capacities and students' limits, and a student cannot ask for what her pins rule
    out. They also count as corequisites, and bring her pair adjustments into force.
    """
    if not len(term.pinned):
        return term
    planner = Planner(term)
    schedules = schedules_of(term.pinned.tolist(), term.n_sections)
    limits = limits_or(term.max_courses, max_courses)
    credits = term.wishes.max_credits.copy()
    for student, schedule in schedules.items():
        limits[student] = max(limits[student] - planner.load(schedule), 0)
        credits[student] = max(credits[student] - planner.weight(schedule), 0)
    taken = np.bincount(term.pinned[:, 1], minlength=len(term.capacity))
    capacity = ints(term.capacity - taken)
    is_open = pins_in_the_way(term) == NO_SECTION
    utility, wishes = _beside_pins(term)
    if len(term.catalogue.corequisites):
        pinned_courses = term.pinned.copy()
        pinned_courses[:, 1] = term.catalogue.family[term.pinned[:, 1]]
        wishes = wishes._replace(exempt=np.concatenate([wishes.exempt, pinned_courses]))
    min_capacity = term.min_capacity
    if len(min_capacity):
        # A section in which someone is pinned runs, however few join her.
        min_capacity = ints(min_capacity * (taken == 0))
    return replace(
        term,
        max_courses=limits,
        capacity=capacity,
        reservations=less_seats_taken(term.reservations, term.pinned).within(capacity),
        student=term.student[is_open],
        offering=term.offering[is_open],
        utility=utility[is_open],
        was_held=None if term.was_held is None else term.was_held[is_open],
        wishes=wishes._replace(max_credits=credits),
        min_capacity=min_capacity,
    )


def pins_in_the_way(term: Term) -> Ints:
    """For each preference, a pinned section of hers that it cannot go with, or `NO_SECTION`."""
    planner = Planner(term)
    schedules = schedules_of(term.pinned.tolist(), term.n_sections)
    in_the_way = np.full(len(term.student), NO_SECTION, np.int32)
    has_pins = np.isin(term.student, term.pinned[:, 0])
    for row in np.flatnonzero(has_pins).tolist():
        schedule, section = schedules[term.student[row]], int(term.offering[row])
        same_course = [pin for pin in schedule if planner.family[pin] == planner.family[section]]
        in_the_way[row] = same_course[0] if same_course else planner.in_the_way(schedule, section)
    # A course of which one part is ruled out altogether is ruled out in all its parts.
    rows = pd.DataFrame({"student": term.student, "found": in_the_way})[has_pins]
    sections = term.offering[has_pins]
    rows = rows.assign(
        family=term.catalogue.family[sections], part=np.array(planner.part)[sections]
    )
    rows["whole"] = rows.groupby(["student", "family", "part"])["found"].transform("min")
    whole = rows.groupby(["student", "family"])["whole"].transform("max")
    in_the_way[has_pins] = np.where(rows["found"] == NO_SECTION, whole, rows["found"])
    return in_the_way


def _beside_pins(term: Term) -> tuple[Floats, Wishes]:
    """Her utilities and wishes, with each adjustment for a pinned course on the other of its pair.

    It is added to that section's utility. But where this would take off her list a section that
    could still help her, it stays an adjustment: one of the section with itself.
    """
    utility, wishes = term.utility.copy(), term.wishes
    pinned = set(map(tuple, term.pinned.tolist()))
    extra: dict[tuple[int, int], float] = {}
    # The (student, section) pairs that can be worth taking at a loss.
    may_help = set(map(tuple, wishes.required.tolist()))
    for (student, *pair), value in zip(wishes.pairs.tolist(), wishes.adjustment, strict=True):
        for one, other in pair, pair[::-1]:
            if (student, one) in pinned:
                extra[student, other] = extra.get((student, other), 0.0) + value
            elif value > 0:
                may_help.add((student, other))
    is_corequisite = np.isin(term.catalogue.family, term.catalogue.corequisites[:, 1])
    goes_with_others = is_corequisite | (term.catalogue.n_parts() > 1)
    is_adjusted = np.isin(term.student, [student for student, _ in extra])
    pairs, losses = [], []
    for row in np.flatnonzero(is_adjusted & (utility > 0)):
        student, section = int(term.student[row]), int(term.offering[row])
        adjustment = extra.get((student, section), 0.0)
        could_help = goes_with_others[section] or (student, section) in may_help
        if term.was_held is not None and term.was_held[row]:
            could_help |= utility[row] + adjustment == 0  # she keeps a seat that costs her nothing
        if utility[row] + adjustment <= 0 and could_help:
            pairs.append((student, section, section))
            losses.append(adjustment)
        else:
            utility[row] += adjustment
    return utility, wishes._replace(
        pairs=np.concatenate([wishes.pairs, ints(pairs).reshape(-1, 3)]),
        adjustment=np.append(wishes.adjustment, losses),
    )


def less_seats_taken(reservations: Reservations, seats: Ints) -> Reservations:
    """The reservations that are left once these seats are taken.

    Each (student, course) takes a seat of the narrowest reservation that admits her, if any.
    """
    left = reservations.seats.copy()
    has_reservations = np.diff(reservations.start)[seats[:, 1]] > 0
    for student, course in seats[has_reservations].tolist():
        for reservation in range(*reservations.start[course : course + 2]):
            if left[reservation] and reservations.admits(reservation, student):
                left[reservation] -= 1
                break
    return reservations.with_seats(left)
