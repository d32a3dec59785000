"""Priority violations: a student wants a course in which someone of lower priority has a seat."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints
from pmp_ray.jit.decorators import callee, kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.market import INDIFFERENCE, Entries
from pmp_ray.market.rules import Rules, are_tied, end_of_family
from pmp_ray.measures.enumeration import NONE_BETTER, find_better
from pmp_ray.measures.menu import Menu, new_menu

# Shares that fill a schedule may sum to this much less than its limit.
ROUNDING = 1e-7
ANY = -1  # in place of an entry


def wanted_entries(
    allocation: Allocation, among: Bools | None = None, available: Bools | None = None
) -> Bools:
    """The entries of which more would improve their student's schedule, dropping what she must.

    Only those `among` are asked about. For a course's other parts, and for courses that are tied to
    it as corequisites, she may use the sections that she holds and those that are `available`. A
    section is taken to come with its shared pool.
    """
    market, held = allocation.market, allocation.share > 0
    wanted = market.is_section if among is None else market.is_section & among
    if market.rules is None:
        improves = np.zeros(market.n_entries, np.bool_)
        _mark_wanted(market.entries, market.utility, allocation.share, improves)
        return wanted & improves
    wanted = wanted & ~held
    usable = held if available is None else held | available
    seats = _Seats(held & market.is_section, usable, wanted)
    _keep_wanted(market.entries, market.rules, seats, allocation.value_to_beat, new_menu(market))
    return wanted


def tempting_entries(allocation: Allocation) -> Bools:
    """Entries such that any schedule that she prefers to her own holds at least one of them.

    Without rules, those are the wanted ones. Under rules two courses may help only together, so
    only the later parts of a course can be ruled out.
    """
    if allocation.market.rules is None:
        return wanted_entries(allocation)
    return np.asarray(allocation.market.part == 0)


def has_room(allocation: Allocation) -> Bools:
    """The entries whose course has an empty seat."""
    market = allocation.market
    return np.asarray((allocation.enrolled < market.capacity)[market.entries.course])


def lowest_seated(allocation: Allocation) -> Ints:
    """The lowest level of priority with a seat in each course; above all levels if it is empty."""
    entries, held = allocation.market.entries, np.flatnonzero(allocation.share > 0)
    lowest = np.full(allocation.market.n_courses, np.iinfo(np.int32).max, np.int32)
    np.minimum.at(lowest, entries.course[held], entries.priority[held])
    return lowest


def outranking_entries(allocation: Allocation) -> Bools:
    """The entries whose course seats someone of strictly lower priority."""
    entries = allocation.market.entries
    outranks: Bools = entries.priority > lowest_seated(allocation).take(entries.course)
    return outranks


def violated_entries(allocation: Allocation, counts_held_courses: bool = False) -> Bools:
    """The entries that their student wants, while someone of lower priority has a seat.

    `counts_held_courses` is another reading of appendix D.2, for shares: she need only prefer the
    course to some share of hers, or to an empty slot, even if she already holds all of it.
    """
    market, outranks = allocation.market, outranking_entries(allocation)
    if market.rules is None:
        violated = wanted_entries(allocation)
        if counts_held_courses:
            violated |= _better_than_her_worst(allocation)
        return violated & outranks
    # An option may take several seats. Each must be hers, empty, or a lower priority's.
    held = allocation.share > 0
    within_reach = held | outranks | has_room(allocation)
    within_reach &= market.of_companion(within_reach, True)
    displaces = outranks | market.of_companion(outranks & ~held, False)
    return wanted_entries(allocation, within_reach & displaces, within_reach)


def _better_than_her_worst(allocation: Allocation) -> Bools:
    """The entries that she prefers to the worst that she holds, or to an empty slot."""
    market, held = allocation.market, allocation.share > 0
    has_slot = allocation.load < market.entries.max_courses - ROUNDING
    worst = np.where(has_slot, 0, np.inf)
    np.minimum.at(worst, market.entries.student[held], market.utility[held])
    better: Bools = market.utility > worst[market.entries.student] * (1 + INDIFFERENCE)
    return better


@kernel
def _mark_wanted(entries: Entries, utility: Floats, share: Floats, wanted: Bools) -> None:
    """Fill `wanted`: she lacks some of the course, and has room or holds a worse one."""
    for student in range(len(entries.max_courses)):
        her_entries = range(entries.start[student], entries.start[student + 1])
        load, worst = 0.0, np.inf
        for entry in her_entries:
            load += share[entry]
            worst = utility[entry] if share[entry] > 0 else worst
        if load < entries.max_courses[student] - ROUNDING:
            worst = 0.0
        for entry in her_entries:
            wanted[entry] = (share[entry] < 1) & (utility[entry] > worst * (1 + INDIFFERENCE))


class _Seats(NamedTuple):
    """For each entry: whether she holds it, may use it, and wants it."""

    held: Bools
    usable: Bools  # for what goes with the section asked about
    wanted: Bools


@kernel
def _keep_wanted(
    entries: Entries, rules: Rules, seats: _Seats, to_beat: Floats, menu: Menu
) -> None:
    """Leave in `seats.wanted` the entries that allow a better schedule. Overwrites `menu`."""
    for student in range(len(entries.max_courses)):
        position, end = entries.start[student], entries.start[student + 1]
        while position < end:
            begin, position = position, end_of_family(rules, entries.course, position, end)
            family, asked = rules.order[begin:position], 0
            for entry in family:
                asked += seats.wanted[entry]
            # One search, with the whole family open, rules out most of them.
            may_help = asked > 0 and _helps(entries, rules, seats, family, ANY, to_beat, menu)
            for entry in family:
                if seats.wanted[entry]:
                    seats.wanted[entry] = may_help and _helps(
                        entries, rules, seats, family, entry, to_beat, menu
                    )


@callee
def _helps(
    entries: Entries,
    rules: Rules,
    seats: _Seats,
    family: Ints,
    extra: int,
    to_beat: Floats,
    menu: Menu,
) -> bool:
    """Whether she has a better schedule with the `extra` entry of this family, or with `ANY`."""
    student, asked_course = entries.student[family[0]], entries.course[family[0]]
    asked_family, count = rules.family[asked_course], 0
    for entry in family:
        if extra == ANY:
            is_offered = seats.usable[entry] or seats.wanted[entry]
        elif rules.part[entries.course[entry]] == rules.part[entries.course[extra]]:
            is_offered = entry == extra
        else:
            is_offered = seats.usable[entry]
        menu.entry[count] = entry
        count += is_offered
    for entry in range(entries.start[student], entries.start[student + 1]):
        course = entries.course[entry]
        is_kept = seats.held[entry] and rules.family[course] != asked_family
        if is_kept or (seats.usable[entry] and are_tied(rules, course, asked_course)):
            menu.entry[count], count = entry, count + 1
    size = find_better(entries, rules, menu, student, count, 0.0, to_beat[student], asked_family)
    return size != NONE_BETTER
