"""Putting schedule rules on a market."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs, floats, group_by, ints
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import BITS_PER_WORD, NO_COMPANION, SHARED, Rules, exclude

# Above every element of `Ints`, so `first * KEY_BASE + second` is different for every pair.
KEY_BASE = 2**32
NO_PAIRS, NO_NUMBERS = np.zeros((0, 2), np.int32), np.zeros(0, np.int32)
NO_POOL = -1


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
    # Of each course. Both are empty if no family has two parts and no seats are shared.
    part: Ints = NO_NUMBERS
    pool: Ints = NO_NUMBERS  # the shared pool that it also draws on, or NO_POOL
    unlinked: Ints = NO_PAIRS  # pairs × 2, of sections of one family that may not go together

    def in_full(self) -> "Catalogue":
        """With `part` and `pool` spelt out."""
        if len(self.part):
            return self
        return self._replace(
            part=np.zeros_like(self.family), pool=np.full_like(self.family, NO_POOL)
        )

    def n_parts(self) -> Ints:
        """Of each course's family."""
        count = np.zeros(self.family.max(initial=0) + 1, np.int32)
        np.maximum.at(count, self.family, self.in_full().part + 1)
        return ints(count[self.family])


class Wishes(NamedTuple):
    """What students say beyond one utility for each course."""

    max_credits: Floats
    required: Ints  # pairs × (student, course)
    pairs: Ints  # adjustments × (student, course, course)
    adjustment: Floats


def no_rules(n_students: int, n_courses: int) -> tuple[Catalogue, Wishes]:
    """Each course is a family, and nothing is ruled out."""
    family, no_meetings = ints(np.arange(n_courses)), np.zeros(n_courses + 1, np.int32)
    return (
        Catalogue(family, np.zeros(n_courses), no_meetings, NO_PAIRS, NO_PAIRS),
        Wishes(np.full(n_students, np.inf), NO_PAIRS, np.zeros((0, 3), np.int32), np.zeros(0)),
    )


def without_limits(market: Market) -> Rules:
    """An additive market's rules, spelt out."""
    catalogue, wishes = no_rules(market.n_students, market.n_courses)
    rules = with_rules(market, catalogue.in_full(), wishes).rules
    assert rules is not None
    return rules


def with_rules(market: Market, catalogue: Catalogue, wishes: Wishes) -> Market:
    """The market under these rules. If none can ever bind, it stays on the additive fast path."""
    market = replace(market, stated_rules=(catalogue, wishes))
    entries, has_options, catalogue = market.entries, len(catalogue.part) > 0, catalogue.in_full()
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
        has_options
        or excluded.any()
        or len(adjustment)
        or len(required)
        or (heaviest > wishes.max_credits).any()
    ):
        return market

    # The bonus for a required course exceeds any difference that utilities can make.
    best, n_parts = np.zeros(market.n_students), catalogue.n_parts()
    np.maximum.at(best, entries.student, market.utility * n_parts[entries.course])
    swing = np.bincount(entries.student[owner], np.abs(adjustment), market.n_students)
    bonus = np.zeros(market.n_entries)
    bonus[required] = (2 * entries.max_courses * best + swing)[entries.student[required]]
    bonus[required] /= _parts_among(entries, catalogue, required)
    score = entries.score + bonus
    most_added = floats(score + np.bincount(owner, np.maximum(adjustment, 0), market.n_entries))
    pair_start, by_owner = group_by(owner, market.n_entries)
    order, pool = _families_together(entries, catalogue, most_added), catalogue.pool[entries.course]
    position, companion = np.empty_like(order), np.full_like(order, NO_COMPANION)
    position[order] = np.arange(len(order))
    companion[pool != NO_POOL] = market.find(
        entries.student[pool != NO_POOL], pool[pool != NO_POOL]
    )
    rules = Rules(
        family=catalogue.family,
        part=catalogue.part,
        n_parts=n_parts,
        credits=catalogue.credits,
        max_credits=wishes.max_credits,
        value=market.utility + bonus,
        most_added=most_added,
        companion=companion,
        order=order,
        position=position,
        row=row,
        excludes=excluded,
        pair_start=pair_start,
        pair_entry=ints(partner[by_owner]),
        pair_adjustment=floats(adjustment[by_owner]),
    )
    return replace(market, entries=entries._replace(score=score), rules=rules)


