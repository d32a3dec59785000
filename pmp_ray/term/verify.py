"""Auditing an allocation from its folder alone."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.arrays import Ints, ints
from pmp_ray.audit import Audit, Finding, audit_feasibility
from pmp_ray.engine import auditing
from pmp_ray.engine.custom.kinds import MECHANISM
from pmp_ray.engine.restore import Record, restore
from pmp_ray.engine.rsd_order import stored_ranks
from pmp_ray.engine.sources import StatedSource
from pmp_ray.engine.stored_rows import CHECKSUMS, RECORD, StoredAllocation
from pmp_ray.errors import InputError
from pmp_ray.jit.decorators import kernels_for
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.catalogue import NO_PAIRS
from pmp_ray.market.market import Market
from pmp_ray.market.sections import course_names
from pmp_ray.measures.metrics import Metric
from pmp_ray.randomness import Seed
from pmp_ray.settings.request import Request
from pmp_ray.tables.build.stored import INPUT
from pmp_ray.term.allocate import Allocator, TermChoices
from pmp_ray.term.derived_files import DERIVED_AGAIN, differences
from pmp_ray.term.folder import EARLIER, SUMMARY, TermFolder
from pmp_ray.term.later_round import numbered
from pmp_ray.term.standing import priority_numbers
from pmp_ray.term.tables import SECOND_STEP, Seating
from pmp_ray.university.planner import Planner

_NUMBERS = {
    "allocation": ["price"],
    "prices": ["capacity", "enrolled", "cutoff_priority", "cutoff_price"],
    "budgets": ["lottery", "budget"],
}
_AGAIN = "Run the same allocation again"


def audit_term(stored: TermFolder, request: Request) -> tuple[Audit, list[str]]:
    """The folder's audit, and what it could not check for want of the user's functions."""
    folder = stored.folder
    if not folder.exists(SUMMARY):
        raise InputError(f"{folder} is unfinished. {_AGAIN}.")
    changed = [
        Finding(None, None, f"{folder.place(name)} has changed. {_AGAIN} to restore it")
        for name in stored.changed_files()
    ]
    changed += [
        Finding(None, None, f"{folder.place(name)} is missing. {_AGAIN} to restore it")
        for name in stored.missing_files()
    ]
    # A folder from before checksums cannot claim that nothing has changed.
    checks = {CHECKSUMS: changed} if stored.manifest["checksums"] else {}
    try:
        audit, not_checked = _audit(stored, request)
        return Audit(checks | audit.checks), not_checked
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        if changed:  # that says more than any complaint about what the file now holds
            return Audit(checks), []
        if isinstance(error, InputError):
            raise
        raise InputError(f"{folder} is damaged ({error!r}). {_AGAIN}.") from None


def _audit(folder: TermFolder, request: Request) -> tuple[Audit, list[str]]:
    """Build the market again from the folder's copy of the input, and audit its result."""
    recorded, read = folder.manifest["settings"], folder.input
    settings = auditing.audit_settings(folder.manifest, request)
    copy = StatedSource.of(read, settings.max_courses, INPUT)
    reading = auditing.original_reading(copy, folder.manifest, request)
    allocator = Allocator(
        read._replace(reading=reading or read.reading),
        TermChoices(**{choice.name: recorded[choice.name] for choice in fields(TermChoices)}),
        settings,
        earlier=folder.table(EARLIER) if recorded["keep"] else None,
        measures=folder.manifest["measures"],
        ranks=stored_ranks(folder.folder, recorded),
    )
    engine, used = allocator.engine, allocator.functions_used
    auditing.load_given(engine, used, str(folder.folder), folder.manifest)
    with kernels_for(allocator.n_entries):
        checked = stored_seating(folder, allocator).checked
    if read.term.fingerprint() != recorded["input"]:
        problem = f"The tables in {INPUT}/ are not those that were allocated"
        checked.checks[RECORD].insert(0, Finding(None, None, problem))
    return checked, auditing.not_checked(engine, used)


def stored_seating(folder: TermFolder, allocator: Allocator) -> Seating:
    """What the folder's files say was decided, with its audit."""
    chosen, summary = allocator.chosen, folder.summary()
    if allocator.knows_priorities:
        draw = allocator.draw()
        market = draw.market_for(chosen)
    else:
        draw = allocator.engine.draw(allocator.cell, Seed(allocator.choices.seed))
        market = draw.market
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
        priority_numbers=priority_numbers(allocator.source.term, market, allocator.cell.priority),
        filled=ints(np.bincount(filled[:, 1], minlength=market.n_courses)),
    )
    stored = StoredAllocation(market)
    if allocator.knows_priorities:
        allocation = restore(stored, record, chosen.pricing, draw.lottery)
        metrics: Callable[[Allocation], list[Metric]] = allocator.metrics
        promised = auditing.as_promised_in(folder.manifest, chosen)
        audit = allocator.audit(promised, draw, allocation, filled)
    else:
        allocation = restore(stored, record, None, draw.lottery)
        metrics = partial(auditing.blind_to_priorities(allocator.engine).measure, chosen)
        audit = audit_feasibility(allocation, chosen.promises)
        audit = allocator.with_table_checks(audit, draw.market, allocation, filled)
    if not stored.findings:
        stored.compare_metrics(record.metrics, metrics(allocation))
    can_run = allocator.knows_priorities and not allocator.engine.functions.lacks(
        MECHANISM, chosen.name
    )
    if chosen.is_custom and can_run:
        stored.compare_with_rerun(allocation, draw.run(chosen)[0])
    checked = stored.before(audit)
    seconds = summary["solve_seconds"]
    seating = Seating(chosen, draw, allocation, filled, allocator.earlier, checked, seconds)
    # The other files can be derived only from a sound allocation, and with its priorities.
    if checked.passed and allocator.knows_priorities:
        checked.checks[DERIVED_AGAIN] = list(differences(folder, allocator.tables(seating)))
    return seating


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
    filled = [(holder, seat) for holder, section in pairs for seat in planner.seats(section)]
    return seats[~is_filled], ints(filled).reshape(-1, 2)


def _read(folder: TermFolder, name: str) -> pd.DataFrame:
    """One of the folder's tables, with its columns of numbers as numbers."""
    frame = folder.table(f"{name}.csv")
    for column in _NUMBERS[name]:
        frame[column] = [float(cell or "nan") for cell in frame[column]]
    return frame


def _metrics_in(summary: dict[str, Any]) -> dict[tuple[str, int | None], Any]:
    by_year: dict[int | None, Any] = {
        int(year): values for year, values in summary["by_year"].items()
    }
    by_year[None] = summary
    return {
        (name, year): value for year, values in by_year.items() for name, value in values.items()
    }
