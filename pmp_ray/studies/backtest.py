"""Is the forecast right? Hide a term's stated preferences, and forecast from enrolments alone.

The students register by RSD. A model is calibrated to the seats that they got, under each way to
weigh choice sets. The same mechanisms then run on the model's markets and on the true preferences.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from pmp_ray.arrays import floats, order_of_distinct
from pmp_ray.calibration.data_warnings import taste_warnings
from pmp_ray.calibration.fit import Fit, FitSettings, calibrate, check_size
from pmp_ray.calibration.taste import check_taste
from pmp_ray.engine.engine import Engine, Job
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import ModelSource, Source, StatedSource
from pmp_ray.errors import InputError
from pmp_ray.progress import Progress, silent
from pmp_ray.randomness import Seed
from pmp_ray.tables.build.read_university import read_university
from pmp_ray.tables.schema import StoredOptions
from pmp_ray.university.university import Enrollments, University
from pmp_ray.university.whole_courses import over_whole_courses
from pmp_ray.workers.cluster import Cluster
from pmp_ray.workers.pool import require

BENCHMARK = "rsd_actual"
MECHANISMS = ("pmp", "aceei", BENCHMARK)
TRUTH, AS_STATED = "truth", "as_stated"
# Each forecast, with its choice rule.
FORECASTS = {"course_shares": "course_shares", "uncensored": "uncensored", "requests": "uncensored"}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Backtest:
    """One term's stated preferences, and the settings with which they are forecast."""

    stated: StatedSource
    fit: FitSettings  # its `seed` is also that of the registration
    priority: str
    seeds: int

    def __post_init__(self) -> None:
        Engine(self.stated, self._settings).cell(priority=self.priority)  # before any fit begins
        if self.fit.eligibility_taste:
            check_taste(self._empty)

    def run(self, cluster: Cluster, progress: Progress = silent) -> pd.DataFrame:
        """The metrics of each seed. `source` is one of the two truths, or a forecast.

        With `eligibility_taste`, a forecast's rows also have its `delta` and `delta_std_error`.
        """
        rows = []
        fits = {}
        for name, source, fit in self._sources(cluster, progress):
            converged = fit is None or fit.converged
            if fit is not None:
                fits[name] = fit
            engine = Engine(source, self._settings)
            cell = engine.cell(priority=self.priority, choice_set_size=self.fit.choice_set_size)
            jobs = [Job(cell, seed, MECHANISMS) for seed in range(self.seeds)]
            with cluster.pool(engine) as pool:
                for done, (job, result) in enumerate(pool.map(_metrics, jobs), start=1):
                    metrics = require(result, f"Seed {job.seed} of {name}")
                    rows += [(name, converged, job.seed, *metric) for metric in metrics]
                    progress(f"{name}: markets", done, len(jobs))
        columns = ["source", "converged", "seed", "mechanism", "metric", "value"]
        frame = pd.DataFrame(rows, columns=columns).sort_values(columns[:5], ignore_index=True)
        if self.fit.eligibility_taste:
            deltas = {name: fit.model.delta for name, fit in fits.items()}
            std_errors = {name: fit.delta_std_error for name, fit in fits.items()}
            frame["delta"] = frame["source"].map(deltas)
            frame["delta_std_error"] = frame["source"].map(std_errors)
        return frame

    @cached_property
    def _empty(self) -> University:
        """The term's university, before anyone has registered."""
        university, _, _ = read_university(self.stated.tables, StoredOptions(), is_enrolled=False)
        return university

    @property
    def _settings(self) -> Settings:
        return Settings(self.fit.max_courses, benchmark=BENCHMARK)

    def _sources(
        self, cluster: Cluster, progress: Progress
    ) -> Iterator[tuple[str, Source, Fit | None]]:
        """Each source of markets, and the fit behind it if it is a forecast."""
        empty = self._empty
        check_size(empty)
        truth = StatedSource(over_whole_courses(self.stated.as_read, empty), self.fit.max_courses)
        observed = self._registered(truth, empty)
        yield TRUTH, truth, None
        if self.stated.has_rules or self.stated.as_read.has_sections:
            yield AS_STATED, self.stated, None
        requests = Enrollments(truth.as_read.student, truth.as_read.offering)
        for name, rule in FORECASTS.items():
            seen = observed.with_requests(requests) if name == "requests" else observed

            def of_this_fit(stage: str, done: int, total: int, name: str = name) -> None:
                progress(f"{name}: {stage}", done, total)

            settings = replace(self.fit, choice_rule=rule)
            fit = calibrate(seen, settings, cluster, progress=of_this_fit)
            for warning in taste_warnings(fit):
                log.warning(f"{name}: {warning}")
            yield name, ModelSource(seen, fit.model, self.fit.max_courses, rule), fit

    def _registered(self, truth: StatedSource, empty: University) -> University:
        """What a registrar would have after RSD: who holds which seat, and who came when."""
        engine = Engine(truth, self._settings)
        draw = engine.draw(engine.cell(priority=self.priority), Seed(self.fit.seed, "backtest"))
        allocation, _ = draw.run(engine.mechanism(BENCHMARK))
        held = allocation.share > 0
        if not held.any():
            raise InputError(
                "input: nobody gets a seat under RSD, so there are no enrolments to fit. Check the "
                "capacities and the preferences."
            )
        entries = draw.market.entries
        order = draw.lottery.seniority_order(draw.market.year)
        return replace(
            empty,
            enrollments=Enrollments(entries.student[held], entries.course[held]),
            registration_rank=floats(1 + order_of_distinct(order)),
        )


def _metrics(engine: Engine, job: Job) -> list[tuple[str, str, float]]:
    """Run the job, and return each (mechanism, metric, value) over all years.

    Solving times are left out, so that a rerun gives the same file.
    """
    _, outcomes = engine.run(job, {})
    return [
        (outcome.mechanism, name, value)
        for outcome in outcomes
        for name, year, value in outcome.metrics
        if year is None and name != "solve_seconds"
    ]
