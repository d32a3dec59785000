import itertools
import json
from pathlib import Path

import pandas as pd
import pytest
from mlflow import MlflowClient

from pmp_ray.calibration.fit_folder import FitFolder
from tests.helpers import QUICK, assert_same_results, read

FAST = ("in_process=true", "rounds=20", "covariance_draws=150")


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
        "max_courses=3",  # most students took more
        "max_iterations=1",
        "output=fit",
    )
    assert done.returncode == 1
    assert "DID NOT CONVERGE" in done.stdout
    assert "no p-value" in done.stdout
    assert "CANNOT MATCH" in done.stdout
    assert "did not converge" in command("sweep", *QUICK, "seeds=1", "model=fit").stderr


def test_exported_tables_give_the_standins_own_results(command):
    command("export", "university=tiny", "output=tables")
    command("sweep", *QUICK, "seeds=1", "output=own", "input=tables", "model=tables")
    command("sweep", *QUICK, "seeds=1", "output=standin")
    assert_same_results("own", "standin")
    Path("tables/preferences.csv").unlink()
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
    parameters = pd.read_csv("fit/parameters.csv").set_index("parameter")
    assert not parameters.identified["z[Empty]"]
    assert parameters.estimate["z[Empty]"] < parameters.estimate.filter(like="z[").quantile(0.1)
    page.goto(Path("fit/index.html").absolute().as_uri())
    assert all(
        f"Table {name}." in page.inner_text("main")
        for name in ("1", "2", "3", "C.1", "C.2", "C.3a", "C.3b", "C.3c")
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
