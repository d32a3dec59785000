"""Each number that the paper prints, with ours beside it. Nothing else reads `published.csv`."""

import csv
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pmp_ray.reporting.estimates import Estimate
from pmp_ray.reporting.summary import Summary
from pmp_ray.sweeps.cell import Cell

BENCHMARK = "rsd_optimal"  # the paper's


def is_comparable(summary: Summary) -> bool:
    """The paper's numbers are of a utility model, and against its own benchmark."""
    return summary.benchmark == BENCHMARK and not summary.results.sweep.is_stated


class Comparison(NamedTuple):
    source: str
    cell: Cell
    mechanism: str
    metric: str
    year: int | None
    paper: float
    paper_up_to: float  # the same, unless the paper gives only a range
    ours: Estimate

    @property
    def gap(self) -> float:
        """Ours less the paper's, or less the nearer end of its range."""
        return self.ours.mean - min(max(self.ours.mean, self.paper), self.paper_up_to)

    @property
    def digits(self) -> int:
        if self.metric in ("changed_schedules", "senior_seats_gained"):
            return 0
        return 2 if max(abs(self.paper), abs(self.ours.mean)) < 1 or "seconds" in self.metric else 1


def comparisons(summary: Summary) -> list[Comparison]:
    """Those that this sweep has a result for."""
    lines = Path(__file__).with_name("published.csv").read_text().splitlines()
    found = []
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        cell = Cell(row["priority"], int(row["choice_set_size"]), float(row["sigma"]))
        key = (cell, row["mechanism"], row["metric"], int(row["year"]) if row["year"] else None)
        if (ours := summary.estimate(*key)).seeds:
            printed = float(row["value"]), float(row["up_to"] or row["value"])
            found.append(Comparison(row["source"], *key, *printed, ours))
    return found


def comparison_frame(rows: list[Comparison]) -> pd.DataFrame:
    records = [
        {
            "source": row.source,
            **row.cell.named,
            "mechanism": row.mechanism,
            "metric": row.metric,
            "year": row.year,
            "paper": row.paper,
            "paper_up_to": row.paper_up_to,
            **row.ours._asdict(),
            "gap": row.gap,
            "benchmark": BENCHMARK,
        }
        for row in rows
    ]
    return pd.DataFrame(records).astype({"year": "Int64"})
