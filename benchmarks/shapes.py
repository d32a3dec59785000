"""Markets of many shapes, each solved by PMP and audited. It prints the worst.

python -m benchmarks.shapes [MARKETS] [FIRST SEED]
"""

import sys

import numpy as np
import pandas as pd

from pmp_ray.audit import audit
from pmp_ray.engine.settings import Settings
from pmp_ray.market.prices import error_bound
from pmp_ray.measures.violations import has_room, wanted_entries
from pmp_ray.tables.build.read_term import read_term
from pmp_ray.term.allocate import Allocator, TermChoices

# Each shape takes one value of each. `taste` is her own, beside a common quality of spread 1.
CHOICES = {
    "students": [20, 60, 200, 600],
    "courses": [6, 15, 30, 60],
    "listed": [4, 10, 25],
    "k": [1, 2, 4, 6],
    "supply": [0.5, 0.9, 1.0, 1.2],
    "taste": [0.03, 0.1, 0.3, 1, 3],
    "levels": [1, 2, 4, 8],
    "grades": [3, 7, 100, 10**6],
    "rules": ["none", "none", "clashes", "sections", "labs"],
}
SHOWN = 8


def tables_of(shape, rng):
    n, m = shape["students"], shape["courses"]
    listed, size = min(shape["listed"], m), rng.lognormal(0, 0.5, m)
    seats = size / size.sum() * n * min(shape["k"], listed) * shape["supply"]
    kinds = {"sections": ["LEC"] * 3, "labs": ["LEC", "LAB", "LAB"]}.get(shape["rules"], ["LEC"])
    courses = pd.DataFrame(
        [
            (f"c{course}", f"s{at}", kind, max(1, round(seats[course] / kinds.count(kind))))
            for course in range(m)
            for at, kind in enumerate(kinds)
        ],
        columns=["course", "section", "component", "capacity"],
    )
    if shape["rules"] != "none":
        hours = rng.integers(8, 18, len(courses))
        courses["meetings"] = [f"{rng.choice(['MW', 'TR'])} {hour}:00-{hour}:50" for hour in hours]
    utility = rng.normal(size=m) + shape["taste"] * rng.normal(size=(n, m))
    best = np.argsort(-utility, axis=1)[:, :listed]
    value = np.take_along_axis(utility, best, 1)
    value = value - value[:, -1:] + 0.1
    students = pd.DataFrame({"student": range(n), "year": 1 + np.arange(n) % shape["levels"]})
    preferences = {
        "student": np.repeat(np.arange(n), listed),
        "course": [f"c{course}" for course in best.ravel()],
        "utility": np.ceil(shape["grades"] * value / value[:, :1]).ravel(),
    }
    return {
        "students": students.assign(max_courses=shape["k"]),
        "courses": courses,
        "preferences": pd.DataFrame(preferences),
    }


def allocator_of(seed):
    """The seed's shape, and an allocator for a term of that shape."""
    rng = np.random.default_rng(seed)
    shape = {name: values[rng.integers(len(values))] for name, values in CHOICES.items()}
    return shape, Allocator(read_term(tables_of(shape, rng)), TermChoices(seed=seed), Settings())


def solve(seed):
    shape, allocator = allocator_of(seed)
    draw, pmp = allocator.draw(), allocator.chosen
    allocation, seconds = draw.run(pmp)
    is_empty = has_room(allocation)
    return {
        "seed": seed,
        **shape,
        "error": round(allocation.equilibrium.clearing_error, 1),
        "phase": allocation.equilibrium.phase,
        "bound": round(error_bound(draw.market), 1),
        "wasted": int(wanted_entries(allocation, is_empty, is_empty).sum()),
        "audit": audit(allocation, draw.lottery, pmp).passed,
        "seconds": round(seconds, 1),
    }


if __name__ == "__main__":
    count, first = map(int, [*sys.argv[1:], *["300", "1000"][len(sys.argv) - 1 :]])
    found = pd.DataFrame(map(solve, range(first, first + count)))
    is_bad = (found["error"] > found["bound"]) | (found["wasted"] > 0) | ~found["audit"]
    worst = (found["error"] / found["bound"] + is_bad).sort_values(ascending=False).index[:SHOWN]
    print(found.loc[worst].to_string(index=False))
    print(
        f"{(found['error'] == 0).sum()} of {count} exact; {is_bad.sum()} above the bound, wasteful "
        f"or failing the audit; median {found['seconds'].median():.1f} s, most "
        f"{found['seconds'].max():.0f} s."
    )
    sys.exit(int(is_bad.any()))
