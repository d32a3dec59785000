"""`eligibility_taste`: δ, the taste for the courses that favour a student."""

import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

from benchmarks.recovery import fresh_term
from pmp_ray import InputError
from pmp_ray.calibration.data_warnings import taste_warnings
from pmp_ray.calibration.fit import FitSettings, calibrate
from pmp_ray.calibration.near_capacity import allowances
from pmp_ray.calibration.parameters import Layout
from pmp_ray.calibration.rounds import Batch, Rounds
from pmp_ray.calibration.taste import check_taste
from pmp_ray.market.lottery import Lottery
from pmp_ray.mechanisms.serial_dictatorship import serial_dictatorship
from pmp_ray.randomness import Seed
from pmp_ray.standin import stored_path
from pmp_ray.tables.build.read_university import read_university
from pmp_ray.university import snapshot
from pmp_ray.university.favour import favour_in
from pmp_ray.university.hall import adjusted_reserves
from pmp_ray.university.markets import MarketSampler
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.model_file import model_json, parse_model
from pmp_ray.university.registration.moments import observed_moments
from pmp_ray.university.university import fingerprint
from pmp_ray.workers.cluster import Cluster, ClusterOptions
from tests.helpers import QUICK

ROUGH = ("in_process=true", "rounds=6", "covariance_draws=60")
TASTE = "eligibility_taste=true"


def plainly_favoured(university):
    """Students × courses: whether one of the course's reservations admits her."""
    reservations = university.reservations
    table = np.zeros((len(university.students), len(university.courses)), bool)
    for reservation, course in enumerate(reservations.course):
        table[:, course] |= reservations.eligible(reservation)
    return table


def four_students(students=None, courses=None, **more_tables):
    """Two first-years and two seniors, one of each in departments A and B. All take X and Y."""
    tables = {
        "students": {"student": list("abcd"), "year": [1, 1, 4, 4], "department": list("ABAB")},
        "courses": {"course": ["X", "Y"], "capacity": [4, 9], "department": ["A", "B"]},
        "enrollments": {"student": list("abcdabcd"), "course": list("XXXXYYYY")},
        **more_tables,
    }
    tables["students"] |= students or {}
    tables["courses"] |= courses or {}
    return read_university({name: pd.DataFrame(table) for name, table in tables.items()})[0]


def stored(path):
    return json.loads(Path(path).read_text())


@pytest.fixture(scope="module")
def planted_fits():
    """For each planted taste, the fits to three terms."""
    settings = FitSettings(rounds=20, covariance_draws=150, eligibility_taste=True)
    here = Cluster(ClusterOptions(in_process=True))
    return {
        delta: [calibrate(fresh_term("tiny", n, delta=delta)[0], settings, here) for n in range(3)]
        for delta in (0, 1)
    }


@pytest.mark.parametrize("planted", [0, 1])
def test_a_planted_taste_is_recovered_and_none_is_found_where_there_is_none(planted_fits, planted):
    fits = planted_fits[planted]
    assert all(fit.converged and not taste_warnings(fit) for fit in fits)
    mean = np.mean([fit.model.delta for fit in fits])
    std_error_of_mean = np.linalg.norm([fit.delta_std_error for fit in fits]) / len(fits)
    assert std_error_of_mean < 0.05
    assert abs(mean - planted) < 2.58 * std_error_of_mean  # a 99% interval


def test_many_z_at_their_bound_are_warned_of(planted_fits):
    fit = planted_fits[0][0]
    z = np.where(np.arange(60) < 15, 3.0, fit.model.z)
    (warning,) = taste_warnings(replace(fit, model=replace(fit.model, z=z)))
    assert "have a z at the search's bound of 3" in warning


def test_a_taste_that_no_seat_shows_gets_no_standard_error():
    university = four_students(enrollments={"student": list("abcd"), "course": list("YXYX")})
    settings = FitSettings(rounds=6, covariance_draws=60, eligibility_taste=True)
    fit = calibrate(university, settings, Cluster(ClusterOptions(in_process=True)))
    assert np.isnan(fit.delta_std_error)
    assert "does not pin down δ: 0 of the 4 seats" in taste_warnings(fit)[0]


