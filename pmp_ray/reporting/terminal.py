"""Progress bars, warnings and plain lines on the terminal."""

import logging
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console, RenderableType

from pmp_ray.progress import Progress
from pmp_ray.redaction import redact

LINE_EVERY = 10.0  # seconds between lines of progress, where there is no terminal to redraw
SOLVER_EVERY = 5.0


def show(*renderables: RenderableType) -> None:
    """Print to standard output. A user's text is never read as markup."""
    console = Console(markup=False, highlight=False, width=None if sys.stdout.isatty() else 110)
    for renderable in renderables:
        console.print(renderable, soft_wrap=isinstance(renderable, str))


def command_line(command: str, *arguments: str) -> str:
    """The shell command that runs `command` with these arguments, without any password."""
    return redact(shlex.join(["python", "-m", f"pmp_ray.{command}", *arguments]))


class _NowAndThen(logging.Handler):
    """Prints a log record to standard error, at most once in `SOLVER_EVERY` seconds."""

    def __init__(self) -> None:
        super().__init__()
        self._printed_at: float | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self._printed_at = self._printed_at or time.monotonic()
        if time.monotonic() - self._printed_at > SOLVER_EVERY:
            print(record.getMessage(), file=sys.stderr)
            self._printed_at = time.monotonic()


@contextmanager
def solver_progress() -> Iterator[None]:
    """Print the exact solver's progress now and then, so that a long search is not silent."""
    logger = logging.getLogger("pmp_ray.mechanisms.pseudo_market.exact")
    handler = _NowAndThen()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)


@contextmanager
def progress_display() -> Iterator[Progress]:
    """A bar with the time remaining for each stage; in a log, a line now and then."""
    console = Console(stderr=True, markup=False, highlight=False)
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
        console=console,
        disable=not console.is_terminal,
        speed_estimate_period=120,
    )
    tasks: dict[str, bars.TaskID] = {}
    printed_at = 0.0

    def update(stage: str, done: int, total: int) -> None:
        nonlocal printed_at
        is_new = stage not in tasks
        if is_new:
            tasks[stage] = display.add_task(stage)
        display.update(tasks[stage], completed=done, total=total)
        is_due = is_new or time.monotonic() - printed_at > LINE_EVERY or done == total
        if not console.is_terminal and is_due and (is_new or total > 1):
            seconds_left = display.tasks[tasks[stage]].time_remaining
            line = stage
            if total > 1:
                line += f": {done}/{total}"
            if seconds_left:
                line += f", about {seconds_left:.0f} s left"
            console.print(line)
            printed_at = time.monotonic()

    if console.is_terminal:
        display.start()
    try:
        yield update
    finally:
        if console.is_terminal:
            display.stop()
