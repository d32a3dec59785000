"""What one worker does on its node: hold the shared object, and run batches of jobs on it."""

import pickle
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, wait
from itertools import takewhile
from typing import Any

import cloudpickle
import pyarrow as pa

from pmp_ray.process import collect_garbage_seldom
from pmp_ray.workers.pool import Failure
from pmp_ray.workers.private_ray import return_home
from pmp_ray.workers.user_code import unpack

# In seconds. A short wait is enough for a disk. After a long batch, any wait is a small loss.
SHORT_WAIT, LONG_BATCH = 0.01, 10.0


class JobRunner:
    """Runs jobs on what `user_code.pack` made.

    All comes and goes as bytes that are unpickled here. Ray would make arrays read-only, for which
    numba compiles anew; and the head of a `ray://` cluster would need the user's code.
    """

    def __init__(self, packed: bytes) -> None:
        return_home()
        collect_garbage_seldom()
        pa.set_cpu_count(1)
        self._shared = unpack(packed)
        self._held_over: list[Any] = []

    def run(self, pickled_function: bytes, pickled_jobs: bytes) -> bytes:
        """Run each job. Returns the pickle of some outcomes, and of the seconds that a job took.

        The outcomes are in order, and begin with any that the last call held over. This call holds
        over its last ones if they are still futures, so that the next jobs need not wait for an
        upload. A call with no jobs collects them.
        """
        began = time.monotonic()
        function = pickle.loads(pickled_function)
        new = [_or_failure(function, self._shared, job) for job in pickle.loads(pickled_jobs)]
        seconds = time.monotonic() - began
        futures = [outcome for outcome in new if isinstance(outcome, Future)]
        wait(futures, SHORT_WAIT if seconds < LONG_BATCH else None)
        ended = list(takewhile(_has_ended, new))
        outcomes = [
            _or_failure(outcome.result) if isinstance(outcome, Future) else outcome
            for outcome in (*self._held_over, *ended)
        ]
        self._held_over = new[len(ended) :]
        seconds_a_job = seconds / len(new) if new else None
        return bytes(cloudpickle.dumps((outcomes, seconds_a_job), protocol=4))


def _has_ended(outcome: object) -> bool:
    return not isinstance(outcome, Future) or outcome.done()


def _or_failure(function: Callable[..., Any], *arguments: Any) -> Any:
    """What the function returns, or a `Failure` if it raises."""
    try:
        return function(*arguments)
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}", traceback.format_exc())
