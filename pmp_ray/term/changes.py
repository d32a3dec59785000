"""`changes.csv`: the seats that a later round took and gave, each with its reason."""

from itertools import combinations

import numpy as np
import pandas as pd

from pmp_ray.arrays import Bools, Ints
from pmp_ray.market.catalogue import NO_POOL
from pmp_ray.market.market import Market
from pmp_ray.market.rules import CREDIT_ROUNDING
from pmp_ray.term.later_round import among, numbered
from pmp_ray.university.planner import Planner, schedules_of
from pmp_ray.university.term import Term

DETAILS = {
    "left": "You are no longer on the roster.",
    "cancelled": "It no longer runs, or a part that goes with it does not.",
    "unassigned": "It is no longer assigned to you, and you do not list it.",
    "not_eligible": "You no longer meet its conditions, or those of a part that goes with it.",
    "not_listed": "You no longer list it, or a part that goes with it.",
    "displaced": "After a cut or an assignment, too few seats were left for all who had one.",
    "corequisite": "It must be taken with another course, which you could not keep or do not have.",
    "exchanged": "You gave it up for a schedule that you value more.",
    "substitute": "With your pair adjustments, your schedule is no better with it.",
    "no_longer_fits": "It no longer fits your other seats, your limits or the timetable.",
    "assigned": "It was assigned to you.",
    "fill": "You sent no form, and it had an empty seat.",
    "better": "A seat came within your reach, and it improves your schedule.",
}


def changes(
    term: Term, earlier: pd.DataFrame, now: pd.DataFrame, market: Market, limits: Ints
) -> pd.DataFrame:
    """The seats lost and gained since the earlier round, each with its reason.

    The columns are student, course, section, change, reason and detail. `term` is from `after`.
    `limits` has the most courses that each student may take, with those that are pinned.
    """
    before = numbered(earlier, term)
    present = numbered(now, term)
    is_lost = ~among(term, *before, present)
    is_gained = ~among(term, *present, before)
    student, offering = before[0][is_lost], before[1][is_lost]
    is_closed = market.capacity + market.pinned_seats == 0
    entry = market.find(student.clip(min=0), offering.clip(min=0))
    is_listed, is_open = (
        among(term, student, offering, (term.student[rows], term.offering[rows]))
        for rows in (term.is_listed, term.utility > 0)
    )
    # A seat that has no entry, which `find` gives as -1, takes the holders' level.
    level = np.append(market.entries.priority, market.priorities.n_levels)[entry]
    how = now["how"].to_numpy()[is_gained] if "how" in now else np.full(is_gained.sum(), "market")
    how = np.where(how == "offered", "market", how)
    earlier_how = earlier.get("how", pd.Series(index=earlier.index))
    was_assigned = (earlier_how == "assigned").to_numpy()[is_lost]
    course = earlier["course"].to_numpy()[is_lost]

    def in_its_course(applies: Bools) -> Bools:
        """Whether this applies to any of her lost seats in the same course."""
        return pd.Series(applies).groupby([student, course]).transform("any").to_numpy(bool)

    # If she struck off her own lab, it is beside the point that the others do not admit her.
    is_barred_by_another = ~is_open & ~in_its_course(~is_listed)
    # For each lost seat, the first test that holds is the reason.
    tests = {
        "left": student < 0,
        "cancelled": (offering < 0) | is_closed[offering],
        "unassigned": ~is_listed & was_assigned,
        "not_eligible": is_barred_by_another | ~term.may_take(student, offering),
        "not_listed": ~is_listed,
        "displaced": (level < market.priorities.n_levels)
        & _is_short(term, before, market)[offering],
    }
    # One who is put out of a lab loses its lecture for the same reason.
    tests = {reason: in_its_course(applies) for reason, applies in tests.items()}
    is_forced = np.logical_or.reduce(list(tests.values()))
    tests["corequisite"] = _lacks_a_corequisite(term, (student, offering), is_forced, present)
    gainers = present[0][is_gained][how == "market"]
    tests["exchanged"] = (entry >= 0) & np.isin(student, gainers)
    tests["substitute"] = _would_still_fit(term, (student, offering), present, limits)
    columns = [name for name in ("student", "course", "section") if name in now or name in earlier]
    keys = [name for name in ("section_id", "term") if name in now]
    lost = earlier[is_lost].assign(
        change="lost", reason=np.select(list(tests.values()), list(tests), "no_longer_fits")
    )
    gained = now[is_gained].assign(change="gained", reason=np.where(how == "market", "better", how))
    frame = pd.concat([lost, gained]).reindex(
        columns=[*columns, "change", "reason", "detail", *keys]
    )
    frame["detail"] = frame["reason"].map(DETAILS)
    return frame.sort_values("student", kind="stable").reset_index(drop=True)


