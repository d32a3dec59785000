"""What an allocation says of eligibility: who was barred, and where seats went to outsiders."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pmp_ray.arrays import Floats, Ints, floats
from pmp_ray.market.allocation import Allocation, market_seats
from pmp_ray.measures.violations import wanted_entries
from pmp_ray.mechanisms.registry import Mechanism
from pmp_ray.tables.problems import a_few
from pmp_ray.university.pins import less_seats_taken
from pmp_ray.university.planner import Planner, schedules_of
from pmp_ray.university.term import Term

NOT_ELIGIBLE = "not_eligible"


def barred_courses(
    term: Term, allocation: Allocation, why_not: Callable[[int, int], str]
) -> list[tuple[int, int, bool, str, str]]:
    """Each course that a student listed and may not take at all, unless she is pinned in it.

    A row has the student, the section that bars her, whether she would prefer the course to one
    that she has, the reason and a sentence. `term` is as it was read.
    """
    if term.eligibility is None:
        return []
    stated = term.eligibility.stated_utility
    student, section = term.student[: len(stated)], term.offering[: len(stated)]
    family = term.catalogue.family
    rows = pd.DataFrame(
        {
            "student": student,
            "section": section,
            "family": family[section],
            "worth": stated * term.catalogue.n_parts()[section],
            "is_left": term.utility[: len(stated)] > 0,
        }
    )
    has_some_left = rows.groupby(["student", "family"])["is_left"].transform("any")
    rows = rows[(stated > 0) & ~has_some_left & ~term.may_take(student, section)]
    best = rows.sort_values("worth", ascending=False, kind="stable")
    best = best.drop_duplicates(["student", "family"])
    pinned = {(pinned_student, family[pin]) for pinned_student, pin in term.pinned.tolist()}
    to_beat = _worst_held(allocation)
    return [
        (student, section, bool(worth > to_beat[student]), NOT_ELIGIBLE, why_not(student, section))
        for student, section, course, worth in best.iloc[:, :4].itertuples(index=False)
        if (student, course) not in pinned
    ]


def _worst_held(allocation: Allocation) -> Floats:
    """For each student, the utility of her worst course; or 0 if she has a slot to spare."""
    market, held = allocation.market, (allocation.share > 0) & allocation.market.is_section
    course = market.entries.course[held]
    family = course if market.rules is None else market.rules.family[course]
    by_course = (
        pd.Series(market.utility[held]).groupby([market.entries.student[held], family]).sum()
    )
    worst = by_course.groupby(level=0).min().reindex(range(market.n_students), fill_value=np.inf)
    return floats(np.where(allocation.load < market.entries.max_courses, 0, worst))


def pinned_in_spite_of_rules(term: Term, allocation: Allocation, filled: Ints) -> list[str]:
    """A note if some pins override the conditions of their sections; else an empty list."""
    overrides = ~term.may_take(*term.pinned.T)
    if len(term.catalogue.corequisites):
        planner = Planner(term)
        seats = np.concatenate([term.pinned, market_seats(allocation), filled])
        schedules = schedules_of(seats.tolist(), term.n_sections)
        for row, (student, section) in enumerate(term.pinned.tolist()):
            overrides[row] |= bool(planner.lacking(student, schedules[student], [section]))
    overriding = term.pinned[overrides]
    if not len(overriding):
        return []
    named = [f"{term.students[who]} in {term.offering_names[where]}" for who, where in overriding]
    return [
        f"Assigned seats stand although the student does not meet the section's conditions "
        f"({len(named):,} in all): {a_few(named)}."
    ]


def reserved_for_nothing(mechanism: Mechanism, allocation: Allocation) -> list[str]:
    """A note if reserved seats went to outsiders while the eligible went without."""
    market, entries = allocation.market, allocation.market.entries
    if mechanism.holds_seats or not market.reservations.seats.any():
        return []
    # The reserved seats that no eligible student holds, and that are not merely empty.
    unmet = less_seats_taken(market.reservations, market_seats(allocation))
    taken_by_outsiders = unmet.per_course() - (market.capacity - allocation.enrolled)
    wanted = np.flatnonzero(wanted_entries(allocation, taken_by_outsiders[entries.course] > 0))
    waiting = np.column_stack([entries.student[wanted], entries.course[wanted]])
    claimed = unmet.per_course() - less_seats_taken(unmet, waiting).per_course()
    lost = np.minimum(claimed, taken_by_outsiders).clip(min=0).astype(int)
    if not lost.any():
        return []
    courses = [market.course_names[course] for course in np.flatnonzero(lost).tolist()]
    return [
        f"Reserved seats that went to outsiders while eligible students went without: "
        f"{lost.sum():,}, in {a_few(courses)}. To put the eligible first, use "
        "priority=department_first. To keep outsiders out, give those sections only_departments or "
        "only_years. To hold exactly those seats, use mechanism=rsd."
    ]
