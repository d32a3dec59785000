"""Unread columns that say when sections meet."""

import re
from contextlib import suppress
from itertools import combinations

import numpy as np
import pandas as pd

from pmp_ray.tables.build.date_columns import whole_days
from pmp_ray.tables.build.doubts.doubt import Doubt, is_description, is_no_class, words_of
from pmp_ray.tables.build.time_columns import missing_time_column
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.schema import DATES, WEEKLY, folded
from pmp_ray.tables.values import cells, moments
from pmp_ray.tables.values.dated_meetings import DATE, DATE_RANGE, split_dated
from pmp_ray.tables.values.meetings import is_labelled, meetings, split_meetings
from pmp_ray.tables.values.table import Table
from pmp_ray.tables.values.time_shapes import could_be_clock, mostly, part_of_a_meeting, respelt
from pmp_ray.tables.values.weeks import weeks_in

# Periods and parts of a year have labels of any kind, so their headers count as evidence too.
_SLOT = re.compile(
    r"\b(period|block|\w*slot|time|hour|band|meets|meeting|pattern|schedule)s?\b|^(per|pd|expression)$"
)
_A_COUNT = re.compile(r"credit|contact|\b(hours|meetings|slots|full)\b|\bper .|part time")
_PART_OF_YEAR = re.compile(
    r"(\b(term|session|\w*mest(er|re|r)|quarter|half|ptrm|season)|学期)"
    r"( (code|name|id|descr?|\d))?$"
)
_SEASON = re.compile(
    r"(?i)(\d+ )?(fall|autumn|winter|spring|summer|herbst|frühling|sommer|wise|sose|automne|hiver"
    r"|printemps|été|otoño|invierno|primavera|verano|(first|second|1st|2nd) half|half [12]"
    r"|(semest|trimest|cuatrimest|term|session)\w* ?[1-4ab])( [\w/-]+)?"
)
_PARITY = re.compile(
    r"(?i)(odd|even|(un)?gerade|(im)?paire?s?|(í|i)mpar(es)?|par(es)?|dispari|pari|oneven|udda|jämn"
    r"|(nie)?parzyst\w+|(не)?ч[её]т\w*|lich\w+|sud\w+|tek|çift|[单單双雙][周週]?)( \w+)?"
    r"|(weeks?|woche|semaine|semana) [ab]|[ab][ -](weeks?|woche)"
)
_DAY_AND_MONTH = re.compile(r"\d\d?/\d\d? ?[-–] ?\d\d?/\d\d?")


def pieces_of_meetings(table: Table) -> dict[RawColumn, str]:
    """Our name for each unread column that holds days, times of day, or both."""
    columns = [column for column in table.unread if column.texts and not is_no_class(column)]
    needs_days = (missing_time_column(table) or [None])[0] == "days"
    pieces = {}
    for column in columns:
        piece = part_of_a_meeting(column)
        if piece == "days":
            # F and S alone may be fall and spring, and MUS is no Monday, Sunday and Saturday.
            are_letters = all(re.fullmatch("[A-Za-z]", text) for text in column.texts)
            is_clear = needs_days or "day" in words_of(column) or not are_letters
            piece = piece if is_clear and not is_description(column) else None
        elif piece and is_description(column) and not mostly(column, re.compile(":").search):
            piece = None
        if piece and not any(map(column.same_as, table.raw.values())):
            pieces[column] = piece
    clocks = [col for col in columns if could_be_clock(col) and not is_description(col)]
    for one, other in combinations(clocks, 2):
        if pieces.get(one) in (None, "clock") and pieces.get(other) in (None, "clock"):
            for start, end in (one, other), (other, one):
                if _are_times(table, {"start": start, "end": end}, with_any_days=True):
                    pieces |= {start: "start", end: "end"}
    lacking = "end" if "start" in table and "end" not in table else "start"
    needs_clock = ("start" in table) != ("end" in table)
    for column in clocks:
        if pieces.get(column, "clock" if needs_clock else None) == "clock":
            pieces[column] = lacking
    return pieces


