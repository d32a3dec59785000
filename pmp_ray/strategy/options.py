"""The ways in which a student can take each of her choices, as she weighs them."""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats, group_by, ints
from pmp_ray.market.choices import Choices
from pmp_ray.market.course_lists import CourseLists
from pmp_ray.market.market import Market
from pmp_ray.market.rules import NO_COMPANION, NO_ENTRY, Rules, excludes

# With each section of a first part she weighs so many sets of labs and other later parts, which are
# the best among the first MOST_TRIED.
MOST_WEIGHED, MOST_TRIED = 12, 500


class WaysToTake(NamedTuple):
    """Choice c can be taken as any of the options `start[c]:start[c + 1]`, the best first."""

    start: Ints
    seats: Ints  # options × entries: a section of each part, then any pools, then NO_ENTRY
    value: Floats  # of each option, without pair adjustments


def options_of(market: Market, choices: Choices, lists: CourseLists) -> WaysToTake:
    """The options of every choice."""
    leading = ints(np.flatnonzero(market.part == 0))
    seats = leading[:, None]
    if market.rules is not None and market.most_seats > market.largest_schedule:
        seats = _with_other_seats(market, market.rules, lists, leading)
    is_seat = seats != NO_ENTRY
    score = (market.entries.score[seats] * is_seat).sum(axis=1)
    seats = seats[np.argsort(-score, kind="stable")]
    start, by_choice = group_by(choices.choice[seats[:, 0]], len(choices.student))
    seats = seats[by_choice]
    value = (market.value[seats] * (seats != NO_ENTRY)).sum(axis=1)
    return WaysToTake(start, ints(seats), floats(value))


def _with_other_seats(market: Market, rules: Rules, lists: CourseLists, leading: Ints) -> Ints:
    """A row for each way to complete a `leading` section with later parts and shared pools."""
    later = defaultdict[tuple[int, int], list[int]](list)
    for entry in np.flatnonzero(market.part > 0).tolist():
        later[lists.line[entry], market.part[entry]].append(entry)
    rows = []
    for entry in leading.tolist():
        first_entry = int(market.entries.start[market.entries.student[entry]])
        n_parts = rules.n_parts[market.entries.course[entry]]
        parts = [later[lists.line[entry], part] for part in range(1, n_parts)]
        tried = itertools.islice(itertools.product([entry], *parts), MOST_TRIED)
        valid = [sections for sections in tried if _go_together(rules, sections, first_entry)]
        valid.sort(key=lambda sections: -market.entries.score[list(sections)].sum())
        for sections in valid[:MOST_WEIGHED]:
            pools = rules.companion[list(sections)]
            rows.append([*sections, *pools[pools != NO_COMPANION]])
    seats = np.full((len(rows), max(map(len, rows), default=1)), NO_ENTRY, np.int32)
    for option, row in enumerate(rows):
        seats[option, : len(row)] = row
    return seats


def _go_together(rules: Rules, sections: tuple[int, ...], first_entry: int) -> bool:
    pairs = itertools.combinations(sections, 2)
    return not any(excludes(rules, one, other - first_entry) for one, other in pairs)
