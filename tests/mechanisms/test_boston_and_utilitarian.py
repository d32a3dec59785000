"""Boston and the utilitarian allocation, against plain references and their audits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pmp_ray import Lottery, allocate_term, solve
from pmp_ray.audit import audit
from pmp_ray.mechanisms import utilitarian
from pmp_ray.mechanisms.caveats import caveats
from pmp_ray.mechanisms.registry import mechanism
from tests import reference
from tests.mechanisms.test_pseudo_market import run
from tests.plain import Plain, allocation_of, held, markets
from tests.plain_rules import Ruled, ruled_markets, whole_markets

BOTH = pytest.mark.parametrize("name", ["boston", "utilitarian"])
WITH_TIES = markets(ties=True) | whole_markets(ties=True, students=7) | ruled_markets()


@given(markets() | ruled_markets() | whole_markets(students=7))
def test_boston_agrees_with_the_reference(plain):
    expected = reference.boston(plain, plain.lottery().number)
    assert held(run("boston", plain, ties="lottery")) == expected


def test_under_boston_sections_that_she_rates_alike_are_one_choice():
    # The senior takes one section of course 0 in round 1. The junior names both, and so gets the
    # other in round 1, ahead of the middle student, for whom either is only a second choice.
    plain = Ruled(
        [{0: 1, 1: 1}, {2: 3, 0: 2, 1: 2}, {0: 1, 1: 1}],
        [1, 1, 0],
        [1, 1, 1],
        year=[2, 1, 0],
        structure="year_only",
        family=[0, 0, 1],
        credits=[0] * 3,
        max_credits=[9] * 3,
        meetings=[[]] * 3,
    )
    assert [len(seats) for seats in held(run("boston", plain))] == [1, 0, 1]


@given(markets(students=6, ties=True) | ruled_markets(students=5) | whole_markets(students=5))
def test_no_allocation_has_a_greater_total_than_the_utilitarian(plain):
    allocation = run("utilitarian", plain)

    def value(student, schedule):
        schedules = [schedule if other == student else () for other in plain.students]
        return allocation_of(allocation.market, schedules).value[student]

    assert allocation.shortfall == 0
    assert allocation.value.sum() == pytest.approx(reference.greatest_total(plain, value))


@BOTH
@given(WITH_TIES)
def test_both_obey_every_rule_and_pass_their_audit(name, plain):
    allocation = run(name, plain)
    assert all(plain.allows(student, seats) for student, seats in enumerate(held(allocation)))
    assert audit(allocation, plain.lottery(), mechanism(name)).findings == []


@given(markets() | ruled_markets())
def test_bostons_audit_passes_no_other_seats(plain):
    seats, other = held(run("boston", plain, ties="lottery")), run("da_stb", plain, ties="lottery")
    assert audit(other, plain.lottery(), mechanism("boston")).passed == (held(other) == seats)


@given(markets(students=14))
def test_the_utilitarian_audit_passes_exactly_the_greatest_total(plain):
    other, greatest = run("da_stb", plain), run("utilitarian", plain).utility.sum()
    passed = audit(other, plain.lottery(), mechanism("utilitarian")).passed
    assert passed == (other.utility.sum() > greatest - 1e-6)


def test_the_lottery_and_not_the_roster_decides_between_equal_totals():
    market = Plain([{0: 1}] * 3, [1], [1] * 3).market()
    lotteries = [Lottery.draw(3, seed) for seed in range(20)]
    winners = [solve(market, lottery, "utilitarian").utility.argmax() for lottery in lotteries]
    assert set(winners) == {0, 1, 2}
    assert len({lottery.number[s] for lottery, s in zip(lotteries, winners, strict=True)}) == 1


def test_a_market_too_large_to_search_gives_its_bound_and_says_so(monkeypatch):
    # Five courses clash in a ring, so she can take two. Half of each would make two and a half.
    ring = Ruled(
        [dict.fromkeys(range(5), 1)],
        [1] * 5,
        [5],
        family=list(range(5)),
        credits=[0] * 5,
        max_credits=[9],
        meetings=[[]] * 5,
        conflicts={frozenset({course, (course + 1) % 5}) for course in range(5)},
    )
    assert run("utilitarian", ring).shortfall == 0
    monkeypatch.setattr(utilitarian, "MOST_ENTRIES_SEARCHED", 4)
    allocation = run("utilitarian", ring)
    assert (allocation.utility.sum(), allocation.shortfall) == (2, pytest.approx(0.5 / 2.5))
    notes = caveats(mechanism("utilitarian"), allocation, "none", "year")
    assert any("too large to solve" in note and "at most 20% below" in note for note in notes)


def test_after_a_cancellation_the_utilitarian_total_is_held_against_the_first_bound():
    # 10 + 5 would leave course 0 under its minimum. Once it is cancelled, the total is 1 + 5.
    plain = Plain([{0: 10, 1: 1}, {0: 4, 1: 5}], [2, 2], [1, 1])
    market = replace(plain.market(), minimum=np.array([2, 0]))
    assert solve(market, plain.lottery(), "utilitarian").shortfall == pytest.approx(1 - 6 / 15)


@pytest.mark.parametrize(
    ("name", "reason"), [("boston", "by place on the form"), ("utilitarian", "total of all")]
)
def test_a_term_is_allocated_and_the_senior_is_told_why_she_lost(name, reason):
    students = pd.DataFrame({"student": ["Keen", "Senior"], "year": [1, 4]})
    courses = pd.DataFrame({"course": ["A", "B"], "capacity": [1, 5]})
    rows = [("Keen", "A", 5), ("Senior", "A", 1), ("Senior", "B", 9)]
    wishes = pd.DataFrame(rows, columns=["student", "course", "utility"])
    term = allocate_term(students, courses, wishes, mechanism=name)
    assert np.array_equal(term.allocation.query("course == 'A'").student, ["Keen"])
    assert reason in term.explanations.to_csv()
