"""When each section meets: its days and times, its slots, and the part of the year that it runs."""

import re
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, ints, starts
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.schema import folded, setting
from pmp_ray.tables.values import moments
from pmp_ray.tables.values.cells import Unreadable
from pmp_ray.tables.values.meetings import (
    DAY,
    NO_MEETING,
    TIMES,
    TWO_OR_THREE_DAYS,
    begins_with_days,
    days_in,
    has_placeholder,
    is_labelled,
    meetings,
    split_meetings,
)
from pmp_ray.tables.values.periods import TermName, slots_in, stand_in_days, terms_in
from pmp_ray.tables.values.table import Table, about_cell

WEEKLY = ("days", "time", "start", "end", "meetings", "slot")
DATES = ("start_date", "end_date")
WEEK = 7 * DAY
THROUGHOUT = (0, date.max.toordinal())
EARLIEST_DATE = date(1900, 1, 1).toordinal()  # any earlier day stands for a term with no dates
_DATE_ALONE = re.compile(r"(?!18|19)\d{1,4}([/.-])\d\d?\1\d{1,4}( 00:00:00)?")
_DAY_HEADERS = (
    *("m|mo|mon|monday", "t|tu|tue|tues|tuesday", "w|we|wed|wednesday"),
    *("r|th|thu|thur|thurs|thursday", "f|fr|fri|friday", "s|sa|sat|saturday", "u|su|sun|sunday"),
)
Span = tuple[int, int]


class Timetable(NamedTuple):
    """The offerings' meetings, in the three arrays that `Catalogue` has under these names."""

    meeting_start: Ints
    meetings: Ints
    running: Ints


def tidy_timetable(table: Table) -> None:
    """Put the catalogue's columns of times in one form, before its rows are compared."""
    if table.options.IS_STORED:
        _read_dates(table)
        return
    is_named = table.options.mapped(table.name).keys()
    # A column headed "Meetings" may count them, and one headed "Schedule" may say "Lecture".
    is_guessed = "meetings" in table and "meetings" not in is_named
    if is_guessed and not any(
        TIMES.search(text) or begins_with_days(text) for text in table.raw["meetings"].texts
    ):
        table.leave_unread("meetings")
    for name in "start", "end":  # those headers may also stand over dates
        if name in table and all(map(_DATE_ALONE.fullmatch, table.raw[name].texts)):
            table.leave_unread(name)
    if (
        "slot" in table
        and "meetings" not in table
        and any(map(TIMES.search, table.raw["slot"].texts))
    ):
        table.raw["meetings"] = table.raw.pop("slot")
        table.put("meetings", table.columns.pop("slot"))
    if "days" not in table:
        _days_from_ticks(table)
    _read_dates(table)


def _days_from_ticks(table: Table) -> None:
    """Make one column of days, or of meetings, from a column for each day.

    Some systems have a column for each day, with a mark or the times where the section meets.
    """
    ticks = {
        day.rpartition("|")[2]: column
        for column in table.unread
        for day in _DAY_HEADERS
        if re.fullmatch(rf"({day})(day|ind|cde)?", folded(column.header))
    }
    texts = [text for column in ticks.values() for text in column.texts]
    if any(map(TIMES.search, texts)) and "meetings" not in table:
        columns = [
            [cell and f"{day} {cell}" for cell in column.each(cell_text.text)]
            for day, column in ticks.items()
        ]
        joined = ["; ".join(filter(None, row)) for row in zip(*columns, strict=True)]
        _replace_ticks(table, ticks, "meetings", joined)
        return
    if len(ticks) < 5 or any(len(text) > 5 for text in texts):
        return
    unticked = ("n", "no", "false", "0", "-")
    marks = [
        column.each(lambda cell: (cell_text.text(cell) or "n").casefold() not in unticked)
        for column in ticks.values()
    ]
    days = [" ".join(np.array(list(ticks))[list(row)]) for row in zip(*marks, strict=True)]
    _replace_ticks(table, ticks, "days", days)


def _replace_ticks(table: Table, ticks: dict[str, RawColumn], name: str, texts: list[str]) -> None:
    """Give the table `texts` as its column `name`, in place of the columns for each day."""
    values = [text or None for text in texts]
    table.raw[name] = RawColumn.of(", ".join(column.header for column in ticks.values()), values)
    table.put(name, np.array(values, object))
    table.unread[:] = [column for column in table.unread if column not in ticks.values()]


