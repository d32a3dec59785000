"""The audit passes true results, and catches each kind of planted fault."""

import random
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given

from pmp_ray.audit import audit
from pmp_ray.market.allocation import Allocation, Equilibrium
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.prices import PriceRule
from pmp_ray.mechanisms.pseudo_market import exact
from pmp_ray.mechanisms.pseudo_market.limits import SearchLimits
from pmp_ray.mechanisms.registry import LABELS, mechanism
from pmp_ray.randomness import Seed
from tests import reference
from tests.every_kernel import ONE_OF_EACH
from tests.plain import Plain, Reservation, allocation_of, held, markets

A, B, C, D = range(4)


def failures(allocation, lottery, name="pmp", shift=0.01):
    result = audit(allocation, lottery, mechanism(name), shift)
    return {
        claim: [finding[:2] for finding in found] for claim, found in result.checks.items() if found
    }


def planted(plain, schedules, parameter, budget=None, error=0.0, name="pmp", shift=0.01):
    """Audit a made-up result. The lottery favours higher-numbered students."""
    market, lottery = plain.market(), Lottery(np.arange(len(schedules), dtype=np.int32), Seed(0))
    rule = PriceRule.of("cutoff", market)
    budget = rule.budgets(lottery.number) if budget is None else np.array(budget, float)
    equilibrium = Equilibrium(rule, np.array(parameter, float), budget, error, 0.0, True, ())
    return failures(
        replace(allocation_of(market, schedules), equilibrium=equilibrium), lottery, name, shift
    )


@pytest.mark.parametrize("name", list(LABELS)[:10])
@given(markets() | markets(ties=True))
def test_every_mechanism_passes(name, plain):
    allocation = mechanism(name).run(plain.market(), plain.lottery())
    assert failures(allocation, plain.lottery(), name) == {}


@pytest.mark.parametrize(
    "name", ["pmp", "aceei_kludgy", "rsd_actual", "da_mtb", "da_reserves_stb", "ps_reserves"]
)
@given(markets())
def test_a_seat_taken_away_is_caught(name, plain):
    # Shares do not say which pool they came from, so PS's check is complete only without reserves.
    plain = replace(plain, reservations=[]) if name == "ps_reserves" else plain
    allocation = mechanism(name).run(plain.market(), plain.lottery())
    assume(allocation.share.any())
    share = allocation.share.copy()
    share[entry := random.Random(plain.seed).choice(np.flatnonzero(share))] = 0
    found = failures(replace(allocation, share=share), plain.lottery(), name)
    assert str(allocation.market.entries.student[entry]) in {
        s for own in found.values() for s, _ in own
    }


@given(markets(students=4, courses=8, limit=4))
def test_the_audits_own_search_agrees_with_brute_force(plain):
    rng = random.Random(plain.seed)
    parameter = [rng.random() * 3 for _ in plain.courses]
    price = [reference.prices(plain, student, "cutoff", parameter) for student in plain.students]
    own = [plain.best(s, price=price[s], budget=rng.choice([0.7, 1])) for s in plain.students]
    found = planted(plain, own, parameter, budget=[1] * len(own))
    short = {str(s) for s in plain.students if own[s] != plain.best(s, price=price[s], budget=1)}
    assert {
        s for s, _ in found.get("Every student holds her best affordable schedule", [])
    } == short


# Both prefer A. At a price of 1.1, only student 1, with a budget of 1.25, can afford it.
RIVALS = Plain([{A: 2, B: 1}] * 2, [1, 2], [1, 1])


def test_the_unplanted_example_passes():
    assert planted(RIVALS, [{B}, {A}], [1.1, 0]) == {}


def test_a_swapped_seat_is_caught():
    assert planted(RIVALS, [{A}, {B}], [1.1, 0]) == {
        "Every student can afford her schedule": [("0", "0")],
        "Every student holds her best affordable schedule": [("1", "0")],
    }


@pytest.mark.parametrize(
    ("parameter", "claim", "who"),
    [
        ([0.999, 0], "Every student holds her best affordable schedule", ("0", "0")),
        ([1.2501, 0], "Every student can afford her schedule", ("1", "0")),
        ([1.1, 0.01], "The clearing error is as reported", (None, "1")),
        ([1.1, -0.01], "Prices have the cutoff structure", (None, "1")),
    ],
)
def test_a_nudged_price_is_caught(parameter, claim, who):
    assert who in planted(RIVALS, [{B}, {A}], parameter)[claim]


