"""What several test files share for running commands and comparing their folders."""

import os
import subprocess
import sys
from pathlib import Path

import pyarrow.dataset
from pandas.testing import assert_frame_equal

ROOT = Path(__file__).parent.parent
DATASETS = ("metrics", "allocations", "prices", "budgets", "utilities", "reserves")
# A sweep that is over in a moment. `QUICK` also does without Ray and MLflow.
SMALL = ("university=tiny", "reserve_markets=4", "priority=year_first", "report=false")
QUICK = (*SMALL, "in_process=true", "tracking=false")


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
