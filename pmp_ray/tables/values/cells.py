"""Reading one cell as people write it. A parser raises `Unreadable`, saying what it expected."""

import re
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from pmp_ray.arrays import Floats, floats
from pmp_ray.tables.files.cell_text import text
from pmp_ray.tables.schema import folded
from pmp_ray.tables.values.spelling import loose

LAST_YEAR = 20
LARGEST_WHOLE = 10_000_000
UNLIMITED = LARGEST_WHOLE  # seats: more than there can be students
ORDINALS = (
    *("first", "second", "third", "fourth", "fifth", "sixth"),
    *("seventh", "eighth", "ninth", "tenth", "eleventh", "twelfth"),
)
_YEARS = {word: year for year, word in enumerate(ORDINALS, 1)} | {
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
OPEN, CLOSED, CANCELLED = "open", "closed", "cancelled"
_STATUSES = {
    word: status
    for status, words in {
        OPEN: "open o active a available scheduled confirmed running offered approved published "
        "new full waitlist waitlisted w",
        CLOSED: "closed c stopfurtherenrollment stopfurtherenrolment",
        CANCELLED: "cancelled canceled cancel cancelledsection canceledsection x inactive i "
        "withdrawn notoffered",
    }.items()
    for word in words.split()
}
# 1.234 and 1,234 are each a thousand and more in one locale, and one and a bit in another.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_DECIMALS = re.compile(r"[+\-−]?[\d .,']*([.,])\d+(?:[eE][+-]?\d+)?")
# Nearly every number is written so, and needs no more work.
_PLAIN_DECIMAL = re.compile(r"\d+(\.\d+)?", re.ASCII)
_NO_LIMIT = re.compile(r"unlimited|unltd|no (limit|cap|max(imum)?)|uncapped|inf(init[ey])?|∞")
_CREDIT_WORDS = re.compile(
    r"(?i)(?<![a-z])(semester|credit|hour|unit|point|hr|cr|ect|ch|s\.?h|cp)s?\b\.?|[()]"
)
CREDIT_RANGE = re.compile(r"(?i)(?<=\d) ?(?:-|–|/|to|or) ?(?=\d)")


class Unreadable(Exception):
    """A cell cannot be parsed. The text completes the sentence "capacity is "twenty"; …"."""


def lines(value: Any) -> str | None:
    """Text in which a line break separates the items of a list, as a semicolon does."""
    is_text = isinstance(value, str)
    return text(re.sub(r"[\s;]*[\r\n][\s;]*", "; ", value.strip()) if is_text else value)


def decimal_mark(values: Iterable[Any], delimiter: str | None) -> str | None:
    """The mark that these cells show, or that the delimiter implies; None if it is unknown."""
    marks = set()
    for value in values:
        if not isinstance(value, str):
            continue
        value = value.strip()
        found = _WITH_DECIMALS.fullmatch(value)
        if not found or found[1] in marks:
            continue
        if value.count(found[1]) == 1 and not _EITHER_WAY.fullmatch(value):
            marks.add(found[1])
    if len(marks) == 1:
        return marks.pop()
    return "." if delimiter == "," else None


def plain_decimals(values: list[Any]) -> Floats:
    """Parse all at once the values that are plainly decimals with a point. Others are NaN.

    A table of utilities may have a million different ones. 1.234 is not plain: it may be 1,234.

    >>> plain_decimals(["2.5", 0.25, "1.234", "7", None]).tolist()
    [2.5, 0.25, nan, nan, nan]
    """
    is_float = np.array([type(value) is float for value in values], np.bool_)
    numbers = np.where(is_float, np.fromiter(values, object, len(values)), np.nan).astype(
        np.float64
    )
    texts = pa.array(
        [value if type(value) is str and value.isascii() else "" for value in values], pa.string()
    )
    point = compute.find_substring(texts, ".").to_numpy()
    length = compute.binary_length(texts).to_numpy()
    is_digits = compute.ascii_is_decimal(
        compute.replace_substring(texts, ".", "", max_replacements=1)
    )
    is_plain = is_digits.to_numpy(False) & (point > 0) & (point < 15) & (length > point + 1)
    is_plain &= (length != point + 4) | compute.starts_with(texts, "0.").to_numpy(False)
    numbers[is_plain] = texts.filter(is_plain).cast(pa.float64()).to_numpy()
    return floats(np.where(np.abs(numbers) < 1e15, numbers, np.nan))


def number(value: Any, mark: str | None, delimiter: str | None = None) -> float:
    """A finite number. `mark` is the decimal mark, if known, and `delimiter` is the file's."""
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
    """A number, 0 or more."""
    if (result := number(value, mark, delimiter)) < 0:
        raise Unreadable("expected a number, 0 or more")
    return result


def whole(value: Any, mark: str | None, delimiter: str | None = None) -> float:
    """A whole number, 0 or more."""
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


def place(value: Any, mark: str | None, delimiter: str | None = None) -> float:
    """A rank: 2, 2nd, or Second choice."""
    if not isinstance(value, str):
        return whole(value, mark, delimiter)
    word = re.sub(r"(?<=\d)(st|nd|rd|th)\b| ?choice ?", "", str(text(value)).casefold())
    return ORDINALS.index(word) + 1 if word in ORDINALS else whole(word, mark, delimiter)


def seats(value: Any, mark: str | None, delimiter: str | None = None) -> float:
    """A whole number of seats, or UNLIMITED for words such as "No limit"."""
    if _NO_LIMIT.fullmatch(str(text(value)).casefold()):
        return UNLIMITED
    try:
        return whole(value, mark, delimiter)
    except Unreadable as error:
        if str(text(value)).startswith("-") or "at most" in str(error):
            raise Unreadable(f"{error}; for no limit, write Unlimited") from None
        raise


def credit_range(value: Any, mark: str | None, delimiter: str | None = None) -> list[float]:
    """One number of credits, or the two ends of a range.

    >>> credit_range("3 hours.", "."), credit_range("1 TO 4 hours.", ".")
    ([3.0], [1.0, 4.0])
    """
    if isinstance(value, date):
        raise Unreadable("a spreadsheet may have made a date of a range; give its upper end")
    if not isinstance(value, str):
        return [amount(value, mark, delimiter)]
    ends = CREDIT_RANGE.split(_CREDIT_WORDS.sub("", str(text(value))).strip())
    numbers = [amount(end, mark, delimiter) for end in ends]
    if len(numbers) > 2 or numbers != sorted(numbers):
        raise Unreadable("expected credits such as 3, 3 hours or 1-4")
    return numbers


def credits(value: Any, mark: str | None, delimiter: str | None = None) -> float:
    """A number of credits.

    A range counts as its upper end, so that no choice within it passes a credit limit.
    """
    return credit_range(value, mark, delimiter)[-1]


def flag(value: Any) -> bool:
    """True for yes and False for no, in any of their usual spellings."""
    if (found := _FLAGS.get(str(text(value)).casefold())) is None:
        raise Unreadable("expected yes or no")
    return found


def key(value: Any) -> str:
    """A student system's key, without what a spreadsheet does to a number.

    >>> key("10,107"), key("1.0107E+04"), key("0101.0"), key("A-1")
    ('10107', '10107', '0101', 'A-1')
    """
    written = str(text(value))
    if rounded := re.fullmatch(r"(\d)[.,](\d+)E\+(\d+)", written):
        if len(rounded[2]) != int(rounded[3]):
            raise Unreadable("a spreadsheet may have rounded it; export the column as text")
        return rounded[1] + rounded[2]
    if re.fullmatch(r"[1-9]\d{0,2}([, '’]\d{3})+", written):
        return re.sub(r"\D", "", written)
    return loose(written) if loose(written).isdecimal() else written


def status(value: Any) -> str:
    """Whether a section is open, closed or cancelled."""
    word = folded(loose(str(text(value))))
    if word not in _STATUSES:
        raise Unreadable("expected open, closed or cancelled")
    return _STATUSES[word]


def year(value: Any) -> int:
    """A year of study, from a number or from a word such as Sophomore."""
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
    """The years of study in a list such as "1-2, 4", or None if it means all years."""
    found: set[int] = set()
    written = re.sub(r"(?<=\d)[ /](?=\d)", ",", re.sub(r"(?<=\d)\.0+\b", "", str(text(value))))
    if (parts := items(written)) is None:
        return None
    for part in parts:
        span = re.fullmatch(r"(?i)(?:y[a-z]* ?)?(\d+) ?[-–] ?(?:y[a-z]* ?)?(\d+)", part)
        part_years = range(year(span[1]), year(span[2]) + 1) if span else [year(part)]
        if not part_years or isinstance(value, date):
            raise Unreadable("expected years such as 3, 4 or 1-2, or All")
        found.update(part_years)
    return frozenset(found)
