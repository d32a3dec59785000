"""What several test files share for running commands and comparing their folders."""

import os
import socket
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import pyarrow.dataset
import pytest
from packaging.version import Version
from pandas.testing import assert_frame_equal

ROOT = Path(__file__).parent.parent
DATASETS = ("metrics", "allocations", "prices", "budgets", "utilities", "reserves")
# A sweep that is over in a moment. `QUICK` also does without Ray and MLflow.
SMALL = ("university=tiny", "reserve_markets=4", "priority=year_first", "report=false")
QUICK = (*SMALL, "in_process=true", "tracking=false")


def hers(kind, name, function=None, **arguments):
    """The settings that name a function of `tests/study.py`."""
    key = f"+{kind}.{name}"
    target = f"{key}._target_=tests.study.{function or name}"
    return [target, *(f"{key}.{argument}={value}" for argument, value in arguments.items())]


def start(name, *arguments, cwd, env=None, **options):
    """Start a command as a user would, in a process group of its own."""
    return subprocess.Popen(
        [sys.executable, "-m", f"pmp_ray.{name}", *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": str(ROOT), **(env or {})},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def finish(process, timeout=400):
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def read(folder, dataset):
    """A dataset through pyarrow alone, in a fixed order and without the clock."""
    frame = pyarrow.dataset.dataset(Path(folder) / dataset, format="arrow").to_table().to_pandas()
    if dataset == "metrics":
        frame = frame[frame.metric != "solve_seconds"]
    return frame.sort_values(list(frame.columns)).reset_index(drop=True)


def assert_same_results(folder, other):
    for dataset in DATASETS:
        assert_frame_equal(read(folder, dataset), read(other, dataset), check_exact=True)


def wait_until(condition, process=None, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def free_port():
    """A loopback port on which nothing listens."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def write_tables(folder, **tables):
    Path(folder).mkdir(exist_ok=True)
    for name, text in tables.items():
        Path(folder, f"{name}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def real_data(name):
    """A folder of real preferences. They are not ours to ship, so the test skips without them."""
    folder = Path(os.environ.get("PMP_RAY_REAL_DATA", ROOT / "absent"), name)
    if not folder.is_dir():
        pytest.skip("needs the public course-preference data; set PMP_RAY_REAL_DATA to its folder")
    return folder


def flip_a_bit(path, share=0.5):
    data = bytearray(Path(path).read_bytes())
    data[int(share * len(data))] ^= 1
    Path(path).write_bytes(data)


def is_older(package, than):
    """Whether the installed version of a package comes before `than`, such as "2.54"."""
    return Version(version(package)) < Version(than)
