"""Does PMP still win once students learn to play? What a sweep over `strategic_share` shows."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.strategic_metrics import REGRET, STARTS_APART
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting.estimate_tables import EstimateRow, EstimateTable
from pmp_ray.reporting.lines import Line
from pmp_ray.reporting.names import in_short, number
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.sweeps.summary import Summary

TOPIC = "strategy"
AGAINST_PMP = "against_pmp_pct"


class Panel(NamedTuple):
    """One column of the table, and one panel of the figure."""

    metric: str
    title: str
    digits: int


def strategy_lines(lines: Sequence[Line]) -> list[Line]:
    return [line for line in lines if line.axis == "strategic_share"]


def panels_of(summary: Summary, line: Line) -> list[Panel]:
    """Utility is measured from PMP, the line to beat, or from the benchmark if PMP was not run."""
    utility = Panel("utility_gain_pct", f"Utility against {in_short(summary.benchmark)} (%)", 2)
    if "pmp" in line.mechanisms:
        utility = Panel(AGAINST_PMP, "Utility against PMP (%)", 2)
    return [
        utility,
        Panel("envy_pct", "Any envy (%)", 1),
        Panel("priority_violation_pct", "Priority violation (%)", 1),
        Panel("strategic_gain_pct", "Gain of the strategic (%)", 1),
        Panel("sincere_gain_pct", "Gain of the sincere (%)", 1),
        Panel(REGRET, "Regret (%)", 2),
    ]


def estimate_of(summary: Summary, cell: Cell, mechanism: str, metric: str) -> Estimate:
    """A stored metric, or the change in mean utility from PMP's, paired by seed."""
    if metric != AGAINST_PMP:
        return summary.estimate(cell, mechanism, metric)
    utility = summary.by_seed(cell, mechanism, "mean_utility")
    pmp = summary.by_seed(cell, "pmp", "mean_utility")
    return Estimate.over(
        {seed: 100 * (utility[seed] / pmp[seed] - 1) for seed in utility if pmp.get(seed)}
    )


def played(summary: Summary, line: Line) -> list[str]:
    """The line's mechanisms under which the strategic do not simply tell the truth."""
    return [name for name in summary.having(line.cells[-1], REGRET) if name in line.mechanisms]


def strategy_tables(summary: Summary, lines: Sequence[Line]) -> Iterator[EstimateTable]:
    """For each line, a row for each share under each played mechanism, and one for each other."""
    for line in strategy_lines(lines):
        panels = [*panels_of(summary, line), Panel(STARTS_APART, "Starts apart (%)", 2)]
        shown = [(name, cell) for name in played(summary, line) for cell in line.cells]
        others = [name for name in line.mechanisms if name not in played(summary, line)]
        rows = [
            EstimateRow(
                label(name) + ("" if name in others else f", {100 * cell.strategic_share:g}%"),
                [estimate_of(summary, cell, name, panel.metric) for panel in panels],
                name,
            )
            for name, cell in [*((name, line.cells[-1]) for name in others), *shown]
        ]
        title = f"By the share of students who strategise ({line.fixed})"
        note = "The two groups' gains are from the same mechanism with everyone sincere."
        columns, digits = [panel.title for panel in panels], tuple(panel.digits for panel in panels)
        yield EstimateTable(f"strategy-{line.name}", TOPIC, title, columns, rows, digits, note)


def strategy_sentences(summary: Summary, lines: Sequence[Line]) -> Iterator[str]:
    """Say how each played mechanism stands against PMP, at the least and the most strategic."""
    for line in strategy_lines(lines):
        if "pmp" not in line.mechanisms:
            continue
        first, last = line.cells[0], line.cells[-1]
        for name in played(summary, line):
            envy, violations = (
                f"{number(summary.estimate(last, name, metric).mean, 1)}% against "
                f"{number(summary.estimate(last, 'pmp', metric).mean, 1)}%"
                for metric in ("envy_pct", "priority_violation_pct")
            )
            yield (
                f"{label(name)}: utility is {_standing(summary, first, name)} with {_who(first)} "
                f"strategic, and {_standing(summary, last, name)} with {_who(last)}. Envy is then "
                f"{envy}, and priority violations {violations}."
            )


def _who(cell: Cell) -> str:
    share = cell.strategic_share
    return {0.0: "nobody", 1.0: "everyone"}.get(share, f"{100 * share:g}%")


def _standing(summary: Summary, cell: Cell, mechanism: str) -> str:
    """Such as "0.4% below PMP's", with a warning if the interval covers zero."""
    gap = estimate_of(summary, cell, mechanism, AGAINST_PMP)
    text = f"{number(abs(gap.mean), 2)}% {'below' if gap.mean < 0 else 'above'} PMP's"
    return f"{text} (its {summary.interval} covers zero)" if gap.low <= 0 <= gap.high else text
