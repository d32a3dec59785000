"""What one cell of a form says: which courses, which place in her order, or which mark."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from pmp_ray.arrays import Bools
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.values import cells
from pmp_ray.tables.values.course_codes import Offering
from pmp_ray.tables.values.meanings import Meanings

# From a label on a form to what it names, or None if it names nothing.
Recognise = Callable[[str | None], Offering | None]

_NOUN = "choice|preference|pref|pick|option|priority|rank|wish|request|selection|elective|course"
_NTH = rf"\d+(?:st|nd|rd|th)|{'|'.join(cells.ORDINALS)}"
_PLACE_ALONE = re.compile(rf"({_NTH})|#(\d+)")
_PLACE = re.compile(
    rf"\b({_NTH})[ -]*(?:\w+ )??(?:{_NOUN})\b|\b(?:{_NOUN})[ #.:-]*(?:no\.? ?|number )?(\d+)\b"
)
_NOTHING = re.compile(
    r"n/?a|none|no|-+|—|no (preference|choice|answer)|not (interested|ranked|applicable)"
    r"|(would|will|do) not (take|want)( it)?|unranked"
)
LABELLED_NUMBER = re.compile(r"(-?\d+) ?[-–=(:] ?[^\d]+")  # "5 - Love it"
_CARDINALS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
# The share of a column's cells that must be courses, for it to be a column of courses. A few
# small numbers are those of courses by chance.
SURELY_COURSES, SURELY_NUMBERED_COURSES = 0.3, 0.9


def place_in(text: str | None) -> int | None:
    """The place in an order that a header or a cell names.

    >>> [place_in(text) for text in ("Your 2nd choice?", "choice_3", "First", "First name")]
    [2, 3, 1, None]
    """
    words = (text or "").casefold().replace("_", " ")
    words = re.sub(r"\btop (?=choice|pref|pick)", "first ", words)
    for number, word in enumerate(_CARDINALS, 1):
        words = re.sub(rf"\b({_NOUN}) {word}$", rf"\1 {number}", words)
    last_part = re.split(r"\[| - |: ", words.rstrip("]"))[-1]
    found = _PLACE_ALONE.fullmatch(last_part) or _PLACE.search(last_part) or _PLACE.search(words)
    if found is None:
        return None
    word = found[1] or found[2]
    if word in cells.ORDINALS:
        return cells.ORDINALS.index(word) + 1
    return int(re.sub(r"\D", "", word))


class AnswerCells:
    """Reads a form's cells, with what the user says that some `labels` and `marks` mean."""

    def __init__(self, recognise: Recognise, labels: Meanings, marks: Meanings) -> None:
        self._recognise, self._labels, self._marks = recognise, labels, marks

    def offering(self, label: str | None) -> Offering | None:
        return self._recognise(self._labels.of(label))

    def parts(self, cell: Any) -> list[str]:
        """The courses in one cell. Tick boxes put commas or semicolons between theirs."""
        text = cells.lines(cell)
        if text is None or self._labels.of(text) is None:
            return []
        if self.offering(text):
            return [text]
        for separator in ";", ",":
            parts = self._split(text, separator)
            if any(map(self.offering, parts)):
                return [part for part in parts if self._labels.of(part) is not None]
        return [] if _NOTHING.fullmatch(text.casefold()) else [text]

    def _split(self, text: str, separator: str) -> list[str]:
        """The text's parts. A title may have one separator of its own."""
        parts: list[str] = []
        for piece in filter(str.strip, text.split(separator)):
            longer = f"{parts[-1]}{separator}{piece}" if parts else None
            if longer and not self.offering(piece.strip()) and self.offering(longer):
                parts[-1] = longer
            else:
                parts.append(piece.strip())
        return parts

    def offerings(self, cell: Any) -> list[tuple[Any, str | None]]:
        """The course and section of each choice in a cell.

        What is not recognised stays as it is, to be reported with a suggestion.
        """
        if isinstance(cell, cell_text.NoValue):
            return [(cell, None)]
        return [self.offering(part) or (self._labels.of(part), None) for part in self.parts(cell)]

    def mark(self, cell: Any) -> Any:
        """A grid's cell as a number, as far as that is plain. None is no answer."""
        cell = self._marks.of(cell)
        if not isinstance(cell, str):
            return cell
        if (text := cell_text.text(cell)) is None or _NOTHING.fullmatch(text.casefold()):
            return None
        labelled = LABELLED_NUMBER.fullmatch(text)
        return place_in(text) or (labelled[1] if labelled else text)

    def is_answered(self, column: RawColumn) -> Bools:
        return column.each(lambda cell: self.mark(self._labels.of(cell)) is not None, bool)

    def names_any(self, column: RawColumn) -> bool:
        """Whether any cell of the column names a course."""
        return any(self.offering(part) for text in column.texts for part in self.parts(text))

    def holds_courses(self, column: RawColumn) -> bool:
        """Whether a fair share of the column's cells hold courses, and nothing else."""
        parts = [self.parts(cell) for cell in column.distinct]
        counts = np.bincount(column.code, minlength=len(parts))
        is_filled = np.array([bool(listed) for listed in parts])
        are_courses = np.array([all(map(self.offering, listed)) for listed in parts])
        n_filled, n_courses = counts[is_filled].sum(), counts[is_filled & are_courses].sum()
        are_numbers = all(text.isdigit() for text in column.texts)
        share = SURELY_NUMBERED_COURSES if are_numbers else SURELY_COURSES
        return bool(n_filled and n_courses >= share * n_filled)
