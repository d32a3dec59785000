"""The stand-in that is built as the paper built its model."""

import numpy as np
import pytest

from pmp_ray.market.lottery import Lottery
from pmp_ray.mechanisms.serial_dictatorship import serial_dictatorship
from pmp_ray.randomness import Seed
from pmp_ray.standin import standin
from pmp_ray.standin.paper.build import build, layout_seed
from pmp_ray.standin.paper.knobs import fitted_knobs
from pmp_ray.standin.paper.targets import targets
from pmp_ray.university.hall import adjusted_reserves
from pmp_ray.university.markets import MarketSampler


@pytest.fixture(scope="module")
def built():
    return build(fitted_knobs(), layout_seed(0))


def test_the_stored_standin_is_what_the_fitted_knobs_build(built):
    assert [own.fingerprint() for own in built[:2]] == [own.fingerprint() for own in standin()]


def test_every_student_has_a_real_schedule_and_seniors_register_first():
    university, _ = standin()
    student, course = university.enrollments
    assert len(set(zip(student, course, strict=True))) == len(student)
    assert np.bincount(student).max() == 5
    assert (university.enrolled >= 1).all()
    assert (university.enrolled <= university.capacity).all()
    assert (np.diff(university.year[np.argsort(university.registration_rank)]) <= 0).all()


def test_rsd_on_fresh_draws_gives_each_course_its_enrolment():
    """The paper's moments, by the mechanism itself and not by the estimator's own kernel."""
    university, model = standin()
    sampler, seats, terms = MarketSampler(university, model), adjusted_reserves(university), []
    for seed in range(20):
        market = sampler.draw(seed).with_reserved_seats(seats)
        terms.append(serial_dictatorship(market, Lottery.draw(6023, seed)).enrolled)
    gap = np.mean(terms, axis=0) - university.enrolled
    # Four standard errors of a Poisson count, over 20 terms here and 100 in the estimate.
    assert (np.abs(gap) <= 4 * np.sqrt(university.enrolled * (1 / 20 + 1 / 100))).all()


def test_the_shares_of_table_d1_are_within_three_points_on_average(built):
    found = targets(built, [Seed(number, "test") for number in range(5)])
    shares = [own for own in found if own.name.startswith(("Courses by cutoff", "Students by"))]
    assert len(shares) == 2
    assert np.abs(np.concatenate([own.gaps for own in shares])).mean() <= 3
