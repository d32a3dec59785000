"""What a newcomer reads first in MLflow: a few rounded metrics, and a table in each description."""

import re
from collections.abc import Iterable, Mapping

from pmp_ray.engine.strategic_metrics import EQUILIBRIUM
from pmp_ray.mechanisms.registry import LABELS
from pmp_ray.sweeps.view_totals import LONGEST_TAG, Means

DONE = "pct done"  # MLflow allows no % in a name
_COLUMNS = {
    "prefer_mechanism_pct": "Prefer it (%)",
    "prefer_benchmark_pct": "Prefer the benchmark (%)",
    "utility_gain_pct": "Utility gain (%)",
    "envy_pct": "Envy (%)",
    "priority_violation_pct": "Priority violation (%)",
    "clearing_error": "Clearing error",
}


def headline(means: Means, benchmark: str) -> dict[str, float]:
    """The few metrics that a run shows first: percentages of students, and PMP's clearing error.

    The names are short because the UI opens a side panel for a newcomer, and at 1,400 pixels that
    leaves about 430 for these columns.
    """
    rival = {"rsd": "RSD", "da": "DA"}.get(benchmark.partition("_")[0], "other")
    sources = {"envy PMP": ("pmp", "envy_pct"), "error": ("pmp", "clearing_error")}
    if benchmark != "pmp":
        sources |= {
            "prefer PMP": ("pmp", "prefer_mechanism_pct"),
            f"prefer {rival}": ("pmp", "prefer_benchmark_pct"),
            f"envy {rival}": (benchmark, "envy_pct"),
        }
    return {
        name: round(means[mechanism][metric], 2 if metric == "clearing_error" else 1)
        for name, (mechanism, metric) in sources.items()
        if metric in means.get(mechanism, {})
    }


def description(state: str, benchmark: str, cells: Mapping[str, Means]) -> str:
    """A run's description in Markdown: the sentence `state`, and a table of the cells' means.

    Where all mechanisms would not fit, each cell shows only its first.
    """
    unsettled = {
        name
        for means in cells.values()
        for name, metrics in means.items()
        if metrics.get(EQUILIBRIUM, 1) < 1
    }
    if unsettled:
        names = " and ".join(sorted(LABELS[name] for name in unsettled))
        state += f" In some markets the strategic reports under {names} are no equilibrium."
    lead = f"{_plain(state)} Means over seeds, against the benchmark: **{_label(benchmark)}**.\n\n"
    alignments = ["---"] * 2 + ["--:"] * len(_COLUMNS)
    head = _row(["Cell", "Mechanism", *_COLUMNS.values()]) + _row(alignments)
    rows_by_cell = [_rows(cell, means, benchmark) for cell, means in cells.items() if means]
    text = lead + head + "".join(row for cell_rows in rows_by_cell for row in cell_rows)
    if len(text) <= LONGEST_TAG:
        return text
    text = lead + head
    rest = "\nThe report and each cell's own run have the rest."
    for first, *_ in rows_by_cell:
        if len(text + first + rest) > LONGEST_TAG:
            break
        text += first
    return text + rest


def _rows(cell: str, means: Means, benchmark: str) -> list[str]:
    """One cell's rows of the table, one for each mechanism."""

    def shown(mechanism: str, metric: str) -> str:
        against_itself = mechanism == benchmark and metric in list(_COLUMNS)[:3]
        value = None if against_itself else means[mechanism].get(metric)
        return "–" if value is None else f"{value:z.1f}"

    in_order = [name for name in LABELS if name in means] + sorted(means.keys() - LABELS.keys())
    rows = []
    for place, name in enumerate(in_order):
        heading = _plain(cell) if place == 0 else ""
        numbers = [shown(name, metric) for metric in _COLUMNS]
        rows.append(_row([heading, _label(name), *numbers]))
    return rows


def _row(cells: Iterable[str]) -> str:
    return f"|{'|'.join(cell or ' ' for cell in cells)}|\n"


def _label(mechanism: str) -> str:
    return LABELS.get(mechanism) or _plain(mechanism)


def _plain(text: str) -> str:
    """Escape a user's name for a university or mechanism, so it is not read as Markdown or HTML."""
    return re.sub(r"[\\`*_\[\]<>|&#~!:@$\n]", lambda found: f"&#{ord(found[0])};", text)
