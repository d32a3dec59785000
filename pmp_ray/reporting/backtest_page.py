"""A backtest's table and page: each forecast beside the truth."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.reporting import table_formats
from pmp_ray.reporting.drawing import (
    GREY,
    INK,
    bars,
    house_style,
    name_rows,
    panels,
    picture,
)
from pmp_ray.reporting.estimate_tables import EstimateRow, EstimateTable
from pmp_ray.reporting.names import colour, number
from pmp_ray.reporting.pages import Picture, render
from pmp_ray.studies.backtest import AS_STATED, BENCHMARK, FORECASTS, TRUTH
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.tables.build.reading import Reading

SOURCES = {
    TRUTH: "The truth",
    "course_shares": "Forecast, paper's rule",
    "uncensored": "Forecast, uncensored",
    "requests": "Forecast, from requests",
    AS_STATED: "With sections and rules",
}
OUTCOMES = {
    "Prefer PMP": ("pmp", "prefer_mechanism_pct"),
    "Prefer RSD to PMP": ("pmp", "prefer_benchmark_pct"),
    "Envy, PMP": ("pmp", "envy_pct"),
    "Envy, RSD": (BENCHMARK, "envy_pct"),
    "Prefer A-CEEI": ("aceei", "prefer_mechanism_pct"),
    "Prefer RSD to A-CEEI": ("aceei", "prefer_benchmark_pct"),
    "Envy, A-CEEI": ("aceei", "envy_pct"),
}
SCORED = 4  # the first so many outcomes make up the mean gap


def outcome_table(metrics: pd.DataFrame) -> EstimateTable:
    """A row for the truth and for each forecast, and a column for each outcome."""
    values = metrics.groupby(["source", "mechanism", "metric"])["value"]
    rows = []
    for source, label in SOURCES.items():
        if source in set(metrics["source"]):
            estimates = [
                Estimate.of(values.get_group((source, mechanism, metric)))
                for mechanism, metric in OUTCOMES.values()
            ]
            rows.append(EstimateRow(label, estimates, source))
    return EstimateTable("backtest", "", "Students (%)", list(OUTCOMES), rows)


def mean_gaps(table: EstimateTable) -> dict[str, float]:
    """Each forecast's mean distance from the truth, in percentage points.

    The mean is over four outcomes: who prefers PMP, who prefers RSD, and envy under each.
    """
    means = {
        row.mechanism: np.array([estimate.mean for estimate in row.estimates]) for row in table.rows
    }
    return {name: float(np.abs(means[name] - means[TRUTH])[:SCORED].mean()) for name in FORECASTS}


def verdicts(metrics: pd.DataFrame) -> list[str]:
    """Sentences on how far each forecast missed, on any δ, and on any fit that did not converge."""
    gaps = {name: number(gap, 1) for name, gap in mean_gaps(outcome_table(metrics)).items()}
    return [
        f"Over who prefers PMP, who prefers RSD and envy under each, the forecast misses the truth "
        f"by {gaps['course_shares']} points on average under the paper's choice rule, by "
        f"{gaps['uncensored']} under choice_rule=uncensored, and by {gaps['requests']} when the "
        "requests are known.",
        *_tastes(metrics),
        *(
            f'The fit behind "{SOURCES[name]}" did not converge.'
            for name in metrics["source"][~metrics["converged"]].unique()
        ),
    ]


def _tastes(metrics: pd.DataFrame) -> list[str]:
    """A sentence with each forecast's δ, if the fits estimated one."""
    if "delta" not in metrics:
        return []
    fits = metrics.drop_duplicates("source").set_index("source")
    deltas = [
        f"{number(fits['delta'][name], 2)} ({number(fits['delta_std_error'][name], 2)})"
        for name in FORECASTS
    ]
    return [
        "In the same order, the taste for the courses that favour a student, δ, is "
        f"{deltas[0]}, {deltas[1]} and {deltas[2]}, with standard errors in brackets."
    ]


def backtest_page(
    metrics: pd.DataFrame, manifest: Mapping[str, Any], reading: Reading | None
) -> str:
    table = outcome_table(metrics)
    with house_style():
        figure = _figure(table)
    return render(
        "backtest.html",
        table=table,
        figure=figure,
        verdicts=verdicts(metrics),
        has_rules=table.rows[-1].mechanism == AS_STATED,
        manifest=manifest,
        reading=reading,
        formats=table_formats,
    )


def _figure(table: EstimateTable) -> Picture:
    """A panel for each outcome, with a bar for the truth and for each forecast."""
    rows = [row for row in table.rows if row.mechanism != AS_STATED]
    labels = [row.label for row in rows]
    figure, axes = panels(2, SCORED, 3.9, labels, bottom=0.35)
    for place, (panel, outcome) in enumerate(zip(axes.flat, table.columns, strict=False)):
        colours = [colour(OUTCOMES[outcome][0]), *[GREY] * len(FORECASTS)]
        bars(panel, [row.estimates[place] for row in rows], colours)
        panel.axvline(rows[0].estimates[place].mean, color=INK, linestyle=":", linewidth=1)
        panel.set_title(outcome)
    axes[-1, -1].set_visible(False)
    for row in axes:
        name_rows(row[0], labels)
    return picture(figure, "backtest", "", "Students (%). The dotted line is the truth.")
