"""An allocation's folder: writing it, and auditing it from its files alone."""

import io
import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.arrays import Floats, floats
from pmp_ray.audit import Audit, Finding, audit
from pmp_ray.audit.stored import StoredAllocation
from pmp_ray.errors import InputError
from pmp_ray.market.allocation import Allocation, Equilibrium
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.prices import PriceRule, Pricing
from pmp_ray.measures.metrics import measure
from pmp_ray.runtime.folder import MANIFEST, Folder
from pmp_ray.runtime.manifest import earlier_manifest, renewed
from pmp_ray.tables.csv_text import to_csv, unguarded
from pmp_ray.tables.read_term import read_term
from pmp_ray.term.allocate import Allocator, TermSettings
from pmp_ray.term.allocated_term import AllocatedTerm
from pmp_ray.university.term import Term, offering_name

KIND = "allocation"
FORMAT_VERSION = 1
INPUT = "input"
_NUMBERS = {
    "allocation": ["price"],
    "prices": ["capacity", "enrolled", "cutoff_priority", "cutoff_price"],
    "budgets": ["lottery", "budget"],
}


def begin(
    folder: Folder,
    allocator: Allocator,
    mechanism: str,
    seed: int,
    about: Mapping[str, Any],
    config: Mapping[str, Any],
) -> dict[str, Any]:
    """The manifest for a claimed folder, unless the folder holds a different allocation."""
    term = allocator.term
    identity = {
        "input": term.fingerprint(),
        "mechanism": mechanism,
        "seed": seed,
        **asdict(allocator.settings),
    }
    before = earlier_manifest(folder, KIND, FORMAT_VERSION)
    university = {
        **about,
        "students": len(term.students),
        "courses": len({course for course, _ in term.offerings}),
    }
    return {
        **renewed(folder, before, KIND, FORMAT_VERSION, identity),
        "university": university,
        "config": dict(config),
    }


def write(
    folder: Folder,
    manifest: dict[str, Any],
    result: AllocatedTerm,
    tables: Mapping[str, pd.DataFrame],
) -> None:
    """`summary.json` comes last, so a folder that has it is whole."""
    folder.write_json(MANIFEST, manifest)
    for name, frame in tables.items():
        folder.write(f"{INPUT}/{name}.csv", to_csv(frame))
    for name in *_NUMBERS, "explanations":
        folder.write(f"{name}.csv", to_csv(getattr(result, name)))
    folder.write_json("summary.json", result.summary)


def audit_term(folder: Folder, manifest: Mapping[str, Any]) -> Audit:
    """The market is rebuilt from the folder's own copy of the input."""
    if not folder.exists("summary.json"):
        raise InputError(f"{folder} is unfinished. Run the same allocation again.")
    try:
        stored_settings, summary = (
            manifest["settings"],
            dict(json.loads(folder.read("summary.json"))),
        )
        settings = TermSettings(
            **{field.name: stored_settings[field.name] for field in fields(TermSettings)}
        )
        chosen, seed = settings.mechanism(stored_settings["mechanism"]), stored_settings["seed"]
        rows = {name: _read(folder, f"{name}.csv", numbers) for name, numbers in _NUMBERS.items()}
        names = [name for name in folder.files(INPUT) if name.endswith(".csv")]
        tables = {name.removesuffix(".csv"): _read(folder, f"{INPUT}/{name}", []) for name in names}
        seats, courses = _offerings(rows["allocation"]), _offerings(rows["prices"])
        holders, students = (
            list(map(unguarded, rows[name]["student"])) for name in ("allocation", "budgets")
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{folder} is damaged ({error!r}). Run the same allocation again."
        ) from None
    term, _ = read_term(tables)
    market, lottery = Allocator(term, settings).draw(chosen, seed)
    stored = StoredAllocation(market)
    if term.fingerprint() != stored_settings["input"]:
        stored.findings.append(
            Finding(None, None, f"The tables in {INPUT}/ are not those that were allocated")
        )
    allocation = Allocation(market, stored.shares(holders, seats, np.ones(len(seats))))
    by_course, by_student = (
        stored.rows_of("course", courses, "prices.csv"),
        stored.rows_of("student", students, "budgets.csv"),
    )
    if by_course is not None and by_student is not None:
        prices, budgets = rows["prices"].iloc[by_course], rows["budgets"].iloc[by_student]
        stored.compare_totals(allocation, lottery, prices, budgets)
        if chosen.pricing is not None:
            equilibrium = _equilibrium(
                stored, term, chosen.pricing, lottery, prices, floats(budgets["budget"]), summary
            )
            allocation = Allocation(market, allocation.share, equilibrium)
            paid = rows["allocation"]["price"].to_numpy()
            stored.compare_seats(holders, seats, "its price", paid, equilibrium.prices(market))
    if not stored.findings:
        actual = {(row.name, None): row.value for row in measure(allocation) if row.year is None}
        stored.compare_metrics([(name, None, summary.get(name)) for name, _ in actual], actual)
    return stored.before(audit(allocation, lottery, chosen, settings.max_budget_shift))


def _read(folder: Folder, name: str, numbers: list[str]) -> pd.DataFrame:
    frame = pd.read_csv(io.BytesIO(folder.read(name)), dtype=str, keep_default_na=False)
    for column in numbers:
        frame[column] = [float(value or "nan") for value in frame[column]]
    return frame


def _offerings(frame: pd.DataFrame) -> list[str]:
    sections = frame["section"] if "section" in frame else [""] * len(frame)
    return [
        offering_name(unguarded(course), unguarded(section) or None)
        for course, section in zip(frame["course"], sections, strict=True)
    ]


def _equilibrium(
    stored: StoredAllocation,
    term: Term,
    pricing: Pricing,
    lottery: Lottery,
    prices: pd.DataFrame,
    budget: Floats,
    summary: dict[str, Any],
) -> Equilibrium:
    rule, numbers = PriceRule.of(pricing, stored.market), term.priority_numbers(stored.market)
    cutoff, price = floats(prices["cutoff_priority"]), floats(prices["cutoff_price"])
    level = np.searchsorted(numbers, cutoff).clip(
        max=len(numbers) - 1 if pricing == "cutoff" else 0
    )
    stored.compare("course", "the cutoff priority", cutoff, numbers[level])
    if pricing == "cutoff":
        stored.compare("course", "the cutoff price", price, price.clip(0, rule.unaffordable))
    error = summary.get("clearing_error")
    return stored.equilibrium(
        rule,
        floats(level * rule.unaffordable + price),
        budget,
        lottery,
        np.nan if error is None else error,
    )
