"""Putting schedule rules on a market."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs, floats, group_by, ints
from pmp_ray.compiled import inlined, kernel
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import BITS_PER_WORD, Rules, exclude

# Above every element of `Ints`, so `first * KEY_BASE + second` is different for every pair.
KEY_BASE = 2**32
NO_PAIRS = np.zeros((0, 2), np.int32)


class Catalogue(NamedTuple):
    """What is known of the market's courses, whoever takes them."""

    family: Ints
    credits: Floats
    # Course c meets at `meetings[meeting_start[c]:meeting_start[c + 1]]`: minutes of the week.
    meeting_start: Ints
    meetings: Ints  # meetings × (begin, end)
    conflicts: Ints  # pairs × 2, of families
    # Meetings × (first day, last day): two clash only if these overlap too. Empty if all do.
    running: Ints = NO_PAIRS


class Wishes(NamedTuple):
    """What students say beyond one utility for each course."""

    max_credits: Floats
    required: Ints  # pairs × (student, course)
    pairs: Ints  # adjustments × (student, course, course)
    adjustment: Floats


def with_rules(market: Market, catalogue: Catalogue, wishes: Wishes) -> Market:
    """The market under these rules. If none can ever bind, it stays on the additive fast path."""
    entries = market.entries
    row, excluded = _exclusions(entries, catalogue)

    # An adjustment counts only if both of its courses are acceptable. Each end then owns a copy.
    student, one, other = wishes.pairs.T
    ends = np.stack([market.find(student, one), market.find(student, other)])
    usable = (ends >= 0).all(axis=0) & (wishes.adjustment != 0)
    owner, partner = ends[:, usable].ravel(), ends[::-1, usable].ravel()
    adjustment = np.tile(wishes.adjustment[usable], 2)
    required = market.find(*wishes.required.T)
    required = required[required >= 0]
    heaviest = entries.max_courses * catalogue.credits.max(initial=0)
    if not (
        excluded.any() or len(adjustment) or len(required) or (heaviest > wishes.max_credits).any()
    ):
        return market

    # The bonus for a required course exceeds any difference that utilities can make.
    best = np.zeros(market.n_students)
    np.maximum.at(best, entries.student, market.utility)
    swing = np.bincount(entries.student[owner], np.abs(adjustment), market.n_students)
    bonus = np.zeros(market.n_entries)
    bonus[required] = (2 * entries.max_courses * best + swing)[entries.student[required]]
    score = entries.score + bonus
    most_added = floats(score + np.bincount(owner, np.maximum(adjustment, 0), market.n_entries))
    pair_start, by_owner = group_by(owner, market.n_entries)
    rules = Rules(
        family=catalogue.family,
        credits=catalogue.credits,
        max_credits=wishes.max_credits,
        value=market.utility + bonus,
        most_added=most_added,
        order=_families_together(entries, catalogue.family, most_added),
        row=row,
        excludes=excluded,
        pair_start=pair_start,
        pair_entry=ints(partner[by_owner]),
        pair_adjustment=floats(adjustment[by_owner]),
    )
    return replace(market, entries=entries._replace(score=score), rules=rules)


def _families_together(entries: Entries, family: Ints, most_added: Floats) -> Ints:
    """`Rules.order`: each student's families from the best, and each one's entries likewise."""
    _, own = np.unique(_pair_keys(entries.student, family[entries.course]), return_inverse=True)
    best = np.zeros(len(own))
    np.maximum.at(best, own, most_added)
    return ints(np.lexsort((-most_added, own, -best[own], entries.student)))


def _pair_keys(first: Ints, second: Ints) -> Longs:
    """One number for each pair, which sorts as the pairs do."""
    return first.astype(np.int64) * KEY_BASE + second


def _exclusions(entries: Entries, catalogue: Catalogue) -> tuple[Longs, Longs]:
    """`Rules.row` and `Rules.excludes`: which of a student's entries cannot go together."""
    list_length = np.diff(entries.start)[entries.student].astype(np.int64)
    words = (list_length + BITS_PER_WORD - 1) // BITS_PER_WORD
    row, excluded = np.cumsum(words) - words, np.zeros(words.sum(), np.int64)
    one, other = catalogue.conflicts.T
    conflict_keys = np.union1d(_pair_keys(one, other), _pair_keys(other, one))
    _mark_exclusions(entries, catalogue, conflict_keys, row, excluded)
    return row, excluded


@kernel
def _mark_exclusions(
    entries: Entries, catalogue: Catalogue, conflict_keys: Longs, row: Longs, excluded: Longs
) -> None:
    """Set the bits in `excluded` for each two entries that their student cannot both take."""
    for entry in range(len(entries.course)):
        first, course = entries.start[entries.student[entry]], entries.course[entry]
        for other in range(first, entry):
            if _never_together(catalogue, conflict_keys, course, entries.course[other]):
                exclude(row, excluded, entry, other - first)
                exclude(row, excluded, other, entry - first)


@inlined
def _never_together(catalogue: Catalogue, conflict_keys: Longs, course: int, other: int) -> bool:
    """Whether two courses are of one family, meet at the same time, or are listed as a conflict."""
    if catalogue.family[course] == catalogue.family[other]:
        return True
    meetings, start, days = catalogue.meetings, catalogue.meeting_start, catalogue.running
    for mine in range(start[course], start[course + 1]):
        for theirs in range(start[other], start[other + 1]):
            # Back-to-back classes do not clash.
            if meetings[mine, 0] < meetings[theirs, 1] and meetings[theirs, 0] < meetings[mine, 1]:
                if not len(days):
                    return True
                if days[mine, 0] <= days[theirs, 1] and days[theirs, 0] <= days[mine, 1]:
                    return True
    key = int(catalogue.family[course]) * KEY_BASE + int(catalogue.family[other])
    return _is_among(conflict_keys, key)


@inlined
def _is_among(keys: Longs, key: int) -> bool:
    """Whether the sorted `keys` hold this one, by bisection."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return bool(low < len(keys) and keys[low] == key)
