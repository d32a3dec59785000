import random
import statistics

import numpy as np
import pytest
from hypothesis import given

from pmp_ray.measures.envy import envy
from pmp_ray.measures.metrics import measure
from pmp_ray.measures.violations import violated_entries
from pmp_ray.mechanisms.registry import mechanism
from tests import reference
from tests.plain import Plain, allocation_of, held, markets, shares

any_market = markets() | markets(ties=True)


def any_schedules(plain):
    rng = random.Random(plain.seed)
    return [rng.choice(list(plain.schedules(student))) for student in plain.students]


def violated(allocation):
    return set(allocation.market.entries.student[violated_entries(allocation)])


@given(any_market)
def test_envy_agrees_with_all_pairs(plain):
    schedules = any_schedules(plain)
    found = envy(allocation_of(plain.market(), schedules))
    assert found.degree.tolist() == reference.envy_degrees(plain, schedules)
    assert found.held_degree.tolist() == reference.envy_degrees(plain, schedules, True)


@given(any_market)
def test_violations_agree_with_all_pairs(plain):
    schedules = any_schedules(plain)
    expected = reference.violations(plain, schedules)
    assert violated(allocation_of(plain.market(), schedules)) == expected


@given(markets())
def test_shares_are_measured_ex_ante(plain):
    allocation = mechanism("ps_reserves").run(plain.market(), plain.lottery())
    own, envious, envious_by_footnote, wronged = shares(allocation), set(), set(), set()
    for student in plain.students:
        value, utility = (
            reference.expected_value(plain, student, own[student]),
            plain.utility[student],
        )
        for other in plain.students:
            theirs = reference.expected_value(plain, student, own[other])
            if reference.outranks(plain, student, other) and theirs > value + 1e-7:
                envious.add(student)
            held = [course for course, share in own[other].items() if share > 0]
            if reference.outranks(plain, student, other, held) and theirs > value + 1e-7:
                envious_by_footnote.add(student)
            for course in own[other].keys() & utility.keys():
                # She swaps a crumb of her worst share, or of nothing, for a crumb of this one.
                more = {**own[student], course: min(own[student].get(course, 0) + 1e-3, 1)}
                gains = reference.expected_value(plain, student, more) > value + 1e-11
                if gains and plain.level(student, course) > plain.level(other, course):
                    wronged.add(student)
    assert set(np.flatnonzero(envy(allocation).degree)) == envious
    assert set(np.flatnonzero(envy(allocation).held_degree)) == envious_by_footnote
    assert violated(allocation) == wronged


@given(markets())
def test_each_metric_equals_its_plain_definition(plain):
    market, lottery = plain.market(), plain.lottery()
    allocation, benchmark = (mechanism(name).run(market, lottery) for name in ("pmp", "rsd_actual"))
    got = {(row.name, row.year): row.value for row in measure(allocation, benchmark)}
    after, before = held(allocation), held(benchmark)
    degrees, parameter = reference.envy_degrees(plain, after), allocation.equilibrium.parameter
    bought = held(allocation.first_step or allocation)  # a seat that is offered afterwards is free
    for year in None, *set(plain.year):
        group = [student for student in plain.students if year in (None, plain.year[student])]
        new, old = ({s: plain.value(s, own[s]) for s in group} for own in (after, before))
        changed = [s for s in group if after[s] != before[s]]
        paid = [
            sum(
                reference.prices(plain, s, "cutoff", parameter)[c] > 0 for c in bought[s] & after[s]
            )
            for s in group
        ]
        expected = {
            "prefer_mechanism_pct": 100 * sum(new[s] > old[s] for s in changed) / len(group),
            "prefer_benchmark_pct": 100 * sum(new[s] < old[s] for s in changed) / len(group),
            "indifferent_pct": 100 - 100 * len(changed) / len(group),
            "changed_schedules": len(changed),
            "mean_utility": statistics.mean(new.values()),
            "utility_sd": statistics.pstdev(new.values()),
            "seats_filled": sum(len(after[s]) for s in group),
            **{
                f"envy_{n}_pct": 100 * [degrees[s] for s in group].count(n) / len(group)
                for n in range(6)
            },
            **{f"paid_for_{n}_pct": 100 * paid.count(n) / len(group) for n in range(6)},
        }
        expected["envy_pct"] = 100 * sum(degrees[s] > 0 for s in group) / len(group)
        if total := sum(old.values()):
            expected["utility_gain_pct"] = 100 * sum(new.values()) / total - 100
        if lost := sum(old[s] for s in changed):
            expected["changed_utility_gain_pct"] = 100 * sum(new[s] for s in changed) / lost - 100
            expected["changed_mean_utility"] = statistics.mean(new[s] for s in changed)
        if spread := statistics.pstdev(old.values()):
            expected["utility_sd_change_pct"] = 100 * expected["utility_sd"] / spread - 100
        assert {name: got[name, year] for name in expected} == pytest.approx(expected, abs=1e-4)


def test_cutoffs_are_counted_over_courses():
    # Two seniors and a junior want the one seat of course 0: its cutoff is the seniors' level, at
    # a price between their budgets. Nobody wants course 1.
    plain = Plain([{0: 1}] * 3, [1, 1], [1] * 3, year=[0, 1, 1], structure="year_only")
    allocation = mechanism("pmp").run(plain.market(), plain.lottery())
    got = {row.name: row.value for row in measure(allocation) if row.year is None}
    low, high = sorted(allocation.equilibrium.budget[1:])
    assert (got["cutoff_1_pct"], got["cutoff_2_pct"], got["cutoff_3_pct"]) == (50, 50, 0)
    assert got["cutoff_1_price"] == 0
    assert low < got["cutoff_2_price"] <= high
    assert got["over_enrolled_seats"] == got["clearing_error"] == 0


def test_over_enrolment_is_counted_in_seats():
    plain = Plain([{0: 1, 1: 1}] * 3, [1, 2], [2] * 3)
    rows = measure(allocation_of(plain.market(), [{0, 1}] * 3))
    assert [row.value for row in rows if row.name == "over_enrolled_seats"] == [2 + 1]


def test_envy_gain_and_violations_of_a_market_worked_by_hand():
    """Ann and Bea are seniors, Cy and Di juniors. Each takes one course; A and B have one seat.

    Ann holds C (1), and would rather have Cy's A (5): she envies a junior, and her priority is
    violated. Bea and Cy hold their favourites. Di holds C (2) and would rather have A (3): she
    envies Cy, who is her equal, which violates nothing. She would like Bea's B too, but a
    senior's schedule does not count.
    """
    a, b, c = range(3)
    utility = [{a: 5, c: 1}, {b: 4, c: 2}, {a: 6, c: 1}, {a: 3, b: 9, c: 2}]
    market = Plain(utility, [1, 1, 4], [1] * 4, [1, 1, 0, 0], structure="year_only").market()
    seated = allocation_of(market, [{c}, {b}, {a}, {c}])  # 1 + 4 + 6 + 2 = 13
    benchmark = allocation_of(market, [{a}, {b}, {c}, {c}])  # 5 + 4 + 1 + 2 = 12
    got = {(row.name, row.year): row.value for row in measure(seated, benchmark)}
    everyone_juniors_seniors = {
        "envy_pct": [50, 50, 50],
        "priority_violation_pct": [25, 0, 50],
        "utility_gain_pct": [100 * 1 / 12, 100 * 5 / 3, 100 * -4 / 9],
    }
    for name, expected in everyone_juniors_seniors.items():
        assert [got[name, year] for year in (None, 0, 1)] == pytest.approx(expected)
