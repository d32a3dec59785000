"""What only the folders of commit 3993552 need: other defaults, fewer columns, other names."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from pmp_ray import load_results
from pmp_ray.standin import standin
from pmp_ray.university.model_file import model_json
from tests.helpers import assert_same_results, read
from tests.released.store import ALONE
from tests.released.stored import Release, assert_keeps_every_row, succeeds

RELEASE = Release("version_1")
STORED, COMMANDS, again = RELEASE.folder, RELEASE.commands, RELEASE.again


@pytest.fixture
def command(command):
    RELEASE.copy_here()
    return command


def test_a_sweep_is_reported(command):
    succeeds(command("report", "input=tiny_sweep"))
    shown = pd.read_csv("tiny_sweep/report/tables/year_first-80-1.5/envy.csv")
    stored = read("tiny_sweep", "metrics").query("metric == 'envy_1_pct' and year.isna()")
    shown = shown[shown.column == "1 course"].set_index("mechanism")["mean"]
    assert shown.to_dict() == pytest.approx(stored.set_index("mechanism").value.to_dict())


@pytest.mark.parametrize("name", RELEASE.allocations)
def test_a_seed_that_was_announced_keeps_its_lottery_by_the_upgrade_step(command, name):
    for output, step in ("old", ["lottery=roster", "ties=lottery"]), ("new", []):
        succeeds(command(*COMMANDS[name], "compare=0", f"output={output}", *step))
    old, new, stored = (pd.read_csv(f"{own}/budgets.csv").lottery for own in ("old", "new", name))
    assert (old.equals(stored), new.equals(stored)) == (True, False)
    for file in "allocation.csv", "prices.csv", "budgets.csv":
        # The same seats clear at a range of prices, and a search may end anywhere in it.
        of_prices = ["price", "cutoff_price", "cutoff_in_words"]
        now, before = (
            pd.read_csv(Path(own, file)).drop(columns=of_prices, errors="ignore")
            for own in ("old", name)
        )
        pd.testing.assert_frame_equal(now, before, check_exact=True)
    succeeds(command("verify", "input=old"))
    refused = command(*COMMANDS[name], f"output={name}", "lottery=identifier")
    assert "lottery is roster there and identifier here" in refused.stderr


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
