"""The axes, the benchmark, and what it takes to add an axis or a measure."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pmp_ray import load_results
from tests.helpers import QUICK, ROOT, finish, read, start

FEW = (*QUICK, "seeds=1", "mechanisms=[pmp,rsd_actual]", "output=out")


def test_a_capacity_scale_multiplies_seats_and_leaves_preferences_alone(command, tiny):
    assert command("sweep", *FEW, "capacity_scale=[0.5,1,2,50]").returncode == 0
    capacity = read("out", "prices").pivot(
        index="course", columns="capacity_scale", values="capacity"
    )
    assert capacity[1].tolist() == tiny[0].capacity.tolist()
    assert capacity[2].tolist() == (2 * capacity[1]).tolist()
    assert capacity[0.5].tolist() == np.ceil(capacity[1] / 2).tolist()
    reserves = read("out", "reserves").pivot(
        index=["course", "reservation"], columns="capacity_scale", values="announced"
    )
    assert reserves[2].tolist() == (2 * reserves[1]).tolist()
    # With room for all, each has her favourite schedule, which nothing under scarcity can beat.
    utility = read("out", "utilities").query("mechanism == 'pmp'")
    utility = utility.pivot(index="student", columns="capacity_scale", values="utility")
    assert (utility[50] >= utility[0.5]).all()
    assert (utility[50] > utility[0.5]).any()
    assert command("verify", "input=out").returncode == 0


def test_budgets_span_the_spread_and_the_default_spelt_out_is_one_cell(command):
    done = command("sweep", *FEW, "budget_spread=[null,0.25,0.05,1]")
    assert "3 seeds computed" in done.stdout
    assert done.stdout.count("Theorem 4 no longer bounds envy") == 1
    assert done.stdout.index("budget_spread=1 is above 1/(k − 1) = 0.25") < done.stdout.index("PMP")
    budgets = read("out", "budgets")
    drawn = 1 + budgets.budget_spread * budgets.lottery / 479
    assert set(budgets.budget_spread) == {0.05, 0.25, 1}
    assert (budgets.budget - drawn).abs().max() <= 0.01 + 1e-9
    assert command("verify", "input=out").returncode == 0


def test_one_at_a_time_moves_every_numeric_axis_alone(command):
    command("sweep", *FEW, "sigma=[1,2]", "capacity_scale=[0.5,1]", "one_at_a_time=true")
    cells = read("out", "metrics")[["sigma", "capacity_scale"]].drop_duplicates()
    assert set(map(tuple, cells.to_numpy())) == {(1, 0.5), (1, 1), (2, 1)}


@pytest.mark.parametrize("benchmark", ["da_mtb", "aceei", "mine"])
def test_mechanisms_are_measured_against_the_benchmark_that_is_named(command, benchmark):
    custom = "+custom.mine._target_=tests.custom_mechanisms.first_come"
    done = command("sweep", *FEW, custom, f"benchmark={benchmark}", "mechanisms=[pmp,da_mtb]")
    assert "RSD" not in done.stdout
    utility = read("out", "utilities").pivot(index="student", columns="mechanism", values="utility")
    metrics = read("out", "metrics").query("mechanism == 'pmp' and year.isna()")
    assert set(metrics.benchmark) == {benchmark}
    assert metrics.set_index("metric").value["prefer_mechanism_pct"] == pytest.approx(
        100 * (utility.pmp > utility[benchmark] + 1e-9).mean()
    )
    assert command("verify", "input=out").returncode == 0


SWAP = """
import importlib.util, sys

class Swap:
    def find_spec(name, *_, files={modules!r}):
        return importlib.util.spec_from_file_location(name, files[name]) if name in files else None

sys.meta_path.insert(0, Swap)
"""


def test_the_manuals_new_axis_and_new_measure_touch_only_the_files_that_it_names(tmp_path):
    """Patched copies of those files stand in for them, and it sweeps, reports and verifies."""
    shutil.copytree(ROOT / "pmp_ray", tmp_path / "patched/pmp_ray")
    manual, touched = (ROOT / "docs/architecture.md").read_text(), set()
    for block in manual.split("```diff\n")[1:]:
        name, *lines = block.partition("```")[0].splitlines()
        touched.add(path := tmp_path / "patched" / name.removeprefix("+++ "))
        before, after = (
            "".join(f"{line[1:]}\n" for line in lines if not line.startswith(skipped))
            for skipped in "+-"
        )
        assert path.read_text().count(before) == 1
        path.write_text(path.read_text().replace(before, after))
    assert {path.stem for path in touched} == {"keys", "commands", "cell", "engine", "metrics"}
    # Only these are swapped, so that no kernel moves and has to be compiled again.
    modules = {".".join(own.with_suffix("").parts[-3:]): str(own) for own in touched}
    (tmp_path / "sitecustomize.py").write_text(SWAP.format(modules=modules))
    for arguments in ("sweep", *FEW, "reserve_scale=[0,1]", "report=true"), ("verify", "input=out"):
        done = finish(start(*arguments, cwd=tmp_path, env={"PYTHONPATH": f"{tmp_path}:{ROOT}"}))
        assert done.returncode == 0, done.stderr
    seats = read(tmp_path / "out", "reserves").groupby("reserve_scale").announced.sum()
    assert seats[0] == 0 < seats[1]
    report = Path(tmp_path, "out/report")
    assert (report / "figures/across/measures-reserve_scale-year_first-80-1.0.png").exists()
    others = pd.read_csv(report / "tables/year_first-80-1.0/other_measures.csv")
    assert "No seat (%)" in set(others.column)
    with pytest.raises(ValueError, match="an axis reserve_scale that this pmp-ray lacks"):
        load_results(tmp_path / "out")
