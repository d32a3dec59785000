"""A pool of long-lived Ray actors, which outlives any that dies and waits on none that hangs."""

import pickle
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import cloudpickle
import ray
from ray.exceptions import RayError

from pmp_ray.workers.job_queue import Attempt, JobQueue
from pmp_ray.workers.pool import Failure, Job, Result
from pmp_ray.workers.staff import Actor, SentBatch, Staff

IN_FLIGHT = 2  # batches for each actor: one running and one ready, so that it never waits for us
MOST_ERRORS = 2  # of one job
MOST_DEATHS = 5  # of actors while running one job
CHECK_EVERY = 1.0  # seconds between looks at the cluster's size, and at what is overdue
# Each wait costs in proportion to the actors, so a large pool waits for several answers at once.
ACTORS_PER_ANSWER, LONGEST_WAIT = 20, 0.25
# An actor is overdue when it has been silent for so many times what its batch should take, or these
# seconds if that is more. Each further copy of a job waits that many times as long again.
OVERDUE_FACTOR, OVERDUE_AT_LEAST = 3, 5.0
UNKNOWN_PACE = 20.0  # the seconds that a job is expected to take, until one has finished


class ActorPool:
    def __init__(self, workers: int | None, is_private: bool) -> None:
        self._staff = Staff(workers, is_private)

    def share(self, packed: bytes) -> None:
        """Give every actor what `user_code.pack` made, in place of what it held."""
        self._dismiss_busy()
        self._staff.share(packed)

    def close(self) -> None:
        """End every actor. More are started if there is more work."""
        self._staff.dismiss_all()

    def map(
        self,
        function: Callable[[Any, Job], Result | Future[Result] | Failure],
        jobs: Iterable[Job],
        family: Callable[[Job], Hashable] | None = None,
    ) -> Iterator[tuple[Job, Result | Failure]]:
        queue = JobQueue(jobs, family)
        pickled_function = cloudpickle.dumps(function)
        self._dismiss_busy()
        self._staff.begin()
        next_check = time.monotonic()
        while queue.unfinished:
            self._hand_out(pickled_function, queue)
            if time.monotonic() >= next_check:
                self._copy_overdue(queue)
                self._staff.adjust(queue.waiting)
                next_check = time.monotonic() + CHECK_EVERY
            for actor, answer in self._answers():
                yield from self._take_in(actor, answer, queue)
        self._dismiss_busy()

    def _dismiss_busy(self) -> None:
        """End the actors that are still at work which another has done, or that was given up."""
        for actor in list(self._staff.actors):
            if actor.batches:
                self._staff.dismiss(actor)

    def _hand_out(self, pickled_function: bytes, queue: JobQueue) -> None:
        actors = self._staff.actors
        for depth in range(IN_FLIGHT):
            # The last jobs are kept back for whoever is free first.
            kept_back = len(actors) if depth else 0
            for actor in actors:
                if actor.is_ready and actor.n_at_work == depth and queue.waiting > kept_back:
                    attempts = queue.take(actor, len(actors))
                    if attempts:
                        _send(actor, pickled_function, attempts)

    def _copy_overdue(self, queue: JobQueue) -> None:
        """Once nothing else waits, queue the jobs of actors that are overdue, the oldest first.

        Every copy of a job gives the same result, so the first to arrive counts.
        """
        if queue.waiting:
            return
        seconds_a_job = UNKNOWN_PACE if queue.seconds_a_job is None else queue.seconds_a_job
        busy = [actor for actor in self._staff.actors if actor.batches]
        for actor in sorted(busy, key=lambda actor: actor.active_at):
            expected = seconds_a_job * len(actor.batches[0].attempts)
            overdue_after = max(OVERDUE_FACTOR * expected, OVERDUE_AT_LEAST)
            silence = time.monotonic() - actor.active_at
            for batch in actor.batches:
                copies = min(attempt.copies for attempt in batch.attempts)
                if not batch.is_copied and silence > overdue_after * OVERDUE_FACTOR**copies:
                    batch.is_copied = True
                    for attempt in batch.attempts:
                        attempt.copies += 1
                        queue.put_back(attempt)

    def _answers(self) -> list[tuple[Actor, Any]]:
        """Wait a little, and give the actors that have answered, each with its answer or error."""
        asked = {actor.awaited: actor for actor in self._staff.actors}
        asked.pop(None, None)
        if not asked:
            time.sleep(LONGEST_WAIT)
            return []
        wanted = 1 + len(asked) // ACTORS_PER_ANSWER
        ready, _ = ray.wait(list(asked), num_returns=wanted, timeout=LONGEST_WAIT)
        return list(zip((asked[reference] for reference in ready), _fetch(ready), strict=True))

    def _take_in(self, actor: Actor, answer: Any, queue: JobQueue) -> Iterator[tuple[Any, Any]]:
        """Act on one answer, and yield each job that it finishes, with its outcome."""
        if isinstance(answer, RayError):
            yield from self._bury(actor, answer, queue)
        elif actor.placing is not None:
            self._staff.placed(actor, answer)
        elif not actor.is_ready:
            self._staff.started(actor, answer)
        else:
            yield from _finish_batch(actor, answer, queue)

    def _bury(self, actor: Actor, error: RayError, queue: JobQueue) -> Iterator[tuple[Any, Any]]:
        """Queue a lost actor's jobs again. One of its first batch may be what killed it."""
        self._staff.lose(actor, str(error).strip().splitlines()[-1])
        for batch in actor.batches:
            for place, attempt in enumerate(batch.attempts):
                if attempt.is_done:
                    continue
                if batch is actor.batches[0] and place >= batch.n_held_over:
                    attempt.deaths += 1
                if attempt.deaths < MOST_DEATHS:
                    queue.put_back(attempt)
                else:
                    queue.finish(attempt)
                    yield attempt.job, Failure(f"Its worker died {MOST_DEATHS} times", str(error))


