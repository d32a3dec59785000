"""`make standin-fit`: choose the knobs, and write them to knobs.json.

Each step builds a few dozen small trials around the present knobs, each on a random layout of its
own, so that the knobs suit the recipe and not one layout. It regresses the gaps to the targets on
the knobs, and moves to where that regression puts their least squares.
"""

import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy.optimize import lsq_linear
from scipy.stats import qmc

from pmp_ray.arrays import Floats, floats
from pmp_ray.randomness import Seed
from pmp_ray.standin.paper.build import build
from pmp_ray.standin.paper.knobs import FITTED, HIGHEST, LOWEST, Knobs
from pmp_ray.standin.paper.targets import targets

# How far each step's trials reach, as a share of each knob's range. It starts in the middle.
REACHES = (0.3, 0.25, 0.2, 0.2, 0.15, 0.15, 0.15)
AVERAGED = 4  # the last steps, whose results differ mostly by noise
RELUCTANCE = 2.0  # a knob moves its whole reach only to gain the square of this
TRIALS = 36  # three for each slope
ROUNDS = 8  # simulated terms in a trial's estimate of z: enough for a table of means


def _knobs(position: Floats) -> Knobs:
    """From each knob's place in its range, between 0 and 1."""
    return Knobs(*np.round(floats(LOWEST) + position * np.subtract(HIGHEST, LOWEST), 2).tolist())


def _gaps(number: int, position: Floats) -> Floats:
    seed = Seed(number, "stand-in trial")
    trial = targets(build(_knobs(position), seed, ROUNDS), [Seed(number, "stand-in trial market")])
    return floats(np.concatenate([target.gaps / target.scale for target in trial]))


def fit() -> Knobs:
    centre, rng = np.full(len(LOWEST), 0.5), Seed(0, "stand-in trial").stream("knobs")
    centres = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        for step, reach in enumerate(REACHES):
            low, high = np.maximum(centre - reach, 0), np.minimum(centre + reach, 1)
            points = qmc.scale(qmc.LatinHypercube(len(centre), seed=rng).random(TRIALS), low, high)
            numbers = range(step * TRIALS, (step + 1) * TRIALS)
            gaps = np.array(list(workers.map(_gaps, numbers, points)))
            design = np.column_stack([np.ones(TRIALS), points])
            (intercept, *slopes), *_ = np.linalg.lstsq(design, gaps)
            pull = RELUCTANCE / reach
            matrix = np.vstack([np.transpose(slopes), pull * np.eye(len(centre))])
            best = lsq_linear(matrix, np.concatenate([-intercept, pull * centre]), (low, high))
            centres.append(centre := best.x)
            print(
                f"Step {step + 1}: expected cost {2 * best.cost:.0f} at {_knobs(centre)}",
                flush=True,
            )
    return _knobs(floats(np.mean(centres[-AVERAGED:], axis=0)))


if __name__ == "__main__":
    FITTED.write_text(json.dumps(fit()._asdict(), indent=2) + "\n")
