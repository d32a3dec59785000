"""Every measure of the paper. docs/measures.md defines them.

A new measure is one function here, and the `@_measure` line above it. The function returns a number
for the market, or what `Facts.mean` and its like return: one for all students and one for each
year. If it asks for a benchmark or for prices where there are none, it is left out.
"""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats
from pmp_ray.market.allocation import Allocation
from pmp_ray.measures.comparable import comparable_pairs_pct
from pmp_ray.measures.facts import (
    BY_THE_TEXT,
    TABLE_WIDTH,
    Definitions,
    DoesNotApply,
    Facts,
    change_pct,
    ratio,
)
from pmp_ray.measures.violations import violated_entries

# With more levels than this, as under a strict order, a row for each would say nothing.
MOST_LEVELS_LISTED = 32

Numbers = Floats | float
Compute = Callable[[Facts], Numbers | Mapping[int, Numbers]]
F = TypeVar("F", bound=Compute)


class Measure(NamedTuple):
    """A function of an allocation, with its name and label.

    A name with an N stands for several metrics, such as `envy_0_pct`, `envy_1_pct` and so on.
    """

    name: str
    label: str  # for tables, where {n} is the member's number and {benchmark} the benchmark
    compute: Compute

    def member(self, metric: str) -> re.Match[str] | None:
        """Match a metric's name against this measure's. The match's group `n` is its N, if any."""
        return re.fullmatch(re.escape(self.name).replace("_N_", r"_(?P<n>\d+)_"), metric)


class Metric(NamedTuple):
    """One number of one measure."""

    name: str
    year: int | None  # the market's own numbering, from 0; None for all years
    value: float


MEASURES: dict[str, Measure] = {}
# Those of any allocation, or against a benchmark, that cannot be taken without the priorities.
OF_PRIORITIES = (
    "envy_pct",
    "envy_N_pct",
    "envy_held_pct",
    "comparable_pairs_pct",
    "priority_violation_pct",
)


def measure(
    allocation: Allocation,
    benchmark: Allocation | None = None,
    names: Collection[str] = MEASURES,
    *,
    definitions: Definitions = BY_THE_TEXT,
) -> list[Metric]:
    """The metrics of the measures with these names. One that is undefined is left out."""
    measures = [built_in for built_in in MEASURES.values() if built_in.name in names]
    return take_measures(measures, Facts(allocation, benchmark, definitions))


def take_measures(measures: Iterable[Measure], facts: Facts) -> list[Metric]:
    """The metrics of these measures, ours or a user's. One that is undefined is left out."""
    metrics: list[Metric] = []
    for taken in measures:
        with suppress(DoesNotApply):
            metrics += _metrics(taken.name, taken.compute(facts))
    return [metric for metric in metrics if not math.isnan(metric.value)]


def _metrics(name: str, result: Numbers | Mapping[int, Numbers]) -> Iterator[Metric]:
    """Split what a measure returned into metrics: one for each N, for all years and for each."""
    if isinstance(result, Mapping):
        for member, numbers in result.items():
            yield from _metrics(name.replace("_N_", f"_{member}_"), numbers)
    else:
        overall, *by_year = floats(result).ravel().tolist()
        yield Metric(name, None, overall)
        yield from (Metric(name, year, number) for year, number in enumerate(by_year))


def _measure(name: str, label: str) -> Callable[[F], F]:
    """A decorator that adds its function to `MEASURES`."""

    def register(compute: F) -> F:
        MEASURES[name] = Measure(name, label, compute)
        return compute

    return register


# Of any allocation.


@_measure("mean_utility", "Mean utility")
def _mean_utility(facts: Facts) -> Floats:
    return facts.mean(facts.allocation.utility)


@_measure("utility_sd", "SD of utility")
def _utility_sd(facts: Facts) -> Floats:
    return facts.sd(facts.allocation.utility)


@_measure("seats_filled", "Seats filled")
def _seats_filled(facts: Facts) -> Floats:
    return facts.sum(facts.allocation.total(floats(facts.market.is_section)))


@_measure("over_enrolled_seats", "Seats over capacity")
def _over_enrolled_seats(facts: Facts) -> float:
    return float(facts.seats_over.sum())


@_measure("envy_pct", "Any envy (%)")
def _any_envy(facts: Facts) -> Floats:
    return facts.pct(facts.envy_degree > 0)


@_measure("envy_N_pct", "Envy of degree {n} (%)")
def _envy_by_degree(facts: Facts) -> dict[int, Floats]:
    return facts.pct_by_count(facts.envy_degree)


@_measure("envy_held_pct", "Any envy, by priority in the courses held (%)")
def _any_envy_by_footnote(facts: Facts) -> Floats:
    return facts.pct(facts.envy.held_degree > 0)


@_measure("comparable_pairs_pct", "Pairs of students that envy compares (%)")
def _comparable_pairs(facts: Facts) -> float:
    return comparable_pairs_pct(facts.market)


