"""Auditing an allocation from its folder alone."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.arrays import Ints, ints
from pmp_ray.audit import Audit, Finding
from pmp_ray.engine.restore import Record, restore
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.stored_rows import CHECKSUMS, RECORD, StoredAllocation
from pmp_ray.errors import InputError
from pmp_ray.market.build_rules import NO_PAIRS
from pmp_ray.market.market import Market
from pmp_ray.market.sections import course_names
from pmp_ray.tables.build.stored import INPUT
from pmp_ray.term.allocate import ENGINE_KEYS, Allocator, TermChoices
from pmp_ray.term.folder import EARLIER, SECOND_STEP, SUMMARY, TermFolder
from pmp_ray.term.later_round import numbered
from pmp_ray.term.tables import Seating
from pmp_ray.university.planner import Planner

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


def _audit(folder: TermFolder) -> Audit:
    """The market is rebuilt from the folder's own copy of the input."""
    recorded = folder.manifest["settings"]
    allocator = Allocator(
        folder.input,
        TermChoices(**{choice.name: recorded[choice.name] for choice in fields(TermChoices)}),
        Settings(**{key: recorded[key] for key in ENGINE_KEYS}),
        earlier=folder.table(EARLIER) if recorded["keep"] else None,
        measures=folder.manifest["measures"],
    )
    checked = stored_seating(folder, allocator).checked
    if folder.input.term.fingerprint() != recorded["input"]:
        problem = f"The tables in {INPUT}/ are not those that were allocated"
        checked.checks[RECORD].insert(0, Finding(None, None, problem))
    return checked


def stored_seating(folder: TermFolder, allocator: Allocator) -> Seating:
    """What the folder's files say was decided, with its audit."""
    chosen, draw, summary = allocator.chosen, allocator.draw(), folder.summary()
    market = draw.market_for(chosen)
    seats, filled = _apart_from_filled(_read(folder, "allocation"), allocator, market)
    second_step = None
    if SECOND_STEP in folder.manifest["checksums"]:
        step = folder.table(SECOND_STEP)
        second_step = step["student"].tolist(), course_names(step)
    record = Record(
        seats=seats,
        metrics=_metrics_in(summary),
        prices=_read(folder, "prices"),
        budgets=_read(folder, "budgets"),
        second_step=second_step,
        priority_numbers=allocator.source.term.priority_numbers(market),
        filled=ints(np.bincount(filled[:, 1], minlength=market.n_courses)),
    )
    stored = StoredAllocation(market)
    allocation = restore(stored, record, chosen.pricing, draw.lottery)
    if not stored.findings:
        stored.compare_metrics(record.metrics, allocator.engine.measure(chosen, allocation))
    checked = stored.before(allocator.audit(draw, allocation, filled))
    seconds = summary["solve_seconds"]
    return Seating(chosen, draw, allocation, filled, allocator.earlier, checked, seconds)


def _apart_from_filled(
    seats: pd.DataFrame, allocator: Allocator, market: Market
) -> tuple[pd.DataFrame, Ints]:
    """The rows that the market or a pin must account for, and the seats that `fill` added."""
    if "how" not in seats or not allocator.choices.fill:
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
