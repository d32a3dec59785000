from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from benchmarks.recovery import fresh_term
from pmp_ray.arrays import floats, ints, starts
from pmp_ray.calibration.data_warnings import data_warnings
from pmp_ray.calibration.fit import FitSettings, calibrate
from pmp_ray.calibration.near_capacity import allowances, simulated_capacity
from pmp_ray.calibration.parameters import Layout
from pmp_ray.calibration.rounds import Batch, Rounds
from pmp_ray.calibration.weights import covariance_weights
from pmp_ray.market.lottery import Lottery
from pmp_ray.mechanisms.serial_dictatorship import serial_dictatorship
from pmp_ray.randomness import Seed
from pmp_ray.standin import standin
from pmp_ray.tables.build.read_university import read_university
from pmp_ray.university.hall import adjusted_reserves
from pmp_ray.university.markets import MarketSampler
from pmp_ray.university.registration.moments import Tally, observed_moments
from pmp_ray.university.registration.register import Registration
from pmp_ray.university.registration.reruns import Reruns
from pmp_ray.university.registration.wish_lists import Draw, wish_lists
from pmp_ray.workers.cluster import Cluster, ClusterOptions
from tests import reference
from tests.helpers import write_tables
from tests.plain import markets


@given(markets())
def test_registration_and_its_reruns_fill_the_seats_of_plain_rsd(plain):
    market, number = plain.market(), plain.lottery().number
    order, count = plain.lottery().seniority_order(market.year), market.n_students
    # Each student is a group of her own, and considers every course.
    mean = floats([[own.get(course, -1) for course in plain.courses] for own in plain.utility])
    considered = ints(np.tile(plain.courses, count))
    start = starts([market.n_courses] * count)
    draw = Draw(order, np.zeros(count), start, considered, np.zeros(len(considered), np.float32))
    group, nowhere = ints(plain.students), np.zeros(market.n_courses, np.int32)
    tally = Tally(group, group + count, nowhere, nowhere > 0, market.capacity + 1, 2 * count)
    registration = Registration(market.capacity, market.reservations, ints(plain.limit), tally)
    lists, schedules = wish_lists(draw, group, mean), reference.serial_dictatorship(plain, number)
    enrolled = [sum(course in own for own in schedules) for course in plain.courses]
    assert registration.moments(lists).tolist() == [*map(len, schedules)] * 2 + enrolled
    assert (market.capacity - registration.empty_seats(lists)).tolist() == enrolled

    # Moving some students' utility for some courses changes what registering again would.
    rng = np.random.default_rng(plain.seed)
    reruns = Reruns(registration, wish_lists(draw, group, mean, margin=0.6))
    for step in 0.6, -0.6, 0.2:
        turns, courses = (
            ints(np.flatnonzero(rng.random(count) < 0.4)),
            rng.random(len(mean.T)) < 0.5,
        )
        moved = mean.copy()
        moved[order[turns]] += step * courses
        again = registration.moments(wish_lists(draw, group, moved)) - registration.moments(lists)
        assert reruns.change(turns, courses, step).tolist() == again.tolist()


def test_a_round_is_rsd_and_its_moments_are_the_papers(tiny):
    university, model = tiny
    seats, layout, seed = (
        adjusted_reserves(university),
        Layout(university),
        Seed(3, "calibration 0 fit"),
    )
    market, lottery = (
        MarketSampler(*tiny).draw(seed).with_reserved_seats(seats),
        Lottery.draw(480, seed),
    )
    held = serial_dictatorship(market, lottery).share > 0
    student, course = market.entries.student[held], market.entries.course[held]
    rank = 1 + np.argsort(lottery.seniority_order(university.year))
    college, offered = university.student_college[student], university.course_college[course]
    expected = [
        np.sum((college == a) & (university.year[student] == y)) for a in range(3) for y in range(4)
    ]
    expected += [np.sum((college == a) & (offered == b)) for a in range(3) for b in range(3)]
    for own, capacity in enumerate(university.capacity):
        ranks = [*rank[student[course == own]], *[481] * capacity][:capacity]
        expected.append(
            np.mean(ranks) if university.enrolled[own] == capacity else np.sum(course == own)
        )
    rounds = Rounds(university, university.capacity, seats, 80, "course_shares", 5, 0)
    assert rounds.moments(Batch(layout.vector(model), "fit", range(3, 4)))[0] == pytest.approx(
        expected
    )
    full = np.flatnonzero(university.enrolled == university.capacity)[0]
    took = university.enrollments.student[university.enrollments.course == full]
    assert observed_moments(university)[layout.z][full] == pytest.approx(
        university.registration_rank[took].mean()
    )


def test_slopes_are_finite_differences_of_the_moments(tiny):
    layout = Layout(tiny[0])
    rounds, point = (
        Rounds(tiny[0], tiny[0].capacity, adjusted_reserves(tiny[0]), 80, "course_shares", 5, 0),
        layout.vector(tiny[1]),
    )
    slopes = rounds.slopes(Batch(point, "fit", range(1, 2))).toarray()
    for parameter, step in enumerate([0.04] * 21 + [0.12] * 60):
        before, after = (
            rounds.moments(Batch(point + own * np.eye(81)[parameter], "fit", range(1, 2)))[0]
            for own in (0, step)
        )
        assert slopes[parameter] == pytest.approx((after - before) / step, abs=1e-6)


