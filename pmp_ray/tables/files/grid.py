"""A table's cells as its source has them, and the search for its header among them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from pmp_ray.errors import InputError
from pmp_ray.tables.schema import MOST_BYTES

HEADER_WITHIN = 50  # rows: a title may stand above it
# How many of a table's columns a row would name, if it were the header.
HeaderScore = Callable[[Sequence[Any]], int]


class Grid(NamedTuple):
    """Numbered rows of cells."""

    place: str
    rows: Iterable[tuple[int, Sequence[Any]]]
    delimiter: str | None = None
    warnings: Sequence[str] = ()
    # A quick way to the rest: from a row's number and the header's width, the columns from there
    # on. It gives None unless every row is one line of that width.
    columns_from: Callable[[int, int], list[Any] | None] | None = None


def is_filled(cell: Any) -> bool:
    return cell is not None and bool(str(cell).strip())


def find_header(rows: Sequence[Sequence[Any]], score: HeaderScore) -> int:
    """The row that names the most columns. If none names any, the first that is nearly full."""
    scores = list(map(score, rows))
    filled = [sum(map(is_filled, row)) for row in rows]
    if any(scores):
        return max(range(len(rows)), key=lambda position: (scores[position], filled[position]))
    # A grid's corner may be blank, and a title has one cell.
    enough = max(max(filled, default=0) - 1, 2)
    return next((position for position, count in enumerate(filled) if count >= enough), 0)


def check_size(name: str, size: int) -> None:
    """Refuse a file of more than `MOST_BYTES`."""
    if size > MOST_BYTES:
        raise InputError(
            f"{name} holds {size / 1e9:.1f} GB, and the most is {MOST_BYTES / 1e9:g}. Is it "
            "the right file?"
        )
