"""`make ensemble-fit`: choose each university's layout and knobs, and write them to knobs.json.

The first stage tries a few hundred recipes, each with a new random layout. It moves toward better
knobs, and learns how the gaps change with them. A layout matters as much as the knobs, so the
second stage takes the twelve best trials, and follows those slopes to close the gaps of each.
"""

import json
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from pmp_ray.arrays import Floats, floats
from pmp_ray.randomness import Seed
from pmp_ray.standin import knob_search
from pmp_ray.standin.ensemble import MEMBERS
from pmp_ray.standin.ensemble.recipe import FITTED, Recipe
from pmp_ray.standin.ensemble.targets import ensemble_targets
from pmp_ray.standin.knob_search import Plane, best_position
from pmp_ray.standin.paper import knobs
from pmp_ray.standin.paper.knobs import Assumptions, fitted_knobs
from pmp_ray.standin.paper.targets import scaled_gaps

LOWEST = floats([*knobs.LOWEST, *Assumptions(2, 0.1, 12, -1)])
HIGHEST = floats([*knobs.HIGHEST._replace(for_all_departments=0.8), *Assumptions(6, 1.1, 40, 1)])
# The search starts from `paper`'s knobs, with these changed so that table D.6's bound is in reach.
START = {
    "eligible_log_odds": 5.6,
    "full_is_reserved": 5,
    "first_year_is_reserved": -4,
    "for_youngest": 0.1,
    "for_all_departments": 0.6,
}
ASSUMED_AT_START = Assumptions(2.5, 0.6, 25, -0.5)

# Each step of the first stage: its trials, and their reach as a share of each knob's range.
STEPS = ((50, 0.2), (50, 0.15), (60, 0.15), (240, 0.1))
TRIAL_ROUNDS, TRIAL_RESERVE_MARKETS = 6, 10

# The second stage. Its trials are larger, since each stands alone.
FIRST_REACH, OWN_STEPS = 0.12, 6
OWN_ROUNDS, OWN_RESERVE_MARKETS, OWN_MARKETS = 20, 20, 3
# Other departments would make another layout, so this knob stays where a university starts.
DEPARTMENTS = len(knobs.LOWEST) + Assumptions._fields.index("courses_per_department")


def _recipe(layout: int, position: Floats) -> Recipe:
    return Recipe.of(layout, knob_search.values_at(position, LOWEST, HIGHEST))


def _gaps_of_trial(layout: int, position: Floats) -> Floats:
    """A quick estimate of the gaps of the university with this layout and these knobs."""
    built = _recipe(layout, position).build(TRIAL_ROUNDS)
    markets = [Seed(layout, "ensemble trial market")]
    return scaled_gaps(ensemble_targets(built, markets, TRIAL_RESERVE_MARKETS))


def try_layouts(workers: Executor) -> tuple[Floats, Floats]:
    """The first stage: each trial's position and gaps. Trial number n has layout n."""
    start = floats([*fitted_knobs()._replace(**START), *ASSUMED_AT_START])
    centre = (start - LOWEST) / (HIGHEST - LOWEST)
    rng = Seed(0, "ensemble trial").stream("knobs")
    all_points: list[Floats] = []
    all_gaps: list[Floats] = []
    for n_trials, reach in STEPS:
        points = knob_search.points_near(centre, reach, n_trials, rng)
        layouts = range(len(all_points), len(all_points) + n_trials)
        gaps = floats(list(workers.map(_gaps_of_trial, layouts, points)))
        all_points += list(points)
        all_gaps += list(gaps)
        centre = best_position(knob_search.regression(points, gaps), centre, reach)
        costs = (gaps**2).sum(axis=1)
        print(f"{n_trials} trials: median cost {np.median(costs):.0f}", flush=True)
    return floats(all_points), floats(all_gaps)


def refine(layout: int, position: Floats, slopes: Floats) -> Recipe:
    """The second stage for one university. A step that does not help is undone, and halved."""
    markets = [Seed(number, f"ensemble fit {layout}") for number in range(OWN_MARKETS)]

    def gaps_at(position: Floats) -> Floats:
        built = _recipe(layout, position).build(OWN_ROUNDS)
        return scaled_gaps(ensemble_targets(built, markets, OWN_RESERVE_MARKETS))

    gaps, reach = gaps_at(position), FIRST_REACH
    for _ in range(OWN_STEPS):
        through_here = Plane(gaps - position @ slopes, slopes)
        tried = best_position(through_here, position, reach)
        tried_gaps = gaps_at(tried)
        if tried_gaps @ tried_gaps < gaps @ gaps:
            position, gaps = tried, tried_gaps
        else:
            reach /= 2
    print(f"Layout {layout}: cost {gaps @ gaps:.0f}", flush=True)
    return _recipe(layout, position)


def fit() -> dict[str, Recipe]:
    """Both stages, on every core."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        points, gaps = try_layouts(workers)
        slopes = knob_search.regression(points, gaps).slopes
        slopes[DEPARTMENTS] = 0
        by_cost = np.argsort((gaps**2).sum(axis=1), kind="stable")
        layouts = sorted(by_cost[: len(MEMBERS)].tolist())
        recipes = workers.map(refine, layouts, points[layouts], [slopes] * len(layouts))
        return dict(zip(MEMBERS, recipes, strict=True))


if __name__ == "__main__":
    by_member = {name: recipe.by_name() for name, recipe in fit().items()}
    FITTED.write_text(json.dumps(by_member, indent=2) + "\n")