@_measure("priority_violation_pct", "Priority violation (%)")
def _priority_violation(facts: Facts) -> Floats:
    violated = violated_entries(facts.allocation, facts.definitions.violations_in_held_courses)
    return facts.pct(facts.has_any(violated))


@_measure("shortfall_pct", "At most so far below the greatest total (%)")
def _shortfall(facts: Facts) -> float:
    if facts.allocation.shortfall is None:
        raise DoesNotApply
    return 100 * facts.allocation.shortfall


# Against the benchmark.


@_measure("prefer_mechanism_pct", "Prefer it to {benchmark} (%)")
def _prefer_mechanism(facts: Facts) -> Floats:
    return facts.pct(facts.preference > 0)


@_measure("prefer_benchmark_pct", "Prefer {benchmark} (%)")
def _prefer_benchmark(facts: Facts) -> Floats:
    return facts.pct(facts.preference < 0)


@_measure("indifferent_pct", "Indifferent (%)")
def _indifferent(facts: Facts) -> Floats:
    return facts.pct(facts.preference == 0)


@_measure("utility_gain_pct", "Utility gain (%)")
def _utility_gain(facts: Facts) -> Floats:
    return change_pct(facts.sum(facts.allocation.utility), facts.sum(facts.benchmark.utility))


@_measure("utility_sd_change_pct", "Change in SD of utility (%)")
def _utility_sd_change(facts: Facts) -> Floats:
    return change_pct(facts.sd(facts.allocation.utility), facts.sd(facts.benchmark.utility))


@_measure("changed_schedules", "Changed schedules")
def _changed_schedules(facts: Facts) -> Floats:
    return facts.sum(facts.changed)


@_measure("changed_mean_utility", "Mean utility of those who change")
def _changed_mean_utility(facts: Facts) -> Floats:
    return ratio(facts.sum(facts.changed * facts.allocation.utility), facts.sum(facts.changed))


@_measure("changed_utility_gain_pct", "Utility gain of those who change (%)")
def _changed_utility_gain(facts: Facts) -> Floats:
    after = facts.sum(facts.changed * facts.allocation.utility)
    before = facts.sum(facts.changed * facts.benchmark.utility)
    return change_pct(after, before)


# Of the three markets.


@_measure("clearing_error", "Clearing error (seats)")
def _clearing_error(facts: Facts) -> float:
    return facts.equilibrium.clearing_error


@_measure("exact", "Share exact")
def _exact(facts: Facts) -> float:
    return facts.equilibrium.exact


@_measure("converged", "Share converged")
def _converged(facts: Facts) -> float:
    return facts.equilibrium.converged


@_measure("uncontested", "Share free of contested envy")
def _uncontested(facts: Facts) -> float:
    return facts.equilibrium.uncontested


@_measure("solver_rounds", "Rounds")
def _solver_rounds(facts: Facts) -> float:
    return facts.equilibrium.rounds


@_measure("budget_shift", "Largest budget shift")
def _budget_shift(facts: Facts) -> float:
    return facts.equilibrium.budget_shift


@_measure("priced_courses_pct", "Courses with a price (%)")
def _priced_courses(facts: Facts) -> float:
    return float(100 * np.mean(facts.equilibrium.parameter > 0))


@_measure("over_enrolled_N_pct", "Over by {n} or more (% of courses)")
def _over_enrolled_courses(facts: Facts) -> dict[int, float]:
    if facts.allocation.equilibrium is None:
        raise DoesNotApply
    return {
        seats: float(100 * np.mean(facts.seats_over >= seats))
        for seats in range(1, TABLE_WIDTH + 1)
    }


@_measure("paid_for_N_pct", "Pay for {n} (%)")
def _paid_for(facts: Facts) -> dict[int, Floats]:
    price = facts.equilibrium.prices(facts.market) * ~facts.allocation.is_offered
    paid_for = facts.count_courses(facts.market.with_pool(price) > 0)
    return facts.pct_by_count(paid_for)


@_measure("cutoff_N_pct", "Cutoff at level {n} (% of courses)")
def _cutoff_shares(facts: Facts) -> dict[int, float]:
    cutoff, _ = _cutoffs(facts)
    levels = range(1, facts.equilibrium.rule.n_levels + 1)
    return {level: float(100 * np.mean(cutoff == level)) for level in levels}


@_measure("cutoff_N_price", "Price at cutoff level {n}")
def _cutoff_prices(facts: Facts) -> dict[int, float]:
    cutoff, price = _cutoffs(facts)
    return {level: float(price[cutoff == level].mean()) for level in np.unique(cutoff).tolist()}


def _cutoffs(facts: Facts) -> tuple[Ints, Floats]:
    """Each course's cutoff level and the price there, if the market has cutoffs worth listing."""
    rule = facts.equilibrium.rule
    if rule.pricing != "cutoff" or rule.n_levels > MOST_LEVELS_LISTED:
        raise DoesNotApply
    return rule.cutoff(facts.equilibrium.parameter)
