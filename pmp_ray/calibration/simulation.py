"""Simulated moments and their slopes, gathered from the pool in an order that never varies."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from pmp_ray.arrays import Floats, floats
from pmp_ray.calibration.rounds import Batch, Rounds
from pmp_ray.progress import Progress, silent
from pmp_ray.workers.pool import WorkerPool, require

T = TypeVar("T")
# Rounds in one job: about a second's work each, at the paper's size, for slopes and fresh draws.
TERMS_PER_JOB, SLOPES_PER_JOB = 25, 5


class Simulation:
    """Simulates terms at given parameters, by sharing the rounds out among the workers."""

    def __init__(self, pool: WorkerPool, rounds: int, progress: Progress) -> None:
        self._pool, self._rounds, self._progress = pool, rounds, progress

    def mean(self, parameters: Floats) -> Floats:
        """The moments' mean over the fixed rounds."""
        return self._fixed_mean(Rounds.moments, parameters)

    def empty_seats(self, parameters: Floats) -> Floats:
        """Each course's empty seats, as a mean over the fixed rounds."""
        return self._fixed_mean(Rounds.empty_seats, parameters)

    def draws(self, parameters: Floats, count: int, stage: str) -> Floats:
        """The moments of `count` terms, on draws that the fit does not use: terms × moments."""
        whole = Batch(parameters, "covariance", range(count))
        return floats(np.vstack(self._gather(Rounds.moments, whole, TERMS_PER_JOB, stage)))

    def jacobian(self, parameters: Floats, most_rounds: int, stage: str) -> Floats:
        """The moments' slopes, over at most `most_rounds` fixed rounds: moments × parameters."""
        whole = Batch(parameters, "fit", range(min(self._rounds, most_rounds)))
        first, *others = self._gather(Rounds.slopes, whole, SLOPES_PER_JOB, stage)
        return floats(sum(others, first).toarray().T / len(whole.rounds))

    def _fixed_mean(
        self, function: Callable[[Rounds, Batch], Floats], parameters: Floats
    ) -> Floats:
        whole = Batch(parameters, "fit", range(self._rounds))
        return floats(np.vstack(self._gather(function, whole, TERMS_PER_JOB, "")).mean(axis=0))

    def _gather(
        self, function: Callable[[Rounds, Batch], T], whole: Batch, size: int, stage: str
    ) -> list[T]:
        """Run `function` on the rounds in batches of `size`, and return the results in order.

        Progress is shown under the name `stage`, unless that is empty.
        """
        batches = [
            whole._replace(rounds=whole.rounds[first : first + size])
            for first in whole.rounds[::size]
        ]
        results = {}
        progress = self._progress if stage else silent
        progress(stage, 0, len(batches))
        for batch, result in self._pool.map(function, batches):
            results[batch.rounds.start] = require(result, "Simulating a term")
            progress(stage, len(results), len(batches))
        return [results[first] for first in sorted(results)]
