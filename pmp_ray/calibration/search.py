"""Minimising the distance between simulated and observed moments, a step function of π."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from pmp_ray.arrays import Bools, Floats, floats
from pmp_ray.calibration.parameters import Layout
from pmp_ray.calibration.simulation import Simulation
from pmp_ray.calibration.weights import Weights

SWEEPS = 16
LONGEST_MOVE = 0.4
MOST_TRIES = 30
# Everyone who considers a course with this z takes it first, so a moment that asks for more would
# drive z up without end.
HIGHEST_Z = 3.0
# A step must gain this much, and this share, of the objective. Below that it only chases the
# steps of the simulation, which are a tenth of one standard error and less.
LEAST_GAIN, LEAST_SHARE = 0.05, 0.02

Point = tuple[Floats, Floats]  # parameters, and the mean moments there


def match_one_by_one(
    simulation: Simulation, layout: Layout, observed: Floats, by_rank: Bools
) -> Iterator[Point]:
    """From a neutral start, move each parameter by the gap in its own moment, block by block."""
    parameters = layout.neutral()
    # More seats need a higher parameter, but a later rank needs a lower one.
    direction = np.ones(layout.size)
    direction[layout.z][by_rank] = -1
    gain, last = np.full(layout.size, 0.4), np.zeros(layout.size)
    simulated, is_taken = simulation.mean(parameters), observed[layout.z] > 0
    for _ in range(SWEEPS):
        for block in layout.z, layout.gamma, layout.theta:
            gap = (direction * np.log((observed + 0.1) / (simulated + 0.1)))[block]
            # Slopes differ widely, so each parameter finds its own gain.
            gain[block] = np.clip(gain[block] * np.where(gap * last[block] > 0, 1.3, 0.7), 0.2, 4)
            if block is not layout.z:
                gain[block] = np.minimum(gain[block], 0.5)
            parameters, last[block] = parameters.copy(), gap
            parameters[block] += np.clip(gain[block] * gap, -LONGEST_MOVE, LONGEST_MOVE)
            parameters = layout.normalised(parameters)
            z = parameters[layout.z]
            # Nobody may even consider an empty course, and then nothing else would bring it down.
            z[:] = np.minimum(z, np.where(is_taken, HIGHEST_Z, z[is_taken].min()))
            simulated = simulation.mean(parameters)
        yield parameters, simulated


def descend(
    simulation: Simulation,
    layout: Layout,
    observed: Floats,
    weights: Weights,
    jacobian: Floats,
    start: Floats,
) -> Point:
    """Levenberg–Marquardt steps on fixed slopes. A step is kept only if the simulation agrees."""
    basis = layout.basis()
    slopes = weights.root @ (jacobian @ basis)
    curvature, directions = linalg.eigh(slopes.T @ slopes)
    point = start, simulation.mean(start)
    objective, damping = weights.objective(observed - point[1]), 1.0
    for _ in range(MOST_TRIES):
        residual = weights.root @ (observed - point[1])
        step = directions @ (
            directions.T @ (slopes.T @ residual) / (np.maximum(curvature, 0) + damping)
        )
        worthwhile = objective - max(LEAST_GAIN, LEAST_SHARE * objective)
        if np.square(residual - slopes @ step).sum() > worthwhile:
            break
        if np.abs(move := basis @ step).max() <= LONGEST_MOVE:
            trial = floats(point[0] + move)
            simulated = simulation.mean(trial)
            if (reached := weights.objective(observed - simulated)) < worthwhile:
                point, objective, damping = (trial, simulated), reached, max(damping / 4, 0.25)
                continue
        damping *= 5
    return point
