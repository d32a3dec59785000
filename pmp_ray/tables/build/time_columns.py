"""Bringing the catalogue's columns of days and times into the one form that is stored."""

import re
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.tables.advice import setting
from pmp_ray.tables.build.date_columns import (
    dates_of_meetings_in_iso,
    move_ranges_of_dates,
    read_dates,
)
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.schema import WEEKLY, folded
from pmp_ray.tables.values import cells
from pmp_ray.tables.values.dated_meetings import DATE
from pmp_ray.tables.values.day_names import in_english
from pmp_ray.tables.values.meetings import DAY, NO_MEETING, TIMES, begins_with_days, meetings
from pmp_ray.tables.values.table import Table
from pmp_ray.tables.values.time_shapes import respelt
from pmp_ray.tables.values.weeks import range_behind_date

_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_HEADERS = (
    *("m|mo|mon|monday", "t|tu|tue|tues|tuesday", "w|we|wed|wednesday"),
    *("r|th|thu|thur|thurs|thursday", "f|fr|fri|friday", "s|sa|sat|saturday", "u|su|sun|sunday"),
)
_CLOCK_COLUMNS = ("days", "time", "start", "end")
_A_LENGTH = re.compile(r"(?i)(\d+)(?:[.,]0|(\.5)|,5)?(?: ?w\w*)?")
_DATE_ALONE = re.compile(r"(?!18|19)\d{1,4}([/.-])\d\d?\1\d{1,4}( 00:00:00)?")


def claim_time_columns(table: Table) -> None:
    """Give up the columns whose header has misled, and take in those with a column for each day."""
    if table.options.IS_STORED:
        return
    # A column headed "Meetings" may count them, and one headed "Schedule" may say "Lecture".
    if "meetings" in table and not table.is_mapped("meetings"):
        texts = map(respelt, table.raw["meetings"].texts)
        if not any(TIMES.search(text) or begins_with_days(text) for text in texts):
            table.leave_unread("meetings")
    for name in "start", "end":  # those headers may also stand over dates
        if name in table and all(map(_DATE_ALONE.fullmatch, table.raw[name].texts)):
            table.leave_unread(name)
    # A column of slots, or one of days that stands alone, may have the times in it.
    for name in "slot", "days":
        has_times = name == "days" and ("time" in table or "start" in table)
        is_free = "meetings" not in table and not has_times
        if is_free and name in table and any(map(TIMES.search, table.raw[name].texts)):
            table.raw["meetings"] = table.raw.pop(name)
            table.put("meetings", table.columns.pop(name))
            table.further["meetings"] = table.further.pop(name, [])
    if "days" not in table:
        _days_from_ticks(table)


def tidy_time_columns(table: Table) -> None:
    """Join the several columns for one thing, and write every date in ISO."""
    if not table.options.IS_STORED:
        for name in "slot", "meetings":
            for column in table.further.get(name, ()):
                _append(table, name, column.each(cells.lines))
        for name in (*_CLOCK_COLUMNS, "meetings"):
            if name in table:
                table.put(name, RawColumn.of("", list(table[name])).each(_respelt))
        _move_into_meetings(table)
        move_ranges_of_dates(table)
        dates_of_meetings_in_iso(table)
        _check_weeks(table)
    read_dates(table)


def _respelt(cell: str | None) -> str | None:
    return cell and respelt(cell)


def _append(table: Table, name: str, texts: NDArray[Any]) -> None:
    """Add to each row's list in one of our columns. A TBA adds nothing."""
    joined = []
    for listed in zip(table[name], texts, strict=True):
        stated = [text for text in listed if text and not NO_MEETING.fullmatch(text)]
        joined.append("; ".join(stated) or None)
    table.put(name, np.array(joined, object))


def _move_into_meetings(table: Table) -> None:
    """Write into `meetings` each further set of days and times, and any with a date for its day."""
    if "slot" in table and table.further.get("days") and not {"time", "start"} & table.raw.keys():
        _join_days_of_slots(table)
        return
    first = {name: table[name] for name in _CLOCK_COLUMNS}
    further = [table.further.get(name, []) for name in _CLOCK_COLUMNS]
    for columns in zip_longest(*further):
        given = {
            name: column.each(lambda cell: _respelt(cells.lines(cell)))
            for name, column in zip(_CLOCK_COLUMNS, columns, strict=True)
            if column is not None
        }
        # Second days may share the first times, and second times the first days.
        shared = {} if given.keys() - {"days"} else dict(first)
        is_stated = np.any([pd.notna(texts) for texts in given.values()], axis=0)
        sets = {"days": first["days"]} | shared | given
        _append(table, "meetings", _as_meetings(table, sets, is_stated))
    is_dated = np.array([bool(_date_in(cell)) for cell in first["days"]])
    if is_dated.any():
        _append(table, "meetings", _as_meetings(table, first, is_dated))
        for name in (name for name in _CLOCK_COLUMNS if name in table):
            table.put(name, np.where(is_dated, np.array(None), first[name]))


def _date_in(days: str | None) -> str | None:
    """The date, if that is all that a cell of days holds."""
    found = DATE.fullmatch((days or "").removesuffix(" 00:00:00"))
    return found[0] if found else None


