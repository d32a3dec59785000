"""A generated term with labs, links, shared seats and pins; and a second round after it.

python -m benchmarks.whole_term [STUDENTS] [SEED] [FOLDER]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

LISTED = 10  # courses that each student rates
SUPPLY = 1.15  # seats, as a share of five for each student
SLOTS = [(days, hour) for days in ("MW", "TR") for hour in range(8, 18)]
LAB_SLOTS = [(day, hour) for day in "MTWRF" for hour in range(8, 18)]


def catalogue(n_students, rng):
    """A section for every five students. A third of the courses have labs, discussions or both."""
    count = n_students // 12
    share = rng.lognormal(0, 1, count)
    share /= share.sum()
    seats = np.maximum(share * n_students * 5 * SUPPLY * rng.lognormal(0, 0.3, count), 8)
    rows = []
    for course, total in enumerate(seats):
        parts = {"LEC": np.clip(total // 90, 1, 8)}
        if course % 3 == 0:
            both = {"LAB": np.clip(total // 19, 1, 30), "DIS": np.clip(total // 27, 1, 20)}
            parts |= [both, {"LAB": both["LAB"]}, {"DIS": both["DIS"]}][course // 3 % 3]
        for kind, sections in parts.items():
            for number in range(int(sections)):
                slots = SLOTS if kind == "LEC" else LAB_SLOTS
                days, hour = slots[rng.integers(len(slots))]
                is_linked = kind == "DIS" and parts["LEC"] > 1
                rows.append(
                    {
                        "course": f"C{course}",
                        "section": f"{kind}{number}",
                        "component": kind,
                        "capacity": int(np.ceil(total / sections)),
                        "meetings": f"{days} {hour}:00-{hour}:50",
                        "linked_to": f"LEC{number % int(parts['LEC'])}" if is_linked else None,
                        # Some pairs of courses are cross-listed.
                        "shared_with": f"X{course // 30}" if course % 30 in (1, 2) else None,
                    }
                )
    courses = pd.DataFrame(rows)
    together = courses.groupby("shared_with")["capacity"].transform("sum")
    return courses.assign(shared_capacity=(0.8 * together).round()), share


def wishes(students, share, rng):
    frame = pd.DataFrame({"student": np.repeat(students, LISTED)})
    frame["course"] = [f"C{own}" for own in rng.choice(len(share), len(frame), p=share)]
    return frame.drop_duplicates().assign(utility=lambda own: rng.integers(1, 100, len(own)))


def allocate(folder, tables, name, *settings):
    """Run the whole command, and return its summary and each student's seats."""
    (folder / name).mkdir()
    for table, frame in tables.items():
        frame.to_csv(folder / name / f"{table}.csv", index=False)
    output, began = folder / f"{name}-out", time.perf_counter()
    command = [sys.executable, "-m", "pmp_ray.allocate", f"input={folder / name}"]
    process = subprocess.Popen([*command, f"output={output}", *settings], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    summary = json.loads((output / "summary.json").read_text())
    print(
        f"{name}: {time.perf_counter() - began:.0f} s, {summary['solve_seconds']:.0f} s of it "
        f"solving; {usage.ru_maxrss / 1e6:.2f} GB; error {summary['clearing_error']:.1f}; "
        f"{summary['over_enrolled_seats']:.0f} seats over",
        flush=True,
    )
    seats = pd.read_csv(output / "allocation.csv", dtype=str)
    return (seats["course"] + " " + seats["section"]).groupby(seats["student"]).agg(frozenset)


def main(folder, n_students, seed):
    rng = np.random.default_rng(seed)
    names = np.array([f"s{number}" for number in range(n_students)])
    courses, share = catalogue(n_students, rng)
    tables = {
        "students": pd.DataFrame({"student": names, "year": 1 + np.arange(n_students) % 4}),
        "courses": courses,
        "preferences": wishes(names, share, rng),
        "assigned": wishes(names[::100], share, rng).drop_duplicates("student").iloc[:, :2],
    }
    print(f"{n_students:,} students, {len(share):,} courses, {len(courses):,} sections")
    first = allocate(folder, tables, "first")
    changed = rng.choice(names, n_students // 20, replace=False)
    same = tables["preferences"][~tables["preferences"]["student"].isin(changed)]
    tables["preferences"] = pd.concat([same, wishes(changed, share, rng)])
    others = np.setdiff1d(names, changed)
    for name, settings in ("kept", [f"keep={folder / 'first-out'}"]), ("fresh", []):
        now = allocate(folder, tables, name, *settings)
        moved = sum(first.get(own) != now.get(own) for own in others)
        print(f"  {moved:,} of the {len(others):,} students who changed nothing have moved")


if __name__ == "__main__":
    size, seed, *kept = [*sys.argv[1:], *["15000", "0"][len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(kept[0] if kept else scratch), int(size), int(seed))
