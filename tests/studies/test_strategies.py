"""`strategic_share` in a sweep, and who prefers what before the lottery."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pmp_ray import load_results
from pmp_ray.engine.cell import Cell
from pmp_ray.engine.engine import Engine
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import ModelSource
from pmp_ray.mechanisms.registry import mechanism
from pmp_ray.randomness import Seed
from pmp_ray.strategy import learning
from pmp_ray.studies.before_the_lottery import expected_preferences
from pmp_ray.studies.incentives import incentive_metrics
from pmp_ray.sweeps.view_text import description
from tests.helpers import ROOT, assert_same_results, write_tables

QUICK = ("tracking=false", "reserve_markets=2", "priority=year_first")
HERE = (*QUICK, "in_process=true", "output=out")


@pytest.fixture
def draw(tiny):
    engine = Engine(ModelSource(*tiny), Settings())
    return lambda share, seed=0: engine.draw(Cell(strategic_share=share), Seed(seed))


def overall(folder="out"):
    metrics = load_results(folder).metrics
    keys = ["metric", "mechanism", "strategic_share"]
    return metrics[metrics.year.isna()].groupby(keys).value.mean()


def test_the_strategic_are_that_share_of_students_and_stay_so_as_it_grows(draw):
    few, many = draw(0.25).is_strategic, draw(0.5).is_strategic
    assert (few.sum(), many.sum(), (few & many).sum()) == (120, 240, 120)
    assert (few != draw(0.25, seed=1).is_strategic).any()


@pytest.mark.parametrize("name", ["bidding", "seniority_draft", "boston"])
def test_the_search_for_misreports_finds_a_third_or_less_once_everyone_strategises(draw, name):
    def gain(share):
        found = incentive_metrics(draw(share), mechanism(name), students=20, lotteries=10)
        return next(row.value for row in found if row.name == "misreport_gain_pct")

    assert draw(1).learning(mechanism(name)).regret_pct() < 1
    assert gain(1) < gain(0) / 3


def test_one_strategic_drafter_takes_the_scarce_course_first(command):
    # Sincerely the senior gets A (3) and the junior B (1). By picking B first she gets both.
    write_tables(
        "term",
        students="student,year,max_courses\nSenior,4,2\nJunior,3,1\n",
        courses="course,capacity\nA,1\nB,1\n",
        preferences="student,course,utility\nSenior,A,3\nSenior,B,2\nJunior,B,1\n",
    )
    work = "input=term", "mechanisms=[seniority_draft,pmp,aceei]", "strategic_share=[0,1]"
    done = command("sweep", *work, "seeds=1", "report=false", *HERE)
    assert "No strategy is known for A-CEEI." in done.stdout
    means = overall()
    assert means["mean_utility", "seniority_draft"].tolist() == [2, 2.5]
    assert means["strategic_gain_pct", "seniority_draft", 1] == pytest.approx(25)
    assert means["regret_pct"].to_dict() == {("seniority_draft", 1): 0}
    assert means["mean_utility", "pmp"].nunique() == 1


def test_on_ray_a_term_with_labs_and_pins_gives_the_same_and_passes_its_audit(command):
    work = f"input={ROOT / 'docs/examples/labs'}", "strategic_share=0.6", "seeds=1", "report=false"
    played = "mechanisms=[bidding,seniority_draft,boston]"
    assert command("sweep", *work, played, *HERE).returncode == 0
    assert command("sweep", *work, played, *QUICK, "workers=1", "output=ray").returncode == 0
    assert_same_results("ray", "out")
    assert command("verify", "input=out").returncode == 0


def test_every_output_says_when_it_is_no_equilibrium(command, monkeypatch, request):
    monkeypatch.setattr(learning, "STAGES", ())  # so the strategic stay sincere, and regret it
    work = "university=tiny", "mechanisms=[pmp,boston]", "strategic_share=[0,0.5]", "seeds=1"
    done = command("sweep", *work, *HERE)
    flag = "Boston is no equilibrium in 1 of 1 markets"
    assert flag in done.stdout
    assert "different starts end apart" in done.stdout
    assert flag in command("report", "input=out").stdout
    report = Path("out/report")
    files = [
        *report.glob("*/across/*"),
        *report.glob("*/*strategic_share*/*"),
        report / "report.tex",
    ]
    for path in (path for path in files if path.suffix in (".csv", ".tex")):
        assert flag in path.read_text() or not path.read_text().strip(), path
    assert flag not in (report / "tables/year_first-80-1.0/envy.csv").read_text()
    means = overall()
    assert means["equilibrium", "boston", 0.5] == 0
    halves = means["strategic_utility", "boston", 0.5] + means["sincere_utility", "boston", 0.5]
    assert halves / 2 == pytest.approx(means["mean_utility", "boston", 0.5])
    assert "no equilibrium" in description("", "pmp", {"cell": {"boston": {"equilibrium": 0.5}}})
    page = request.getfixturevalue("page")
    page.goto((report / "index.html").resolve().as_uri())
    assert page.get_by_role("heading", name="When students strategise").is_visible()
    assert flag in page.locator("#strategy ~ .notice").first.inner_text()


def test_against_itself_about_one_in_forty_seems_to_have_a_clear_preference_each_way():
    first, second = np.random.default_rng(0).normal(size=(2, 10, 20_000))
    assert expected_preferences(first, second) == pytest.approx((50, 50, 2.5, 2.5), rel=0.15)


def test_a_sure_second_choice_beats_a_long_shot_before_the_lottery(command):
    # Under Boston the one who puts B first always has it. Under RSD she has it unless she is last.
    write_tables(
        "term",
        students="student,max_courses\nX,1\nY,1\nZ,1\n",
        courses="course,capacity\nA,1\nB,1\n",
        preferences="student,course,utility\nX,A,2\nX,B,1\nY,A,2\nY,B,1\nZ,B,1\n",
    )
    done = command("sweep", "input=term", "mechanisms=[boston,rsd_optimal]", "seeds=60", *HERE)
    assert "Before the lottery" in done.stdout
    table = pd.read_csv("out/report/tables/year_first/expected_preference.csv")
    boston = table[table.mechanism == "boston"]["mean"]
    assert boston.tolist() == pytest.approx([100 / 3, 200 / 3, 100 / 3, 200 / 3])
    assert table.row.iloc[-1] == "Control: RSD itself"