def _join_days_of_slots(table: Table) -> None:
    """Make one column of several columns of days, in a timetable of periods."""
    if table.further.get("slot"):
        table.refuse("it has several columns of both days and slots. Give each meeting a row.")
    for column in table.further["days"]:
        both = zip(table["days"], column.each(cell_text.text), strict=True)
        joined = [" ".join(dict.fromkeys(filter(None, days))) or None for days in both]
        table.put("days", np.array(joined, object))


def _as_meetings(table: Table, columns: dict[str, NDArray[Any]], rows: Any) -> NDArray[Any]:
    """These rows' days and times as text for `meetings`. An unreadable row is a problem."""
    written = np.full(len(table), None)
    for row in np.flatnonzero(rows).tolist():
        stated = {name: columns[name][row] if name in columns else None for name in _CLOCK_COLUMNS}
        days, *times = stated.values()
        on_date = _date_in(days)
        try:
            spans = meetings("m" if on_date else days, *times)
        except cells.Unreadable as error:
            shown = " and ".join(f'{name} is "{cell}"' for name, cell in stated.items() if cell)
            table.complain(row, f"{shown}; {error}.", "days")
            continue
        written[row] = "; ".join(
            f"{on_date or _DAY_NAMES[begin // DAY]} {_range(begin, end)}" for begin, end in spans
        )
    return written


def _range(begin: int, end: int) -> str:
    """A meeting's times, such as 9:00am-10:15am."""

    def clock(minute: int) -> str:
        hour = minute // 60
        return f"{hour % 12 or 12}:{minute % 60:02}{'am' if hour < 12 else 'pm'}"

    return f"{clock(begin % DAY)}-{clock(min(begin % DAY + end - begin, DAY - 1))}"


def _days_from_ticks(table: Table) -> None:
    """Make one column of days, or of meetings, from a column for each day.

    Some systems have a column for each day, with a mark or the times where the section meets.
    """
    ticks = {
        day.rpartition("|")[2]: column
        for column in table.unread
        for day in _DAY_HEADERS
        if re.fullmatch(rf"({day})(day|ind|cde)?", folded(in_english(column.header)))
    }
    texts = [respelt(text) for column in ticks.values() for text in column.texts]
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


def _check_weeks(table: Table) -> None:
    """Ask about `weeks` that may be a length, and say how any dates in it were read."""
    if "weeks" not in table:
        return
    column = table.raw["weeks"]
    has_timetable = any(name in table for name in WEEKLY)
    may_be_lengths = _may_be_lengths(column.texts) and not table.is_mapped("weeks")
    if may_be_lengths or not has_timetable:
        table.problems.withdraw(table.place, lambda problem: problem.column == "weeks")
        # If it is unread and matters, it is asked about with the other such columns.
        (table.leave_unread if has_timetable else table.leave_unneeded)("weeks")
    elif dates := [text for text in column.texts if _is_a_range_in_disguise(text)]:
        read_as = [f'"{text}" as {range_behind_date(text)}' for text in dates]
        table.warn(f"a spreadsheet has made dates of some weeks. They are read: {a_few(read_as)}.")


def _may_be_lengths(texts: list[str]) -> bool:
    """Whether a lone number may be a length: it may, unless other cells list later weeks."""
    lengths = [found for found in map(_A_LENGTH.fullmatch, texts) if found]
    lists = " ".join(text for text in texts if not _A_LENGTH.fullmatch(text))
    last_week = max(map(int, re.findall(r"\b\d\d?\b", lists)), default=0)
    return any(found[2] or int(found[1]) >= last_week for found in lengths)


def _is_a_range_in_disguise(text: str) -> bool:
    try:
        return range_behind_date(text) is not None
    except cells.Unreadable:  # its row has had the complaint
        return False


def missing_time_column(table: Table) -> tuple[str, str] | None:
    """A column that a meeting needs and the table lacks, and the one that it must go with."""

    def is_stated(name: str) -> bool:
        return any(cell and not NO_MEETING.fullmatch(cell) for cell in table[name])

    if "time" not in table and is_stated("start") != is_stated("end"):
        return ("end", "start") if is_stated("start") else ("start", "end")
    if is_stated("days") and not any(name in table for name in ("time", "start", "slot")):
        return "time", "days"
    if "days" not in table and (is_stated("time") or is_stated("start")):
        beside = "time" if "time" in table else "start"
        timed = [cell for cell in table[beside] if cell and not NO_MEETING.fullmatch(cell)]
        return ("days", beside) if all(text[0].isdigit() for text in timed) else None
    return None


def refuse_missing_time_column(table: Table) -> bool:
    """Complain, once for all rows, if a meeting lacks a column. Returns whether one does."""
    if (found := missing_time_column(table)) is None:
        return False
    missing, beside = found
    message = (
        f'it has "{table.raw[beside].header}", but no column for {missing}, so clashes cannot be '
        f"checked. Name that column with {setting(table.name, missing, 'HEADER')}"
    )
    if missing == "time":
        message += f" or, if it holds periods, {setting(table.name, 'slot', 'HEADER')}"
    table.refuse(message, missing)
    return True
