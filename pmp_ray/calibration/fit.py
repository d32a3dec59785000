"""Appendix C.4: percentage weights first, then covariance weights until the estimates settle."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats
from pmp_ray.calibration.inference import Inference, infer
from pmp_ray.calibration.near_capacity import allowances, simulated_capacity
from pmp_ray.calibration.parameters import Layout
from pmp_ray.calibration.rounds import Rounds
from pmp_ray.calibration.search import SWEEPS, Point, descend, match_one_by_one
from pmp_ray.calibration.simulation import Simulation
from pmp_ray.calibration.taste import check_taste
from pmp_ray.calibration.weights import Weights, covariance_weights, percentage_weights
from pmp_ray.errors import InputError
from pmp_ray.progress import Progress, silent
from pmp_ray.settings import keys
from pmp_ray.settings.declare import check_fields
from pmp_ray.university.hall import adjusted_reserves
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.registration.moments import observed_moments, tally_for
from pmp_ray.university.university import University
from pmp_ray.workers.cluster import Cluster

MOST_MOMENTS = 15_000  # the weights are a dense square of this size
POOR_FIT = 25.0  # a true model leaves an objective of about 1 for each college
SEARCH_SLOPE_ROUNDS = 20  # the search needs only rough slopes; inference uses every round


@dataclass(frozen=True)
class FitSettings:
    choice_set_size: int = keys.CHOICE_SET_SIZE.field()
    choice_rule: str = keys.CHOICE_RULE.field()
    max_courses: int = keys.MAX_COURSES.field()
    rounds: int = keys.ROUNDS.field()
    covariance_draws: int = keys.COVARIANCE_DRAWS.field()
    shrinkage: float | None = keys.SHRINKAGE.field()
    tolerance: float = keys.TOLERANCE.field()
    max_iterations: int = keys.MAX_ITERATIONS.field()
    seed: int = keys.SEED.field()
    eligibility_taste: bool = keys.ELIGIBILITY_TASTE.field()

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass
class Checkpoint:
    """All that is needed to go on with a fit. It is plain JSON."""

    history: list[dict[str, Any]] = field(default_factory=list)  # one entry an iteration
    parameters: list[float] = field(default_factory=list)
    slopes_at: list[float] = field(default_factory=list)  # where the search's slopes were taken
    weights_at: list[float] = field(default_factory=list)  # where the last weights were estimated

    def iterations(self, stage: int) -> list[dict[str, Any]]:
        return [iteration for iteration in self.history if iteration["stage"] == stage]

    def converged(self, tolerance: float) -> bool:
        """Whether the last iteration of stage 2 moved every parameter by less than `tolerance`."""
        iterations = self.iterations(2)
        return bool(iterations and iterations[-1]["largest_change"] < tolerance)


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model, with its inference and the moments that it was fitted to."""

    university: University
    model: UtilityModel
    inference: Inference
    observed: Floats
    simulated: Floats
    adjusted_seats: Ints
    history: list[dict[str, Any]]
    converged: bool
    has_taste: bool = False  # whether δ was estimated

    @property
    def layout(self) -> Layout:
        return Layout(self.university, self.has_taste)

    @property
    def delta_std_error(self) -> float:
        """δ's standard error. It is NaN if δ was not estimated, or is not pinned down."""
        if not self.has_taste:
            return np.nan
        return float(self.inference.std_error[self.layout.delta.start])


def check_size(university: University) -> None:
    """Refuse a university with too many moments for their weights to fit in memory."""
    size = Layout(university).size
    if size > MOST_MOMENTS:
        raise InputError(
            f"This university has {size:,} moments, and the most is {MOST_MOMENTS:,}. Fit "
            "fewer courses or colleges at a time."
        )


def calibrate(
    university: University,
    settings: FitSettings,
    cluster: Cluster,
    checkpoint: Checkpoint | None = None,
    on_iteration: Callable[[Checkpoint], None] = lambda _: None,
    progress: Progress = silent,
) -> Fit:
    """Fit the utility model to the university's enrolments, in the two stages of appendix C.4.

    Given the checkpoint of an interrupted fit, it ends exactly as that fit would have.
    """
    has_taste = settings.eligibility_taste
    if has_taste:
        check_taste(university)
    seats = adjusted_reserves(university)
    rounds = Rounds(
        university,
        simulated_capacity(university, seats),
        seats,
        settings.choice_set_size,
        settings.choice_rule,
        settings.max_courses,
        settings.seed,
        has_taste,
    )
    progress("Starting workers", 0, 1)
    with cluster.pool(rounds) as pool:
        progress("Starting workers", 1, 1)
        simulation = Simulation(pool, settings.rounds, progress)
        run = _Run(university, settings, simulation, checkpoint or Checkpoint(), on_iteration)
        run.first_stage(progress)
        draws, weights = run.second_stage()
        parameters = floats(run.state.parameters)
        converged = run.state.converged(settings.tolerance)
        simulated = simulation.mean(parameters)
        jacobian = simulation.jacobian(parameters, settings.rounds, "Standard errors")
    inference = infer(
        run.layout, run.observed, simulated, jacobian, draws, weights, settings.rounds, converged
    )
    model = run.layout.model(parameters)
    history = run.state.history
    return Fit(
        university, model, inference, run.observed, simulated, seats, history, converged, has_taste
    )


