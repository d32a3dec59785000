"""The figures of the two studies of what students report: incentives, and mistakes."""

from collections.abc import Iterator, Sequence

from matplotlib.ticker import PercentFormatter

from pmp_ray.engine.cell import Cell
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting import incentives, mistakes
from pmp_ray.reporting.drawing import INK, bars, curve, name_rows, panels, picture
from pmp_ray.reporting.lines import Line
from pmp_ray.reporting.names import colour, in_full
from pmp_ray.reporting.pages import Picture
from pmp_ray.sweeps.summary import Summary


def incentive_figures(summary: Summary, cell: Cell) -> Iterator[Picture]:
    """The figure of gains from misreporting, if the sweep searched for misreports."""
    table = next(incentives.incentive_tables(summary, cell))
    if not table.rows:
        return
    labels = [row.label for row in table.rows]
    colours = [colour(row.mechanism) for row in table.rows]
    figure, axes = panels(1, len(table.columns), 1.05 + 0.3 * len(labels), labels)
    for place, panel in enumerate(axes[0]):
        bars(panel, [row.estimates[place] for row in table.rows], colours)
        panel.set_xlabel(table.columns[place])
    name_rows(axes[0, 0], labels)
    caption = "What one student gains by misreporting, while all the others tell the truth."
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
