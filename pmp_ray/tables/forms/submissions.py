"""Several submissions from one student: her latest replaces the others."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.arrays import Bools, Floats
from pmp_ray.errors import InputError
from pmp_ray.tables.advice import setting
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn, RawTable
from pmp_ray.tables.problems import Problems, a_few
from pmp_ray.tables.schema import ReadOptions, folded
from pmp_ray.tables.values import moments
from pmp_ray.tables.values.spelling import loose
from pmp_ray.tables.values.table import about_cell

# Qualtrics exports these beside the real responses.
_NOT_SUBMITTED = {
    "finished": ("false", "0"),
    "responsetype": ("survey preview", "survey test", "spam"),
}
SAME_SITTING = 120  # seconds, within which a second list is unlikely to have been filled in


def submitted(raw: RawTable, all_columns: list[RawColumn], problems: Problems) -> RawTable:
    """The table without previews and unfinished responses, or the columns that mark those.

    `all_columns` has the ignored ones too, which still show whose export it is.
    """
    if not any(folded(column.header) == "responseid" for column in all_columns):
        return raw
    left_out = np.zeros(len(raw.row), np.bool_)
    for header, words in _NOT_SUBMITTED.items():
        if column := raw.headed(header):
            left_out |= np.isin(
                column.each(lambda cell: str(cell_text.text(cell)).casefold()), words
            )
    if left_out.any():
        problems.warn(
            f"{raw.place}: rows {a_few(raw.row[left_out].tolist())} are previews or unfinished, "
            "and are left out."
        )
    others = [column for column in raw.columns if folded(column.header) not in _NOT_SUBMITTED]
    return replace(raw, columns=others).take(~left_out)


class Submissions:
    """Decides which rows count when a student has sent her list more than once.

    `who` is the column that names the sender, and `when` the timestamp if there is one.
    """

    def __init__(
        self,
        name: str,
        raw: RawTable,
        who: RawColumn,
        when: RawColumn | None,
        options: ReadOptions,
        problems: Problems,
    ) -> None:
        self._name, self._raw, self._options, self._problems = name, raw, options, problems
        self._when = when
        names = who.each(cell_text.text)
        code, distinct = pd.factorize(names)
        # Two spellings of her name are one sender. A row with none is nobody's other submission.
        merged = np.append(pd.factorize(np.array(list(map(loose, distinct)), object))[0], 0)
        self._sender = np.where(code < 0, -1 - np.arange(len(code)), merged[code])
        self._names = names
        self._seconds = np.full(len(names), np.nan)

    def one_row_each(self, answers: list[RawColumn]) -> Bools:
        """Which rows count, in a form. Two that cannot be told apart in time must agree."""
        keep = self._latest(pd.Series(self._sender).duplicated(keep=False).to_numpy())
        first: dict[int, int] = {}
        for position in np.flatnonzero(keep).tolist():
            earlier = first.setdefault(self._sender[position], position)
            keep[position] = earlier == position
            if any(column.code[position] != column.code[earlier] for column in answers):
                remedy = (
                    "with the same timestamp. Delete the one that does not count."
                    if self._when
                    else "and no timestamp says which is later. Delete one, or name the column "
                    f"of times with {setting(self._name, 'timestamp', 'HEADER')}"
                )
                message = (
                    f'"{self._names[position]}" sent two forms, here and in row '
                    f"{self._raw.row[earlier]}, {remedy}"
                )
                self._problems.add(self._raw.place, int(self._raw.row[position]), message)
        return keep

    def many_rows_each(self, course: RawColumn, rank: RawColumn | None) -> Bools:
        """Which rows count, where a submission is all of her rows with one timestamp."""
        assert self._when is not None
        stamps = pd.Series(self._when.code).groupby(self._sender).transform("nunique").to_numpy()
        keep = self._latest(stamps > 1)
        is_confirmed = "timestamp" in self._options.mapped(self._name)
        if is_confirmed:
            return keep
        doubtful = self._stamped_by_row(keep, course, rank)
        if doubtful.any():
            header = self._when.header
            raise InputError(
                f'the rows of "{self._names[doubtful.argmax()]}" have several times in "{header}", '
                "but look like one list. If each row has its own time, add "
                f"{self._options.ignoring(self._name, header)} to keep them all. If only her "
                f"latest rows count, add {setting(self._name, 'timestamp', header)}"
            )
        return keep

    def _stamped_by_row(self, keep: Bools, course: RawColumn, rank: RawColumn | None) -> Bools:
        """The rows of students whose latest rows seem to carry on a list, not to replace it."""
        rows = pd.DataFrame({"keep": keep, "seconds": self._seconds})

        def by_sender(values: Any, how: Any) -> NDArray[Any]:
            return np.asarray(pd.Series(values).groupby(self._sender).transform(how))

        def is_repeated(column: RawColumn) -> NDArray[Any]:
            both = rows.groupby([self._sender, column.code])["keep"].transform("nunique") > 1
            return by_sender(both, "any")

        is_one_list = ~by_sender(keep, "all") & ~is_repeated(course)
        if rank is not None:
            return np.asarray(is_one_list & ~is_repeated(rank))
        gap = by_sender(rows["seconds"], "max") - by_sender(rows["seconds"].where(~keep), "max")
        # With two rows, and time between them, she may just as well have changed her one choice.
        size = by_sender(keep, "size")
        is_row_by_row = (size > 2) & (by_sender(rows["seconds"], "nunique") == size)
        return np.asarray(is_one_list & (is_row_by_row | (gap < SAME_SITTING)))

    def _latest(self, sent_several: Bools) -> Bools:
        """Which rows have their sender's latest timestamp.

        Only the timestamps of the rows in `sent_several` matter, so no others are parsed.
        """
        keep = np.ones(len(self._sender), np.bool_)
        positions = np.flatnonzero(sent_several)
        if self._when is None or not len(positions):
            return keep
        when, sender = self._when.take(positions), self._sender[positions]

        def is_latest(seconds: Floats) -> Bools:
            self._seconds[positions] = seconds
            return ~(seconds < pd.Series(seconds).groupby(sender).transform("max").to_numpy())

        def complain(index: int, fault: str) -> None:
            message = about_cell("timestamp", when.distinct[when.code[index]] or "", fault)
            row = int(self._raw.row[positions[index]])
            self._problems.add(self._raw.place, row, message, "timestamp")

        for index in np.flatnonzero(pd.isna(when.each(cell_text.text))).tolist():
            complain(index, f'"{self._names[positions[index]]}" sent several, so fill it in')
        keep[positions] = moments.settled(when, is_latest, self._options.date_order, complain)
        if replaced := list(dict.fromkeys(self._names[~keep])):
            self._problems.warn(
                f"{self._raw.place}: only the latest submission counts for {a_few(replaced)}."
            )
        return keep
