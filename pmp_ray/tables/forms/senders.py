"""Whose response each row is: by her identifier, or by any other unique column of the roster."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmp_ray.errors import InputError
from pmp_ray.tables.advice import setting
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.schema import folded
from pmp_ray.tables.values.names import UNKNOWN, Names
from pmp_ray.tables.values.spelling import loose, tidy
from pmp_ray.tables.values.table import Table

# Small numbers match by chance, so they count only under a header that asks who she is.
_ASKS_WHO = re.compile(r"student|email|username|id$|name|^column1$|^unnamed0$|^index$")
_ASKS_OF_ANOTHER = re.compile(r"partner|friend|mate|peer|advis|mentor")
_SMALL_NUMBER = re.compile(r"\d{1,2}")


class Sender(NamedTuple):
    """A column of responses that names their senders."""

    column: RawColumn  # as the file has it
    students: RawColumn  # the same with the roster's identifiers, where a cell matches
    key: str | None  # the header of the roster's column that it matches, if not the identifiers


class Senders:
    def __init__(self, roster: Table) -> None:
        self._roster = roster
        self.names = Names(tidy(roster["student"]), roster.place)

    @cached_property
    def _other_keys(self) -> dict[str, dict[str, str]]:
        """For each column of the roster in which no value repeats, whose each value is."""
        roster, keys = self._roster, {}
        for column in [*roster.spare, *filter(None, [roster.raw.get("email")])]:
            pairs = zip(column.each(cell_text.text), tidy(roster["student"]), strict=True)
            filled = [(loose(text), student) for text, student in pairs if text and student]
            if filled and len(dict(filled)) == len(filled):
                keys[column.header] = dict(filled)
        return keys

    def in_column(self, column: RawColumn, is_named: bool = False) -> Sender | None:
        """The column as one of senders, if most of what it holds are students.

        If it `is_named` as the students' column, any values may count.
        """
        if not (texts := column.texts):
            return None
        is_telling = is_named or not all(map(_SMALL_NUMBER.fullmatch, texts))
        n_identifiers = sum(self.names.number(text) != UNKNOWN for text in texts)
        if 2 * n_identifiers > len(texts):
            could_be = is_telling or _ASKS_WHO.search(folded(column.header))
            return Sender(column, column, None) if could_be else None
        counts = {
            header: sum(loose(text) in whose for text in texts)
            for header, whose in self._other_keys.items()
            if folded(header) == folded(column.header)
            or not all(map(_SMALL_NUMBER.fullmatch, texts))
        }
        header = max(counts, key=counts.__getitem__, default=None)
        # Half will do, since a slip is likely among few; but not beside a real identifier.
        if header is None or 2 * counts[header] < len(texts) + bool(n_identifiers):
            return None
        whose = self._other_keys[header]
        cells = [whose.get(loose(cell_text.text(cell) or ""), cell) for cell in column.distinct]
        return Sender(column, RawColumn(column.header, column.code, cells), header)

    def among(self, table: str, columns: Sequence[RawColumn]) -> Sender:
        """The one of these columns that names the senders. Several will do if they agree."""
        found = list(filter(None, map(self.in_column, columns)))
        plainly_hers = [
            sender
            for sender in found
            if sender.key is None and _ASKS_WHO.search(folded(sender.column.header))
            if not _ASKS_OF_ANOTHER.search(folded(sender.column.header))
        ]
        found = plainly_hers or found
        numbers = [self.names.numbers(sender.students.each(cell_text.text)) for sender in found]
        if found:
            highest = np.max(numbers, axis=0)
            if all(((some == highest) | (some == UNKNOWN)).all() for some in numbers):
                return found[int(np.argmin([np.sum(some == UNKNOWN) for some in numbers]))]
        candidates = [sender.column for sender in found] or columns
        headers = ", ".join(f'"{column.header[:40]}"' for column in candidates[:30])
        raise InputError(
            "no one column clearly holds the identifiers of the students table, or another of its "
            f"columns in which no value repeats; it has {headers or 'no other'}. Name it with "
            f"{setting(table, 'student', 'HEADER')}"
        )
