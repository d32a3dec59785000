"""What only the folders of commit 058a996 have: later rounds, backtests and reports."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pmp_ray import load_results
from tests.released.stored import Release, succeeds

RELEASE = Release("version_2")
TABLES = ("allocation", "prices", "budgets", "explanations", "waitlists")


@pytest.fixture
def command(command):
    RELEASE.copy_here()
    return command


def assert_same_files(folder, stored, tables):
    for table in tables:
        then = (RELEASE.folder / stored / f"{table}.csv").read_text()
        now = Path(folder, f"{table}.csv").read_text()
        if folder != stored:
            # The release could quote another section's price. test_sentences.py checks today's.
            then, now = (re.sub(r",over_budget,.*", ",over_budget", text) for text in (then, now))
        if folder != stored and table == "prices":  # today's has a last column, in words
            cells = pd.read_csv(Path(folder, "prices.csv"), dtype=str, keep_default_na=False)
            now = cells.drop(columns="cutoff_in_words").to_csv(index=False)
        assert now == then, table


@pytest.mark.parametrize("name", RELEASE.allocations)
def test_the_same_command_gives_the_same_seats_prices_and_reasons_in_a_new_folder(command, name):
    succeeds(command(*RELEASE.commands[name], "output=new"))
    assert_same_files("new", name, TABLES)


def test_a_later_round_is_kept_as_it_was_and_another_can_follow_it(command):
    assert "made again" not in RELEASE.again(command, "later_allocation").stderr
    assert_same_files("later_allocation", "later_allocation", [*TABLES, "changes", "earlier"])
    succeeds(command("allocate", "input=labs_later", "keep=later_allocation", "output=third"))
    succeeds(command("verify", "input=third"))


def test_a_backtest_is_run_again_in_its_folder_with_the_same_figures(command):
    RELEASE.again(command, "backtest")
    assert_frame_equal(
        pd.read_csv("backtest/backtest.csv"), pd.read_csv(RELEASE.folder / "backtest/backtest.csv")
    )
    before = pd.read_csv(RELEASE.folder / "backtest/metrics.csv").round(9)
    assert len(before.merge(pd.read_csv("backtest/metrics.csv").round(9))) == len(before)


def test_a_report_is_made_again_in_its_folder_with_every_table(command):
    shutil.rmtree("report/tables")
    RELEASE.again(command, "report")
    tables = sorted((RELEASE.folder / "report").rglob("*.csv"))
    assert len(tables) > 10
    for stored in tables:
        assert_frame_equal(pd.read_csv(stored.relative_to(RELEASE.folder)), pd.read_csv(stored))
    refused = command("report", "input=own_sweep", "output=report")
    assert "was made with other settings" in refused.stderr


def test_an_inferred_sweep_keeps_its_three_readings_in_further_cells(command):
    done = command(*RELEASE.commands["own_sweep"], "sigma=1.5", "output=own_sweep")
    succeeds(done)
    assert "was begun with 3 inferred readings" in done.stderr
    results = load_results("own_sweep")
    assert len(results.manifest["readings"]) == 3
    assert 1.5 in set(results.reserves.sigma)
    verified = command("verify", "input=own_sweep")
    succeeds(verified)
    assert "budgets follow seniority" in verified.stdout
    assert "envied student" not in verified.stdout
