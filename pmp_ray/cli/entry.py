"""What every command shares: its help, exit statuses, and errors without tracebacks."""

import sys
from pkgutil import resolve_name
from typing import NoReturn

from pmp_ray.cli.usage import help_text
from pmp_ray.errors import PmpRayError, TablesError
from pmp_ray.process import exit_promptly, take_over_process
from pmp_ray.redaction import redact


def main(command: str) -> NoReturn:
    """Compose `conf/<command>.yaml`, and give the result to `cli/<command>_command.py`."""
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(help_text(command), end="")
        sys.exit(0)
    take_over_process()
    try:
        # Each is imported only when it is needed, so that neither help nor a typo has to wait.
        from pmp_ray.library.compose import compose

        requests = compose(command, sys.argv[1:])
        if not requests:
            sys.exit(0)
        run = resolve_name(f"pmp_ray.cli.{command}_command:run")
        sys.exit(run(requests))
    except PmpRayError as error:
        print(f"Error: {redact(str(error))}{_in_the_reading_file(error)}", file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt as stop:
        print(str(stop) or "Stopped.", file=sys.stderr)
        exit_promptly(1)


def _in_the_reading_file(error: PmpRayError) -> str:
    """The settings that an error about the tables offers, as lines to keep beside those."""
    from pmp_ray.tables.advice import lines_for

    lines = lines_for(str(error)) if isinstance(error, TablesError) else []
    heading = "\nOr add the remedy to reading.yaml, beside the tables, without any # before it:"
    return "\n".join([heading, *lines]) if lines else ""
