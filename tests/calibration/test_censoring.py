"""Demand that enrolments hide, the `requests` table, and the backtest that scores both."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pmp_ray import InputError, load_results
from pmp_ray.calibration.data_warnings import data_warnings
from pmp_ray.tables.build.read_university import read_university
from pmp_ray.university.censoring import exposure, uncensored_seats
from pmp_ray.university.choice_sets import choice_weights
from tests.helpers import ROOT, write_tables

ALONE = ("in_process=true", "tracking=false")
ROUGH = ("rounds=6", "covariance_draws=60")


def eight_students(capacity=3, **more):
    """Four seniors and then four juniors. The first, second and third take A; the last takes B."""
    students = {"student": range(8), "year": [4] * 4 + [3] * 4, "registration_time": range(1, 9)}
    return {
        "students": pd.DataFrame(students),
        "courses": pd.DataFrame({"course": ["A", "B"], "capacity": [capacity, 9]}),
        "enrollments": pd.DataFrame({"student": [0, 1, 2, 7], "course": list("AAAB")}),
        **more,
    }


def test_exposure_is_the_share_who_came_while_a_seat_was_open_to_them():
    assert exposure(read_university(eight_students())[0]).tolist() == [[0, 1], [0.75, 1]]
    # A fourth seat, which is kept for juniors and stays empty, is open to all of them alone.
    kept = pd.DataFrame({"course": ["A"], "seats": [1], "years": ["3"]})
    university = read_university(eight_students(4, reservations=kept))[0]
    assert exposure(university).tolist() == [[1, 1], [0.75, 1]]


def test_where_no_course_closed_the_uncensored_rule_is_the_papers():
    university = read_university(eight_students(capacity=9))[0]
    assert (choice_weights(university, "uncensored") == university.seats_by_group()).all()
    assert not any("censored" in own for own in data_warnings(university, 5))


def test_hidden_demand_is_recovered_where_the_truth_is_known():
    """Half of the courses are for all years alike, and half for the last two."""
    rng, n, m = np.random.default_rng(0), 1200, 120
    year = np.repeat([4, 3, 2, 1], n // 4)
    audience = np.where(np.arange(m) % 2, 1, year[:, None] >= 3)
    wants = rng.random((n, m)) < audience * rng.uniform(0.01, 0.08, m)
    student, course = np.nonzero(wants & (wants.cumsum(axis=0) <= 35))
    students = {"student": range(n), "year": year, "registration_time": range(1, n + 1)}
    tables = {
        "students": pd.DataFrame(students),
        "courses": pd.DataFrame({"course": range(m), "capacity": 35}),
        "enrollments": pd.DataFrame({"student": student, "course": course}),
    }
    university = read_university(tables)[0]
    by_year = [wants[year == own].sum() for own in (1, 2, 3, 4)]
    assert university.seats_by_group()[0].sum() < 0.4 * by_year[0]
    assert uncensored_seats(university).sum(axis=1) == pytest.approx(by_year, rel=0.12)
    assert any("look censored" in own for own in data_warnings(university, 30))
    assert not any("look censored" in own for own in data_warnings(university, 30, "uncensored"))
    untimed = replace(university, registration_rank=np.full(n, np.nan))
    assert uncensored_seats(untimed).sum(axis=1) == pytest.approx(by_year, rel=0.2)


def test_requests_count_once_each_beside_the_seats_taken():
    requests = pd.DataFrame({"Student ID": [0, 3, 5, 5, 6], "course": "A"})
    university = read_university(eight_students(requests=requests))[0]
    for rule in "course_shares", "uncensored":
        assert choice_weights(university, rule).tolist() == [[2, 1], [4, 0]]
    assert not any("censored" in own for own in data_warnings(university, 5))


def test_a_request_for_an_unknown_course_or_beside_choice_weights_is_refused():
    requests = pd.DataFrame({"student": [0], "course": ["Z"]})
    weights = pd.DataFrame({"course": ["A"], "weight": [1]})
    with pytest.raises(InputError) as refusal:
        read_university(eight_students(requests=requests, choice_weights=weights))
    assert 'course "Z" is not in' in str(refusal.value)
    assert "Keep one of the two" in str(refusal.value)


def test_a_sweep_follows_the_rule_that_its_model_was_fitted_with(command):
    write_tables("in", **{name: own.to_csv(index=False) for name, own in eight_students().items()})
    command("calibrate", "input=in", "output=fit", "choice_rule=uncensored", *ROUGH, *ALONE)
    done = command(
        "sweep", "input=in", "model=fit", "output=out", "seeds=1", "report=false", *ALONE
    )
    assert "choice_rule" not in done.stderr
    assert load_results("out").manifest["settings"]["choice_rule"] == "uncensored"
    assert command("verify", "input=out").returncode == 0


def test_the_backtest_sets_each_forecast_beside_the_truth(command, request):
    command("export", "university=tiny", "output=in")
    same = "input=in", "priority=year_only", "seeds=2", "in_process=true"
    done = command("backtest", *same, *ROUGH, "output=out")
    assert "misses the truth by" in done.stdout, done.stderr
    assert json.loads(Path("out/manifest.json").read_text())["format_version"] == 1
    found = pd.read_csv("out/metrics.csv").set_index(["source", "mechanism", "metric"]).sort_index()
    assert set(found.index.levels[0]) == {"truth", "course_shares", "uncensored", "requests"}
    # These tables have no sections, so the truth is a plain sweep of them.
    alone = (
        "mechanisms=[pmp]",
        "benchmark=rsd",
        "report=false",
        "tracking=false",
        "reserve_markets=1",
    )
    command("sweep", *same, *alone, "output=swept")
    swept = load_results("swept").metrics.query("metric == 'prefer_mechanism_pct' and year.isna()")
    truth = found.loc["truth", "pmp", "prefer_mechanism_pct"].value
    assert truth.tolist() == pytest.approx(swept.sort_values("seed").value.tolist())
    assert "other settings" in command("backtest", *same, "output=out").stderr
    page = request.getfixturevalue("page")
    page.goto(Path("out/index.html").resolve().as_uri())
    assert page.get_by_role("rowheader", name="Forecast, uncensored").is_visible()


def test_the_backtest_takes_a_term_with_labs(command):
    source = f"input={ROOT / 'docs/examples/labs'}"
    done = command("backtest", source, "seeds=2", *ROUGH, "in_process=true")
    assert "With sections and rules" in done.stdout, done.stderr
