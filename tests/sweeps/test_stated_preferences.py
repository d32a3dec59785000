"""Sweeps of what students stated, where a seed is a lottery."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from pmp_ray import load_results
from pmp_ray.workers.cluster import Cluster
from tests.helpers import ROOT, assert_same_results, read, real_data, write_tables

# Sections, clashes, credits, conflicts, adjustments, required courses and reserved seats.
TERM = ROOT / "tests/released/version_1/term"
ALONE = ("in_process=true", "tracking=false", "report=false", "priority=year_first", "output=out")


def exactly(path):
    """pandas' own parser may be off in a number's last bit."""
    frame = pd.read_csv(path, dtype=str)
    text = {"student", "course", "section", "how", "mechanism", "metric", "benchmark"}
    text.add("cutoff_in_words")
    return frame.astype({name: float for name in frame if name not in text})


def assert_same_as_allocate(command, tables, mechanism, seed, *settings):
    command(
        "allocate",
        f"input={tables}",
        f"mechanism={mechanism}",
        f"seed={seed}",
        *settings,
        "output=one",
    )

    def swept(dataset):
        frame = read("out", dataset)
        return frame[(frame.mechanism == mechanism) & (frame.seed == seed)]

    def rows(frame, *columns):
        return sorted(frame[[name for name in columns if name in frame]].to_numpy().tolist())

    files = {
        "allocations": ("allocation", "student", "course", "section"),
        "budgets": ("budgets", "student", "lottery", "budget"),
        "prices": ("prices", "course", "section", "enrolled", "cutoff_priority", "cutoff_price"),
    }
    for dataset, (file, *columns) in files.items():
        if dataset == "allocations" or mechanism == "pmp":
            allocated = exactly(f"one/{file}.csv")
            assert rows(swept(dataset), *columns) == rows(allocated, *columns)
    summary, metrics = json.loads(Path("one/summary.json").read_text()), swept("metrics")
    shared = metrics[metrics.year.isna() & metrics.metric.isin(summary)]
    assert len(shared) > 10
    assert shared.value.tolist() == [summary[name] for name in shared.metric]
    shutil.rmtree("one")


def test_seed_n_is_what_allocate_gives_at_seed_n(command):
    assert (
        command(
            "sweep", f"input={TERM}", *ALONE, "first_seed=4", "seeds=2", "budget_spread=0.2"
        ).returncode
        == 0
    )
    for mechanism in "pmp", "rsd_optimal", "rsd_actual", "da_reserves_mtb":
        assert_same_as_allocate(command, TERM, mechanism, 5, "budget_spread=0.2")
    metrics = read("out", "metrics")
    assert metrics[["choice_set_size", "sigma"]].isna().all(axis=None)
    assert metrics.mechanism.nunique() == 9
    assert "ps_reserves" not in set(metrics.mechanism)
    assert command("verify", "input=out").returncode == 0


@pytest.mark.parametrize("name", ["davidson_fall2013", "umass_fall2024_scarce"])
def test_real_requests_are_swept_as_they_are_allocated(command, name):
    tables = real_data(name)
    assert (
        command("sweep", f"input={tables}", *ALONE, "seeds=2", "mechanisms=[pmp,da]").returncode
        == 0
    )
    assert_same_as_allocate(command, tables, "pmp", 1)
    assert command("verify", "input=out").returncode == 0


def test_a_comparison_is_a_sweep_against_the_same_benchmark(command):
    command("allocate", f"input={TERM}", "compare=3", "output=one")
    command("sweep", f"input={TERM}", *ALONE, "seeds=3", "mechanisms=[pmp,rsd,da]", "benchmark=rsd")
    compared = exactly("one/comparison_by_lottery.csv")
    swept = read("out", "metrics")
    assert len(swept.merge(compared)) == len(swept) == (compared.metric != "solve_seconds").sum()


def test_it_goes_on_from_its_own_copy_and_refuses_other_tables(command):
    shutil.copytree(TERM, "tables")
    command("sweep", "input=tables", *ALONE, "seeds=1")
    courses = Path("tables/courses.csv")
    courses.write_text(courses.read_text().replace("MW", "F"))
    assert "the input tables have changed" in command("sweep", "input=tables", *ALONE).stderr
    assert "1 seeds computed and 1 already done" in command("sweep", *ALONE, "seeds=2").stdout
    command("sweep", f"input={TERM}", *ALONE, "seeds=2", "output=whole")
    assert_same_results("out", "whole")
    shutil.copy(courses, "out/input")
    for done in command("sweep", *ALONE), command("verify", "input=out"):
        assert (done.returncode, "out/input have changed" in done.stderr) == (2, True)


def test_without_rules_all_ten_run_and_a_table_of_priorities_is_one_cell(command):
    write_tables(
        "in",
        students="student\na\nb\n",
        courses="course,capacity\nX,1\n",
        preferences="student,course,utility\na,X,1\nb,X,1\n",
        priorities="student,course,priority\nb,X,5\n",
    )
    assert command("sweep", "input=in", *ALONE[:3], "seeds=3").returncode == 0
    results = load_results("results/sweep-in")
    assert (len(results.parts), set(results.metrics.priority)) == (3, {"table"})
    assert results.metrics.mechanism.nunique() == 10
    assert set(results.allocations.query("mechanism == 'pmp'").student) == {"b"}


def test_the_report_leaves_out_the_paper_and_plots_the_axis_that_varies(command, page):
    arguments = "seeds=3", "capacity_scale=[0.5,1]", "mechanisms=[rsd,da]", "benchmark=da"
    assert command("sweep", f"input={TERM}", *ALONE, *arguments, "report=true").returncode == 0
    page.goto(Path("out/report/index.html").absolute().as_uri())
    text = page.inner_text("body")
    assert page.locator("h2").all_inner_texts() == [
        *(
            "Preferences",
            "Utility",
            "Fairness",
            "Other measures",
            "Robustness to each setting",
            "Provenance",
        )
    ]
    assert "3 lotteries" in text
    assert "as the benchmark, DA-STB" in text
    assert not any(word in text for word in ("optimal", "σ", "choice set", "synthetic"))
    assert not Path("out/report/comparison.csv").exists()
    assert Path("out/report/figures/across/measures-capacity_scale-year_first.png").exists()
    assert all(
        set(pd.read_csv(own).benchmark) == {"da_stb"} for own in Path("out/report").rglob("*.csv")
    )
    shown = pd.read_csv("out/report/tables/across/measures-capacity_scale-year_first.csv")
    seats = read("out", "allocations").query("mechanism == 'da_stb' and capacity_scale == 0.5")
    assert shown.query("row == '0.5: DA-STB' and column == 'Seats filled'")["mean"].item() == (
        pytest.approx(len(seats) / 3)
    )


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("sigma=1", "sigma belongs to a utility model"),
        ("choice_set_size=[60,80]", "choice_set_size belongs to a utility model"),
        ("experiment=robustness", "belongs to a utility model"),
        ("choice_rule=college_shares", "choice_rule belongs to a utility model"),
        ("mechanisms=[pmp,ps_reserves]", "mechanisms: ps_reserves cannot honour"),
        ("benchmark=ps_reserves", "benchmark: ps_reserves cannot honour"),
    ],
)
def test_what_does_not_apply_is_refused_before_ray_starts(command, monkeypatch, argument, message):
    monkeypatch.setattr(Cluster, "pool", lambda *_: pytest.fail("Ray was asked for"))
    refused = command("sweep", f"input={TERM}", argument)
    assert (refused.returncode, message in refused.stderr) == (2, True)
    assert not list(Path().iterdir())
