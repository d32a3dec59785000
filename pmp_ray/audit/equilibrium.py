"""Checks on a market's result: Definition 4, and Theorems 2, 4 and 5.

Prices, budgets and the error are worked out again here from the paper's formulas.
"""

from collections.abc import Iterator

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, floats
from pmp_ray.audit.findings import Check, Finding, about_course, about_entry, about_student
from pmp_ray.audit.schedules import FINE, improvable, improvable_within
from pmp_ray.compiled import kernel
from pmp_ray.market.allocation import Allocation, Equilibrium
from pmp_ray.market.budget_spread import bounds_envy
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import Rules
from pmp_ray.measures.enumeration import NONE_BETTER, Menu, find_better, new_menu
from pmp_ray.measures.envy import envy
from pmp_ray.measures.holdings import Holdings, holdings_of
from pmp_ray.measures.violations import outranking_entries, tempting_entries

# Prices added in another order can differ by this much.
CENT = 1e-10


def checks(allocation: Allocation, lottery: Lottery, max_shift: float) -> Iterator[Check]:
    market, equilibrium = allocation.market, allocation.equilibrium
    if equilibrium is None:
        yield "There are prices and budgets", [Finding(None, None, "They are missing")]
        return
    spread = market.budget_spread
    price = _prices(market, equilibrium, 1 + spread + 0.001)
    budget = equilibrium.budget
    yield (
        "Prices have the cutoff structure",
        _misplaced_prices(market, equilibrium, 1 + spread + 0.001),
    )
    yield (
        "Budgets are in range and follow the lottery",
        _misplaced_budgets(market, budget, lottery, spread, max_shift),
    )
    yield "Every student can afford her schedule", _overspent(allocation, price, budget)
    yield (
        "Every student holds her best affordable schedule",
        improvable(allocation, price, budget - CENT, "she can afford one"),
    )
    yield "The clearing error is as reported", _misreported_error(allocation, equilibrium)
    if equilibrium.rule.pricing == "cutoff":
        outranking = outranking_entries(allocation)
        yield (
            "The allocation is approximately stable",
            improvable_within(allocation, outranking, "someone of lower priority has a seat"),
        )
    if bounds_envy(spread, market.largest_schedule):
        yield "Envy is bounded by one course", _deep_envy(allocation)
    yield (
        "Nobody envies a worse lottery draw at the same prices",
        _lottery_envy(allocation, lottery, price, budget),
    )


def _prices(market: Market, equilibrium: Equilibrium, unaffordable: float) -> Floats:
    parameter, below = equilibrium.parameter[market.entries.course], market.entries.priority - 1
    if equilibrium.rule.pricing == "cutoff":
        return floats(np.maximum(parameter - below * unaffordable, 0))
    if equilibrium.rule.pricing == "discount":
        return floats(parameter * (1 - below / market.priorities.n_levels))
    return parameter


def _misplaced_prices(
    market: Market, equilibrium: Equilibrium, unaffordable: float
) -> Iterator[Finding]:
    # Any parameter in this range gives prices that meet the paper's condition (*).
    top = unaffordable * (1 if equilibrium.rule.pricing == "single" else market.priorities.n_levels)
    parameter = equilibrium.parameter
    for course in np.flatnonzero(~((parameter >= 0) & (parameter < top))):
        problem = f"its price parameter is {parameter[course]:.6g}, outside [0, {top:.6g})"
        yield about_course(market, course, problem)


def _misplaced_budgets(
    market: Market, budget: Floats, lottery: Lottery, spread: float, max_shift: float
) -> Iterator[Finding]:
    drawn = 1 + spread * lottery.number / max(market.n_students - 1, 1)
    least, most = np.maximum(drawn - max_shift, 1), np.minimum(drawn + max_shift, 1 + spread)
    for student in np.flatnonzero(~((budget >= least - CENT) & (budget <= most + CENT))):
        allowed = f"[{least[student]:.6f}, {most[student]:.6f}]"
        problem = f"her budget is {budget[student]:.6f}, and her lottery number allows {allowed}"
        yield about_student(market, student, problem)


