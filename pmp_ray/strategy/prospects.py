"""What one student expects from a report, if courses fill as she believes.

She takes the cutoffs as given. In each lottery she goes down her list, and gets each choice that is
still open at her step, fits her schedule, and finds her with room.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints
from pmp_ray.jit.decorators import callee, inlined
from pmp_ray.market.market import Entries
from pmp_ray.market.rules import CREDIT_ROUNDING, NO_ENTRY, Rules, adjustment, excludes
from pmp_ray.mechanisms.bidding import POINTS
from pmp_ray.strategy.beliefs import Beliefs, cutoff_for
from pmp_ray.strategy.game import BIDDING, DRAFT, Board, Game, begins_round, lateness, line_of

ALWAYS = POINTS + 1  # as a number of steps: more than any list or bid can have
NEVER_OPEN, SOMETIMES_OPEN, ALWAYS_OPEN = range(3)


class Prospects(NamedTuple):
    """Scratch space for one student at a time. Her options and choices are counted from 0."""

    # Options × lotteries.
    open_steps: Ints  # it is open to her at the steps below this number
    gets: Bools  # whether she gets it, under the report in hand
    # Of each lottery, as she goes down her list.
    n_held: Ints
    credits: Floats
    tried: Ints  # the options that she has come to so far
    reach: Ints  # one number: the places of her list that she comes to in any lottery
    outlook: Ints  # of each choice: NEVER_OPEN, SOMETIMES_OPEN or ALWAYS_OPEN


class Responses(NamedTuple):
    """Some students who look for their best responses."""

    students: Ints
    is_thorough: bool  # as when regret is measured. Otherwise she may stop a little sooner
    value: Floats  # of each: what she expects from the best that she found


def new_prospects(game: Game, n_lotteries: int) -> Prospects:
    """Scratch space that is large enough for any student of this game."""
    board = game.board
    n_options = int(np.diff(board.options.start[board.choice_start]).max(initial=0))
    return Prospects(
        open_steps=np.zeros((n_options, n_lotteries), np.int32),
        gets=np.zeros((n_options, n_lotteries), np.bool_),
        n_held=np.zeros(n_lotteries, np.int32),
        credits=np.zeros(n_lotteries),
        tried=np.zeros(n_options, np.int32),
        reach=np.zeros(1, np.int32),
        outlook=np.zeros(np.diff(board.choice_start).max(initial=0), np.int32),
    )


@callee
def look_ahead(
    entries: Entries, board: Board, beliefs: Beliefs, prospects: Prospects, student: int
) -> None:
    """Fill in `open_steps` and `outlook` for this student."""
    options, first_choice = board.options, board.choice_start[student]
    for choice in range(first_choice, board.choice_start[student + 1]):
        outlook = NEVER_OPEN
        for option in range(options.start[choice], options.start[choice + 1]):
            open_steps = prospects.open_steps[option - options.start[first_choice]]
            fewest, most = ALWAYS, 0
            for row in range(len(open_steps)):
                steps = ALWAYS
                for entry in options.seats[option]:
                    if entry != NO_ENTRY:
                        steps = min(steps, _open_steps(entries, board, beliefs, row, entry))
                open_steps[row] = steps
                fewest, most = min(fewest, steps), max(most, steps)
            if most:
                outlook = max(outlook, ALWAYS_OPEN if fewest == ALWAYS else SOMETIMES_OPEN)
        prospects.outlook[choice - first_choice] = outlook


@inlined
def _open_steps(entries: Entries, board: Board, beliefs: Beliefs, row: int, entry: int) -> int:
    """The number of steps at which her request for this entry would have come before the cutoff."""
    cutoff = cutoff_for(entries, board, beliefs, row, entry)
    last_step = np.floor(cutoff - board.place[entry])
    if not 0 <= last_step < ALWAYS:
        return ALWAYS if last_step > 0 else 0
    luck = beliefs.luck[row, entries.student[entry]]
    return int(last_step) + int(lateness(board, entry, last_step, luck) < cutoff)


@callee
def expected_value(
    entries: Entries,
    rules: Rules | None,
    board: Board,
    prospects: Prospects,
    student: int,
    listed: Ints,
    points: Floats,
) -> float:
    """The mean value of her schedule if she lists these choices, or bids these `points`."""
    options, n_held, limit = board.options, prospects.n_held, entries.max_courses[student]
    first_option = options.start[board.choice_start[student]]
    n_lotteries, passes_count = len(n_held), int(board.kind == DRAFT)
    for row in range(n_lotteries):
        n_held[row], prospects.credits[row] = 0, 0.0
    total, n_tried, seats_to_fill = 0.0, 0, int(limit) * n_lotteries
    round_number = prospects.reach[0] = 0
    for place, choice in enumerate(listed):
        if seats_to_fill == 0:
            break
        prospects.reach[0] = place + 1
        round_number += begins_round(board, listed, place)
        if prospects.outlook[choice - board.choice_start[student]] == NEVER_OPEN:
            continue
        step = round_number * (1 - passes_count)
        if board.kind == BIDDING:
            step = POINTS - int(points[line_of(board, choice)])
        for option in range(options.start[choice], options.start[choice + 1]):
            gets = prospects.gets[option - first_option]
            open_steps = prospects.open_steps[option - first_option]
            is_ever_got = False
            for row in range(n_lotteries):
                is_in_time = step + passes_count * n_held[row] < open_steps[row]
                gets[row] = is_in_time & (n_held[row] < limit)
                is_ever_got |= gets[row]
            if not is_ever_got:
                continue
            if rules is not None:
                total += _under_rules(entries, rules, board, prospects, student, option, n_tried)
            n_got = 0
            for row in range(n_lotteries):
                n_held[row] += gets[row]
                n_got += int(gets[row])
            if n_got:
                total += n_got * options.value[option]
                seats_to_fill -= n_got
                prospects.tried[n_tried] = option
                n_tried += 1
    return total / n_lotteries


@callee
def _under_rules(
    entries: Entries,
    rules: Rules,
    board: Board,
    prospects: Prospects,
    student: int,
    option: int,
    n_tried: int,
) -> float:
    """Clear the option's `gets` where it does not fit, and return the sum of its adjustments."""
    seats, first_option = board.options.seats, board.options.start[board.choice_start[student]]
    gets = prospects.gets[option - first_option]
    for earlier in prospects.tried[:n_tried]:
        if _clash(entries, rules, student, seats[option], seats[earlier]):
            got_earlier = prospects.gets[earlier - first_option]
            for row in range(len(gets)):
                gets[row] &= not got_earlier[row]
    if rules.max_credits[student] < np.inf:
        credits = 0.0
        for entry in seats[option]:
            credits += 0.0 if entry == NO_ENTRY else rules.credits[entries.course[entry]]
        for row in range(len(gets)):
            total = prospects.credits[row] + credits
            gets[row] &= total <= rules.max_credits[student] + CREDIT_ROUNDING
            prospects.credits[row] += credits * gets[row]
    adjustments = 0.0
    if rules.pair_start[entries.start[student]] < rules.pair_start[entries.start[student + 1]]:
        # Within one option each pair is met from both of its ends.
        within = _adjustment(rules, seats[option], seats[option]) / 2
        for row in range(len(gets)):
            adjustments += within * gets[row]
        for earlier in prospects.tried[:n_tried]:
            between = _adjustment(rules, seats[option], seats[earlier])
            for row in range(len(gets) if between else 0):
                adjustments += between * (gets[row] and prospects.gets[earlier - first_option, row])
    return adjustments


