"""What every command shares: its help, exit statuses, and errors without tracebacks."""

import logging
import signal
import sys
from pathlib import Path
from pkgutil import resolve_name
from typing import NoReturn

from pmp_ray.errors import PmpRayError
from pmp_ray.runtime.garbage import collect_garbage_seldom
from pmp_ray.runtime.redaction import redact


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a progress bar replaces the stream, to keep lines above itself.
        print(f"Warning: {record.getMessage()}", file=sys.stderr)


def main(command: str) -> NoReturn:
    """Compose `conf/<command>.yaml`, and give the result to `cli/<command>_command.py`."""
    if {"-h", "--help"} & set(sys.argv[1:]):
        print((Path(__file__).parent / "help" / f"{command}.txt").read_text("utf-8"), end="")
        sys.exit(0)
    collect_garbage_seldom()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logger = logging.getLogger("pmp_ray")
    logger.handlers, logger.propagate = [_Warnings(logging.WARNING)], False
    try:
        # Each is imported only when it is needed, so that neither help nor a typo has to wait.
        from pmp_ray.cli.compose import compose

        requests = compose(command)
        sys.exit(resolve_name(f"pmp_ray.cli.{command}_command:run")(requests) if requests else 0)
    except PmpRayError as error:
        print(f"Error: {redact(str(error))}", file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt as stop:
        print(str(stop) or "Stopped.", file=sys.stderr)
        sys.exit(1)
