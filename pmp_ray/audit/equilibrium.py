"""Checks on a market's result: Definition 4, and Theorems 2, 4 and 5.

Prices, budgets and the error are worked out again here from the paper's formulas.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, floats
from pmp_ray.audit.findings import Check, Finding, about_course, about_entry, about_student
from pmp_ray.audit.schedules import FINE, improvable, improvable_within
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.market.allocation import Allocation, Equilibrium
from pmp_ray.market.budget_spread import bounds_envy
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import NO_COMPANION, NO_FAMILY, SHARED, Rules
from pmp_ray.measures.enumeration import NONE_BETTER, find_better
from pmp_ray.measures.envy import envy
from pmp_ray.measures.holdings import Holdings, holdings_of
from pmp_ray.measures.menu import Menu, new_menu
from pmp_ray.measures.violations import outranking_entries, tempting_entries

# Prices added in another order can differ by this much.
PRICE_ROUNDING = 1e-10
ERROR_ROUNDING = 1e-9  # between the reported clearing error and the one worked out here
EPSILON = 0.001  # in b̄ = 1 + β + ε: stated again, so that the audit would notice a change in it


def checks(allocation: Allocation, lottery: Lottery, max_shift: float) -> Iterator[Check]:
    """Definition 4: do the allocation, prices and budgets form an equilibrium with priorities?

    1. Every student holds her best affordable schedule.
    2. Each course is free above a cutoff level of priority, and unaffordable below it.
    3. The clearing error is as reported. That number is the equilibrium's α.
    4. Budgets lie between 1 and 1 + β.

    What Theorems 2, 4 and 5 draw from that is then checked directly.

    Definition 2, priority-constrained efficiency, is not checked here. It says that at capacities
    equal to enrolment, every allocation that Pareto dominates this one gives some course fewer
    students at or above some level of priority. That ranges over all allocations, so only the tests
    check it, by brute force on tiny markets. For PMP it follows from Definition 4 by Theorem 3.
    """
    market, equilibrium = allocation.market, allocation.equilibrium
    if equilibrium is None:
        yield "There are prices and budgets", [Finding(None, None, "They are missing")]
        return
    spread = market.budget_spread
    unaffordable = 1 + spread + EPSILON
    price = _prices(market, equilibrium, unaffordable)
    budget = equilibrium.budget
    contested = equilibrium.uncontested  # if the solver ruled out contested envy, check that too
    yield "Prices have the cutoff structure", _misplaced_prices(market, equilibrium, unaffordable)
    yield (
        "Budgets are in range and follow the lottery",
        _misplaced_budgets(market, budget, lottery, spread, max_shift),
    )
    yield "Every student can afford her schedule", _overspent(allocation, price, budget)
    yield (
        "Every student holds her best affordable schedule",
        improvable(allocation, price, budget - PRICE_ROUNDING, "she can afford one"),
    )
    yield "The clearing error is as reported", _misreported_error(allocation, equilibrium)
    if equilibrium.rule.pricing == "cutoff":
        yield "The allocation is approximately stable", _instability(allocation)
    if bounds_envy(spread, market.largest_schedule):
        yield "Envy is bounded by one course", _deep_envy(allocation)
    claim = "Nobody envies a worse lottery draw at the same prices"
    if contested:
        claim += ", even with free courses added"
    yield claim, _lottery_envy(allocation, lottery, price, budget, contested)


def _prices(market: Market, equilibrium: Equilibrium, unaffordable: float) -> Floats:
    """The price that each entry faces."""
    parameter = equilibrium.parameter[market.entries.course]
    levels_below = market.entries.priority - 1
    if equilibrium.rule.pricing == "cutoff":
        return floats(np.maximum(parameter - levels_below * unaffordable, 0))
    if equilibrium.rule.pricing == "discount":
        return floats(parameter * (1 - levels_below / market.priorities.n_levels))
    return parameter


def _misplaced_prices(
    market: Market, equilibrium: Equilibrium, unaffordable: float
) -> Iterator[Finding]:
    """The courses whose parameter is outside the range in which prices meet condition (*)."""
    if equilibrium.rule.pricing == "single":
        top = unaffordable
    else:
        top = unaffordable * market.priorities.n_levels
    parameter = equilibrium.parameter
    for course in np.flatnonzero(~((parameter >= 0) & (parameter < top))):
        problem = f"its price parameter is {parameter[course]:.6g}, outside [0, {top:.6g})"
        yield about_course(market, course, problem)


def _misplaced_budgets(
    market: Market, budget: Floats, lottery: Lottery, spread: float, max_shift: float
) -> Iterator[Finding]:
    """The students whose budget is outside [1, 1 + β], or too far from what the lottery gave."""
    number = lottery.among_takers(market)
    drawn = 1 + spread * number / number.max(initial=1)
    least = np.maximum(drawn - max_shift, 1)
    most = np.minimum(drawn + max_shift, 1 + spread)
    in_range = (budget >= least - PRICE_ROUNDING) & (budget <= most + PRICE_ROUNDING)
    for student in np.flatnonzero(~in_range):
        allowed = f"[{least[student]:.6f}, {most[student]:.6f}]"
        problem = f"her budget is {budget[student]:.6f}, and her lottery number allows {allowed}"
        yield about_student(market, student, problem)


def _overspent(allocation: Allocation, price: Floats, budget: Floats) -> Iterator[Finding]:
    """The students whose schedule costs more than their budget, each with her dearest seat."""
    market = allocation.market
    cost = allocation.total(price)
    for student in np.flatnonzero(cost > budget + PRICE_ROUNDING):
        her_entries = slice(*market.entries.start[student : student + 2])
        dearest = her_entries.start + (price[her_entries] * allocation.share[her_entries]).argmax()
        problem = (
            f"her schedule costs {cost[student]:.6f}, over her budget of {budget[student]:.6f}"
        )
        yield about_entry(market, dearest, problem)


def _misreported_error(allocation: Allocation, equilibrium: Equilibrium) -> Iterator[Finding]:
    """Work out the clearing error again. If it differs, name the courses that do not clear."""
    market, enrolled = allocation.market, allocation.enrolled
    excess = enrolled - market.capacity
    excess[(excess < 0) & (equilibrium.parameter == 0)] = 0
    error = float(np.sqrt(np.sum(excess**2)))
    if not abs(error - equilibrium.clearing_error) <= ERROR_ROUNDING:
        reported = equilibrium.clearing_error
        yield Finding(
            None, None, f"The clearing error is {error:.4g}, not the reported {reported:.4g}"
        )
        for course in np.flatnonzero(excess):
            problem = f"it does not clear: {enrolled[course]:g} of {market.capacity[course]} seats"
            yield about_course(market, course, problem)


def _instability(allocation: Allocation) -> Iterator[Finding]:
    """Definition 1: an approximately stable allocation is stable at capacities equal to enrolment.

    At those capacities it is feasible and no seat is empty. What remains is that no student has a
    better schedule among her own courses and those in which someone of lower priority has a seat.
    That covers both dropping a course and blocking. Theorem 2 promises it for PMP.
    """
    outranking = outranking_entries(allocation)
    return improvable_within(allocation, outranking, "someone of lower priority has a seat")


def _deep_envy(allocation: Allocation) -> Iterator[Finding]:
    """Definition 3: the students whose envy is not bounded by a single course.

    Theorem 4 promises that there are none if β ≤ 1/(k − 1). This is the stronger bound of its
    footnote, which compares priorities only in the courses that the envied student holds.
    """
    market = allocation.market
    envied = envy(allocation)
    degree, toward = envied.held_degree, envied.held_toward
    for student in np.flatnonzero(degree > 1):
        other = market.student_names[toward[student]]
        yield about_student(market, student, f'she envies "{other}" by {degree[student]} courses')


class _Students(NamedTuple):
    """What the search for lottery envy needs to know of each student."""

    luck: Ints  # her lottery number
    budget: Floats
    to_beat: Floats  # the value above which she prefers a schedule to her own
    may_add: Bools  # of each entry: whether she may add it to what she envies
    cost: Floats  # of each entry, with its shared pool


class _Envied(NamedTuple):
    """For each student, one whom she envies and her own entry for a course of theirs, or `FINE`."""

    student: Ints
    entry: Ints


def _lottery_envy(
    allocation: Allocation, lottery: Lottery, price: Floats, budget: Floats, contested: bool
) -> Iterator[Finding]:
    """The students who envy someone with a worse lottery number and prices no lower.

    Theorem 5, strategy-proofness in the large, rests on there being none. The paper gets that from
    budgets that follow the lottery, but the exact solver's shifts can put two out of order.
    Envy that is `contested` lets her add any courses that are free to her.
    """
    market = allocation.market
    nobody = np.full(market.n_students, FINE, np.int32)
    cost = market.with_pool(price)
    is_free = market.is_section & (cost == 0)
    found = _Envied(student=nobody, entry=nobody.copy())
    _find_lottery_envy(
        market.entries,
        market.rules,
        holdings_of(allocation),
        tempting_entries(allocation),
        price,
        _Students(lottery.number, budget, allocation.value_to_beat, is_free & contested, cost),
        np.full(market.n_courses, FINE, np.int32),
        new_menu(market),
        found,
    )
    for student in np.flatnonzero(found.entry != FINE):
        entry, other = found.entry[student], found.student[student]
        problem = f'she envies "{market.student_names[other]}", who has it with a worse draw'
        yield about_entry(market, entry, problem)


@inlined
def _is_no_dearer(
    rules: Rules | None, entries: Entries, price: Floats, her_entry: int, other_entry: int
) -> bool:
    """Whether a section costs her no more than it costs the other student.

    The same must hold of any pool that it shares. An entry for such a pool gives False.
    """
    if rules is not None:
        if rules.part[entries.course[her_entry]] == SHARED:
            return False
        pool = rules.companion[her_entry]
        if pool != NO_COMPANION and price[pool] > price[rules.companion[other_entry]]:
            return False
    return bool(price[her_entry] <= price[other_entry])


@kernel
def _find_lottery_envy(
    entries: Entries,
    rules: Rules | None,
    holdings: Holdings,
    tempting: Bools,
    price: Floats,
    students: _Students,
    entry_of: Ints,
    menu: Menu,
    found: _Envied,
) -> None:
    """Fill `found` for each student who prefers part of an unluckier student's schedule.

    That part is the courses that cost her no more than they cost the other. It is tried only if
    she could not afford it: otherwise the check on her best affordable schedule covers it.
    `entry_of` (her entry for each course) and `menu` are scratch space.
    """
    luck, budget, to_beat, may_add, cost = students
    for student in range(len(luck)):
        her_entries = range(entries.start[student], entries.start[student + 1])
        for entry in her_entries:
            entry_of[entries.course[entry]] = entry
        for entry in her_entries:
            course = entries.course[entry]
            for other in holdings.holder[
                holdings.course_start[course] : holdings.course_start[course + 1]
            ]:
                if not tempting[entry] or found.entry[student] != FINE:
                    break
                if luck[other] > luck[student] or budget[other] <= budget[student]:
                    continue
                count, cost_of_part = 0, 0.0
                for other_entry in holdings.entry[
                    holdings.start[other] : holdings.start[other + 1]
                ]:
                    her_entry = entry_of[entries.course[other_entry]]
                    if (
                        her_entry != FINE
                        and not may_add[her_entry]
                        and _is_no_dearer(rules, entries, price, her_entry, other_entry)
                    ):
                        menu.entry[count], count = her_entry, count + 1
                        cost_of_part += cost[her_entry]
                if cost_of_part < budget[student] - 2 * PRICE_ROUNDING:
                    continue
                for her_entry in her_entries:
                    menu.entry[count] = her_entry
                    count += may_add[her_entry]
                better = find_better(
                    entries, rules, menu, student, count, 0.0, to_beat[student], NO_FAMILY
                )
                if better != NONE_BETTER:
                    found.entry[student], found.student[student] = entry, other
        for entry in her_entries:
            entry_of[entries.course[entry]] = FINE
