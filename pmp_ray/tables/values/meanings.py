"""The setting `values`: a text in the user's file, and what it means."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.values.spelling import loose

# A cell of these columns may list several things, so a meaning also applies to a word within it.
_WORD_BY_WORD = ("days", "time", "meetings", "slot", "weeks", "years", "only_years")


class Meanings:
    """What some texts mean in one column. Case does not matter, and an underscore is a space."""

    def __init__(self, given: Mapping[Any, Any], column: str = "") -> None:
        self._meaning = {_key(text): cell_text.text(meaning) for text, meaning in given.items()}
        longest_first = sorted(filter(None, self._meaning), key=len, reverse=True)
        self._words = None
        if column in _WORD_BY_WORD and longest_first:
            self._words = re.compile("|".join(map(_as_a_word, longest_first)), re.IGNORECASE)

    def __bool__(self) -> bool:
        return bool(self._meaning)

    @property
    def fills_blanks(self) -> bool:
        return self._meaning.get("") is not None

    def of(self, cell: Any) -> Any:
        """What the cell means. One that was given no meaning stays as it is."""
        if _key(cell) in self._meaning:
            return self._meaning[_key(cell)]
        if self._words is None or not isinstance(cell, str):
            return cell
        return self._words.sub(lambda word: self._meaning.get(_key(word[0]), word[0]) or "", cell)

    def applied_to(self, column: RawColumn) -> RawColumn:
        if not self:
            return column
        meant = RawColumn.of(column.header, [self.of(cell) for cell in column.distinct])
        return replace(meant, code=meant.code[column.code])


def _key(cell: Any) -> str:
    text = cell_text.text(cell) or ""
    return loose(" ".join(text.replace("_", " ").split()))


def _as_a_word(key: str) -> str:
    """A pattern for the text, where it is no part of a longer word or number."""

    def neighbour(edge: str) -> str:
        if edge.isdigit():
            return r"[\d:]"
        return r"[^\W\d_]" if edge.isalpha() else "(?!)"

    return f"(?<!{neighbour(key[0])}){re.escape(key)}(?!{neighbour(key[-1])})"
