"""What students believe: for each of some recent lotteries, when every course filled."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints
from pmp_ray.jit.decorators import callee, inlined, kernel
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Entries
from pmp_ray.market.reservations import is_eligible
from pmp_ray.market.rules import NO_COMPANION, Rules, excludes
from pmp_ray.mechanisms.bidding import POINTS
from pmp_ray.mechanisms.serial_dictatorship import NO_SEAT, all_seats
from pmp_ray.strategy.game import (
    BID_DECIMALS,
    BIDDING,
    DRAFT,
    Board,
    Game,
    Reports,
    begins_round,
    lateness,
    line_of,
)
from pmp_ray.strategy.trials import TrialRun, luck_in


class Beliefs(NamedTuple):
    """Each array has a row for each lottery. Pools are numbered as in `Seats`."""

    luck: Floats  # of each student
    source: Ints  # of each entry: the pool that she had it from, or NO_SEAT
    # Of each pool, as a lateness. Either is infinite if it never happened.
    filled_at: Floats  # when its last seat was taken
    first_refusal: Floats  # when someone first came for it in vain


def blank_beliefs(game: Game, n_lotteries: int) -> Beliefs:
    market = game.market
    n_pools = len(game.board.reservations.seats) + market.n_courses
    return Beliefs(
        luck=np.zeros((n_lotteries, market.n_students)),
        source=np.zeros((n_lotteries, market.n_entries), np.int32),
        filled_at=np.zeros((n_lotteries, n_pools)),
        first_refusal=np.zeros((n_lotteries, n_pools)),
    )


def observe(trial: TrialRun, lottery: Lottery, beliefs: Beliefs, row: int) -> None:
    """Run the trial on this lottery, and put what happens in this `row` of the beliefs."""
    game = trial.game
    source, market = trial.run(lottery)
    beliefs.luck[row], beliefs.source[row] = luck_in(lottery), source
    beliefs.filled_at[row] = -np.inf
    her_picks = np.zeros(market.largest_schedule + 1, np.int32)
    given = market.entries, market.rules, game.board, trial.reports
    # Under rules she may go without a seat that is there, which is no refusal. To tell the two
    # apart takes a second pass, once it is known when each pool filled.
    for _ in range(1 if market.rules is None else 2):
        beliefs.first_refusal[row] = np.inf
        _note_times(*given, beliefs, row, her_picks)
    reservations = market.reservations if game.kind == DRAFT else game.board.reservations
    seats = all_seats(market.capacity, reservations).left
    has_room = np.bincount(source + 1, minlength=len(seats) + 1)[1:] < seats
    beliefs.filled_at[row, has_room] = np.inf


@kernel
def _note_times(
    entries: Entries,
    rules: Rules | None,
    board: Board,
    reports: Reports,
    beliefs: Beliefs,
    row: int,
    her_picks: Ints,
) -> None:
    """Go down each student's list until her schedule is full, noting each request in `beliefs`."""
    source = beliefs.source[row]
    for student in range(len(entries.max_courses)):
        listed, n_held, round_number = reports.listed[board.choice_start[student] :], 0, 0
        for place in range(reports.length[student]):
            if n_held == entries.max_courses[student]:
                break
            choice = listed[place]
            round_number += begins_round(board, listed, place)
            step = float(n_held if board.kind == DRAFT else round_number)
            if board.kind == BIDDING:
                step = POINTS - np.round(reports.points[line_of(board, choice)], BID_DECIMALS)
            for position in range(board.section_start[choice], board.section_start[choice + 1]):
                entry = board.section[position]
                is_held = source[entry] != NO_SEAT
                if is_held or _goes_with(entries, rules, entry, her_picks[:n_held]):
                    _note_request(entries, board, beliefs, row, entry, step)
                    if rules is not None:
                        _note_other_seats(entries, rules, board, beliefs, row, entry, step)
                if is_held:
                    her_picks[n_held] = entry
                    n_held += 1
                    break


@inlined
def _goes_with(entries: Entries, rules: Rules | None, entry: int, others: Ints) -> bool:
    """Whether none of her `others` rules this entry out."""
    if rules is not None:
        for other in others:
            if excludes(rules, entry, other - entries.start[entries.student[entry]]):
                return False
    return True


@callee
def _note_other_seats(
    entries: Entries,
    rules: Rules,
    board: Board,
    beliefs: Beliefs,
    row: int,
    entry: int,
    step: float,
) -> None:
    """Note her requests for the later parts and the shared pools that go with this entry."""
    student, source = entries.student[entry], beliefs.source[row]
    if rules.companion[entry] != NO_COMPANION:
        _note_request(entries, board, beliefs, row, rules.companion[entry], step)
    if rules.n_parts[entries.course[entry]] == 1:
        return
    for other in range(entries.start[student], entries.start[student + 1]):
        is_later = board.line[other] == board.line[entry] and rules.part[entries.course[other]] > 0
        if is_later and (source[other] == NO_SEAT or source[entry] != NO_SEAT):
            _note_request(entries, board, beliefs, row, other, step)
            if rules.companion[other] != NO_COMPANION:
                _note_request(entries, board, beliefs, row, rules.companion[other], step)


@inlined
def _note_request(
    entries: Entries, board: Board, beliefs: Beliefs, row: int, entry: int, step: float
) -> None:
    """Note that each pool that she may use refused her, until one gave her a seat."""
    student, course, reservations = (
        entries.student[entry],
        entries.course[entry],
        board.reservations,
    )
    time = lateness(board, entry, step, beliefs.luck[row, student])
    for candidate in range(reservations.start[course], reservations.start[course + 1] + 1):
        pool = _pool_for_her(board, student, course, candidate)
        if pool == NO_SEAT:
            continue
        if pool == beliefs.source[row, entry]:
            beliefs.filled_at[row, pool] = max(beliefs.filled_at[row, pool], time)
            return
        if time > beliefs.filled_at[row, pool]:
            beliefs.first_refusal[row, pool] = min(beliefs.first_refusal[row, pool], time)


@inlined
def _pool_for_her(board: Board, student: int, course: int, candidate: int) -> int:
    """The `candidate` reservation if it admits her, else NO_SEAT. The open seats come last."""
    reservations = board.reservations
    if candidate == reservations.start[course + 1]:
        return len(reservations.seats) + course
    return candidate if is_eligible(reservations, candidate, student) else NO_SEAT


@inlined
def cutoff_for(entries: Entries, board: Board, beliefs: Beliefs, row: int, entry: int) -> float:
    """The lateness before which she would have found a seat in this entry's course.

    If she had one, then without her it would have lasted until someone else was refused. That one
    may have gone on to a later pool, whose seat would then have lasted in the same way.
    """
    student, course, reservations = (
        entries.student[entry],
        entries.course[entry],
        board.reservations,
    )
    cutoff, spare_until = -np.inf, np.inf
    for candidate in range(reservations.start[course], reservations.start[course + 1] + 1):
        pool = _pool_for_her(board, student, course, candidate)
        if pool == NO_SEAT:
            continue
        filled_at = beliefs.filled_at[row, pool]
        cutoff = max(cutoff, filled_at)
        if pool == beliefs.source[row, entry] or spare_until <= filled_at < np.inf:
            spare_until = beliefs.first_refusal[row, pool]
            cutoff = max(cutoff, spare_until)
    return cutoff