def test_the_normalisation_keeps_utilities_and_leaves_819_parameters():
    university, _ = standin("known")
    layout, vector = Layout(university), np.random.default_rng(0).normal(size=833)
    assert layout.basis().shape == (833, 819)
    moved = layout.model(layout.normalised(vector) + layout.basis() @ vector[:819])
    assert np.allclose((moved.theta * university.group_sizes).sum(axis=1), 0)
    assert np.allclose(moved.gamma.diagonal(), 0)
    assert np.allclose(
        *(layout.model(own).mean_utility(university) for own in (vector, layout.normalised(vector)))
    )


def test_weights_invert_the_covariance_on_its_range():
    draws = np.random.default_rng(0).normal(size=(200, 4)) @ [
        [1, 0, 0, 1, 0],
        [0, 2, 0, 2, 0],
        [0, 0, 3, 0, 0],
        [0] * 5,
    ]
    weights = covariance_weights(draws, np.zeros((1, 5)), None)
    assert (weights.rank, weights.shrinkage) == (3, 0)
    assert np.allclose(weights.root @ np.cov(draws.T) @ weights.root.T, np.eye(3))
    assert 0 < covariance_weights(draws[:4], np.zeros((1, 5)), None).shrinkage <= 1


def test_an_allowance_counts_as_one_more_standard_deviation():
    draws, gap = np.random.default_rng(0).normal(size=(50, 3)), np.array([[3.0, 4.0, 0.0]])
    root = covariance_weights(draws, gap, None).root
    assert np.allclose(np.linalg.inv(root.T @ root), np.cov(draws.T) + gap.T @ gap)


@pytest.fixture
def three_courses(tmp_path):
    """Two first-years take each. X is full, Y keeps its third seat for seniors, and Z has room."""
    tables = write_tables(
        tmp_path,
        students="student,year\na,1\nb,1\nc,4\n",
        courses="course,capacity\nX,2\nY,3\nZ,3\n",
        enrollments="student,course\n" + "".join(f"{s},{c}\n" for s in "ab" for c in "XYZ"),
        reservations="course,seats,years\nY,1,4\n",
    )
    return read_university(tables)[0]


def test_only_a_capacity_that_turned_nobody_away_is_lifted(three_courses):
    capacity = simulated_capacity(three_courses, three_courses.reservations.seats)
    assert capacity[:2].tolist() == [2, 3]
    assert capacity[2] > len(three_courses.students)


@pytest.mark.parametrize(("empty", "allowed"), [(0.2, 0.2), (1.5, (2 / (2 * np.pi)) ** 0.5)])
def test_a_full_course_is_allowed_the_empty_seats_of_one_that_just_fills(
    three_courses, empty, allowed
):
    # The moments: years 1 and 4, the one pair of colleges, and the three courses.
    (gap,) = allowances(three_courses, np.full(3, empty))
    assert gap == pytest.approx([allowed, 0, allowed, 0, 0, 0])


def test_the_standins_term_is_one_that_calibration_could_have_simulated():
    university, model = standin("known")
    seats, layout = adjusted_reserves(university), Layout(university)
    capacity = simulated_capacity(university, seats)
    rounds = Rounds(university, capacity, seats, 80, "course_shares", 5, 0)
    terms = rounds.moments(Batch(layout.vector(model), "fit", range(20)))
    observed, *simulated = (
        own[layout.theta].reshape(7, 4).sum(axis=0)
        for own in [observed_moments(university), *terms]
    )
    assert (abs(observed - np.mean(simulated, axis=0)) < 3 * np.std(simulated, axis=0)).all()


@pytest.mark.parametrize("wrong", [False, True])
def test_the_j_test_rejects_a_wrong_order_of_registration_only(wrong):
    settings, here = FitSettings(rounds=20, covariance_draws=150), ClusterOptions(in_process=True)
    fit = calibrate(fresh_term("tiny", 0, wrong)[0], settings, Cluster(here))
    assert (fit.inference.j_test.p_value < 0.05) == wrong


def test_a_year_without_times_leaves_the_other_years_ranks_as_they_are(tiny):
    university, layout = tiny[0], Layout(tiny[0])
    seniors = university.year == 3
    # As the reader gives them: ranks among the timed only.
    rank = pd.Series(university.registration_rank).mask(seniors).rank().to_numpy()
    middle = np.where(seniors, (seniors.sum() + 1) / 2, university.registration_rank)
    untimed, expected = (
        observed_moments(replace(university, registration_rank=own)) for own in (rank, middle)
    )
    assert untimed[layout.z] == pytest.approx(expected[layout.z])


def test_a_course_that_nobody_could_consider_is_named(tiny):
    weights = tiny[0].choice_weights * (np.arange(60) != tiny[0].enrolled.argmax())
    warnings = "".join(data_warnings(replace(tiny[0], choice_weights=weights), 5))
    assert f"({tiny[0].courses[tiny[0].enrolled.argmax()]}) have students, but no row" in warnings
