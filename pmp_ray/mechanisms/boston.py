"""The Boston mechanism: first choices first, and a seat once given is kept.

In round r, each student who still has room asks for her r-th choice. A course takes those who ask,
by priority and then by lottery, until it is full. One who asks for a full course loses the round.
If her next choice is another section of the same course, she asks for it in the same round.
"""

import numpy as np

from pmp_ray.arrays import Ints, floats, group_by, ints
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.choices import NO_CHOICE, choices_of
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.reservations import no_reservations
from pmp_ray.market.rules import Rules, end_of_family
from pmp_ray.mechanisms.picking import (
    Picks,
    count_courses,
    is_open,
    list_her_sections,
    no_picks,
    take,
    take_pick,
    try_course,
)
from pmp_ray.mechanisms.serial_dictatorship import NO_SEAT

NO_ROUND = -1


def boston(market: Market, lottery: Lottery) -> Allocation:
    """Allocate by the Boston mechanism, which is also called immediate acceptance.

    Here each course has one seat. Student 1 loses course 0 to the luckier student 0. By round 2 her
    second choice has gone to student 2, who is the unluckiest but put it first:

    >>> from pmp_ray.market.from_triples import build_market
    >>> from pmp_ray.randomness import Seed
    >>> market = build_market(
    ...     [0, 1, 1, 2], [0, 0, 1, 1], [1, 2, 1, 1], capacity=[1, 1], max_courses=[1, 1, 1]
    ... )
    >>> lottery = Lottery(number=np.array([2, 1, 0], np.int32), seed=Seed(0))
    >>> boston(market, lottery).utility.tolist()
    [1.0, 0.0, 1.0]
    """
    asked_in = _rounds(market)
    requests = ints(np.flatnonzero(asked_in != NO_ROUND))
    if market.rules is not None:  # a required section comes first, whatever its utility
        requests = requests[np.argsort(-market.entries.score[requests], kind="stable")]
    picks = run_rounds(market, lottery, requests, asked_in)
    return Allocation(market, floats(picks.source != NO_SEAT))


def _rounds(market: Market) -> Ints:
    """The round in which each entry is asked for, from 0. A later part or a pool has NO_ROUND."""
    choices = choices_of(market)
    is_choice = choices.choice != NO_CHOICE
    asked_in = np.full(market.n_entries, NO_ROUND, np.int32)
    rounds = choices.rounds(listed=ints(np.arange(len(choices.student))))
    asked_in[is_choice] = rounds[choices.choice[is_choice]]
    return asked_in


def round_ranks(market: Market) -> Ints:
    """Each entry's claim to its seat, before luck: by its round, and then by priority."""
    asked_in = _rounds(market)
    rounds_to_come = asked_in.max(initial=0) - asked_in.clip(min=0)
    claim = rounds_to_come.astype(np.int64) * market.priorities.n_levels + market.entries.priority
    return ints(np.unique(claim, return_inverse=True)[1])


def run_rounds(market: Market, lottery: Lottery, requests: Ints, asked_in: Ints) -> Picks:
    """Run the mechanism on the `requests`: entries, in the order of each student's list.

    `asked_in` has the round of each of the market's entries.
    """
    entries, n_levels = market.entries, market.priorities.n_levels
    # Each sort keeps the order of the one before among its ties, so the last counts most.
    bad_luck = market.n_students - 1 - lottery.number
    for key in bad_luck[entries.student], n_levels - entries.priority, asked_in:
        _, order = group_by(key[requests], int(key.max(initial=0)) + 1)
        requests = requests[order]
    picks = no_picks(market, no_reservations(market.year, market.n_courses))
    room = entries.max_courses.copy()
    if market.rules is None:
        _grant(entries, picks, requests, room)
    else:
        _grant_under_rules(entries, market.rules, picks, requests, room)
    return picks


@kernel
def _grant(entries: Entries, picks: Picks, requests: Ints, room: Ints) -> None:
    """Grant each request in turn, if she has `room` and it has a seat. Changes both."""
    for entry in requests:
        if room[entries.student[entry]] and is_open(entries, picks, entry):
            take(entries, picks, entry)
            room[entries.student[entry]] -= 1


@kernel
def _grant_under_rules(
    entries: Entries, rules: Rules, picks: Picks, requests: Ints, room: Ints
) -> None:
    """The same, if the course fits her schedule and adds to it.

    She gets her best of its labs, and of the sections of any corequisites.
    """
    for entry in requests:
        student = entries.student[entry]
        if not (room[student] and is_open(entries, picks, entry)):
            continue
        n_held = list_her_sections(entries, rules, picks, student)
        first = int(rules.position[entry])
        last = end_of_family(rules, entries.course, first, entries.start[student + 1])
        if try_course(entries, rules, picks, n_held, (first, last), entry, 0.0) > 0:
            take_pick(entries, rules, picks)
            n_held = list_her_sections(entries, rules, picks, student)
            load = count_courses(entries, rules, picks.schedule[:n_held])
            room[student] = entries.max_courses[student] - load
