"""Each number that the paper prints with ours beside it, and the mean gap over its outcomes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.rsd_order import BY_YEAR
from pmp_ray.studies.published import Printed, printed_numbers, printed_range, students_in
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.sweeps.summary import Summary

BENCHMARK = "rsd_optimal"  # the paper's
FAMILIES = ("Preferences", "Changed schedules", "Any envy", "Violations", "Robustness")
ALL_OUTCOMES = "All outcomes"
PRICE_TABLE = "Table D.1"


class Comparison(NamedTuple):
    """One number that the paper prints, with our estimate of it."""

    printed: Printed
    ours: Estimate
    family: str | None  # None unless it is one of the scored outcomes
    is_fitted: bool  # the stand-in was fitted to this number, so it is no test
    points: float  # the gap's size, in percentage points of students

    @property
    def gap(self) -> float:
        return _gap(self.printed, self.ours.mean)

    @property
    def digits(self) -> int:
        metric = self.printed.metric
        if metric in ("changed_schedules", "senior_seats_gained"):
            return 0
        is_small = max(abs(self.printed.low), abs(self.ours.mean)) < 1
        return 2 if is_small or "seconds" in metric else 1


class Score(NamedTuple):
    """The mean gap to the paper over one family of outcomes."""

    family: str
    outcomes: int  # that this sweep has
    of: int
    mean_gap: float  # in percentage points


def is_comparable(summary: Summary) -> bool:
    """Whether the sweep can be set beside the paper's numbers.

    Those are of a utility model, and against RSD with optimal reserves in order of year.
    """
    return summary.benchmark == BENCHMARK and summary.rsd_order == BY_YEAR and not summary.is_stated


def scored_outcomes() -> dict[Printed, str]:
    """The paper's 104 distinct outcomes that are shares of students, each with its family.

    Zeros that follow from a theorem are left out, and so is a figure that is printed twice.
    """
    distinct = {}
    for printed in printed_numbers():
        if family := _family(printed):
            metric = "envy_pct" if family == "Any envy" else printed.metric
            distinct[printed.cell, printed.mechanism, metric, printed.year] = printed, family
    return dict(distinct.values())


def _family(printed: Printed) -> str | None:
    """The family of outcomes in which this number is scored, or None if it is not scored."""
    if printed.source == "Appendix D.4":
        return "Robustness"
    if printed.metric.startswith("prefer_") or printed.metric == "indifferent_pct":
        return "Preferences"
    if printed.metric in ("envy_pct", "envy_0_pct"):
        return "Any envy"
    if printed.metric == "priority_violation_pct" and printed.low > 0:
        return "Violations"
    return "Changed schedules" if printed.metric == "changed_schedules" else None


def _gap(printed: Printed, ours: float) -> float:
    """Ours less the paper's, or less the nearer end of its range."""
    return ours - min(max(ours, printed.low), printed.high)


def comparisons(summary: Summary) -> list[Comparison]:
    """A comparison for each printed number that this sweep has a result for."""
    sweep = summary.results.sweep
    families = scored_outcomes()
    rows = []
    for printed in printed_numbers():
        ours = summary.estimate(printed.cell, printed.mechanism, printed.metric, printed.year)
        if ours.seeds:
            points = abs(_gap(printed, ours.mean))
            if printed.metric == "changed_schedules":
                n_students = sweep.university["students_by_year"][str(printed.year)]
                points = 100 * abs(ours.mean / n_students - printed.low / students_in(printed.year))
            is_fitted = sweep.manifest["fitted_to_prices"] and printed.source == PRICE_TABLE
            rows.append(Comparison(printed, ours, families.get(printed), is_fitted, points))
    return rows


def scores(rows: list[Comparison]) -> list[Score]:
    """The mean gap to the paper over all scored outcomes, and then over each family of them."""
    outcome_families = list(scored_outcomes().values())
    groups: dict[str, tuple[str, ...]] = {ALL_OUTCOMES: FAMILIES}
    groups |= {family: (family,) for family in FAMILIES}
    group_scores = []
    for name, families in groups.items():
        gaps = [row.points for row in rows if row.family in families]
        if gaps:
            total = sum(family in families for family in outcome_families)
            group_scores.append(Score(name, len(gaps), total, float(np.mean(gaps))))
    return group_scores


def comparison_frame(rows: list[Comparison]) -> pd.DataFrame:
    records = [
        {
            "source": row.printed.source,
            **row.printed.cell.named,
            "mechanism": row.printed.mechanism,
            "metric": row.printed.metric,
            "year": row.printed.year,
            "paper": row.printed.low,
            "paper_up_to": row.printed.high,
            **row.ours._asdict(),
            "gap": row.gap,
            "family": row.family,
            "scored_points": row.points if row.family else None,
            "fitted": row.is_fitted,
        }
        for row in rows
    ]
    return pd.DataFrame(records).astype({"year": "Int64"})


def printed_for(
    summary: Summary, cell: Cell, mechanism: str, metric: str, year: int | None = None
) -> tuple[float, float] | None:
    """The paper's range for a figure to mark. Only a stand-in's figures are meant to match it."""
    if not (is_comparable(summary) and summary.is_synthetic):
        return None
    return printed_range(cell, mechanism, metric, year)
