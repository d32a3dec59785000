"""`store=metrics`, and what changes in a folder of very many results."""

import os
from pathlib import Path

import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from pmp_ray import InputError, load_results
from pmp_ray.storage.arrow_files import about, from_ipc, to_ipc
from tests.helpers import QUICK, assert_same_results, flip_a_bit, hers, read

WORK = (*QUICK, "seeds=3", "mechanisms=[pmp,da]")


def test_store_metrics_keeps_the_same_metrics_and_nothing_of_single_students(command):
    command("sweep", *WORK, "output=all")
    assert command("sweep", *WORK, "seeds=2", "store=metrics", "output=out").returncode == 0
    assert "1 seeds computed" in command("sweep", *WORK, "report=true", "output=out").stdout
    assert {path.name for path in Path("out").iterdir() if path.is_dir()} == {
        *("metrics", "reserves", "report")
    }
    for dataset in "metrics", "reserves":
        assert_frame_equal(read("out", dataset), read("all", dataset))
    with pytest.raises(InputError, match="made with store=metrics"):
        _ = load_results("out").allocations
    refused = command("sweep", *WORK, "store=all", "output=out")
    assert "store is metrics there and all here" in refused.stderr


def test_verify_computes_seeds_again_and_catches_a_forged_metric(command):
    mine = hers("custom", "queue")
    command("sweep", *WORK, *mine, "mechanisms=[pmp,queue]", "store=metrics", "output=out")
    passed = command("verify", "input=out", *mine)
    assert (passed.returncode, "(6 allocations)" in passed.stdout) == (0, True)
    assert "Not checked" in command("verify", "input=out").stdout
    first, second, _ = sorted(Path("out/metrics").iterdir())
    table = from_ipc(first.read_bytes())
    values = table["value"].to_pylist()
    values[0] += 0.01
    forged = table.set_column(table.column_names.index("value"), "value", pa.array(values))
    first.write_bytes(to_ipc(forged, about(table.schema)))
    flip_a_bit(second)
    failed = command("verify", "input=out")
    assert failed.returncode == 1
    assert "seed 0, pmp: mean_utility is recorded as" in failed.stdout
    assert f"{second} has changed" in failed.stdout


def test_a_large_folder_resumes_by_its_newest_files_and_its_list_of_the_rest(command, monkeypatch):
    monkeypatch.setattr("pmp_ray.storage.store.MOST_READ_WHOLE", 1)
    command("sweep", *WORK, "output=whole")
    command("sweep", *WORK, "output=out")
    for age, path in enumerate(sorted(Path("out/metrics").iterdir())):
        os.utime(path, (1e9 - age, 1e9 - age))
    newest, old, oldest = sorted(Path("out/allocations").iterdir())
    newest.write_bytes(b"")
    old.unlink()
    flip_a_bit(oldest)
    assert "2 seeds computed" in command("sweep", *WORK, "output=out").stdout
    assert f"{oldest} has changed. Delete it" in command("verify", "input=out").stdout
    oldest.unlink()
    assert "1 seeds computed" in command("sweep", *WORK, "output=out").stdout
    assert_same_results("out", "whole")


def test_a_large_folders_text_loads_as_categories_with_the_same_values(command, monkeypatch):
    command("sweep", *WORK, "output=out")
    plain = load_results("out")
    metrics, contrast = plain.metrics, plain.contrast("envy_pct", "pmp", "da")
    monkeypatch.setattr("pmp_ray.sweeps.results.MOST_PLAIN_PARTS", 2)
    monkeypatch.setattr("pmp_ray.sweeps.results.BLOCK_ROWS", 400)
    coded = load_results("out")
    assert coded.metrics.metric.dtype == "category"
    assert_frame_equal(coded.metrics.astype(metrics.dtypes), metrics)
    assert_frame_equal(coded.contrast("envy_pct", "pmp", "da").astype(contrast.dtypes), contrast)
