"""How far the paper's 104 outcomes move with each number in `paper`'s recipe.

python -m benchmarks.sensitivity [alone] [together]

`alone` sets each to the two ends of a range, with the others as they are in `paper`. `together`
varies them all over those ranges, and regresses each outcome on them. A stand-in has z from 8
terms, reserves from 10 markets and one seed, under the inferred conventions.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy.stats import qmc

from benchmarks.variants import swept
from pmp_ray.engine.settings import Settings
from pmp_ray.settings import keys
from pmp_ray.standin.knob_search import regression
from pmp_ray.standin.paper.build import build, layout_seed
from pmp_ray.standin.paper.knobs import UNFITTED, Knobs, fitted_knobs
from pmp_ray.studies.claims import DEPARTMENT, MAIN
from pmp_ray.studies.comparison import comparisons
from pmp_ray.studies.published import students_in
from pmp_ray.studies.robustness_claims import SIGMAS, SIZES

POINTS = 64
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


def outcomes(changes):
    """The 104 outcomes, in % of students, with these numbers of the recipe changed."""
    of_knobs = {name: value for name, value in changes.items() if name in Knobs._fields}
    others = {name: value for name, value in changes.items() if name not in of_knobs}
    knobs, assumed = fitted_knobs()._replace(**of_knobs), UNFITTED._replace(**others)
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


def alone(workers):
    ends = [{name: value} for name, values in RANGES.items() for value in values]
    results = np.array(list(workers.map(outcomes, ends)))
    return np.abs(results[1::2] - results[::2]).mean(axis=1)


def together(workers):
    positions = qmc.Sobol(len(RANGES), seed=0).random(POINTS)
    points = qmc.scale(positions, *zip(*RANGES.values(), strict=True))
    recipes = [dict(zip(RANGES, point, strict=True)) for point in points]
    results = np.array(list(workers.map(outcomes, recipes)))
    return np.abs(regression(positions, results).slopes).mean(axis=1)


if __name__ == "__main__":
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for design in sys.argv[1:] or ("alone", "together"):
            print(f"The mean move in points, {design}:")
            for (name, (low, high)), move in zip(
                RANGES.items(), globals()[design](pool), strict=True
            ):
                fitted = "fitted" if name in Knobs._fields else "not fitted"
                print(f"{move:5.1f}  {name}, {fitted}, from {low} to {high}", flush=True)
