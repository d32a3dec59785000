"""A program written against a release keeps working: its commands, keys and library names."""

import inspect
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

import pmp_ray
from tests.helpers import DATASETS, QUICK, ROOT, read

READING = {"columns": {}, "encoding": None, "decimal": None, "date_order": None}
RUNNING = {
    "workers": None,
    "ray_address": None,
    "connect_timeout": 30,
    "in_process": False,
    "tracking": True,
}
TEN = [
    *("pmp", "aceei", "aceei_kludgy", "rsd_optimal", "rsd_actual", "da_stb", "da_mtb"),
    *("da_reserves_stb", "da_reserves_mtb", "ps_reserves"),
]
FITTING = {
    "choice_set_size": 80,
    "max_courses": 5,
    "rounds": 100,
    "covariance_draws": 1000,
    "shrinkage": None,
    "tolerance": 0.01,
    "max_iterations": 8,
    "seed": 0,
}
# Each command's keys, with their defaults.
KEYS = {
    "sweep": {
        **READING,
        **RUNNING,
        **dict.fromkeys(("input", "output", "model")),
        "university": "paper",
        "priority": ["year_first", "department_first"],
        "choice_set_size": 80,
        "sigma": 1,
        "one_at_a_time": False,
        "seeds": 8,
        "first_seed": 0,
        "mechanisms": TEN,
        "custom": {},
        "include": [],
        "solver": "exact",
        "max_budget_shift": 0.01,
        "max_courses": 5,
        "choice_rule": "course_shares",
        "reserve_markets": 100,
        "report": True,
        "capacity_scale": 1,
        "budget_spread": None,
        "report_noise": 0,
        "report_format": "utilities",
        "benchmark": "rsd_optimal",
        "contested_envy": True,
        "ties": "improve",
        "conventions": "text",
        "misreport_students": 0,
        "misreport_lotteries": 40,
    },
    "calibrate": {
        **READING,
        **RUNNING,
        **FITTING,
        **dict.fromkeys(("input", "output", "truth")),
        "university": "known",  # the same stand-in, which the first release called `paper`
        "choice_rule": "course_shares",
    },
    "backtest": {
        **READING,
        **{key: default for key, default in RUNNING.items() if key != "tracking"},
        **FITTING,
        **dict.fromkeys(("input", "output")),
        "priority": "year_only",
        "seeds": 20,
    },
    "allocate": {
        **READING,
        **dict.fromkeys(("input", "output")),
        "university": "paper",
        "mechanism": "pmp",
        "seed": 0,
        "priority": "year_first",
        "max_courses": 5,
        "solver": "exact",
        "max_budget_shift": 0.01,
        "compare": 0,
        "mechanisms": ["pmp", "rsd", "da"],
        "benchmark": "rsd",
        "budget_spread": None,
        "check": False,
        "contested_envy": True,
        "fill": False,
        "keep": None,
        "lottery": "identifier",
        "ties": "improve",
    },
    "export": {"university": "paper", "output": "results/tables"},
    "report": {"input": None, "output": None},
    "verify": {"input": None, "max_findings": 20},
}


@pytest.mark.parametrize("name", KEYS)
def test_every_key_keeps_its_name_and_default(command, name):
    composed = OmegaConf.to_container(OmegaConf.create(command(name, "--cfg", "job").stdout))
    assert {key: composed.get(key, "gone") for key in KEYS[name]} == KEYS[name]


@pytest.mark.parametrize("name", [*KEYS, "ui"])
def test_every_command_starts_by_its_name(name):
    done = subprocess.run([sys.executable, "-m", f"pmp_ray.{name}", "--help"], capture_output=True)
    assert (done.returncode, len(done.stdout) > 100) == (0, True)


def test_every_experiment_keeps_its_name():
    names = "main alternatives department_first robustness paper priorities solvers"
    names += " incentives mistakes"
    assert set(names.split()) <= {path.stem for path in (ROOT / "conf/experiment").iterdir()}


def test_every_value_of_a_key_is_still_taken(command):
    done = command(
        "sweep",
        *QUICK,
        "seeds=1",
        "priority=[year_first,department_first,year_only,department_only,none]",
        "mechanisms=[pmp_paper,aceei_paper,aceei_kludgy_paper]",
        "choice_set_size=9",
        "choice_rule=college_shares",
        "solver=paper",
        "output=out",
    )
    assert done.returncode == 0
    assert len(read("out", "utilities").groupby(["priority", "mechanism"])) == 5 * 3


def test_every_value_that_the_second_release_added_is_still_taken(command):
    values = "report_format=ranks", "ties=lottery", "choice_rule=uncensored", "conventions=inferred"
    work = "seeds=1", "mechanisms=[seniority_draft,bidding,rsd,da]", "output=out"
    assert command("sweep", *QUICK, *values, *work).returncode == 0
    assert read("out", "utilities").mechanism.nunique() == 4


