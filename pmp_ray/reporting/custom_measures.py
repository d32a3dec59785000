"""The tables of a user's own measures, and of her scenarios."""

import math
from collections.abc import Iterable, Iterator

from pmp_ray.engine.cell import AXES, Cell
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting import lines
from pmp_ray.reporting.estimate_tables import EstimateRow, EstimateTable, rows_of
from pmp_ray.reporting.lines import Line
from pmp_ray.reporting.names import in_short, metric_label
from pmp_ray.sweeps.cell_names import year_label
from pmp_ray.sweeps.estimate import Estimate, minus
from pmp_ray.sweeps.summary import Summary

TOPIC = "custom"
SIGNIFICANT_DIGITS, MOST_DECIMALS = 4, 8
OF_A_SCENARIO = ("mean_utility", "seats_filled", "envy_pct")


def years_of(summary: Summary, cell: Cell, measure: str) -> list[int | None]:
    """The years to show a measure for. None comes first, and stands for all years.

    Single years follow only if the measure has a number for each student.
    """
    first = summary.mechanisms(cell)[0]
    return [None, *(year for year in summary.years if summary.by_seed(cell, first, measure, year))]


def custom_tables(summary: Summary, cell: Cell) -> Iterator[EstimateTable]:
    """Each measure by year, and its difference from the benchmark's."""
    for measure in summary.custom_measures:
        yield from _tables_of(summary, cell, measure)


def overview(summary: Summary, cell: Cell) -> EstimateTable:
    """One table of all the user's measures over all years, for the terminal."""
    measures = summary.custom_measures
    rows = rows_of(
        summary.mechanisms(cell),
        lambda name: [summary.estimate(cell, name, measure) for measure in measures],
    )
    return _table(
        "custom", TOPIC, f"Your measures, each with its {summary.interval}", measures, rows
    )


def custom_line_tables(summary: Summary, line: Line) -> Iterator[EstimateTable]:
    """The user's measures along one axis; and along `scenario`, what each scenario changes."""
    points = list(zip(line.ticks, line.cells, strict=True))
    along = AXES[line.axis].label.lower()
    measures = summary.custom_measures
    if measures:
        rows = [
            EstimateRow(
                f"{tick}: {label(name)}",
                [summary.estimate(cell, name, measure) for measure in measures],
                name,
            )
            for tick, cell in points
            for name in line.mechanisms
        ]
        title = f"Your measures by {along} ({line.fixed})"
        yield _table(f"custom-{line.name}", lines.TOPIC, title, measures, rows)
    if line.axis == "scenario":
        metrics = [*OF_A_SCENARIO, *measures]
        rows = [
            EstimateRow(
                f"{tick}: {label(name)}",
                [_change(summary, line.cells[0], cell, name, metric) for metric in metrics],
                name,
            )
            for tick, cell in points[1:]
            for name in line.mechanisms
        ]
        columns = [metric_label(metric, summary.benchmark) for metric in metrics]
        title = f"Each scenario less {line.ticks[0]} ({line.fixed})"
        yield _table(f"change-{line.name}", lines.TOPIC, title, columns, rows, "Paired by seed.")


def _tables_of(summary: Summary, cell: Cell, measure: str) -> Iterator[EstimateTable]:
    years, benchmark = years_of(summary, cell, measure), summary.benchmark
    columns = [year_label(year) for year in years]
    rows = rows_of(
        summary.mechanisms(cell),
        lambda name: [summary.estimate(cell, name, measure, year) for year in years],
    )
    yield _table(f"custom-{measure}", TOPIC, measure, columns, rows)

    def gaps(name: str) -> list[Estimate]:
        by_year = (summary.gap(cell, name, benchmark, measure, year) for year in years)
        return [Estimate.over(gap) for gap in by_year]

    title = f"{measure}: difference from {in_short(benchmark)}"
    rows = rows_of(summary.rivals(cell), gaps)
    yield _table(f"custom-{measure}-gap", TOPIC, title, columns, rows, "Paired by seed.")


def _change(summary: Summary, before: Cell, after: Cell, mechanism: str, metric: str) -> Estimate:
    """The metric in the cell `after` less that in the cell `before`, paired by seed."""
    values_before = summary.by_seed(before, mechanism, metric)
    values_after = summary.by_seed(after, mechanism, metric)
    return Estimate.over(minus(values_after, values_before))


def _table(
    name: str, topic: str, title: str, columns: list[str], rows: list[EstimateRow], note: str = ""
) -> EstimateTable:
    """A table in which each column has as many decimals as the size of its numbers needs."""
    digits = tuple(
        decimals_for(row.estimates[column].mean for row in rows) for column in range(len(columns))
    )
    return EstimateTable(name, topic, title, columns, rows, digits, note)


def decimals_for(means: Iterable[float]) -> int:
    """The decimals that show the largest of these means with a few significant digits."""
    largest = max((abs(mean) for mean in means if not math.isnan(mean)), default=0) or 1
    decimals = SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(largest))
    return min(max(decimals, 0), MOST_DECIMALS)
