"""A market as a linear program: a variable for each entry, and a row for each limit or rule."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from pmp_ray.arrays import Floats, Ints, floats, ints, owners, starts
from pmp_ray.market.catalogue import pair_keys
from pmp_ray.market.course_lists import course_lists
from pmp_ray.market.highs import Program
from pmp_ray.market.market import Market
from pmp_ray.market.rules import BITS_PER_WORD, CREDIT_ROUNDING, NO_COMPANION, Rules

# Some cells of the matrix: their rows, their variables, and their weights or one weight for all.
Cells = tuple[NDArray[Any], NDArray[Any], ArrayLike]


class _Rows:
    """The rows of a program, gathered block by block."""

    def __init__(self) -> None:
        self._cells: list[tuple[NDArray[Any], NDArray[Any], Floats]] = []
        self.lower: list[Floats] = []
        self.upper: list[Floats] = []
        self._count = 0

    def add(self, terms: Iterable[Cells], upper: Floats, is_equality: bool = False) -> None:
        """Add a row for each element of `upper`."""
        for row, variable, weight in terms:
            weights = floats(np.broadcast_to(weight, len(row)))
            self._cells.append((self._count + row, variable, weights))
        self.upper.append(upper)
        self.lower.append(upper if is_equality else np.full(len(upper), -np.inf))
        self._count += len(upper)

    def matrix(self, n_variables: int) -> sparse.csc_array:
        row, variable, weight = map(np.concatenate, zip(*self._cells, strict=True))
        return sparse.csc_array((weight, (row, variable)), (self._count, n_variables))


def schedule_program(market: Market) -> Program:
    """The program whose whole solutions are the valid allocations. Its cost is minus their value.

    The entries' variables come first. Each adjustment for two courses has one more, for both.
    """
    entries, rules = market.entries, market.rules
    entry, rows, value = np.arange(market.n_entries), _Rows(), market.value
    rows.add([(entries.course, entry, 1)], floats(market.capacity))
    rows.add([(entries.student, entry, market.part == 0)], floats(entries.max_courses))
    if rules is not None:
        credits = rules.credits[entries.course]
        rows.add([(entries.student, entry, credits)], rules.max_credits + CREDIT_ROUNDING)
        _add_parts(market, rules, rows)
        _add_pools(market, rules, rows)
        _add_clashes(market, rules, rows)
        _add_needs(market, rules, rows)
        value = np.append(value, _add_pairs(market, rules, rows))
    lower, upper = np.concatenate(rows.lower), np.concatenate(rows.upper)
    return Program(-value, np.ones(len(value)), rows.matrix(len(value)), lower, upper)


def _add_parts(market: Market, rules: Rules, rows: _Rows) -> None:
    """She holds as many sections of each later part of a course as of its first."""
    lists = course_lists(market, market.value)
    n_parts = rules.n_parts[market.entries.course]
    for part in range(1, int(n_parts.max(initial=1))):
        first = np.flatnonzero((market.part == 0) & (n_parts > part))
        later = np.flatnonzero(market.part == part)
        terms = (lists.line[first], first, 1), (lists.line[later], later, -1)
        rows.add(terms, np.zeros(len(lists.worth)), is_equality=True)


def _add_pools(market: Market, rules: Rules, rows: _Rows) -> None:
    """She holds a shared pool exactly when she holds one of its sections."""
    pools = np.flatnonzero(~market.is_section)
    sections = np.flatnonzero(rules.companion != NO_COMPANION)
    pool_row = np.searchsorted(pools, rules.companion[sections])
    terms = (np.arange(len(pools)), pools, -1), (pool_row, sections, 1)
    rows.add(terms, np.zeros(len(pools)), is_equality=True)


def _add_needs(market: Market, rules: Rules, rows: _Rows) -> None:
    """She holds a section only with a first part of each family that it needs."""
    entries, needing = market.entries, owners(rules.need_start)
    leading = np.flatnonzero(market.part == 0)
    offered = pair_keys(entries.student[leading], rules.family[entries.course[leading]])
    by_key = np.argsort(offered, kind="stable")
    needed = pair_keys(entries.student[needing], rules.need_family)
    first, end = (np.searchsorted(offered[by_key], needed, side) for side in ("left", "right"))
    # Need n can be met by the entries `leading[by_key[first[n]:end[n]]]`.
    start = starts(end - first)
    need = owners(start)
    meeting = leading[by_key[first[need] + np.arange(len(need)) - start[need]]]
    terms = (np.arange(len(needing)), needing, 1), (need, meeting, -1)
    rows.add(terms, np.zeros(len(needing)))


def _add_clashes(market: Market, rules: Rules, rows: _Rows) -> None:
    """She holds at most one of any entries that all exclude each other."""
    group_of_member: list[int] = []
    members: list[int] = []
    n_groups = 0
    for student in range(market.n_students):
        first, end = market.entries.start[student : student + 2].tolist()
        n_words = -(-(end - first) // BITS_PER_WORD)
        excluded = [
            int.from_bytes(rules.excludes[row : row + n_words].astype("<i8").tobytes(), "little")
            for row in rules.row[first:end].tolist()
        ]
        for group in _clashing_groups(excluded):
            group_of_member += [n_groups] * len(group)
            members += [first + place for place in group]
            n_groups += 1
    rows.add([(ints(group_of_member), ints(members), 1)], np.ones(n_groups))


def _clashing_groups(excluded: list[int]) -> Iterator[list[int]]:
    """Groups of places that all exclude each other, such that every clash lies within a group.

    `excluded` has, for each place on one student's list, a bit for each place that it excludes. One
    row for a large group binds the program far more tightly than one for each of its pairs.

    >>> list(_clashing_groups([0b0110, 0b0101, 0b1011, 0b0100]))
    [[0, 1, 2], [2, 3]]
    """
    uncovered = excluded.copy()
    for place in range(len(excluded)):
        while uncovered[place]:
            group, may_join = [place], excluded[place]
            while may_join:
                candidates = may_join & uncovered[place] or may_join
                lowest = (candidates & -candidates).bit_length() - 1
                group.append(lowest)
                may_join &= excluded[lowest]
            in_group = sum(1 << member for member in group)
            for member in group:
                uncovered[member] &= ~in_group
            yield group


def _add_pairs(market: Market, rules: Rules, rows: _Rows) -> Floats:
    """Tie each adjustment's variable to its two sides, and return the adjustments.

    A *side* is her sections of one part that have the same adjustments. She holds one at most, so a
    single variable serves for every pair of sections from two sides.
    """
    course, owner = market.entries.course, owners(rules.pair_start)
    adjusted = np.unique(owner)
    likeness = np.stack([rules.kind, rules.family[course], market.part])[:, adjusted]
    side = np.zeros(market.n_entries, np.int32)
    side[adjusted] = np.unique(likeness, axis=1, return_inverse=True)[1].ravel()
    n_sides = int(side.max(initial=0)) + 1
    sections = sparse.csr_array(
        (np.ones(len(adjusted)), (side[adjusted], adjusted)), (n_sides, market.n_entries)
    )
    listings = np.flatnonzero(side[owner] < side[rules.pair_entry])
    keys = pair_keys(side[owner[listings]], side[rules.pair_entry[listings]])
    listings = listings[np.unique(keys, return_index=True)[1]]
    one, other = side[owner[listings]], side[rules.pair_entry[listings]]
    amount = floats(rules.pair_adjustment[listings])
    both = market.n_entries + np.arange(len(amount))

    def holding(sides: Ints, weight: ArrayLike) -> Cells:
        """A row for each of these sides, with its `weight` on each of its sections."""
        cells = sections[sides].tocoo()
        return cells.row, cells.col, np.broadcast_to(weight, len(sides))[cells.row]

    # A gain needs each side, and a loss follows from the two.
    gains, losses = np.flatnonzero(amount > 0), np.flatnonzero(amount < 0)
    for sides in one[gains], other[gains]:
        rows.add(
            [(np.arange(len(gains)), both[gains], 1), holding(sides, -1)], np.zeros(len(gains))
        )
    terms = holding(one[losses], 1), holding(other[losses], 1)
    rows.add([*terms, (np.arange(len(losses)), both[losses], -1)], np.ones(len(losses)))
    # A side gains with no more sides than she has other seats. That tightens the bounds.
    most_parts = int(market.part[adjusted].max(initial=0)) + 1
    other_seats = np.zeros(n_sides)
    other_seats[side[adjusted]] = (
        most_parts * market.entries.max_courses[market.entries.student[adjusted]] - 1
    )
    gaining = (one[gains], both[gains], 1), (other[gains], both[gains], 1)
    rows.add([*gaining, holding(ints(np.arange(n_sides)), -other_seats)], np.zeros(n_sides))
    return amount
