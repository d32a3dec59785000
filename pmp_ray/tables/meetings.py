"""Meeting times as registrars write them, as minutes of the week."""

import re

from pmp_ray.tables.cells import Unreadable

DAY = 24 * 60
EARLIEST = 6 * 60  # without AM or PM, an earlier class more likely means the afternoon
_NONE = re.compile(
    r"(?i)tba|tbd|arr(anged)?\.?|to be "
    r"(announced|arranged|determined)|online|async(hronous)?|none|n/a|-+"
)
_DAYS = (
    "monday|mon|mo|m",
    "tuesday|tues|tue|tu|t(?!h)",
    "wednesday|weds(?![au])|wed|we|w",
    "thursday|thurs|thur|thu|thr|th|r|h",
    "friday|fri|fr|f",
    "saturday|sat|sa|s(?!u)",
    "sunday|sun|su|u",
)
_DAY = re.compile("|".join(f"({spellings})" for spellings in _DAYS))
_CLOCK = r"(\d{1,2})(?:[:.h]?(\d\d))?(?::\d\d)? ?(?:([ap])\.?(?:m\b\.?|\b))?"
_RANGE = re.compile(rf"{_CLOCK} ?(?:-|–|—|to) ?{_CLOCK}")
_SEVERAL = r"\s*[;|]\s*"


def meetings(
    days: str | None, time: str | None, start: str | None, end: str | None
) -> list[tuple[int, int]]:
    """Several meetings are separated by semicolons, in the same order in each cell."""
    if time is None and (start or end):
        starts, ends = (re.split(_SEVERAL, own or "") for own in (start, end))
        if len(starts) != len(ends):
            raise Unreadable("expected as many starts as ends")
        time = "; ".join(
            a if _NONE.fullmatch(a) else f"{_clock_text(a)}-{_clock_text(b)}"
            for a, b in zip(starts, ends, strict=True)
        )
    day_groups = re.split(_SEVERAL, days.casefold()) if days else []
    if all(map(_NONE.fullmatch, day_groups)) and (day_groups or time is None):
        return []
    if time is None:
        raise Unreadable("expected a time with the days, or TBA")
    spans = [span for part in re.split(_SEVERAL, time.casefold()) for span in _spans(part)]
    for separator in "/", ",", " ":
        if len(day_groups) == 1 < len(spans) and day_groups[0].count(separator) == len(spans) - 1:
            if separator == " ":
                raise Unreadable("separate the meetings' days with semicolons, as in MW; F")
            day_groups = day_groups[0].split(separator)
    if len(spans) == 1:
        spans *= max(len(day_groups), 1)
    if len(day_groups) <= 1:
        day_groups = (day_groups or [""]) * len(spans)
    if len(day_groups) != len(spans):
        raise Unreadable("expected one time for each group of days")
    return [
        (day * DAY + span[1], day * DAY + span[2])
        for group, span in zip(day_groups, spans, strict=True)
        if span is not None and not _NONE.fullmatch(group)
        for day in _days(span[0] or group)
    ]


def _clock_text(cell: str) -> str:
    """A spreadsheet's time cell may come as a share of a day, or with a date before it."""
    if re.fullmatch(r"0[.,]\d+", cell):
        return "{:02}:{:02}".format(*divmod(round(float(cell.replace(",", ".")) * DAY), 60))
    return re.sub(r"^(\d{4}-\d\d-\d\d[ T]|0 days )", "", cell)


def _spans(text: str) -> list[tuple[str, int, int] | None]:
    """Each range of times, with any days written before it. None stands for TBA."""
    if _NONE.fullmatch(text):
        return [None]
    spans: list[tuple[str, int, int] | None] = []
    position = 0
    for found in _RANGE.finditer(text := text.replace("noon", "12:00 pm")):
        spans.append((text[position : found.start()].strip(" ,/&"), *_minutes(found)))
        position = found.end()
    if not spans or text[position:].strip(" ."):
        raise Unreadable("expected a time such as 13:00-14:15 or 1:00 PM - 2:15 PM, or TBA")
    return spans


def _minutes(found: re.Match[str]) -> tuple[int, int]:
    def read(hour: str, minute: str | None, half: str | None) -> int:
        if int(minute or 0) > 59 or int(hour) > 24 or (half == "a" and int(hour) > 12):
            raise Unreadable("that is not a time of day")
        return 60 * (int(hour) % 12 + 12 * (half == "p") if half else int(hour)) + int(minute or 0)

    hour, minute, half, end_hour, end_minute, end_half = found.groups()
    end = read(end_hour, end_minute, end_half or half)
    begin = read(hour, minute, half or end_half)
    # In 11:00-12:15 PM and in 11:00 AM-12:15, the two ends lie in different halves of the day.
    if begin >= end and not half and end_half == "p":
        begin = read(hour, minute, "a")
    elif begin >= end and not end_half and half == "a":
        end = read(end_hour, end_minute, "p")
    if begin >= end or end > DAY:
        raise Unreadable("it must end after it begins; add AM and PM, or use 24-hour times")
    if begin < EARLIEST and not (half or end_half):
        raise Unreadable("that may be morning or afternoon; add AM or PM, or use 24-hour times")
    return begin, end


def _days(text: str) -> list[int]:
    days: list[int] = []
    rest, through = re.sub(r"\band\b|[\s.,/&+]", " ", text).strip(), False
    while rest and (found := _DAY.match(rest)):
        day = (found.lastindex or 1) - 1
        day = 3 if found[0] == "t" and days and days[-1] in (1, 2) else day  # as in MTWTF
        days += range(days[-1] + 1, day + 1) if through and day > days[-1] else [day]
        rest = rest[found.end() :].lstrip()
        through = rest[:1] in ("-", "–") and text.count(rest[0]) == 1
        if through and days == [1] and re.match(r"[-–] ?(th|r)", rest):
            raise Unreadable("that may be two days or three; write TuTh or TuWeTh")
        rest = rest.lstrip("-– ")
    if rest or not days or len(set(days)) < len(days):
        raise Unreadable("expected days such as MWF, TR, TuTh or Tue Thu, or TBA")
    return days
