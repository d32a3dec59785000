"""Putting schedule rules on a market."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs, floats, group_by, ints, order_of_distinct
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
        """The same catalogue, with a `part` and a `pool` for each course even if none was given."""
        if len(self.part):
            return self
        return self._replace(
            part=np.zeros_like(self.family), pool=np.full_like(self.family, NO_POOL)
        )

    def n_parts(self) -> Ints:
        """For each course, how many parts its family has: 2 for a lecture with a lab."""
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
    """A catalogue and wishes that rule nothing out. Each course is a family by itself."""
    family, no_meetings = ints(np.arange(n_courses)), np.zeros(n_courses + 1, np.int32)
    return (
        Catalogue(family, np.zeros(n_courses), no_meetings, NO_PAIRS, NO_PAIRS),
        Wishes(np.full(n_students, np.inf), NO_PAIRS, np.zeros((0, 3), np.int32), np.zeros(0)),
    )


def without_limits(market: Market) -> Rules:
    """`Rules` that never bind, for code that needs some even in an additive market."""
    catalogue, wishes = no_rules(market.n_students, market.n_courses)
    rules = with_rules(market, catalogue.in_full(), wishes).rules
    assert rules is not None
    return rules


def with_rules(market: Market, catalogue: Catalogue, wishes: Wishes) -> Market:
    """The market under these rules. If none can ever bind, it stays on the additive fast path."""
    market = replace(market, stated_rules=(catalogue, wishes))
    entries = market.entries
    has_options = len(catalogue.part) > 0
    catalogue = catalogue.in_full()
    row, excluded = _exclusions(entries, catalogue)

    # An adjustment counts only if both of its courses are acceptable. Each end then owns a copy.
    student, one, other = wishes.pairs.T
    ends = np.stack([market.find(student, one), market.find(student, other)])
    usable = (ends >= 0).all(axis=0) & (wishes.adjustment != 0)
    owner, partner = ends[:, usable].ravel(), ends[::-1, usable].ravel()
    adjustment = np.tile(wishes.adjustment[usable], 2)
    required = market.find(*wishes.required.T)
    required = required[required >= 0]
    heaviest_schedule = entries.max_courses * catalogue.credits.max(initial=0)
    can_bind = (
        has_options
        or excluded.any()
        or len(adjustment)
        or len(required)
        or (heaviest_schedule > wishes.max_credits).any()
    )
    if not can_bind:
        return market

    # The bonus for a required course exceeds any difference that utilities can make.
    n_parts = catalogue.n_parts()
    best_utility = np.zeros(market.n_students)
    np.maximum.at(best_utility, entries.student, market.utility * n_parts[entries.course])
    adjustment_total = np.bincount(entries.student[owner], np.abs(adjustment), market.n_students)
    bonus = np.zeros(market.n_entries)
    bonus[required] = (2 * entries.max_courses * best_utility + adjustment_total)[
        entries.student[required]
    ]
    bonus[required] /= _parts_among(entries, catalogue, required)
    score = entries.score + bonus
    most_added = floats(score + np.bincount(owner, np.maximum(adjustment, 0), market.n_entries))
    pair_start, by_owner = group_by(owner, market.n_entries)

    order = _families_together(entries, catalogue, most_added)
    position = np.empty_like(order)
    position[order] = np.arange(len(order))

    pool = catalogue.pool[entries.course]
    has_pool = pool != NO_POOL
    companion = np.full_like(order, NO_COMPANION)
    companion[has_pool] = market.find(entries.student[has_pool], pool[has_pool])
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
    """Sort each student's entries by family, the best family first. This is `Rules.order`.

    A shared pool adds nothing to a schedule, so it comes after every family.
    """
    keys = _pair_keys(entries.student, catalogue.family[entries.course])
    part = catalogue.part[entries.course]
    # A *line* is one student's entries for one family. Each entry gets the number of its line.
    _, line = np.unique(keys, return_inverse=True)
    best = np.zeros(len(line))
    np.maximum.at(best, line, most_added * catalogue.n_parts()[entries.course])
    # Her lines have consecutive numbers, so ranking those once is enough.
    student = np.zeros(len(line), np.int32)
    student[line] = entries.student
    n_lines = line.max(initial=-1) + 1
    line_rank = order_of_distinct(np.lexsort((-best[:n_lines], student[:n_lines])))
    by_line_and_part = _pair_keys(ints(line_rank[line]), part + 1)
    return ints(np.lexsort((-most_added, by_line_and_part)))


def _pair_keys(first: Ints, second: Ints) -> Longs:
    """One number for each pair, which sorts as the pairs do."""
    return first.astype(np.int64) * KEY_BASE + second


class _Forbidden(NamedTuple):
    """The catalogue's pairs as sorted keys, each both ways round."""

    conflicts: Longs
    unlinked: Longs

    @classmethod
    def of(cls, catalogue: Catalogue) -> "_Forbidden":
        def both_ways(pairs: Ints) -> Longs:
            one, other = pairs.T
            return np.union1d(_pair_keys(one, other), _pair_keys(other, one))

        return cls(both_ways(catalogue.conflicts), both_ways(catalogue.unlinked))


def _exclusions(entries: Entries, catalogue: Catalogue) -> tuple[Longs, Longs]:
    """`Rules.row` and `Rules.excludes`: which of a student's entries cannot go together."""
    list_length = np.diff(entries.start)[entries.student].astype(np.int64)
    words = (list_length + BITS_PER_WORD - 1) // BITS_PER_WORD
    row = np.cumsum(words) - words
    excluded = np.zeros(words.sum(), np.int64)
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
