"""`make standin-fit`: choose the knobs, and write them to knobs.json.

Each step builds a few dozen small trials around the present knobs, regresses their gaps to the
targets on the knobs, and moves to where that regression puts the least squares. In the first steps
each trial has a random layout of its own. The last steps are on the layout that ships.
"""

import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from pmp_ray.arrays import Floats, floats
from pmp_ray.randomness import Seed
from pmp_ray.standin.knob_search import best_position, points_near, regression, values_at
from pmp_ray.standin.paper.build import build, layout_seed
from pmp_ray.standin.paper.knobs import FITTED, HIGHEST, LOWEST, Knobs
from pmp_ray.standin.paper.targets import scaled_gaps, targets

# How far each step's trials reach, as a share of each knob's range. It starts in the middle.
ON_ANY_LAYOUT, ON_THE_SHIPPED = (0.3, 0.25, 0.2), (0.15, 0.15, 0.1, 0.1)
AVERAGED = 2  # the last steps, whose results differ mostly by noise
TRIALS = 40  # three for each slope
ROUNDS = 8  # simulated terms in a trial's estimate of z: enough for a table of means


def _knobs(position: Floats) -> Knobs:
    """The knobs at this position, which has each one's place in its range, between 0 and 1."""
    return Knobs(*values_at(position, floats(LOWEST), floats(HIGHEST)))


def _gaps(number: int, position: Floats) -> Floats:
    """Build trial `number` with the knobs at this position; return its scaled gaps to the paper."""
    is_early = number < TRIALS * len(ON_ANY_LAYOUT)
    seed = Seed(number, "stand-in trial") if is_early else layout_seed(0)
    trial = targets(build(_knobs(position), seed, ROUNDS), [Seed(number, "stand-in trial market")])
    return scaled_gaps(trial)


def fit() -> Knobs:
    """Search for the knobs whose stand-in is nearest to the targets, and print each step."""
    centre = np.full(len(LOWEST), 0.5)
    rng = Seed(0, "stand-in trial").stream("knobs")
    centres = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        for step, reach in enumerate(ON_ANY_LAYOUT + ON_THE_SHIPPED):
            points = points_near(centre, reach, TRIALS, rng)
            numbers = range(step * TRIALS, (step + 1) * TRIALS)
            gaps = floats(list(workers.map(_gaps, numbers, points)))
            centre = best_position(regression(points, gaps), centre, reach)
            centres.append(centre)
            print(f"Step {step + 1}: {_knobs(centre)}", flush=True)
    return _knobs(floats(np.mean(centres[-AVERAGED:], axis=0)))


if __name__ == "__main__":
    FITTED.write_text(json.dumps(fit()._asdict(), indent=2) + "\n")