def test_a_course_favours_the_eligible_or_else_its_department(tiny):
    favour = favour_in(tiny[0])
    assert (favour.is_favoured[favour.subgroup] == plainly_favoured(tiny[0])).all()
    assert (favour.group[favour.subgroup] == tiny[0].group).all()
    favour = favour_in(four_students())
    assert favour.is_favoured[favour.subgroup].tolist() == [[True, False], [False, True]] * 2


def test_a_market_adds_the_taste_to_the_favoured_pairs_only(tiny):
    university, model = tiny

    def utilities(delta):
        """Students × courses. z is raised so far that every considered course is acceptable."""
        market = MarketSampler(university, replace(model, z=model.z + 20, delta=delta)).draw(0)
        table = np.full((480, 60), np.nan)
        table[market.entries.student, market.entries.course] = market.utility
        return table

    expected = utilities(0) + 0.7 * plainly_favoured(university)
    assert np.allclose(utilities(0.7), expected, equal_nan=True)


def test_the_last_moment_counts_the_favoured_seats_of_rsd_and_has_its_slopes(tiny):
    university, model = tiny[0], replace(tiny[1], delta=0.7)
    favoured = plainly_favoured(university)
    observed = observed_moments(university, has_taste=True)
    assert observed[-1] == favoured[university.enrollments].sum()
    assert observed[:-1].tolist() == observed_moments(university).tolist()

    seats, seed = adjusted_reserves(university), Seed(1, "calibration 0 fit")
    market = MarketSampler(university, model).draw(seed).with_reserved_seats(seats)
    held = serial_dictatorship(market, Lottery.draw(480, seed)).share > 0
    rounds = Rounds(university, university.capacity, seats, 80, "course_shares", 5, 0, True)
    point = Layout(university, has_taste=True).vector(model)
    (before,) = rounds.moments(Batch(point, "fit", range(1, 2)))
    assert before[-1] == favoured[market.entries.student[held], market.entries.course[held]].sum()

    slopes = rounds.slopes(Batch(point, "fit", range(1, 2))).toarray()
    for parameter, step in enumerate([0.04] * 21 + [0.12] * 60 + [0.04]):
        (after,) = rounds.moments(Batch(point + step * np.eye(82)[parameter], "fit", range(1, 2)))
        assert slopes[parameter] == pytest.approx((after - before) / step, abs=1e-6)


def test_a_full_courses_allowance_falls_on_the_favoured_seats_in_proportion():
    # X is full, and favours two of its four students.
    (gap,) = allowances(four_students(), np.full(2, 0.4), has_taste=True)
    assert gap[-1] == pytest.approx(0.4 * 2 / 4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"courses": {"department": ["C", "C"]}}, "no course favours any student"),
        ({"reservations": {"course": ["X", "Y"], "seats": 1}}, "favours every student"),
        # These could be a z, a θ and a γ.
        ({"reservations": {"course": ["X"], "seats": 1}}, "follows from"),
        ({"reservations": {"course": ["X", "Y"], "seats": 1, "years": "4"}}, "follows from"),
        ({"students": {"college": list("PQPQ")}, "courses": {"college": list("PQ")}}, "follows"),
    ],
)
def test_a_taste_that_other_parameters_could_mimic_is_refused(changes, cause):
    with pytest.raises(InputError, match=f"eligibility_taste: .*{cause}.*leave out"):
        check_taste(four_students(**changes))


def test_favour_by_year_in_some_courses_only_tells_a_taste():
    university = four_students(reservations={"course": ["X"], "seats": 1, "years": "4"})
    assert check_taste(university) is None


@pytest.mark.parametrize(("delta", "version"), [(0.0, 1), (-0.25, 2)])
def test_a_models_files_keep_its_taste_and_only_then_have_a_newer_version(tiny, delta, version):
    university, model = tiny[0], replace(tiny[1], delta=delta)
    content = model_json(university, model, {}, converged=True)
    assert (content["format_version"], "delta" in content) == (version, delta != 0)
    assert parse_model(json.dumps(content).encode(), "model.json", university, {}).delta == delta
    data = snapshot.to_bytes(university, model)
    with np.load(io.BytesIO(data)) as arrays:
        assert (arrays["format_version"], "delta" in arrays) == (version, delta != 0)
    assert snapshot.from_bytes(data, "university.npz")[1].delta == delta


