"""Results as the terminal shows them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.table import Table

from pmp_ray.engine.ensemble import fitted_notice
from pmp_ray.engine.sources import Source
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting.estimate_tables import EstimateTable
from pmp_ray.reporting.names import in_short, number
from pmp_ray.reporting.table_formats import interval
from pmp_ray.sweeps.estimate import Estimate

# metric -> heading, format
COLUMNS = {
    "prefer_mechanism_pct": ("Prefer\nit %", ".1f"),
    "prefer_benchmark_pct": ("Prefer\n{} %", ".1f"),
    "utility_gain_pct": ("Utility\ngain %", "+.2f"),
    "envy_pct": ("Envy\n%", ".1f"),
    "priority_violation_pct": ("Priority\nviol. %", ".1f"),
    "clearing_error": ("Clear.\nerror", ".1f"),
    "solve_seconds": ("Solve\ns", ".3f"),
}
_AGAINST_BENCHMARK = ("prefer_mechanism_pct", "prefer_benchmark_pct", "utility_gain_pct")


def describe_university(university: Mapping[str, Any]) -> str:
    if notice := fitted_notice(university):
        size = f"{university['students']:,} students and {university['courses']:,} courses"
        return f"Data: {size} in each university of the ensemble. {notice}"
    kind = "the synthetic stand-in university" if university["synthetic"] else "the university"
    sections = f" in {university['sections']:,} sections" if "sections" in university else ""
    return (
        f'Data: {kind} "{university["name"]}", with {university["students"]:,} students and '
        f"{university['courses']:,} courses{sections}."
    )


def describe_source(source: Source) -> list[str]:
    """What the data is, and what was understood of it if it was read just now."""
    understood = source.reading.lines() if source.reading else ()
    return [describe_university(source.describe()), *understood]


def plain_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """A table of text, with its first column to the left and the others to the right."""
    table = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    table.pad_edge, table.collapse_padding = False, True
    for place, heading in enumerate(columns):
        table.add_column(heading, justify="right" if place else "left", no_wrap=not place)
    for row in rows:
        table.add_row(*row)
    return table


def estimates_table(table: EstimateTable, with_intervals: bool = False) -> Table:
    def cells(estimates: list[Estimate]) -> Iterable[str]:
        for column, estimate in enumerate(estimates):
            digits = table.digits_of(column)
            text = number(estimate.mean, digits)
            if with_intervals:
                text += f" {interval(estimate, digits)}"
            yield text.strip()

    rows = ([row.label, *cells(row.estimates)] for row in table.rows)
    return plain_table(table.title, ["", *table.columns], rows)


def means_table(title: str, means: Mapping[str, Mapping[str, float]], benchmark: str) -> Table:
    """One row for each mechanism, from its metrics' means."""
    headings = [heading.format(in_short(benchmark)) for heading, _ in COLUMNS.values()]
    table = plain_table(title, ["Mechanism", *headings], [])
    for mechanism, metric_means in means.items():
        shown = {
            metric: value
            for metric, value in metric_means.items()
            if not math.isnan(value)
            and not (mechanism == benchmark and metric in _AGAINST_BENCHMARK)
        }
        cells = [
            f"{shown[key]:{form}}" if key in shown else "–" for key, (_, form) in COLUMNS.items()
        ]
        table.add_row(label(mechanism), *cells)
    return table
