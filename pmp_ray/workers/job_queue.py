"""The jobs that wait for a worker, and how many to hand out at a time."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

# Sending a batch costs the driver about a millisecond, whatever it holds. A longer one would delay
# the progress, and lose more when its worker dies.
BATCH_SECONDS = 3.0
LARGEST_BATCH = 32
BATCHES_LEFT = 4  # for each worker: batches shrink as the work runs out, so that all end together
NEWEST_WEIGHT = 0.3  # of the latest batch, in the running mean of a job's seconds


@dataclass(eq=False)
class Attempt:
    """One job, and what has happened to it."""

    job: Any
    is_done: bool = False
    errors: int = 0
    deaths: int = 0  # of workers that were running it
    copies: int = 0  # handed out because it was overdue


class JobQueue:
    """Keeps each family of jobs for the worker that began it, until no other work is left."""

    def __init__(self, jobs: Iterable[Any], family: Callable[[Any], Hashable] | None) -> None:
        families: dict[Hashable, deque[Attempt]] = {}
        for number, job in enumerate(jobs):
            families.setdefault(family(job) if family else number, deque()).append(Attempt(job))
        self._families = deque(families.values())
        self._begun: dict[Hashable, deque[Attempt]] = {}  # by worker: the rest of its family
        self._again: deque[Attempt] = deque()
        self.seconds_a_job: float | None = None
        self.waiting = sum(map(len, self._families))
        self.unfinished = self.waiting

    def take(self, worker: Hashable, n_workers: int) -> list[Attempt]:
        """The worker's next batch. It is empty if nothing waits.

        A job that is being tried again goes alone, since it may be what ended a worker.
        """
        while self._again:
            self.waiting -= 1
            attempt = self._again.popleft()
            if not attempt.is_done:
                return [attempt]
        size = min(self._batch_size(n_workers), self.waiting)
        self.waiting -= size
        return [self._next_for(worker) for _ in range(size)]

    def put_back(self, attempt: Attempt) -> None:
        self._again.append(attempt)
        self.waiting += 1

    def finish(self, attempt: Attempt) -> None:
        attempt.is_done = True
        self.unfinished -= 1

    def note_pace(self, latest: float) -> None:
        """Take in the seconds that a job of the latest batch took."""
        earlier = latest if self.seconds_a_job is None else self.seconds_a_job
        self.seconds_a_job = NEWEST_WEIGHT * latest + (1 - NEWEST_WEIGHT) * earlier

    def _batch_size(self, n_workers: int) -> int:
        if self.seconds_a_job is None:
            return 1
        by_time = BATCH_SECONDS / max(self.seconds_a_job, BATCH_SECONDS / LARGEST_BATCH)
        by_work_left = self.waiting / (BATCHES_LEFT * n_workers)
        return max(int(min(by_time, by_work_left)), 1)

    def _next_for(self, worker: Hashable) -> Attempt:
        """The next job of its own family, or of a new one, or else the last of another's."""
        if worker not in self._begun and self._families:
            self._begun[worker] = self._families.popleft()
        owner = worker if worker in self._begun else next(iter(self._begun))
        family = self._begun[owner]
        attempt = family.popleft() if owner == worker else family.pop()
        if not family:
            del self._begun[owner]
        return attempt
