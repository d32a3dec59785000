"""When each section meets: its days and times, its slots, and the part of the year that it runs."""

import re
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Ints, Longs, ints, starts
from pmp_ray.tables.build.date_columns import EARLIEST_DATE
from pmp_ray.tables.build.time_columns import refuse_missing_time_column
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.schema import DATES, WEEKLY
from pmp_ray.tables.values.cells import Unreadable
from pmp_ray.tables.values.dated_meetings import DatedMeeting, split_dated
from pmp_ray.tables.values.meetings import (
    DAY,
    NO_MEETING,
    TIMES,
    TWO_OR_THREE_DAYS,
    days_in,
    has_placeholder,
    is_labelled,
    meetings,
    split_meetings,
)
from pmp_ray.tables.values.periods import TermName, slots_in, stand_in_days, terms_in
from pmp_ray.tables.values.table import Table
from pmp_ray.tables.values.weeks import EVERY_WEEK, weeks_in

WEEK = 7 * DAY
# A meeting on one date has its minutes in a later week of their own, so that it does not clash
# with classes whose dates are unknown. Slots lie between the two weeks.
ON_ONE_DATE = 1000 * WEEK
THROUGHOUT = (0, date.max.toordinal())
# In minutes. A class outside these limits is more likely a slip between AM and PM, or in a digit.
SHORTEST_CLASS, LONGEST_CLASS, EARLIEST_CLASS = 15, 8 * 60, 5 * 60
Span = tuple[int, int]


class _Meeting(NamedTuple):
    begin: int
    end: int
    first_day: int
    last_day: int
    weeks: int


class Timetable(NamedTuple):
    """The offerings' meetings, in the four arrays that `Catalogue` has under these names."""

    meeting_start: Ints
    meetings: Ints
    running: Ints
    weeks: Longs


def read_timetable(table: Table, rows: list[tuple[int, int]], n_offerings: int) -> Timetable:
    """Each offering's meetings, with the dates and the weeks in which each takes place.

    `rows` are the table's positions, each with its offering.
    """
    found = [set[_Meeting]() for _ in range(n_offerings)]
    if not refuse_missing_time_column(table):
        week, running = _Week(table), _Running(table)
        row_weeks = [weeks_in(cell) for cell in table["weeks"]]
        for position, offering in rows:
            weekly, dated = week.spans(position)
            found[offering].update(
                _Meeting(*span, *_on_its_weekday(span, dates), row_weeks[position])
                for span in weekly
                for dates in running.of(position)
            )
            found[offering].update(
                _Meeting(ON_ONE_DATE + begin, ON_ONE_DATE + end, day, day, EVERY_WEEK)
                for day, begin, end in dated
            )
        week.conclude()
    if any(meeting.begin >= ON_ONE_DATE for of_offering in found for meeting in of_offering):
        for of_offering in found:
            of_offering.update(_beside_dated_meetings(of_offering))
    in_order = [meeting for of_offering in found for meeting in sorted(of_offering)]
    listed = np.array(in_order, np.int64).reshape(-1, len(_Meeting._fields))
    is_dated = (listed[:, 2:4] != THROUGHOUT).any()
    has_weeks = (listed[:, 4] != EVERY_WEEK).any()
    return Timetable(
        starts([len(of_offering) for of_offering in found]),
        ints(listed[:, :2]),
        ints(listed[: len(listed) if is_dated else 0, 2:4]),
        listed[: len(listed) if has_weeks else 0, 4].copy(),
    )


def _beside_dated_meetings(of_offering: set[_Meeting]) -> list[_Meeting]:
    """Copies of those weekly meetings whose dates are known, where the dated ones can meet them."""
    return [
        meeting._replace(begin=ON_ONE_DATE + meeting.begin, end=ON_ONE_DATE + meeting.end)
        for meeting in of_offering
        if meeting.begin < WEEK and meeting.first_day > EARLIEST_DATE
        if meeting.last_day < THROUGHOUT[1]
    ]


class _Week:
    """Each row's meetings, as minutes of the week. A slot is a minute after the week's end."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._columns = {name: table[name] for name in WEEKLY}
        self._slots: list[str] = []  # sorted, so that the order of rows leaves no trace
        for cell in set(table["slot"]) - {None}:
            with suppress(Unreadable):  # `spans` reports it
                self._slots = sorted({*self._slots, *(label for label, _ in slots_in(cell))})
        self._labelled = any(map(is_labelled, set(table["meetings"]) - {None}))
        self._placeholders: list[int] = []
        self._other_text: dict[str, None] = {}
        self._implausible: list[str] = []
        self._with_unknown_days: set[str] = set()  # columns
        self._unclear: dict[str, dict[str, None]] = {}  # by column, texts that need a meaning

    def spans(self, position: int) -> tuple[list[Span], list[DatedMeeting]]:
        """The row's weekly meetings, and those on one date. An unreadable row is a problem."""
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
            dated, weekly = split_dated(together or "", self._labelled)
            if weekly:
                parts, rest = split_meetings(weekly, self._labelled)
                self._other_text |= dict.fromkeys(rest)
                spans += meetings(None, "; ".join(parts) or None, None, None)
        except Unreadable as error:
            shown = " and ".join(f'{name} is "{cell}"' for name, cell in row.items() if cell)
            column = next(name for name, cell in row.items() if cell)
            self._table.complain(position, f"{shown}; {error}.", column)
            if "expected days" in str(error):
                self._with_unknown_days.add(column)
            elif unclear := TWO_OR_THREE_DAYS.search(with_days):
                self._unclear.setdefault(column, {})[unclear[0]] = None
            elif slot and "periods" in str(error):
                self._unclear.setdefault("slot", {})[slot] = None
            elif yearless := re.search(r"\d\d?/\d\d? ?- ?\d\d?/\d\d?", together or ""):
                self._unclear.setdefault("meetings", {})[yearless[0]] = None
            return [], []
        self._note_if_implausible(position, [*spans, *(meeting[1:] for meeting in dated)])
        return spans, dated

    def _note_if_implausible(self, position: int, spans: list[Span]) -> None:
        for begin, end in spans:
            is_plausible = SHORTEST_CLASS <= end - begin <= LONGEST_CLASS
            if begin < WEEK and not (is_plausible and begin % DAY >= EARLIEST_CLASS):
                hours, minutes = divmod(end - begin, 60)
                self._implausible.append(
                    f"{self._table['course'][position]} in row {self._table.row[position]} meets "
                    f"for {hours} h {minutes} min from {begin % DAY // 60}:{begin % 60:02}"
                )
                return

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
        """Warn of the odd times and the unread text that `spans` met, and ask about other days."""
        for column in sorted(self._with_unknown_days):
            # A name such as M may be English by chance, so all the words are asked about.
            before_times = (TIMES.split(cell)[0] for cell in self._columns[column] if cell)
            words = re.findall(r"[^\W\d_]+", " ".join(before_times))
            named = [word for word in dict.fromkeys(words) if not NO_MEETING.fullmatch(word)]
            if named:
                self._table.ask_meanings(column, named, "DAY")
        for column, texts in self._unclear.items():
            self._table.ask_meanings(column, list(texts))
        if self._implausible:
            self._table.warn(
                f"some times are implausible for a class: {a_few(self._implausible)}. They are "
                "read as they stand; check AM and PM."
            )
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
