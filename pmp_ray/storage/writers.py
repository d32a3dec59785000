"""Writing a run's parts without holding up the loop that hands out work.

Each worker writes its own, if it can prove that it reaches the very folder that the driver holds.
The proof is a secret that the driver has just put there. Otherwise the worker sends the bytes
back, and threads of the driver write them.
"""

import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, Self

from pmp_ray.errors import PmpRayError
from pmp_ray.storage.folder import Folder
from pmp_ray.storage.store import write_part

SECRET = ".writers"
# In seconds.
PROOF_PATIENCE = 5.0  # an unreachable store takes far longer to say so
PROOF_LASTS = 1.0  # so a worker that wakes after its run has ended writes nothing
DRIVER_THREADS = 16
MOST_QUEUED = 256  # parts in the driver's memory; with a store that slow, it must wait after all


class WorkerWriter:
    """A worker's way into the folder. It is made by `inviting_workers`, and sent to each."""

    def __init__(self, location: str, secret: bytes) -> None:
        self._location, self._secret = location, secret
        self._proven_at = -PROOF_LASTS
        self._patience = PROOF_PATIENCE
        self._has_failed = False
        self._opened: Future[Folder] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return WorkerWriter, (self._location, self._secret)

    @cached_property
    def thread(self) -> ThreadPoolExecutor:
        """The thread on which to call `write`."""
        return ThreadPoolExecutor(1)

    def begin_proof(self) -> Future[Folder]:
        """Open the folder and look for the secret, in the background and only once."""
        if self._opened is not None:
            return self._opened
        opened: Future[Folder] = Future()
        self._opened = opened

        def prove() -> None:
            try:
                opened.set_result(self._proven(Folder(self._location)))
            except PmpRayError as error:
                opened.set_exception(error)

        threading.Thread(target=prove, daemon=True).start()
        return opened

    def write(self, part: str, files: Mapping[str, bytes]) -> bool:
        """Write a part, or return False if the driver must. After one failure it tries no more."""
        opened = self.begin_proof()
        wait([opened], self._patience)
        self._patience = 0.0
        if self._has_failed or not opened.done():
            return False
        try:
            write_part(self._proven(opened.result()), part, files)
        except PmpRayError:
            self._has_failed = True
        return not self._has_failed

    def _proven(self, folder: Folder) -> Folder:
        """The folder, if it held this run's secret a moment ago."""
        now = time.monotonic()
        if now - self._proven_at > PROOF_LASTS:
            if folder.read_if_there(SECRET) != self._secret:
                raise PmpRayError(f"{folder} is not the driver's folder.")
            self._proven_at = now
        return folder


@contextmanager
def inviting_workers(folder: Folder) -> Iterator[WorkerWriter]:
    """Let workers write to the folder during the `with` block, but none of an earlier run."""
    secret = uuid.uuid4().hex.encode()
    folder.write(SECRET, secret)
    try:
        yield WorkerWriter(folder.location, secret)
    finally:
        with suppress(PmpRayError, OSError):
            folder.delete(SECRET)


class DriverWriter:
    """Runs the driver's own writes on threads. The first that fails is raised at the next call."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(DRIVER_THREADS)
        self._room = threading.Semaphore(MOST_QUEUED)
        self._error: BaseException | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._threads.shutdown(cancel_futures=kind is not None)
        if kind is None:
            self._raise_any_error()

    def submit(self, write: Callable[..., None], *arguments: Any) -> None:
        self._raise_any_error()
        self._room.acquire()
        self._threads.submit(write, *arguments).add_done_callback(self._note_end)

    def _note_end(self, written: Future[None]) -> None:
        self._room.release()
        error = None if written.cancelled() else written.exception()
        if error is not None and self._error is None:
            self._error = error

    def _raise_any_error(self) -> None:
        if self._error is not None:
            raise self._error
