import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from mlflow import MlflowClient
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from pmp_ray.calibration.fit_folder import FitFolder
from pmp_ray.calibration.moments import observed_moments
from pmp_ray.calibration.parameters import Layout
from pmp_ray.calibration.rounds import Batch, Rounds
from pmp_ray.calibration.weights import covariance_weights
from pmp_ray.market.lottery import Lottery
from pmp_ray.mechanisms.serial_dictatorship import serial_dictatorship
from pmp_ray.randomness import Seed
from pmp_ray.university.hall import adjusted_reserves, confined_students, seats_needed
from pmp_ray.university.markets import Cell, MarketSampler
from pmp_ray.university.standin import standin
from pmp_ray.university.tables.read_university import read_university
from pmp_ray.university.university import Enrollments
from tests.helpers import QUICK, assert_same_results, read, write_tables
from tests.plain import markets

FAST = ("in_process=true", "rounds=20", "covariance_draws=150")


@given(markets(students=9))
def test_halls_conditions_agree_with_max_flow(plain):
    market = plain.market()
    enrolled = Enrollments(market.entries.student, market.entries.course)
    university = replace(
        standin("tiny")[0],
        courses=tuple(map(str, plain.courses)),
        reservations=market.reservations,
        enrollments=enrolled,
    )
    for course, confined in enumerate(confined_students(university)):
        own, students = (
            plain.own_reservations(course),
            [s for s in plain.students if course in plain.utility[s]],
        )
        seats = [reservation.seats for reservation in own]
        # Source 0, sink 1, the open seats 2, then the reservations, then the students.
        graph = np.zeros((3 + len(own) + len(students),) * 2, np.int32)
        graph[2 : 3 + len(own), 1] = [plain.capacity[course] - sum(seats), *seats]
        for node, student in enumerate(students, 3 + len(own)):
            graph[0, node], graph[node, 2 : 3 + len(own)] = (
                1,
                [1, *(plain.fits(student, r) for r in own)],
            )
        all_seated = maximum_flow(csr_array(graph), 0, 1).flow_value == len(students)
        assert (
            seats_needed(confined, np.array(seats, np.int32)) <= plain.capacity[course]
        ) == all_seated


def test_reserves_are_lowered_in_turn_from_the_most_senior(tmp_path):
    # Five first-years need 5 of 8 seats, and 3 + 3 are reserved: 3 go, from years 4, 2 and 4.
    tables = write_tables(
        tmp_path,
        students="student,year\n" + "".join(f"{n},1\n" for n in range(5)) + "s,2\nt,4\n",
        courses="course,capacity\nX,8\n",
        enrollments="student,course\n" + "".join(f"{n},X\n" for n in range(5)),
        reservations="course,seats,years\nX,3,2\nX,3,4\n",
    )
    university, _ = read_university(tables)
    by_year = adjusted_reserves(university) @ university.reservations.admits_year
    assert by_year.tolist() == [0, 2, 1]