def _overspent(allocation: Allocation, price: Floats, budget: Floats) -> Iterator[Finding]:
    market, cost = allocation.market, allocation.total(price)
    for student in np.flatnonzero(cost > budget + CENT):
        own = slice(*market.entries.start[student : student + 2])
        dearest = own.start + (price[own] * allocation.share[own]).argmax()
        problem = (
            f"her schedule costs {cost[student]:.6f}, over her budget of {budget[student]:.6f}"
        )
        yield about_entry(market, dearest, problem)


def _misreported_error(allocation: Allocation, equilibrium: Equilibrium) -> Iterator[Finding]:
    market, enrolled = allocation.market, allocation.enrolled
    excess = enrolled - market.capacity
    excess[(excess < 0) & (equilibrium.parameter == 0)] = 0
    error = float(np.sqrt(np.sum(excess**2)))
    if not abs(error - equilibrium.clearing_error) <= 1e-9:
        reported = equilibrium.clearing_error
        yield Finding(
            None, None, f"The clearing error is {error:.4g}, not the reported {reported:.4g}"
        )
        for course in np.flatnonzero(excess):
            problem = f"it does not clear: {enrolled[course]:g} of {market.capacity[course]} seats"
            yield about_course(market, course, problem)


def _deep_envy(allocation: Allocation) -> Iterator[Finding]:
    market, (degree, toward) = allocation.market, envy(allocation)
    for student in np.flatnonzero(degree > 1):
        other = market.student_names[toward[student]]
        yield about_student(market, student, f'she envies "{other}" by {degree[student]} courses')


def _lottery_envy(
    allocation: Allocation, lottery: Lottery, price: Floats, budget: Floats
) -> Iterator[Finding]:
    market = allocation.market
    found = np.full((market.n_students, 2), FINE, np.int32)
    _find_lottery_envy(
        market.entries,
        market.rules,
        holdings_of(allocation),
        tempting_entries(allocation),
        (lottery.number, price, budget, allocation.value_to_beat),
        np.full(market.n_courses, FINE, np.int32),
        new_menu(market),
        found,
    )
    for entry, other in found[found[:, 0] != FINE]:
        problem = f'she envies "{market.student_names[other]}", who has it with a worse draw'
        yield about_entry(market, entry, problem)


@kernel
def _find_lottery_envy(
    entries: Entries,
    rules: Rules | None,
    holdings: Holdings,
    tempting: Bools,
    terms: tuple[Ints, Floats, Floats, Floats],
    entry_of: Ints,
    menu: Menu,
    found: Ints,
) -> None:
    """She may not prefer the part of an unluckier student's schedule that costs her no more.

    Against a budget no larger than hers, that is the check on her best affordable schedule.
    """
    luck, price, budget, to_beat = terms
    for student in range(len(luck)):
        own = range(entries.start[student], entries.start[student + 1])
        for entry in own:
            entry_of[entries.course[entry]] = entry
        for entry in own:
            course = entries.course[entry]
            for other in holdings.holder[
                holdings.course_start[course] : holdings.course_start[course + 1]
            ]:
                if not tempting[entry] or found[student, 0] != FINE:
                    break
                if luck[other] > luck[student] or budget[other] <= budget[student]:
                    continue
                count = 0
                for theirs in holdings.entry[holdings.start[other] : holdings.start[other + 1]]:
                    mine = entry_of[entries.course[theirs]]
                    if mine != FINE and price[mine] <= price[theirs]:
                        menu.entry[count] = mine
                        count += 1
                if (
                    find_better(entries, rules, menu, student, count, 0.0, to_beat[student])
                    != NONE_BETTER
                ):
                    found[student, 0], found[student, 1] = entry, other
        for entry in own:
            entry_of[entries.course[entry]] = FINE
