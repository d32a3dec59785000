"""Does a finding rest on one university? The tables and words of a sweep over the ensemble."""

from collections.abc import Iterator

from pmp_ray.engine.cell import Cell
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting.custom_measures import decimals_for
from pmp_ray.reporting.estimate_tables import EstimateRow, EstimateTable, rows_of
from pmp_ray.reporting.names import metric_label
from pmp_ray.sweeps.estimate import BySeed, Estimate
from pmp_ray.sweeps.summary import Summary

TOPIC = "universities"
AGAINST_BENCHMARK = ("net_preference_pct", "utility_gain_pct")


def markets_in_words(summary: Summary, cell: Cell) -> str:
    """How many seeds the cell has, and over the ensemble in how many universities."""
    if not summary.universities:
        return f"{summary.seeds(cell)} seeds"
    return f"{summary.seeds(cell)} markets in {len(summary.universities)} universities"


def spread_overview(summary: Summary, cell: Cell) -> EstimateTable:
    """Each mechanism's lead over the benchmark, with its spread, for the terminal."""
    rows = rows_of(
        summary.rivals(cell),
        lambda name: [summary.estimate(cell, name, metric) for metric in AGAINST_BENCHMARK],
    )
    columns = [metric_label(metric, summary.benchmark) for metric in AGAINST_BENCHMARK]
    title = "The mean, and the spread [lowest university, highest]"
    return EstimateTable("spread", TOPIC, title, columns, rows, (1, 2))


def university_tables(summary: Summary, cell: Cell) -> Iterator[EstimateTable]:
    """The main measures and the user's, with a row for each university of the ensemble."""
    for metric in *AGAINST_BENCHMARK, "envy_pct", *summary.custom_measures:
        names = summary.rivals(cell) if metric in AGAINST_BENCHMARK else summary.mechanisms(cell)
        series = [summary.by_seed(cell, name, metric) for name in names]
        rows = [
            EstimateRow(university, [_within(university, values) for values in series], "")
            for university in summary.universities
        ]
        if rows and names:
            digits = 2
            if metric in summary.custom_measures:
                digits = decimals_for(estimate.mean for row in rows for estimate in row.estimates)
            title = f"By university: {metric_label(metric, summary.benchmark)}"
            columns = [label(name) for name in names]
            yield EstimateTable(f"by_university-{metric}", TOPIC, title, columns, rows, (digits,))


def _within(university: str, values: BySeed) -> Estimate:
    """The estimate over one university's seeds."""
    return Estimate.of(value for key, value in values.items() if key.university == university)
