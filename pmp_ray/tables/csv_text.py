"""Writing CSV in which users' text stays text, and reading that text back unchanged."""

import re

import pandas as pd

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. Text that
# already looks guarded gets one more, so that exactly one can always be taken off again.
_NEEDS_GUARD = re.compile(r"'*[=+\-@\t\r]")


def guarded(text: str) -> str:
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _NEEDS_GUARD.match(text) else text


def to_csv(frame: pd.DataFrame) -> str:
    """Numbers keep their full precision."""
    safe = frame.copy()
    for name in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            values = frame[name].astype(object)
            changed = {
                v: guarded(v)
                for v in values.unique()
                if isinstance(v, str) and _NEEDS_GUARD.match(v)
            }
            safe[name] = (
                values.map(lambda v, changed=changed: changed.get(v, v)) if changed else values
            )
    return safe.to_csv(index=False, lineterminator="\n")
