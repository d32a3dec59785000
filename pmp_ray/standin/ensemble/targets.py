"""What the ensemble is fitted to, beside one university's numbers for it.

Its markets are run as the paper's seem to have been: with the paper's solver, budgets that follow
seniority, and envy as in the footnote to Theorem 4.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pmp_ray.arrays import Ints, floats
from pmp_ray.market.lottery import Lottery, following_rank
from pmp_ray.market.market import Market
from pmp_ray.measures.facts import Definitions
from pmp_ray.measures.metrics import Metric, measure
from pmp_ray.measures.violations import wanted_entries
from pmp_ray.mechanisms.optimal_reserves import eligible_seated
from pmp_ray.mechanisms.pseudo_market.mechanism import SolverOptions
from pmp_ray.mechanisms.registry import mechanism
from pmp_ray.randomness import Seed
from pmp_ray.standin.ensemble import outcomes
from pmp_ray.standin.paper.build import Built
from pmp_ray.standin.paper.targets import Target, input_targets, mean_of, price_targets
from pmp_ray.standin.published import PAPER
from pmp_ray.university.markets import MarketSampler

YEAR_FIRST, DEPARTMENT_FIRST = "year_first", "department_first"
REFUSED = "Eligible students who are refused (%), short of the bound"
# The fit aims this far above table D.6's bound, since a trial's figure is noisy.
MARGIN = 1.5


def ensemble_targets(
    built: Built, seeds: Sequence[Seed], reserve_markets: int, margin: float = MARGIN
) -> list[Target]:
    """Compare a university with the paper's inputs, price table, section 4 and table D.6's bound.

    There is one market for each seed. The optimal reserves come from `reserve_markets` others.
    """
    sampler = MarketSampler(built.university, built.model)
    reserves = _optimal_reserves(sampler, reserve_markets, seeds[0])
    metrics: dict[str, list[Metric]] = defaultdict(list)
    refused = []
    for seed in seeds:
        market = sampler.draw(seed, YEAR_FIRST)
        lottery = following_rank(Lottery.draw(market.n_students, seed), market.year)
        for name, taken in _section_4(market, lottery, reserves[YEAR_FIRST]).items():
            metrics[name] += taken
        market = sampler.draw(seed, DEPARTMENT_FIRST)
        refused.append(refused_pct(market.with_reserved_seats(reserves[DEPARTMENT_FIRST]), lottery))
    shares = [mean_of(metrics[name], metric) for name, metric in outcomes.SHARES]
    students = floats(PAPER.students_by_year)
    changed = [
        [mean_of(metrics[name], "changed_schedules", year) for year in range(len(students))]
        for name in outcomes.CHANGED_SCHEDULES
    ]
    printed_changed = floats(list(outcomes.CHANGED_SCHEDULES.values()))
    aim = outcomes.LEAST_REFUSED_PCT + margin
    return [
        *input_targets(built),
        *price_targets(metrics["pmp"]),
        Target("Section 4's shares (%)", floats(list(outcomes.SHARES.values())), floats(shares), 1),
        Target(
            "Section 4's changed schedules (% of the year)",
            100 * printed_changed / students,
            100 * floats(changed) / students,
            1,
        ),
        # Passing a bound costs nothing. Falling short costs more, since the paper rules that out.
        Target(REFUSED, floats([aim]), floats([min(float(np.mean(refused)), aim)]), 0.6),
    ]


def refused_pct(market: Market, lottery: Lottery) -> float:
    """The % of students whom RSD refuses a course that they want, and are eligible for."""
    entries, priorities = market.entries, market.priorities
    is_eligible = entries.priority > priorities.base[priorities.group[entries.student]]
    is_wanted = wanted_entries(mechanism("rsd_optimal").run(market, lottery))
    refused = np.unique(entries.student[is_eligible & is_wanted])
    return 100 * len(refused) / market.n_students


def _optimal_reserves(sampler: MarketSampler, n_markets: int, seed: Seed) -> dict[str, Ints]:
    """The optimal reserves under each of the paper's two priority structures."""
    university = sampler.university
    seated: dict[str, list[Ints]] = defaultdict(list)
    for number in range(n_markets):
        market_seed = Seed(number, f"{seed.family} {seed.number} reserves")
        lottery = Lottery.draw(len(university.students), market_seed)
        for priority in YEAR_FIRST, DEPARTMENT_FIRST:
            seated[priority].append(eligible_seated(sampler.draw(market_seed, priority), lottery))
    return {
        priority: university.reservations.rounded(np.mean(counts, axis=0), university.capacity)
        for priority, counts in seated.items()
    }


def _section_4(market: Market, lottery: Lottery, reserves: Ints) -> dict[str, list[Metric]]:
    """The metrics of section 4's four mechanisms in one market."""
    benchmark = mechanism("rsd_optimal").run(market.with_reserved_seats(reserves), lottery)
    allocations = {"rsd_optimal": benchmark}
    for name in "pmp", "da_stb", "da_mtb":
        allocations[name] = mechanism(name, SolverOptions("paper")).run(market, lottery)
    definitions = Definitions(envy_by_footnote=True)
    return {
        name: measure(allocation, benchmark, definitions=definitions)
        for name, allocation in allocations.items()
    }
