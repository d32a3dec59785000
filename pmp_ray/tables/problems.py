"""Collecting all that is wrong or doubtful in the input, so that it can be said at once."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from pmp_ray.errors import InputError, Problem, TablesError

# One wrong column must not bury every other problem.
SHOWN_OF_A_KIND = 25
NAMED_IN_A_WARNING = 5

log = logging.getLogger(__name__)


class _Found(NamedTuple):
    place: str
    row: int | None
    column: str | None
    message: str | Callable[[], str]

    def record(self) -> Problem:
        message = self.message if isinstance(self.message, str) else self.message()
        return Problem(self.place, self.row, self.column, message)


class _ListedProblems(TablesError):
    def __init__(self, text: str, found: Sequence[_Found]) -> None:
        super().__init__(text)
        self._found = found

    @cached_property
    def problems(self) -> list[Problem]:
        return [found.record() for found in self._found]

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, (str(self),), {"problems": self.problems}


class Problems:
    def __init__(self, quiet: bool = False) -> None:
        self._found: list[_Found] = []
        self._quiet = quiet
        self._hints: dict[tuple[str, str | None], str] = {}
        self.warnings: list[str] = []
        self.notes: list[str] = []  # on how something was read, for the rules in force

    def add(
        self,
        place: str,
        row: int | None,
        message: str | Callable[[], str],
        column: str | None = None,
    ) -> None:
        """Record a problem, to be reported by `stop_if_any`.

        A message that is costly to make, as a suggestion is, may be given as a function.
        """
        self._found.append(_Found(place, row, column, message))

    def hint(self, place: str, column: str | None, remedy: str) -> None:
        """Add a remedy for many problems of a column, or of any column if that is None.

        It is given once, below all the problems.
        """
        earlier = self._hints.get((place, column))
        self._hints[place, column] = f"{earlier}\n{place}: {remedy}" if earlier else remedy

    def warn(self, message: str, on_screen: str | None = None) -> None:
        """Log a warning now, and keep it for the record of what was understood.

        `on_screen` is logged in its place, and may quote cells that no folder is to hold.
        """
        self.warnings.append(message)
        if not self._quiet:
            log.warning(on_screen or message)

    def rows_of(self, place: str, unless: re.Pattern[str] | None = None) -> set[int]:
        """The rows of one table that have a problem, but for those whose plain message matches."""
        return {
            found.row
            for found in self._found
            if found.place == place and found.row
            if not (unless and isinstance(found.message, str) and unless.search(found.message))
        }

    def withdraw(self, place: str, test: Callable[[Problem], bool]) -> list[Problem]:
        """Take back those problems of one table that pass the test, and return them."""
        withdrawn, kept = [], []
        for found in self._found:
            if found.place == place and test(problem := found.record()):
                withdrawn.append(problem)
            else:
                kept.append(found)
        self._found = kept
        return withdrawn

    def stop_if_any(self) -> None:
        """Raise one `InputError` that lists the recorded problems by table and row, if any."""
        if not self._found:
            return
        places = list(dict.fromkeys(found.place for found in self._found))
        self._found.sort(key=lambda found: (places.index(found.place), found.row or 0))
        lines = []
        counts = Counter[tuple[str, str | None]]()
        for found in self._found:
            kind = (found.place, found.column)
            counts[kind] += 1
            if counts[kind] <= SHOWN_OF_A_KIND:
                place, row, _, message = found.record()
                where = f"{place}, row {row}" if row else place
                lines.append(f"{where}: {message}")
        lines += [
            f"{place}: and {count - SHOWN_OF_A_KIND:,} more problems with {column or 'its rows'}."
            for (place, column), count in counts.items()
            if count > SHOWN_OF_A_KIND
        ]
        if len(lines) > 1:
            lines.insert(0, f"The input has {len(self._found):,} problems.")
        for (place, column), remedy in self._hints.items():
            if counts[place, column] or (column is None and self.rows_of(place)):
                lines.append(f"{place}: {remedy}")
        raise _ListedProblems("\n".join(lines), self._found) from None


def a_few(names: Sequence[object]) -> str:
    """The first of a list, and how many follow.

    >>> a_few("ABCDEFG")
    'A, B, C, D, E and 2 more'
    """
    more = len(names) - NAMED_IN_A_WARNING
    shown = ", ".join(map(str, names[:NAMED_IN_A_WARNING]))
    return f"{shown} and {more:,} more" if more > 0 else shown
