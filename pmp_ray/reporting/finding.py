"""The report's lead, in plain words."""

from typing import NamedTuple

from pmp_ray.mechanisms.registry import BENCHMARK
from pmp_ray.reporting.names import label, number
from pmp_ray.reporting.summary import Summary
from pmp_ray.sweeps.cell import Cell


class Finding(NamedTuple):
    headline: str
    sentences: list[str]


def finding(summary: Summary, cell: Cell) -> Finding:
    """About PMP, or else the first other mechanism that is not the benchmark."""
    name = next(iter(summary.rivals(cell)), BENCHMARK)
    own = "the pseudo-market with priorities (PMP)" if name == "pmp" else label(name)

    def pct(metric: str, mechanism: str = name) -> str:
        return f"{number(summary.estimate(cell, mechanism, metric).mean, 1)}%"

    fairness = (
        f"Under {label(name)}, {pct('envy_pct')} envy someone of no higher priority and "
        f"{pct('priority_violation_pct')} have a priority violation"
    )
    if name == BENCHMARK:
        return Finding("Only the benchmark was run", [f"{fairness}."])
    if BENCHMARK in summary.mechanisms(cell):
        fairness += (
            f", against {pct('envy_pct', BENCHMARK)} and "
            f"{pct('priority_violation_pct', BENCHMARK)} under RSD"
        )
    net = summary.estimate(cell, name, "net_preference_pct")
    headline = f"Neither {label(name)} nor registration by seniority is clearly preferred"
    if net.low > 0:
        headline = f"More students prefer {label(name)} to registration by seniority"
    elif net.high < 0:
        headline = f"More students prefer registration by seniority to {label(name)}"
    certainty = (
        f"95% interval {number(net.low, 1)} to {number(net.high, 1)}"
        if net.seeds > 1
        else "from one market"
    )
    sentences = [
        f"{pct('prefer_mechanism_pct')} of students prefer {own} and "
        f"{pct('prefer_benchmark_pct')} prefer random serial dictatorship (RSD) with optimal "
        f"reserves: a margin of {number(net.mean, 1)} points ({certainty}).",
        f"{fairness}.",
    ]
    if exact := summary.by_seed(cell, name, "exact"):
        sentences.append(f"{sum(exact.values()):.0f} of its {len(exact)} markets cleared exactly.")
    return Finding(headline, sentences)
