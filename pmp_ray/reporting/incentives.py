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
    size: [f"misreport_gain_at_{size}_pct", f"can_gain_at_{size}_pct"] for size in SMALLER_SIZES
}
METRICS[100] = ["misreport_gain_pct", "can_gain_pct"]


def incentive_tables(summary: Summary, cell: Cell) -> Iterator[EstimateTable]:
    """The gains from misreporting: first in the whole market, and then by its size."""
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
    """Say under which mechanisms misreporting pays.

    A gain counts as found only if its interval, or its spread over universities, lies above zero.
    """
    metric = METRICS[100][0]
    gains = {name: summary.estimate(cell, name, metric) for name in summary.having(cell, metric)}
    clear = [
        f"{label(name)} ({number(gain.mean, 1)}%)" for name, gain in gains.items() if gain.low > 0
    ]
    unclear = [label(name) for name, gain in gains.items() if gain.low <= 0]
    if clear:
        yield f"Misreporting raises a student's mean utility under {'; '.join(clear)}."
    if unclear:
        yield f"The search found no clear gain from it under {'; '.join(unclear)}."
