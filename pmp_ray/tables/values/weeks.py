"""The weeks in which a section meets, as the bits of one number: week n is bit n."""

import re
import unicodedata
from contextlib import suppress
from datetime import datetime
from typing import Any

from pmp_ray.tables.files.cell_text import text
from pmp_ray.tables.values.cells import Unreadable
from pmp_ray.tables.values.meetings import NO_MEETING

LAST_WEEK = 60
LATEST_YEAR_THAT_IS_A_WEEK = 24
EVERY_WEEK = (2 << LAST_WEEK) - 1
_ODD = sum(1 << week for week in range(1, LAST_WEEK + 1, 2))
_NAMED = {"odd": _ODD, "even": EVERY_WEEK - _ODD}
_FILLER = re.compile(r"\b(weeks?|wks?|w|weekly|every|each|all|only)(?![a-z])\.?|[()\[\]]")
_EXPECTED = f"expected weeks up to {LAST_WEEK}, such as 1,3,5 or 1-6, or odd, even or every"
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-. ]+([a-z]{3})\.?|([a-z]{3})[-. ]+(\d\d?)")
# "Every 2 weeks" does not say which, "8 weeks" is a length, and 1/6/27 may be a date.
_NO_LIST = re.compile(r"(every|each) \d|^\d+ ?(weeks|wks)|^\d\d?[/.]\d\d?[/.][2-9]\d$")
_SLASHED_DATE = re.compile(r"(\d\d?)[/.](\d\d?)[/.](\d{4})")
_ISO_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)([ t]00:00:00)?")


def weeks_in(cell: str | None) -> int:
    """The weeks that a cell names. A blank is every week.

    >>> bin(weeks_in("1, 3-4")), weeks_in("Weeks 1-5 (odd)") == weeks_in("1;3;5")
    ('0b11010', True)
    """
    if cell is None or NO_MEETING.fullmatch(cell):
        return EVERY_WEEK
    if _NO_LIST.search(cell.casefold()):
        raise Unreadable(_EXPECTED)
    written = _FILLER.sub(" ", unicodedata.normalize("NFKC", cell).casefold())
    written = re.sub(r"(?<=\d)\s*(?:[-–—~]|to)\s*(?=\d)", "-", written)
    written = re.sub(r"(?<=\d)[.,]0\b", "", written)
    words = [word for word in re.split(r"[\s,;./|&+]+|\band\b", written) if word]
    parities = [word for word in words if word in _NAMED]
    spans = [word for word in words if word not in _NAMED]
    if parities and (len(parities) > 1 or len(spans) > 1):
        raise Unreadable("that does not say which weeks are odd or even; list them")
    listed, latest = 0, -1
    for span in spans:
        found = re.fullmatch(r"(\d+)(?:-(\d+))?", span)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (-1, -1)
        # A spreadsheet makes 1.1 of 1,10, so a week that comes twice is no week.
        if not 0 <= first <= last <= LAST_WEEK or first == latest:
            raise Unreadable(_EXPECTED)
        listed |= (2 << last) - (1 << first)
        latest = last
    weeks = (listed or EVERY_WEEK) & (_NAMED[parities[0]] if parities else EVERY_WEEK)
    if not weeks:
        raise Unreadable(_EXPECTED)
    return weeks


def weeks(value: Any) -> str:
    """A cell of weeks in its plain form, such as "1-4, 6" or "odd"."""
    return in_words(weeks_in(range_behind_date(value) or text(value)))


def in_words(bits: int) -> str:
    """The weeks as text that `weeks_in` reads back."""
    for name, named in {"every": EVERY_WEEK, **_NAMED}.items():
        if bits == named:
            return name
    runs = re.finditer("1+", f"{bits:b}"[::-1])
    spans = [(run.start(), run.end() - 1) for run in runs]
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in spans)


def range_behind_date(value: Any) -> str | None:
    """The range of weeks that a spreadsheet made this date of, or None if the cell is no date.

    A range ascends, so it does not matter whether the day or the month came first.

    >>> range_behind_date("6-Jan"), range_behind_date("2027-06-02"), range_behind_date("1-6")
    ('1-6', '2-6', None)
    """
    written = str(text(value)).casefold()
    ends = None
    if found := _DAY_AND_MONTH.fullmatch(written):
        with suppress(ValueError):
            ends = datetime.strptime(found[2] or found[3], "%b").month, int(found[1] or found[4])
    elif found := _ISO_DATE.fullmatch(written):
        ends = _day_and_month(int(found[3]), int(found[2]), int(found[1]))
    elif found := _SLASHED_DATE.fullmatch(written):
        ends = _day_and_month(*map(int, found.groups()))
    return None if ends is None else f"{min(ends)}-{max(ends)}"


def _day_and_month(one: int, other: int, year: int) -> tuple[int, int]:
    """The two numbers, unless the year may be one of the weeks: 2-14 becomes 1 February 2014."""
    if 1 in (one, other) and (one == other or year % 100 <= LATEST_YEAR_THAT_IS_A_WEEK):
        raise Unreadable("a spreadsheet has made a date of it, which hides the weeks")
    return one, other
