"""What a measure may ask about an allocation, and how to sum or average it by year."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints
from pmp_ray.market.allocation import Allocation, Equilibrium
from pmp_ray.market.market import INDIFFERENCE
from pmp_ray.measures.envy import Envy, envy

# The paper's tables run to five courses and five seats, whatever k is.
TABLE_WIDTH = 5


class DoesNotApply(Exception):
    """A measure asked for a benchmark or for prices, and the allocation has none."""


class Definitions(NamedTuple):
    """Which of two definitions some measures follow. The defaults are the paper's text."""

    violations_in_held_courses: bool = False  # see `violated_entries`
    envy_by_footnote: bool = False  # whether `envy_pct` and its degrees follow Theorem 4's footnote


BY_THE_TEXT = Definitions()


class Facts:
    """An allocation and its benchmark, with the quantities that measures are built from.

    What several measures share is worked out once, when the first of them asks for it.

    `sum`, `mean`, `pct` and `sd` take one number for each student. They return the result over
    all students, followed by that of each year.
    """

    def __init__(
        self,
        allocation: Allocation,
        benchmark: Allocation | None,
        definitions: Definitions = BY_THE_TEXT,
    ) -> None:
        self.definitions = definitions
        self.allocation, self.market = allocation, allocation.market
        self.benchmark_if_any = benchmark
        self._year = self.market.year.astype(np.intp)
        students = self.sum(np.ones(self.market.n_students))
        self._students = np.where(students > 0, students, np.nan)  # so that a mean is undefined

    @property
    def benchmark(self) -> Allocation:
        if self.benchmark_if_any is None:
            raise DoesNotApply
        return self.benchmark_if_any

    @property
    def equilibrium(self) -> Equilibrium:
        if self.allocation.equilibrium is None:
            raise DoesNotApply
        return self.allocation.equilibrium

    @property
    def course_counts(self) -> range:
        """The numbers of courses that a table has a row for: from none to a whole schedule."""
        return range(max(self.market.largest_schedule, TABLE_WIDTH) + 1)

    @cached_property
    def envy(self) -> Envy:
        return envy(self.allocation)

    @cached_property
    def envy_degree(self) -> Ints:
        """For each student, how many courses must go from another's schedule to end her envy."""
        degree = self.envy.held_degree if self.definitions.envy_by_footnote else self.envy.degree
        # Shares can spread over more than k courses; the last degree takes those in.
        return ints(np.minimum(degree, self.course_counts[-1]))

    @cached_property
    def preference(self) -> NDArray[np.int8]:
        """1 if she strictly prefers her schedule to the benchmark's, -1 if the reverse, else 0."""
        return preference(self.allocation.value, self.benchmark.value)

    @cached_property
    def changed(self) -> Bools:
        """Whether her schedule differs from the benchmark's."""
        return self.has_any(self.allocation.share != self.benchmark.share)

    @cached_property
    def seats_over(self) -> Floats:
        """The seats over capacity in each course, rounded to hide the error in a sum of shares."""
        return floats(np.maximum(np.round(self.allocation.enrolled - self.market.capacity, 6), 0))

    def has_any(self, entries: Bools) -> Bools:
        """For each student, whether one of these entries is hers."""
        students = self.market.entries.student[np.flatnonzero(entries)]
        return np.bincount(students, minlength=self.market.n_students) > 0

    def count_courses(self, entries: Bools) -> Floats:
        """For each student, how many of her courses have a section among these entries."""
        rules = self.market.rules
        if rules is None:
            return self.allocation.total(floats(entries))
        chosen = entries & (self.allocation.share > 0) & self.market.is_section
        student = self.market.entries.student[chosen]
        family = rules.family[self.market.entries.course[chosen]]
        pairs = np.unique([student, family], axis=1)
        return floats(np.bincount(pairs[0], minlength=self.market.n_students))

    def sum(self, numbers: NDArray[Any]) -> Floats:
        by_year = np.bincount(self._year, numbers)
        return floats(np.concatenate([[by_year.sum()], by_year]))

    def mean(self, numbers: NDArray[Any]) -> Floats:
        return floats(self.sum(numbers) / self._students)

    def pct(self, flags: NDArray[Any]) -> Floats:
        return 100 * self.mean(flags)

    def pct_by_count(self, counts: NDArray[Any]) -> dict[int, Floats]:
        """For each of `course_counts`, the percentage of students whose count is that."""
        n_years, width = len(self._students) - 1, len(self.course_counts)
        cell = counts.astype(np.intp) * n_years + self._year
        by_year = np.bincount(cell, minlength=width * n_years)[: width * n_years].reshape(width, -1)
        students = np.column_stack([by_year.sum(axis=1), by_year])
        return dict(enumerate(100 * (students / self._students)))

    def sd(self, numbers: Floats) -> Floats:
        return floats(np.sqrt(np.maximum(self.mean(numbers**2) - self.mean(numbers) ** 2, 0)))


def ratio(above: Floats, below: Floats) -> Floats:
    """`above` ÷ `below`. It is NaN, for undefined, where `below` is zero."""
    return floats(np.divide(above, below, out=np.full(len(above), np.nan), where=below != 0))


def change_pct(after: Floats, before: Floats) -> Floats:
    return 100 * (ratio(after, before) - 1)


def preference(value: Floats, rival: Floats) -> NDArray[np.int8]:
    """For each student: 1 if she strictly prefers the first, -1 if the second, else 0."""
    gap = value - rival
    clear = np.abs(gap) > INDIFFERENCE * np.maximum(np.abs(value), np.abs(rival))
    return np.asarray(np.sign(gap) * clear, np.int8)
