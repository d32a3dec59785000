"""`Market.best_schedule`: the demand oracle for a mechanism that is written in plain Python."""

from dataclasses import replace
from typing import Any

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, ints
from pmp_ray.errors import InputError
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.build_rules import with_rules
from pmp_ray.market.catalogue import Wishes
from pmp_ray.market.demand import best_schedule
from pmp_ray.market.given import in_order
from pmp_ray.market.knapsack import Search, new_search
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import NO_COMPANION, NO_ENTRY, Rules, excludes


def her_best_schedule(market: Market, student: Any, available: Any, keeping: Any) -> Ints:
    """The entries of her best schedule among the `available` courses, with those in `keeping`."""
    her_entries = _her_entries(market, student)
    is_kept = _which_are_kept(market, student, her_entries, keeping)
    is_open = _checked_flags(market, available)[market.entries.course[her_entries]] | is_kept
    if market.rules is None:
        kept_first = np.concatenate([her_entries[is_kept], her_entries[is_open & ~is_kept]])
        chosen = kept_first[: market.entries.max_courses[student]]
    elif is_kept.any():
        chosen = her_entries[_holding(market, market.rules, student, her_entries, is_open, is_kept)]
    else:
        chosen = _ask_the_oracle(market, student, her_entries[is_open])
    if is_kept.any() and not np.isin(her_entries[is_kept], chosen).all():
        kept_courses = market.entries.course[her_entries[is_kept]]
        kept = ", ".join(f'"{market.course_names[course]}"' for course in kept_courses)
        raise InputError(
            f'keeping: student "{market.student_names[student]}" has no schedule that holds '
            f"{kept}, within her limits, the rules and the available courses."
        )
    return ints(np.sort(chosen))


def _her_entries(market: Market, student: Any) -> Ints:
    if not isinstance(student, int | np.integer) or not 0 <= student < market.n_students:
        raise InputError(
            f"student is {student!r}; expected her number, from 0 to {market.n_students - 1}."
        )
    return np.arange(*market.entries.start[student : student + 2], dtype=np.int32)


def _checked_flags(market: Market, available: Any) -> Bools:
    """`available` as an array of true or false for each course. Anything else is an error."""
    if not isinstance(available, np.ndarray):
        available = in_order(available, market.each_course, "available")
    flags = np.asarray(available)
    if flags.shape != (market.n_courses,) or flags.dtype != np.bool_:
        raise InputError(
            f"available must be true or false for each of the {market.n_courses:,} courses, as "
            f"`seats_left > 0` is; it is an array of {flags.dtype} with the shape {flags.shape}."
        )
    return flags


def _which_are_kept(market: Market, student: int, her_entries: Ints, keeping: Any) -> Bools:
    """For each of her entries, whether `keeping` has it."""
    is_kept = np.zeros(len(her_entries), np.bool_)
    for entry in keeping:
        is_number = isinstance(entry, int | np.integer) and not isinstance(entry, bool)
        if not is_number or not len(her_entries) or not her_entries[0] <= entry <= her_entries[-1]:
            raise InputError(
                f'keeping: {entry} is not an entry of student "{market.student_names[student]}". '
                "Give the numbers of her entries, not of courses."
            )
        is_kept[entry - her_entries[0]] = True
    return is_kept


def _holding(
    market: Market, rules: Rules, student: int, her_entries: Ints, is_open: Bools, is_kept: Bools
) -> Ints:
    """The places in her list of her best schedule that holds the kept entries, if any does.

    She is put in a market of her own, in which those are required and what they rule out is closed.
    """
    kept = her_entries[is_kept & market.is_section[her_entries]]
    is_open = is_open.copy()
    pools = rules.companion[kept]
    is_open[pools[pools != NO_COMPANION] - her_entries[0]] = True
    _close_excluded(rules, kept, is_open)
    return _ask_the_oracle(
        _alone(market, student, her_entries, kept), 0, ints(np.flatnonzero(is_open))
    )


def _alone(market: Market, student: int, her_entries: Ints, required: Ints) -> Market:
    """A market of this student alone, in which these entries outweigh all else that she wants."""
    assert market.stated_rules is not None
    catalogue, wishes = market.stated_rules
    entries = market.entries
    her_list = entries._replace(
        start=ints([0, len(her_entries)]),
        student=np.zeros(len(her_entries), np.int32),
        course=entries.course[her_entries],
        priority=entries.priority[her_entries],
        score=entries.score[her_entries],
        max_courses=entries.max_courses[[student]],
    )
    # Her scores have any adjustments with her pins in them already.
    is_her_pair = (wishes.pairs[:, 0] == student) & (wishes.pairs[:, 1] != wishes.pairs[:, 2])
    her_wishes = Wishes(
        max_credits=wishes.max_credits[[student]],
        required=ints([(0, course) for course in entries.course[required]]).reshape(-1, 2),
        pairs=ints(wishes.pairs[is_her_pair] * [0, 1, 1]),
        adjustment=wishes.adjustment[is_her_pair],
        exempt=ints(wishes.exempt[wishes.exempt[:, 0] == student] * [0, 1]),
    )
    # Her scores hold the bonus for her own required courses, so the new bonus exceeds that too.
    alone = replace(market, entries=her_list, utility=her_list.score, rules=None)
    return with_rules(alone, catalogue.in_full(), her_wishes)


def _ask_the_oracle(market: Market, student: int, open_entries: Ints) -> Ints:
    """The entries of her best schedule among `open_entries`, under the market's rules."""
    assert market.rules is not None
    # The oracle reads only her own prices.
    price = np.empty(market.n_entries)
    price[slice(*market.entries.start[student : student + 2])] = np.inf
    price[open_entries] = 0.0
    search = new_search(market)
    size = _choose(market.entries, market.rules, search, price, int(student))
    return ints(search.chosen[:size])


@kernel
def _choose(entries: Entries, rules: Rules, search: Search, price: Floats, student: int) -> int:
    """Leave in `search.chosen` her best schedule of free entries. Returns its size."""
    _, size = best_schedule(entries, rules, search, price, student, budget=0.0, without=NO_ENTRY)
    return size


@kernel
def _close_excluded(rules: Rules, kept: Ints, is_open: Bools) -> None:
    """Clear `is_open` at each place of her list that one of the `kept` entries rules out."""
    for entry in kept:
        for place in range(len(is_open)):
            if excludes(rules, entry, place):
                is_open[place] = False
