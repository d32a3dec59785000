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
    return [line for line in lines if line.axis == "report_noise" and line.subject]


def flawless(cell: Cell) -> Cell:
    """The cell in which the same students report their utilities, without a mistake."""
    return replace(cell, report_noise=0.0, report_format="utilities")


def change_pct(summary: Summary, cell: Cell, mechanism: str, against: str) -> Estimate:
    """Of mean true utility, from what `against` gives on flawless reports, paired by seed."""
    before = summary.by_seed(flawless(cell), against, "mean_utility")
    after = summary.by_seed(cell, mechanism, "mean_utility")
    return Estimate.of(100 * (after[own] / before[own] - 1) for own in after if before.get(own))


def advantages(summary: Summary, line: Line) -> list[Advantage]:
    subject, benchmark = str(line.subject), summary.benchmark
    found = [
        Advantage(text, [summary.estimate(cell, subject, metric) for cell in line.cells])
        for metric, text in (
            ("utility_gain_pct", "Utility gain (%)"),
            ("net_preference_pct", "Net preference (points)"),
        )
    ]
    unequal = [change_pct(summary, cell, subject, benchmark) for cell in line.cells]
    return [*found, Advantage(f"Gain on a flawless {in_short(benchmark)} (%)", unequal)]


def break_even(noises: Sequence[float], leads: Sequence[float]) -> float:
    """The least noise at which a lead is gone, on straight lines between them; inf if it lasts.

    >>> break_even([0, 0.1, 0.3], [3, 1, -1])
    0.2
    """
    gone = next((place for place, lead in enumerate(leads) if lead <= 0), None)
    if gone is None or gone == 0:
        return np.inf if gone is None else noises[0]
    return float(np.interp(0, [leads[gone], leads[gone - 1]], [noises[gone], noises[gone - 1]]))


def mistake_sentences(summary: Summary, lines: Sequence[Line]) -> Iterator[str]:
    for line in noise_lines(lines):
        noises = [cell.report_noise for cell in line.cells]
        gain, net, unequal = (_ending(noises, own) for own in advantages(summary, line))
        subject, benchmark = label(str(line.subject)), in_short(summary.benchmark)
        yield (
            f"With {line.fixed}, and the same mistakes under both, {subject}'s gain in utility "
            f"over {benchmark} {gain}. The net preference for it {net}."
        ) + f" Against {benchmark} on flawless reports, its gain {unequal}." * bool(unequal)


def _ending(noises: Sequence[float], advantage: Advantage) -> str:
    mean, _, low, high, seeds = zip(*advantage.estimates, strict=True)
    if not min(seeds):
        return ""

    def share(leads: Sequence[float]) -> str:
        noise = break_even(noises, leads)
        return f"{number(100 * min(noise, noises[-1]), 1)}%{' or more' * bool(np.isinf(noise))}"

    if mean[0] <= 0:
        return f"is already gone at {100 * noises[0]:g}% of pairs in the wrong order"
    if min(mean) > 0:
        doubt = f", though from {share(low)} its 95% interval covers zero" * bool(min(low) <= 0)
        return f"lasts to the most that was tried, {100 * noises[-1]:g}% of pairs wrong{doubt}"
    interval = f" (95% interval {share(low)} to {share(high)})" * (min(seeds) > 1)
    return f"ends at {share(mean)} of pairs in the wrong order{interval}"


def mistake_tables(summary: Summary, lines: Sequence[Line]) -> Iterator[EstimateTable]:
    for line in noise_lines(lines):
        subject, noises = str(line.subject), [f"{100 * own.report_noise:g}%" for own in line.cells]
        rows = [EstimateRow(*own, subject) for own in advantages(summary, line)]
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
    return rows_of(mechanisms, lambda name: [change_pct(summary, own, name, name) for own in cells])
