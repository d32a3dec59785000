"""Setting up a process that is pmp-ray's alone: a command, or the one that `run_sweep` starts."""

import atexit
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

NEW_OBJECTS = 50_000  # between two searches for garbage; Python's own number is 700
REPEAT_AFTER = 0.05  # seconds until a lost signal is sent again
NOT_WAITED_FOR = "pmp-ray solver"  # the name of a thread that holds no result, and is slow to stop


def take_over_process() -> None:
    """Print warnings plainly, treat SIGTERM as Ctrl-C, and search for garbage seldom."""
    collect_garbage_seldom()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = _repeat_a_lost_interrupt
    logger = logging.getLogger("pmp_ray")
    logger.handlers = [_Warnings(logging.WARNING)]
    logger.propagate = False


def _repeat_a_lost_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    """Send a signal again if Python had to drop it, and report any other such error as usual.

    It drops one that arrives in a finaliser, or in a call back from C while numba loads a kernel.
    """
    if not isinstance(lost.exc_value, KeyboardInterrupt):
        sys.__unraisablehook__(lost)
        return
    timer = threading.Timer(REPEAT_AFTER, os.kill, (os.getpid(), signal.SIGTERM))
    timer.daemon = True
    timer.start()


@contextmanager
def insisting_on_stops() -> Iterator[None]:
    """Within this, Ctrl-C or SIGTERM is raised again and again, until it has ended the block.

    Compiled code may swallow an interrupt without a trace. One that is being handled is left alone.
    """
    has_ended = threading.Event()
    reminders: list[threading.Thread] = []

    def remind() -> None:
        if not has_ended.wait(REPEAT_AFTER):
            signal.raise_signal(signal.SIGTERM)

    def interrupt(*_: object) -> None:
        if has_ended.is_set():
            return
        reminders.append(threading.Thread(target=remind, daemon=True))
        reminders[-1].start()
        if not isinstance(sys.exception(), KeyboardInterrupt):
            raise KeyboardInterrupt

    # A job in the background is told to ignore Ctrl-C, and goes on doing so.
    heard = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is signal.default_int_handler
    ]
    for number in heard:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        has_ended.set()
        for reminder in reminders:
            reminder.join()
        for number in heard:
            signal.signal(number, signal.default_int_handler)


def exit_promptly(status: int) -> NoReturn:
    """End a process that was told to stop, without waiting for an abandoned solver."""
    if any(thread.name == NOT_WAITED_FOR for thread in threading.enumerate()):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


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
