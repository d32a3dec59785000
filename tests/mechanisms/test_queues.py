"""RSD, DA and PS against their plain references."""

import numpy as np
import pytest
from hypothesis import given

from pmp_ray.market.reservations import reserve
from pmp_ray.mechanisms.optimal_reserves import eligible_seated
from pmp_ray.mechanisms.registry import mechanism
from tests import reference
from tests.plain import Plain, held, markets, shares


def run(name, plain):
    return mechanism(name).run(plain.market(), plain.lottery())


def luck_of(plain, multiple):
    market, lottery = plain.market(), plain.lottery()
    luck = lottery.multiple(market) if multiple else lottery.number[market.entries.student]
    pairs = zip(market.entries.student, market.entries.course, strict=True)
    return dict(zip(pairs, luck, strict=True))


@given(markets())
def test_rsd_agrees_with_the_reference(plain):
    expected = reference.serial_dictatorship(plain, plain.lottery().number)
    assert held(run("rsd_actual", plain)) == expected


@pytest.mark.parametrize("name", ["da_stb", "da_mtb", "da_reserves_stb", "da_reserves_mtb"])
@given(markets(students=20))
def test_da_agrees_with_the_reference(name, plain):
    luck = luck_of(plain, multiple="mtb" in name)
    assert held(run(name, plain)) == reference.deferred_acceptance(plain, luck, "reserves" in name)


@pytest.mark.parametrize("name", ["pmp", "da_stb", "da_mtb"])
@given(markets())
def test_no_priority_is_violated(name, plain):
    assert not reference.violations(plain, held(run(name, plain)))


@given(markets(structures=["year_only"], reserves=False))
def test_da_stb_is_rsd_under_year_only_priorities(plain):
    assert held(run("da_stb", plain)) == held(run("rsd_actual", plain))


@given(markets(students=14))
def test_ps_agrees_with_eating_in_exact_fractions(plain):
    expected = [
        {c: float(x) for c, x in own.items()} for own in reference.probabilistic_serial(plain)
    ]
    assert shares(run("ps_reserves", plain)) == [pytest.approx(own) for own in expected]


@given(markets(students=14))
def test_ps_respects_capacity_limits_and_one_seat_a_course(plain):
    allocation = run("ps_reserves", plain)
    assert (allocation.enrolled <= np.array(plain.capacity) + 1e-9).all()
    assert (allocation.total(1.0) <= np.array(plain.limit) + 1e-9).all()
    assert (allocation.share <= 1).all()


def test_ps_splits_a_contested_seat_and_then_moves_on():
    # Both eat A until it is gone at time 1/2; then only the first wants B.
    plain = Plain([{0: 2, 1: 1}, {0: 1}], [1, 1], [1, 1])
    assert shares(run("ps_reserves", plain)) == [{0: 0.5, 1: 0.5}, {0: 0.5}]


@given(markets())
def test_a_seated_student_counts_once_for_her_narrowest_reservation(plain):
    schedules, expected = held(run("da_stb", plain)), []
    for course in plain.courses:
        seated = {student for student in plain.students if course in schedules[student]}
        for reservation in plain.own_reservations(course):
            counted = {student for student in seated if plain.fits(student, reservation)}
            expected.append(len(counted))
            seated -= counted
    assert eligible_seated(plain.market(), plain.lottery()).tolist() == expected


def test_rounded_reserves_never_exceed_capacity():
    anyone = np.ones((3, 1), bool)
    seats = reserve([0] * 3, [0] * 3, anyone, anyone, department=[0], year=[0], n_courses=1)
    # Rounding gives 2 + 1 + 2 = 5 seats of 4, and 1.6 was raised the most.
    assert seats.rounded(np.array([1.6, 0.7, 1.7]), np.array([4])).tolist() == [1, 1, 2]
