"""Dates and times of day, and what a file leaves open about them.

02/05 is February or May, and 09:00 with no zone is no one moment. Such a column has several
*readings*. A doubt stops the run only if the readings would lead to different results.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from dateutil import parser as dates
from numpy.typing import NDArray

from pmp_ray.arrays import Floats, floats
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.values.cells import Unreadable

HOUR, DAY = 3600, 86400
WIDEST_OFFSET = 14 * HOUR  # of any time zone from UTC
_NUMERIC_DATE = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2\d{2,4}\b")
# What follows the time of day. dateutil would read GMT-0400 as four hours *ahead*, and a name as
# this machine's own zone or as none.
_ZONE = re.compile(
    r"(?P<clock>.*\d(?::\d\d(?:[.,]\d+)?(?: ?[AaPp]\.?[Mm]\.?)?| ?[AaPp][Mm]))"
    r" ?(?:(?:GMT|UTC)? ?(?P<sign>[+−-])(?P<hours>\d{1,2}?):?(?P<minutes>\d\d)??"
    r"|(?P<name>(?![AP]M\b)[A-Z]{1,5}|[A-Z]\w+/[\w/-]+))(?: \([^)]*\)| [A-Z]{3,4})?"
)
# Hours ahead of UTC. Names such as IST and BST mean several zones, and are left in doubt.
_OFFSETS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "JST": 9},
}
_DAY_OR_MONTH = (
    "no row shows whether the day or the month comes first; set date_order=day_first or "
    "date_order=month_first"
)
_WHICH_ZONE = (
    "its time zone is missing or unknown, while other rows have another; give every row an offset "
    "such as -04:00, or none"
)
Complain = Callable[[int, str], None]  # of a row's position, and what is wrong with its cell


class _Moment(NamedTuple):
    seconds: float  # on its own clock, since 0001-01-01; or just a number that grows with time
    zone: float | str  # seconds ahead of UTC, or a name that is in doubt; "" for none
    is_date: bool = True


def settled(
    column: RawColumn,
    outcome: Callable[[Floats], NDArray[Any]],
    date_order: str | None,
    complain: Complain,
) -> NDArray[Any]:
    """The `outcome` of the column's moments, which are in seconds and NaN where blank.

    The outcome has an element for each row. If another reading changes it, that is a problem.
    """
    day_first = _day_first(column.distinct) if date_order is None else date_order == "day_first"
    moments = _parsed(column, bool(day_first), complain)
    result = outcome(_seconds(moments, {})[column.code])
    for seconds, is_in_doubt, doubt in _other_readings(column, moments, day_first):
        other = outcome(seconds[column.code])
        if not np.array_equal(floats(result), floats(other), equal_nan=True):
            differs = np.nan_to_num(floats(result) - other) != 0
            complain(int(np.argmax(differs + 2 * is_in_doubt[column.code])), doubt)
            break
    return result


def _other_readings(
    column: RawColumn, moments: list[_Moment | None], day_first: bool | None
) -> Iterator[tuple[Floats, NDArray[np.bool_], str]]:
    """Yield each other way to read the column: day and month swapped, or another zone.

    A reading is each distinct cell's seconds, whether they changed, and the doubt in words.
    """
    usual = _seconds(moments, {})
    if day_first is None and any(map(_numeric_date, column.distinct)):
        swapped = _seconds(_parsed(column, True, lambda *_: None), {})
        yield swapped, np.abs(swapped - usual) > 0, _DAY_OR_MONTH
    zones = {moment.zone for moment in moments if moment}
    if len(zones) <= 1:
        return
    doubtful_zones = sorted(zone for zone in zones if isinstance(zone, str))
    for zone in doubtful_zones:
        for offset in -WIDEST_OFFSET, WIDEST_OFFSET:
            moved = _seconds(moments, {zone: offset})
            yield moved, np.abs(moved - usual) > 0, _WHICH_ZONE


def _seconds(moments: list[_Moment | None], guesses: dict[str, int]) -> Floats:
    """The moments as seconds in UTC. `guesses` has offsets for zones in doubt, or else 0."""
    zones = {moment.zone for moment in moments if moment}
    # Beside another of North America's zones, CST is Chicago's and not China's.
    if "CST" in zones and zones & {_OFFSETS[name] * HOUR for name in ("EST", "MST", "PST")}:
        guesses = {**guesses, "CST": -6 * HOUR}

    def in_utc(moment: _Moment) -> float:
        offset = guesses.get(moment.zone, 0) if isinstance(moment.zone, str) else moment.zone
        return moment.seconds - offset

    return floats([np.nan if moment is None else in_utc(moment) for moment in moments])


def _parsed(column: RawColumn, day_first: bool, complain: Complain) -> list[_Moment | None]:
    """Each distinct cell as a moment, or None if it is blank or unreadable."""
    moments: list[_Moment | None] = []
    faults = {}
    for code, value in enumerate(column.distinct):
        try:
            moments.append(None if cell_text.text(value) is None else _moment(value, day_first))
        except Unreadable as error:
            moments.append(None)
            faults[code] = str(error)
    if any(moment and moment.is_date for moment in moments):
        plain = (code for code, moment in enumerate(moments) if moment and not moment.is_date)
        faults |= dict.fromkeys(plain, "the column mixes dates with plain numbers; use one form")
    for position in np.flatnonzero(np.isin(column.code, list(faults))).tolist():
        complain(position, faults[column.code[position]])
    return moments


def _numeric_date(value: Any) -> re.Match[str] | None:
    return _NUMERIC_DATE.match(value.strip()) if isinstance(value, str) else None


def _day_first(values: Iterable[Any]) -> bool | None:
    """Whether dates such as 01/02/2024 put the day first; None if none of them shows it."""
    for found in filter(None, map(_numeric_date, values)):
        if int(found[1]) > 12 or found[2] == ".":
            return True
        if int(found[3]) > 12:
            return False
    return None


def _moment(value: Any, day_first: bool) -> _Moment:
    if isinstance(value, cell_text.NoValue):
        raise Unreadable(value.complaint)
    if isinstance(value, datetime):
        return _on_its_clock(value)
    written = str(cell_text.text(value))
    if re.fullmatch(r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?", written):
        return _Moment(float(written.replace(",", ".")), "", is_date=False)
    try:
        return _on_its_clock(datetime.fromisoformat(written))
    except ValueError:
        zoned = _ZONE.fullmatch(written)
    found = _date(zoned["clock"] if zoned else written, day_first)
    return _on_its_clock(found)._replace(zone=_zone(zoned, found) if zoned else "")


def _on_its_clock(moment: datetime) -> _Moment:
    """The moment as its own clock shows it, with that clock's offset from UTC if known."""
    clock = moment.hour * HOUR + moment.minute * 60 + moment.second + moment.microsecond / 1e6
    offset = moment.utcoffset()
    return _Moment(
        moment.toordinal() * DAY + clock, "" if offset is None else offset.total_seconds()
    )


