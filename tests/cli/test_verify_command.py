from pathlib import Path

import pyarrow as pa
import pytest

from tests.helpers import QUICK


@pytest.fixture
def swept(command):
    assert command("sweep", *QUICK, "seeds=1", "output=out").returncode == 0
    return command


def edit(dataset, change):
    """Change PMP's rows, as someone with a notebook might."""
    (path,) = Path("out", dataset).glob("*.arrow")
    table = pa.ipc.open_file(path.read_bytes()).read_all()
    frame = table.to_pandas()
    names = change(frame, frame[frame.mechanism == "pmp"])
    with pa.ipc.new_file(path, table.schema) as writer:
        writer.write_table(pa.Table.from_pandas(frame, table.schema))
    return names


def test_an_untouched_sweep_passes(swept):
    done = swept("verify", "input=out")
    assert done.returncode == 0
    assert "passed" in done.stdout


def swap_a_seat(frame, own):
    first = own.index[0]
    other = own.index[~own.student.isin(own.student[own.course == own.course[first]])][-1]
    frame.loc[[first, other], "course"] = own.course[other], own.course[first]
    return own.student[first], own.student[other]


def nudge_a_price(frame, own):
    frame.loc[own.parameter.idxmax(), "parameter"] -= 0.001
    return [own.course[own.parameter.idxmax()]]


def raise_a_budget(frame, own):
    frame.loc[own.index[7], "budget"] = 1.3
    return [own.student.iloc[7]]


def misfile_a_budget(frame, own):
    frame.loc[own.index[7], "student"] = own.student.iloc[8]
    return [own.student.iloc[7]]


def flatter_a_metric(frame, own):
    frame.loc[own.index[own.metric == "envy_pct"], "value"] = 0
    return ["envy_pct"]


@pytest.mark.parametrize(
    ("dataset", "change"),
    [
        ("allocations", swap_a_seat),
        ("prices", nudge_a_price),
        ("budgets", raise_a_budget),
        ("budgets", misfile_a_budget),
        ("metrics", flatter_a_metric),
    ],
)
def test_a_planted_fault_is_named_and_the_status_is_1(swept, dataset, change):
    names = edit(dataset, change)
    done = swept("verify", "input=out")
    assert done.returncode == 1
    assert "seed 0, pmp:" in done.stdout
    assert all(name in done.stdout for name in names)


def test_verify_needs_a_folder(command):
    assert "input is missing" in command("verify").stderr
    refused = command("verify", "input=nowhere")
    assert (refused.returncode, "does not exist" in refused.stderr) == (2, True)
