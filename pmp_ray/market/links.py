"""How a student's entries bear on each other: by pair adjustments, and as corequisites."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats, group_by, ints, owners, starts
from pmp_ray.market.catalogue import Catalogue, Wishes, pair_keys
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import NO_BUNDLE


class Adjustments(NamedTuple):
    """The pair adjustments between acceptable courses. Each is listed under both of its entries."""

    owner: Ints
    partner: Ints
    amount: Floats
    beside_pins: Floats  # of each entry of the market

    def in_order(self, position: Ints) -> "Adjustments":
        """The same, sorted by owner and then by the partner's position."""
        order = np.lexsort((position[self.partner], self.owner))
        return self._replace(
            owner=self.owner[order], partner=self.partner[order], amount=self.amount[order]
        )

    def at_most_from_earlier(self, position: Ints, part_of_entry: Ints) -> Floats:
        """For each entry, the most that adjustments with entries of earlier positions can add.

        She takes one entry of a part at most. The adjustments must be `in_order`.
        """
        n_entries = len(self.beside_pins)
        gain = np.where(position[self.partner] < position[self.owner], self.amount.clip(min=0), 0)
        key = pair_keys(self.owner, part_of_entry[self.partner])
        run_start = np.flatnonzero(np.diff(key, prepend=-1))
        return floats(
            np.bincount(self.owner[run_start], np.maximum.reduceat(gain, run_start), n_entries)
        )


def adjustments_of(market: Market, wishes: Wishes) -> Adjustments:
    """The adjustments that count: those for which she accepts both courses."""
    student, one, other = wishes.pairs.T
    ends = np.stack([market.find(student, one), market.find(student, other)])
    counts = (ends >= 0).all(axis=0) & (wishes.adjustment != 0)
    is_with_pins, is_pair = counts & (one == other), counts & (one != other)
    beside_pins = np.bincount(
        ends[0, is_with_pins], wishes.adjustment[is_with_pins], market.n_entries
    )
    return Adjustments(
        owner=ints(ends[:, is_pair].ravel()),
        partner=ints(ends[::-1, is_pair].ravel()),
        amount=floats(np.tile(wishes.adjustment[is_pair], 2)),
        beside_pins=floats(beside_pins),
    )


class Needs(NamedTuple):
    """Entry e needs the families `family[start[e]:start[e + 1]]`."""

    start: Ints
    family: Ints


def needs_in(entries: Entries, catalogue: Catalogue, wishes: Wishes) -> Needs:
    """Each entry's corequisites, but for those from which its student is exempt."""
    course, family = catalogue.corequisites.T
    course_start, by_course = group_by(course, len(catalogue.family))
    entry_start = starts(np.diff(course_start)[entries.course])
    entry = owners(entry_start)
    number_within_entry = np.arange(len(entry)) - entry_start[entry]
    needed = family[by_course[course_start[entries.course[entry]] + number_within_entry]]
    is_exempt = np.isin(pair_keys(entries.student[entry], needed), pair_keys(*wishes.exempt.T))
    counts = np.bincount(entry[~is_exempt], minlength=len(entries.course))
    return Needs(starts(counts), ints(needed[~is_exempt]))


def bundles_of(catalogue: Catalogue) -> Ints:
    """`Rules.bundle`: each course gets the lowest family that corequisites tie to its own."""
    one, other = catalogue.family[catalogue.corequisites[:, 0]], catalogue.corequisites[:, 1]
    lowest = np.arange(catalogue.family.max(initial=0) + 1)
    while (lowest[one] != lowest[other]).any():
        np.minimum.at(lowest, one, lowest[other])
        np.minimum.at(lowest, other, lowest[one])
    is_tied = np.isin(catalogue.family, np.append(one, other))
    return ints(np.where(is_tied, lowest[catalogue.family], NO_BUNDLE))


def kinds_of(pair_start: Ints, adjustments: Adjustments, needs: Needs) -> Ints:
    """`Rules.kind`. An entry with no adjustment and no need is of kind 0."""
    kind = np.zeros(len(pair_start) - 1, np.int32)
    numbers: dict[tuple[bytes, ...], int] = {}
    for entry in np.flatnonzero(np.diff(pair_start) + np.diff(needs.start)).tolist():
        pairs = slice(pair_start[entry], pair_start[entry + 1])
        links = (
            adjustments.partner[pairs].tobytes(),
            adjustments.amount[pairs].tobytes(),
            needs.family[needs.start[entry] : needs.start[entry + 1]].tobytes(),
        )
        kind[entry] = numbers.setdefault(links, len(numbers) + 1)
    return kind
