"""Store small folders with a released pmp-ray, for `test_stored_folders.py`.

python tests/released/store.py CHECKOUT version_2

CHECKOUT is a clone at the released commit. What a release stored is never made again.
"""

import os
import random
import subprocess
import sys
from pathlib import Path

import pandas as pd

ALONE = ("in_process=true", "tracking=false")
SWEEP = ("sweep", *ALONE, "report=false", "reserve_markets=3", "priority=year_first")
FIRST_COME = "+custom.first_come._target_=tests.custom_mechanisms.first_come"
VERSION_1 = {
    "fit": ("calibrate", *ALONE, "input=college", "rounds=10", "covariance_draws=100"),
    "own_sweep": (*SWEEP, "input=college", "model=fit", "seeds=2", "max_courses=3"),
    "tiny_sweep": (
        *SWEEP,
        "university=tiny",
        "seeds=1",
        "sigma=1.5",
        "mechanisms=[pmp,rsd_optimal,first_come]",
        FIRST_COME,
    ),
    "paper_sweep": (*SWEEP, "seeds=1", "choice_set_size=8", "mechanisms=[da_stb]"),
    "pmp_allocation": ("allocate", "input=term", "seed=7", "compare=2"),
    "rsd_allocation": ("allocate", "input=term", "mechanism=rsd_optimal"),
    "da_allocation": ("allocate", "input=ranked", "mechanism=da_mtb", "max_courses=2"),
}
QUICK_FIT = ("rounds=10", "covariance_draws=100")
VERSION_2 = {
    "fit": ("calibrate", *ALONE, "input=college", *QUICK_FIT, "choice_rule=uncensored"),
    "own_sweep": (
        *SWEEP,
        "input=college",
        "model=fit",
        "seeds=2",
        "max_courses=3",
        "conventions=inferred",
    ),
    "tiny_sweep": (
        *SWEEP,
        "university=tiny",
        "seeds=1",
        "report_noise=0.1",
        "mechanisms=[pmp,bidding,first_come]",
        "benchmark=da",
        FIRST_COME,
    ),
    "stated_sweep": (
        *SWEEP,
        "input=term",
        "seeds=2",
        "capacity_scale=0.8",
        "mechanisms=[pmp,rsd_optimal,da,seniority_draft]",
    ),
    "pmp_allocation": ("allocate", "input=labs", "seed=7", "fill=true", "compare=2"),
    "later_allocation": ("allocate", "input=labs_later", "keep=pmp_allocation", "fill=true"),
    "rsd_allocation": ("allocate", "input=ranked", "mechanism=rsd", "max_courses=2"),
    "backtest": ("backtest", "in_process=true", "input=term", *QUICK_FIT, "seeds=2"),
    "report": ("report", "input=stated_sweep"),
}
COMMANDS = {"version_1": VERSION_1, "version_2": VERSION_2}


def made_up_tables():
    """A college's enrolments; a term with every kind of rule; and ranks with own priorities."""
    rng, names, codes = random.Random(0), [f"{n:03}" for n in range(48)], list("ABCDEFGH")
    students = [
        {"student": name, "year": 1 + n % 4, "department": "XY"[n // 24], "registration_time": -n}
        for n, name in enumerate(names)
    ]
    reservations = [
        {"course": "A", "seats": 4, "departments": "X", "years": "All"},
        {"course": "B", "seats": 3, "departments": "All", "years": "1-2"},
    ]
    taken = [{"student": s, "course": c} for s in names for c in rng.sample(codes, 2)]
    listed = [{"student": s, "course": c} for s in names for c in rng.sample(codes, 4)]
    return {
        "college": {
            "students": students,
            "courses": [{"course": c, "capacity": 9 if c < "D" else 30} for c in codes],
            "enrollments": taken,
            "reservations": reservations,
        },
        "term": {
            "students": [{**row, "max_courses": 3, "max_credits": 10} for row in students],
            "courses": [
                {
                    "course": course,
                    "section": section,
                    "capacity": rng.randint(4, 9),
                    "credits": 3 + (course < "D"),
                    "days": rng.choice(["MW", "TR"]),
                    "time": rng.choice(["9:00-10:15", "10:00-11:15", "13:00-14:15"]),
                }
                for course in codes
                for section in ("01", "02")
            ],
            "preferences": [
                {**row, "utility": rng.randint(1, 5), "required": rng.random() < 0.1}
                for row in listed
            ],
            "reservations": reservations,
            "conflicts": [{"course_a": "G", "course_b": "H"}],
            "adjustments": [
                {"student": name, "course_a": "A", "course_b": "C", "adjustment": -2}
                for name in names[::3]
            ],
        },
        "ranked": {
            "students": [{"student": name} for name in names],
            "courses": [{"course": course, "capacity": 9} for course in codes],
            "preferences": [{**row, "rank": rng.randint(1, 4)} for row in listed],
            "priorities": [{**row, "priority": rng.choice([0.5, 2])} for row in listed[::2]],
        },
    }


def whole_terms(term):
    """The term with labs, pins, minimums and students who sent no form; and its later round."""
    labs = [
        {"course": "A", "section": name, "capacity": 6, "credits": 0, "component": "LAB"}
        | {"days": "F", "time": time}
        for name, time in (("L1", "9:00-11:00"), ("L2", "13:00-15:00"))
    ]
    lectures = [{**row, "component": "LEC", "min_capacity": 3} for row in term["courses"]]
    first = term | {
        "courses": lectures + labs,
        "preferences": [row for row in term["preferences"] if row["student"] < "045"],
        "assigned": [{"student": "001", "course": "D", "section": "01"}],
    }
    later = first | {
        "courses": [
            {**row, "capacity": row["capacity"] + {"E": 3, "F": -1}.get(row["course"], 0)}
            for row in first["courses"]
        ],
        "preferences": [row for row in first["preferences"] if row["student"] != "003"],
    }
    return {"labs": first, "labs_later": later}


def main(checkout, folder):
    inputs = made_up_tables()
    if folder.name != "version_1":
        inputs |= whole_terms(inputs["term"])
    for name, tables in inputs.items():
        (folder / name).mkdir(parents=True)
        for table, rows in tables.items():
            pd.DataFrame(rows).to_csv(folder / name / f"{table}.csv", index=False)
    for output, (command, *arguments) in COMMANDS[folder.name].items():
        subprocess.run(
            [sys.executable, "-m", f"pmp_ray.{command}", *arguments, f"output={output}"],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": str(checkout.absolute())},
            check=True,
        )
        (folder / output / ".lock").unlink(missing_ok=True)
    # A report is never read again but for its manifest and, by the tests, its tables.
    for path in (folder / "report").rglob("*.*"):
        if path.is_file() and path.suffix not in (".json", ".csv"):
            path.unlink()


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