def read_the_missing_times(table: Table) -> None:
    """Read the unread columns that are just what the table lacks for one timetable, and say so."""
    has_timetable = any(name in table for name in WEEKLY) and not missing_time_column(table)
    pieces = pieces_of_meetings(table)
    columns = {name: column for column, name in pieces.items()}
    if has_timetable or len(columns) < len(pieces) or any(name in table for name in columns):
        return
    names = {*columns, *(name for name in WEEKLY if name in table)}
    if names not in ({"meetings"}, {"days", "time"}, {"days", "start", "end"}):
        return
    if _are_times(table, columns):
        for name, column in columns.items():
            table.unread.remove(column)
            table.raw[name] = column
            table.put(name, column.each(cells.lines))
            table.problems.notes.append(
                f'In {table.place}, "{column.header}" is read as {name}, going by its values.'
            )


def _are_times(table: Table, columns: dict[str, RawColumn], with_any_days: bool = False) -> bool:
    """Whether every row can be read, with these columns beside those that the table has."""
    cells_of = {name: column.each(cells.lines) for name, column in columns.items()}
    none = np.full(len(table), None)
    if with_any_days:
        cells_of["days"] = np.where(pd.isna(cells_of["start"]), none, "M")
    named = (cells_of.get(name, none if with_any_days else table[name]) for name in WEEKLY[:5])
    rows = set(zip(*named, strict=True))
    labelled = any(is_labelled(together) for *_, together in rows if together)
    try:
        for row in rows:
            days, time, start, end, together = (cell and respelt(cell) for cell in row)
            meetings(days, time, start, end)
            if weekly := together and split_dated(DATE_RANGE.sub("", together), labelled)[1]:
                meetings(None, "; ".join(split_meetings(weekly, labelled)[0]) or None, None, None)
    except cells.Unreadable:
        return False
    return True


def doubts_of_times(table: Table) -> dict[RawColumn, Doubt]:
    """The unread columns without which clashes would be wrong."""
    pieces = pieces_of_meetings(table)
    mapping = _with_those_read(table, pieces)
    doubts = {}
    for column, name in pieces.items():
        if name in table or "meetings" in table:
            holds = "holds further meetings. If she attends those too,"
        else:
            holds = f"holds meeting {'days' if name == 'days' else 'times'}. To check clashes,"
        doubts[column] = Doubt(
            holds, mapping, name not in ("days", "slot"), "if she need not attend then"
        )
    others = [col for col in table.unread if col.texts and col not in doubts]
    others = [column for column in others if not is_no_class(column)]
    slots = [column for column in others if _may_be_slots(table, column)]
    mapping = _with_those_read(table, dict.fromkeys(slots, "slot"))
    holds = "may say when sections meet. If those with the same value clash,"
    doubts |= dict.fromkeys(slots, Doubt(holds, mapping))
    if any(name in table for name in WEEKLY):
        doubts = _doubts_of_the_year(table, others) | doubts
    return doubts


def _with_those_read(table: Table, pieces: dict[RawColumn, str]) -> dict[str, list[str]]:
    """For each of these names, the headers that have it already and then the new ones."""
    mapping: dict[str, list[str]] = {}
    for column, name in pieces.items():
        read = [table.raw[name], *table.further.get(name, [])] if name in table else []
        mapping.setdefault(name, [earlier.header for earlier in read]).append(column.header)
    return mapping


def _may_be_slots(table: Table, column: RawColumn) -> bool:
    """Whether the column is like the one of slots, or is headed so in rows that have no times."""
    words = words_of(column)
    are_years = mostly(column, re.compile(r"20\d\d").match)
    # "Schedule" may stand over kinds of class, and "Schedule type" does.
    is_kind = "schedule" in words and not mostly(column, re.compile(r"\d").search)
    if _A_COUNT.search(words) or is_description(column) or are_years or is_kind:
        return False
    if "slot" in table:
        slots = table.raw["slot"]
        shapes = set(map(_shape, slots.texts))
        is_alike = mostly(column, lambda text: _shape(text) in shapes)
        is_named_alike = folded(slots.header) in folded(column.header)
        if (is_alike or is_named_alike or _SLOT.search(words)) and not column.same_as(slots):
            return True
    if not _SLOT.search(words):
        return False
    has_no_time = np.all([pd.isna(table[name]) for name in WEEKLY if name != "days"], axis=0)
    return bool((has_no_time & pd.notna(column.each(cell_text.text))).any())


