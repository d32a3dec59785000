"""The figures of the studies of what students report: incentives, mistakes and strategies."""

from collections.abc import Iterator, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.strategic_metrics import EQUILIBRIUM, MOST_REGRET_PCT, REGRET
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting import incentives, mistakes, strategy
from pmp_ray.reporting.drawing import INK, bars, curve, name_rows, panels, picture
from pmp_ray.reporting.lines import Line
from pmp_ray.reporting.names import colour, in_full, number
from pmp_ray.reporting.pages import Picture
from pmp_ray.sweeps.summary import Summary


def incentive_figures(summary: Summary, cell: Cell) -> Iterator[Picture]:
    """The figure of gains from misreporting, if the sweep searched for misreports."""
    table = next(incentives.incentive_tables(summary, cell))
    if not table.rows:
        return
    labels = [row.label for row in table.rows]
    colours = [colour(row.mechanism) for row in table.rows]
    figure, axes = panels(1, len(incentives.COLUMNS), 1.05 + 0.3 * len(labels), labels)
    for place, panel in enumerate(axes[0]):
        bars(panel, [row.estimates[place] for row in table.rows], colours)
        panel.set_xlabel(table.columns[place])
    name_rows(axes[0, 0], labels)
    caption = "What one student gains by misreporting, while all the others keep to their reports."
    yield picture(figure, "incentives", incentives.TOPIC, caption)


def mistake_figures(summary: Summary, lines: Sequence[Line]) -> Iterator[Picture]:
    """For each line along `report_noise`, the lead over the benchmark as mistakes grow."""
    for line in mistakes.noise_lines(lines):
        subject = str(line.subject)
        advantages = [
            advantage
            for advantage in mistakes.advantages(summary, line)
            if advantage.estimates[0].seeds
        ]
        figure, axes = panels(1, len(advantages), 2.8, ["−10.0 "], gap=0.25)
        for panel, (name, estimates) in zip(axes[0], advantages, strict=False):
            noises = [cell.report_noise for cell in line.cells]
            curve(panel, noises, estimates, color=colour(subject), marker="o", markersize=4)
            panel.axhline(0, color=INK, linewidth=0.7)
            panel.set(title=name, xlabel="Pairs of courses in the wrong order")
            panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            panel.grid(axis="y")
        caption = (
            f"{label(subject)} against {in_full(summary.benchmark)}, by what students truly want "
            f"({line.fixed})."
        )
        yield picture(figure, f"advantage-{line.name}", mistakes.TOPIC, caption)


def strategy_figures(summary: Summary, lines: Sequence[Line]) -> Iterator[Picture]:
    """For each line along `strategic_share`, the played mechanisms beside PMP."""
    for line in strategy.strategy_lines(lines):
        played = strategy.played(summary, line)
        if not played:
            continue
        figure, axes = panels(2, 3, 5.6, ["−10.0 "], top=0.65, gap=0.25)
        for place, (panel, shown) in enumerate(
            zip(axes.flat, strategy.panels_of(summary, line), strict=True)
        ):
            for name, marker in zip(played, "osD", strict=False):
                _strategy_curve(panel, summary, line, name, shown, marker)
            if place < len(axes[0]):
                _lines_to_beat(panel, summary, line, shown.metric)
                if shown.metric == "envy_pct":
                    panel.set_ylim(bottom=0)
            elif shown.metric == REGRET:
                panel.axhline(MOST_REGRET_PCT, color=INK, linewidth=0.7, linestyle=":")
                panel.set_ylim(bottom=0)
            else:
                panel.axhline(0, color=INK, linewidth=0.7)
            panel.set(title=shown.title, xlabel="Students who strategise", xlim=(-0.05, 1.05))
            panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            panel.grid(axis="y")
        figure.legend(
            *axes[0, 0].get_legend_handles_labels(), loc="upper center", ncols=5, columnspacing=1.2
        )
        caption = (
            f"What happens as more students report what serves them best ({line.fixed}). The two "
            "groups' gains are from the same mechanism with everyone sincere. A hollow mark is no "
            f"equilibrium: regret passed {MOST_REGRET_PCT:g}% in some market."
        )
        yield picture(figure, f"strategy-{line.name}", strategy.TOPIC, caption)


def _strategy_curve(
    panel: Axes, summary: Summary, line: Line, mechanism: str, shown: strategy.Panel, marker: str
) -> None:
    """One played mechanism's curve. The legend gives its last utility, where gaps are small."""
    shares = [cell.strategic_share for cell in line.cells]
    estimates = [
        strategy.estimate_of(summary, cell, mechanism, shown.metric) for cell in line.cells
    ]
    style: dict[str, Any] = {"color": colour(mechanism), "marker": marker, "markersize": 4.5}
    name = label(mechanism)
    if shown.metric == strategy.AGAINST_PMP:
        name += f" (ends at {number(estimates[-1].mean, 1, '+')}%)"
    curve(panel, shares, estimates, label=name, **style)
    for cell, estimate in zip(line.cells, estimates, strict=True):
        if summary.estimate(cell, mechanism, EQUILIBRIUM).mean < 1:
            panel.plot(cell.strategic_share, estimate.mean, markerfacecolor="white", **style)


def _lines_to_beat(panel: Axes, summary: Summary, line: Line, metric: str) -> None:
    """PMP and the benchmark, which the share does not move, as level lines."""
    for name, dashes in {summary.benchmark: ":", "pmp": "--"}.items():
        if name in line.mechanisms and name not in strategy.played(summary, line):
            level = strategy.estimate_of(summary, line.cells[0], name, metric).mean
            panel.axhline(level, color=colour(name), linestyle=dashes, label=label(name), zorder=1)
