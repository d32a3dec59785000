"""Writing CSV in which users' text stays text, and reading that text back unchanged."""

import re

import pandas as pd

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. Text that
# already looks guarded gets one more, so that exactly one can always be taken off again.
_NEEDS_GUARD = re.compile(r"'*[=+\-@\t\r]")


def guarded(text: str) -> str:
    """The text, with an apostrophe before it if a spreadsheet would run it as a formula."""
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def unguarded(text: str) -> str:
    """The text as it was before `guarded`."""
    return text[1:] if text.startswith("'") and _NEEDS_GUARD.match(text) else text


def to_csv(frame: pd.DataFrame) -> str:
    """The frame as CSV, with its text guarded and its numbers at full precision."""
    safe = frame.copy()
    for name in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            values = frame[name].astype(object)
            changed = {
                cell: guarded(cell)
                for cell in values.unique()
                if isinstance(cell, str) and _NEEDS_GUARD.match(cell)
            }
            if changed:
                values = values.map(lambda cell, changed=changed: changed.get(cell, cell))
            safe[name] = values
    return safe.to_csv(index=False, lineterminator="\n")
