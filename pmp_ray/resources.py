"""Where the package finds the files that ship with it, and how processes share its caches."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import platformdirs


def shipped(folder: str) -> Path:
    """A top-level folder such as `conf`: inside the package in a wheel, beside it in a clone."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def cache_folder() -> Path:
    """The folder for compiled kernels. Deleting it costs only the time to compile again."""
    return Path(os.environ.get("PMP_RAY_CACHE_DIR") or platformdirs.user_cache_dir("pmp-ray"))


@contextmanager
def taking_turns(lock: Path, longest_wait: float) -> Iterator[None]:
    """Hold a lock file, so that one process at a time runs the block.

    If no lock can be made, or `longest_wait` seconds pass, the block runs all the same.
    """
    import filelock  # slow to import, and seldom needed

    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # a timeout is an OSError too
            stack.enter_context(filelock.FileLock(lock, timeout=longest_wait))
        yield
