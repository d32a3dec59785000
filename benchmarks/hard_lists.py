"""Whole `allocate` commands on terms with hard lists, beside one with ordinary lists.

python -m benchmarks.hard_lists [SEEDS]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.whole_term import catalogue

LONG = 28  # courses on a long list


def ordinary(rng, n_students=2_000, n_listed=10):
    """Courses with labs, times and credits. Each student rates `n_listed` of them."""
    courses, share = catalogue(n_students, rng)
    courses["credits"] = np.where(courses["component"] == "LEC", 3, 1)
    names = [f"s{number}" for number in range(n_students)]
    students = pd.DataFrame({"student": names, "year": rng.integers(1, 5, n_students)})
    listed = [rng.choice(len(share), n_listed, replace=False, p=share) for _ in names]
    preferences = pd.DataFrame({"student": np.repeat(names, n_listed), "course": np.ravel(listed)})
    preferences["course"] = "C" + preferences["course"].astype(str)
    preferences["utility"] = rng.integers(20, 100, len(preferences))
    students["max_credits"] = 17
    return {"students": students, "courses": courses, "preferences": preferences}


def one_rates_all_alike(rng):
    tables = ordinary(rng)
    others = tables["preferences"].query("student != 's0'")
    hers = pd.DataFrame({"student": "s0", "course": tables["courses"]["course"].unique()})
    return tables | {"preferences": pd.concat([others, hers.assign(utility=50)])}


def many_pairs(rng):
    tables = ordinary(rng, n_students=500, n_listed=LONG)
    listed = tables["preferences"][["student", "course"]]
    pairs = listed.merge(listed, on="student", suffixes=("_a", "_b")).query("course_a < course_b")
    pairs = pairs.groupby("student").sample(40, random_state=rng)
    return tables | {"adjustments": pairs.assign(adjustment=rng.integers(-30, 31, len(pairs)))}


def long_lists(rng):
    tables = ordinary(rng, n_listed=LONG)
    by_section = tables["preferences"].merge(tables["courses"][["course", "section"]])
    by_section["utility"] += rng.integers(-10, 11, len(by_section))
    return tables | {"preferences": by_section}


def one_overfull_week(rng):
    """One student who may take 12 of 30 courses, whose 8 sections each meet in one of 6 slots."""
    courses = pd.DataFrame({"course": np.repeat(range(30), 8), "section": [*"ABCDEFGH"] * 30})
    preferences = courses.assign(student="s0", utility=rng.integers(900, 1000, len(courses)))
    return {
        "students": pd.DataFrame({"student": ["s0"], "max_courses": 12}),
        "courses": courses.assign(capacity=5, slot=rng.integers(6, size=len(courses))),
        "preferences": preferences,
    }


def allocate(tables):
    """The seconds that the whole command takes, and its clearing error."""
    with tempfile.TemporaryDirectory() as scratch:
        source, output = Path(scratch, "in"), Path(scratch, "out")
        source.mkdir()
        for name, frame in tables.items():
            frame.to_csv(source / f"{name}.csv", index=False)
        command = [sys.executable, "-m", "pmp_ray.allocate", f"input={source}", f"output={output}"]
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        seconds = time.perf_counter() - began
        return seconds, json.loads((output / "summary.json").read_text())["clearing_error"]


def main(n_seeds):
    allocate(ordinary(np.random.default_rng(0)))  # so that no timed run compiles
    kinds = ordinary, one_rates_all_alike, many_pairs, long_lists, one_overfull_week
    rows = [
        (kind.__name__, *allocate(kind(np.random.default_rng(seed))))
        for seed in range(n_seeds)
        for kind in kinds
    ]
    runs = pd.DataFrame(rows, columns=["term", "seconds", "error"]).groupby("term", sort=False)
    print(runs.agg({"seconds": ["median", "max"], "error": "max"}).round(1))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
