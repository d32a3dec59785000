"""When the rows of the `courses` table meet, and whether two of them clash."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from enum import IntEnum
from itertools import product
from typing import Any, NamedTuple

from pmp_ray.tables.values.dated_meetings import split_dated
from pmp_ray.tables.values.meetings import (
    DAY,
    NO_MEETING,
    days_in,
    is_labelled,
    meetings,
    split_meetings,
)
from pmp_ray.tables.values.periods import TermName, slots_in, terms_in
from pmp_ray.tables.values.weeks import EVERY_WEEK, weeks_in

Row = Mapping[str, Any]  # a blank cell is None, or absent
Dates = tuple[int, int]  # the first and the last day, as ordinals
ALL_DATES = (date.min.toordinal(), date.max.toordinal())


class Clash(IntEnum):
    NO = 0
    # Their dates overlap, but perhaps on no day when both meet. Either answer is accepted.
    PERHAPS = 1
    YES = 2


class StatedMeeting(NamedTuple):
    slot: str | None  # its label, in a timetable of periods
    begin: int  # minutes from the start of Monday; a slot takes its whole day
    end: int
    dates: Dates
    term: TermName  # empty if it runs in all terms, or if the table has dates
    weeks: int = EVERY_WEEK  # a bit for each
    is_once: bool = False  # whether it takes place on one date, as an exam does


def meetings_by_row(rows: Sequence[Row]) -> list[frozenset[StatedMeeting]]:
    """Each row's meetings."""
    has_labels = any(is_labelled(row["meetings"]) for row in rows if row.get("meetings"))
    has_dates = any(_dates(row) for row in rows)
    dates_of_terms = _dates_of_terms(rows)
    found = []
    for row in rows:
        terms = terms_in(row.get("term")) or [()]
        periods: list[tuple[Dates, TermName]]
        if has_dates:
            periods = [(_dates(row) or dates_of_terms.get(term, ALL_DATES), ()) for term in terms]
        else:
            periods = [(ALL_DATES, term) for term in terms]
        weeks = weeks_in(row.get("weeks"))
        once, together = split_dated(row.get("meetings") or "", has_labels)
        weekly = _weekly_times({**row, "meetings": together}, has_labels)
        stated = [StatedMeeting(*time, *period, weeks) for time, period in product(weekly, periods)]
        stated += [
            StatedMeeting(None, begin, end, (day, day), (), is_once=True)
            for day, begin, end in once
        ]
        found.append(frozenset(stated))
    return found


def _weekly_times(row: Row, has_labels: bool) -> Iterator[tuple[str | None, int, int]]:
    """The slot, beginning and end of each of the row's meetings in a week."""
    days, slot, together = row.get("days"), row.get("slot"), row.get("meetings")
    clock_cells = row.get("time"), row.get("start"), row.get("end")
    if any(clock_cells):
        for begin, end in meetings(days, *clock_cells):
            yield None, begin, end
    if together:
        parts, _ = split_meetings(together, has_labels)
        for begin, end in meetings(None, "; ".join(parts) or None, None, None):
            yield None, begin, end
    if slot:
        row_days = list(range(7))
        if days and not NO_MEETING.fullmatch(days):
            row_days = days_in(days.casefold())
        for label, slot_days in slots_in(slot):
            for day in slot_days or row_days:
                yield label, day * DAY, (day + 1) * DAY


def _dates(row: Row) -> Dates | None:
    first, last = row.get("start_date"), row.get("end_date")
    if not first and not last:
        return None
    return (
        date.fromisoformat(first).toordinal() if first else ALL_DATES[0],
        date.fromisoformat(last).toordinal() if last else ALL_DATES[1],
    )


def _dates_of_terms(rows: Sequence[Row]) -> dict[TermName, Dates]:
    """The dates that each term spans, going by the rows that have dates and that one term."""
    spans: dict[TermName, Dates] = {}
    for row in rows:
        dates, terms = _dates(row), terms_in(row.get("term"))
        if dates and len(terms) == 1:
            first, last = spans.get(terms[0], dates)
            spans[terms[0]] = min(first, dates[0]), max(last, dates[1])
    return spans


def clash(some: frozenset[StatedMeeting], others: frozenset[StatedMeeting]) -> Clash:
    """Whether any of the first meetings takes place at the same time as one of the others."""
    return max((_clash(one, other) for one, other in product(some, others)), default=Clash.NO)


def _clash(one: StatedMeeting, other: StatedMeeting) -> Clash:
    if one.slot != other.slot or one.end <= other.begin or other.end <= one.begin:
        return Clash.NO
    if not one.weeks & other.weeks:
        return Clash.NO
    # An exam may lie after the last class, unless both of that class's dates are known.
    is_open_ended = {*one.dates, *other.dates} & set(ALL_DATES)
    if (one.is_once or other.is_once) and is_open_ended:
        return Clash.NO
    # "Fall" overlaps "Fall A", which does not overlap "Fall B".
    if not (set(one.term) <= set(other.term) or set(other.term) <= set(one.term)):
        return Clash.NO
    first, last = max(one.dates[0], other.dates[0]), min(one.dates[1], other.dates[1])
    if first > last:
        return Clash.NO
    first_week = range(first, min(last, first + 6) + 1)
    shared_weekdays = {date.fromordinal(day).weekday() for day in first_week}
    if {one.begin // DAY, other.begin // DAY} <= shared_weekdays:
        return Clash.YES
    return Clash.PERHAPS