@pytest.mark.parametrize(
    ("budget", "who"),
    [([0.999, 1.25], "0"), ([1, 1.251], "1"), ([1.02, 1.25], "0"), ([np.nan, 1.25], "0")],
)
def test_a_budget_out_of_range_is_caught(budget, who):
    found = planted(RIVALS, [{B}, {A}], [1.1, 0], budget)
    assert found["Budgets are in range and follow the lottery"] == [(who, None)]


def test_envy_of_a_worse_draw_is_caught():
    found = planted(RIVALS, [{A}, {B}], [1.1, 0], budget=[1.15, 1.05], shift=0.25)
    assert found == {"Nobody envies a worse lottery draw at the same prices": [("1", "0")]}


def test_over_enrolment_is_allowed_only_to_the_papers_solver():
    assert planted(RIVALS, [{A}, {A}], [0.5, 0], error=1, name="pmp_paper") == {}
    assert planted(RIVALS, [{A}, {A}], [0.5, 0], error=1) == {
        "No course is over capacity": [(None, "0")]
    }


def test_a_priority_violation_is_caught():
    found = planted(replace(RIVALS, levels={(0, A): 2}), [{B}, {A}], [1.1, 0])
    assert found["The allocation is approximately stable"] == [("0", "0")]


def test_envy_that_only_the_footnote_to_theorem_4_counts_is_caught():
    # Student 1 is ahead only in C, which she does not hold. So Definition 3 compares neither.
    plain = Plain([{A: 2, B: 2}] * 2, [1] * 3, [2, 2], levels={(1, C): 2})
    assert planted(plain, [set(), {A, B}], [0] * 3)["Envy is bounded by one course"] == [
        ("0", None)
    ]
    ahead_in_b = replace(plain, levels={(1, B): 2})
    assert "Envy is bounded by one course" not in planted(ahead_in_b, [set(), {A, B}], [0] * 3)


def test_envy_by_two_courses_and_a_schedule_too_long_are_caught():
    plain = Plain([{A: 2, B: 2, C: 2}] * 2, [1] * 3, [2, 2])
    found = planted(plain, [set(), {A, B, C}], [0] * 3)
    assert found["Envy is bounded by one course"] == [("0", None)]
    assert found["Every schedule is within the student's limits and rules"] == [("1", None)]


@pytest.mark.parametrize(
    ("name", "claim"),
    [
        ("rsd_actual", "Every seat was free for its holder at her turn"),
        ("ps_reserves", "Reserved seats go to eligible students"),
    ],
)
def test_a_reserved_seat_in_the_wrong_hands_is_caught(name, claim):
    plain = Plain(
        [{A: 1}], [1], [1], reservations=[Reservation(A, 1, frozenset([1]), frozenset([0]))]
    )
    assert held(mechanism(name).run(plain.market(), plain.lottery())) == [set()]
    assert claim in failures(allocation_of(plain.market(), [{A}]), plain.lottery(), name)


def test_half_a_seat_is_caught():
    plain = Plain([{A: 1}], [1], [1])
    assert "Every seat is whole" in failures(
        Allocation(plain.market(), [0.5]), plain.lottery(), "da_stb"
    )


@pytest.mark.parametrize("spread", [0, 0.001, 0.5, 3])
@given(markets())
def test_pmp_passes_under_any_budget_spread_and_envy_is_checked_where_theorem_4_holds(
    spread, plain
):
    market, lottery = plain.market().with_budget_spread(spread), plain.lottery()
    # With equal budgets many have no equilibrium, and each would use up every attempt.
    limits = SearchLimits() if spread else SearchLimits(attempts=ONE_OF_EACH)
    with mock.patch.object(exact, "LIMITS", limits):
        allocation = mechanism("pmp").run(market, lottery)
    result = audit(allocation, lottery, mechanism("pmp"))
    assert result.passed
    evenly = 1 + spread * lottery.number / max(market.n_students - 1, 1)
    assert allocation.equilibrium.budget == pytest.approx(evenly, abs=0.01 + 1e-9)
    assert ("Envy is bounded by one course" in result.checks) == (
        spread * (max(plain.limit) - 1) <= 1
    )