def test_a_model_without_a_taste_keeps_its_fingerprint_and_its_arrays(tiny):
    university, model = tiny
    plain = UtilityModel(model.theta, model.gamma, model.z)
    assert plain.fingerprint() == fingerprint([model.theta, model.gamma, model.z])
    assert len({replace(plain, delta=delta).fingerprint() for delta in (0, 0.5, 1)}) == 3
    rewritten = io.BytesIO(snapshot.to_bytes(university, plain))
    with np.load(rewritten) as arrays, np.load(stored_path("tiny")) as shipped:
        assert list(arrays) == list(shipped)


def test_a_model_file_that_has_lost_its_taste_is_refused(tiny):
    content = model_json(tiny[0], replace(tiny[1], delta=0.5), {}, converged=True)
    del content["delta"]
    with pytest.raises(InputError, match="has no value for delta"):
        parse_model(json.dumps(content).encode(), "model.json", tiny[0], {})


def test_a_fitted_taste_is_shown_tracked_swept_and_verified(command):
    done = command("calibrate", "university=tiny", *ROUGH, TASTE, "output=fit")
    row = pd.read_csv("fit/parameters.csv").set_index("parameter").loc["delta"]
    assert (row.estimate, row.truth) == (pytest.approx(stored("fit/model.json")["delta"]), 0)
    assert f"with a standard error of {row.std_error:.3f}" in done.stdout
    assert f"({row.std_error:.3f})" in Path("fit/index.html").read_text()
    assert stored("fit/manifest.json")["format_version"] == 3
    (run,) = MlflowClient(f"sqlite:///{Path.cwd()}/mlflow.db").search_runs(["1"])
    logged = [run.data.metrics[name] for name in ("delta", "delta_std_error")]
    assert logged == pytest.approx([row.estimate, row.std_error])
    refused = command("calibrate", "university=tiny", *ROUGH, "output=fit")
    assert "eligibility_taste is True there and False here" in refused.stderr

    sweep = *QUICK, "seeds=1", "mechanisms=[pmp,rsd_optimal]", "model=fit", "output=out"
    assert command("sweep", *sweep).returncode == 0
    _, swept = snapshot.from_bytes(Path("out/university.npz").read_bytes(), "out")
    assert swept.delta == pytest.approx(row.estimate)
    assert command("verify", "input=out").returncode == 0


def test_a_fit_without_a_taste_keeps_its_format_and_refuses_one(command, tiny):
    truth = model_json(tiny[0], replace(tiny[1], delta=0.5), {}, converged=True)
    Path("truth.json").write_text(json.dumps(truth))
    fit = "university=tiny", *ROUGH, "tracking=false", "truth=truth.json", "output=fit"
    assert "δ = 0.50, which this fit holds at zero" in command("calibrate", *fit).stderr
    assert "eligibility_taste is False there" in command("calibrate", *fit, TASTE).stderr
    assert stored("fit/manifest.json")["format_version"] == 2
    assert "eligibility_taste" not in Path("fit/manifest.json").read_text()


def test_a_backtest_gives_each_forecasts_taste(command):
    command("export", "university=tiny", "output=in")
    backtest = "input=in", "seeds=1", *ROUGH, "output=out"
    assert "δ, is" in command("backtest", *backtest, TASTE).stdout
    tastes = pd.read_csv("out/metrics.csv").groupby("source").delta_std_error.first()
    assert set(tastes.dropna().index) == {"course_shares", "uncensored", "requests"}
    assert stored("out/manifest.json")["format_version"] == 2
    assert "eligibility_taste is True there" in command("backtest", *backtest).stderr

    Path("in/reservations.csv").write_text("course,seats\nC0001,1\n")
    assert "cannot tell a taste" in command("backtest", "input=in", TASTE, "output=new").stderr
    assert not Path("new").exists()
