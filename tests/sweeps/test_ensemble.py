"""A sweep over the ensemble's universities, with a user's own functions."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from mlflow import MlflowClient

from pmp_ray import InputError, draw_market, load_results
from pmp_ray.engine.cell import Cell
from pmp_ray.engine.engine import Engine
from pmp_ray.engine.ensemble import EnsembleSource
from pmp_ray.engine.settings import Settings
from pmp_ray.randomness import Seed
from pmp_ray.standin.ensemble import MEMBERS, member
from pmp_ray.sweeps.summary import Summary
from tests.helpers import DATASETS, finish, hers, read, start

HERS = hers("custom", "mine", "da_again")
SWEEP = (
    *("university=ensemble", "reserve_markets=1", "in_process=true", "output=out"),
    *("priority=year_first", "mechanisms=[mine,rsd_optimal]", "seeds=1", *HERS),
)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ensemble")
    done = finish(start("sweep", *SWEEP, cwd=folder))
    assert done.returncode == 0, done.stderr
    return folder / "out", done.stdout


def net_preference(folder):
    rows = read(folder, "metrics").query("mechanism == 'mine' and priority == 'year_first'")
    shares = rows[rows.year.isna()].pivot(index="university", columns="metric", values="value")
    return shares.prefer_mechanism_pct - shares.prefer_benchmark_pct


def test_every_row_names_its_university_and_each_has_its_own_seats_and_reserves(swept):
    results = load_results(swept[0])
    for dataset in set(DATASETS) - {"prices", "budgets"}:
        assert set(getattr(results, dataset).university) == set(MEMBERS)
    taken = results.allocations.query("mechanism == 'mine' and priority == 'year_first'")
    for name in MEMBERS:
        university, _ = member(name)
        reserves = results.reserves.query("university == @name and priority == 'year_first'")
        assert reserves.announced.tolist() == university.reservations.seats.tolist()
        enrolled = taken[taken.university == name].course.value_counts()
        assert (enrolled.reindex(university.courses, fill_value=0) <= university.capacity).all()
    assert net_preference(swept[0]).nunique() > len(MEMBERS) / 2


def test_her_priority_rule_sees_each_universitys_own_reservations():
    """Her rule is the paper's, so it must rank the students as that does in the same university."""
    settings = Settings(custom_priority={"hybrid": {"_target_": "tests.study.hybrid"}})
    engine = Engine(EnsembleSource.of(settings, MEMBERS[:2]), settings)
    ours, hers_too = (
        engine.draw(Cell(priority, university=MEMBERS[1]), Seed(0)).market.entries.priority
        for priority in ("year_first", "hybrid")
    )
    assert ours.tolist() == hers_too.tolist()


def test_the_report_gives_the_spread_and_says_what_was_fitted(swept):
    folder, printed = swept
    net = net_preference(folder)
    table = pd.read_csv(folder / "report/tables/year_first-80-1.0/net_preference.csv").iloc[0]
    assert table[["mean", "low", "high"]].tolist() == pytest.approx(
        [net.mean(), net.min(), net.max()]
    )
    assert table.low_to_high == "spread over universities"
    rows = pd.read_csv(
        folder / "report/tables/year_first-80-1.0/by_university-net_preference_pct.csv"
    )
    assert rows["mean"].tolist() == pytest.approx(net.tolist())
    page = (folder / "report/index.html").read_text()
    assert f"ahead in {sum(net > 0)} of the 12 universities" in page
    files = [*folder.glob("report/**/*.csv"), *folder.glob("report/*/*/*.tex")]
    for text in printed, page, *(path.read_text() for path in files):
        assert "table D.6" in " ".join(text.split())
    fitted = pd.read_csv(folder / "report/comparison.csv").query("fitted")
    assert set(fitted.metric) == {"envy_pct", "envy_0_pct", "priority_violation_pct"}


def test_a_contrast_has_a_row_for_each_university(swept):
    contrast = load_results(swept[0]).contrast("mean_utility", "mine", "rsd_optimal")
    assert len(contrast) == len(MEMBERS)
    assert set(contrast.university) == set(MEMBERS)


def test_mlflow_has_one_run_for_each_cell_with_a_point_for_each_market(swept):
    client = MlflowClient(f"sqlite:///{swept[0].parent}/mlflow.db")
    cells = client.search_runs(["1"], "tags.kind = 'cell'")
    assert len(cells) == 1
    for run in cells:
        series = client.get_metric_history(run.info.run_id, "seed/mine/envy_pct")
        assert sorted(point.step for point in series) == list(range(len(MEMBERS)))
        assert "table D.6" in run.data.tags["mlflow.note.content"]


def test_it_is_verified_and_resumed_from_its_own_copies(swept, command):
    shutil.copytree(swept[0], "out")
    for path in Path("out").glob("*/*.arrow"):
        if MEMBERS[-1] not in path.name and path.parent.name != "reserves":
            path.unlink()
    assert command("verify", "input=out", *HERS).returncode == 0
    assert Summary(load_results("out")).universities == [MEMBERS[-1]]
    Path(f"out/universities/{MEMBERS[-1]}.npz").write_bytes(b"")
    assert f"{MEMBERS[-1]}.npz is damaged" in command("verify", "input=out").stderr
    again = *SWEEP, "priority=year_first", "tracking=false", "report=false"
    assert "11 seeds computed and 1 already done" in command("sweep", *again).stdout
    assert net_preference("out").equals(net_preference(swept[0]))


def test_only_a_sweep_takes_the_ensemble(command):
    for name in "allocate", "calibrate", "export":
        done = command(name, "university=ensemble")
        assert (done.returncode, "only a sweep" in done.stderr) == (2, True)
    with pytest.raises(InputError, match="only a sweep"):
        draw_market("ensemble")


def test_replication_is_the_papers_solver_and_readings_over_the_ensemble(command):
    quick = "mechanisms=[da_stb]", "reserve_markets=1", "seeds=1", "priority=year_first"
    quick += "sigma=1", "choice_set_size=80", "in_process=true", "tracking=false", "report=false"
    assert command("sweep", "experiment=replication", *quick).returncode == 0
    results = load_results("results/replication")
    settings = results.manifest["settings"]
    assert (settings["solver"], settings["conventions"]) == ("paper", "inferred")
    assert set(results.metrics.university) == set(MEMBERS)
