"""Weight matrices. Each is kept as a root: the objective is `|root @ residual|²`."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, floats

# An eigenvalue of the correlations below this is an identity among the moments.
NULL = 1e-10
# Fewer draws for each moment than this estimate the covariance too badly to invert.
DRAWS_PER_MOMENT = 1.15
CONSTANT = 1e-9  # a moment with a standard deviation up to this does not vary, and gets no weight
# The floor on an estimated shrinkage. With too few draws some eigenvalues are zero, and without any
# shrinkage their weights would be infinite.
LEAST_SHRINKAGE = 0.01
PERCENTAGE_SCALE = 10  # under percentage weights, a gap of one part in this many costs 1


class Weights(NamedTuple):
    root: Floats  # rank × moments
    shrinkage: float = 0.0

    @property
    def rank(self) -> int:
        return len(self.root)

    def objective(self, residual: Floats) -> float:
        return float(np.square(self.root @ residual).sum())


def percentage_weights(observed: Floats) -> Weights:
    """The paper's W₀, up to a factor: a gap of 10% costs 1. A moment of zero counts as 1."""
    return Weights(floats(np.diag(PERCENTAGE_SCALE / np.maximum(observed, 1))))


def covariance_weights(draws: Floats, allowances: Floats, shrinkage: float | None) -> Weights:
    """The inverse of the moments' covariance, on its range.

    Each row of `allowances` is a gap that may be there by luck, and counts as one more standard
    deviation. `shrinkage` pulls correlations toward zero. None means none if there are enough
    draws, and otherwise Schäfer and Strimmer's (2005) estimate of the best amount.
    """
    sd = draws.std(axis=0, ddof=1)
    varies = sd > CONSTANT
    standard = (draws - draws.mean(axis=0))[:, varies] / sd[varies]
    count, size = standard.shape
    correlation = standard.T @ standard / (count - 1)
    if shrinkage is None:
        shrinkage = (
            0.0 if count >= DRAWS_PER_MOMENT * size else _best_shrinkage(standard, correlation)
        )
    allowed = allowances[:, varies] / sd[varies]
    values, vectors = np.linalg.eigh(correlation + allowed.T @ allowed)
    # With too few draws, the sample's null space is not the moments' own.
    kept = values > NULL if count > size or shrinkage == 0 else np.ones(size, np.bool_)
    root = np.zeros((kept.sum(), len(sd)))
    root[:, varies] = (
        vectors[:, kept] / np.sqrt((1 - shrinkage) * values[kept] + shrinkage)
    ).T / sd[varies]
    return Weights(root, shrinkage)


def _best_shrinkage(standard: Floats, correlation: Floats) -> float:
    """The sampling variance of the correlations, as a share of their sum of squares."""
    count, apart = len(standard), ~np.eye(len(correlation), dtype=np.bool_)
    squares = np.square(standard)
    noise = (squares.T @ squares / count - np.square(correlation * (count - 1) / count)) / count
    return float(
        np.clip(noise[apart].sum() / np.square(correlation[apart]).sum(), LEAST_SHRINKAGE, 1)
    )
