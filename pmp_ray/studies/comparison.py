"""Each number that the paper prints with ours beside it, and the mean gap over its outcomes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.rsd_order import BY_YEAR
from pmp_ray.standin.ensemble import outcomes
from pmp_ray.studies.published import Printed, printed_numbers, printed_range, students_in
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.sweeps.summary import Summary

BENCHMARK = "rsd_optimal"  # the paper's
FAMILIES = ("Preferences", "Changed schedules", "Any envy", "Violations", "Robustness")
ALL_OUTCOMES = "All outcomes"
FITTED, NOT_FITTED = "Fitted", "Not fitted"  # over the ensemble, its outcomes are split so too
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
    def is_covered(self) -> bool:
        """Whether our interval, or spread, reaches the paper's value or range."""
        return _overlap(self.ours, self.printed.low, self.printed.high)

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
    covered: int  # the outcomes that our interval, or spread, reaches


class Mark(NamedTuple):
    """A value of the paper's, or its range, for a figure to show."""

    low: float
    high: float
    name: str  # the same wherever this value is marked
    is_fitted: bool
    is_covered: bool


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


def _overlap(ours: Estimate, low: float, high: float) -> bool:
    return ours.low <= high and low <= ours.high


def _is_fitted_outcome(summary: Summary, cell: Cell, mechanism: str, metric: str) -> bool:
    """Whether these universities were fitted to this outcome of section 4, or to its complement."""
    if not summary.universities or cell != Cell():
        return False
    if metric in ("changed_schedules", "not_indifferent_pct"):
        return mechanism in outcomes.CHANGED_SCHEDULES
    # Under PMP no envy goes beyond one course, so that of degree 1 is all of it.
    is_any_envy = metric == "envy_0_pct" or (mechanism, metric) == ("pmp", "envy_1_pct")
    return (mechanism, "envy_pct" if is_any_envy else metric) in outcomes.SHARES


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
            if printed.source == PRICE_TABLE:
                is_fitted = summary.is_fitted_to_prices
            else:
                is_fitted = _is_fitted_outcome(
                    summary, printed.cell, printed.mechanism, printed.metric
                )
            rows.append(Comparison(printed, ours, families.get(printed), is_fitted, points))
    return rows


def scores(summary: Summary, rows: list[Comparison]) -> list[Score]:
    """The mean gap to the paper over all scored outcomes, and then over each family of them.

    Over the ensemble, those that it was fitted to and the rest come in between.
    """
    every = scored_outcomes()
    groups = {ALL_OUTCOMES: set(every)}
    if summary.universities:
        groups[FITTED] = {
            printed
            for printed in every
            if _is_fitted_outcome(summary, printed.cell, printed.mechanism, printed.metric)
        }
        groups[NOT_FITTED] = set(every) - groups[FITTED]
    for family in FAMILIES:
        groups[family] = {printed for printed in every if every[printed] == family}
    group_scores = []
    for name, members in groups.items():
        found = [row for row in rows if row.printed in members]
        if found:
            mean_gap = float(np.mean([row.points for row in found]))
            covered = sum(row.is_covered for row in found)
            group_scores.append(Score(name, len(found), len(members), mean_gap, covered))
    return group_scores


def coverage(rows: list[Comparison]) -> tuple[int, int]:
    """Of the scored outcomes here that were not fitted: how many are covered, and of how many."""
    tests = [row for row in rows if row.family and not row.is_fitted]
    return sum(row.is_covered for row in tests), len(tests)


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
            "covered": row.is_covered,
        }
        for row in rows
    ]
    return pd.DataFrame(records).astype({"year": "Int64"})


def printed_for(
    summary: Summary, cell: Cell, mechanism: str, metric: str, year: int | None = None
) -> Mark | None:
    """The paper's value for a figure to mark. Only a stand-in's figures are meant to match it."""
    if not (is_comparable(summary) and summary.is_synthetic):
        return None
    ends = printed_range(cell, mechanism, metric, year)
    if ends is None:
        return None
    # A year's indifference is the complement of its changed schedules.
    counterpart = "not_indifferent_pct" if metric == "indifferent_pct" and year else metric
    is_fitted = _is_fitted_outcome(summary, cell, mechanism, counterpart)
    is_covered = _overlap(summary.estimate(cell, mechanism, metric, year), *ends)
    return Mark(*ends, f"{cell.key} {mechanism} {metric} {year}", is_fitted, is_covered)