def _is_short(term: Term, before: tuple[Ints, Ints], market: Market) -> Bools:
    """For each offering, whether it or its shared pool has fewer seats left than it gave before."""
    student, offering = before
    held, pool = offering[(student >= 0) & (offering >= 0)], term.catalogue.in_full().pool
    seats = np.append(held, pool[held][pool[held] != NO_POOL])
    is_short: Bools = np.bincount(seats, minlength=market.n_courses) > market.capacity
    is_pool_short: Bools = is_short[pool] & (pool != NO_POOL)
    return is_short | is_pool_short


def _would_still_fit(
    term: Term, lost: tuple[Ints, Ints], present: tuple[Ints, Ints], limits: Ints
) -> Bools:
    """Which `lost` seats she could have had too, with their other parts and their corequisites.

    Only a student with pair adjustments would give up such a seat, so only those are tried.
    """
    fits = np.zeros(len(lost[0]), np.bool_)
    rows = np.flatnonzero(np.isin(lost[0], term.wishes.pairs[:, 0]) & (lost[1] >= 0))
    if not len(rows):
        return fits
    planner = Planner(term)
    schedules = schedules_of(np.column_stack(present).tolist(), term.n_sections)
    given_up = schedules_of(np.column_stack(lost)[rows].tolist(), term.n_sections)
    for row in rows:
        student = int(lost[0][row])
        schedule, families = schedules.get(student, []), {planner.family[lost[1][row]]}
        for _ in given_up[student]:
            added = [
                section for section in given_up[student] if planner.family[section] in families
            ]
            families.update(planner.lacking(student, schedule, added))
        longer = [*schedule, *added]
        fits[row] = (
            len(families) == planner.load(added)
            and planner.load(longer) <= limits[student]
            and all(
                len(set(part) & set(added)) == 1 for one in families for part in planner.parts(one)
            )
            and planner.weight(longer) <= term.wishes.max_credits[student] + CREDIT_ROUNDING
            and not any(planner.why_not_both(*pair) for pair in combinations(longer, 2))
        )
    return fits


def _lacks_a_corequisite(
    term: Term, lost: tuple[Ints, Ints], is_forced: Bools, present: tuple[Ints, Ints]
) -> Bools:
    """Which `lost` seats are in a course whose corequisite she has not, through no choice of hers.

    `is_forced` says which of them she had to give up for another reason.
    """
    lacks = np.zeros(len(is_forced), np.bool_)
    if not len(term.catalogue.corequisites):
        return lacks
    planner = Planner(term)
    seats = np.column_stack(lost).tolist()
    courses = [(student, planner.family[section]) for student, section in seats]
    held = {(student, planner.family[section]) for student, section in zip(*present, strict=True)}
    while True:
        given_up = {courses[row] for row in np.flatnonzero(~is_forced & ~lacks)}
        could_have = held | given_up
        stranded = {
            course
            for course, (student, section) in zip(courses, seats, strict=True)
            for family in planner.needs(student, section)
            if course in given_up and (student, family) not in could_have
        }
        if not stranded:
            return lacks
        lacks |= [course in stranded for course in courses]
