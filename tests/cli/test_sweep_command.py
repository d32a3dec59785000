"""The sweep's command line, without Ray."""

import json
import shutil
from pathlib import Path

import duckdb
import polars
import pyarrow.dataset
import pytest
from pandas.testing import assert_frame_equal

from pmp_ray import load_results
from pmp_ray.workers.cluster import Cluster
from tests.helpers import DATASETS, QUICK, assert_same_results, read

TEN = {
    *("pmp", "aceei", "aceei_kludgy", "rsd_optimal", "rsd_actual", "ps_reserves"),
    *("da_stb", "da_mtb", "da_reserves_stb", "da_reserves_mtb"),
}


def times(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("*/*.arrow")}


def test_a_sweep_writes_the_documented_datasets(command):
    done = command("sweep", *QUICK, "seeds=2", "sigma=[1,1.5]", "output=out")
    assert done.returncode == 0
    assert "synthetic" in done.stdout
    assert "python -m pmp_ray.verify input=out" in done.stdout
    metrics = read("out", "metrics")
    assert list(metrics) == [
        "priority",
        "choice_set_size",
        "sigma",
        "seed",
        "mechanism",
        "metric",
        "year",
        "value",
        "benchmark",
        "capacity_scale",
        "budget_spread",
        "report_noise",
        "report_format",
        "conventions",
        "scenario",
        "strategic_share",
    ]
    assert set(metrics.mechanism) == TEN
    assert set(zip(metrics.sigma, metrics.seed, strict=True)) == {
        (1, 0),
        (1, 1),
        (1.5, 0),
        (1.5, 1),
    }
    assert set(metrics.year.dropna()) == {1, 2, 3, 4}
    assert set(read("out", "prices").mechanism) == {"pmp", "aceei", "aceei_kludgy"}
    seats = read("out", "allocations")
    assert set(seats[seats.share != 1].mechanism) == {"ps_reserves"}
    manifest = json.loads(Path("out/manifest.json").read_text())
    assert manifest["format_version"] == 3
    assert manifest["university"]["synthetic"]
    assert manifest["config"]["sigma"] == [1, 1.5]
    assert {"pmp-ray", "numba", "ray"} <= manifest["versions"].keys()


def test_the_same_command_skips_finished_work_and_more_seeds_extend_it(command):
    command("sweep", *QUICK, "seeds=2", "output=out")
    before = times("out")
    assert (
        "0 seeds computed and 2 already done"
        in command("sweep", *QUICK, "seeds=2", "output=out").stdout
    )
    assert (
        "1 seeds computed and 2 already done"
        in command("sweep", *QUICK, "seeds=3", "output=out").stdout
    )
    assert before.items() < times("out").items()
    command("sweep", *QUICK, "seeds=3", "output=whole")
    assert_same_results("out", "whole")


def test_a_subset_of_the_mechanisms_gives_identical_results_and_can_be_completed(command):
    command("sweep", *QUICK, "seeds=2", "output=all")
    command("sweep", *QUICK, "seeds=2", "output=some", "mechanisms=[da_mtb,aceei]")
    for dataset in DATASETS[:-1]:
        everything = read("all", dataset)
        expected = everything[everything.mechanism.isin(["da_mtb", "aceei"])]
        assert_frame_equal(read("some", dataset), expected.reset_index(drop=True), check_exact=True)
    command("sweep", *QUICK, "seeds=2", "output=some")
    assert_same_results("some", "all")


def test_multirun_equals_a_list(command):
    assert (
        command("sweep", "-m", *QUICK, "seeds=1", "sigma=0.75,1.5", "output=multi").returncode == 0
    )
    command("sweep", *QUICK, "seeds=1", "sigma=[0.75,1.5]", "output=list")
    assert_same_results("multi", "list")
    assert sorted(path.name for path in Path().iterdir()) == ["list", "multi"]


def test_a_folder_of_other_settings_is_refused_with_the_difference(command):
    command("sweep", *QUICK, "seeds=1", "output=out")
    before = times("out")
    refused = command("sweep", *QUICK, "seeds=2", "output=out", "max_courses=4")
    assert refused.returncode == 2
    assert "max_courses is 5 there and 4 here" in refused.stderr
    assert times("out") == before


