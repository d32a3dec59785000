"""What a second worker buys, and whether the driver's memory grows.

python -m benchmarks.scaling [workers] [driver]
"""

import sys
import tempfile
import time

import psutil

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.engine import Engine
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import ModelSource
from pmp_ray.mechanisms.registry import LABELS
from pmp_ray.standin import standin
from pmp_ray.storage.folder import Folder
from pmp_ray.sweeps.plan import Study
from pmp_ray.sweeps.sweep import Sweep, run_sweep
from pmp_ray.tracking.tracker import Tracker
from pmp_ray.workers.cluster import Cluster, ClusterOptions

TEN = tuple(LABELS)[:10]


def watch(size, study, workers):
    """After each job: the clock, and the driver's processor seconds and megabytes."""
    marks, driver = [], psutil.Process()

    def progress(stage, done, total):
        if stage == "Seeds":
            marks.append((time.perf_counter(), time.process_time(), driver.memory_info().rss / 1e6))

    sweep = Sweep(Engine(ModelSource(*standin(size)), Settings(reserve_markets=4)), [study])
    with tempfile.TemporaryDirectory() as output, Cluster(ClusterOptions(workers)) as cluster:
        assert not run_sweep(
            sweep, sweep.prepare(Folder(output)), cluster, Tracker(False), progress
        ).failed
    return marks


def workers():
    study, warm, pace = Study(Cell(), TEN, seeds=44), 4, {}
    for count in 1, 2:
        marks = watch("known", study, count)
        pace[count], cost = (
            (end - start) / (study.seeds - warm)
            for start, end in zip(marks[warm][:2], marks[-1][:2], strict=True)
        )
        print(
            f"{count} workers: {pace[count]:.3f} s a seed, and {1000 * cost:.0f} ms of the driver"
        )
    print(f"Two are {pace[1] / pace[2]:.2f} times as fast.")


def driver():
    marks = watch("tiny", Study(Cell(choice_set_size=2), ("rsd_optimal",), seeds=10_000), 2)
    print(
        "Driver's MB by jobs done:",
        {done: round(marks[done][2]) for done in (100, 1000, 5000, 10_000)},
    )
    print(f"{(marks[-1][1] - marks[0][1]) / 10:.1f} ms of the driver for each tiny job")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("workers", "driver"):
        globals()[part]()
