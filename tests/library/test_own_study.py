"""A study from Python: `solve`, functions and DataFrames in `run_sweep`, and `contrast`."""

import os
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient
from nbformat import v4
from scipy import stats

import pmp_ray
from pmp_ray import InputError, Lottery, build_market, solve
from pmp_ray.audit import audit
from pmp_ray.mechanisms.registry import LABELS, mechanism
from tests import study
from tests.helpers import ROOT, hers, is_older

ALONE = {"in_process": True, "tracking": False, "report": False}
TINY = {"university": "tiny", "priority": "year_first", "reserve_markets": 2, **ALONE}
LOCK = threading.Lock()


@pytest.fixture(scope="module")
def drawn():
    return pmp_ray.draw_market("tiny", seed=2)


@pytest.mark.parametrize("name", [*LABELS, "rsd", "da"])
def test_solve_runs_every_mechanism_on_a_changed_market(drawn, name):
    market = drawn.market.with_capacity(drawn.market.capacity + 1).with_utility(
        drawn.market.utility**2
    )
    seats = solve(market, drawn.lottery, name)
    built_in = mechanism({"rsd": "rsd_actual", "da": "da_stb"}.get(name, name))
    assert audit(seats, drawn.lottery, built_in).passed
    if not built_in.optimal_reserves:
        assert (solve(drawn.market, drawn.lottery, name).share == drawn.run(name).share).all()


def test_budgets_take_the_place_of_the_lottery_and_only_their_ratios_matter(drawn):
    market, lottery = drawn.market, drawn.lottery
    reverse = Lottery(market.n_students - 1 - lottery.number, lottery.seed)
    budgets = 1 + 0.25 * reverse.number / reverse.number.max()
    expected = solve(market, reverse).share
    assert (solve(market, lottery, budgets=1024 * budgets).share == expected).all()
    assert (solve(market, lottery).share != expected).any()


def test_a_larger_budget_does_not_beat_a_higher_priority():
    market = build_market(
        [0, 1], [0, 0], [1, 1], capacity=[1], max_courses=[1, 1], priority=[3.9, 2.5], year=[1, 4]
    )
    solved = {
        name: solve(market, Lottery.draw(2, 0), name, budgets)
        for name, budgets in [("pmp", [1, 9]), ("aceei", [1, 9]), ("rsd", None)]
    }
    assert {name: seats.utility.argmax() for name, seats in solved.items()} == {
        "pmp": 0,
        "aceei": 1,
        "rsd": 1,
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mechanism": "pmq"}, 'Did you mean "pmp"'),
        ({"mechanism": "da", "budgets": np.ones(480)}, "has no prices"),
        ({"budgets": np.ones(4)}, "one for each student"),
        ({"budgets": np.arange(480)}, "expected a positive number"),
        ({"lottery": 3}, "Lottery.draw"),
        ({"lottery": Lottery.draw(4, 0)}, "one for each student"),
        ({"lottery": Lottery(np.zeros(480), None)}, "the same number"),
    ],
)
def test_solve_refuses_what_a_kernel_could_not_survive(drawn, change, message):
    with pytest.raises(InputError, match=message):
        solve(**{"market": drawn.market, "lottery": drawn.lottery, **change})


def test_reprs_are_short(drawn):
    shown = [repr(thing) for thing in (drawn.market, drawn.lottery, drawn.run("da"))]
    assert shown[:2] == ["<market of 480 students and 60 courses>", "<lottery 2 of 480 students>"]
    assert (
        shown[2] == f"<allocation of {drawn.run('da').share.sum():,.0f} seats among 480 students>"
    )


def test_functions_and_frames_give_what_the_command_line_gives_and_contrast_pairs_them(command):
    folder = ROOT / "tests/released/version_2/term"
    tables = {path.stem: pd.read_csv(path, dtype=str) for path in folder.iterdir()}
    results = pmp_ray.run_sweep(
        "out",
        input=tables,
        mechanisms=["pmp", study.queue],
        priority=study.hybrid,
        measures=[study.n_seats],
        scenario=["base", study.scaled],
        seeds=4,
        reserve_markets=2,
        **ALONE,
    )
    functions = [*hers("custom", "queue"), *hers("custom_priority", "hybrid")]
    functions += [*hers("custom_measure", "n_seats"), *hers("custom_scenario", "scaled")]
    work = "mechanisms=[pmp,queue]", "priority=hybrid", "scenario=[base,scaled]", "seeds=5"
    done = command(
        "sweep",
        f"input={folder}",
        *work,
        *functions,
        *(f"{k}={v}" for k, v in ALONE.items()),
        "output=out",
    )
    assert "2 seeds computed and 8 already done" in done.stdout
    assert command("verify", "input=out", *functions).returncode == 0
    assert (isinstance(results, pmp_ray.Results), repr(results)) == (
        True,
        "<results of 8 markets in out>",
    )

    found = results.contrast("mean_utility", "pmp", study.queue).set_index("scenario")
    assert list(found.index) == ["base", "scaled"]
    utility = results.utilities.query("scenario == 'base'").pivot_table(
        "utility", "seed", "mechanism", observed=True
    )
    low, high = stats.ttest_rel(utility.pmp, utility.queue).confidence_interval()
    expected = [(utility.pmp - utility.queue).mean(), low, high, 4]
    assert found.loc["base", ["mean", "low", "high", "seeds"]].tolist() == pytest.approx(expected)
    for arguments, message in (
        (("n_seat", "pmp", "queue"), "n_seats"),
        (("envy_pct", "pmp", "rsd"), "pmp, queue"),
    ):
        with pytest.raises(InputError, match=message):
            results.contrast(*arguments)


