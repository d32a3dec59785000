"""Minimising the distance between simulated and observed moments, a step function of π."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pmp_ray.arrays import Bools, Floats, floats
from pmp_ray.calibration.parameters import Layout
from pmp_ray.calibration.simulation import Simulation
from pmp_ray.calibration.weights import Weights

# The numbers here are tuning. They decide how fast the search goes and where it stops, and are no
# part of the objective.
LONGEST_MOVE = 0.4  # of a parameter in one step, in units of σ: slopes hold only nearby

# Matching one by one. A parameter moves by its *gain* times the log of observed over simulated.
SWEEPS = 16  # over all parameters; more give the descent a nearer start, at three simulations each
SMOOTHING = 0.1  # added to both moments, so that a moment of zero has a logarithm
FIRST_GAIN = 0.4
GAIN_GROWTH, GAIN_DECAY = 1.3, 0.7  # while a gap keeps its sign, and once a move has overshot
LOWEST_GAIN, HIGHEST_GAIN = 0.2, 4  # so that a parameter neither stalls nor swings
HIGHEST_GROUP_GAIN = 0.5  # of θ and γ, which move many seats and so disturb the other moments
# Everyone who considers a course with this z takes it first, so a moment that asks for more would
# drive z up without end.
HIGHEST_Z = 3.0

# The descent. More *damping* makes a step shorter and safer, and progress slower.
MOST_TRIES = 30  # each costs at most one simulation
FIRST_DAMPING, LEAST_DAMPING = 1.0, 0.25
DAMPING_FALL, DAMPING_RISE = 4, 5  # the factors after a step that is kept, and one that is not
# A step must lower the objective by this much, and by this share. Below that it only chases the
# steps of the simulation, which are a tenth of one standard error and less.
LEAST_FALL, LEAST_SHARE = 0.05, 0.02


class Point(NamedTuple):
    parameters: Floats
    simulated: Floats  # the mean moments there


def match_one_by_one(
    simulation: Simulation, layout: Layout, observed: Floats, by_rank: Bools
) -> Iterator[Point]:
    """From a neutral start, move each parameter by the gap in its own moment, block by block."""
    parameters = layout.neutral()
    # More seats need a higher parameter, but a later rank needs a lower one.
    direction = np.ones(layout.size)
    direction[layout.z][by_rank] = -1
    gain = np.full(layout.size, FIRST_GAIN)
    last_gap = np.zeros(layout.size)
    simulated = simulation.mean(parameters)
    is_taken = observed[layout.z] > 0
    blocks = [layout.z, layout.gamma, layout.theta]
    if layout.has_taste:
        blocks.append(layout.delta)
    for _ in range(SWEEPS):
        for block in blocks:
            gap = (direction * np.log((observed + SMOOTHING) / (simulated + SMOOTHING)))[block]
            if block is layout.delta:
                # z and θ soon undo a change in the number of seats, so δ goes by who holds them.
                gap -= np.log(_other_seats(layout, observed) / _other_seats(layout, simulated))
            # Slopes differ widely, so each parameter finds its own gain.
            factor = np.where(gap * last_gap[block] > 0, GAIN_GROWTH, GAIN_DECAY)
            gain[block] = np.clip(gain[block] * factor, LOWEST_GAIN, HIGHEST_GAIN)
            if block in (layout.gamma, layout.theta):
                gain[block] = np.minimum(gain[block], HIGHEST_GROUP_GAIN)
            last_gap[block] = gap
            parameters = parameters.copy()
            parameters[block] += np.clip(gain[block] * gap, -LONGEST_MOVE, LONGEST_MOVE)
            parameters = layout.normalised(parameters)
            z = parameters[layout.z]
            # Nobody may even consider an empty course, and then nothing else would bring it down.
            z[:] = np.minimum(z, np.where(is_taken, HIGHEST_Z, z[is_taken].min()))
            simulated = simulation.mean(parameters)
        yield Point(parameters, simulated)


def _other_seats(layout: Layout, moments: Floats) -> float:
    """The seats held in courses that do not favour the holder, smoothed as the moments are."""
    return float(moments[layout.theta].sum() - moments[layout.delta].sum() + SMOOTHING)


def descend(
    simulation: Simulation,
    layout: Layout,
    observed: Floats,
    weights: Weights,
    jacobian: Floats,
    start: Floats,
) -> Point:
    """Lower the objective from `start`, by Levenberg–Marquardt steps on fixed slopes.

    The slopes only predict a fall, so a step is kept only if the simulation confirms it.
    """
    basis = layout.basis()
    slopes = weights.root @ (jacobian @ basis)
    curvature, directions = linalg.eigh(slopes.T @ slopes)
    point = Point(start, simulation.mean(start))
    objective = weights.objective(observed - point.simulated)
    damping = FIRST_DAMPING
    for _ in range(MOST_TRIES):
        residual = weights.root @ (observed - point.simulated)
        downhill = directions.T @ (slopes.T @ residual)
        step = directions @ (downhill / (np.maximum(curvature, 0) + damping))
        worthwhile = objective - max(LEAST_FALL, LEAST_SHARE * objective)
        predicted = np.square(residual - slopes @ step).sum()
        if predicted > worthwhile:
            break
        move = basis @ step
        if np.abs(move).max() <= LONGEST_MOVE:
            trial = floats(point.parameters + move)
            simulated = simulation.mean(trial)
            reached = weights.objective(observed - simulated)
            if reached < worthwhile:
                point = Point(trial, simulated)
                objective = reached
                damping = max(damping / DAMPING_FALL, LEAST_DAMPING)
                continue
        damping *= DAMPING_RISE
    return point
