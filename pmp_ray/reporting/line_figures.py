"""The figures that span cells: what happens as one axis varies."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pmp_ray.engine.cell import AXES
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting.drawing import (
    GREY,
    INK,
    bars,
    curve,
    mark_printed,
    name_rows,
    panels,
    picture,
)
from pmp_ray.reporting.lines import MAIN_MEASURES, TOPIC, Line, gains, main_measure, shares
from pmp_ray.reporting.names import colour, in_full, metric_label
from pmp_ray.reporting.outline import MAIN, ROBUSTNESS_FIGURE
from pmp_ray.reporting.pages import Picture
from pmp_ray.studies.comparison import is_comparable, printed_for
from pmp_ray.sweeps.cell_names import year_label
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.sweeps.summary import Summary

# Mechanisms often coincide, so each has a shape too, and later ones are drawn smaller.
MARKERS = "osD^vP<>Xp"
MOST_TICKS = 6
MOST_PANELS_ACROSS = 3
LEGEND_COLUMNS = 5


def line_figures(summary: Summary, lines: list[Line]) -> Iterator[Picture]:
    """Each line's figures: the main measures, and then its subject against the benchmark.

    A numeric line is shown year by year. Those through the first cell share one such figure, as in
    the paper's figure D.7.
    """
    numeric = [line for line in lines if line.is_numeric and line.subject]
    sharing = [line for line in numeric if summary.cells[0] in line.cells]
    sharing = [line for line in sharing if line.subject == sharing[0].subject]
    for line in lines:
        yield _measures(summary, line, MAIN_MEASURES, "The main measures", f"measures-{line.name}")
        if summary.custom_measures:
            yield _measures(
                summary, line, summary.custom_measures, "Your measures", f"custom-{line.name}"
            )
        if sharing and line is sharing[-1]:
            yield _by_year(summary, sharing, "robustness")
        elif line in numeric and line not in sharing:
            yield _by_year(summary, [line], line.name)
        elif line.subject and not line.is_numeric:
            yield _gains(summary, line, line.subject)


def _measures(
    summary: Summary, line: Line, metrics: Sequence[str], title: str, file_name: str
) -> Picture:
    """A panel for each of these metrics, with every mechanism along the line."""
    columns = min(len(metrics), MOST_PANELS_ACROSS)
    rows = math.ceil(len(metrics) / columns)
    legend_rows = math.ceil(len(line.mechanisms) / LEGEND_COLUMNS)
    top = 0.4 + 0.2 * legend_rows
    figure, axes = panels(
        rows, columns, 2.3 * rows + top, ["10,000 "], top=top, bottom=0.7, gap=0.28
    )
    for unused in axes.flat[len(metrics) :]:
        unused.set_visible(False)
    for panel, metric in zip(axes.flat, metrics, strict=False):
        for place, name in enumerate(line.mechanisms):
            estimates = [main_measure(summary, cell, name, metric) for cell in line.cells]
            style = {
                "marker": MARKERS[place % len(MARKERS)],
                "markersize": 6 - 3 * place / len(line.mechanisms),
                "color": colour(name),
                "label": label(name),
            }
            if line.is_numeric:
                curve(panel, _positions(summary, line), estimates, **style)
                if name == line.subject:
                    _mark(panel, summary, line, name, metric, None)
            else:
                offset = 0.6 * ((place + 0.5) / len(line.mechanisms) - 0.5)
                _dots(panel, np.arange(len(line.cells)) + offset, estimates, **style)
        panel.set_title(metric_label(metric, summary.benchmark))
        if metric in ("prefer_mechanism_pct", "prefer_benchmark_pct", "envy_pct"):
            panel.set_ylim(bottom=0)
        _mark_axis(panel, summary, line)
    handles = axes.flat[0].get_legend_handles_labels()
    figure.legend(*handles, loc="upper center", ncols=LEGEND_COLUMNS)
    caption = (
        f"{title} as one setting varies (held fixed: {line.fixed}). The benchmark is "
        f"{in_full(summary.benchmark)}."
    )
    return picture(figure, file_name, TOPIC, caption)


def _by_year(summary: Summary, lines: list[Line], name: str) -> Picture:
    """Figure D.7: a row for each line, a column for each year."""
    subject = str(lines[0].subject)
    height = 0.6 + 2.2 * len(lines)
    years = [None, *summary.years]
    figure, axes = panels(
        len(lines), len(years), height, ["100 %  "], top=0.65, bottom=0.7, sharey=True
    )
    styles = ("-", INK), ("--", colour(subject)), (":", GREY)
    for row, line in zip(axes, lines, strict=True):
        for panel, year in zip(row, years, strict=True):
            for (metric, text), (dashes, ink) in zip(
                shares(summary, subject).items(), styles, strict=True
            ):
                estimates = [summary.estimate(cell, subject, metric, year) for cell in line.cells]
                style = {"linestyle": dashes, "marker": "o", "markersize": 3, "label": text}
                curve(panel, _positions(summary, line), estimates, color=ink, **style)
                _mark(panel, summary, line, subject, metric, year)
            panel.set(title=year_label(year), ylim=(0, 100))
            _mark_axis(panel, summary, line)
        row[0].set_ylabel("Students (%)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="upper center", ncols=3)
    caption = (
        f"{label(subject)} against {in_full(summary.benchmark)}, as one setting varies (held "
        f"fixed: {'; '.join(line.fixed for line in lines)})."
    )
    drawn = picture(figure, name, TOPIC, caption, [line.name for line in lines])
    is_the_papers = all(AXES[line.axis].of_the_paper and MAIN in line.cells for line in lines)
    if is_the_papers and subject == "pmp" and is_comparable(summary):
        return drawn._replace(number=ROBUSTNESS_FIGURE)
    return drawn


def _gains(summary: Summary, line: Line, subject: str) -> Picture:
    """A panel for each way to gain on the benchmark, with a bar for each cell of the line."""
    by_cell = [gains(summary, cell, subject) for cell in line.cells]
    figure, axes = panels(1, len(by_cell[0]), 1.05 + 0.3 * len(line.ticks), line.ticks)
    for panel, measure in zip(axes[0], by_cell[0], strict=True):
        bars(panel, [estimates[measure] for estimates in by_cell], colour(subject))
        panel.set_xlabel(measure)
    name_rows(axes[0, 0], line.ticks)
    caption = (
        f"{label(subject)} against {in_full(summary.benchmark)}, by "
        f"{AXES[line.axis].label.lower()} ({line.fixed})."
    )
    return picture(figure, line.name, TOPIC, caption)


def _mark(
    axes: Axes, summary: Summary, line: Line, mechanism: str, metric: str, year: int | None
) -> None:
    """Mark the paper's value at each cell of the line for which it prints one."""
    for position, cell in zip(_positions(summary, line), line.cells, strict=True):
        if mark := printed_for(summary, cell, mechanism, metric, year):
            mark_printed(axes, mark, [position, position], [mark.low, mark.high])