def _parts_among(entries: Entries, catalogue: Catalogue, chosen: Ints) -> Longs:
    """For each chosen entry, how many parts of its family have a chosen entry of its student."""
    course = entries.course[chosen]
    _, family = np.unique(
        _pair_keys(entries.student[chosen], catalogue.family[course]), return_inverse=True
    )
    parts = np.unique(_pair_keys(ints(family), catalogue.part[course]))
    return np.asarray(np.bincount(parts // KEY_BASE)[family])


def _families_together(entries: Entries, catalogue: Catalogue, most_added: Floats) -> Ints:
    """`Rules.order`. A shared pool adds nothing, so it comes after every family."""
    keys, part = (
        _pair_keys(entries.student, catalogue.family[entries.course]),
        catalogue.part[entries.course],
    )
    _, own = np.unique(keys, return_inverse=True)
    best = np.zeros(len(own))
    np.maximum.at(best, own, most_added * catalogue.n_parts()[entries.course])
    # Her families have consecutive numbers, so ranking those once is enough.
    student = np.zeros(len(own), np.int32)
    student[own] = entries.student
    count = own.max(initial=-1) + 1
    rank = np.argsort(np.lexsort((-best[:count], student[:count])))
    return ints(np.lexsort((-most_added, _pair_keys(ints(rank[own]), part + 1))))


def _pair_keys(first: Ints, second: Ints) -> Longs:
    """One number for each pair, which sorts as the pairs do."""
    return first.astype(np.int64) * KEY_BASE + second


class _Forbidden(NamedTuple):
    """The catalogue's pairs as sorted keys, each both ways round."""

    conflicts: Longs
    unlinked: Longs

    @classmethod
    def of(cls, catalogue: Catalogue) -> "_Forbidden":
        pairs = catalogue.conflicts, catalogue.unlinked
        return cls(*(np.union1d(_pair_keys(*own.T), _pair_keys(*own.T[::-1])) for own in pairs))


def _exclusions(entries: Entries, catalogue: Catalogue) -> tuple[Longs, Longs]:
    """`Rules.row` and `Rules.excludes`: which of a student's entries cannot go together."""
    list_length = np.diff(entries.start)[entries.student].astype(np.int64)
    words = (list_length + BITS_PER_WORD - 1) // BITS_PER_WORD
    row, excluded = np.cumsum(words) - words, np.zeros(words.sum(), np.int64)
    _mark_exclusions(entries, catalogue, _Forbidden.of(catalogue), row, excluded)
    return row, excluded


@kernel
def _mark_exclusions(
    entries: Entries, catalogue: Catalogue, forbidden: _Forbidden, row: Longs, excluded: Longs
) -> None:
    """Set the bits in `excluded` for each two entries that their student cannot both take."""
    for entry in range(len(entries.course)):
        first, course = entries.start[entries.student[entry]], entries.course[entry]
        for other in range(first, entry):
            if _never_together(catalogue, forbidden, course, entries.course[other]):
                exclude(row, excluded, entry, other - first)
                exclude(row, excluded, other, entry - first)


@inlined
def _never_together(catalogue: Catalogue, forbidden: _Forbidden, course: int, other: int) -> bool:
    """Whether two sections are alternatives, share seats, meet at once, or are a listed pair."""
    if catalogue.part[course] == SHARED or catalogue.part[other] == SHARED:
        return False
    if catalogue.family[course] == catalogue.family[other] and (
        catalogue.part[course] == catalogue.part[other]
        or _is_among(forbidden.unlinked, int(course) * KEY_BASE + int(other))
    ):
        return True
    if catalogue.pool[course] == catalogue.pool[other] != NO_POOL:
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
    return _is_among(forbidden.conflicts, key)


@inlined
def _is_among(keys: Longs, key: int) -> bool:
    """Whether the sorted `keys` hold this one, by bisection."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return bool(low < len(keys) and keys[low] == key)
