"""Seeds and whole commands beside those of the last release, which is taken from git.

python -m benchmarks.release [PART …]     parts: seed, start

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

RELEASE = "058a996"
ROOT = Path(__file__).parent.parent
LATER_RUNS = 5  # of which the median counts


class Version:
    def __init__(self, source, scratch):
        self.source, self.scratch = source, scratch
        compileall.compile_dir(source / "pmp_ray", quiet=1)

    def python(self, cache, *arguments):
        """What it prints, in a working folder that goes with the cache."""
        (folder := self.scratch / cache).mkdir(parents=True, exist_ok=True)
        paths = {"PYTHONPATH": str(self.source), "PMP_RAY_CACHE_DIR": str(folder / "cache")}
        line = [sys.executable, *arguments]
        done = subprocess.run(line, cwd=folder, env=os.environ | paths, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    def run(self, cache, output, command, *arguments):
        """The seconds that a command takes."""
        began = time.perf_counter()
        self.python(cache, "-m", f"pmp_ray.{command}", *arguments, f"output={output}")
        return time.perf_counter() - began


def row(work, then, now, unit="s"):
    print(f"| {work} | {then:.3g} {unit} | {now:.3g} {unit} | {now / then:.2f} |", flush=True)


def start(*versions):
    for command, *arguments in ("sweep",), ("allocate", f"input={ROOT}/docs/examples/term"):
        first, *later = (
            [version.run(command, f"run{number}", command, *arguments) for version in versions]
            for number in range(1 + LATER_RUNS)
        )
        row(f"`{command}`, first run", *first)
        row(f"`{command}`, later", *map(statistics.median, zip(*later, strict=True)))


def seed(*versions):
    """A warm seed of `paper`, as each version's own `benchmarks.speed` times it."""
    code = "from benchmarks.speed import _seed; print(_seed('paper', 21)[0])"
    rounds = [
        [float(version.python("seed", "-c", code)) for version in versions]
        for _ in range(1 + LATER_RUNS)
    ]
    row("A seed of `paper`", *map(statistics.median, zip(*rounds[1:], strict=True)))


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
    main(sys.argv[1:] or ("seed", "start"))
