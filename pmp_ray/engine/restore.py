"""Turning a stored result back into an allocation, for a sweep's folder and a term's alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.arrays import Floats, Ints, floats
from pmp_ray.engine.stored_rows import StoredAllocation
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.prices import PriceRule, Pricing
from pmp_ray.market.sections import course_names


@dataclass(frozen=True, eq=False)
class Record:
    """What a folder says of one mechanism's result. docs/formats.md has the tables' columns."""

    seats: pd.DataFrame
    metrics: Mapping[tuple[str, int | None], Any]  # by name and year
    prices: pd.DataFrame | None = None
    budgets: pd.DataFrame | None = None
    # The students, and the courses, of the seats that changed hands in a second step.
    second_step: Sequence[Sequence[str]] | None = None
    # How `prices` numbers each level of priority, where it gives cutoffs and no parameter.
    priority_numbers: Floats | None = None
    filled: Ints | int = 0  # of each course: the seats that were given after the market


def restore(
    stored: StoredAllocation, record: Record, pricing: Pricing | None, lottery: Lottery
) -> Allocation:
    """The allocation that the record describes. What is wrong with it goes to `stored.findings`."""
    seats = record.seats
    holders = seats["student"].tolist()
    courses = course_names(seats)
    shares = floats(seats["share"]) if "share" in seats else np.ones(len(seats))
    allocation = stored.seated(holders, courses, shares)
    allocation = _with_prices(stored, record, allocation, pricing, lottery)
    if record.second_step is not None:
        allocation = stored.with_first_step(allocation, *record.second_step)
    if "price" in seats and allocation.equilibrium is not None:
        price = allocation.market.with_pool(allocation.prices)
        stored.compare_seats(holders, courses, "its price", floats(seats["price"]), price)
    return allocation


def _with_prices(
    stored: StoredAllocation,
    record: Record,
    allocation: Allocation,
    pricing: Pricing | None,
    lottery: Lottery,
) -> Allocation:
    """The allocation with its recorded prices and budgets, if it has any that can be used."""
    if record.prices is None or record.budgets is None:
        return allocation
    course_rows = stored.rows_of("course", course_names(record.prices), "prices")
    student_rows = stored.rows_of("student", record.budgets["student"].tolist(), "budgets")
    if course_rows is None or student_rows is None:
        return allocation
    prices, budgets = record.prices.iloc[course_rows], record.budgets.iloc[student_rows]
    stored.compare_totals(allocation, lottery, prices, budgets, record.filled)
    if pricing is None:
        return allocation
    rule = PriceRule.of(pricing, allocation.market)
    if record.priority_numbers is None:
        parameter = _stated_parameters(stored, rule, prices)
    else:
        parameter = _parameters_from_cutoffs(stored, rule, prices, record.priority_numbers)
    claims = {
        name: value
        for (name, year), value in record.metrics.items()
        if year is None and value is not None
    }
    equilibrium = stored.equilibrium(rule, parameter, floats(budgets["budget"]), lottery, claims)
    return replace(allocation, equilibrium=equilibrium)


def _stated_parameters(stored: StoredAllocation, rule: PriceRule, prices: pd.DataFrame) -> Floats:
    """Each course's parameter t, after checking that the cutoff beside it follows from it."""
    parameter = floats(prices["parameter"])
    level, price = rule.cutoff(np.nan_to_num(parameter))
    stored.compare("course", "the cutoff level", prices["cutoff_priority"].to_numpy(), level)
    stored.compare("course", "the cutoff price", prices["cutoff_price"].to_numpy(), price)
    return parameter


def _parameters_from_cutoffs(
    stored: StoredAllocation, rule: PriceRule, prices: pd.DataFrame, numbers: Floats
) -> Floats:
    """Each course's parameter t, from its cutoff priority and the price there."""
    cutoff, price = floats(prices["cutoff_priority"]), floats(prices["cutoff_price"])
    highest = len(numbers) - 1 if rule.pricing == "cutoff" else 0
    direction = 1 if numbers[-1] >= numbers[0] else -1  # ranks fall as priority rises
    levels_below = np.searchsorted(direction * numbers, direction * cutoff).clip(max=highest)
    stored.compare("course", "the cutoff priority", cutoff, numbers[levels_below])
    if rule.pricing == "cutoff":
        stored.compare("course", "the cutoff price", price, price.clip(0, rule.unaffordable))
    return floats(levels_below * rule.unaffordable + price)
