"""A flipped bit is noticed, and what it spoilt is computed again."""

import shutil
from pathlib import Path

import pyarrow as pa
import pytest

from pmp_ray import InputError, load_results
from pmp_ray.storage.arrow_files import Damaged, check, from_ipc, to_ipc
from tests.helpers import DATASETS, QUICK, ROOT, assert_same_results, flip_a_bit
from tests.released.store import VERSION_1

WORK = (*QUICK, "seeds=2", "mechanisms=[pmp,rsd_optimal]", "output=out")


def test_every_single_bit_of_a_file_is_covered():
    table = pa.table({"student": ["pmp-ray crc32 00000000", "b"], "value": [1.5, 2.5]})
    data = to_ipc(table, {"seed": 1})
    assert (check(data), from_ipc(data).to_pydict()) == ({"seed": 1}, table.to_pydict())
    for bit in range(8 * len(data)):
        flipped = bytearray(data)
        flipped[bit // 8] ^= 1 << bit % 8
        with pytest.raises(Damaged):
            check(bytes(flipped))


@pytest.mark.parametrize("dataset", DATASETS)
def test_it_is_never_read_fails_the_audit_and_is_computed_again(command, dataset):
    command("sweep", *WORK)
    shutil.copytree("out", "whole")
    flip_a_bit(path := max(Path("out", dataset).iterdir()))
    with pytest.raises(InputError, match="Run the same sweep again"):
        getattr(load_results("out"), dataset)
    audit = command("verify", "input=out")
    assert audit.returncode != 0
    assert str(path) in audit.stdout + audit.stderr
    # This run asks for the other seed alone.
    assert command("sweep", *WORK, "seeds=1").returncode == 0
    assert_same_results("out", "whole")
    assert command("verify", "input=out").returncode == 0


def test_the_copy_of_a_standin_is_restored(command):
    command("sweep", *WORK)
    flip_a_bit("out/university.npz")
    assert "university.npz is damaged" in command("verify", "input=out").stderr
    assert command("sweep", *WORK).returncode == 0
    assert command("verify", "input=out").returncode == 0


def test_a_fit_notices_a_changed_digit_in_its_checkpoint_and_its_model(command):
    shutil.copytree(ROOT / "tests/released/version_1/college", "college")
    command(*VERSION_1["fit"], "output=fit")
    whole = Path("fit/model.json").read_text()
    for path in Path("fit/model.json"), Path("fit/checkpoint.json"):
        head, digit, tail = path.read_text().rpartition("-0.")
        path.write_text(f"{head}{digit.replace('0', '1')}{tail}")
    swept = command("sweep", *WORK, "input=college", "model=fit")
    assert "model.json has changed since it was written" in swept.stderr
    assert "checkpoint.json is damaged" in command(*VERSION_1["fit"], "output=fit").stderr
    assert Path("fit/model.json").read_text() == whole
