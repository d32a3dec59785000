"""How long work tells its caller where it stands."""

from collections.abc import Callable

# (what is being done, how much of it is done, how much there is)
Progress = Callable[[str, int, int], None]


def silent(stage: str, done: int, total: int) -> None:
    """Show nothing."""
