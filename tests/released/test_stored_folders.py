"""What a release stored opens, whole, in every later one. `store.py` made these folders."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pmp_ray import load_results
from pmp_ray.measures.metrics import MEASURES, Measure
from pmp_ray.standin import standin
from pmp_ray.university.model_file import model_json
from tests.helpers import DATASETS, assert_same_results, read
from tests.released.store import ALONE, COMMANDS

STORED = Path(__file__).with_name("version_1")
SWEEPS = [name for name in COMMANDS if name.endswith("sweep")]
ALLOCATIONS = [name for name in COMMANDS if name.endswith("allocation")]


@pytest.fixture
def command(command):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    return command


def succeeds(done):
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def again(command, name, *more):
    """The command that stored this folder."""
    return succeeds(command(*COMMANDS[name], f"output={name}", *more))


def assert_keeps_every_row(folder, stored):
    for dataset in DATASETS:
        before, now = read(stored, dataset), read(folder, dataset)
        assert len(before.merge(now[list(before)].drop_duplicates())) == len(before), dataset


@pytest.mark.parametrize("name", SWEEPS)
@pytest.mark.parametrize("dataset", DATASETS)
def test_a_sweep_opens_with_every_row(name, dataset):
    loaded, stored = getattr(load_results(STORED / name), dataset), read(STORED / name, dataset)
    if dataset == "metrics":
        loaded = loaded[loaded.metric != "solve_seconds"]
    loaded = loaded[list(stored)].astype(stored.dtypes).sort_values(list(stored))
    assert_frame_equal(loaded.reset_index(drop=True), stored)


@pytest.mark.parametrize("name", SWEEPS + ALLOCATIONS)
def test_a_folder_passes_its_audit(command, name):
    assert "passed" in succeeds(command("verify", f"input={name}")).stdout


def test_a_sweep_is_reported(command):
    succeeds(command("report", "input=tiny_sweep"))
    shown = pd.read_csv("tiny_sweep/report/tables/year_first-80-1.5/envy.csv")
    stored = read("tiny_sweep", "metrics").query("metric == 'envy_1_pct' and year.isna()")
    shown = shown[shown.column == "1 course"].set_index("mechanism")["mean"]
    assert shown.to_dict() == pytest.approx(stored.set_index("mechanism").value.to_dict())


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_takes_more_seeds_and_keeps_its_own(command, name):
    seeds = read(name, "metrics").seed.nunique()
    done = again(command, name, f"seeds={seeds + 1}")
    assert f"1 seeds computed and {seeds} already done" in done.stdout
    assert_keeps_every_row(name, STORED / name)
    succeeds(command("verify", f"input={name}"))


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweeps_lost_results_are_computed_as_they_were(command, name):
    for dataset in DATASETS:
        shutil.rmtree(Path(name, dataset))
    again(command, name)
    assert_keeps_every_row(name, STORED / name)


@pytest.mark.parametrize("name", ALLOCATIONS)
def test_an_allocation_is_made_again_as_it_was_and_takes_a_comparison(command, name):
    again(command, name, "compare=3")
    for file in "allocation.csv", "prices.csv", "budgets.csv":
        assert Path(name, file).read_text() == (STORED / name / file).read_text()
    compared = pd.read_csv(f"{name}/comparison_by_lottery.csv").query("metric != 'solve_seconds'")
    assert compared.seed.nunique() == 3
    if (earlier := STORED / name / "comparison_by_lottery.csv").exists():
        before = pd.read_csv(earlier)
        # The comparison solves afresh: the seats are the same, but not the path to their prices.
        before = before[~before.metric.str.fullmatch(r"solve.*|budget_shift|cutoff_\d_price")]
        assert len(before.merge(compared)) == len(before)
    succeeds(command("verify", f"input={name}"))


@pytest.mark.parametrize("name", ALLOCATIONS)
def test_a_seed_that_was_announced_keeps_its_lottery_by_the_upgrade_step(command, name):
    for output, step in ("old", ["lottery=roster", "ties=lottery"]), ("new", []):
        succeeds(command(*COMMANDS[name], "compare=0", f"output={output}", *step))
    old, new, stored = (pd.read_csv(f"{own}/budgets.csv").lottery for own in ("old", "new", name))
    assert (old.equals(stored), new.equals(stored)) == (True, False)
    for file in "allocation.csv", "prices.csv", "budgets.csv":
        # The same seats clear at a range of prices, and a search may end anywhere in it.
        now, before = (
            pd.read_csv(Path(own, file)).drop(columns=["price", "cutoff_price"], errors="ignore")
            for own in ("old", name)
        )
        pd.testing.assert_frame_equal(now, before, check_exact=True)
    succeeds(command("verify", "input=old"))
    refused = command(*COMMANDS[name], f"output={name}", "lottery=identifier")
    assert "lottery is roster there and identifier here" in refused.stderr


def test_a_fit_resumes_and_its_model_is_swept(command):
    again(command, "fit")
    before, now = (json.loads((own / "fit/model.json").read_text()) for own in (STORED, Path()))
    assert all(now[key] == before[key] for key in ("theta", "gamma", "z"))
    arguments = "input=college", f"model={STORED / 'fit'}", "seeds=1", "reserve_markets=2"
    succeeds(command("sweep", *ALONE, *arguments, "report=false"))


def test_a_sweep_that_only_grows_leaves_its_files_and_their_columns_alone(command):
    again(command, "own_sweep", "seeds=3", "sigma=0.5")
    for path in (STORED / "own_sweep").glob("*/*.arrow"):
        assert path.relative_to(STORED).read_bytes() == path.read_bytes()
    assert list(read("own_sweep", "metrics")) == list(read(STORED / "own_sweep", "metrics"))


def test_a_sweep_moves_along_new_axes_and_its_old_rows_read_as_the_defaults(command):
    columns = ["capacity_scale", "budget_spread", "benchmark"]
    before = load_results("own_sweep").metrics[columns].drop_duplicates()
    assert before.to_numpy().tolist() == [[1, 1 / (3 - 1), "rsd_optimal"]]
    done = again(command, "own_sweep", "capacity_scale=[0.5,1]", "budget_spread=[0.1,0.5]")
    assert "6 seeds computed and 2 already done" in done.stdout
    assert_keeps_every_row("own_sweep", STORED / "own_sweep")
    for metrics in read("own_sweep", "metrics"), load_results("own_sweep").metrics:
        seeds = metrics.groupby(columns[:2], dropna=False).seed.nunique()
        assert seeds.to_dict() == {(0.5, 0.1): 2, (0.5, 0.5): 2, (1, 0.1): 2, (1, 0.5): 2}
    succeeds(command("verify", "input=own_sweep"))


def test_a_sweep_goes_on_with_the_university_and_settings_that_it_stores(command):
    shutil.copytree("own_sweep", "named")
    succeeds(command(*COMMANDS["own_sweep"], "output=named", "seeds=3"))
    bare = "sweep", *ALONE, "report=false", "priority=year_first", "output=own_sweep"
    succeeds(command(*bare, "seeds=3"))
    assert_same_results("own_sweep", "named")
    for other in "max_courses=5", "benchmark=da", "university=tiny", "input=term":
        assert "was made with other settings" in command(*bare, other).stderr


@pytest.mark.parametrize("name", ["own_sweep", "pmp_allocation"])
def test_a_new_measure_breaks_no_stored_folder(command, monkeypatch, name):
    monkeypatch.setitem(MEASURES, "new", Measure("new", "New", lambda facts: 1.0))
    succeeds(command("verify", f"input={name}"))
    done = again(command, name, "seeds=3" if name in SWEEPS else "compare=0")
    assert "made again" not in done.stderr
    succeeds(command("verify", f"input={name}"))


def test_a_measure_that_a_folder_had_must_still_be_there(command):
    summary = json.loads((path := Path("da_allocation/summary.json")).read_text())
    del summary["envy_pct"]
    path.write_text(json.dumps(summary))
    assert "envy_pct is not recorded" in command("verify", "input=da_allocation").stdout


def test_the_name_paper_still_means_the_standin_that_a_folder_or_a_model_has(command):
    for name in "paper", "known":
        done = again(command, "paper_sweep", f"university={name}")
        assert "0 seeds computed and 1 already done" in done.stdout
    assert not load_results("paper_sweep").manifest["fitted_to_prices"]
    known, model = standin("known")
    as_released = model_json(replace(known, name="paper"), model, {}, converged=True)
    Path("model.json").write_text(json.dumps(as_released))
    succeeds(
        command(*COMMANDS["paper_sweep"], "university=paper", "model=model.json", "output=new")
    )
    assert_keeps_every_row("new", STORED / "paper_sweep")
