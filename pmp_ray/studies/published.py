"""The numbers that the paper prints. Nothing else reads `published.csv`."""

import csv
from functools import cache
from pathlib import Path
from typing import NamedTuple

from pmp_ray.engine.cell import Cell
from pmp_ray.standin.published import PAPER


class Printed(NamedTuple):
    """One number that the paper prints, and where it does."""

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
    """The number of students in this year at the paper's university; for None, in all years."""
    return sum(PAPER.students_by_year) if year is None else PAPER.students_by_year[year - 1]


def printed_range(
    cell: Cell, mechanism: str, metric: str, year: int | None
) -> tuple[float, float] | None:
    """What the paper says of this number, also where it prints only its complement."""
    by_key = _by_key()
    if printed := by_key.get((cell, mechanism, metric, year)):
        return printed.low, printed.high
    if metric == "envy_pct":
        no_envy = by_key.get((cell, mechanism, "envy_0_pct", year))
        if no_envy:
            return 100 - no_envy.high, 100 - no_envy.low
    # Preferences are strict, so a student is indifferent just when her schedule is unchanged.
    years = range(1, len(PAPER.students_by_year) + 1) if year is None else [year]
    changed = [by_key.get((cell, mechanism, "changed_schedules", one_year)) for one_year in years]
    if metric in ("not_indifferent_pct", "indifferent_pct") and all(changed):
        share = 100 * sum(printed.low for printed in changed if printed) / students_in(year)
        if metric == "indifferent_pct":
            share = 100 - share
        return share, share
    return None


@cache
def _by_key() -> dict[tuple[Cell, str, str, int | None], Printed]:
    """The printed numbers by cell, mechanism, metric and year.

    Where the text and a table disagree, the table comes later and stands.
    """
    return {
        (printed.cell, printed.mechanism, printed.metric, printed.year): printed
        for printed in printed_numbers()
    }
