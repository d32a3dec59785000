"""What a command says when it is stopped."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from pmp_ray.reporting.terminal import command_line


@contextmanager
def resumable(command: str) -> Iterator[None]:
    """Turn Ctrl-C and SIGTERM into advice. While Ray starts, it makes SIGTERM a `SystemExit`."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        again = command_line(command, *sys.argv[1:])
        raise KeyboardInterrupt(
            f"Stopped. What was finished is kept. To resume:\n  {again}"
        ) from None
