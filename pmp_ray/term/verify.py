"""Auditing an allocation from its folder alone."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.arrays import Floats, floats
from pmp_ray.audit import Audit, Finding, audit
from pmp_ray.audit.stored import CHECKSUMS, StoredAllocation, course_names
from pmp_ray.errors import InputError
from pmp_ray.market.allocation import Allocation, Equilibrium
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.prices import PriceRule, Pricing
from pmp_ray.runtime.folder import Folder
from pmp_ray.sweeps.sources import StatedSource
from pmp_ray.tables.csv_text import unguarded
from pmp_ray.tables.stored import INPUT, as_text
from pmp_ray.term.allocate import Allocator, TermSettings
from pmp_ray.term.folder import SUMMARY, TermFolder
from pmp_ray.university.term import Term

_NUMBERS = {
    "allocation": ["price"],
    "prices": ["capacity", "enrolled", "cutoff_priority", "cutoff_price"],
    "budgets": ["lottery", "budget"],
}
_AGAIN = "Run the same allocation again"


def audit_term(stored: TermFolder) -> Audit:
    folder = stored.folder
    if not folder.exists(SUMMARY):
        raise InputError(f"{folder} is unfinished. {_AGAIN}.")
    changed = [
        Finding(None, None, f"{folder.place(name)} has changed. {_AGAIN} to restore it")
        for name in stored.changed_files()
    ]
    # A folder from before checksums cannot claim that nothing has changed.
    checks = {CHECKSUMS: changed} if stored.manifest["checksums"] else {}
    try:
        return Audit(checks | _audit(stored).checks)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        if changed:  # that says more than any complaint about what the file now holds
            return Audit(checks)
        if isinstance(error, InputError):
            raise
        raise InputError(f"{folder} is damaged ({error!r}). {_AGAIN}.") from None


def _audit(own: TermFolder) -> Audit:
    """The market is rebuilt from the folder's own copy of the input."""
    recorded, summary = own.manifest["settings"], own.summary()
    settings = TermSettings(**{field.name: recorded[field.name] for field in fields(TermSettings)})
    chosen, term = settings.mechanism(recorded["mechanism"]), own.input.term
    allocator = Allocator(StatedSource(term), settings, own.manifest["measures"])
    draw = allocator.draw(chosen, recorded["seed"])
    market, lottery = draw.market_for(chosen), draw.lottery
    stored = StoredAllocation(market)
    if term.fingerprint() != recorded["input"]:
        problem = f"The tables in {INPUT}/ are not those that were allocated"
        stored.findings.append(Finding(None, None, problem))

    seats, prices, budgets = (_read(own.folder, name) for name in _NUMBERS)
    holders, held = seats["student"].tolist(), course_names(seats)
    allocation = Allocation(market, stored.shares(holders, held, np.ones(len(held))))
    by_course = stored.rows_of("course", course_names(prices), "prices.csv")
    by_student = stored.rows_of("student", budgets["student"].tolist(), "budgets.csv")
    if by_course is not None and by_student is not None:
        prices, budgets = prices.iloc[by_course], budgets.iloc[by_student]
        stored.compare_totals(allocation, lottery, prices, budgets)
        if chosen.pricing is not None:
            budget = floats(budgets["budget"])
            found = _equilibrium(
                stored, allocator.source.term, chosen.pricing, lottery, prices, budget, summary
            )
            allocation = Allocation(market, allocation.share, found)
    if allocation.equilibrium is not None:
        paid, price = seats["price"].to_numpy(), allocation.equilibrium.prices(market)
        stored.compare_seats(holders, held, "its price", paid, price)
    if not stored.findings:
        stored.compare_metrics(_metrics_in(summary), allocator.engine.measure(chosen, allocation))
    return stored.before(audit(allocation, lottery, chosen, settings.max_budget_shift))


def _read(folder: Folder, name: str) -> pd.DataFrame:
    frame = as_text(folder.read(f"{name}.csv"))
    for column in frame:
        is_number = column in _NUMBERS[name]
        frame[column] = [
            float(cell or "nan") if is_number else unguarded(cell) for cell in frame[column]
        ]
    return frame


def _metrics_in(summary: dict[str, Any]) -> dict[tuple[str, int | None], Any]:
    by_year: dict[int | None, Any] = {int(year): own for year, own in summary["by_year"].items()}
    by_year[None] = summary
    return {(name, year): value for year, own in by_year.items() for name, value in own.items()}


def _equilibrium(
    stored: StoredAllocation,
    term: Term,
    pricing: Pricing,
    lottery: Lottery,
    prices: pd.DataFrame,
    budget: Floats,
    summary: dict[str, Any],
) -> Equilibrium | None:
    """Each course's parameter t, from its cutoff priority and the price there."""
    rule, numbers = PriceRule.of(pricing, stored.market), term.priority_numbers(stored.market)
    cutoff, price = floats(prices["cutoff_priority"]), floats(prices["cutoff_price"])
    highest = len(numbers) - 1 if pricing == "cutoff" else 0
    rising = 1 if numbers[-1] >= numbers[0] else -1  # ranks fall as priority rises
    levels_below = np.searchsorted(rising * numbers, rising * cutoff).clip(max=highest)
    stored.compare("course", "the cutoff priority", cutoff, numbers[levels_below])
    if pricing == "cutoff":
        stored.compare("course", "the cutoff price", price, price.clip(0, rule.unaffordable))
    parameter, error = floats(levels_below * rule.unaffordable + price), summary["clearing_error"]
    return stored.equilibrium(rule, parameter, budget, lottery, np.nan if error is None else error)
