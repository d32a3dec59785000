"""`make ensemble-fit`: choose each university's knobs, and write them to knobs.json.

The first stage fits one recipe, with a new random layout in every trial, and learns how the gaps
move with the knobs. In the second, each university starts from a random point near that recipe, and
follows those slopes to close the gaps of its own layout.
"""

import json
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from pmp_ray.arrays import Floats, floats
from pmp_ray.randomness import Seed
from pmp_ray.standin import knob_search
from pmp_ray.standin.ensemble import MEMBERS
from pmp_ray.standin.ensemble.recipe import FITTED, Recipe, build_member
from pmp_ray.standin.ensemble.targets import ensemble_targets
from pmp_ray.standin.knob_search import Plane, best_position
from pmp_ray.standin.paper import knobs
from pmp_ray.standin.paper.build import build
from pmp_ray.standin.paper.knobs import UNFITTED, Assumptions, fitted_knobs
from pmp_ray.standin.paper.targets import scaled_gaps

LOWEST = floats([*knobs.LOWEST, *Assumptions(2, 0.1, 12, -1)])
HIGHEST = floats([*knobs.HIGHEST._replace(for_all_departments=0.8), *Assumptions(6, 1.1, 40, 1)])

# The first stage starts from `paper`'s knobs. A reach is a share of each knob's range.
REACHES = (0.25, 0.25, 0.25, 0.2, 0.2, 0.15, 0.15, 0.15)
TRIALS = 50  # in each step: three for each slope
LAST_STEPS = 4  # whose trials give the slopes for the second stage
TRIAL_ROUNDS, TRIAL_RESERVE_MARKETS = 6, 10

# The second stage. Its trials are larger, since each stands alone.
STARTS_WITHIN = 0.15
OWN_REACHES = (0.25, 0.2, 0.2, 0.15, 0.15, 0.15, 0.1, 0.1, 0.1, 0.1, 0.1)
OWN_ROUNDS, OWN_RESERVE_MARKETS, OWN_MARKETS = 20, 20, 3
# Other departments would make another layout, so this knob stays where a university starts.
DEPARTMENTS = len(knobs.LOWEST) + Assumptions._fields.index("courses_per_department")


def _recipe(position: Floats) -> Recipe:
    return Recipe.of(knob_search.values_at(position, LOWEST, HIGHEST))


def _gaps_of_trial(number: int, position: Floats) -> Floats:
    """The gaps of a small university with these knobs, and a layout that nothing else uses."""
    recipe = _recipe(position)
    built = build(
        recipe.knobs, Seed(number, "ensemble trial"), TRIAL_ROUNDS, assumed=recipe.assumed
    )
    markets = [Seed(number, "ensemble trial market")]
    return scaled_gaps(ensemble_targets(built, markets, TRIAL_RESERVE_MARKETS))


def fit_on_any_layout(workers: Executor) -> tuple[Floats, Floats]:
    """The first stage: the best position, and the slopes of the gaps near it."""
    centre = (floats([*fitted_knobs(), *UNFITTED]) - LOWEST) / (HIGHEST - LOWEST)
    rng = Seed(0, "ensemble trial").stream("knobs")
    all_points, all_gaps = [], []
    for step, reach in enumerate(REACHES):
        points = knob_search.points_near(centre, reach, TRIALS, rng)
        numbers = range(step * TRIALS, (step + 1) * TRIALS)
        gaps = floats(list(workers.map(_gaps_of_trial, numbers, points)))
        all_points.append(points)
        all_gaps.append(gaps)
        centre = best_position(knob_search.regression(points, gaps), centre, reach)
        cost = np.median((gaps**2).sum(axis=1))
        print(f"Step {step + 1}: median cost {cost:.0f}; {_recipe(centre).by_name()}", flush=True)
    last_points, last_gaps = np.vstack(all_points[-LAST_STEPS:]), np.vstack(all_gaps[-LAST_STEPS:])
    plane = knob_search.regression(last_points, last_gaps)
    return best_position(plane, centre, REACHES[-1]), plane.slopes


def fit_member(name: str, start: Floats, slopes: Floats) -> Recipe:
    """The second stage for one university: the best of a few steps along the slopes."""
    markets = [Seed(number, f"{name} fit") for number in range(OWN_MARKETS)]

    def gaps_at(position: Floats) -> Floats:
        built = build_member(name, _recipe(position), OWN_ROUNDS)
        return scaled_gaps(ensemble_targets(built, markets, OWN_RESERVE_MARKETS))

    position, gaps = start, gaps_at(start)
    best, least_cost = position, gaps @ gaps
    for reach in OWN_REACHES:
        through_here = Plane(gaps - position @ slopes, slopes)
        position = best_position(through_here, position, reach)
        gaps = gaps_at(position)
        if gaps @ gaps < least_cost:
            best, least_cost = position, gaps @ gaps
    print(f"{name}: cost {least_cost:.0f}", flush=True)
    return _recipe(best)


def fit() -> dict[str, Recipe]:
    """Both stages, on every core."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        centre, slopes = fit_on_any_layout(workers)
        slopes[DEPARTMENTS] = 0
        rng = Seed(0, "ensemble trial").stream("starts")
        starts = knob_search.points_near(centre, STARTS_WITHIN, len(MEMBERS), rng)
        recipes = workers.map(fit_member, MEMBERS, starts, [slopes] * len(MEMBERS))
        return dict(zip(MEMBERS, recipes, strict=True))


if __name__ == "__main__":
    by_member = {name: recipe.by_name() for name, recipe in fit().items()}
    FITTED.write_text(json.dumps(by_member, indent=2) + "\n")