def test_a_closure_is_sent_with_its_values_and_another_value_is_another_version(tmp_path):
    def constant(value):
        def measure(allocation, benchmark):
            return value

        return measure

    sweep = partial(pmp_ray.run_sweep, tmp_path, mechanisms="da", **TINY)
    sweep(measures=constant(3), seeds=1)
    metrics = sweep(measures=constant(3), seeds=2).metrics
    assert metrics.query("metric == 'measure'").value.tolist() == [3, 3]
    with pytest.raises(InputError, match="its code has changed"):
        sweep(measures=constant(4), seeds=3)
    with pytest.raises(InputError, match='Two measures are named "measure"'):
        sweep(measures=[constant(3), constant(4)])
    with pytest.raises(InputError, match="a lambda has no name"):
        sweep(measures=lambda allocation, benchmark: 1)
    with pytest.raises(InputError, match="ours are always recorded"):
        sweep(measures=["envy_pct"])
    with pytest.raises(InputError, match="cannot be sent"):
        sweep(measures=constant(LOCK))


def test_a_failed_seed_is_an_error_that_names_her_function(tmp_path):
    faulty = partial(study.faulty_mechanism, fault="raises")
    keeps_file_names = is_older("cloudpickle", than="3.1.3")
    place = r"study\.py" if keeps_file_names else r"faulty_mechanism\(\)"
    with pytest.raises(
        pmp_ray.RunError,
        match=rf'seed 1 .* "faulty_mechanism" .* {place}, line .*KeyError',
    ):
        pmp_ray.run_sweep(tmp_path, mechanisms=faulty, seeds=3, **TINY)
    assert set(pmp_ray.load_results(tmp_path).metrics.seed) == {0, 2}


SCRIPT = """
import sys, threading
from pathlib import Path
sys.path.insert(0, "elsewhere")
import pmp_ray, mine, locked

mine.VALUE = 2
Path(mine.__file__).write_text("VALUE = 1\\ndef f(allocation, benchmark):\\n    return -VALUE\\n")
for module in mine, locked:
    swept = pmp_ray.run_sweep(module.__name__, measures=module.f, mechanisms="da", seeds=1, **TINY)
    print(swept.metrics.query("metric == 'f'").value.item())
print({"ray", "mlflow", "hydra"} & set(sys.modules))
"""


def test_a_function_runs_as_she_holds_it_or_is_imported_if_it_cannot_be_copied(
    tmp_path,
):
    (folder := tmp_path / "elsewhere").mkdir()
    (folder / "mine.py").write_text("VALUE = 1\ndef f(allocation, benchmark):\n    return VALUE\n")
    (folder / "locked.py").write_text(
        "import threading\nLOCK = threading.Lock()\ndef f(a, b):\n    with LOCK: return 7\n"
    )
    code = f"TINY = {TINY}\n{SCRIPT}"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == ["2.0", "7.0", "set()"], done.stderr


def test_a_notebooks_functions_run_on_ray_and_a_cell_that_is_edited_is_refused(tmp_path):
    define = "def top(allocation, benchmark):\n    return np.max(allocation.utility) * {}"
    sweep = "results = pmp_ray.run_sweep('out', measures=top, mechanisms='da', seeds={}, **how)"
    cells = [
        f"import numpy as np, pmp_ray\nhow = {TINY | {'in_process': False}}",
        define.format(1),
        sweep.format(2),
        "how['in_process'] = True\n" + define.format("1  # the same"),
        sweep.format(3),
        define.format(2),
        sweep.format(4),
    ]
    notebook = v4.new_notebook(cells=[v4.new_code_cell(cell) for cell in cells])
    NotebookClient(
        notebook, allow_errors=True, resources={"metadata": {"path": tmp_path}}
    ).execute()
    errors = [
        [out.evalue for out in cell.outputs if out.output_type == "error"]
        for cell in notebook.cells
    ]
    assert errors[:-1] == [[]] * 6
    assert "its code has changed" in errors[-1][0]
    results = pmp_ray.load_results(tmp_path / "out")
    tops = results.metrics.query("metric == 'top'").set_index("seed").value
    assert tops.to_dict() == results.utilities.groupby("seed").utility.max().to_dict()


def test_a_table_is_an_argument_like_any_other_and_the_environment_is_inherited(
    tmp_path, monkeypatch
):
    def first_cell(allocation, benchmark, table):
        return table.iloc[0, 0]

    (packages := tmp_path / "site-packages").mkdir()
    (packages / "hers.py").write_text("import pmp_ray\nmechanism = pmp_ray.solve\n")
    monkeypatch.setenv("PYTHONPATH", str(packages), prepend=os.pathsep)
    custom = {"+custom": {"hers": {"_target_": "hers.mechanism"}}}

    def sweep(value):
        measure = {
            "cell": {"_target_": first_cell, "table": pd.DataFrame({"x": [value, *range(99)]})}
        }
        how = {"mechanisms": ["hers", study.queue], "seeds": 1, "model": "null", **custom, **TINY}
        return pmp_ray.run_sweep(tmp_path / "out", custom_measure=measure, **how)

    assert sweep(5).metrics.query("metric == 'cell'").value.tolist() == [5, 5]
    with pytest.raises(InputError, match="its code has changed"):
        sweep(6)


def test_a_function_run_on_a_drawn_market_may_use_that_markets_own_methods(drawn):
    def checked_da(market, lottery):
        seats = solve(market, lottery, "da")
        assert len(drawn.measure(seats))
        return seats

    assert (drawn.run(checked_da).share == drawn.run("da").share).all()
    assert drawn.audit(drawn.run(lambda market, lottery: drawn.run("pmp")), "pmp").passed.all()
