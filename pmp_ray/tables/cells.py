"""Reading one cell as people write it. A parser raises `Unreadable`, saying what it expected."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, date, datetime
from decimal import Decimal
from numbers import Real
from typing import Any

from dateutil import parser as dates

from pmp_ray.tables.csv_text import unguarded

LAST_YEAR = 20
LARGEST_WHOLE = 10_000_000
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")
_YEARS = {word: year for year, word in enumerate(_ORDINALS, 1)} | {
    word: year
    for year, words in enumerate(
        (
            "freshman freshmen fr fresher",
            "sophomore sophomores so soph",
            "junior juniors jr",
            "senior seniors sr",
        ),
        1,
    )
    for word in words.split()
}
_FLAGS = dict.fromkeys(
    ("yes", "y", "true", "t", "1", "1.0", "1,0", "x", "required"), True
) | dict.fromkeys(("no", "n", "false", "f", "0", "0.0", "0,0"), False)
# 1.234 and 1,234 are each a thousand and more in one locale, and one and a bit in another.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_DECIMALS = re.compile(r"[+\-−]?[\d .,']*([.,])\d+(?:[eE][+-]?\d+)?")
# Nearly every cell is one of these, and needs no more work.
_ALREADY_TIDY = re.compile(r"[\w.]+", re.ASCII)
_PLAIN_DECIMAL = re.compile(r"\d+(\.\d+)?", re.ASCII)
_NUMERIC_DATE = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2\d{2,4}\b")


class Unreadable(Exception):
    """Its text completes the sentence "capacity is "twenty"; …"."""


def text(value: Any) -> str | None:
    """Tidy text, or None for a blank. A spreadsheet's 1.0 is 1."""
    if value is None:
        return None
    if isinstance(value, str) and _ALREADY_TIDY.fullmatch(value):
        return value
    if isinstance(value, float | Decimal) and math.isfinite(value) and value == int(value):
        return str(int(value))
    tidy = str(value)
    if not tidy.isascii():
        tidy = re.sub("[\u200b\u200e\u200f\ufeff]", "", unicodedata.normalize("NFC", tidy))
    tidy = " ".join(tidy.split())
    # Exports write ="007" to keep Excel from dropping the zeros.
    return unguarded(tidy[2:-1] if re.fullmatch(r'="[^"]*"', tidy) else tidy) or None


def decimal_mark(values: Iterable[Any], delimiter: str | None) -> str | None:
    """The mark that these cells show, or that the delimiter implies; None if it is unknown."""
    marks = set()
    for value in values:
        found = isinstance(value, str) and _WITH_DECIMALS.fullmatch(value := value.strip())
        if not found or found[1] in marks:
            continue
        if value.count(found[1]) == 1 and not _EITHER_WAY.fullmatch(value):
            marks.add(found[1])
    if len(marks) == 1:
        return marks.pop()
    return "." if delimiter == "," else None


