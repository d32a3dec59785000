"""Can students game it? The tables and the lead of a sweep that searched for misreports."""

from collections.abc import Iterator

from pmp_ray.engine.cell import Cell
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting.estimate_tables import EstimateRow, EstimateTable, rows_of
from pmp_ray.reporting.names import number
from pmp_ray.studies.incentives import SMALLER_SIZES
from pmp_ray.sweeps.summary import Summary

TOPIC = "incentives"
COLUMNS = ["Mean gain (% of utility)", "Students who can gain (%)"]
# The two metrics at each size of the market, in percent.
METRICS = {
    size: [f"{name}{f'_at_{size}' * (size < 100)}_pct" for name in ("misreport_gain", "can_gain")]
    for size in (*SMALLER_SIZES, 100)
}


def incentive_tables(summary: Summary, cell: Cell) -> Iterator[EstimateTable]:
    rows = rows_of(
        summary.mechanisms(cell),
        lambda name: [summary.estimate(cell, name, metric) for metric in METRICS[100]],
    )
    title = "What one student gains by her best misreport"
    yield EstimateTable("incentives", TOPIC, title, COLUMNS, rows, (2, 1))
    rows = [
        EstimateRow(
            f"{label(name)}, {size}% of the students",
            [summary.estimate(cell, name, metric) for metric in metrics],
            name,
        )
        for name in summary.having(cell, METRICS[SMALLER_SIZES[-1]][0])
        for size, metrics in METRICS.items()
    ]
    title, note = "The same, as the market grows", "Each course's seats are in proportion."
    yield EstimateTable("incentives_by_size", TOPIC, title, COLUMNS, rows, (2, 1), note)


def incentive_sentences(summary: Summary, cell: Cell) -> Iterator[str]:
    """A gain counts as found only if its 95% interval lies above zero."""
    metric = METRICS[100][0]
    gains = {name: summary.estimate(cell, name, metric) for name in summary.having(cell, metric)}
    if found := [f"{label(n)} ({number(own.mean, 1)}%)" for n, own in gains.items() if own.low > 0]:
        yield f"Misreporting raises a student's mean utility under {'; '.join(found)}."
    if others := [label(name) for name, own in gains.items() if own.low <= 0]:
        yield f"The search found no clear gain from it under {'; '.join(others)}."
