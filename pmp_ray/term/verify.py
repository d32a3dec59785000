"""Auditing an allocation from its folder alone."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.arrays import Floats, Ints, floats, ints
from pmp_ray.audit import Audit, Finding
from pmp_ray.audit.stored import CHECKSUMS, RECORD, StoredAllocation, course_names
from pmp_ray.errors import InputError
from pmp_ray.market.allocation import Allocation, Equilibrium
from pmp_ray.market.build_rules import NO_PAIRS
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.market.prices import PriceRule, Pricing
from pmp_ray.sweeps.sources import StatedSource
from pmp_ray.tables.stored import INPUT
from pmp_ray.term.allocate import Allocator, TermSettings
from pmp_ray.term.allocated_term import Seating
from pmp_ray.term.folder import EARLIER, SECOND_STEP, SUMMARY, TermFolder
from pmp_ray.term.later_round import numbered
from pmp_ray.university.planner import Planner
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
    recorded, term = own.manifest["settings"], own.input.term
    settings = TermSettings(**{field.name: recorded[field.name] for field in fields(TermSettings)})
    earlier = own.table(EARLIER) if recorded["keep"] else None
    allocator = Allocator(StatedSource(term), settings, own.manifest["measures"], earlier)
    checked = restore(own, allocator).checked
    if term.fingerprint() != recorded["input"]:
        problem = f"The tables in {INPUT}/ are not those that were allocated"
        checked.checks[RECORD].insert(0, Finding(None, None, problem))
    return checked


def restore(own: TermFolder, allocator: Allocator) -> Seating:
    """What the folder's files say was decided, with its audit."""
    recorded, summary = own.manifest["settings"], own.summary()
    chosen = allocator.settings.mechanism(recorded["mechanism"])
    draw, term = allocator.draw(chosen, recorded["seed"]), allocator.source.term
    stored, lottery = StoredAllocation(draw.market_for(chosen)), draw.lottery
    seats, prices, budgets = (_read(own, name) for name in _NUMBERS)
    seats, filled = _apart_from_filled(seats, allocator, stored.market)
    holders, held = seats["student"].tolist(), course_names(seats)
    share = stored.shares(holders, held, np.ones(len(held)))
    allocation = Allocation(market := stored.market, share)
    by_course = stored.rows_of("course", course_names(prices), "prices.csv")
    by_student = stored.rows_of("student", budgets["student"].tolist(), "budgets.csv")
    if by_course is not None and by_student is not None:
        prices, budgets = prices.iloc[by_course], budgets.iloc[by_student]
        added = ints(np.bincount(filled[:, 1], minlength=market.n_courses))
        stored.compare_totals(allocation, lottery, prices, budgets, added)
        if chosen.pricing is not None:
            budget = floats(budgets["budget"])
            found = _equilibrium(stored, term, chosen.pricing, lottery, prices, budget, summary)
            allocation = Allocation(market, allocation.share, found)
    if SECOND_STEP in own.manifest["checksums"]:
        step = own.table(SECOND_STEP)
        allocation = stored.with_first_step(
            allocation, step["student"].tolist(), course_names(step)
        )
    if allocation.equilibrium is not None:
        price = market.with_pool(allocation.prices)
        stored.compare_seats(holders, held, "its price", seats["price"].to_numpy(), price)
    if not stored.findings:
        stored.compare_metrics(_metrics_in(summary), allocator.engine.measure(chosen, allocation))
    checked = stored.before(allocator.audit(chosen, draw, allocation, filled))
    return Seating(
        chosen, draw, allocation, filled, allocator.earlier, checked, summary["solve_seconds"]
    )


def _apart_from_filled(
    seats: pd.DataFrame, allocator: Allocator, market: Market
) -> tuple[pd.DataFrame, Ints]:
    """The rows that the market or a pin must account for, and the seats that `fill` added."""
    if "how" not in seats or not allocator.settings.fill:
        return seats, NO_PAIRS
    term = allocator.source.as_read
    student, offering = numbered(seats, term)
    is_filled = (seats["how"].to_numpy() == "fill") & (student >= 0) & (offering >= 0)
    # In a later round, she may have kept a filled seat through the market.
    is_filled &= market.find(student, offering) < 0
    planner = Planner(term)
    pairs = zip(student[is_filled], offering[is_filled], strict=True)
    filled = [(own, seat) for own, section in pairs for seat in planner.seats(section)]
    return seats[~is_filled], ints(filled).reshape(-1, 2)


def _read(own: TermFolder, name: str) -> pd.DataFrame:
    frame = own.table(f"{name}.csv")
    for column in _NUMBERS[name]:
        frame[column] = [float(cell or "nan") for cell in frame[column]]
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
    parameter = floats(levels_below * rule.unaffordable + price)
    claims = {name: value for name, value in summary.items() if value is not None}
    return stored.equilibrium(rule, parameter, budget, lottery, claims)
