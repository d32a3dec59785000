"""Lines through the grid along which one axis varies: the robustness and priorities results."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

from pmp_ray.mechanisms.registry import BENCHMARK
from pmp_ray.reporting.estimates import Estimate, Row, Table
from pmp_ray.reporting.names import PRIORITIES, year_label
from pmp_ray.reporting.summary import Summary
from pmp_ray.sweeps.cell import Cell

AXES = {"choice_set_size": "Choice set (courses)", "sigma": "Noise σ", "priority": "Priorities"}
SHARES = {
    "indifferent_pct": "Indifferent",
    "prefer_mechanism_pct": "Prefer {}",
    "prefer_benchmark_pct": "Prefer RSD",
}


@dataclass(frozen=True)
class Slice:
    axis: str
    mechanism: str  # PMP, or else the first other one that all its cells have
    cells: list[Cell]

    @property
    def name(self) -> str:
        fixed = [str(value) for key, value in vars(self.cells[0]).items() if key != self.axis]
        return "-".join([self.axis, *fixed])

    @property
    def fixed(self) -> str:
        cell = self.cells[0]
        parts = {
            "priority": PRIORITIES[cell.priority].lower(),
            "choice_set_size": f"choice sets of {cell.choice_set_size}",
            "sigma": f"σ = {cell.sigma:g}",
        }
        return ", ".join(text for key, text in parts.items() if key != self.axis)

    def value(self, cell: Cell) -> Any:
        return getattr(cell, self.axis)

    def tick(self, cell: Cell) -> str:
        return PRIORITIES[cell.priority] if self.axis == "priority" else f"{self.value(cell):g}"


def slices(summary: Summary) -> list[Slice]:
    found = []
    for axis in AXES:
        lines: dict[Cell, list[Cell]] = defaultdict(list)
        for cell in sorted(
            summary.cells, key=lambda cell: (list(PRIORITIES).index(cell.priority), cell)
        ):
            lines[replace(cell, **{axis: getattr(Cell(), axis)})].append(cell)
        for cells in lines.values():
            common = [
                name
                for name in summary.rivals(cells[0])
                if all(name in summary.mechanisms(cell) for cell in cells)
            ]
            if len(cells) > 1 and common:
                found.append(Slice(axis, common[0], cells))
    return found


def gains(summary: Summary, cell: Cell, mechanism: str) -> dict[str, Estimate]:
    """The three ways in which a mechanism can gain on RSD."""
    return {
        "Net preference (points)": summary.estimate(cell, mechanism, "net_preference_pct"),
        "Utility gain (%)": summary.estimate(cell, mechanism, "utility_gain_pct"),
        "Less envy (points)": Estimate.of(
            summary.gap(cell, BENCHMARK, mechanism, "envy_pct").values()
        ),
    }


def slice_table(summary: Summary, line: Slice, mechanism_label: str) -> Table:
    name = line.mechanism
    if line.axis == "priority":
        by_cell = {line.tick(cell): gains(summary, cell, name) for cell in line.cells}
        columns = list(next(iter(by_cell.values())))
        rows = [Row(tick, list(own.values()), name) for tick, own in by_cell.items()]
        title = f"{mechanism_label}'s gains on RSD by priority structure ({line.fixed})"
        return Table(line.name, "robustness", title, columns, rows, (2,), "Paired by seed.")
    years = [None, *summary.years]
    rows = [
        Row(
            f"{line.tick(cell)}: {text.format(mechanism_label)}",
            [summary.estimate(cell, name, metric, year) for year in years],
            name,
        )
        for cell in line.cells
        for metric, text in SHARES.items()
    ]
    title = f"Students (%) by {AXES[line.axis].lower()} ({line.fixed})"
    return Table(
        line.name,
        "robustness",
        title,
        list(map(year_label, years)),
        rows,
        note="Figure D.7 of the paper.",
    )
