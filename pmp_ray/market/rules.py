"""What a schedule must obey beyond its size: sections, clashes, credits and pair adjustments.

The paper folds such restrictions into preferences. Here a market without them has no `Rules`, and
is called *additive*. Kernels take `Rules | None`, and numba compiles the additive case apart, with
no rule left in it.

With sections, each section is a course of the market, and its *family* is the catalogue's course.
A family has one *part* or several, such as a lecture and a lab. A student takes one section of each
part, or none at all.

Seats that several sections share are one more course of the market, a *shared pool*. Her entry for
it is the *companion* of her entries for those sections: she holds it exactly when she holds one.

So an *option* is a section of each part, with their companions. Options are never listed. Each of
their seats is an entry with its own priority and price, and she pays the sum.

A section may *need* other families: its corequisites, unless she has completed them or is pinned in
them. Families that are tied by corequisites, in either direction, form a *bundle*.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs
from pmp_ray.jit.decorators import inlined

# Credits such as 0.1 + 0.2 must fit a limit of 0.3.
CREDIT_ROUNDING = 1e-9
SHARED = -1  # the part of a shared pool
NO_COMPANION = -1
NO_ENTRY = -1
NO_FAMILY = -1
NO_BUNDLE = -1
NO_HOUR = -1
BITS_PER_WORD = 64  # in each element of `Rules.excludes`


class Rules(NamedTuple):
    """A market's schedule rules, as kernels read them. `with_rules` builds them."""

    family: Ints  # of each course
    part: Ints  # of each course, from 0; or SHARED
    n_parts: Ints  # of each course's family
    credits: Floats  # of each course
    bundle: Ints  # of each course's family, or NO_BUNDLE
    hour: Ints  # of each course: those with one number all meet at once. Or NO_HOUR
    max_credits: Floats  # of each student
    credit_step: Floats  # of each student: the unit in which bounds count credits; 0 if they don't
    # Of each entry.
    beside_pins: Floats  # an adjustment with her pinned courses, if it exceeds the entry's utility
    value: Floats  # that and its utility, plus a bonus if it is required that outweighs all else
    # Its score, plus its positive adjustments with the entries before it in `order`. Over any
    # schedule, these add up to its score or more.
    most_added: Floats
    kind: Ints  # a number that is the same for her entries with the same adjustments and needs
    companion: Ints
    # Each student's entries again: by family, the best first; within it by part, and then the best
    # first. Her shared pools come last. Entry e is `order[position[e]]`.
    order: Ints
    position: Ints
    # One bit for each pair of a student's entries: set if she cannot take both. Entry e's bits
    # begin at the word `excludes[row[e]]`. Use `excludes` and `exclude` below to reach them.
    row: Longs
    excludes: Longs
    # Entry e's pair adjustments are `pair_start[e]:pair_start[e + 1]`, each with the other entry.
    # So every adjustment is listed twice.
    pair_start: Ints
    pair_entry: Ints
    pair_adjustment: Floats
    # Entry e needs the families `need_family[need_start[e]:need_start[e + 1]]`.
    need_start: Ints
    need_family: Ints


@inlined
def excludes(rules: Rules, entry: int, place: int) -> bool:
    """Whether this entry rules out the one at `place` in the same student's list."""
    word, bit = _word_and_bit(place)
    return bool((rules.excludes[rules.row[entry] + word] >> bit) & 1)


@inlined
def exclude(row: Longs, words: Longs, entry: int, place: int) -> None:
    """Set the bit that `excludes` reads, in the `words` that will become `Rules.excludes`."""
    word, bit = _word_and_bit(place)
    words[row[entry] + word] |= np.int64(1) << bit


@inlined
def _word_and_bit(place: int) -> tuple[int, int]:
    """`divmod(place, BITS_PER_WORD)`, without the cost of allowing for a negative place."""
    return place >> 6, place & 63


@inlined
def end_of_family(rules: Rules, course: Ints, position: int, end: int) -> int:
    """Where the family at this position of `rules.order` ends. Her list ends at `end`."""
    family = rules.family[course[rules.order[position]]]
    while position < end and rules.family[course[rules.order[position]]] == family:
        position += 1
    return position


@inlined
def adjustment(rules: Rules, entry: int, other: int) -> float:
    """What taking both adds to the sum of their utilities."""
    for pair in range(rules.pair_start[entry], rules.pair_start[entry + 1]):
        if rules.pair_entry[pair] == other:
            return float(rules.pair_adjustment[pair])
    return 0.0


@inlined
def has_adjustments(entries_start: Ints, rules: Rules, student: int) -> bool:
    """Whether she has any pair adjustment."""
    first, end = entries_start[student], entries_start[student + 1]
    return bool(rules.pair_start[first] < rules.pair_start[end])


@inlined
def has_needs(entries_start: Ints, rules: Rules, student: int) -> bool:
    """Whether any of her entries needs another family."""
    first, end = entries_start[student], entries_start[student + 1]
    return bool(rules.need_start[first] < rules.need_start[end])


@inlined
def stands_alone(rules: Rules, entry: int) -> bool:
    """Whether this entry needs no other family."""
    return bool(rules.need_start[entry] == rules.need_start[entry + 1])


@inlined
def are_tied(rules: Rules, course: int, other: int) -> bool:
    """Whether two courses are of different families of one bundle."""
    is_same_bundle = rules.bundle[course] == rules.bundle[other] != NO_BUNDLE
    return bool(is_same_bundle and rules.family[course] != rules.family[other])
