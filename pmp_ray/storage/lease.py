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
    def exists(self, name: str) -> bool: ...
    def read(self, name: str) -> bytes: ...
    def write(self, name: str, data: bytes | str) -> None: ...
    def delete(self, name: str) -> None: ...


def in_use(folder: object) -> InputError:
    return InputError(
        f"Another run is writing to {folder}. Wait for it, or choose another output=."
    )


@contextmanager
def leased(folder: Objects) -> Iterator[None]:
    def current() -> bytes | None:
        return folder.read(NAME) if folder.exists(NAME) else None

    found, deadline = current(), time.monotonic() + DEAD_AFTER
    while found is not None and time.monotonic() < deadline:
        time.sleep(RENEW_EVERY / 4)
        if (now := current()) not in (found, None):
            raise in_use(folder)
        found = now
    try:
        folder.write(NAME, mine := uuid.uuid4().hex.encode())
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

    (renewing := threading.Thread(target=renew, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        renewing.join()
        with suppress(PmpRayError, OSError):
            folder.delete(NAME)
