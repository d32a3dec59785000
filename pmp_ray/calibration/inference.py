"""Standard errors, the parameters that the data does not pin down, and the J-test."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pmp_ray.arrays import Bools, Floats, floats
from pmp_ray.calibration.parameters import Layout
from pmp_ray.calibration.weights import Weights

# A parameter is not pinned down if the data leaves it this uncertain, in units of σ. The whole
# spread of z in the paper has a standard deviation of about a half.
TOO_UNCERTAIN = 0.5
# A parameter whose own moment is flat is taken to be known this well: about half of all z's range.
# Were it free, its slopes on other moments, which hold only nearby, would leave much else unknown.
PRIOR_SD = 2.0
# The J-test spends no degree of freedom on a direction in which one unit of the parameters moves
# the moments by fewer standard deviations than this.
FLAT = 0.03
# A moment is reported as unmatched beyond this many standard deviations, each of at least one seat.
# There are hundreds of moments, so a lower bar would report some by chance.
TOO_FAR = 4.0


@dataclass(frozen=True)
class JTest:
    """The test of the over-identifying restrictions: is the gap to the data more than chance?"""

    statistic: float
    moments: int
    rank: int  # of the moments' covariance
    parameters: int  # free of the normalisation
    degrees_of_freedom: int  # the rank, less the directions in which parameters move the moments
    p_value: float | None
    no_p_value_because: str | None

    @property
    def papers_degrees_of_freedom(self) -> int:
        return self.moments - self.parameters


@dataclass(frozen=True, eq=False)
class Inference:
    std_error: Floats  # NaN unless identified; 0 where the normalisation fixes the parameter
    identified: Bools
    unmatched: Bools  # of each moment: too far from the data for chance, whatever the J-test says
    j_test: JTest


def infer(
    layout: Layout,
    observed: Floats,
    simulated: Floats,
    jacobian: Floats,
    draws: Floats,
    weights: Weights,
    rounds: int,
    converged: bool,
) -> Inference:
    """Compute the standard errors and the J-test at the estimates.

    `jacobian` is moments × parameters, and `draws` is simulated terms × moments. `rounds` is the
    number of fixed rounds whose mean is `simulated`.
    """
    basis = layout.basis()
    slopes = weights.root @ (jacobian @ basis)
    inverse = np.linalg.inv(slopes.T @ slopes + np.eye(slopes.shape[1]) / PRIOR_SD**2)
    uncertainty = np.sqrt(np.abs(np.diagonal(basis @ (basis @ inverse).T)))
    # The sandwich: how the estimates would move with each simulated term in place of the data.
    responses = basis @ (inverse @ slopes.T @ weights.root @ (draws - draws.mean(axis=0)).T)
    # The mean of the fixed rounds is itself noisy, which adds 1/rounds of the variance.
    variance = responses.var(axis=1, ddof=1) * (1 + 1 / rounds)
    # To that comes the error of holding still what the data says little about.
    std_error = np.sqrt(variance + np.square(basis @ inverse).sum(axis=1) / PRIOR_SD**2)
    fixed = uncertainty == 0
    fixed[layout.theta] &= observed[layout.theta] > 0  # an empty group has no θ to fix
    identified = (np.maximum(uncertainty, std_error) < TOO_UNCERTAIN) & ((observed > 0) | fixed)

    # A parameter that is not pinned down has gone as far as its moment would follow. That moment
    # is spent on it, however flat the slope has become.
    spent = weights.root @ (np.where(identified, jacobian, np.diag(draws.std(axis=0))) @ basis)
    degrees_of_freedom = weights.rank - int(np.linalg.matrix_rank(spent, tol=FLAT))
    statistic = rounds / (rounds + 1) * weights.objective(observed - simulated)
    reasons = {
        "the fit did not converge": not converged,
        "shrunk weights do not give a χ² statistic": weights.shrinkage > 0,
        "there are too few draws to estimate the covariance": len(draws) <= weights.rank + 1,
        "the model has no moments to spare": degrees_of_freedom <= 0,
    }
    reason = next((text for text, applies in reasons.items() if applies), None)
    p_value = None if reason else float(special.chdtrc(degrees_of_freedom, statistic))
    test = JTest(
        statistic, layout.size, weights.rank, basis.shape[1], degrees_of_freedom, p_value, reason
    )
    unmatched = np.abs(observed - simulated) > TOO_FAR * np.maximum(draws.std(axis=0), 1)
    return Inference(floats(np.where(identified, std_error, np.nan)), identified, unmatched, test)
