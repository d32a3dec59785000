"""When each section meets: its days and times, its slots, and the part of the year that it runs."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, ints, starts
from pmp_ray.tables import cells, moments
from pmp_ray.tables.cells import Unreadable
from pmp_ray.tables.meetings import (
    DAY,
    NO_MEETING,
    TIMES,
    days_in,
    has_placeholder,
    is_labelled,
    meetings,
    split_meetings,
)
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.raw import RawColumn
from pmp_ray.tables.schema import folded, setting
from pmp_ray.tables.table import Table, about_cell

WEEKLY = ("days", "time", "start", "end", "meetings", "slot")
DATES = ("start_date", "end_date")
WEEK = 7 * DAY
THROUGHOUT = (0, date.max.toordinal())
EARLIEST_DATE = date(1900, 1, 1).toordinal()  # any earlier day stands for a term with no dates
_ANY_RANGE = re.compile(r"(?i)(\d|[ap]\.?m\.?) ?(-|–|—|to) ?(\d|noon)")
_ALL_TERMS = re.compile(r"all|any|both|(full|whole|all)(term|year|semester)?|year(long)?|annual")
_DAY_HEADERS = (
    *("m|mo|mon|monday", "t|tu|tue|tues|tuesday", "w|we|wed|wednesday"),
    *("r|th|thu|thur|thurs|thursday", "f|fr|fri|friday", "s|sa|sat|saturday", "u|su|sun|sunday"),
)
Span = tuple[int, int]


class Timetable(NamedTuple):
    """As in `Catalogue`."""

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
    if is_guessed and not any(map(_ANY_RANGE.search, table.raw["meetings"].texts)):
        table.leave_unread("meetings")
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
    """Some systems have a column for each day, with a mark where the section meets."""
    ticks = {
        day.rpartition("|")[2]: own
        for own in table.unread
        for day in _DAY_HEADERS
        if re.fullmatch(rf"({day})(day|ind|cde)?", folded(own.header))
    }
    if len(ticks) < 5 or any(len(text) > 5 for own in ticks.values() for text in own.texts):
        return
    unticked = ("n", "no", "false", "0", "-")
    marks = [
        own.each(lambda cell: (cells.text(cell) or "n").casefold() not in unticked)
        for own in ticks.values()
    ]
    days = [" ".join(np.array(list(ticks))[list(row)]) or None for row in zip(*marks, strict=True)]
    table.raw["days"] = RawColumn.of(", ".join(own.header for own in ticks.values()), days)
    table.put("days", np.array(days, object))
    table.unread[:] = [own for own in table.unread if own not in ticks.values()]


def _read_dates(table: Table) -> None:
    """Dates become ISO text. They are left alone if they are the same in every row."""
    present = [name for name in DATES if name in table.raw]
    if not any(name in table for name in WEEKLY) or all(
        len(table.raw[own].texts) < 2 for own in present
    ):
        for name in present:
            table.leave_unread(name)
        return
    # One column may show whether the day comes first, and the other not.
    given = [cell for name in present for cell in table.raw[name].each(lambda own: own)]
    both = RawColumn.of("", [None if NO_MEETING.fullmatch(str(own)) else own for own in given])

    def complain(position: int, fault: str) -> None:
        name = present[position // len(table)]
        table.complain(position % len(table), about_cell(name, given[position], fault), name)

    days = moments.settled(both, _whole_days, table.options.date_order, complain)
    for position in np.flatnonzero(days < EARLIEST_DATE).tolist():
        complain(position, "expected a date such as 2027-01-11")
    for name, own in zip(present, np.split(days, len(present)), strict=True):
        written = [date.fromordinal(int(day)).isoformat() if day > 1 else None for day in own]
        table.put(name, np.array(written, object))


def _whole_days(seconds: Floats) -> Floats:
    return seconds // moments.DAY


def read_timetable(table: Table, rows: list[tuple[int, int]], n_offerings: int) -> Timetable:
    """`rows` are the table's positions, each with its offering."""
    found = [set[tuple[int, int, int, int]]() for _ in range(n_offerings)]
    if _has_whole_meetings(table):
        week, running = _Week(table), _Running(table)
        for position, offering in rows:
            found[offering].update(
                (*span, *_on_its_weekday(span, own))
                for span in week.spans(position)
                for own in running.of(position)
            )
        week.conclude()
    listed = ints([own for spans in found for own in sorted(spans)]).reshape(-1, 4)
    is_dated = (listed[:, 2:] != THROUGHOUT).any()
    return Timetable(
        starts([len(spans) for spans in found]),
        ints(listed[:, :2]),
        ints(listed[: len(listed) if is_dated else 0, 2:]),
    )


