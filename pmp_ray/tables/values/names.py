"""Matching identifiers across tables."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.arrays import Ints, ints
from pmp_ray.errors import did_you_mean
from pmp_ray.tables.values.spelling import loose
from pmp_ray.tables.values.table import Table

UNKNOWN = -1


class Names:
    """Identifiers in sorted order, so that no result depends on the order of a table's rows."""

    def __init__(self, names: Iterable[str | None], defined_in: str) -> None:
        self.names = tuple(sorted({name for name in names if name is not None}))
        self._defined_in = defined_in
        self._messages: dict[tuple[str, str], str] = {}
        self._exact = {name: number for number, name in enumerate(self.names)}

    @cached_property
    def _loose(self) -> dict[str, int]:
        """The number for each loose spelling that belongs to only one name."""
        alike = Counter(map(loose, self.names))
        return {
            loose(name): number for name, number in self._exact.items() if alike[loose(name)] == 1
        }

    @classmethod
    def merging(cls, names: Iterable[str | None], defined_in: str) -> "Names":
        """Names that keep one spelling of each label, so that `ECON` and `Econ` are one."""
        spellings = sorted({name for name in names if name is not None}, reverse=True)
        return cls({loose(name): name for name in spellings}.values(), defined_in)

    def __len__(self) -> int:
        return len(self.names)

    def number(self, name: str | None) -> int:
        """The name's place in the sorted names, or UNKNOWN. An exact spelling is tried first."""
        if name is None:
            return UNKNOWN
        return self._exact[name] if name in self._exact else self._loose.get(loose(name), UNKNOWN)

    def numbers(self, names: Sequence[str | None] | NDArray[Any]) -> Ints:
        code, distinct = pd.factorize(np.asarray(names, object))
        # A blank has the code -1.
        return ints([*map(self.number, distinct), UNKNOWN])[code]

    def look_up(self, table: Table, column: str) -> Ints:
        """The number of each row's name. An unknown one is a problem, and is UNKNOWN."""
        names = table[column]
        numbers = self.numbers(names)
        for position in np.flatnonzero(numbers == UNKNOWN):
            if names[position] is not None:
                table.complain(position, partial(self.unknown, column, names[position]), column)
        return numbers

    def unknown(self, column: str, name: str) -> str:
        """The message for an unknown name. It is costly to make, so it is kept for other rows."""
        if (column, name) not in self._messages:
            self._messages[column, name] = self._suggesting(column, name)
        return self._messages[column, name]

    def _suggesting(self, column: str, name: str) -> str:
        message = f'{column} "{name}" is not in {self._defined_in}.'
        for known in self.names:
            if known.lstrip("0") == name.lstrip("0"):
                return (
                    f'{message} Did you mean "{known}"? Spreadsheets drop leading zeros unless '
                    "the column is text."
                )
        remedy = did_you_mean(name, self.names[:20_000]) or " Correct it, or add it there."
        return message + remedy