def test_a_round_is_rsd_and_its_moments_are_the_papers(tiny):
    university, model = tiny
    seats, layout, seed = (
        adjusted_reserves(university),
        Layout(university),
        Seed(3, "calibration 0 fit"),
    )
    market, lottery = (
        MarketSampler(*tiny).draw(Cell(), seed).with_reserved_seats(seats),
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
    university, _ = standin()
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
    weights = covariance_weights(draws, None)
    assert (weights.rank, weights.shrinkage) == (3, 0)
    assert np.allclose(weights.root @ np.cov(draws.T) @ weights.root.T, np.eye(3))
    assert 0 < covariance_weights(draws[:4], None).shrinkage <= 1


def test_the_tiny_standin_is_recovered_tracked_and_resumed(command, monkeypatch):
    assert (
        command("calibrate", "university=tiny", *FAST, "tracking=false", "output=whole").returncode
        == 0
    )
    parameters = pd.read_csv("whole/parameters.csv").query("std_error > 0")
    assert len(parameters) > 65
    assert (
        (parameters.estimate - parameters.truth).abs() < 1.96 * parameters.std_error
    ).mean() > 0.85

    save, saves = FitFolder.save, itertools.count(1)

    def interrupted(*arguments):
        save(*arguments)
        if next(saves) == 18:
            raise KeyboardInterrupt

    monkeypatch.setattr(FitFolder, "save", interrupted)
    assert "To resume" in command("calibrate", "university=tiny", *FAST, "output=out").stderr
    assert command("calibrate", "university=tiny", *FAST, "output=out").returncode == 0
    assert Path("out/parameters.csv").read_text() == Path("whole/parameters.csv").read_text()
    history, client = (
        json.loads(Path("out/summary.json").read_text())["history"],
        MlflowClient(f"sqlite:///{Path.cwd()}/mlflow.db"),
    )
    assert next(saves) == len(history) + 1
    (run,) = client.search_runs(["1"])
    logged = sorted(
        client.get_metric_history(run.info.run_id, "objective"), key=lambda point: point.step
    )
    assert [point.value for point in logged] == [entry["objective"] for entry in history]


def test_a_fit_that_did_not_converge_says_so(command):
    done = command(
        "calibrate",
        "university=tiny",
        *FAST,
        "tracking=false",
        "tolerance=0",
        "max_iterations=1",
        "output=fit",
    )
    assert done.returncode == 1
    assert "DID NOT CONVERGE" in done.stdout
    assert "no p-value" in done.stdout
    assert "did not converge" in command("sweep", *QUICK, "seeds=1", "model=fit").stderr


def test_exported_tables_give_the_standins_own_results(command):
    command("export", "university=tiny", "output=tables")
    command("sweep", *QUICK, "seeds=1", "output=own", "input=tables", "model=tables")
    command("sweep", *QUICK, "seeds=1", "output=standin")
    assert_same_results("own", "standin")
    assert "calibrate input=tables" in command("sweep", "input=tables").stderr


@pytest.mark.parametrize(
    ("colleges", "warning"),
    [
        ({"D": "P", "E": "Q", "F": "Q"}, "no registration time"),
        (dict.fromkeys("DEF", "P"), "single college"),
    ],
)
def test_two_commands_on_other_years_and_colleges(command, page, colleges, warning):
    command("export", "university=tiny", "output=tables")
    frames = {
        name: pd.read_csv(f"tables/{name}.csv") for name in ("students", "courses", "reservations")
    }
    students = frames["students"].assign(year=lambda own: own.year.clip(upper=3) + 4)
    students.loc[::3, "registration_time"] = None
    courses = pd.concat([frames["courses"], frames["courses"][:1].assign(course="Empty")])
    for name, frame in ("students", students), ("courses", courses):
        frame.assign(college=frame.college.map(colleges)).to_csv(f"tables/{name}.csv", index=False)
    frames["reservations"].query("years == 'All'").to_csv("tables/reservations.csv", index=False)
    Path("tables/choice_weights.csv").unlink()

    fit = command("calibrate", "input=tables", "output=fit", *FAST, "tracking=false")
    assert fit.returncode == 0
    assert warning in fit.stderr
    assert "have no students" in fit.stderr
    assert not pd.read_csv("fit/parameters.csv").set_index("parameter").identified["z[Empty]"]
    page.goto(Path("fit/index.html").absolute().as_uri())
    assert all(
        f"Table {name}." in page.inner_text("main") for name in ("1", "2", "3", "C.1", "C.2", "C.3")
    )
    Path("tables/priorities.csv").write_text("student,course,priority\nS00001,C0001,5\n")
    assert (
        command(
            "sweep", *QUICK, "seeds=1", "input=tables", "model=fit/model.json", "output=out"
        ).returncode
        == 0
    )
    assert set(read("out", "metrics").year.dropna()) == {5, 6, 7}
    assert set(read("out", "metrics").priority) == {"table"}
    assert command("verify", "input=out").returncode == 0