def test_a_researchers_own_mechanism_runs_by_target(command):
    own = ["+custom.mine._target_=tests.custom_mechanisms.first_come", "+custom.mine.most=2"]
    assert (
        command("sweep", *QUICK, "seeds=1", "output=out", "mechanisms=[mine]", *own).returncode == 0
    )
    assert read("out", "allocations").groupby("student").size().max() == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mechanisms=[pmp,aceii]"], 'Did you mean "aceei"?'),
        (["mechanisms=[]"], "mechanisms is an empty list"),
        (["sigma=-1"], "sigma is -1"),
        (["sigma=null"], "a utility model needs it"),
        (["capacity_scale=-1"], "capacity_scale is -1"),
        (["capacity_scale=[1,0]"], "capacity_scale is 0"),
        (["budget_spread=-0.1"], "budget_spread is -0.1"),
        (["benchmark=rds"], 'benchmark: "rds" is unknown'),
        (["conventions=guessed"], "Choose from text, inferred"),
        (["sigma=nan"], "sigma is nan"),
        (["sigma=1,2"], "sigma=[1,2]"),
        (["σ=1"], "ASCII"),
        (["seeds=0"], "seeds is 0"),
        (["seeds=two"], "seeds is 'two'"),
        (["seed=3"], 'Did you mean "seeds"?'),
        (["+colour=red"], '"colour" is not a setting'),
        (["priority=senior"], "Choose from year_first"),
        (["university=huge"], "Choose from paper, tiny, large"),
        (["experiment=nothing"], '"nothing" is unknown'),
        (["solver=fast"], "Choose from exact, paper"),
        (["workers=0"], "workers is 0"),
        (["choice_set_size=2.5"], "whole number"),
        (["output=file/inside"], "cannot write to file/inside"),
        (["output=."], "already holds other files"),
        (["mechanisms=[x]", "+custom.x._target_=no.such"], "cannot use _target_"),
        (["--seeds", "2"], "write seeds=VALUE"),
        (["include=5"], '"5" is unknown'),
        (["experiment=[main,solvers]"], "include=[a,b]"),
        (["columns.courses.capacity=Seats"], "+columns.TABLE"),
        (["custom={a:{b:1}}"], "+custom.NAME"),
        (["-m", "seeds=range(1,5,0)"], "Cannot read the command line"),
        (["-m", "sigma=range(1,1)"], "give at least one"),
        (["output=s3:/bucket/folder"], "two slashes"),
        (["output=~no-such-user/folder"], "Cannot open"),
        (["-m", "solver=exact,paper"], "output=results/${solver}"),
    ],
)
def test_bad_configuration_is_one_message_before_ray_starts(
    command, monkeypatch, arguments, message
):
    monkeypatch.setattr(Cluster, "pool", lambda *_: pytest.fail("Ray was asked for"))
    Path("file").touch()
    refused = command("sweep", *arguments)
    assert refused.returncode == 2
    assert message in refused.stderr
    assert len(refused.stderr.splitlines()) == 1


def test_results_that_a_run_does_not_replace_are_never_deleted(command):
    command("sweep", *QUICK, "seeds=1", "output=out")
    shutil.rmtree("out/allocations")
    before = times("out")
    done = command("sweep", *QUICK, "seeds=1", "output=out", "sigma=0.5")
    assert "missing or damaged files" in done.stderr
    assert before.items() < times("out").items()


def test_coded_files_read_as_plain_text_and_open_in_polars_and_duckdb(command, monkeypatch):
    work = (*QUICK, "mechanisms=[pmp,da]", "seeds=2")
    command("sweep", *work, "sigma=[1,1.5]", "output=plain")
    monkeypatch.setattr("pmp_ray.sweeps.folder.FEWEST_STUDENTS_CODED", 0)
    # The parts that come first by name are written last.
    for sigma in 1.5, 1:
        assert command("sweep", *work, f"sigma={sigma}", "output=coded").returncode == 0
    sizes = [
        sum(path.stat().st_size for path in Path(own, "allocations").iterdir())
        for own in ("coded", "plain")
    ]
    assert sizes[0] < 0.7 * sizes[1]
    assert_same_results("coded", "plain")
    rows = pyarrow.dataset.dataset("coded/allocations", format="arrow").to_table()
    assert rows.sort_by("student").schema.field("student").type == pyarrow.string()
    assert_frame_equal(load_results("coded").prices, load_results("plain").prices)
    assert command("verify", "input=coded").returncode == 0
    for folder in "plain", "coded":
        for dataset in DATASETS:
            expected = len(read(folder, dataset).query("sigma == 1.5 and priority == 'year_first'"))
            condition = "sigma = 1.5 and priority = 'year_first'"
            if dataset == "metrics":
                condition += " and metric != 'solve_seconds'"
            in_polars = polars.scan_ipc(f"{folder}/{dataset}/*.arrow")
            assert len(in_polars.filter(polars.sql_expr(condition)).collect()) == expected > 0
            files = pyarrow.dataset.dataset(f"{folder}/{dataset}", format="arrow")
            assert len(duckdb.from_arrow(files).filter(condition)) == expected


def test_a_mechanism_of_the_users_keeps_a_name_that_was_built_in_later(command):
    own = "+custom.bidding._target_=tests.custom_mechanisms.first_come"
    work = (*QUICK, "seeds=1", "mechanisms=[bidding]")
    for output, custom in ("own", [own]), ("built_in", []):
        assert command("sweep", *work, *custom, f"output={output}").returncode == 0
    assert not read("own", "allocations").equals(read("built_in", "allocations"))
    assert "is your own" in command("sweep", *work, "output=own").stderr
    assert "is the built-in one" in command("sweep", *work, own, "output=built_in").stderr


@pytest.mark.parametrize("setting", ["+columns.students.year=Class", "encoding=cp1252"])
def test_a_setting_for_reading_tables_is_not_ignored_in_silence(command, setting):
    done = command("sweep", *QUICK, "seeds=1", "mechanisms=[rsd]", setting)
    assert (done.returncode, "has no effect without input=" in done.stderr) == (0, True)