def _send(actor: Actor, pickled_function: bytes, attempts: list[Attempt]) -> None:
    """Send the actor these jobs as one batch."""
    if not actor.batches:
        actor.active_at = time.monotonic()
    pickled_jobs = cloudpickle.dumps([attempt.job for attempt in attempts], protocol=4)
    reference = actor.handle.run.remote(pickled_function, pickled_jobs)
    actor.batches.append(SentBatch(reference, attempts, has_jobs=bool(attempts)))


def _finish_batch(actor: Actor, answer: bytes, queue: JobQueue) -> Iterator[tuple[Any, Any]]:
    """Yield the jobs of the actor's oldest batch, but for those that are done or may be retried."""
    batch = actor.batches.popleft()
    actor.active_at = time.monotonic()
    outcomes, seconds_a_job = pickle.loads(answer)
    if seconds_a_job is not None and not batch.is_copied:
        queue.note_pace(seconds_a_job)
    # Any that the worker held over come with its next answer.
    held_over = batch.attempts[len(outcomes) :]
    if held_over:
        if not actor.batches:
            _send(actor, pickle.dumps(None), [])
        actor.batches[0].attempts[:0] = held_over
        actor.batches[0].n_held_over = len(held_over)
    for attempt, outcome in zip(batch.attempts, outcomes, strict=False):
        if attempt.is_done:
            continue
        if isinstance(outcome, Failure):
            attempt.errors += 1
            if attempt.errors < MOST_ERRORS:
                queue.put_back(attempt)
                continue
        queue.finish(attempt)
        yield attempt.job, outcome


def _fetch(references: list[Any]) -> list[Any]:
    """The value of each reference, or its error. Over `ray://`, each `get` is a round trip."""
    with suppress(RayError):
        return list(ray.get(references)) if references else []
    answers = []
    for reference in references:
        try:
            answers.append(ray.get(reference))
        except RayError as error:
            answers.append(error)
    return answers
