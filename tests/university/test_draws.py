import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from pmp_ray.randomness import Seed
from pmp_ray.university.choice_sets import EMPTY, ChoiceSetSampler, choice_weights
from pmp_ray.university.markets import MarketSampler


def considered(sets):
    """{(student, course): noise}, in plain Python."""
    pairs = [
        ((student, course), sets.noise[slot, student])
        for (slot, student), course in np.ndenumerate(sets.course)
        if course != EMPTY
    ]
    pairs += zip(
        zip(sets.extra_student, sets.extra_course, strict=True), sets.extra_noise, strict=True
    )
    assert len(dict(pairs)) == len(pairs), "a student considers a course twice"
    return dict(pairs)


def test_draws_follow_the_weights_without_replacement(tiny):
    weights = np.zeros_like(tiny[0].choice_weights)
    weights[:, [3, 7, 9]] = 1, 2, 5
    sampler = ChoiceSetSampler(replace(tiny[0], choice_weights=weights))
    draws = np.hstack([sampler.draw(2, Seed(seed)).course for seed in range(50)])
    counts, weight = Counter(zip(*draws, strict=True)), {3: 1, 7: 2, 9: 5}
    assert len(counts) == 6
    for (first, second), count in counts.items():
        chance = weight[first] / 8 * weight[second] / (8 - weight[first])
        assert count / 24_000 == pytest.approx(chance, abs=4 * (chance / 24_000) ** 0.5)


def test_a_group_with_too_few_courses_takes_them_all(tiny):
    university = tiny[0]
    course = ChoiceSetSampler(university).draw(80, Seed(0)).course
    for student, group in enumerate(university.group):
        own = course[:, student]
        assert (
            sorted(own[own != EMPTY]) == np.flatnonzero(university.choice_weights[group]).tolist()
        )


def test_smaller_choice_sets_are_nested_and_share_their_noise(tiny):
    small, large = (ChoiceSetSampler(tiny[0]).draw(size, Seed(3)) for size in (5, 9))
    assert np.array_equal(small.course, large.course[:5])
    assert np.array_equal(small.noise, large.noise[:5])


def test_the_top_up_reaches_twice_the_reserved_seats_with_eligible_students(tiny):
    reservations = tiny[0].reservations
    sets = ChoiceSetSampler(tiny[0]).draw(5, Seed(1))
    pairs, needed = considered(sets), set()
    for reservation, course in enumerate(reservations.course):
        eligible = np.flatnonzero(reservations.eligible(reservation))
        wanted = min(2 * reservations.seats[reservation], len(eligible))
        assert sum((student, course) in pairs for student in eligible) >= wanted
        if (sets.course[:, eligible] == course).sum() < wanted:
            needed |= {(student, course) for student in eligible}
    assert set() < set(zip(sets.extra_student, sets.extra_course, strict=True)) <= needed


def test_college_shares_spread_a_colleges_seats_evenly_over_its_courses(tiny):
    university = tiny[0]
    even, seats = choice_weights(university, "college_shares"), university.choice_weights
    assert np.array_equal(even > 0, seats > 0)
    assert np.allclose(university.by_college(even), university.by_college(seats))
    assert len(set(even[0, university.course_college == 0]) - {0}) == 1


@pytest.mark.parametrize("sigma", [0.5, 1.5])
def test_utility_is_theta_plus_gamma_plus_z_plus_sigma_noise(tiny, sigma):
    university, model = tiny
    expected = {}
    for (student, course), noise in considered(
        ChoiceSetSampler(university).draw(12, Seed(2))
    ).items():
        college = university.student_college[student]
        utility = model.theta[college, university.year[student]] + model.z[course] + sigma * noise
        utility += model.gamma[college, university.course_college[course]]
        if utility > 0:
            expected[student, course] = utility
    market = MarketSampler(*tiny).draw(2, choice_set_size=12, sigma=sigma)
    pairs = zip(market.entries.student, market.entries.course, strict=True)
    assert dict(zip(pairs, market.utility, strict=True)) == pytest.approx(expected)


def test_seed_families_are_unrelated(tiny):
    sampler = ChoiceSetSampler(tiny[0])
    one, other = (sampler.draw(5, Seed(0, family)).noise for family in ("evaluation", "reserves"))
    assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 4 / one.size**0.5


def test_a_draw_is_the_same_whatever_was_drawn_before(tiny):
    sampler = MarketSampler(*tiny)
    cells = itertools.product([0, 1], [12, 8, 20], [1.0, 1.5], ["year_first", "department_first"])
    for seed, size, sigma, priority in cells:
        market, afresh = (
            own.draw(seed, priority, size, sigma) for own in (sampler, MarketSampler(*tiny))
        )
        for own, expected in zip(market.entries, afresh.entries, strict=True):
            np.testing.assert_array_equal(own, expected)
        np.testing.assert_array_equal(market.priorities.base, afresh.priorities.base)
