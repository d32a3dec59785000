"""Whether a column's values are days or times, whatever its header and its language."""

import re
from collections.abc import Callable

from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.values.cells import Unreadable
from pmp_ray.tables.values.day_names import SHORT_NAME, in_english
from pmp_ray.tables.values.meetings import NO_MEETING, TIMES, begins_with_days, days_in

MOST_TEXTS_TRIED = 100  # of one column, evenly spread
_CLOCK = r"(?<![\d:])(?:[01]?\d|2[0-4])(?::[0-5]\d(?::\d\d)?|h(?:[0-5]\d)?\b|[時时点])"
_CLASS_HOUR = re.compile(
    r"(?i)(0?[6-9]|1\d|2[0-3])(:[0-5]\d(:\d\d)?|h([0-5]\d)?)|\d\d?(:\d\d(:\d\d)?)? ?[ap]\.?m?\.?"
)
_BARE_HOUR = re.compile(r"(0?[6-9]|1\d|2[0-2])\.?[0-5][059]")  # 0930 or 9.30
_WORD_AND_HOURS = re.compile(r"[^\W\d]\D{0,12}?(\d\d?)(?:\.\d\d)? ?[-–] ?(\d\d?)(?:\.\d\d)?(?!\d)")
_SHORT_DAYS = re.compile(rf"(?i)({SHORT_NAME}\.?[ ,;/+・]*)+")
_DAY_AND_PERIOD = re.compile(rf"(?i){SHORT_NAME}[ .第]*\d\d?(?![\d:])")
# How other languages write a range of times, and how we do.
_RESPELT = (
    (r"(?i)\b(\d\d?) ?h\b(?! ?\d\d\b)", r"\1:00"),
    (r"(?i)(?<=\d[:.h]\d\d) ?(?:~|～|a|à|às|bis|tot|till|until) ?(?=\d\d?[:.h]\d\d)", "-"),
    (r"(?<![\d/-])(\d{4})/(\d{4})(?![\d/-])", r"\1-\2"),
    (r"(?i)(?<=\d) ?uhr\b", ""),
    (r"(?i)(?<![\d:])(\d\d?)(\d\d)(?= ?[ap]m\b)", r"\1:\2"),
    (r"^\[?'|'\]?$", ""),
    (r"', '", "; "),
)


def mostly(column: RawColumn, test: Callable[[str], object]) -> bool:
    """Whether at least half of the column's different texts pass the test, TBA aside."""
    sample = column.texts[:: len(column.texts) // MOST_TEXTS_TRIED + 1]
    stated = [text for text in sample if not NO_MEETING.fullmatch(text)]
    return bool(stated) and 2 * sum(bool(test(text)) for text in stated) >= len(stated)


def respelt(text: str) -> str:
    """The text with its days and its ranges of times as the parser knows them.

    >>> respelt("9h à 10h30"), respelt("0930/1229")
    ('9:00-10h30', '0930-1229')
    """
    text = in_english(text)
    for pattern, replacement in _RESPELT:
        text = re.sub(pattern, replacement, text)
    return text


def part_of_a_meeting(column: RawColumn) -> str | None:
    """`meetings`, `time`, `days` or `slot` if the column holds that; `clock` for times of day."""
    if mostly(column, _has_times):
        is_alone = mostly(column, lambda text: not TIMES.sub("", respelt(text)).strip(" ;,"))
        return "time" if is_alone else "meetings"
    if mostly(column, _CLASS_HOUR.fullmatch):
        return "clock"
    if mostly(column, lambda text: _DAY_AND_PERIOD.match(in_english(text))):
        return "slot"
    is_days = mostly(column, lambda text: is_week(in_english(text)) or _SHORT_DAYS.fullmatch(text))
    return "days" if is_days else None


def could_be_clock(column: RawColumn) -> bool:
    """Whether the values could be times of day, even if they could be rooms too."""
    return mostly(column, lambda text: _CLASS_HOUR.fullmatch(text) or _BARE_HOUR.fullmatch(text))


def _has_times(text: str) -> bool:
    """Whether the text has a range of times. One such as 100-200 counts only beside days."""
    text = respelt(text)
    if found := TIMES.search(text):
        is_sure = re.search(r"(?i)[:hm]|\.\d\d.*\.\d\d", found[0]) or found[0][0] == "0"
        is_of_a_day = all(map(_BARE_HOUR.fullmatch, re.split(r" ?[-–] ?", found[0])))
        if is_sure or is_of_a_day or is_week(text[: found.start()]):
            return True
    if len(re.findall(_CLOCK, text)) > 1 or begins_with_days(text):
        return True
    hours = _WORD_AND_HOURS.match(text)
    return bool(hours and 7 <= int(hours[1]) < int(hours[2]) <= min(int(hours[1]) + 6, 22))


def is_week(text: str) -> bool:
    """Whether the text names days in their order, beginning with one from Monday to Friday."""
    try:
        groups = [days_in(group.strip()) for group in text.casefold().split(";")]
    except Unreadable:
        return False
    return all(days == sorted(days) for days in groups) and groups[0][0] < 5