def _zone(found: re.Match[str], moment: datetime) -> float | str:
    """The written zone as seconds ahead of UTC, or its name if that is in doubt."""
    if (name := found["name"]) is None:
        ahead = int(found["hours"]) * HOUR + int(found["minutes"] or 0) * 60
        return ahead if found["sign"] == "+" else -ahead
    if "/" not in name:
        return _OFFSETS[name] * HOUR if name in _OFFSETS else name
    try:
        return _on_its_clock(moment.replace(tzinfo=ZoneInfo(name))).zone
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return name


def _date(written: str, day_first: bool) -> datetime:
    """Parse a date and time from which any zone has been taken off."""
    numeric = _numeric_date(written)
    expected = "expected a date such as 2026-04-13 09:30 -04:00"

    def no_zone(name: str | None, offset: int | None) -> None:
        if name is not None or offset is not None:
            raise Unreadable(expected)

    try:
        found: datetime = dates.parse(
            written,
            default=datetime(2000, 1, 1),
            dayfirst=day_first and bool(numeric),
            tzinfos=no_zone,
        )
    except (ValueError, OverflowError):
        raise Unreadable(expected) from None
    # dateutil swaps day and month in silence when only that makes a date.
    if numeric and found.day != int(numeric[1 if day_first else 3]):
        raise Unreadable("other rows put the day and month the other way round; write 2026-04-13")
    return found
