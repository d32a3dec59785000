"""Whole commands beside those of the first release, which is taken from git. `make bench` runs it.

python -m benchmarks.release [PART …]     parts: start, paper

The two take turns, in one environment, each with a kernel cache of its own.
"""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pmp_ray import load_results

RELEASE = "3993552"
ROOT = Path(__file__).parent.parent
LATER_RUNS = 5  # of which the median counts


class Version:
    def __init__(self, source, scratch):
        self.source, self.scratch = source, scratch
        compileall.compile_dir(source / "pmp_ray", quiet=1)

    def run(self, cache, output, command, *arguments):
        """The seconds that it takes, in a working folder that goes with the cache."""
        (folder := self.scratch / cache).mkdir(parents=True, exist_ok=True)
        own = {"PYTHONPATH": str(self.source), "PMP_RAY_CACHE_DIR": str(folder / "cache")}
        line = [sys.executable, "-m", f"pmp_ray.{command}", *arguments, f"output={output}"]
        began = time.perf_counter()
        done = subprocess.run(line, cwd=folder, env=os.environ | own, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return time.perf_counter() - began


def row(work, then, now, unit="s"):
    print(f"| {work} | {then:.3g} {unit} | {now:.3g} {unit} | {now / then:.2f} |", flush=True)


def start(*versions):
    for command, *arguments in ("sweep",), ("allocate", f"input={ROOT}/docs/examples/term"):
        first, *later = (
            [own.run(command, f"run{number}", command, *arguments) for own in versions]
            for number in range(1 + LATER_RUNS)
        )
        row(f"`{command}`, first run", *first)
        row(f"`{command}`, later", *map(statistics.median, zip(*later, strict=True)))


def paper(release, today):
    """The release's only full-size stand-in is today's `known`."""
    seconds, gigabytes = [], []
    for own, university in (release, "paper"), (today, "known"):
        own.run("sweep", "warm-up", "sweep", "seeds=1", "reserve_markets=1", "report=false")
        seconds.append(own.run("sweep", "paper", "sweep", "experiment=paper", f"{university=!s}"))
        files = (own.scratch / "sweep/paper").rglob("*.*")
        gigabytes.append(sum(path.stat().st_size for path in files) / 1e9)
    row("`sweep experiment=paper university=known`", *seconds)
    row("Its folder", *gigabytes, unit="GB")
    metrics = load_results(today.scratch / "sweep/paper").metrics
    exact = metrics.query("mechanism == 'pmp' and metric == 'exact'").value
    print(f"\nPMP cleared {exact.sum():.0f} of its {len(exact)} markets exactly.")


def main(parts):
    with tempfile.TemporaryDirectory() as name:
        (old := Path(name, "source")).mkdir()
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
        if archive.returncode:
            sys.exit(f"This needs a clone whose history has commit {RELEASE}.")
        subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
        versions = Version(old, Path(name, "then")), Version(ROOT, Path(name, "now"))
        print(f"| Command | {RELEASE} | Today | Share |\n|---|--:|--:|--:|")
        for part in parts:
            globals()[part](*versions)


if __name__ == "__main__":
    main(sys.argv[1:] or ("start", "paper"))
