import numpy as np
import pytest
from hypothesis import given

from pmp_ray import Allocation, InputError, Lottery
from pmp_ray.market.from_triples import build_market
from pmp_ray.market.prices import PriceRule
from tests.plain import Plain, Reservation, markets


@given(markets())
def test_entries_are_sorted_by_utility_and_indexed_by_priority(plain):
    entries = plain.market().entries
    for student, own in enumerate(np.split(entries.course, entries.start[1:-1])):
        utility = plain.utility[student]
        assert own.tolist() == sorted(utility, key=utility.get, reverse=True)
    for course, own in enumerate(np.split(entries.by_course, entries.course_start[1:-1])):
        assert sorted(entries.student[own]) == [
            s for s in plain.students if course in plain.utility[s]
        ]
        assert (np.diff(entries.priority[own]) <= 0).all()


def test_a_course_valued_at_zero_or_less_is_unacceptable():
    market = build_market([0, 0, 0], [0, 1, 2], [0, -1, 2], capacity=[1, 1, 1], max_courses=[3])
    assert market.find([0, 0, 0], [0, 1, 2]).tolist() == [-1, -1, 0]


@pytest.mark.parametrize(
    ("triple", "message"),
    [
        (([1], [0], [1]), "student numbers"),
        (([0], [-1], [1]), "course numbers"),
        (([0], [0], [np.nan]), "finite"),
    ],
)
def test_bad_triples_never_reach_a_kernel(triple, message):
    with pytest.raises(InputError, match=message):
        build_market(*triple, capacity=[1], max_courses=[1])


def test_an_allocation_refuses_shares_of_the_wrong_shape():
    with pytest.raises(InputError, match="one share for each"):
        Allocation(Plain([{0: 1}], [1], [1]).market(), np.ones(2))


@pytest.mark.parametrize(("limits", "top"), [([5] * 3, 1.25), ([1] * 3, 1.25), ([1, 3, 2], 1.5)])
def test_budgets_are_evenly_spaced_by_luck(limits, top):
    rule = PriceRule.of("cutoff", Plain([{}] * 3, [1], limits).market())
    assert rule.budgets(np.array([2, 0, 1])).tolist() == [top, 1, (1 + top) / 2]


def test_course_lotteries_do_not_depend_on_which_pairs_exist():
    few, many = Plain([{1: 1}, {}], [1, 1], [1, 1]), Plain([{0: 2, 1: 1}, {1: 1}], [1, 1], [1, 1])
    lottery = Lottery.draw(2, 7)
    assert lottery.multiple(few.market())[0] == lottery.multiple(many.market())[1]
    assert len(set(lottery.multiple(many.market()))) == 3


def test_a_capacity_scale_rounds_halves_up_and_keeps_reserves_within_capacity():
    anyone = frozenset(range(3))
    reservations = [Reservation(0, 5, anyone, frozenset([year])) for year in (0, 1)]
    plain = Plain([{}] * 3, [10, 1, 0], [1] * 3, year=[0, 1, 1], reservations=reservations)
    # 1.15 × 10 = 11.5 seats, and 5.75 twice. 0.5 × 10 = 5 seats, and 2.5 twice: one yields.
    for scale, capacity, reserved in (1.15, [12, 1, 0], [6, 6]), (0.5, [5, 1, 0], [2, 3]):
        scaled = plain.market().with_capacity_scale(scale)
        assert (scaled.capacity.tolist(), scaled.reservations.seats.tolist()) == (
            capacity,
            reserved,
        )
