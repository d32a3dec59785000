"""Student-proposing deferred acceptance, plain (section 4.2) or with minority reserves (D.2).

With reserves, a course fills each reservation in turn, the narrowest first, with the best eligible
applicants. All seats still empty then go to the best of the rest, so no seat is wasted
(Hafalir, Yenmez and Yildirim, 2013).
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, ints, order_of_distinct, starts
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.demand import best_schedule
from pmp_ray.market.knapsack import Search, new_search
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.reservations import Reservations, is_eligible, no_reservations
from pmp_ray.market.rules import NO_ENTRY, Rules

NOBODY = -1
# Under rules, reopening courses need not come to an end, so it is cut off. The number is tuning:
# more reopenings take longer, and can fill seats that would stay empty.
REOPENINGS = 20


class _Holds(NamedTuple):
    """The applications being held: a heap for each reservation, then one for each course.

    A heap is a list arranged so that its weakest claim comes first, and is cheap to replace: the
    claim at place i is no stronger than those at its children, 2i + 1 and 2i + 2.
    """

    # Heap h holds the applications `entry[start[h]:start[h] + size[h]]`.
    start: Ints
    size: Ints
    entry: Ints
    claim: Floats  # of each entry: priority, then luck
    total: Ints  # held by each course, in all its heaps
    held: Bools  # of each entry


def deferred_acceptance(
    market: Market, lottery: Lottery, *, multiple: bool = False, reserves: bool = False
) -> Allocation:
    """Allocate by student-proposing deferred acceptance, with minority `reserves` or without.

    Ties in priority go by one lottery for all courses or, if `multiple`, by one for each.
    """
    if reserves:
        reservations = market.reservations
    else:
        reservations = no_reservations(market.year, market.n_courses)
    luck = lottery.multiple(market) if multiple else lottery.single(market)
    held = held_by_claim(market, lottery, market.entries.priority + luck, reservations)
    return Allocation(market, held.astype(np.float64))


def held_by_claim(
    market: Market, lottery: Lottery, claim: Floats, reservations: Reservations
) -> Bools:
    """The entries that are held in the end, where each course prefers the larger `claim`."""
    entries = market.entries
    applicants = np.diff(entries.course_start)
    reserved_room = np.minimum(reservations.seats, applicants[reservations.course])
    open_room = np.minimum(market.capacity, applicants)
    room = np.concatenate([reserved_room, open_room])
    holds = _Holds(
        start=starts(room),
        size=np.zeros(len(room), np.int32),
        entry=np.zeros(room.sum(), np.int32),
        claim=claim,
        total=np.zeros(market.n_courses, np.int32),
        held=np.zeros(market.n_entries, np.bool_),
    )
    if market.rules is None:
        _propose(entries, reservations, holds, entries.start.copy())
    else:
        _settle_under_rules(market, market.rules, reservations, holds, lottery)
    return holds.held


@kernel
def _propose(entries: Entries, reservations: Reservations, holds: _Holds, next_entry: Ints) -> None:
    """Run deferred acceptance without rules, and leave the result in `holds`.

    `next_entry` is where each student will apply next, and moves down her list.
    """
    # The outcome is the same in any order of proposals, so each rejection is followed up at once.
    for student in range(len(entries.max_courses)):
        for _ in range(entries.max_courses[student]):
            if next_entry[student] == entries.start[student + 1]:
                break
            proposer = student
            while next_entry[proposer] < entries.start[proposer + 1]:
                next_entry[proposer] += 1
                rejected = _apply(entries, reservations, holds, next_entry[proposer] - 1)
                if rejected == NOBODY:
                    break
                proposer = entries.student[rejected]


def _settle_under_rules(
    market: Market, rules: Rules, reservations: Reservations, holds: _Holds, lottery: Lottery
) -> None:
    """Each student asks for her best schedule among the courses that have not rejected her.

    A rejection can make her give up other seats, so a course may then have room for someone whom
    it turned away. Such courses reopen to all, a bounded number of times.
    """
    entries, order = market.entries, ints(order_of_distinct(-lottery.number))
    price, search = np.zeros(market.n_entries), new_search(market)
    unsettled = np.ones(market.n_students, np.bool_)
    for _ in range(REOPENINGS + 1):
        while unsettled.any():
            _propose_schedules(entries, rules, reservations, holds, order, unsettled, price, search)
        reopened = (price > 0) & (holds.total < market.capacity)[entries.course]
        if not reopened.any():
            break
        price[reopened] = 0
        unsettled[entries.student[reopened]] = True


@kernel
def _propose_schedules(
    entries: Entries,
    rules: Rules,
    reservations: Reservations,
    holds: _Holds,
    order: Ints,
    unsettled: Bools,
    price: Floats,
    search: Search,
) -> None:
    """Let each unsettled student, in `order`, apply for her best schedule and give up the rest.

    It changes `holds`. A rejection sets the entry's `price` to infinity, which closes the course to
    that student, and marks her as `unsettled`.
    """
    for student in order:
        if not unsettled[student]:
            continue
        unsettled[student] = False
        _, size = best_schedule(
            entries, rules, search, price, student, budget=0.0, without=NO_ENTRY
        )
        for entry in range(entries.start[student], entries.start[student + 1]):
            is_wanted = False
            for chosen in search.chosen[:size]:
                is_wanted |= chosen == entry
            if holds.held[entry] and not is_wanted:
                _withdraw(entries, reservations, holds, entry)
            elif is_wanted and not holds.held[entry]:
                rejected = _apply(entries, reservations, holds, entry)
                if rejected != NOBODY:
                    price[rejected], unsettled[entries.student[rejected]] = np.inf, True


@inlined
def _withdraw(entries: Entries, reservations: Reservations, holds: _Holds, entry: int) -> None:
    """Take an application out of `holds`: empty its course, and let the others apply again.

    They all fit, and one of them may move into a reserved seat that this frees.
    """
    course = entries.course[entry]
    holds.held[entry], holds.total[course] = False, 0
    holds.size[reservations.start[course] : reservations.start[course + 1]] = 0
    holds.size[len(reservations.seats) + course] = 0
    for other in entries.by_course[entries.course_start[course] : entries.course_start[course + 1]]:
        if holds.held[other]:
            _apply(entries, reservations, holds, other)


@inlined
def _apply(entries: Entries, reservations: Reservations, holds: _Holds, entry: int) -> int:
    """Add an application to `holds`, and return the one that its course rejects, or `NOBODY`.

    It tries each reservation that its student fits, and then the open seats. Whoever is left
    without a place at one of those goes on to the next.
    """
    course = entries.course[entry]
    open_heap = len(reservations.seats) + course
    holds.held[entry] = True
    for reservation in range(reservations.start[course], reservations.start[course + 1]):
        if is_eligible(reservations, reservation, entries.student[entry]):
            has_room = holds.size[reservation] < reservations.seats[reservation]
            entry = _offer(holds, reservation, entry, has_room)
            if entry == NOBODY:
                break
    has_room = holds.total[course] < entries.capacity[course]
    if entry != NOBODY:
        entry = _offer(holds, open_heap, entry, has_room)
    elif not has_room:
        # She took a reserved seat that had been lent to the open seats.
        holds.size[open_heap] -= 1
        last = holds.entry[holds.start[open_heap] + holds.size[open_heap]]
        entry = _replace_weakest(holds, open_heap, last)
    if entry == NOBODY:
        holds.total[course] += 1
    else:
        holds.held[entry] = False
    return entry


@inlined
def _offer(holds: _Holds, heap: int, entry: int, has_room: bool) -> int:
    """Offer an application to one heap of `holds`. Returns the one left out, or `NOBODY`."""
    root = holds.start[heap]
    if has_room:
        hole = holds.size[heap]
        holds.size[heap] += 1
        while hole > 0:
            parent = (hole - 1) // 2
            if holds.claim[holds.entry[root + parent]] <= holds.claim[entry]:
                break
            holds.entry[root + hole] = holds.entry[root + parent]
            hole = parent
        holds.entry[root + hole] = entry
        return NOBODY
    if holds.size[heap] == 0 or holds.claim[entry] < holds.claim[holds.entry[root]]:
        return entry
    return _replace_weakest(holds, heap, entry)


@inlined
def _replace_weakest(holds: _Holds, heap: int, entry: int) -> int:
    """Put an application in one heap of `holds` in place of the weakest, which is returned."""
    places = holds.entry[holds.start[heap] :]
    weakest: int = places[0]
    hole, child = 0, 1
    while child < holds.size[heap]:
        if child + 1 < holds.size[heap]:
            # Go on to the weaker of the two children.
            child += holds.claim[places[child + 1]] < holds.claim[places[child]]
        if holds.claim[places[child]] >= holds.claim[entry]:
            break
        places[hole] = places[child]
        hole, child = child, 2 * child + 1
    places[hole] = entry
    return weakest