class _Run:
    """One fit under way. Each iteration updates `state`, and passes it to `on_iteration`."""

    def __init__(
        self,
        university: University,
        settings: FitSettings,
        simulation: Simulation,
        state: Checkpoint,
        on_iteration: Callable[[Checkpoint], None],
    ) -> None:
        self.settings, self.simulation, self.state = settings, simulation, state
        self.layout = Layout(university, settings.eligibility_taste)
        self.observed = observed_moments(university, settings.eligibility_taste)
        self._university, self._on_iteration = university, on_iteration
        self._slopes: Floats | None = None

    def first_stage(self, progress: Progress) -> None:
        """Match the moments one by one, and then descend under percentage weights."""
        state = self.state
        weights = percentage_weights(self.observed)
        if state.slopes_at:  # set when this stage ends, so the checkpoint is past it
            return
        # This stage is short, so an interrupted one starts again.
        state.history, state.parameters = [], []
        by_rank = tally_for(self._university).by_rank
        for point in match_one_by_one(self.simulation, self.layout, self.observed, by_rank):
            self._record(1, weights, point)
            progress("Stage 1", len(state.history), SWEEPS)
        matched = floats(state.parameters)
        point = self._descend(weights, matched, matched)
        state.slopes_at = matched.tolist()
        self._record(1, weights, point)

    def second_stage(self) -> tuple[Floats, Weights]:
        """Estimate covariance weights and descend under them, until the estimates settle.

        Returns the draws and weights of the last iteration. If the checkpoint is of a finished fit,
        it only computes those again.
        """
        state, settings = self.state, self.settings
        while True:
            done = state.iterations(2)
            finished = state.converged(settings.tolerance) or len(done) >= settings.max_iterations
            start = floats(state.weights_at if finished else state.parameters)
            iteration = len(done) if finished else len(done) + 1
            stage = f"Stage 2, weights {iteration}"
            draws = self.simulation.draws(start, settings.covariance_draws, stage)
            empty_seats = self.simulation.empty_seats(start)
            allowed = allowances(self._university, empty_seats, settings.eligibility_taste)
            weights = covariance_weights(draws, allowed, settings.shrinkage)
            if not finished:
                point = self._descend(weights, floats(state.slopes_at), start)
                if weights.objective(self.observed - point.simulated) > POOR_FIT:
                    # Slopes from elsewhere could stall the search, and pass for convergence.
                    state.slopes_at = point.parameters.tolist()
                    self._slopes = None
                    point = self._descend(weights, point.parameters, point.parameters)
                state.weights_at = start.tolist()
                self._record(2, weights, point)
            if state.converged(settings.tolerance) or len(done) + 1 >= settings.max_iterations:
                return draws, weights

    def _descend(self, weights: Weights, slopes_at: Floats, start: Floats) -> Point:
        """Descend from `start`. Slopes are taken at `slopes_at`, unless some are already kept."""
        if self._slopes is None:
            self._slopes = self.simulation.jacobian(slopes_at, SEARCH_SLOPE_ROUNDS, "Slopes")
        return descend(self.simulation, self.layout, self.observed, weights, self._slopes, start)

    def _record(self, stage: int, weights: Weights, point: Point) -> None:
        """Add an iteration that ended at `point` to the checkpoint."""
        state = self.state
        parameters, simulated = point
        gap = self.observed - simulated
        before = floats(state.parameters or self.layout.neutral())
        state.parameters = parameters.tolist()
        state.history.append(
            {
                "stage": stage,
                "objective": weights.objective(gap),
                "largest_change": float(np.abs(parameters - before).max()),
                "mean_gap_pct": float(100 * np.mean(np.abs(gap) / np.maximum(self.observed, 1))),
            }
        )
        if self.layout.has_taste:
            state.history[-1]["delta"] = self.layout.model(parameters).delta
        self._on_iteration(state)
