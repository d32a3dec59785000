"""A user's priority rule, mechanism, measure and scenario get all that ours get."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient
from pandas.testing import assert_frame_equal

import pmp_ray
from tests import study
from tests.helpers import QUICK, finish, hers, read, real_data, start

ALONE = ("in_process=true", "tracking=false", "report=false", "reserve_markets=3")
GPA = hers("custom_priority", "gpa", "by_gpa")
ALL_FOUR = (
    *GPA,
    *hers("custom", "queue"),
    *hers("custom_measure", "n_seats"),
    *hers("custom_scenario", "scaled"),
)
STUDY = ("priority=[year_first,gpa]", "scenario=[base,scaled]", "mechanisms=[pmp,rsd,queue]")


def rows(folder, dataset, **where):
    frame = read(folder, dataset)
    for column, value in where.items():
        frame = frame[frame[column] == value].drop(columns=column)
    return frame.sort_values(list(frame.columns)).reset_index(drop=True)


def test_a_priority_rule_that_restates_ours_gives_our_results(command):
    work = "seeds=2", "mechanisms=[pmp,aceei_kludgy,rsd_optimal,da]", "output=out"
    done = command(
        "sweep", *QUICK, *work, "priority=[year_first,hybrid]", *hers("custom_priority", "hybrid")
    )
    assert done.returncode == 0, done.stderr
    for dataset in "metrics", "allocations", "prices", "reserves":
        assert_frame_equal(
            rows("out", dataset, priority="hybrid"), rows("out", dataset, priority="year_first")
        )


@pytest.mark.parametrize("term", ["term", "labs"])
def test_a_priority_rule_is_the_table_of_its_numbers(command, term):
    assert command("allocate", f"input={term}", "priority=gpa", *GPA, "output=rule").returncode == 0
    students, courses = (
        pd.read_csv(f"{term}/{name}.csv", dtype=str) for name in ("students", "courses")
    )
    table = students[["student", "gpa"]].merge(courses[["course"]].drop_duplicates(), how="cross")
    table.rename(columns={"gpa": "priority"}).to_csv(f"{term}/priorities.csv", index=False)
    assert command("allocate", f"input={term}", "output=table").returncode == 0
    by_rule, by_table = (pd.read_csv(f"{name}/allocation.csv") for name in ("rule", "table"))
    assert_frame_equal(by_rule, by_table)
    # The column reaches no file, not even as a cutoff or in a reason.
    stored = "".join(path.read_text() for path in Path("rule").rglob("*.*") if path.is_file())
    assert [gpa for gpa in students.gpa if gpa[:8] in stored and len(gpa) > 7] == []
    assert "priority level" in Path("rule/explanations.csv").read_text()


def test_pairs_has_every_column_of_both_tables_and_numbers_where_it_can():
    students = pd.DataFrame(
        {
            "Student ID": ["b", "a"],
            "year": [2, 4],
            "Major": ["Art", "Law"],
            "GPA": ["3,5", ""],
            "club": ["7", "chess"],
        }
    )
    courses = pd.DataFrame(
        {
            "course": ["X", "X"],
            "section": ["1", "2"],
            "Seats": [1, 2],
            "department": "Law",
            "level": [100, 200],
        }
    )
    wishes = pd.DataFrame({"student": ["a", "b"], "course": "X", "utility": 1})
    seen = []

    def spy(pairs):
        seen.append(pairs)
        return pairs.student_department == pairs.course_department

    pmp_ray.allocate_term(
        students, courses, wishes, priority=spy, columns={"students": {"ignore": "club"}}
    )
    assert seen[0].fillna(-1).to_dict("list") == {
        "student": ["a", "a", "b", "b"],
        "course": ["X"] * 4,
        "year": [4, 4, 2, 2],
        "favoured": [True, True, False, False],
        "student_Major": ["Law", "Law", "Art", "Art"],
        "student_department": ["Law", "Law", "Art", "Art"],
        "student_GPA": [-1, -1, 3.5, 3.5],
        "student_club": ["chess", "chess", "7", "7"],
        "course_Seats": [1, 2, 1, 2],
        "course_capacity": [1, 2, 1, 2],
        "course_section": [1, 2, 1, 2],
        "course_department": ["Law"] * 4,
        "course_level": [100, 200, 100, 200],
    }


def test_the_size_of_the_batches_changes_no_priority(monkeypatch):
    whole = pmp_ray.draw_market("tiny", priority=study.hybrid).market.priorities
    monkeypatch.setattr("pmp_ray.engine.custom.priorities.PAIRS_AT_ONCE", 1000)
    np.testing.assert_equal(
        pmp_ray.draw_market("tiny", priority=study.hybrid).market.priorities, whole
    )


def test_a_scenario_that_restates_an_axis_gives_its_results(command):
    Path("term/reservations.csv").unlink()
    work = "input=term", *ALONE, "seeds=2", "priority=year_first", "report_noise=0.1", "output=out"
    command("sweep", *work, "capacity_scale=3")
    command("sweep", *work, "scenario=scaled", *hers("custom_scenario", "scaled", times=3))
    for dataset in "metrics", "allocations", "prices":
        by_scenario = rows("out", dataset, scenario="scaled", capacity_scale=1)
        assert len(by_scenario)
        assert_frame_equal(by_scenario, rows("out", dataset, scenario="base", capacity_scale=3))


def test_a_scenario_may_take_a_course_off_every_list(command):
    scenario = hers("custom_scenario", "less", "without_first_course")
    command("sweep", *QUICK, "seeds=1", "scenario=[base,less]", *scenario, "output=out")
    held = read("out", "allocations").groupby("scenario").course.agg(set)
    assert held["base"] - held["less"] == {pmp_ray.draw_market("tiny").market.course_names[0]}
    assert command("verify", "input=out", *scenario).returncode == 0


@pytest.mark.parametrize("term", ["term", "labs"])
def test_solve_within_her_mechanism_is_ours_under_the_runs_settings(command, term):
    how = "ties=lottery", "max_budget_shift=0.003", "budget_spread=0.1", "seeds=2"
    work = "mechanisms=[pmp,pmp_again]", *hers("custom", "pmp_again"), "output=out"
    done = command("sweep", f"input={term}", *ALONE, *how, *work)
    assert (done.returncode, "no effect" in done.stderr) == (0, False)
    assert_frame_equal(
        rows("out", "allocations", mechanism="pmp_again"),
        rows("out", "allocations", mechanism="pmp"),
    )


def test_measures_are_averaged_by_year_and_spoil_nothing(command):
    work = *QUICK, "seeds=2", "mechanisms=[pmp,rsd_optimal,da]"
    measures = *hers("custom_measure", "n_seats"), *hers("custom_measure", "total_gain")
    assert command("sweep", *work, *measures, "output=out").returncode == 0
    command("sweep", *work, "output=plain")
    metrics = read("out", "metrics")
    is_hers = metrics.metric.isin(["n_seats", "total_gain"])
    assert_frame_equal(metrics[~is_hers].reset_index(drop=True), read("plain", "metrics"))
    assert_frame_equal(read("out", "allocations"), read("plain", "allocations"))
    value = (
        metrics.fillna({"year": 0})
        .query("seed == 1")
        .set_index(["metric", "mechanism", "year"])
        .value.sort_index()
    )
    sizes = read("out", "utilities").query("seed == 1 and mechanism == 'pmp'").year.value_counts()
    for year, size in {0: 480, **sizes}.items():
        assert value["n_seats", "pmp", year] == pytest.approx(
            value["seats_filled", "pmp", year] / size
        )
    gain = 480 * (value["mean_utility", "pmp", 0] - value["mean_utility", "rsd_optimal", 0])
    assert value["total_gain", "pmp"].to_dict() == {0: pytest.approx(gain)}


def test_a_study_resumes_and_is_audited_with_its_functions_or_without(command):
    work = "input=term", *ALONE, *STUDY, *ALL_FOUR
    command("sweep", *work, "seeds=1", "output=out")
    assert (
        "4 seeds computed and 4 already done"
        in command("sweep", *work, "seeds=2", "output=out").stdout
    )
    command("sweep", *work, "seeds=2", "output=whole")
    assert_frame_equal(read("out", "metrics"), read("whole", "metrics"))
    assert "gpa" not in Path("out/input/students.csv").read_text()
    full = command("verify", "input=out", *ALL_FOUR)
    assert (full.returncode, "Not checked" in full.stdout) == (0, False)
    assert "The allocation is approximately stable (8 allocations)" in full.stdout
    bare = command("verify", "input=out")
    assert (bare.returncode, "passed, as far as it could go" in bare.stdout) == (0, True)
    assert "The allocation is approximately stable (2 allocations)" in bare.stdout
    for key in (
        "custom.queue",
        "custom_priority.gpa",
        "custom_measure.n_seats",
        "custom_scenario.scaled",
    ):
        assert f"add +{key}._target_=" in bare.stdout
    shutil.move("term", "moved")
    assert "tables=DIR" in command("verify", "input=out", *GPA).stderr
    assert command("verify", "input=out", *GPA, "tables=moved").returncode == 0
    # Cells of ours are added without the functions that they do not need.
    more = "seeds=1", "mechanisms=[da]", "priority=none", *hers("custom_measure", "n_seats")
    assert command("sweep", *ALONE, *more, "output=out").returncode == 0


def test_the_audit_runs_no_code_that_it_is_not_given(command, monkeypatch):
    command("sweep", "input=term", *ALONE, *STUDY, *ALL_FOUR, "seeds=1", "output=out")
    monkeypatch.setattr("pmp_ray.engine.custom.function.pkgutil", None)
    assert command("verify", "input=out").returncode == 0


def test_an_allocation_takes_her_functions_and_so_does_its_audit(command):
    functions = *GPA, *hers("custom", "queue"), *hers("custom_measure", "total_gain")
    work = "allocate", "input=labs", "mechanism=queue", "priority=gpa", *functions, "output=out"
    done = command(*work, "compare=2", "mechanisms=[queue,pmp]", "fill=true")
    assert done.returncode == 0, done.stderr
    compared = pd.read_csv("out/comparison_by_lottery.csv").query(
        "seed == 0 and mechanism == 'queue'"
    )
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["total_gain"] == pytest.approx(compared.set_index("metric").value["total_gain"])
    assert "Your measure total_gain" in done.stdout
    assert "by priority" not in Path("out/explanations.csv").read_text()
    assert "made again" not in command(*work, "fill=true").stderr
    assert "Not checked" not in command("verify", "input=out", *functions).stdout
    bare = command("verify", "input=out")
    assert (bare.returncode, bare.stdout.count("To check, add")) == (0, 3)


@pytest.mark.parametrize("file", ["summary.json", "allocation.csv"])
def test_given_her_functions_the_audit_finds_what_it_could_not_without(command, file):
    functions = *hers("custom", "queue"), *hers("custom_measure", "total_gain")
    command("allocate", "input=term", "mechanism=queue", *functions, "output=out")
    manifest = json.loads(Path("out/manifest.json").read_text())
    Path("out/manifest.json").write_text(json.dumps(manifest | {"checksums": {}, "measures": []}))
    text = Path("out", file).read_text()
    edited = (
        text.replace('"total_gain": ', '"total_gain": 0, "was": ')
        if "json" in file
        else text[: text.rindex("\n", 0, -1) + 1]
    )
    Path("out", file).write_text(edited)
    found = command("verify", "input=out", *functions)
    expected = "total_gain is recorded as 0" if "json" in file else "but the mechanism gives 1"
    assert (found.returncode, expected in found.stdout) == (1, True)


def test_a_later_round_needs_her_priority_rule_again(command):
    command("allocate", "input=term", "priority=gpa", *GPA, "output=first")
    later = "allocate", "input=term", "keep=first", "output=second"
    assert "add +custom_priority.gpa._target_" in command(*later).stderr
    assert command(*later, *GPA).returncode == 0
    assert pd.read_csv("second/changes.csv").empty
    assert [command("verify", "input=second", *given).returncode for given in ((), GPA)] == [0, 0]
    refused = command(*later[:3], "output=third", *GPA, "mechanism=queue", *hers("custom", "queue"))
    assert "can take a seat from its holder" in refused.stderr
    command("allocate", "input=term", "mechanism=queue", *hers("custom", "queue"), "output=hers")
    assert "add mechanism=pmp" in command("allocate", "input=term", "keep=hers").stderr


def test_a_whole_study_of_real_requests_runs_on_ray_into_mlflow_and_the_report(tmp_path, page):
    shutil.copytree(
        real_data("davidson_spring2014"), tmp_path / "term", copy_function=shutil.copyfile
    )
    study.add_gpa(tmp_path / "term")
    arguments = (
        "input=term",
        *STUDY,
        *ALL_FOUR,
        "benchmark=rsd",
        "rsd_order=gpa",
        "seeds=2",
        "output=out",
    )
    done = finish(start("sweep", *arguments, cwd=tmp_path))
    assert done.returncode == 0, done.stderr
    results = pmp_ray.load_results(tmp_path / "out")
    # With strict common priorities and RSD in the same order, nobody prefers either.
    indifferent = results.metrics.query("metric == 'indifferent_pct' and mechanism == 'pmp'")
    assert set(indifferent.query("priority == 'gpa'").value) == {100}
    assert indifferent.query("priority == 'year_first' and year.isna()").value.max() < 100
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    (run,) = client.search_runs(["1"], "params.priority = 'gpa' and params.scenario = 'scaled'")
    stored = results.metrics.query(
        "priority == 'gpa' and scenario == 'scaled' and mechanism == 'queue' "
        "and metric == 'n_seats' and year.isna()"
    )
    assert run.data.metrics["mean/queue/n_seats"] == pytest.approx(stored.value.mean())
    report = tmp_path / "out/report"
    assert "n\\_seats" in (report / "tables/gpa-scenario_scaled/custom-n_seats.tex").read_text()
    assert (report / "figures/across/custom-scenario-gpa.pdf").exists()
    page.goto((report / "index.html").as_uri())
    assert page.locator("header:visible .notice").inner_text().startswith("RSD goes by gpa")
    page.select_option("#cell", "gpa-scenario_scaled")
    assert page.locator("header:visible .notice").count() == 0
    shown = page.locator("[data-table=custom-n_seats]:visible tr", has_text="queue").inner_text()
    assert f"{stored.value.mean():.3f}" in shown
