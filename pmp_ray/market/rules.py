"""What a schedule must obey beyond its size: sections, clashes, credits and pair adjustments.

Kernels take `Rules | None`, and numba compiles the additive case apart, with no rule left in it.
With sections, each section is a course of the market, and its *family* is the catalogue's course.
"""

from typing import NamedTuple

from pmp_ray.arrays import Floats, Ints, Longs
from pmp_ray.compiled import inlined

# Credits such as 0.1 + 0.2 must fit a limit of 0.3.
CREDIT_ROUNDING = 1e-9


class Rules(NamedTuple):
    family: Ints  # of each course
    credits: Floats  # of each course
    max_credits: Floats  # of each student
    # Of each entry.
    worth: Floats  # its utility, plus a bonus if it is required that outweighs all utilities
    ceiling: Floats  # the most that it can add to a schedule's score, with adjustments
    # Each student's entries again, with families together and the best family first.
    order: Ints
    # Entry e excludes her j-th entry if bit j of the row at `excludes[row[e]:]` is set.
    row: Longs
    excludes: Longs
    # Each pair adjustment, under both of its entries.
    pair_start: Ints
    pair_entry: Ints
    pair_value: Floats


@inlined
def excludes(rules: Rules, entry: int, place: int) -> bool:
    """Whether this entry rules out the one at `place` in the same student's list."""
    return bool((rules.excludes[rules.row[entry] + (place >> 6)] >> (place & 63)) & 1)


@inlined
def adjustment(rules: Rules, entry: int, other: int) -> float:
    """What taking both adds to the sum of their utilities."""
    for pair in range(rules.pair_start[entry], rules.pair_start[entry + 1]):
        if rules.pair_entry[pair] == other:
            return float(rules.pair_value[pair])
    return 0.0
