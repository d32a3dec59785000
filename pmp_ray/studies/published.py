"""The numbers that the paper prints. Nothing else reads `published.csv`."""

import csv
from functools import cache
from pathlib import Path
from typing import NamedTuple

from pmp_ray.engine.cell import Cell
from pmp_ray.standin.published import PAPER


class Printed(NamedTuple):
    source: str
    cell: Cell
    mechanism: str
    metric: str
    year: int | None
    low: float
    high: float  # the same, unless the paper gives only a range


@cache
def printed_numbers() -> list[Printed]:
    lines = Path(__file__).with_name("published.csv").read_text().splitlines()
    return [
        Printed(
            row["source"],
            Cell(row["priority"], int(row["choice_set_size"]), float(row["sigma"])),
            row["mechanism"],
            row["metric"],
            int(row["year"]) if row["year"] else None,
            float(row["value"]),
            float(row["up_to"] or row["value"]),
        )
        for row in csv.DictReader(line for line in lines if not line.startswith("#"))
    ]


def students_in(year: int | None) -> int:
    """Of the paper's university."""
    return sum(PAPER.students_by_year) if year is None else PAPER.students_by_year[year - 1]


def printed_range(
    cell: Cell, mechanism: str, metric: str, year: int | None
) -> tuple[float, float] | None:
    """What the paper says of this number, also where it prints only its complement."""
    found = _by_key()
    if own := found.get((cell, mechanism, metric, year)):
        return own.low, own.high
    if metric == "envy_pct" and (own := found.get((cell, mechanism, "envy_0_pct", year))):
        return 100 - own.high, 100 - own.low
    # Preferences are strict, so a student is indifferent just when her schedule is unchanged.
    years = range(1, len(PAPER.students_by_year) + 1) if year is None else [year]
    changed = [found.get((cell, mechanism, "changed_schedules", own)) for own in years]
    if metric in ("not_indifferent_pct", "indifferent_pct") and all(changed):
        share = 100 * sum(own.low for own in changed if own) / students_in(year)
        return (share, share) if metric == "not_indifferent_pct" else (100 - share, 100 - share)
    return None


@cache
def _by_key() -> dict[tuple[Cell, str, str, int | None], Printed]:
    """Where the text and a table disagree, the table comes later and stands."""
    return {(own.cell, own.mechanism, own.metric, own.year): own for own in printed_numbers()}
