"""The report's lead, in plain words."""

from typing import NamedTuple

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.rsd_order import BY_YEAR
from pmp_ray.mechanisms.caveats import budget_spread_caveat
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting.before_the_lottery import expected_sentences
from pmp_ray.reporting.incentives import incentive_sentences
from pmp_ray.reporting.names import in_full, in_short, number
from pmp_ray.sweeps.estimate import university_means
from pmp_ray.sweeps.summary import Summary


class Lead(NamedTuple):
    headline: str
    sentences: list[str]


def lead_of(summary: Summary, cell: Cell) -> Lead:
    """The headline and opening sentences for one cell.

    They are about PMP, or else the first other mechanism that is not the benchmark.
    """
    benchmark = summary.benchmark
    name = next(iter(summary.rivals(cell)), benchmark)

    def percent(metric: str, mechanism: str = name) -> str:
        return f"{number(summary.estimate(cell, mechanism, metric).mean, 1)}%"

    fairness = (
        f"Under {label(name)}, {percent('envy_pct')} envy someone of no higher priority and "
        f"{percent('priority_violation_pct')} have a priority violation"
    )
    if name == benchmark:
        return Lead("Only the benchmark was run", [f"{fairness}."])
    if benchmark in summary.mechanisms(cell):
        fairness += (
            f", against {percent('envy_pct', benchmark)} and "
            f"{percent('priority_violation_pct', benchmark)} under {in_short(benchmark)}"
        )
    net = summary.estimate(cell, name, "net_preference_pct")
    other = label(benchmark)
    if in_short(benchmark) == "RSD":
        order = "seniority" if summary.rsd_order == BY_YEAR else summary.rsd_order
        other = in_full(benchmark) if in_short(name) == "RSD" else f"registration by {order}"
    headline = f"Neither {label(name)} nor {other} is clearly preferred"
    if summary.universities and net.low < net.high:
        headline = f"Whether more prefer {label(name)} or {other} depends on the university"
    if net.low > 0:
        headline = f"More students prefer {label(name)} to {other}"
    elif net.high < 0:
        headline = f"More students prefer {other} to {label(name)}"
    certainty = (
        f"{summary.interval} {number(net.low, 1)} to {number(net.high, 1)}"
        if net.seeds > 1
        else "from one seed"
    )
    sentences = [
        f"{percent('prefer_mechanism_pct')} of students prefer {_spelt_out(name)} and "
        f"{percent('prefer_benchmark_pct')} prefer the benchmark, {_spelt_out(benchmark)}: "
        f"a margin of {number(net.mean, 1)} points ({certainty}).",
        f"{fairness}.",
    ]
    if summary.universities:
        margins = university_means(summary.by_seed(cell, name, "net_preference_pct")).values()
        ahead = sum(margin > 0 for margin in margins)
        sentences.insert(
            1, f"{label(name)} is ahead in {ahead} of the {len(margins)} universities."
        )
    if exact := summary.by_seed(cell, name, "exact"):
        sentences.append(f"{sum(exact.values()):.0f} of its {len(exact)} markets cleared exactly.")
    sentences += expected_sentences(summary, cell)
    sentences += incentive_sentences(summary, cell)
    largest = summary.results.sweep.largest_schedule
    if cell.budget_spread is not None and largest is not None:
        sentences += [
            f"Note: {caveat}" for caveat in budget_spread_caveat(cell.budget_spread, largest)
        ]
    return Lead(headline, sentences)


def _spelt_out(mechanism: str) -> str:
    """The mechanism's name as it is first mentioned, with PMP and RSD in words."""
    if mechanism == "pmp":
        return "the pseudo-market with priorities (PMP)"
    return in_full(mechanism).replace("RSD with", "random serial dictatorship (RSD) with")
