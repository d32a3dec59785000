"""Sums and tests over one student's sections of one course, for all students at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmp_ray.arrays import Bools, Ints, floats, ints
from pmp_ray.market.market import Market


class CourseRuns:
    """The entries for sections, sorted so that they can be summed by course or by part.

    One student's sections of one course form a *run* in `order`, and those of one part a run within
    it.
    """

    def __init__(self, market: Market) -> None:
        rules, entries = market.rules, market.entries
        self._n_entries = market.n_entries
        order = np.arange(market.n_entries) if rules is None else rules.order
        self.order = order = ints(order[market.is_section[order]])
        family = entries.course[order] if rules is None else rules.family[entries.course[order]]
        begins_student = np.diff(entries.student[order], prepend=-1) != 0
        begins_course = begins_student | (np.diff(family, prepend=-1) != 0)
        begins_part = begins_course | (np.diff(market.part[order], prepend=-1) != 0)
        # Where each run begins in `order`.
        self.start = ints(np.flatnonzero(begins_course))
        self.part_start = np.flatnonzero(begins_part)
        # For each place in `order`, the number of its run.
        self.course = np.cumsum(begins_course) - 1
        self.part = np.cumsum(begins_part) - 1

    def by_part(self, combine: np.ufunc, per_entry: NDArray[Any]) -> NDArray[Any]:
        """Combine a quantity over the sections of each part, as by `np.add` or `np.minimum`."""
        return np.asarray(combine.reduceat(per_entry[self.order], self.part_start))

    def by_course(self, combine: np.ufunc, per_part: NDArray[Any]) -> NDArray[Any]:
        """Combine a quantity over the parts of each course."""
        return np.asarray(combine.reduceat(per_part, self.part[self.start]))

    def any_in_course(self, per_entry: Bools) -> Bools:
        """For each course, whether this holds for some section."""
        return np.asarray(np.logical_or.reduceat(per_entry[self.order], self.start))

    def in_all_of_a_part(self, per_entry: Bools) -> Bools:
        """For each course, whether it has a part in which this holds for every section."""
        return self.by_course(np.logical_or, self.by_part(np.logical_and, per_entry))

    def to_entries(self, per_part: NDArray[Any]) -> NDArray[Any]:
        """Spread a quantity from parts to their sections. A shared pool gets 0."""
        per_entry = np.zeros(self._n_entries, per_part.dtype)
        per_entry[self.order] = per_part[self.part]
        return per_entry

    def top(self, *keys: NDArray[Any]) -> Ints:
        """Each run's entry with the largest keys, the first of which counts most."""
        ranked = np.lexsort((*(-floats(key) for key in keys[::-1]), self.course))
        return ints(self.order[ranked[self.start]])
