"""How long a sweep of very many seeds takes to resume, report and load.

python -m benchmarks.many_seeds [SEEDS]

The folder is section 4's four mechanisms under `store=metrics`. Twenty real seeds are copied under
new numbers to fill it, so its numbers mean nothing.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import chdir

import pyarrow as pa

from pmp_ray.storage.arrow_files import about, to_ipc
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.records import job_of, part_name

REAL_SEEDS = 20
SWEEP = ("-m", "pmp_ray.sweep", "experiment=main", "store=metrics", "output=out", "report=false")
LOAD = "import pmp_ray; print(len(pmp_ray.load_results('out').metrics), 'rows')"


def timed(label, *arguments):
    began = time.monotonic()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    seconds, gigabytes = time.monotonic() - began, usage.ru_maxrss / 2**20
    print(f"{label}: {seconds:.0f} s, {gigabytes:.1f} GB", flush=True)


def fill(n_seeds):
    store = SweepFolder.open("out").results
    real = list(store.read_parts("metrics", store.parts()))
    for seed in range(REAL_SEEDS, n_seeds):
        table = real[seed % REAL_SEEDS]
        described = about(table.schema) | {"seed": seed}
        place = table.column_names.index("seed")
        table = table.set_column(place, "seed", pa.repeat(pa.scalar(seed), len(table)))
        store.write(part_name(job_of(described)), {"metrics": to_ipc(table, described)})


def main(n_seeds=100_000):
    timed("The real seeds", *SWEEP, f"seeds={REAL_SEEDS}", "tracking=false")
    fill(n_seeds - 10)
    timed("Resume, with ten seeds to go", *SWEEP, f"seeds={n_seeds}", "tracking=means")
    timed("Report", "-m", "pmp_ray.report", "input=out")
    timed("Load the metrics", "-c", LOAD)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        main(*map(int, sys.argv[1:]))