def _has_whole_meetings(table: Table) -> bool:
    """A column that is missing is one problem, not one for each row."""

    def is_stated(name: str) -> bool:
        return name in table and not all(map(NO_MEETING.fullmatch, table.raw[name].texts))

    missing = None
    if "time" not in table and is_stated("start") != is_stated("end"):
        missing, beside = ("end", "start") if is_stated("start") else ("start", "end")
    elif is_stated("days") and not any(name in table for name in ("time", "start", "slot")):
        missing, beside = "time", "days"
    elif "days" not in table and (is_stated("time") or is_stated("start")):
        beside = "time" if "time" in table else "start"
        timed = [own for own in table.raw[beside].texts if not NO_MEETING.fullmatch(own)]
        missing = "days" if all(own[0].isdigit() for own in timed) else None
    if missing is not None:
        header = table.raw[beside].header
        table.refuse(
            f'it has "{header}", but no column for {missing}, so clashes cannot be checked. Name '
            f"that column with {setting(table.name, missing, 'HEADER')}",
            missing,
        )
    return missing is None


class _Week:
    """Each row's meetings, as minutes of the week. A slot is a minute after the week's end."""

    def __init__(self, table: Table) -> None:
        self._table, self._columns = table, {name: table[name] for name in WEEKLY}
        self._slots = sorted({own for cell in table["slot"] for own in _slots_in(cell)})
        self._labelled = "meetings" in table and any(map(is_labelled, table.raw["meetings"].texts))
        self._placeholders: list[int] = []
        self._other_text: dict[str, None] = {}

    def spans(self, position: int) -> list[Span]:
        row = {name: column[position] for name, column in self._columns.items()}
        days, time, start, end, together, slot = row.values()
        if has_placeholder(time or together) or has_placeholder(start, end):
            self._placeholders.append(self._table.row[position])
        try:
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
        week = days_in(days.casefold()) if days and not NO_MEETING.fullmatch(days) else range(7)
        begins = [
            WEEK + 7 * self._slots.index(own) + day for own in _slots_in(cell) for day in week
        ]
        return [(begin, begin + 1) for begin in begins]

    def conclude(self) -> None:
        if self._placeholders:
            self._table.warn(
                f"the times in rows {a_few(self._placeholders)} end as they begin, and are read as "
                "no meeting."
            )
        if self._other_text:
            quoted = [f'"{own}"' for own in self._other_text]
            self._table.warn(
                f"beside days and times, meetings has {a_few(quoted)}, which is not read."
            )


def _slots_in(cell: str | None) -> list[str]:
    """The labels in a cell.

    >>> _slots_in("Periods 1-3, B")
    ['1', '2', '3', 'b']
    """
    if cell is None or NO_MEETING.fullmatch(cell):
        return []
    slots: list[str] = []
    for part in re.split(r"[,;/&+]| and ", cell.casefold()):
        label = re.sub(r"\b(period|block|slot)s?\b|\bp(?=\d)", "", part).strip()
        span = re.fullmatch(r"(\d{1,2})(?: ?[-–] ?(\d{1,2}))?", label)
        numbers = range(int(span[1]), int(span[2] or span[1]) + 1) if span else ()
        slots += map(str, numbers) if numbers else filter(None, [folded(label)])
    return slots


class _Running:
    """The days on which each row's meetings take place: its dates, or else its terms'."""

    def __init__(self, table: Table) -> None:
        self._dates = [_dates_of(table, position) for position in range(len(table))]
        self._terms = [terms_in(cell) for cell in table["term"]]
        names = sorted({name for own in self._terms for name in own})
        # "Fall" covers "Fall A" and "Fall B".
        parts = {name: [own for own in names if own.startswith(f"{name} ")] for name in names}
        whole = [name for name in names if not parts[name]]
        if any(self._dates):
            self._spans = {name: [self._dated_span(name)] for name in names}
        else:
            self._spans = {
                name: [(at, at) for at, own in enumerate(whole) if own in (name, *parts[name])]
                for name in (names if len(whole) > 1 else ())
            }

    def _dated_span(self, term: str) -> Span:
        rows = zip(self._dates, self._terms, strict=True)
        dates = [day for own, terms in rows if own and terms == [term] for day in own]
        return (min(dates), max(dates)) if dates else THROUGHOUT

    def of(self, position: int) -> list[Span]:
        if (dates := self._dates[position]) is not None:
            return [dates]
        spans = [own for name in self._terms[position] for own in self._spans.get(name, ())]
        return spans or [THROUGHOUT]


def terms_in(cell: str | None) -> list[str]:
    """The terms that a cell lists; none if the section runs throughout."""
    if cell is None or _ALL_TERMS.fullmatch(folded(cell)):
        return []
    # A slash between digits is a year, as in 2026/27.
    parts = re.split(r"[,;|&+]| and |(?<!\d)/|/(?!\d)", cell.casefold())
    names = (re.sub(r"[\W_]+", " ", part).strip() for part in parts)
    # "Fall, 2027" is one term.
    return [
        name for name in names if name and not (len(parts) > 1 and re.fullmatch(r"\d{4}", name))
    ]


def _dates_of(table: Table, position: int) -> Span | None:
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