def _read_dates(table: Table) -> None:
    """Turn the start and end dates into ISO text, or leave them unread if they cannot matter.

    They cannot if no section has a meeting time, or if they are the same in every row.
    """
    present = [name for name in DATES if name in table.raw]
    if not any(name in table for name in WEEKLY) or all(
        len(set(table.raw[name].each(cell_text.text))) < 2 for name in present
    ):
        for name in present:
            table.leave_unread(name)
        return
    # One column may show whether the day comes first, and the other not.
    given = [cell for name in present for cell in table.raw[name].each(lambda cell: cell)]
    written = (
        re.sub(r"^(20\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", cell_text.text(cell) or "") for cell in given
    )
    both = RawColumn.of("", [None if NO_MEETING.fullmatch(text) else text for text in written])

    def complain(position: int, fault: str) -> None:
        name = present[position // len(table)]
        table.complain(position % len(table), about_cell(name, given[position], fault), name)

    days = moments.settled(both, _whole_days, table.options.date_order, complain)
    for position in np.flatnonzero(days < EARLIEST_DATE).tolist():
        complain(position, "expected a date such as 2027-01-11")
    for name, column_days in zip(present, np.split(days, len(present)), strict=True):
        in_iso = [
            date.fromordinal(int(day)).isoformat() if day > 1 else None for day in column_days
        ]
        table.put(name, np.array(in_iso, object))


def _whole_days(seconds: Floats) -> Floats:
    return seconds // moments.DAY


def read_timetable(table: Table, rows: list[tuple[int, int]], n_offerings: int) -> Timetable:
    """Each offering's weekly meetings, and the dates between which each takes place.

    `rows` are the table's positions, each with its offering.
    """
    found = [set[tuple[int, int, int, int]]() for _ in range(n_offerings)]
    if _has_whole_meetings(table):
        week = _Week(table)
        running = _Running(table)
        for position, offering in rows:
            found[offering].update(
                (*span, *_on_its_weekday(span, dates))
                for span in week.spans(position)
                for dates in running.of(position)
            )
        week.conclude()
    listed = ints([meeting for spans in found for meeting in sorted(spans)]).reshape(-1, 4)
    is_dated = (listed[:, 2:] != THROUGHOUT).any()
    return Timetable(
        starts([len(spans) for spans in found]),
        ints(listed[:, :2]),
        ints(listed[: len(listed) if is_dated else 0, 2:]),
    )


def _has_whole_meetings(table: Table) -> bool:
    """Whether the table has all the columns that a meeting needs. If not, it complains.

    A column that is missing is one problem, not one for each row.
    """

    def is_stated(name: str) -> bool:
        return name in table and not all(map(NO_MEETING.fullmatch, table.raw[name].texts))

    missing = None
    if "time" not in table and is_stated("start") != is_stated("end"):
        missing, beside = ("end", "start") if is_stated("start") else ("start", "end")
    elif is_stated("days") and not any(name in table for name in ("time", "start", "slot")):
        missing, beside = "time", "days"
    elif "days" not in table and (is_stated("time") or is_stated("start")):
        beside = "time" if "time" in table else "start"
        timed = [text for text in table.raw[beside].texts if not NO_MEETING.fullmatch(text)]
        missing = "days" if all(text[0].isdigit() for text in timed) else None
    if missing is not None:
        header = table.raw[beside].header
        message = (
            f'it has "{header}", but no column for {missing}, so clashes cannot be checked. Name '
            f"that column with {setting(table.name, missing, 'HEADER')}"
        )
        if missing == "time":
            message += f" or, if it holds periods, {setting(table.name, 'slot', 'HEADER')}"
        table.refuse(message, missing)
    return missing is None


class _Week:
    """Each row's meetings, as minutes of the week. A slot is a minute after the week's end."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._columns = {name: table[name] for name in WEEKLY}
        self._slots: list[str] = []  # sorted, so that the order of rows leaves no trace
        slot_cells = table.raw["slot"].texts if "slot" in table else []
        for cell in slot_cells:
            with suppress(Unreadable):  # `spans` reports it
                self._slots = sorted({*self._slots, *(label for label, _ in slots_in(cell))})
        self._labelled = "meetings" in table and any(map(is_labelled, table.raw["meetings"].texts))
        self._placeholders: list[int] = []
        self._other_text: dict[str, None] = {}

    def spans(self, position: int) -> list[Span]:
        """The start and end of each of the row's meetings. An unreadable row is a problem."""
        row = {name: column[position] for name, column in self._columns.items()}
        days, time, start, end, together, slot = row.values()
        if has_placeholder(time or together) or has_placeholder(start, end):
            self._placeholders.append(self._table.row[position])
        with_days = days or time or together or ""
        try:
            if not self._table.options.IS_STORED and TWO_OR_THREE_DAYS.search(with_days):
                raise Unreadable("that may be two days or three; write it as in MW or MTW")
            spans = self._in_slots(slot, days) if slot else []
            if time or start or end or not (slot or together):
                spans += meetings(days, time, start, end)
            if together:
                parts, rest = split_meetings(together, self._labelled)
                self._other_text |= dict.fromkeys(rest)
                spans += meetings(None, "; ".join(parts) or None, None, None)
        except Unreadable as error:
            shown = " and ".join(f'{name} is "{cell}"' for name, cell in row.items() if cell)
            column = next(name for name, cell in row.items() if cell)
            self._table.complain(position, f"{shown}; {error}.", column)
            return []
        return spans

    def _in_slots(self, cell: str, days: str | None) -> list[Span]:
        """A made-up minute for each slot and day, so that only the same slot on one day clashes."""
        week = days_in(days.casefold()) if days and not NO_MEETING.fullmatch(days) else range(7)
        begins = [
            WEEK + 7 * self._slots.index(label) + day
            for label, slot_days in slots_in(cell)
            for day in slot_days or week
        ]
        return [(begin, begin + 1) for begin in begins]

    def conclude(self) -> None:
        """Warn of the placeholders and the unread text that `spans` met."""
        if self._placeholders:
            self._table.warn(
                f"the times in rows {a_few(self._placeholders)} end as they begin, and are read as "
                "no meeting."
            )
        if self._other_text:
            quoted = [f'"{text}"' for text in self._other_text]
            self._table.warn(
                f"beside days and times, meetings has {a_few(quoted)}, which is not read."
            )


class _Running:
    """The days on which each row's meetings take place: its dates, or else its terms'."""

    def __init__(self, table: Table) -> None:
        self._dates = [_dates_of(table, position) for position in range(len(table))]
        self._terms = [terms_in(cell) for cell in table["term"]]
        names = sorted({name for row_terms in self._terms for name in row_terms})
        if any(self._dates):
            self._spans = {name: [self._dated_span(name)] for name in names}
        else:
            self._spans = {
                name: [(day, day) for day in days] for name, days in stand_in_days(names).items()
            }

    def _dated_span(self, term: TermName) -> Span:
        """The first and last dates of the rows that are in this term alone."""
        rows = zip(self._dates, self._terms, strict=True)
        dates = [
            day for row_dates, terms in rows if row_dates and terms == [term] for day in row_dates
        ]
        return (min(dates), max(dates)) if dates else THROUGHOUT

    def of(self, position: int) -> list[Span]:
        if (dates := self._dates[position]) is not None:
            return [dates]
        spans = [span for name in self._terms[position] for span in self._spans.get(name, ())]
        return spans or [THROUGHOUT]


def _dates_of(table: Table, position: int) -> Span | None:
    """The row's first and last days as ordinals, or None if it gives neither."""
    given = [table.columns[name][position] if name in table else None for name in DATES]
    if not any(given):
        return None
    first, last = (
        date.fromisoformat(cell).toordinal() if cell else default
        for cell, default in zip(given, THROUGHOUT, strict=True)
    )
    if last < first:
        table.complain(position, "end_date is before start_date; correct one.", "end_date")
    return first, last


def _on_its_weekday(span: Span, running: Span) -> Span:
    """The first and last dates on which a meeting really takes place.

    Two Monday classes whose dates overlap only from a Wednesday to a Friday do not clash.
    """
    first, last = running
    is_real = first > EARLIEST_DATE and last < THROUGHOUT[1] and span[0] < WEEK
    if not is_real:
        return running
    weekday = span[0] // DAY
    first += (weekday - date.fromordinal(first).weekday()) % 7
    last -= (date.fromordinal(last).weekday() - weekday) % 7
    return (first, last) if first <= last else running
