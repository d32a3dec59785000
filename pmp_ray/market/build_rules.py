"""Putting schedule rules on a market."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs, floats, group_by, ints
from pmp_ray.compiled import inlined, kernel
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import Rules


class Catalogue(NamedTuple):
    """What is known of the market's courses, whoever takes them."""

    family: Ints
    credits: Floats
    # Course c meets at `meetings[meeting_start[c]:meeting_start[c + 1]]`: minutes of the week.
    meeting_start: Ints
    meetings: Ints  # meetings × (begin, end)
    conflicts: Ints  # pairs × 2, of families


class Wishes(NamedTuple):
    """What students say beyond one utility for each course."""

    max_credits: Floats
    required: Ints  # pairs × (student, course)
    pairs: Ints  # adjustments × (student, course, course)
    adjustment: Floats


def with_rules(market: Market, catalogue: Catalogue, wishes: Wishes) -> Market:
    """The market under these rules. If none can ever bind, it stays on the additive fast path."""
    entries, sizes = market.entries, np.diff(market.entries.start)
    words = (sizes[entries.student].astype(np.int64) + 63) // 64
    row, excluded = np.cumsum(words) - words, np.zeros(words.sum(), np.int64)
    conflict = catalogue.conflicts.astype(np.int64)
    conflict_keys = np.unique(
        np.concatenate([conflict @ [1 << 32, 1], conflict @ [1, 1 << 32]])
    ).astype(np.int64)
    _mark_exclusions(entries, catalogue, conflict_keys, row, excluded)

    student, one, other = wishes.pairs.T
    ends = np.stack([market.find(student, one), market.find(student, other)])
    usable = (ends >= 0).all(axis=0) & (wishes.adjustment != 0)
    owner, partner = ends[:, usable].ravel(), ends[::-1, usable].ravel()
    value = np.tile(wishes.adjustment[usable], 2)
    required = market.find(*wishes.required.T)
    required = required[required >= 0]
    heaviest = entries.max_courses * catalogue.credits.max(initial=0)
    if not (excluded.any() or len(value) or len(required) or (heaviest > wishes.max_credits).any()):
        return market

    # The bonus for a required course exceeds any difference that utilities can make.
    best = np.zeros(market.n_students)
    np.maximum.at(best, entries.student, market.utility)
    swing = np.bincount(entries.student[owner], np.abs(value), market.n_students)
    bonus = np.zeros(market.n_entries)
    bonus[required] = (2 * entries.max_courses * best + swing)[entries.student[required]]
    score = entries.score + bonus
    ceiling = floats(score + np.bincount(owner, np.maximum(value, 0), market.n_entries))
    pair_start, by_owner = group_by(owner, market.n_entries)
    rules = Rules(
        family=catalogue.family,
        credits=catalogue.credits,
        max_credits=wishes.max_credits,
        worth=market.utility + bonus,
        ceiling=ceiling,
        order=_families_together(entries, catalogue.family, ceiling),
        row=row,
        excludes=excluded,
        pair_start=pair_start,
        pair_entry=ints(partner[by_owner]),
        pair_value=floats(value[by_owner]),
    )
    return replace(market, entries=entries._replace(score=score), rules=rules)


def _families_together(entries: Entries, family: Ints, ceiling: Floats) -> Ints:
    _, own = np.unique(
        (entries.student.astype(np.int64) << 32) + family[entries.course], return_inverse=True
    )
    best = np.zeros(len(own))
    np.maximum.at(best, own, ceiling)
    return ints(np.lexsort((-ceiling, own, -best[own], entries.student)))


@kernel
def _mark_exclusions(
    entries: Entries, catalogue: Catalogue, conflict_keys: Longs, row: Longs, excluded: Longs
) -> None:
    for entry in range(len(entries.course)):
        first, course = entries.start[entries.student[entry]], entries.course[entry]
        for other in range(first, entry):
            if _never_together(catalogue, conflict_keys, course, entries.course[other]):
                excluded[row[entry] + ((other - first) >> 6)] |= 1 << ((other - first) & 63)
                excluded[row[other] + ((entry - first) >> 6)] |= 1 << ((entry - first) & 63)


@inlined
def _never_together(catalogue: Catalogue, conflict_keys: Longs, course: int, other: int) -> bool:
    if catalogue.family[course] == catalogue.family[other]:
        return True
    meetings, start = catalogue.meetings, catalogue.meeting_start
    for mine in range(start[course], start[course + 1]):
        for theirs in range(start[other], start[other + 1]):
            # Back-to-back classes do not clash.
            if meetings[mine, 0] < meetings[theirs, 1] and meetings[theirs, 0] < meetings[mine, 1]:
                return True
    key, low, high = (
        catalogue.family[course] * (1 << 32) + catalogue.family[other],
        0,
        len(conflict_keys),
    )
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if conflict_keys[middle] < key else (low, middle)
    return bool(low < len(conflict_keys) and conflict_keys[low] == key)
