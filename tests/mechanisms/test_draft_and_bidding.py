"""The two mechanisms that colleges use, against plain references and their audits."""

import pandas as pd
import pytest
from hypothesis import given

from pmp_ray import allocate_term
from pmp_ray.audit import audit
from pmp_ray.mechanisms.bidding import sincere_bids
from pmp_ray.mechanisms.registry import mechanism
from tests import reference
from tests.mechanisms.test_pseudo_market import run
from tests.plain import Plain, allocation_of, held, markets
from tests.plain_rules import Ruled, ruled_markets, whole_markets

BOTH = pytest.mark.parametrize("name", ["seniority_draft", "bidding"])


@given(markets() | ruled_markets() | whole_markets(students=7))
def test_the_draft_agrees_with_the_reference(plain):
    expected = reference.seniority_draft(plain, plain.lottery().number)
    assert held(run("seniority_draft", plain, ties="lottery")) == expected


def test_the_order_within_a_year_reverses_and_seniors_lead_every_pass():
    # Six single seats that all rank alike. The turns are: senior, lucky, unlucky; senior,
    # unlucky, lucky.
    plain = Plain([{course: 6 - course for course in range(6)}] * 3, [1] * 6, [2] * 3, [0, 0, 1])
    unlucky, lucky = sorted([0, 1], key=lambda student: plain.lottery().number[student])
    seats = held(run("seniority_draft", plain))
    assert (seats[2], seats[lucky], seats[unlucky]) == ({0, 3}, {1, 5}, {2, 4})


@given(markets(students=14))
def test_bidding_is_deferred_acceptance_on_points(plain):
    number = plain.lottery().number
    luck = {
        (student, course): (round(utility / sum(own.values()), 12), number[student])
        for student, own in enumerate(plain.utility)
        for course, utility in own.items()
    }
    assert held(run("bidding", plain)) == reference.deferred_acceptance(plain, luck, False)


@given(ruled_markets() | whole_markets(students=7))
def test_under_rules_bidding_agrees_with_the_reference(plain):
    allocation, number = run("bidding", plain, ties="lottery"), plain.lottery().number
    entries = allocation.market.entries
    rows = entries.student, entries.course, entries.priority, sincere_bids(allocation.market)
    claim = {(s, c): (level, bid, number[s]) for s, c, level, bid in zip(*rows, strict=True)}
    assert held(allocation.first_step or allocation) == reference.bidding(plain, claim)


def test_sections_of_one_course_share_one_bid():
    # Her courses are worth 3 (by its better section) and 1, so they get 750 and 250 points.
    plain = Ruled(
        [{0: 3, 1: 2, 2: 1}],
        [1, 1, 1],
        [2],
        family=[0, 0, 1],
        credits=[0] * 3,
        max_credits=[9],
        meetings=[[]] * 3,
    )
    assert sincere_bids(plain.market()).tolist() == [750, 750, 250]


@BOTH
@given(markets(ties=True) | whole_markets(ties=True, students=7) | ruled_markets())
def test_both_obey_every_rule_and_pass_their_audit(name, plain):
    allocation = run(name, plain)
    assert all(plain.allows(student, own) for student, own in enumerate(held(allocation)))
    assert audit(allocation, plain.lottery(), mechanism(name)).findings == []


@BOTH
@given(markets() | ruled_markets())
def test_the_audit_notices_a_student_who_is_left_without_her_seats(name, plain):
    allocation = run(name, plain, ties="lottery")
    seats = held(allocation)
    for student in (student for student in plain.students if seats[student]):
        forged = allocation_of(allocation.market, [*seats[:student], (), *seats[student + 1 :]])
        assert not audit(forged, plain.lottery(), mechanism(name)).passed


@BOTH
def test_the_audit_notices_a_seat_that_went_to_the_wrong_student(name):
    # Student 0 is the senior, and bids 1,000 points against 500.
    plain = Plain([{0: 1}, {0: 2, 1: 1.9}], [1, 1], [1, 1], [1, 0])
    forged = allocation_of(plain.market(), [(), {0}])
    findings = audit(forged, plain.lottery(), mechanism(name)).findings
    assert ("0", "0") in [(own.student, own.course) for own in findings]


def test_priority_comes_before_points_and_the_loser_is_told_why():
    students = pd.DataFrame({"student": ["Keen", "Senior", "Torn"], "year": [1, 4, 1]})
    courses = pd.DataFrame({"course": ["A", "B"], "capacity": [2, 5]})
    wishes = pd.DataFrame(
        [
            ("Keen", "A", 1),
            ("Senior", "A", 1),
            ("Senior", "B", 9),
            ("Torn", "A", 8),
            ("Torn", "B", 2),
        ],
        columns=["student", "course", "utility"],
    )
    term = allocate_term(students, courses, wishes, mechanism="bidding")
    assert set(term.allocation.query("course == 'A'").student) == {"Keen", "Senior"}
    assert "then bid" in term.explanations.to_csv()


@given(markets(students=14, structures=("none",)))
def test_with_sincere_bids_and_no_priorities_the_two_published_rules_agree(plain):
    number = plain.lottery().number
    bid = {
        (student, course): (round(utility / sum(hers.values()), 12), number[student])
        for student, hers in enumerate(plain.utility)
        for course, utility in hers.items()
    }
    assert held(run("bidding", plain)) == reference.bids_in_one_list(plain, bid)
