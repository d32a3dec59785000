"""Does it survive mistakes? What a sweep over `report_noise` or `report_format` shows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmp_ray.engine.cell import Cell
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting.estimate_tables import EstimateRow, EstimateTable, rows_of
from pmp_ray.reporting.lines import Line
from pmp_ray.reporting.names import in_short, number
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.sweeps.summary import Summary

TOPIC = "mistakes"


class Advantage(NamedTuple):
    """A mechanism's lead over the benchmark at each noise of a line, by one yardstick."""

    name: str
    estimates: list[Estimate]


def noise_lines(lines: Sequence[Line]) -> list[Line]:
    """The lines along `report_noise` that have a mechanism to compare with the benchmark."""
    return [line for line in lines if line.axis == "report_noise" and line.subject]


def flawless(cell: Cell) -> Cell:
    """The cell in which the same students report their utilities, without a mistake."""
    return replace(cell, report_noise=0.0, report_format="utilities")


def change_pct(summary: Summary, cell: Cell, mechanism: str, against: str) -> Estimate:
    """The percentage change in mean true utility, paired by seed.

    It is from what the mechanism `against` gives on flawless reports, to what `mechanism` gives on
    this cell's reports.
    """
    before = summary.by_seed(flawless(cell), against, "mean_utility")
    after = summary.by_seed(cell, mechanism, "mean_utility")
    changes = {seed: 100 * (after[seed] / before[seed] - 1) for seed in after if before.get(seed)}
    return Estimate.over(changes)


def advantages(summary: Summary, line: Line) -> list[Advantage]:
    """The subject's lead over the benchmark along the line, by three yardsticks.

    In the first two, students make the same mistakes under both mechanisms. In the third, they make
    none under the benchmark.
    """
    subject, benchmark = str(line.subject), summary.benchmark
    same_mistakes = [
        Advantage(text, [summary.estimate(cell, subject, metric) for cell in line.cells])
        for metric, text in (
            ("utility_gain_pct", "Utility gain (%)"),
            ("net_preference_pct", "Net preference (points)"),
        )
    ]
    on_flawless = [change_pct(summary, cell, subject, benchmark) for cell in line.cells]
    return [*same_mistakes, Advantage(f"Gain on a flawless {in_short(benchmark)} (%)", on_flawless)]


def break_even(noises: Sequence[float], leads: Sequence[float]) -> float:
    """The least noise at which a lead is gone, on straight lines between them; inf if it lasts.

    >>> break_even([0, 0.1, 0.3], [3, 1, -1])
    0.2
    """
    gone = next((place for place, lead in enumerate(leads) if lead <= 0), None)
    if gone is None:
        return np.inf
    if gone == 0:
        return noises[0]
    return float(np.interp(0, [leads[gone], leads[gone - 1]], [noises[gone], noises[gone - 1]]))


def mistake_sentences(summary: Summary, lines: Sequence[Line]) -> Iterator[str]:
    """For each line along `report_noise`, say how many mistakes the subject's lead survives."""
    for line in noise_lines(lines):
        noises = [cell.report_noise for cell in line.cells]
        gain, net, on_flawless = (
            _ending(noises, advantage, summary.interval) for advantage in advantages(summary, line)
        )
        subject = label(str(line.subject))
        benchmark = in_short(summary.benchmark)
        text = (
            f"With {line.fixed}, and the same mistakes under both, {subject}'s gain in utility "
            f"over {benchmark} {gain}. The net preference for it {net}."
        )
        if on_flawless:
            text += f" Against {benchmark} on flawless reports, its gain {on_flawless}."
        yield text


def _ending(noises: Sequence[float], advantage: Advantage, interval: str) -> str:
    """The end of a sentence on where the advantage runs out; empty if a cell has no seeds."""
    mean, _, low, high, seeds = zip(*advantage.estimates, strict=True)
    if not min(seeds):
        return ""

    def share(leads: Sequence[float]) -> str:
        """The percentage of pairs in the wrong order at which these leads are gone."""
        noise = break_even(noises, leads)
        percentage = f"{number(100 * min(noise, noises[-1]), 1)}%"
        return f"{percentage} or more" if np.isinf(noise) else percentage

    if mean[0] <= 0:
        return f"is already gone at {100 * noises[0]:g}% of pairs in the wrong order"
    if min(mean) > 0:
        text = f"lasts to the most that was tried, {100 * noises[-1]:g}% of pairs wrong"
        if min(low) <= 0:
            text += f", though from {share(low)} its {interval} covers zero"
        return text
    text = f"ends at {share(mean)} of pairs in the wrong order"
    if min(seeds) > 1:
        text += f" ({interval} {share(low)} to {share(high)})"
    return text


def mistake_tables(summary: Summary, lines: Sequence[Line]) -> Iterator[EstimateTable]:
    """Tables of the lead and of the utility lost at each noise, and of the cost of ranks."""
    for line in noise_lines(lines):
        subject = str(line.subject)
        noises = [f"{100 * cell.report_noise:g}%" for cell in line.cells]
        rows = [
            EstimateRow(name, estimates, subject) for name, estimates in advantages(summary, line)
        ]
        title = f"{label(subject)}'s advantage, by pairs in the wrong order ({line.fixed})"
        yield EstimateTable(f"advantage-{line.name}", TOPIC, title, noises, rows, (2,))
        title = f"Change in true utility from flawless reports (%; {line.fixed})"
        rows = _losses(summary, line.cells, line.mechanisms)
        yield EstimateTable(
            f"loss-{line.name}", TOPIC, title, noises, rows, (2,), "Paired by seed."
        )
    for cell in summary.cells:
        if cell.report_format == "ranks" and not cell.report_noise:
            rows = _losses(summary, [cell], summary.mechanisms(cell))
            title = f"What is lost when students give only ranks ({summary.names.label(cell)})"
            columns = ["Change in true utility (%)"]
            yield EstimateTable(f"ranks-{cell.key}", TOPIC, title, columns, rows, (2,))


def _losses(summary: Summary, cells: list[Cell], mechanisms: list[str]) -> list[EstimateRow]:
    """A row for each mechanism: its change in true utility from flawless reports, by cell."""
    return rows_of(
        mechanisms, lambda name: [change_pct(summary, cell, name, name) for cell in cells]
    )
