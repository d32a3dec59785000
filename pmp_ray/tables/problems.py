"""Collecting all that is wrong with the input, so that it can be said at once."""

from collections import Counter
from collections.abc import Callable

from pmp_ray.errors import InputError

# One wrong column must not bury every other problem.
SHOWN_OF_A_KIND = 25


class Problems:
    def __init__(self) -> None:
        self._found: list[tuple[str, int, str]] = []
        self._counts: Counter[tuple[str, str]] = Counter()

    def add(
        self, place: str, row: int | None, message: str | Callable[[], str], kind: str = ""
    ) -> None:
        """A message that is costly to make, as a suggestion is, may be given as a function."""
        self._counts[place, kind] += 1
        if self._counts[place, kind] <= SHOWN_OF_A_KIND:
            self._found.append(
                (place, row or 0, message if isinstance(message, str) else message())
            )

    def stop_if_any(self) -> None:
        if not self._found:
            return
        places = list(dict.fromkeys(place for place, _, _ in self._found))
        self._found.sort(key=lambda found: (places.index(found[0]), found[1]))
        lines = [
            f"{place}{f', row {row}' if row else ''}: {text}" for place, row, text in self._found
        ]
        lines += [
            f"{place}: and {count - SHOWN_OF_A_KIND:,} more problems with {kind or 'it'}."
            for (place, kind), count in self._counts.items()
            if count > SHOWN_OF_A_KIND
        ]
        heading = [f"The input has {self._counts.total():,} problems."] * (len(lines) > 1)
        raise InputError("\n".join(heading + lines))
