"""What one worker does on its node: hold the shared object, and run batches of jobs on it."""

import pickle
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import cloudpickle
import pyarrow as pa

from pmp_ray.process import collect_garbage_seldom
from pmp_ray.workers.pool import Failure
from pmp_ray.workers.private_ray import return_home
from pmp_ray.workers.user_code import unpack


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

    def run(self, pickled_function: bytes, pickled_jobs: bytes) -> bytes:
        """Run each job. Returns the pickle of their outcomes, and of the seconds that all took."""
        began = time.monotonic()
        function = pickle.loads(pickled_function)
        outcomes = [_or_failure(function, self._shared, job) for job in pickle.loads(pickled_jobs)]
        outcomes = [
            _or_failure(outcome.result) if isinstance(outcome, Future) else outcome
            for outcome in outcomes
        ]
        return bytes(cloudpickle.dumps((outcomes, time.monotonic() - began), protocol=4))


def _or_failure(function: Callable[..., Any], *arguments: Any) -> Any:
    """What the function returns, or a `Failure` if it raises."""
    try:
        return function(*arguments)
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}", traceback.format_exc())
