"""What any release stored opens, whole, in every later one. `store.py` made these folders."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pmp_ray import load_results
from pmp_ray.measures.metrics import MEASURES, Measure
from tests.helpers import DATASETS, read
from tests.released.store import ALONE, COMMANDS
from tests.released.stored import Release, assert_keeps_every_row, succeeds

RELEASES = [Release(version) for version in COMMANDS]
SWEEPS = [(release, name) for release in RELEASES for name in release.sweeps]
ALLOCATIONS = [(release, name) for release in RELEASES for name in release.allocations]


def for_each(folders):
    return pytest.mark.parametrize(("release", "name"), folders, ids=str)


@pytest.fixture
def command(command, release):
    release.copy_here()
    return command


@for_each(SWEEPS)
@pytest.mark.parametrize("dataset", DATASETS)
def test_a_sweep_opens_with_every_row(release, name, dataset):
    loaded = getattr(load_results(release.folder / name), dataset)
    stored = read(release.folder / name, dataset)
    if dataset == "metrics":
        loaded = loaded[loaded.metric != "solve_seconds"]
    loaded = loaded[list(stored)].astype(stored.dtypes).sort_values(list(stored))
    assert_frame_equal(loaded.reset_index(drop=True), stored)


@for_each(SWEEPS + ALLOCATIONS)
def test_a_folder_passes_its_audit(command, release, name):
    assert "passed" in succeeds(command("verify", f"input={name}")).stdout


@for_each(SWEEPS)
def test_a_sweep_takes_more_seeds_and_keeps_its_own(command, release, name):
    seeds = read(name, "metrics").seed.nunique()
    done = release.again(command, name, f"seeds={seeds + 1}")
    assert f"1 seeds computed and {seeds} already done" in done.stdout
    assert_keeps_every_row(name, release.folder / name)
    succeeds(command("verify", f"input={name}"))


@for_each(SWEEPS)
def test_a_sweeps_lost_results_are_computed_as_they_were(command, release, name):
    for dataset in DATASETS:
        shutil.rmtree(Path(name, dataset))
    release.again(command, name)
    assert_keeps_every_row(name, release.folder / name)


@for_each([(release, name) for release, name in ALLOCATIONS if name != "later_allocation"])
def test_an_allocation_is_made_again_as_it_was_and_takes_a_comparison(command, release, name):
    release.again(command, name, "compare=3")
    for file in "allocation.csv", "prices.csv", "budgets.csv":
        assert Path(name, file).read_text() == (release.folder / name / file).read_text()
    compared = pd.read_csv(f"{name}/comparison_by_lottery.csv").query("metric != 'solve_seconds'")
    assert compared.seed.nunique() == 3
    if (earlier := release.folder / name / "comparison_by_lottery.csv").exists():
        before = pd.read_csv(earlier)
        # The comparison solves afresh: the seats are the same, but not the path to their prices.
        before = before[~before.metric.str.fullmatch(r"solve.*|budget_shift|cutoff_\d_price")]
        assert len(before.merge(compared)) == len(before)
    succeeds(command("verify", f"input={name}"))


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_a_fit_resumes_and_its_model_is_swept(command, release):
    release.again(command, "fit")
    before = json.loads((release.folder / "fit/model.json").read_text())
    now = json.loads(Path("fit/model.json").read_text())
    assert all(now[key] == before[key] for key in ("theta", "gamma", "z"))
    arguments = "input=college", f"model={release.folder / 'fit'}", "seeds=1", "reserve_markets=2"
    succeeds(command("sweep", *ALONE, *arguments, "report=false"))


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_a_sweep_that_only_grows_leaves_its_files_and_their_columns_alone(command, release):
    release.again(command, "own_sweep", "seeds=3", "sigma=0.5")
    for path in (release.folder / "own_sweep").glob("*/*.arrow"):
        assert path.relative_to(release.folder).read_bytes() == path.read_bytes()
    assert list(read("own_sweep", "metrics")) == list(read(release.folder / "own_sweep", "metrics"))


@pytest.mark.parametrize("release", RELEASES, ids=str)
@pytest.mark.parametrize("name", ["own_sweep", "pmp_allocation"])
def test_a_new_measure_breaks_no_stored_folder(command, monkeypatch, release, name):
    monkeypatch.setitem(MEASURES, "new", Measure("new", "New", lambda facts: 1.0))
    succeeds(command("verify", f"input={name}"))
    done = release.again(command, name, "seeds=3" if name in release.sweeps else "compare=0")
    assert "made again" not in done.stderr
    succeeds(command("verify", f"input={name}"))