def _shape(text: str) -> str:
    """The text with a for each letter and 9 for each digit, so that B2 is like C4."""
    return re.sub(r"\d", "9", re.sub(r"[^\W\d]", "a", text))


def _doubts_of_the_year(table: Table, columns: list[RawColumn]) -> dict[RawColumn, Doubt]:
    """The columns that may say in which weeks, dates or terms a section runs."""
    doubts = {}
    columns = [col for col in columns if len(set(col.each(cell_text.text))) > 1]
    has_dates = all(name in table for name in DATES)
    has_terms = "term" in table and len(table.raw["term"].texts) > 1
    for column in columns:
        words, header = words_of(column), [column.header]
        is_part = _PART_OF_YEAR.search(words) or mostly(column, _SEASON.fullmatch)
        # Ages such as 18-22 are no weeks: some course begins in the first weeks of a term.
        begins_early = any(re.match(r"\D*([0-3]\b|$)", text) for text in column.texts)
        is_weeks = words.endswith(("weeks", "week pattern")) or (
            begins_early and mostly(column, _names_weeks)
        )
        if "weeks" not in table and is_weeks and not is_description(column):
            holds = "may hold the numbers of the weeks in which a section meets. If so,"
            doubts[column] = Doubt(holds, {"weeks": header})
        elif not has_dates and mostly(column, _has_two_dates):
            holds = "holds dates, and sections clash only while both run. If they are a section's,"
            mapping = dict.fromkeys(
                DATES if mostly(column, DATE_RANGE.search) else ["term"], header
            )
            doubts[column] = Doubt(holds, mapping)
        elif is_part and not has_dates and not has_terms and len(column.texts) > 1:
            holds = (
                "may divide the year, and sections clash only while both run. Give start_date and "
                "end_date; or, if its values never overlap,"
            )
            doubts[column] = Doubt(holds, {"term": header})
    return doubts if has_dates else _doubts_of_dates(table) | doubts


def _names_weeks(text: str) -> bool:
    """Whether the text is odd or even in some language, or lists several weeks."""
    with suppress(cells.Unreadable):
        if re.search(r"\d ?[-–] ?\d|\d ?[,;] ?\d+ ?[,;] ?\d", text) and weeks_in(text):
            return True
    return bool(_PARITY.fullmatch(text))


def _has_two_dates(text: str) -> bool:
    return bool(DATE_RANGE.search(text) or _DAY_AND_MONTH.fullmatch(text))


def _doubts_of_dates(table: Table) -> dict[RawColumn, Doubt]:
    """Two columns of dates by which some section ends before another begins."""
    read = {table.raw[name]: name for name in DATES if name in table.raw}
    days = {}
    for column in [*read, *(col for col in table.unread if not is_no_class(col))]:
        if mostly(column, lambda text: DATE.fullmatch(text.removesuffix(" 00:00:00"))):
            order = table.options.date_order
            days[column] = moments.settled(column, whole_days, order, lambda *_: None)
    for pair in combinations(days, 2):
        for first, last in pair, pair[::-1]:
            fits = read.get(first) != "end_date" and read.get(last) != "start_date"
            is_span = np.mean(days[first] > days[last]) < 0.5
            if fits and is_span and np.nanmax([0, *days[first]]) > np.nanmin([np.inf, *days[last]]):
                holds = (
                    "holds dates, and sections clash only while both run. If they are a section's,"
                )
                doubt = Doubt(holds, {"start_date": [first.header], "end_date": [last.header]})
                return {column: doubt for column in pair if column not in read}
    return {}
