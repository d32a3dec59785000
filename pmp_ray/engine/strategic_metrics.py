"""The metrics of a cell in which some students strategise."""

import numpy as np

from pmp_ray.arrays import Bools, Floats
from pmp_ray.engine.draw import MarketDraw
from pmp_ray.market.allocation import Allocation
from pmp_ray.measures.facts import Facts, change_pct, ratio
from pmp_ray.measures.metrics import Measure, Metric, take_measures
from pmp_ray.mechanisms.registry import Mechanism

REGRET, EQUILIBRIUM, STARTS_APART = "regret_pct", "equilibrium", "starts_apart_pct"
MOST_REGRET_PCT = 1.0  # with more, the reports are no equilibrium
MOST_APART_PCT = 1.0  # with more, different starts have ended apart


def strategic_metrics(
    draw: MarketDraw, mechanism: Mechanism, wanted: Allocation, with_other_starts: bool = True
) -> list[Metric]:
    """How the strategic and the sincere fare, and how near the reports are to an equilibrium.

    `wanted` is the mechanism's allocation, valued by what the students truly want. A gain is
    against the same mechanism and lottery with everyone sincere. Years are the market's own.
    """
    if not draw.cell.strategic_share:
        return []
    groups = {"strategic": draw.is_strategic, "sincere": ~draw.is_strategic}
    measures = [_utility_of(name, members) for name, members in groups.items()]
    learning = draw.learning(mechanism)
    if learning is None:
        return take_measures(measures, Facts(wanted, None))
    measures += [_gain_of(name, members) for name, members in groups.items()]
    if_sincere = draw.as_wanted(draw.all_sincere().run(mechanism)[0])
    metrics = take_measures(measures, Facts(wanted, if_sincere))
    regret = learning.regret_pct()
    metrics.append(Metric(REGRET, None, regret))
    metrics.append(Metric(EQUILIBRIUM, None, float(regret <= MOST_REGRET_PCT)))
    if with_other_starts:
        metrics.append(Metric(STARTS_APART, None, learning.starts_apart_pct()))
    return metrics


def _utility_of(group: str, members: Bools) -> Measure:
    def mean_utility(facts: Facts) -> Floats:
        return ratio(facts.sum(facts.allocation.utility * members), facts.sum(members))

    return Measure(f"{group}_utility", "", mean_utility)


def _gain_of(group: str, members: Bools) -> Measure:
    def gain_pct(facts: Facts) -> Floats:
        after = facts.sum(np.where(members, facts.allocation.utility, 0))
        before = facts.sum(np.where(members, facts.benchmark.utility, 0))
        return change_pct(after, before)

    return Measure(f"{group}_gain_pct", "", gain_pct)
