"""How long work tells its caller where it stands."""

import logging
from collections.abc import Callable

# (what is being done, how much of it is done, how much there is)
Progress = Callable[[str, int, int], None]
# Who is doing the work, in a few words. Each message replaces the last, beside the progress.
status = logging.getLogger("pmp_ray.status")
status.propagate = False


def silent(stage: str, done: int, total: int) -> None:
    """Show nothing."""
