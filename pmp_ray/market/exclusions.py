"""Which of a student's entries cannot go together."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Ints, Longs, owners
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.market.catalogue import KEY_BASE, NO_POOL, Catalogue, pair_keys
from pmp_ray.market.market import Entries
from pmp_ray.market.rules import BITS_PER_WORD, NO_HOUR, SHARED, exclude


class _Forbidden(NamedTuple):
    """The catalogue's pairs as sorted keys, each both ways round."""

    conflicts: Longs
    unlinked: Longs

    @classmethod
    def of(cls, catalogue: Catalogue) -> "_Forbidden":
        def both_ways(pairs: Ints) -> Longs:
            one, other = pairs.T
            return np.union1d(pair_keys(one, other), pair_keys(other, one))

        return cls(both_ways(catalogue.conflicts), both_ways(catalogue.unlinked))


def exclusions(entries: Entries, catalogue: Catalogue) -> tuple[Longs, Longs]:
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
    start = catalogue.meeting_start
    for mine in range(start[course], start[course + 1]):
        for theirs in range(start[other], start[other + 1]):
            if _meet_at_once(catalogue, mine, theirs):
                return True
    key = int(catalogue.family[course]) * KEY_BASE + int(catalogue.family[other])
    return _is_among(forbidden.conflicts, key)


@inlined
def _meet_at_once(catalogue: Catalogue, one: int, other: int) -> bool:
    """Whether two meetings overlap in time, dates and weeks. Back-to-back classes do not."""
    meetings, days, weeks = catalogue.meetings, catalogue.running, catalogue.weeks
    if meetings[one, 0] >= meetings[other, 1] or meetings[other, 0] >= meetings[one, 1]:
        return False
    if len(days) and (days[one, 0] > days[other, 1] or days[other, 0] > days[one, 1]):
        return False
    return bool(len(weeks) == 0 or weeks[one] & weeks[other])


@inlined
def _is_among(keys: Longs, key: int) -> bool:
    """Whether the sorted `keys` hold this one, by bisection."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return bool(low < len(keys) and keys[low] == key)


def hours_of(catalogue: Catalogue) -> Ints:
    """`Rules.hour`: few groups of courses, such that those of a group all meet at one moment.

    It looks only at each course's earliest meeting in the week. The meeting that ends soonest opens
    a group. Those that begin before that end, and run from the same date and week, join it.
    """
    hour = np.full(len(catalogue.family), NO_HOUR, np.int32)
    course = owners(catalogue.meeting_start)
    begin, end = catalogue.meetings.T
    first_day = catalogue.running[:, 0] if len(catalogue.running) else np.zeros_like(begin)
    weeks = catalogue.weeks if len(catalogue.weeks) else np.zeros_like(begin)
    first_week = weeks & -weeks  # its lowest bit
    by_beginning = np.argsort(begin, kind="stable")
    _, first_of_course = np.unique(course[by_beginning], return_index=True)
    earliest = by_beginning[first_of_course]
    in_order = earliest[np.lexsort((end[earliest], first_week[earliest], first_day[earliest]))]
    number, group_opening, group_end = NO_HOUR, None, 0
    for meeting in in_order.tolist():
        opening = first_day[meeting], first_week[meeting]
        if opening != group_opening or begin[meeting] >= group_end:
            number, group_opening, group_end = number + 1, opening, end[meeting]
        hour[course[meeting]] = number
    return hour
