"""Meetings that take place once, such as an exam among a section's weekly classes."""

import re
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from pmp_ray.tables.values.cells import Unreadable
from pmp_ray.tables.values.meetings import TIMES, days_in, meetings

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    r"\d{4}[./-]\d\d?[./-]\d\d?|\d\d?/\d\d?/(?:\d\d){1,2}|\d\d?\.\d\d?\.(?:\d\d){1,2}"
    rf"|\d\d?-\d\d?-\d{{4}}|{_MONTH} \d\d?,? \d{{4}}|\d\d?[ -]{_MONTH}[ -](?:\d\d){{1,2}}"
)
DATE = re.compile(rf"(?i)(?<![\d:./-])(?:{_DATE})(?![\d:])")
DATE_RANGE = re.compile(rf"(?i)(?<![\d:./-])({_DATE}) ?(?:--?|–|~|to|bis|au) ?({_DATE})(?![\d:])")
_RECURS = re.compile(r"(?i)\b(\w+days|from|start\w*|begin\w*|since|until|every|weekly|ab|dès)\b")


class DatedMeeting(NamedTuple):
    day: int  # as an ordinal
    begin: int  # minutes from the start of that week's Monday
    end: int


def split_dated(cell: str, labelled: bool) -> tuple[list[DatedMeeting], str]:
    """The meetings in a cell that have an ISO date in place of days, and the rest of the cell.

    If `labelled`, a meeting's first field is its kind.

    >>> once, rest = split_dated("LE,M,9:00 - 9:50|FI,2027-06-07,8:00 - 10:59,Hall", True)
    >>> date.fromordinal(once[0].day).isoformat(), once[0].begin, rest
    ('2027-06-07', 480, 'LE,M,9:00 - 9:50')
    """
    if not DATE.search(cell):
        return [], cell
    dated, rest = [], []
    for piece in re.split(r"(?<=[;|])", cell):
        found = _dated(piece, labelled)
        if found is None:
            rest.append(piece)
        else:
            dated += found
    return dated, "".join(rest).strip(" ;|")


def _dated(piece: str, labelled: bool) -> list[DatedMeeting] | None:
    """The meeting, if the text has one date and then one range of times. A placeholder is none."""
    found = re.fullmatch(r"(.*?)(\d{4}-\d\d-\d\d)(.*)", piece)
    if found is None or TIMES.search(found[1]):
        return None
    if re.search(r"\d[./-]\d+[./-]\d", f"{found[1]} {TIMES.sub('', found[3])}"):  # a second date
        return None
    times = TIMES.findall(found[3])
    if len(times) != 1:
        return None
    try:
        day = date.fromisoformat(found[2])
    except ValueError:
        raise Unreadable(f"{found[2]} is no date") from None
    between, after = TIMES.split(found[3])
    before = " ".join(found[1].split(",")[labelled:])
    if _RECURS.search(f"{before} {between} {after}"):
        return None
    # Words after the time are mostly a room's, of which only a whole field could be days.
    fields = [] if labelled else after.split(",")
    for word in [*re.findall(r"\w+", f"{before} {between}"), *fields]:
        with suppress(Unreadable):  # most are no days
            if days_in(word.strip(" ;|").casefold()) != [day.weekday()]:
                return None
    spans = meetings("mtwrfsu"[day.weekday()], times[0], None, None)
    return [DatedMeeting(day.toordinal(), begin, end) for begin, end in spans]
