"""Progress bars, warnings and plain lines on the terminal."""

import logging
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console, RenderableType

from pmp_ray.progress import Progress, status
from pmp_ray.redaction import redact

LINE_EVERY = 10.0  # seconds between lines of progress, where there is no terminal to redraw
STATUS_EVERY = 2.0  # the same, when the workers have changed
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


class _ProgressDisplay(logging.Handler):
    """Shows each stage's progress, and beside it the latest `status`, which it gets as a record."""

    def __init__(self) -> None:
        super().__init__()
        self._console = Console(stderr=True, markup=False, highlight=False)
        self.bars = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
            bars.TimeRemainingColumn(),
            bars.TextColumn("{task.fields[status]}", markup=False),
            console=self._console,
            disable=not self._console.is_terminal,
            speed_estimate_period=120,
        )
        self._tasks: dict[str, bars.TaskID] = {}
        self._stage, self._status = "", ""
        self._printed_at, self._printed_status = 0.0, ""

    def update(self, stage: str, done: int, total: int) -> None:
        is_new = stage not in self._tasks
        if is_new:
            self._tasks[stage] = self.bars.add_task(stage, status="")
            self._status = ""
        self._stage = stage
        self.bars.update(self._tasks[stage], completed=done, total=total)
        is_due = time.monotonic() - self._printed_at > LINE_EVERY or done == total
        if is_new or (is_due and total > 1):
            self._print_line()

    def emit(self, record: logging.LogRecord) -> None:
        self._status = record.getMessage()
        if not self._stage:
            return
        self.bars.update(self._tasks[self._stage], status=self._status)
        is_news = self._status not in ("", self._printed_status)
        if is_news and time.monotonic() - self._printed_at > STATUS_EVERY:
            self._print_line()

    def _print_line(self) -> None:
        """Where there is no terminal to redraw, say where the latest stage stands."""
        if self._console.is_terminal:
            return
        task = self.bars.tasks[self._tasks[self._stage]]
        line = self._stage
        if task.total and task.total > 1:
            line += f": {task.completed:.0f}/{task.total:.0f}"
        if task.time_remaining:
            line += f", about {task.time_remaining:.0f} s left"
        if self._status:
            line += f"; {self._status}"
            self._printed_status = self._status
        self._console.print(line, soft_wrap=True)
        self._printed_at = time.monotonic()


@contextmanager
def progress_display() -> Iterator[Progress]:
    """A bar with the time remaining for each stage; in a log, a line now and then."""
    display = _ProgressDisplay()
    is_terminal = display.bars.console.is_terminal
    status.addHandler(display)
    status.setLevel(logging.INFO)
    if is_terminal:
        display.bars.start()
    try:
        yield display.update
    finally:
        status.removeHandler(display)
        if is_terminal:
            display.bars.stop()