def number(value: Any, mark: str | None, delimiter: str | None = None) -> float:
    is_plain = isinstance(value, float) or (
        isinstance(value, str) and mark == "." and _PLAIN_DECIMAL.fullmatch(value)
    )
    if is_plain or (isinstance(value, Real | Decimal) and not isinstance(value, bool)):
        result = float(value)
    else:
        written = str(text(value)).replace("−", "-")
        if mark is None and _EITHER_WAY.fullmatch(written) and ("," in written or delimiter == ";"):
            raise Unreadable("that depends on the decimal mark: set decimal=point or decimal=comma")
        mark = mark or ("," if re.search(r",\d*$", written) else ".")
        groups = " '’" + ("," if mark == "." else ".")
        if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{groups}]\d{{3}})+([{mark}]\d*)?", written):
            written = re.sub(f"[{groups}]", "", written)
        if not re.fullmatch(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?", written):
            raise Unreadable(f"expected a number such as 3 or 2{mark}5")
        result = float(written.replace(",", "."))
    if not abs(result) < 1e15:
        raise Unreadable("expected a finite number of at most 15 digits")
    return result


def amount(value: Any, mark: str | None, delimiter: str | None = None) -> float:
    if (result := number(value, mark, delimiter)) < 0:
        raise Unreadable("expected a number, 0 or more")
    return result


def whole(value: Any, mark: str | None, delimiter: str | None = None) -> float:
    try:
        result = number(value, mark, delimiter)
    except Unreadable as error:
        if "decimal=" in str(error):
            raise
        result = -1
    if result < 0 or result % 1:
        raise Unreadable("expected a whole number, 0 or more")
    if result > LARGEST_WHOLE:
        raise Unreadable(f"expected at most {LARGEST_WHOLE:,}")
    return result


def flag(value: Any) -> bool:
    if (found := _FLAGS.get(str(text(value)).casefold())) is None:
        raise Unreadable("expected yes or no")
    return found


def year(value: Any) -> int:
    word = re.sub(r"years?|yr|^y(?=\d)|(?<=[a-z])-|-(?=[a-z])| ", "", str(text(value)).casefold())
    if digits := re.fullmatch(r"(\d+)(?:[.,]0*|st|nd|rd|th)?", word):
        if int(digits[1]) > LAST_YEAR:
            # A class year would turn seniority upside down.
            raise Unreadable(f"expected a year of study up to {LAST_YEAR}, not a calendar year")
        return int(digits[1])
    if word.rstrip(".") not in _YEARS:
        raise Unreadable("expected a year of study, such as 2 or Sophomore")
    return _YEARS[word.rstrip(".")]


def items(listed: str) -> list[str] | None:
    """The parts of a list, or None if it means everyone."""
    if listed.casefold() in ("all", "any", "*", "all years", "all departments"):
        return None
    return [part.strip() for part in re.split(r"[,;|]| and ", listed.strip("[]{}")) if part.strip()]


def years(value: Any) -> frozenset[int] | None:
    found: set[int] = set()
    written = re.sub(r"(?<=\d)[ /](?=\d)", ",", re.sub(r"(?<=\d)\.0+\b", "", str(text(value))))
    if (parts := items(written)) is None:
        return None
    for part in parts:
        span = re.fullmatch(r"(?i)(?:y[a-z]* ?)?(\d+) ?[-–] ?(?:y[a-z]* ?)?(\d+)", part)
        own = range(year(span[1]), year(span[2]) + 1) if span else [year(part)]
        if not own or isinstance(value, date):
            raise Unreadable("expected years such as 3, 4 or 1-2, or All")
        found.update(own)
    return frozenset(found)


def day_first(values: Iterable[Any]) -> bool | None:
    """Whether dates such as 01/02/2024 put the day first; None if none of them shows it."""
    for value in values:
        if isinstance(value, str) and (found := _NUMERIC_DATE.match(value.strip())):
            if int(found[1]) > 12 or found[2] == ".":
                return True
            if int(found[3]) > 12:
                return False
    return None


def moment(value: Any, is_day_first: bool, mark: str | None) -> float | datetime:
    """A date and time, or any number that grows with time."""
    if isinstance(value, date):
        found = (
            value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
        )
    else:
        try:
            return number(value, mark)
        except Unreadable:
            found = _date(str(text(value)), is_day_first)
    return found.astimezone(UTC).replace(tzinfo=None) if found.tzinfo else found


def _date(written: str, is_day_first: bool) -> datetime:
    try:
        return datetime.fromisoformat(written)
    except ValueError:
        numeric = _NUMERIC_DATE.match(written)
    try:
        found: datetime = dates.parse(
            written, default=datetime(2000, 1, 1), dayfirst=is_day_first and bool(numeric)
        )
    except (ValueError, OverflowError):
        raise Unreadable("expected a date and time such as 2026-04-13 09:30") from None
    # dateutil swaps day and month in silence when only that makes a date.
    if numeric and found.day != int(numeric[1 if is_day_first else 3]):
        raise Unreadable("other rows put the day and month the other way round; write 2026-04-13")
    return found