@inlined
def _clash(entries: Entries, rules: Rules, student: int, seats: Ints, others: Ints) -> bool:
    """Whether one of these seats is one of the others, or is ruled out by one."""
    for entry in seats:
        for other in others:
            if entry == NO_ENTRY or other == NO_ENTRY:
                continue
            if entry == other or excludes(rules, entry, other - entries.start[student]):
                return True
    return False


@inlined
def _adjustment(rules: Rules, seats: Ints, others: Ints) -> float:
    """The sum of her adjustments for each of these seats with each of the others."""
    total = 0.0
    for entry in seats:
        for other in others:
            if entry != NO_ENTRY and other != NO_ENTRY:
                total += adjustment(rules, entry, other)
    return total


@inlined
def choices_in_question(
    entries: Entries, board: Board, prospects: Prospects, student: int, has_rules: bool, found: Ints
) -> int:
    """Fill `found` with her best choices that are ever open, and return how many there are.

    It stops once enough are always open to fill her schedule, unless rules may keep those apart.
    """
    first, count = board.choice_start[student], 0
    sure_ones_needed = len(found) if has_rules else entries.max_courses[student]
    for choice in range(first, board.choice_start[student + 1]):
        if sure_ones_needed == 0 or count == len(found):
            break
        if prospects.outlook[choice - first] != NEVER_OPEN:
            found[count] = choice
            count += 1
            sure_ones_needed -= prospects.outlook[choice - first] == ALWAYS_OPEN
    return count
