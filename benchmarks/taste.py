"""Does `eligibility_taste=true` find a taste that was planted, and none where there is none?

python -m benchmarks.taste known      one full-size term for each planted δ
python -m benchmarks.taste tiny N     N terms for each: bias, RMSE and coverage

It runs on one core. No two terms share their random draws.
"""

import sys

import pandas as pd

from benchmarks.recovery import fresh_term
from pmp_ray.calibration.fit import FitSettings, calibrate
from pmp_ray.calibration.fit_tables import parameter_frame
from pmp_ray.calibration.recovery import recovery
from pmp_ray.workers.cluster import Cluster, ClusterOptions

PLANTED = (0.0, 0.5, 1.0)
EFFORT = {"known": {}, "tiny": {"rounds": 50, "covariance_draws": 300}}


def fit_planted(size, number, delta):
    """Simulate a term with this taste, and fit it. Returns the fit, and its table of parameters."""
    university, truth = fresh_term(size, number, delta=delta)
    settings = FitSettings(seed=number, eligibility_taste=True, **EFFORT[size])
    fit = calibrate(university, settings, Cluster(ClusterOptions(in_process=True)))
    return fit, parameter_frame(fit, truth)


def main(size, count="1"):
    n_terms = int(count)
    for place, delta in enumerate(PLANTED):
        numbers = range(place * n_terms, (place + 1) * n_terms)
        fits, frames = zip(*(fit_planted(size, number, delta) for number in numbers), strict=True)
        parameters = pd.concat(frames, ignore_index=True)
        tastes = parameters[parameters.parameter == "delta"]
        p_values = pd.Series([fit.inference.j_test.p_value for fit in fits]).dropna()
        print(
            f"\nPlanted δ = {delta}: {sum(fit.converged for fit in fits)} of {n_terms} converged. "
            f"Mean estimate {tastes.estimate.mean():.3f}, standard deviation "
            f"{tastes.estimate.std():.3f}, mean standard error {tastes.std_error.mean():.3f}. "
            f"The J-test rejects {sum(p_values < 0.05)} of {len(p_values)} at 5%."
        )
        print(recovery(parameters).round(3), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
