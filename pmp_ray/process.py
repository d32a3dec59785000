"""Setting up a process that is pmp-ray's alone: a command, or the one that `run_sweep` starts."""

import atexit
import gc
import logging
import signal
import sys

NEW_OBJECTS = 50_000  # between two searches for garbage; Python's own number is 700


def take_over_process() -> None:
    """Print warnings plainly, treat SIGTERM as Ctrl-C, and search for garbage seldom."""
    collect_garbage_seldom()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logger = logging.getLogger("pmp_ray")
    logger.handlers = [_Warnings(logging.WARNING)]
    logger.propagate = False


def collect_garbage_seldom() -> None:
    """Search for garbage seldom, and not at all as the process ends.

    Each search takes seconds once the large libraries are loaded.
    """
    gc.set_threshold(NEW_OBJECTS)
    atexit.register(gc.freeze)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a progress bar replaces the stream, to keep lines above itself.
        print(f"Warning: {record.getMessage()}", file=sys.stderr)
