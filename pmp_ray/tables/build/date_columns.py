"""The catalogue's dates, in their own columns and among its meetings, rewritten in ISO."""

import re
from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np

from pmp_ray.arrays import Floats
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.schema import DATES, WEEKLY
from pmp_ray.tables.values import moments
from pmp_ray.tables.values.dated_meetings import DATE, DATE_RANGE
from pmp_ray.tables.values.meetings import NO_MEETING
from pmp_ray.tables.values.table import Table, about_cell

EARLIEST_DATE = date(1900, 1, 1).toordinal()  # any earlier day stands for a term with no dates


def move_ranges_of_dates(table: Table) -> None:
    """Make `start_date` and `end_date` of the ranges in `meetings`, if the table has neither.

    A row with several ranges runs from the first date to the last. A range of one day is a date.
    """
    if "meetings" not in table or any(name in table.raw for name in DATES):
        return
    cells = [DATE_RANGE.sub(_one_date_if_alike, cell or "") for cell in table["meetings"]]
    found = [
        (row, text)
        for row, cell in enumerate(cells)
        for dates in DATE_RANGE.finditer(cell)
        for text in dates.groups()
    ]
    table.put(
        "meetings", np.array([DATE_RANGE.sub("", cell).strip() or None for cell in cells], object)
    )
    if not found:
        return
    of_row: dict[int, set[str]] = {}
    for (row, _), day in zip(found, _of_meetings_in_iso(table, found), strict=True):
        of_row.setdefault(row, set()).update([day] if day else [])
    for name, end in zip(DATES, (min, max), strict=True):
        days = [end(of_row.get(row) or [""]) or None for row in range(len(table))]
        table.raw[name] = RawColumn.of(table.raw["meetings"].header, days)
    if several := [table.row[row] for row, days in of_row.items() if len(days) > 2]:
        table.warn(
            f"the meetings in rows {a_few(several)} have several ranges of dates, and are all read "
            "as running from the first date to the last. To be exact, give each a row."
        )


def _one_date_if_alike(dates: re.Match[str]) -> str:
    return dates[1] if dates[1] == dates[2] else dates[0]


def dates_of_meetings_in_iso(table: Table) -> None:
    """Rewrite the dates within `meetings`, so that no later reading has to choose an order."""
    found = [
        (row, written[0])
        for row, cell in enumerate(table["meetings"])
        for written in DATE.finditer(cell or "")
    ]
    if not found:
        return

    in_iso = dict(zip((text for _, text in found), _of_meetings_in_iso(table, found), strict=True))
    rewritten = [
        cell and DATE.sub(lambda written: in_iso[written[0]] or written[0], cell)
        for cell in table["meetings"]
    ]
    table.put("meetings", np.array(rewritten, object))


def _of_meetings_in_iso(table: Table, found: list[tuple[int, str]]) -> list[str | None]:
    """Each date that was found in a row's meetings, in ISO. An unreadable one is a problem."""

    def complain(position: int, fault: str) -> None:
        row, written = found[position]
        table.complain(row, f'meetings has the date "{written}"; {fault}.', "meetings")

    return _in_iso(table, [written for _, written in found], complain)


def read_dates(table: Table) -> None:
    """Turn the start and end dates into ISO text, or put them aside if they cannot matter.

    They cannot if no section has a meeting time, or if all meetings are weekly and every row has
    the same dates.
    """
    present = [name for name in DATES if name in table.raw]
    are_alike = all(len(set(table.raw[name].each(cell_text.text))) < 2 for name in present)
    has_dated_meeting = any(DATE.search(cell) for cell in table["meetings"] if cell)
    if not any(name in table for name in WEEKLY) or (are_alike and not has_dated_meeting):
        for name in present:
            table.leave_unneeded(name)
        return
    # One column may show whether the day comes first, and the other not.
    given = [
        _its_date(name, cell) for name in present for cell in table.raw[name].each(cell_text.text)
    ]

    def complain(position: int, fault: str) -> None:
        name = present[position // len(table)]
        table.complain(position % len(table), about_cell(name, given[position], fault), name)

    in_iso = np.array(_in_iso(table, given, complain), object)
    for place, name in enumerate(present):
        table.put(name, in_iso[place * len(table) : (place + 1) * len(table)])


def _its_date(name: str, cell: str | None) -> str | None:
    """Of a cell with two dates, the first for `start_date` and the second for `end_date`."""
    dates = DATE_RANGE.search(cell or "")
    return dates[1 + DATES.index(name)] if dates else cell


def _in_iso(
    table: Table, texts: list[Any], complain: Callable[[int, str], None]
) -> list[str | None]:
    """Each text as an ISO date, or None if it is blank or unreadable."""
    written = (re.sub(r"^(20\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text or "") for text in texts)
    column = RawColumn.of("", [None if NO_MEETING.fullmatch(text) else text for text in written])
    days = moments.settled(column, whole_days, table.options.date_order, complain)
    for position in np.flatnonzero(days < EARLIEST_DATE).tolist():
        complain(position, "expected a date such as 2027-01-11")
    return [date.fromordinal(int(day)).isoformat() if day > 1 else None for day in days]


def whole_days(seconds: Floats) -> Floats:
    return seconds // moments.DAY
