"""What callers need of a pool of workers, and the pool that is this process alone."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from pmp_ray.errors import RunError

Job = TypeVar("Job")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    """What a job gives in place of its result when it keeps failing."""

    error: str
    traceback: str = ""


class WorkerPool(Protocol):
    def map(
        self,
        function: Callable[[Any, Job], Result | Future[Result] | Failure],
        jobs: Iterable[Job],
        family: Callable[[Job], Hashable] | None = None,
    ) -> Iterator[tuple[Job, Result | Failure]]:
        """Run `function(shared, job)` for each job, and yield each once, in any order.

        Jobs of one `family` go to one worker while the others have work, so that it can reuse what
        they have in common. No result may depend on that.

        A job may be run twice, even at the same time. One that ends by waiting, as on an upload,
        may return a future of its result, so that the worker can begin its next job.
        """


class InProcessPool:
    """For debugging: an error is raised where it happens, with its traceback."""

    def __init__(self, shared: object) -> None:
        self._shared = shared

    def map(
        self,
        function: Callable[[Any, Job], Result | Future[Result] | Failure],
        jobs: Iterable[Job],
        family: Callable[[Job], Hashable] | None = None,
    ) -> Iterator[tuple[Job, Result | Failure]]:
        for job in jobs:
            outcome = function(self._shared, job)
            yield job, outcome.result() if isinstance(outcome, Future) else outcome


def require(outcome: Result | Failure, work: str) -> Result:
    """The result of a job that the rest cannot do without."""
    if isinstance(outcome, Failure):
        raise RunError(f"{work} failed: {outcome.error}. Add in_process=true to see the traceback.")
    return outcome
