"""Taking one course at a time and keeping it, as students do under the draft and Boston.

A course comes with its labs, and with any corequisites that she does not hold yet.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Ints
from pmp_ray.jit.decorators import callee, inlined
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.reservations import Reservations
from pmp_ray.market.rules import (
    CREDIT_ROUNDING,
    NO_COMPANION,
    NO_ENTRY,
    NO_FAMILY,
    Rules,
    adjustment,
    excludes,
)
from pmp_ray.mechanisms.serial_dictatorship import NO_SEAT, Seats, all_seats, pool_for


class Picks(NamedTuple):
    """The seats that are left, and who holds the others."""

    reservations: Reservations
    seats: Seats
    source: Ints  # of each entry: the pool in `seats` that she has it from, or NO_SEAT
    # Scratch space for one student's turn under rules.
    schedule: Ints  # the sections that she holds, followed by those that she is trying
    # Of each section that she is trying: where it is in `Rules.order`, and what it must be of.
    position: Ints
    family: Ints
    part: Ints
    pick: Ints  # the sections of the best course so far, and then `NO_ENTRY`


def no_picks(market: Market, reservations: Reservations) -> Picks:
    """The state before anyone has picked, with these seats held back."""
    scratch_size = market.most_seats + 1
    return Picks(
        reservations=reservations,
        seats=all_seats(market.capacity, reservations),
        source=np.full(market.n_entries, NO_SEAT, np.int32),
        schedule=np.zeros(scratch_size, np.int32),
        position=np.zeros(scratch_size, np.int32),
        family=np.zeros(scratch_size, np.int32),
        part=np.zeros(scratch_size, np.int32),
        pick=np.zeros(scratch_size, np.int32),
    )


@inlined
def list_her_sections(entries: Entries, rules: Rules, picks: Picks, student: int) -> int:
    """Put the sections that she holds in `picks.schedule`, and return how many there are."""
    n_held = 0
    for entry in range(entries.start[student], entries.start[student + 1]):
        picks.schedule[n_held] = entry
        n_held += picks.source[entry] != NO_SEAT and rules.part[entries.course[entry]] >= 0
    return n_held


@inlined
def count_courses(entries: Entries, rules: Rules, sections: Ints) -> int:
    """How many courses these sections are. A lecture and its lab are one."""
    n_courses = 0
    for entry in sections:
        n_courses += rules.part[entries.course[entry]] == 0
    return n_courses


@callee
def try_course(
    entries: Entries,
    rules: Rules,
    picks: Picks,
    n_held: int,
    span: tuple[int, int],
    only: int,
    best_gain: float,
) -> float:
    """The larger of `best_gain` and what the course at the `span` of `rules.order` can add.

    It tries each way to take one section of each part, and of each part of its corequisites. With
    those, what counts is the gain for each course. A way that adds more is left in `picks.pick`.
    For the first part she may take `only` that entry, or any if it is `NO_ENTRY`.
    """
    first, last = span
    student = entries.student[rules.order[first]]
    family = rules.family[entries.course[rules.order[first]]]
    depth = 0
    picks.position[0], picks.family[0], picks.part[0] = first - 1, family, 0
    while depth >= 0:
        picks.position[depth] += 1
        end = last if picks.family[depth] == family else entries.start[student + 1]
        if picks.position[depth] == end:
            depth -= 1
            continue
        entry = rules.order[picks.position[depth]]
        course = entries.course[entry]
        if rules.family[course] != picks.family[depth] or rules.part[course] != picks.part[depth]:
            continue
        is_allowed = depth > 0 or only == NO_ENTRY or entry == only
        if not (
            is_allowed and _fits(entries, rules, picks, entry, picks.schedule[: n_held + depth])
        ):
            continue
        picks.schedule[n_held + depth] = entry
        schedule = picks.schedule[: n_held + depth + 1]
        if rules.part[course] + 1 < rules.n_parts[course]:
            depth += 1
            picks.position[depth] = picks.position[depth - 1]
            picks.family[depth], picks.part[depth] = rules.family[course], rules.part[course] + 1
            continue
        lacking = _lacking_family(entries, rules, schedule, n_held)
        if lacking == NO_FAMILY:
            n_courses = count_courses(entries, rules, schedule[n_held:])
            gain = _gain(entries, rules, schedule, n_held) / n_courses
            if gain > best_gain:
                best_gain, picks.pick[depth + 1] = gain, NO_ENTRY
                for place in range(depth + 1):
                    picks.pick[place] = schedule[n_held + place]
        elif count_courses(entries, rules, schedule) < entries.max_courses[student]:
            depth += 1
            picks.position[depth] = entries.start[student] - 1
            picks.family[depth], picks.part[depth] = lacking, 0
    return best_gain


@inlined
def _lacking_family(entries: Entries, rules: Rules, schedule: Ints, n_held: int) -> int:
    """A corequisite that the schedule lacks, for a section after its first `n_held`; if any."""
    for entry in schedule[n_held:]:
        for family in rules.need_family[rules.need_start[entry] : rules.need_start[entry + 1]]:
            is_there = False
            for other in schedule:
                is_there |= rules.family[entries.course[other]] == family
            if not is_there:
                return int(family)
    return NO_FAMILY


@inlined
def _fits(entries: Entries, rules: Rules, picks: Picks, entry: int, others: Ints) -> bool:
    """Whether this section has a seat for her, and may go with her `others`."""
    student, pool = entries.student[entry], rules.companion[entry]
    credits = rules.credits[entries.course[entry]]
    for other in others:
        if excludes(rules, entry, other - entries.start[student]):
            return False
        credits += rules.credits[entries.course[other]]
    return bool(
        credits <= rules.max_credits[student] + CREDIT_ROUNDING
        and is_open(entries, picks, entry)
        and (pool == NO_COMPANION or is_open(entries, picks, pool))
    )


@inlined
def _gain(entries: Entries, rules: Rules, schedule: Ints, n_held: int) -> float:
    """What the sections after the first `n_held` add to the score of a schedule."""
    gain = 0.0
    for place in range(n_held, len(schedule)):
        gain += entries.score[schedule[place]]
        for other in schedule[:place]:
            gain += adjustment(rules, schedule[place], other)
    return gain


@inlined
def is_open(entries: Entries, picks: Picks, entry: int) -> bool:
    """Whether she lacks this entry, and a seat is left that she may take."""
    student, course = entries.student[entry], entries.course[entry]
    return bool(
        picks.source[entry] == NO_SEAT
        and pool_for(picks.seats, picks.reservations, student, course) != NO_SEAT
    )


@inlined
def take(entries: Entries, picks: Picks, entry: int) -> None:
    """Give her the seat in `picks`."""
    student, course = entries.student[entry], entries.course[entry]
    picks.source[entry] = pool_for(picks.seats, picks.reservations, student, course)
    picks.seats.left[picks.source[entry]] -= 1


@inlined
def take_pick(entries: Entries, rules: Rules, picks: Picks) -> None:
    """Give her the sections in `picks.pick`, with the seats in their shared pools."""
    for entry in picks.pick:
        if entry == NO_ENTRY:
            break
        take(entries, picks, entry)
        if rules.companion[entry] != NO_COMPANION:
            take(entries, picks, rules.companion[entry])
