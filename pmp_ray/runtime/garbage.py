"""Python's search for garbage, which takes seconds once the large libraries are loaded."""

import atexit
import gc

NEW_OBJECTS = 50_000  # between two searches; Python's own number is 700


def collect_garbage_seldom() -> None:
    """For a process that is ours alone. It also skips the last search, as the process ends."""
    gc.set_threshold(NEW_OBJECTS)
    atexit.register(gc.freeze)
