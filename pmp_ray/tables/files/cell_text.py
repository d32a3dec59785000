"""What one cell shows, as tidy text."""

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pmp_ray.tables.csv_text import unguarded

# Nearly every cell is one of these, and needs no more work.
_ALREADY_TIDY = re.compile(r"[\w.]+", re.ASCII)


@dataclass(frozen=True)
class NoValue:
    """A workbook's cell that is not blank, and has no value either."""

    shown: str
    complaint: str

    def __str__(self) -> str:
        return self.shown


def text(value: Any) -> str | None:
    """Tidy text, or None for a blank. A spreadsheet's 1.0 is 1."""
    if value is None:
        return None
    if isinstance(value, str) and _ALREADY_TIDY.fullmatch(value):
        return value
    if isinstance(value, float | Decimal) and math.isfinite(value) and value == int(value):
        return str(int(value))
    tidy = str(value)
    if not tidy.isascii():
        tidy = re.sub("[\u200b\u200e\u200f\ufeff]", "", unicodedata.normalize("NFC", tidy))
    tidy = " ".join(tidy.split())
    # Exports write ="007" to keep Excel from dropping the zeros.
    if re.fullmatch(r'="[^"]*"', tidy):
        tidy = tidy[2:-1]
    return unguarded(tidy) or None
