"""Lines through the grid of cells, along each of which one axis varies, and their tables."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pmp_ray.engine.cell import AXES, DEFAULTS, PRIORITIES, Cell
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting.estimate_tables import EstimateRow, EstimateTable
from pmp_ray.reporting.names import in_short, metric_label
from pmp_ray.sweeps.cell_names import year_label
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.sweeps.summary import Summary

TOPIC = "robustness"
# The first three are against the benchmark, which therefore has none of its own.
MAIN_MEASURES = (
    "prefer_mechanism_pct",
    "prefer_benchmark_pct",
    "utility_gain_pct",
    "envy_pct",
    "priority_violation_pct",
    "seats_filled",
)


@dataclass(frozen=True)
class Line:
    """Cells that differ in one axis alone, in the order of that axis."""

    axis: str
    cells: list[Cell]
    ticks: list[str]  # the axis's value in each cell
    fixed: str  # the other axes, in words
    mechanisms: list[str]  # those that all its cells have
    subject: str | None  # PMP, or else the first of them that is not the benchmark

    @property
    def name(self) -> str:
        return "-".join([self.axis, *self.cells[0].key_parts(without=self.axis)])

    @property
    def is_numeric(self) -> bool:
        return AXES[self.axis].words is None


def lines_of(summary: Summary) -> list[Line]:
    """Every line of two or more cells that have a mechanism in common. Numeric axes come first."""
    names = summary.names
    lines = []
    for axis in sorted(names.varying, key=lambda axis: AXES[axis].words is not None):
        by_other_axes: dict[Cell, list[Cell]] = defaultdict(list)
        for cell in sorted(summary.cells, key=names.rank):
            by_other_axes[replace(cell, **{axis: DEFAULTS[axis]})].append(cell)
        # The line through the main cell comes first.
        for cells in sorted(by_other_axes.values(), key=lambda line: summary.cells[0] not in line):
            common = [
                name
                for name in summary.mechanisms(cells[0])
                if all(name in summary.mechanisms(cell) for cell in cells)
            ]
            # The section on mistakes sets the formats side by side at every noise.
            is_repeat = axis == "report_format" and cells[0].report_noise > 0
            if len(cells) > 1 and common and not is_repeat:
                ticks = [names.text(cell, axis) for cell in cells]
                fixed = names.label(cells[0], without=axis) or "all else"
                subject = next((name for name in common if name != summary.benchmark), None)
                # The label may begin with the name of a user's priority, which keeps its case.
                if cells[0].priority in PRIORITIES or axis == "priority":
                    fixed = fixed[0].lower() + fixed[1:]
                lines.append(Line(axis, cells, ticks, fixed, common, subject))
    return lines


def main_measure(summary: Summary, cell: Cell, mechanism: str, metric: str) -> Estimate:
    """The metric's estimate. It is empty where it would compare the benchmark with itself."""
    if mechanism == summary.benchmark and metric in MAIN_MEASURES[:3]:
        return Estimate.of([])
    return summary.estimate(cell, mechanism, metric)


def shares(summary: Summary, mechanism: str) -> dict[str, str]:
    """The three metrics that add up to all students, with their names."""
    return {
        "indifferent_pct": "Indifferent",
        "prefer_mechanism_pct": f"Prefer {label(mechanism)}",
        "prefer_benchmark_pct": f"Prefer {in_short(summary.benchmark)}",
    }


def gains(summary: Summary, cell: Cell, mechanism: str) -> dict[str, Estimate]:
    """The three ways in which a mechanism can gain on the benchmark."""
    less_envy = summary.gap(cell, summary.benchmark, mechanism, "envy_pct")
    return {
        "Net preference (points)": summary.estimate(cell, mechanism, "net_preference_pct"),
        "Utility gain (%)": summary.estimate(cell, mechanism, "utility_gain_pct"),
        "Less envy (points)": Estimate.over(less_envy),
    }


def line_tables(summary: Summary, line: Line) -> Iterator[EstimateTable]:
    """The main measures along the line, and then a table of its subject against the benchmark.

    Along a numeric axis that table is figure D.7's shares of students. Otherwise it is the gains.
    """
    points = list(zip(line.ticks, line.cells, strict=True))
    axis_label = AXES[line.axis].label
    along = axis_label[0].lower() + axis_label[1:]
    subject = line.subject
    rows = [
        EstimateRow(
            f"{tick}: {label(name)}",
            [main_measure(summary, cell, name, metric) for metric in MAIN_MEASURES],
            name,
        )
        for tick, cell in points
        for name in line.mechanisms
    ]
    columns = [metric_label(metric, summary.benchmark) for metric in MAIN_MEASURES]
    title = f"The main measures by {along} ({line.fixed})"
    yield EstimateTable(f"measures-{line.name}", TOPIC, title, columns, rows, (1, 1, 2, 1, 1, 0))
    if subject is None:
        return
    if not line.is_numeric:
        by_tick = {tick: gains(summary, cell, subject) for tick, cell in points}
        rows = [
            EstimateRow(tick, list(tick_gains.values()), subject)
            for tick, tick_gains in by_tick.items()
        ]
        title = (
            f"{label(subject)}'s gains on {in_short(summary.benchmark)} by {along} ({line.fixed})"
        )
        columns = list(by_tick[line.ticks[0]])
        yield EstimateTable(line.name, TOPIC, title, columns, rows, (2,), "Paired by seed.")
        return
    years = [None, *summary.years]
    rows = [
        EstimateRow(
            f"{tick}: {text}",
            [summary.estimate(cell, subject, metric, year) for year in years],
            subject,
        )
        for tick, cell in points
        for metric, text in shares(summary, subject).items()
    ]
    title = f"Students (%) by {along} ({line.fixed})"
    columns = [year_label(year) for year in years]
    yield EstimateTable(line.name, TOPIC, title, columns, rows)