def _positions(summary: Summary, line: Line) -> list[float]:
    """Where each cell lies on a numeric line's axis."""
    return [summary.names.value(cell, line.axis) for cell in line.cells]


def _dots(axes: Axes, positions: Any, estimates: Sequence[Estimate], **style: Any) -> None:
    """Draw each mean as a dot, with its interval as a vertical line."""
    mean, _, low, high, _ = zip(*estimates, strict=True)
    axes.plot(positions, mean, linestyle="", **style)
    axes.vlines(positions, low, high, color=style["color"], linewidth=1)


def _mark_axis(axes: Axes, summary: Summary, line: Line) -> None:
    """Label the horizontal axis with the line's values."""
    axes.grid(axis="y")
    if not line.is_numeric:
        words = [
            tick.replace("Department", "Dept.").replace(" ", "\n").replace("_", "_\n")
            for tick in line.ticks
        ]
        axes.set_xticks(range(len(words)), words, fontsize=8)
        axes.set_xlim(-0.5, len(words) - 0.5)
        return
    axes.set_xlabel(AXES[line.axis].label)
    positions = _positions(summary, line)
    # Values that lie close together would print over each other.
    if (
        len(positions) <= MOST_TICKS
        and min(np.diff(positions)) >= (positions[-1] - positions[0]) / MOST_TICKS
    ):
        axes.set_xticks(positions, [f"{value:.3g}" for value in positions])
