"""Keeping a second run out of a folder that has no locks, such as one on an object store.

The holder rewrites one small object every few seconds. A newcomer who finds it watches: if it
changes, the holder is alive. No two clocks are ever compared.
"""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from pmp_ray.errors import InputError, PmpRayError

NAME = ".lease"
RENEW_EVERY = 2.0  # seconds
DEAD_AFTER = 12.0
SETTLE = 1.0  # for two newcomers who wrote at the same moment: the later write wins


class Objects(Protocol):
    """What a lease needs of a folder."""

    def exists(self, name: str) -> bool: ...
    def read(self, name: str) -> bytes: ...
    def write(self, name: str, data: bytes | str) -> None: ...
    def delete(self, name: str) -> None: ...


def in_use(folder: object) -> InputError:
    """The error for a folder that another run is writing to."""
    return InputError(
        f"Another run is writing to {folder}. Wait for it, or choose another output=."
    )


@contextmanager
def leased(folder: Objects) -> Iterator[None]:
    """Hold the folder's lease during the `with` block, or raise if a live run holds it."""

    def current() -> bytes | None:
        return folder.read(NAME) if folder.exists(NAME) else None

    found = current()
    deadline = time.monotonic() + DEAD_AFTER
    while found is not None and time.monotonic() < deadline:
        time.sleep(RENEW_EVERY / 4)
        latest = current()
        if latest not in (found, None):
            raise in_use(folder)
        found = latest
    mine = uuid.uuid4().hex.encode()
    try:
        folder.write(NAME, mine)
    except PmpRayError as error:
        raise InputError(f"output: {error}") from None
    time.sleep(SETTLE)
    if current() != mine:
        raise in_use(folder)
    done = threading.Event()

    def renew() -> None:
        while not done.wait(RENEW_EVERY):
            with suppress(PmpRayError):  # the run's own next write will report it
                folder.write(NAME, uuid.uuid4().hex)

    renewing = threading.Thread(target=renew, daemon=True)
    renewing.start()
    try:
        yield
    finally:
        done.set()
        renewing.join()
        with suppress(PmpRayError, OSError):
            folder.delete(NAME)
