"""How a simulated term's moments change when some utilities move a little.

A fit asks that for every parameter in every round. Few students then choose otherwise, so the term
is not registered again. Only those turns are played where a utility has moved, or where a pool of
seats is now open that was closed, or closed that was open.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, group_by, owners
from pmp_ray.jit.decorators import callee, inlined, kernel
from pmp_ray.university.registration.moments import Tally, add_seat
from pmp_ray.university.registration.register import Doors, Registration
from pmp_ray.university.registration.wish_lists import WishLists

NO_POOL = -1


class _Term(NamedTuple):
    """A term as it was first registered. A *wish* is one place in the wish lists."""

    lists: WishLists
    doors: Doors
    tally: Tally
    turn: Ints  # of each wish
    pool: Ints  # of each wish: where her seat came from, or NO_POOL
    left: Ints  # wishes × pools: the course's seats as her turn began
    # Course c's wishes are `by_course[course_start[c]:course_start[c + 1]]`, the earliest first.
    course_start: Ints
    by_course: Ints


class _Rerun(NamedTuple):
    """How the term differs so far."""

    is_moved: Bools  # of each turn: whether her utilities have moved
    step: Floats  # of each course: by how much
    to_play: Bools  # of each turn
    more_left: Ints  # courses × pools: the seats left now, less those left then
    pool: Ints  # of each wish of the turn in hand, as she now chooses
    change: Floats  # of each moment


class Reruns:
    """Registers one simulated term, and then says how small changes in utility would alter it."""

    def __init__(self, registration: Registration, lists: WishLists) -> None:
        seats, n_wishes = registration.seats, len(lists.course)
        self._term = _Term(
            lists,
            registration.doors,
            registration.tally,
            owners(lists.start),
            np.full(n_wishes, NO_POOL, np.int32),
            np.zeros((n_wishes, seats.shape[1]), np.int32),
            *group_by(lists.course, len(seats)),
        )
        self._rerun = _Rerun(
            is_moved=np.zeros(len(lists.student), np.bool_),
            step=np.zeros(len(seats)),
            to_play=np.zeros(len(lists.student), np.bool_),
            more_left=np.zeros_like(seats),
            pool=np.zeros(n_wishes, np.int32),
            change=np.zeros(registration.tally.n_moments),
        )
        _record(self._term, self._rerun, seats.copy())

    def change(self, turns: Ints, courses: Bools, step: float) -> Floats:
        """The change in each moment, if these courses' utility rises by `step` at these turns."""
        rerun = self._rerun
        rerun.is_moved[:] = False
        rerun.more_left[:] = 0
        rerun.change[:] = 0.0
        rerun.is_moved[turns] = rerun.to_play[turns] = True
        rerun.step[:] = step * courses
        _play_again(self._term, rerun)
        return rerun.change.copy()


@kernel
def _record(term: _Term, unmoved: _Rerun, seats: Ints) -> None:
    """Register the whole term, to fill `term.pool` and `term.left`. It uses up `seats`."""
    lists = term.lists
    for turn in range(len(lists.student)):
        for wish in range(lists.start[turn], lists.start[turn + 1]):
            for pool in range(seats.shape[1]):
                term.left[wish, pool] = seats[lists.course[wish], pool]
        _choose(term, unmoved, turn)
        for wish in range(lists.start[turn], lists.start[turn + 1]):
            term.pool[wish] = unmoved.pool[wish]
            if term.pool[wish] != NO_POOL:
                seats[lists.course[wish], term.pool[wish]] -= 1


@kernel
def _play_again(term: _Term, rerun: _Rerun) -> None:
    """Play each turn that is marked, or that becomes so. Fills `rerun.change`."""
    lists = term.lists
    for turn in range(len(lists.student)):
        if not rerun.to_play[turn]:
            continue
        _choose(term, rerun, turn)
        for wish in range(lists.start[turn], lists.start[turn + 1]):
            if rerun.pool[wish] != term.pool[wish]:
                _count(term, rerun, wish, term.pool[wish], -1)
                _count(term, rerun, wish, rerun.pool[wish], 1)
        rerun.to_play[turn] = False


@callee
def _choose(term: _Term, rerun: _Rerun, turn: int) -> None:
    """She takes her best acceptable courses with a seat for her. Fills her part of `rerun.pool`."""
    lists = term.lists
    wishes = range(lists.start[turn], lists.start[turn + 1])
    for wish in wishes:
        rerun.pool[wish] = NO_POOL
    for _ in range(term.doors.limit[lists.student[turn]]):
        best_wish, best_pool, best_utility = 0, NO_POOL, 0.0
        for wish in wishes:
            utility = lists.utility[wish] + rerun.is_moved[turn] * rerun.step[lists.course[wish]]
            if utility > best_utility and rerun.pool[wish] == NO_POOL:
                pool = _open_pool(term, rerun, wish)
                if pool != NO_POOL:
                    best_wish, best_pool, best_utility = wish, pool, utility
        if best_pool == NO_POOL:
            break
        rerun.pool[best_wish] = best_pool


@inlined
def _open_pool(term: _Term, rerun: _Rerun, wish: int) -> int:
    """The first of the course's pools that admits her and now has a seat, or `NO_POOL`."""
    doors, student, course = (
        term.doors,
        term.lists.student[term.turn[wish]],
        term.lists.course[wish],
    )
    admitting = doors.for_department[doors.department[student], course]
    admitting &= doors.for_year[doors.year[student], course]
    for pool in range(term.left.shape[1]):
        if admitting >> pool & 1 and term.left[wish, pool] + rerun.more_left[course, pool] > 0:
            return pool
    return NO_POOL


@callee
def _count(term: _Term, rerun: _Rerun, wish: int, pool: int, seats: int) -> None:
    """Note in `rerun` that she takes a seat, or with −1 no longer does, and mark who may notice."""
    if pool == NO_POOL:
        return
    lists, turn, course = term.lists, term.turn[wish], term.lists.course[wish]
    add_seat(term.tally, rerun.change, lists.student[turn], course, lists.rank[turn], seats)
    rerun.more_left[course, pool] -= seats
    more = rerun.more_left[course, pool]
    # From the last turn back, since a pool that is far from closing was so at every earlier one.
    for position in range(term.course_start[course + 1] - 1, term.course_start[course] - 1, -1):
        later = term.by_course[position]
        left = term.left[later, pool]
        if later <= wish or left > abs(more):
            break
        rerun.to_play[term.turn[later]] |= (left > 0) != (left + more > 0)
