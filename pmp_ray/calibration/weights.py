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
    """A weight matrix W, kept as a root: W = root.T @ root."""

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
    standardised = (draws - draws.mean(axis=0))[:, varies] / sd[varies]
    n_draws, n_moments = standardised.shape
    correlation = standardised.T @ standardised / (n_draws - 1)
    if shrinkage is None:
        has_enough_draws = n_draws >= DRAWS_PER_MOMENT * n_moments
        shrinkage = 0.0 if has_enough_draws else _best_shrinkage(standardised, correlation)
    allowed = allowances[:, varies] / sd[varies]
    eigenvalues, eigenvectors = np.linalg.eigh(correlation + allowed.T @ allowed)
    if n_draws > n_moments or shrinkage == 0:
        kept = eigenvalues > NULL
    else:
        # With too few draws, an eigenvalue can be zero without any identity among the moments.
        kept = np.ones(n_moments, np.bool_)
    root = np.zeros((kept.sum(), len(sd)))
    shrunk = (1 - shrinkage) * eigenvalues[kept] + shrinkage
    root[:, varies] = (eigenvectors[:, kept] / np.sqrt(shrunk)).T / sd[varies]
    return Weights(root, shrinkage)


def _best_shrinkage(standardised: Floats, correlation: Floats) -> float:
    """The sampling variance of the correlations, as a share of their sum of squares."""
    n_draws = len(standardised)
    off_diagonal = ~np.eye(len(correlation), dtype=np.bool_)
    squares = np.square(standardised)
    mean_product = correlation * (n_draws - 1) / n_draws
    noise = (squares.T @ squares / n_draws - np.square(mean_product)) / n_draws
    share = noise[off_diagonal].sum() / np.square(correlation[off_diagonal]).sum()
    return float(np.clip(share, LEAST_SHRINKAGE, 1))
