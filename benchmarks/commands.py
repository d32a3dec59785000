"""Whole commands as a user runs them, on every core.

python -m benchmarks.commands [PART …]     parts: paper, calibrate

What they write stays in a new folder under results/.
"""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import psutil

from pmp_ray import load_results

FOLDER = Path("results", time.strftime("bench-%Y%m%d-%H%M%S"))
COMPARED = ["prefer_mechanism_pct", "prefer_benchmark_pct", "envy_pct", "priority_violation_pct"]


def run(work, command, *arguments):
    """Print the command's time, and the most memory that its processes held together."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    began, peak = time.perf_counter(), 0
    with (FOLDER / "log.txt").open("a") as log:
        process = psutil.Popen(
            [sys.executable, "-m", f"pmp_ray.{command}", *arguments],
            cwd=FOLDER,
            stdout=log,
            stderr=subprocess.STDOUT,
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                process.wait(5)
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_full_info().uss for member in family))
    assert process.wait() == 0, f"see {log.name}"
    memory = f"{peak / 1e9:.1f} GB" if peak else "–"
    print(f"| {work} | {time.perf_counter() - began:.3g} s | {memory} |", flush=True)


def paper():
    run("`sweep experiment=paper`", "sweep", "experiment=paper", "output=paper")
    exact = load_results(FOLDER / "paper").metrics.query("mechanism == 'pmp' and metric == 'exact'")
    assert len(exact) == 500
    print(f"\nPMP cleared {exact.value.sum():.0f} of its 500 markets exactly. See {FOLDER}.")


def calibrate():
    """The stand-in's fit, and then the main study on the fitted model and on the true one."""
    run("`calibrate`", "calibrate", "output=fit")
    assert json.loads((FOLDER / "fit/summary.json").read_text())["converged"]
    study = (
        "university=known",
        "experiment=main",
        "mechanisms=[pmp,rsd_optimal]",
        "seeds=50",
        "report=false",
    )
    for name, *model in ("true",), ("fitted", "model=fit"):
        run(f"50 seeds of the {name} model", "sweep", *study, *model, f"output={name}-model")
        metrics = load_results(FOLDER / f"{name}-model").metrics.query("year.isna()")
        print(metrics.pivot_table("value", "metric", "mechanism").loc[COMPARED].round(1))


if __name__ == "__main__":
    print("| Command | Time | Peak memory |\n|---|--:|--:|")
    for part in sys.argv[1:] or ("paper", "calibrate"):
        globals()[part]()
