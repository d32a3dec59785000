"""Her best list under the draft or Boston, found by moving one choice at a time."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints
from pmp_ray.jit.decorators import callee, inlined, kernel
from pmp_ray.market.market import INDIFFERENCE, Entries
from pmp_ray.market.rules import Rules
from pmp_ray.strategy.beliefs import Beliefs
from pmp_ray.strategy.game import Board, Reports
from pmp_ray.strategy.prospects import (
    Prospects,
    Responses,
    choices_in_question,
    expected_value,
    look_ahead,
)

MOST_ORDERED = 24  # of her choices. The rest follow in their true order
INSERT, REPLACE = range(N_KINDS := 2)  # the kinds of move
NO_MOVE = -1


class ListSearch(NamedTuple):
    """Scratch space. The first `length[0]` choices of `order` are listed, and the rest left out."""

    in_question: Ints
    order: Ints
    length: Ints
    candidate: Ints


def new_list_search() -> ListSearch:
    return ListSearch._make(np.zeros(MOST_ORDERED, np.int32) for _ in ListSearch._fields)


@kernel
def best_lists(
    entries: Entries,
    rules: Rules | None,
    board: Board,
    beliefs: Beliefs,
    reports: Reports,
    responses: Responses,
    prospects: Prospects,
    search: ListSearch,
) -> None:
    """Put each student's best list in `reports`, and what she expects of it in `responses`."""
    for number, student in enumerate(responses.students):
        look_ahead(entries, board, beliefs, prospects, student)
        first = board.choice_start[student]
        her_list = reports.listed[first : first + reports.length[student]]
        best = expected_value(entries, rules, board, prospects, student, her_list, reports.points)
        responses.value[number] = best
        if best * (1 + INDIFFERENCE) >= board.most_value[student]:
            continue
        has_rules = rules is not None
        count = choices_in_question(
            entries, board, prospects, student, has_rules, search.in_question
        )
        # She starts from her list as it stands, and then from the truth if she is thorough.
        for start in range(2 if responses.is_thorough else 1):
            _begin(search, count, her_list[:0] if start else her_list)
            value = _climb(entries, rules, board, prospects, search, student, count, reports.points)
            if value > best * (1 + INDIFFERENCE):
                best = value
                _hand_in(board, search, student, count, reports)
        responses.value[number] = best


@inlined
def _begin(search: ListSearch, count: int, model: Ints) -> None:
    """List all choices in question: those in `model` in its order, and then the others."""
    size = 0
    for choice in model:
        if _is_among(search.in_question[:count], choice):
            search.order[size] = choice
            size += 1
    for choice in search.in_question[:count]:
        if not _is_among(model, choice):
            search.order[size] = choice
            size += 1
    search.length[0] = count


@inlined
def _is_among(choices: Ints, choice: int) -> bool:
    """Whether `choices` has this one."""
    for other in choices:  # noqa: SIM110 (numba has no `any`)
        if other == choice:
            return True
    return False


@callee
def _climb(
    entries: Entries,
    rules: Rules | None,
    board: Board,
    prospects: Prospects,
    search: ListSearch,
    student: int,
    count: int,
    points: Floats,
) -> float:
    """Improve `search.order` until no move of `_candidate` helps, and return its expected value."""
    listed = search.order[: search.length[0]]
    best = expected_value(entries, rules, board, prospects, student, listed, points)
    n_moves = count * count * N_KINDS
    move, n_failed, reach = 0, 0, prospects.reach[0]
    while n_failed < n_moves:
        kind, origin, target = move % N_KINDS, move // N_KINDS % count, move // N_KINDS // count
        move, n_failed = (move + 1) % n_moves, n_failed + 1
        # What comes after her schedule is always full changes nothing.
        if min(origin, target) >= reach and reach < search.length[0]:
            continue
        length = _candidate(search, count, kind, origin, target, may_drop=rules is not None)
        if length == NO_MOVE:
            continue
        listed = search.candidate[:length]
        value = expected_value(entries, rules, board, prospects, student, listed, points)
        if value > best * (1 + INDIFFERENCE):
            best, search.length[0], n_failed, reach = value, length, 0, prospects.reach[0]
            for place in range(count):
                search.order[place] = search.candidate[place]
    return best


@inlined
def _candidate(
    search: ListSearch, count: int, kind: int, origin: int, target: int, may_drop: bool
) -> int:
    """Fill `search.candidate` with her list after one move. Returns its length, or NO_MOVE.

    The choice at `origin` goes to the place `target`. Under INSERT the others shift to make room.
    Under REPLACE the one that was there goes to the end, so that the rest keep their rounds. A move
    to its own place takes a choice off the list, which can pay only under rules.
    """
    length = int(search.length[0])
    if origin == target:
        if not (may_drop and kind == INSERT and origin < length):
            return NO_MOVE
        _move(search.order[:count], origin, count - 1, search.candidate)
        return length - 1
    length += int(origin >= length)
    # To insert a choice one place up is the same as to insert its neighbour one place down.
    is_repeat = target == origin - 1 and length == search.length[0]
    if target >= length or (is_repeat if kind == INSERT else target > origin):
        return NO_MOVE
    _move(search.order[:count], origin, target, search.candidate)
    if kind == REPLACE:
        _send_down(search.candidate[:length], target + 1)
    return length


@inlined
def _move(order: Ints, origin: int, target: int, moved: Ints) -> None:
    """Fill `moved` with `order`, but with the choice at `origin` at the place `target`."""
    taken = 0
    for place in range(len(order)):
        if place == target:
            moved[place] = order[origin]
        else:
            taken += taken == origin
            moved[place] = order[taken]
            taken += 1


@inlined
def _send_down(order: Ints, origin: int) -> None:
    """Move the choice at `origin` to the end."""
    for place in range(origin, len(order) - 1):
        order[place], order[place + 1] = order[place + 1], order[place]


@inlined
def _hand_in(board: Board, search: ListSearch, student: int, count: int, reports: Reports) -> None:
    """Write her list in `reports`. Choices that were not in question follow the others."""
    first, end, length = (
        board.choice_start[student],
        board.choice_start[student + 1],
        search.length[0],
    )
    place = first
    for choice in search.order[:length]:
        reports.listed[place] = choice
        place += 1
    for other in range(first, end):
        if not _is_among(search.order[:count], other):
            reports.listed[place] = other
            place += 1
    reports.length[student] = place - first
    for choice in search.order[length:count]:
        reports.listed[place] = choice
        place += 1
