"""A pool of long-lived Ray actors that grows with the cluster and outlives the death of any."""

import hashlib
import pickle
import time
import traceback
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa
import ray
from ray import cloudpickle
from ray.exceptions import ActorDiedError, RayError

import pmp_ray
from pmp_ray.errors import RunError
from pmp_ray.process import collect_garbage_seldom
from pmp_ray.workers.pool import Failure, Job, Result
from pmp_ray.workers.private_ray import return_home

IN_FLIGHT = 2  # jobs for each actor: one running and one ready, so that it never waits for us
MOST_ERRORS = 2  # of one job
MOST_DEATHS = 5  # of actors while running one job
MOST_FAILED_STARTS = 20  # actors in a row that die before they are ready
CHECK_EVERY = 1.0  # seconds between looks at the cluster's size
PATIENCE = 600.0  # seconds with work to do and no live worker
LIBRARIES = ("numpy", "numba", "scipy", "highspy")  # whose versions can change a result


@cache
def build_name() -> str:
    """All the code that results depend on. Two clones of one version can differ in their source."""
    sources = sorted(Path(pmp_ray.__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return f"{pmp_ray.__version__} (source {digest.hexdigest()[:8]}, {libraries})"


class Worker:
    def __init__(self) -> None:
        return_home()
        collect_garbage_seldom()
        pa.set_cpu_count(1)
        self._shared: object = None

    def start(self, expected_build: str, shared: bytes) -> tuple[str, str]:
        if build_name() == expected_build:
            # Unpickled by hand so that arrays are writable: numba compiles read-only ones anew.
            self._shared = pickle.loads(shared)
        return build_name(), ray.util.get_node_ip_address()

    def run(self, function: Callable[[Any, Job], Result], job: Job) -> Result | Failure:
        try:
            return function(self._shared, job)
        except Exception as error:
            return Failure(f"{type(error).__name__}: {error}", traceback.format_exc())


@dataclass(eq=False)
class _Attempt:
    job: Any
    family: Hashable
    errors: int = 0
    deaths: int = 0


@dataclass(eq=False)
class _Actor:
    handle: Any
    starting: Any  # the reference of its `start` call, until that has answered
    running: dict[Any, _Attempt] = field(default_factory=dict)  # oldest first
    family: Hashable = None  # of its latest job


class ActorPool:
    def __init__(self, workers: int | None) -> None:
        self._shared: Any = None
        self._class = ray.remote(num_cpus=1)(Worker)
        self._workers = workers
        self._actors: list[_Actor] = []
        self._checked_at, self._failed_starts = -CHECK_EVERY, 0
        self._staffed_at = time.monotonic()

    def share(self, shared: object) -> None:
        """Give every actor, now and to come, a copy of this in place of what it held."""
        if any(actor.running for actor in self._actors):  # work that was given up
            self.close()
        self._shared = ray.put(cloudpickle.dumps(shared, protocol=4))
        for actor in self._actors:
            actor.starting = actor.handle.start.remote(build_name(), self._shared)

    def close(self) -> None:
        for actor in self._actors:
            ray.kill(actor.handle)
        self._actors.clear()

    def map(
        self,
        function: Callable[[Any, Job], Result],
        jobs: Iterable[Job],
        family: Callable[[Job], Hashable] | None = None,
    ) -> Iterator[tuple[Job, Result | Failure]]:
        waiting = deque(
            _Attempt(job, family(job) if family else number) for number, job in enumerate(jobs)
        )
        self._staffed_at = time.monotonic()
        while waiting or any(actor.running for actor in self._actors):
            self._grow(len(waiting))
            self._hand_out(function, waiting)
            owner = {
                reference: actor
                for actor in self._actors
                for reference in ([actor.starting] if actor.starting else actor.running)
            }
            ready, _ = ray.wait(list(owner), timeout=CHECK_EVERY)
            for reference in ready:
                yield from self._collect(owner[reference], reference, waiting)

    def _grow(self, waiting: int) -> None:
        now = time.monotonic()
        if any(not actor.starting for actor in self._actors):
            self._staffed_at = now
        elif now - self._staffed_at > PATIENCE:
            raise RunError(
                f"No worker has started for {PATIENCE:.0f} s. Check with `ray status` that the "
                "cluster has a free CPU, then run the same command again."
            )
        if self._actors and now - self._checked_at < CHECK_EVERY:
            return
        self._checked_at = now
        size = self._workers or max(int(ray.cluster_resources().get("CPU", 0)), 1)
        busy = sum(bool(actor.running) for actor in self._actors)
        for _ in range(min(size, waiting + busy) - len(self._actors)):
            handle: Any = self._class.remote()
            self._actors.append(_Actor(handle, handle.start.remote(build_name(), self._shared)))

    def _hand_out(self, function: Callable[..., Any], waiting: deque[_Attempt]) -> None:
        for depth in range(IN_FLIGHT):
            for actor in self._actors:
                # The last jobs are kept back for whoever is free first.
                spare = len(waiting) > (len(self._actors) if depth else 0)
                if spare and not actor.starting and len(actor.running) == depth:
                    taken = {other.family for other in self._actors if other is not actor}
                    untaken = (attempt for attempt in waiting if attempt.family not in taken)
                    attempt = next(untaken, waiting[0])
                    waiting.remove(attempt)
                    actor.family = attempt.family
                    actor.running[actor.handle.run.remote(function, attempt.job)] = attempt

    def _collect(
        self, actor: _Actor, reference: Any, waiting: deque[_Attempt]
    ) -> Iterator[tuple[Any, Any]]:
        try:
            outcome = ray.get(reference)
        except RayError as error:
            yield from self._bury(actor, error, waiting)
            return
        if actor.starting:
            actor.starting, self._failed_starts = None, 0
            _check_build(*outcome)
            return
        attempt = actor.running.pop(reference)
        attempt.errors += isinstance(outcome, Failure)
        if isinstance(outcome, Failure) and attempt.errors < MOST_ERRORS:
            waiting.append(attempt)
        else:
            yield attempt.job, outcome

    def _bury(
        self, actor: _Actor, error: RayError, waiting: deque[_Attempt]
    ) -> Iterator[tuple[Any, Failure]]:
        """Queue a lost actor's jobs again. The one that it was running may be what killed it."""
        self._actors.remove(actor)
        ray.kill(actor.handle)
        cause = str(error).strip().splitlines()[-1]
        if actor.starting and (
            isinstance(error, ray.exceptions.RayTaskError)
            or (isinstance(error, ActorDiedError) and error.actor_init_failed)
        ):
            raise RunError(
                f"A worker could not start: {cause}. Install pmp-ray {build_name()}, and any "
                "custom mechanism's module, on every node."
            )
        self._failed_starts += bool(actor.starting)
        none_is_ready = all(other.starting for other in self._actors)
        if self._failed_starts >= MOST_FAILED_STARTS and none_is_ready:
            raise RunError(
                f"Workers die as they start: {cause}. If memory is short, lower workers=."
            )
        for place, attempt in enumerate(actor.running.values()):
            attempt.deaths += place == 0
            if attempt.deaths < MOST_DEATHS:
                waiting.append(attempt)
            else:
                yield attempt.job, Failure(f"Its worker died {MOST_DEATHS} times", str(error))


def _check_build(build: str, node: str) -> None:
    if build != build_name():
        raise RunError(
            f"The node at {node} has pmp-ray {build}, but this machine has {build_name()}. "
            "Install the same versions on every node."
        )
