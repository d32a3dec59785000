"""The table and the sentence on who prefers which mechanism by expected utility."""

from collections.abc import Iterator

import numpy as np

from pmp_ray.engine.cell import Cell
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting.estimate_tables import EstimateRow, EstimateTable
from pmp_ray.reporting.names import in_short, number
from pmp_ray.studies.before_the_lottery import FEWEST_LOTTERIES, Preferences, expected_preferences
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.sweeps.summary import Summary


def expected_tables(summary: Summary, cell: Cell) -> Iterator[EstimateTable]:
    """One table, if the preferences are stated and enough lotteries have the benchmark."""
    benchmark, short = summary.utilities(cell, summary.benchmark), in_short(summary.benchmark)
    rows = []
    for name in summary.rivals(cell):
        rival = summary.utilities(cell, name)
        seeds = sorted(rival.keys() & benchmark.keys())
        if len(seeds) >= FEWEST_LOTTERIES:
            first, second = (
                np.array([side[seed] for seed in seeds]) for side in (rival, benchmark)
            )
            rows.append(_row(label(name), name, expected_preferences(first, second), len(seeds)))
    if not rows:
        return
    every = np.array([benchmark[seed] for seed in sorted(benchmark)])
    half = len(every) // 2
    control = expected_preferences(every[:half], every[half : 2 * half])
    rows.append(_row(f"Control: {short} itself", summary.benchmark, control, half))
    columns = ["Prefer it", f"Prefer {short}", "Clearly prefer it", f"Clearly prefer {short}"]
    note = (
        f"By each student's mean utility over {rows[0].estimates[0].seeds} lotteries. With so few, "
        "luck alone decides many. A preference is clear if the 95% interval of her own difference "
        f"leaves out zero. The control sets {half} lotteries against {half} others, so it is all "
        "luck: about 2.5% should seem clear each way, or fewer."
    )
    title = "Before the lottery: students who prefer each by expected utility (%)"
    yield EstimateTable(
        "expected_preference", "preferences", title, columns, rows, note=note, is_over_seeds=False
    )


def _row(text: str, mechanism: str, found: Preferences, n_lotteries: int) -> EstimateRow:
    shares = [Estimate(share, np.nan, np.nan, np.nan, n_lotteries) for share in found]
    return EstimateRow(text, shares, mechanism)


def expected_sentences(summary: Summary, cell: Cell) -> Iterator[str]:
    """Say how the first mechanism of the table stands, beside the control."""
    for table in expected_tables(summary, cell):
        first, control = (
            [f"{number(estimate.mean, 1)}%" for estimate in row.estimates]
            for row in (table.rows[0], table.rows[-1])
        )
        short = in_short(summary.benchmark)
        yield (
            f"Before the lottery, by expected utility, {first[0]} prefer {table.rows[0].label} and "
            f"{first[1]} {short}; {first[2]} and {first[3]} do so clearly. For {short} against "
            f"itself those are {control[0]} and {control[1]}, and {control[2]} and {control[3]}."
        )
