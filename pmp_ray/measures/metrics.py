"""Every measure of the paper, overall and by year. docs/measures.md defines them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmp_ray.arrays import Floats, floats
from pmp_ray.market.allocation import Allocation, Equilibrium
from pmp_ray.market.market import INDIFFERENCE
from pmp_ray.measures.envy import envy
from pmp_ray.measures.violations import violated_entries

# The paper's tables run to five courses and five seats, whatever k is.
TABLE_WIDTH = 5
# With more levels than this, as under a strict order, a row for each would say nothing.
MOST_LEVELS_LISTED = 32


class Metric(NamedTuple):
    name: str
    year: int | None  # the market's own numbering, from 0; None for all years
    value: float


class _Years:
    """Sums and means of a quantity for each student: over everyone first, then year by year."""

    def __init__(self, allocation: Allocation) -> None:
        self._year = allocation.market.year.astype(np.intp)
        self._count = self.sum(np.ones(len(self._year)))

    def sum(self, values: NDArray[Any]) -> Floats:
        by_year = np.bincount(self._year, values)
        return floats(np.concatenate([[by_year.sum()], by_year]))

    def mean(self, values: NDArray[Any]) -> Floats:
        return _ratio(self.sum(values), self._count)

    def pct(self, flags: NDArray[Any]) -> Floats:
        return 100 * self.mean(flags)

    def sd(self, values: Floats) -> Floats:
        return floats(np.sqrt(np.maximum(self.mean(values**2) - self.mean(values) ** 2, 0)))


def _ratio(above: Floats, below: Floats) -> Floats:
    return floats(np.divide(above, below, out=np.full(len(above), np.nan), where=below != 0))


def measure(allocation: Allocation, benchmark: Allocation | None = None) -> list[Metric]:
    """The measures, and those against `benchmark` if given. One that is undefined is left out."""
    years = _Years(allocation)
    by_year = dict(_of_students(allocation, years))
    if benchmark is not None:
        by_year |= _against(allocation, benchmark, years)
    rows = [
        Metric(name, None if column == 0 else column - 1, value)
        for name, values in by_year.items()
        for column, value in enumerate(values.tolist())
    ]
    rows += [Metric(name, None, float(value)) for name, value in _of_courses(allocation)]
    return [row for row in rows if row.value == row.value]


def preference(utility: Floats, rival: Floats) -> NDArray[np.int8]:
    """For each student: 1 if she strictly prefers the first, -1 if the second, else 0."""
    gap = utility - rival
    clear = np.abs(gap) > INDIFFERENCE * np.maximum(np.abs(utility), np.abs(rival))
    return np.asarray(np.sign(gap) * clear, np.int8)


def _of_students(allocation: Allocation, years: _Years) -> Iterator[tuple[str, Floats]]:
    market, utility = allocation.market, allocation.utility
    counts = range(max(market.largest_schedule, TABLE_WIDTH) + 1)
    yield "mean_utility", years.mean(utility)
    yield "utility_sd", years.sd(utility)
    yield "seats_filled", years.sum(allocation.total(1.0))
    # A lottery over schedules can spread over more than k courses; the last degree takes those in.
    degree = np.minimum(envy(allocation).degree, counts[-1])
    yield "envy_pct", years.pct(degree > 0)
    for count in counts:
        yield f"envy_{count}_pct", years.pct(degree == count)
    violated = market.entries.student[violated_entries(allocation)]
    yield "priority_violation_pct", years.pct(np.bincount(violated, minlength=len(utility)) > 0)
    if allocation.equilibrium is not None:
        paid_for = allocation.total(floats(allocation.equilibrium.prices(market) > 0))
        for count in counts:
            yield f"paid_for_{count}_pct", years.pct(paid_for == count)


def _against(
    allocation: Allocation, benchmark: Allocation, years: _Years
) -> Iterator[tuple[str, Floats]]:
    market, mine, theirs = allocation.market, allocation.utility, benchmark.utility
    prefers = preference(allocation.value, benchmark.value)
    yield "prefer_mechanism_pct", years.pct(prefers > 0)
    yield "prefer_benchmark_pct", years.pct(prefers < 0)
    yield "indifferent_pct", years.pct(prefers == 0)
    yield "utility_gain_pct", 100 * (_ratio(years.sum(mine), years.sum(theirs)) - 1)
    yield "utility_sd_change_pct", 100 * (_ratio(years.sd(mine), years.sd(theirs)) - 1)
    differing = market.entries.student[allocation.share != benchmark.share]
    changed = np.bincount(differing, minlength=market.n_students) > 0
    count, after, before = (years.sum(changed * values) for values in (1.0, mine, theirs))
    yield "changed_schedules", count
    yield "changed_mean_utility", _ratio(after, count)
    yield "changed_utility_gain_pct", 100 * (_ratio(after, before) - 1)


def _of_courses(allocation: Allocation) -> Iterator[tuple[str, float]]:
    over = np.maximum(np.round(allocation.enrolled - allocation.market.capacity, 6), 0)
    yield "over_enrolled_seats", over.sum()
    if allocation.equilibrium is not None:
        for seats in range(1, TABLE_WIDTH + 1):
            yield f"over_enrolled_{seats}_pct", 100 * np.mean(over >= seats)
        yield from _of_prices(allocation.equilibrium)


def _of_prices(equilibrium: Equilibrium) -> Iterator[tuple[str, float]]:
    yield "clearing_error", equilibrium.clearing_error
    yield "exact", equilibrium.exact
    yield "converged", equilibrium.converged
    yield "solver_rounds", equilibrium.rounds
    yield "budget_shift", equilibrium.budget_shift
    yield "priced_courses_pct", float(100 * np.mean(equilibrium.parameter > 0))
    rule = equilibrium.rule
    if rule.pricing == "cutoff" and rule.n_levels <= MOST_LEVELS_LISTED:
        cutoff, price = rule.cutoff(equilibrium.parameter)
        for level in range(1, rule.n_levels + 1):
            at_level = cutoff == level
            yield f"cutoff_{level}_pct", 100 * at_level.mean()
            if at_level.any():
                yield f"cutoff_{level}_price", price[at_level].mean()
