"""How far the paper's 104 outcomes move with each number in `paper`'s recipe.

python -m benchmarks.sensitivity

Each is set to the two ends of a range, with the others as they are in `paper`. A stand-in has z
from 8 terms, reserves from 10 markets and one seed, under the inferred conventions.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from benchmarks.variants import swept
from pmp_ray.engine.settings import Settings
from pmp_ray.settings import keys
from pmp_ray.standin.paper.build import build, layout_seed
from pmp_ray.standin.paper.knobs import UNFITTED, Knobs, fitted_knobs
from pmp_ray.studies.claims import DEPARTMENT, MAIN
from pmp_ray.studies.comparison import comparisons
from pmp_ray.studies.published import students_in
from pmp_ray.studies.robustness_claims import SIGMAS, SIZES

RANGES = {
    "eligible_per_seat": (2, 10),
    "mean_extra_z": (0.1, 1.1),
    "senior_is_full": (-1, 1),
    "courses_per_department": (12, 40),
    "eligible_log_odds": (3, 6),
    "core_share": (0, 0.3),
    "elective_decay": (0.15, 0.55),
    "taste_shape": (0.35, 0.8),
    "large_is_introductory": (0.4, 1.9),
    "large_is_full": (-3, -0.5),
    "full_is_reserved": (0, 5),
    "own_college_is_reserved": (1.5, 6.5),
    "first_year_is_reserved": (-5, 1),
    "second_year_is_reserved": (-4, 1),
    "last_year_is_reserved": (-6, -1),
    "for_youngest": (0.1, 0.8),
    "for_all_departments": (0.1, 0.7),
}


def outcomes(name, value):
    """The 104 outcomes, in % of students, with this one number changed."""
    knobs, assumed = fitted_knobs(), UNFITTED
    if name in Knobs._fields:
        knobs = knobs._replace(**{name: value})
    else:
        assumed = assumed._replace(**{name: value})
    ten = tuple(keys.MECHANISMS.default)
    cells = {**dict.fromkeys(SIZES + SIGMAS, ("pmp",)), MAIN: ten, DEPARTMENT: ten}
    built = build(knobs, layout_seed(0), rounds=8, assumed=assumed)
    summary = swept(built, Settings(reserve_markets=10, conventions="inferred"), cells, seeds=1)
    shares = []
    for row in comparisons(summary):
        if row.family == "Changed schedules":
            shares.append(100 * row.ours.mean / students_in(row.printed.year))
        elif row.family:
            shares.append(row.ours.mean)
    return np.array(shares)


def main():
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        ends = {
            name: [workers.submit(outcomes, name, value) for value in values]
            for name, values in RANGES.items()
        }
    moves = {
        name: np.abs(high.result() - low.result()).mean() for name, (low, high) in ends.items()
    }
    print("| Number | Fitted in `paper` | Range | Mean move (points) |\n|---|---|---|--:|")
    for name in sorted(moves, key=moves.get, reverse=True):
        fitted = "yes" if name in Knobs._fields else "no"
        low, high = RANGES[name]
        print(f"| `{name}` | {fitted} | {low} to {high} | {moves[name]:.1f} |")


if __name__ == "__main__":
    main()
