"""How many pairs of students the measure of envy can compare at all.

Definition 3 counts a student's envy only toward those whose priority is nowhere above hers. Where
each of two students outranks the other in some course, neither can envy the other.
"""

import hashlib

import numpy as np

from pmp_ray.arrays import Ints, Longs, ints
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.market import Market
from pmp_ray.market.priorities import Priorities, never_below

# The work grows with the square of the different priorities that students have. Beyond this many,
# the share is that among so many students, evenly spaced on the roster.
MOST_GROUPS = 2_000
# With fewer comparable pairs than this, a low share of envy says nothing about fairness.
FEWEST_PAIRS_PCT = 1.0
# A table hides envy much sooner, since those who want the same courses then differ in others.
FEWEST_PAIRS_UNDER_A_TABLE_PCT = 25.0
_MOST_REMEMBERED = 32

# Every mechanism and seed of a cell has the same answer, so each is remembered.
_remembered: dict[bytes, float] = {}


def comparable_pairs_pct(market: Market) -> float:
    """The percentage of pairs of students in which one's priority is nowhere below the other's.

    Those who may take no course are left out. It is NaN with fewer than two students.
    """
    priorities = market.priorities
    group = priorities.group[market.entries.max_courses > 0]
    if len(group) < 2:
        return np.nan
    key = _digest(priorities._replace(group=group))
    if key not in _remembered:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        _remembered[key] = _among(priorities, group)
    return _remembered[key]


def empty_envy_note(comparable_pct: float, is_from_a_table: bool) -> list[str]:
    """A warning if so few students are comparable that envy says little; else an empty list."""
    fewest = FEWEST_PAIRS_UNDER_A_TABLE_PCT if is_from_a_table else FEWEST_PAIRS_PCT
    if not comparable_pct < fewest:
        return []
    note = (
        f"Envy says little here, because only {comparable_pct:.2g}% of pairs of students can be "
        "compared: it counts only toward those of no higher priority in every course."
    )
    if is_from_a_table:
        note += (
            " If the priorities table lists only the courses that each asked for, list the others "
            "too, or give a priority function."
        )
    return [note]


def _digest(priorities: Priorities) -> bytes:
    """A hash of the priorities, under which their answer is remembered."""
    digest = hashlib.sha256()
    for field in priorities:
        digest.update(np.asarray(field).tobytes() + b"|")
    return digest.digest()


def _among(priorities: Priorities, group: Ints) -> float:
    """The percentage of comparable pairs among students who belong to these groups."""
    if len(np.unique(group)) > MOST_GROUPS:
        group = group[np.linspace(0, len(group) - 1, MOST_GROUPS).astype(np.intp)]
    groups, sizes = np.unique(group, return_counts=True)
    comparable = _count_pairs(priorities, ints(groups), sizes.astype(np.int64))
    return 100 * int(comparable) / (len(group) * (len(group) - 1) // 2)


@kernel
def _count_pairs(priorities: Priorities, groups: Ints, sizes: Longs) -> int:
    """The comparable pairs of students, where each of the `groups` has `sizes` of them."""
    count = 0
    for one in range(len(groups)):
        count += sizes[one] * (sizes[one] - 1) // 2
        for other in range(one):
            if never_below(priorities, groups[one], groups[other]) or never_below(
                priorities, groups[other], groups[one]
            ):
                count += sizes[one] * sizes[other]
    return count
