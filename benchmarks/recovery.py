"""Calibration on fresh terms that are drawn exactly as the estimator assumes.

python -m benchmarks.recovery known      one full-size term: bias, RMSE and coverage
python -m benchmarks.recovery tiny N     N terms from the true model and N/4 from a wrong one
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from pmp_ray.calibration.fit import FitSettings, calibrate
from pmp_ray.calibration.fit_tables import parameter_frame
from pmp_ray.calibration.recovery import recovery
from pmp_ray.market.lottery import Lottery
from pmp_ray.mechanisms.serial_dictatorship import serial_dictatorship
from pmp_ray.randomness import Seed
from pmp_ray.standin import standin
from pmp_ray.university.hall import adjusted_reserves
from pmp_ray.university.markets import MarketSampler
from pmp_ray.university.university import Enrollments
from pmp_ray.workers.cluster import Cluster, ClusterOptions


def fresh_term(size, number, wrong=False, delta=0.0):
    """In the `wrong` model, first-years in fact choose first, whatever the timestamps say."""
    university, model = standin(size)
    model = replace(model, delta=delta)
    reservations = university.reservations.with_seats(adjusted_reserves(university))
    university, seed = replace(university, reservations=reservations), Seed(number, "recovery")
    market, lottery = (
        MarketSampler(university, model).draw(seed),
        Lottery.draw(len(university.students), seed),
    )
    rank = 1.0 + np.argsort(lottery.seniority_order(university.year))
    if wrong:
        backwards = np.ascontiguousarray(reservations.admits_year[:, ::-1])
        year = university.year.max() - university.year
        market = replace(
            market, reservations=reservations._replace(year=year, admits_year=backwards)
        )
    held = serial_dictatorship(market, lottery).share > 0
    seats = Enrollments(market.entries.student[held], market.entries.course[held])
    return replace(university, enrollments=seats, registration_rank=rank), model


def replicate(_, job):
    number, wrong = job
    university, model = fresh_term("tiny", number, wrong)
    settings = FitSettings(rounds=50, covariance_draws=300, seed=number)
    fit = calibrate(university, settings, Cluster(ClusterOptions(in_process=True)))
    return fit, parameter_frame(fit, model)


def main(size, count="100"):
    with Cluster() as cluster:
        if size == "known":
            university, model = fresh_term(size, 0)
            fit = calibrate(university, FitSettings(), cluster)
            print(fit.inference.j_test, recovery(parameter_frame(fit, model)).round(3), sep="\n")
            return
        jobs = [(n, False) for n in range(int(count))] + [(n, True) for n in range(int(count) // 4)]
        with cluster.pool(None) as pool:
            results = dict(pool.map(replicate, jobs))
    for wrong in False, True:
        fits, frames = zip(*(results[job] for job in jobs if job[1] == wrong), strict=True)
        tests = pd.DataFrame([fit.inference.j_test for fit in fits])
        p_values = tests.p_value.dropna()
        print(
            f"{'Wrong' if wrong else 'True'} model: {len(fits)} terms, "
            f"{sum(fit.converged for fit in fits)} converged, {len(p_values)} with a p-value, "
            f"{sum(p_values < 0.05)} rejected at 5%. Median J {tests.statistic.median():.2f} "
            f"on {tests.degrees_of_freedom.median():g} degrees of freedom"
        )
        if not wrong:
            print(recovery(pd.concat(frames, ignore_index=True)).round(3))


if __name__ == "__main__":
    main(*sys.argv[1:])
