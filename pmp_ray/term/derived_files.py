"""Deriving an allocation's files again from its seats, prices and budgets, to compare them."""

import json
from collections.abc import Iterator
from math import isclose
from typing import Any

import pandas as pd

import pmp_ray
from pmp_ray.audit import Finding
from pmp_ray.storage.folder import json_text
from pmp_ray.tables.build.stored import as_text
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.term.folder import SUMMARY, TermFolder
from pmp_ray.term.tables import TermTables

DERIVED_AGAIN = "Every file follows from the seats, prices and budgets"
# The summary's account of the search and of the original files, which no result can confirm.
_NOT_DERIVABLE = ("solve_seconds", "solver_rounds", "converged", "input")
# Sentences, which another release may word differently.
_WORDING = ("detail", "caveats", "cutoff_in_words", "schedule", "reasons", "waiting_lists", "note")
_NAMES = ("student", "course", "section", "section_id", "term")  # "01" and "1" are two names
# What an allocation's folder of version 1 always has. Later versions list their files.
_OF_VERSION_1 = ("allocation.csv", "prices.csv", "budgets.csv", "explanations.csv")


def differences(folder: TermFolder, derived: TermTables) -> Iterator[Finding]:
    """Where the folder's tables and summary are not what its allocation gives."""
    # A later run that finds the allocation whole renews the manifest, and no other file.
    writers = [*folder.manifest.get("earlier_versions", []), folder.manifest["versions"]]
    releases = [versions["pmp-ray"] for versions in writers]
    is_ours = set(releases) == {pmp_ray.__version__}
    skipped = _NOT_DERIVABLE if is_ours else (*_NOT_DERIVABLE, *_WORDING)
    for name, frame in derived.files().items():
        if folder.folder.exists(name):
            stored = as_text(folder.folder.read(name))
            expected = as_text(to_csv(frame).encode())
            if name == "explanations.csv" and releases[0].startswith(("0.1.", "0.2.")):
                continue  # those releases chose among the reasons by other rules
            yield from _in_table(folder.folder.place(name), stored, expected, skipped, is_ours)
        elif is_ours or name in _OF_VERSION_1:
            yield Finding(None, None, f"{folder.folder.place(name)} is missing")
    yield from _in_summary(folder, json.loads(json_text(derived.summary)), skipped, is_ours)


def _in_table(
    place: str,
    stored: pd.DataFrame,
    expected: pd.DataFrame,
    skipped: tuple[str, ...],
    needs_all_columns: bool,
) -> Iterator[Finding]:
    if needs_all_columns and list(stored) != list(expected):
        yield Finding(None, None, f"{place} should have the columns {', '.join(expected.columns)}")
        return
    if len(stored) != len(expected):
        yield Finding(
            None, None, f"{place} has {len(stored)} rows, and should have {len(expected)}"
        )
        return
    for column in stored.columns.intersection(expected.columns).difference(list(skipped)):
        for row in stored.index[stored[column] != expected[column]]:
            found, right = str(stored.at[row, column]), str(expected.at[row, column])
            if column in _NAMES or not _is_same_number(found, right):
                problem = f'{place}, row {row + 2}: {column} is "{found}", and should be "{right}"'
                yield Finding(None, None, problem)


def _in_summary(
    folder: TermFolder, expected: dict[str, Any], skipped: tuple[str, ...], needs_all_keys: bool
) -> Iterator[Finding]:
    stored, place = folder.summary(), folder.folder.place(SUMMARY)
    for key, right in expected.items():
        if key in skipped or (key not in stored and not needs_all_keys):
            continue
        found = stored.get(key, "missing")
        if key == "cancelled" and isinstance(found, list):
            # Their order, and how many each had when it closed, would need the search again.
            found, right = _sections_in(found), _sections_in(right)
        # The measures by year are compared with all the other measures.
        if key != "by_year" and found != right and not _is_same_number(found, right):
            yield Finding(None, None, f"{place}: {key} is {found}, and should be {right}")


def _sections_in(cancelled: list[dict[str, Any]]) -> list[tuple[str, str]]:
    return sorted((section["course"], section["section"] or "") for section in cancelled)


def _is_same_number(one: Any, other: Any) -> bool:
    """Whether both are numbers that differ by no more than rounding."""
    try:
        return isclose(float(one), float(other), rel_tol=1e-7, abs_tol=1e-9)
    except (TypeError, ValueError):
        return False