def test_allocate_term_keeps_its_arguments_and_its_results_names():
    parameters = inspect.signature(pmp_ray.allocate_term).parameters
    assert list(parameters)[:3] == ["students", "courses", "preferences"]
    defaults = {
        **dict.fromkeys(("reservations", "priorities", "adjustments", "conflicts", "columns")),
        "mechanism": "pmp",
        "seed": 0,
        "priority": "year_first",
        "max_courses": 5,
        "max_budget_shift": 0.01,
        **dict.fromkeys(("assigned", "keep", "budget_spread", "decimal", "date_order")),
        "fill": False,
        "lottery": "identifier",
        "ties": "improve",
        "contested_envy": True,
    }
    assert {name: parameters[name].default for name in defaults} == defaults
    result = pmp_ray.allocate_term(
        pd.DataFrame({"student": ["a", "b"], "year": [1, 2]}),
        pd.DataFrame({"course": ["X"], "capacity": [1]}),
        pd.DataFrame({"student": ["a", "b"], "course": "X", "utility": 1}),
    )
    assert isinstance(result, pmp_ray.AllocatedTerm)
    assert result.allocation[["student", "course"]].to_numpy().tolist() == [["b", "X"]]
    assert result.prices[["capacity", "enrolled"]].to_numpy().tolist() == [[1, 1]]
    assert sorted(result.budgets.lottery) == [0, 1]
    assert result.explanations[["student", "course"]].to_numpy().tolist() == [["a", "X"]]
    assert (result.mechanism, result.caveats, result.summary["seats_filled"]) == ("pmp", [], 1)
    assert "No course is over capacity" in result.checks
    assert result.waitlists.to_numpy().tolist() == [["X", 1, "a"]]
    assert result.changes is None


def test_draw_market_keeps_its_arguments_and_its_results_names():
    axes = {"priority": "none", "choice_set_size": 9, "sigma": 2, "capacity_scale": 0.5}
    axes |= {"budget_spread": 0.1, "report_noise": 0.1, "report_format": "ranks"}
    how = {"max_courses": 3, "choice_rule": "college_shares", "solver": "exact", "ties": "lottery"}
    how |= {"max_budget_shift": 0.02, "reserve_markets": 2, "contested_envy": False}
    drawn = pmp_ray.draw_market(university="tiny", seed=1, input=None, model=None, **axes, **how)
    assert isinstance(drawn, pmp_ray.DrawnMarket)
    assert (drawn.market.largest_schedule, drawn.lottery.seed.number) == (3, 1)
    seats = drawn.run(mechanism="rsd_optimal")
    assert (len(seats.enrolled), len(seats.utility)) == (60, 480)
    measured = drawn.measure(allocation=seats, benchmark=drawn.run())
    assert list(measured) == ["metric", "year", "value"]
    audited = drawn.audit(allocation=seats, mechanism="rsd_optimal")
    assert list(audited) == ["claim", "passed", "findings"]
    tables = {
        name: pd.read_csv(ROOT / f"docs/examples/term/{name}.csv", dtype=str)
        for name in ("students", "courses", "preferences")
    }
    assert pmp_ray.draw_market(input=tables).market.n_students == len(tables["students"])


def test_run_sweep_keeps_its_keys_and_its_results_names(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    results = pmp_ray.run_sweep(
        output=tmp_path,
        experiment="main",
        university="tiny",
        seeds=np.int64(1),
        sigma=np.array([1, 1.5]),
        priority=("none",),
        budget_spread=None,
        mechanisms="[pmp,mine]",
        custom={"mine": {"_target_": "tests.custom_mechanisms.first_come", "most": 2}},
        reserve_markets="2",
        in_process=True,
        tracking="false",
        report=False,
    )
    assert results.manifest["settings"]["reserve_markets"] == 2
    for dataset in DATASETS:
        assert set(getattr(results, dataset).sigma) == {1, 1.5}
    assert set(results.metrics.mechanism) == {"pmp", "mine"}


def test_the_errors_keep_their_family():
    assert issubclass(pmp_ray.InputError, pmp_ray.PmpRayError)
    assert issubclass(pmp_ray.InputError, ValueError)
    assert issubclass(pmp_ray.RunError, pmp_ray.PmpRayError)
    with pytest.raises(pmp_ray.InputError, match="does not exist"):
        pmp_ray.load_results("nowhere")
    assert pmp_ray.InputError("Wrong.").problems[0]._asdict() == {
        **dict.fromkeys(("place", "row", "column")),
        "message": "Wrong.",
    }


def reads_everything(market, lottery, seats):
    """Seats nobody, after reading all that "Add a mechanism" says that it may."""
    entries = market.entries
    assert isinstance(market, pmp_ray.Market)
    assert isinstance(lottery, pmp_ray.Lottery)
    of_entries = entries.student, entries.course, entries.priority, market.utility
    assert {len(own) for own in of_entries} == {market.n_entries, entries.start[-1]}
    of_students = entries.max_courses, market.year, lottery.number, entries.start[1:]
    assert {len(own) for own in of_students} == {market.n_students}
    assert (len(market.capacity), market.largest_schedule, seats) == (market.n_courses, 5, 0)
    assert isinstance(lottery.seed.stream("purpose"), np.random.Generator)
    return pmp_ray.Allocation(market, np.zeros(market.n_entries))


@pytest.mark.parametrize(
    "name", ["mine", "rsd", "da", "seniority_draft", "bidding", "boston", "utilitarian"]
)
def test_a_custom_mechanism_keeps_its_name_and_all_that_it_may_read(command, name):
    spec = "{_target_:tests.released.test_interface.reads_everything,seats:0,optimal_reserves:true}"
    arguments = "seeds=1", f"mechanisms=[{name}]", f"+custom.{name}={spec}", "output=out"
    assert command("sweep", *QUICK, *arguments).returncode == 0
    assert set(read("out", "utilities").mechanism) == {name}
    assert read("out", "allocations").empty
    assert command("verify", "input=out").returncode == 0
