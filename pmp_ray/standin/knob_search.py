"""The step that both fits repeat: try points near a centre, regress, and move to the best fit.

A *position* has each knob's place in its range, between 0 and 1. A trial's *gaps* are its scaled
distances from the paper's numbers.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear
from scipy.stats import qmc

from pmp_ray.arrays import Floats, floats

RELUCTANCE = 2.0  # a knob moves its whole reach only to gain the square of this


class Plane(NamedTuple):
    """The gaps as a linear function of the position."""

    intercept: Floats
    slopes: Floats  # knobs × gaps


def values_at(position: Floats, lowest: Floats, highest: Floats) -> list[float]:
    """The knobs' values at this position in their ranges, to two decimals."""
    return list(np.round(lowest + position * (highest - lowest), 2).tolist())


def points_near(centre: Floats, reach: float, count: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube of positions within `reach` of the centre."""
    points = qmc.LatinHypercube(len(centre), seed=rng).random(count)
    return floats(qmc.scale(points, *_bounds(centre, reach)))


def regression(points: Floats, gaps: Floats) -> Plane:
    """The least-squares plane through these trials."""
    design = np.column_stack([np.ones(len(points)), points])
    coefficients, *_ = np.linalg.lstsq(design, gaps)
    return Plane(floats(coefficients[0]), floats(coefficients[1:]))


def best_position(plane: Plane, centre: Floats, reach: float) -> Floats:
    """The position within `reach` where the plane's squared gaps are least, with a pull back."""
    pull = RELUCTANCE / reach
    matrix = np.vstack([plane.slopes.T, pull * np.eye(len(centre))])
    wanted = np.concatenate([-plane.intercept, pull * centre])
    return floats(lsq_linear(matrix, wanted, _bounds(centre, reach)).x)


def _bounds(centre: Floats, reach: float) -> tuple[Floats, Floats]:
    return np.maximum(centre - reach, 0), np.minimum(centre + reach, 1)
