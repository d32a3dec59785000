"""Meeting times as registrars write them, as minutes of the week."""

import re

from pmp_ray.tables.values.cells import Unreadable

DAY = 24 * 60
EARLIEST = 6 * 60  # without AM or PM, an earlier class more likely means the afternoon
NO_MEETING = re.compile(
    r"(?i)(tba|tbd|arr(anged)?|to be (announced|arranged|determined)|by (arrangement|appointment)"
    r"|online|async(hronous)?|none|n/a|n\.a|-+)\.?"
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
# Among other text, a time has a colon, AM or PM, or four digits: 12-101 is a room.
_SURE_CLOCK = r"\d{1,2}(?:[:.h]\d\d(?::\d\d)?(?: ?[ap]\.?m?\b\.?)?| ?[ap]\.?m\b\.?)|\d{3,4}"
TIMES = re.compile(
    rf"(?i)(?<![\d:.-])(?:(?:{_SURE_CLOCK}|noon) ?(?:-|–|—|to) ?(?:{_SURE_CLOCK}|noon)"
    r"|\d{1,2} ?(?:-|–|—|to) ?\d{1,2}(?::\d\d)? ?[ap]\.?m\b\.?)(?![\d:])"
)
# Either two days with a hyphen between them, or the three from one to the other.
TWO_OR_THREE_DAYS = re.compile(
    r"(?i)(?<![\w-])(m(on?)? ?- ?w(ed?)?|t(ue?)? ?- ?(r|thu?)|w(ed?)? ?- ?f(ri?)?)(?![\w-])"
)
_DATE_OR_TIME = re.compile(r"\d+[/.-]\d+[/.-]\d+|\d:\d\d")
_KIND = re.compile(
    r"^(lec(ture)?|lab(oratory)?|dis(c|cussion)?|rec(itation)?|seminar|tutorial)\b:? ?"
)


def meetings(
    days: str | None, time: str | None, start: str | None, end: str | None
) -> list[tuple[int, int]]:
    """Each meeting's start and end, in minutes from the beginning of Monday.

    Several meetings are separated by semicolons, in the same order in each cell.
    """
    if time is None and (start or end):
        starts, ends = (re.split(_SEVERAL, cell or "") for cell in (start, end))
        if len(starts) != len(ends):
            raise Unreadable("expected as many starts as ends")
        time = "; ".join(
            start_text
            if NO_MEETING.fullmatch(start_text)
            else f"{_clock_text(start_text)}-{_clock_text(end_text)}"
            for start_text, end_text in zip(starts, ends, strict=True)
        )
    day_groups = re.split(_SEVERAL, days.casefold()) if days else []
    if all(map(NO_MEETING.fullmatch, day_groups)) and (day_groups or time is None):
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
    minutes = []
    for group, span in zip(day_groups, spans, strict=True):
        if span is None or NO_MEETING.fullmatch(group):
            continue
        written_days, start_minute, end_minute = span
        if not is_placeholder(start_minute, end_minute):
            for day in days_in(written_days or group):
                minutes.append((day * DAY + start_minute, day * DAY + end_minute))
    return minutes


def is_placeholder(begin: int, end: int) -> bool:
    """Whether a range of minutes stands for no meeting at all.

    Systems that demand a time give 01:00 AM - 01:00 AM, or a minute at midnight, for none.
    """
    return begin == end or (begin, end) == (0, 1)


def has_placeholder(*cells: str | None) -> bool:
    """Whether the cells, taken as one range of times, hold a placeholder."""
    written = "-".join(_clock_text(cell) for cell in cells if cell).casefold()
    try:
        return any(is_placeholder(*_minutes(found)) for found in _RANGE.finditer(written))
    except Unreadable:
        return False


def split_meetings(cell: str, labelled: bool = False) -> tuple[list[str], list[str]]:
    """The meetings in a cell that holds days and times together, and the text that is neither.

    If `labelled`, a meeting's first field is its kind, even one like TU that reads as a day.

    >>> split_meetings("LE,Tu,10:00 - 10:50,Hall|DI,W,9:00 - 9:50")
    (['tu 10:00 - 10:50', 'w 9:00 - 9:50'], ['le', 'hall', 'di'])
    """
    cell = cell.casefold()
    times = TIMES.findall(cell)
    if not times:
        is_none = any(map(NO_MEETING.fullmatch, [cell, *re.split(r"[,;| ]+", cell)]))
        # Otherwise `meetings` reads it, or says what it expected.
        return [] if is_none and not _DATE_OR_TIME.search(cell) else [cell], []
    gaps = TIMES.split(cell)
    is_time_first = not gaps[0].strip(" (")
    found = []
    rest: list[str] = []
    for time, gap in zip(times, gaps[1:] if is_time_first else gaps, strict=False):
        fields = _fields(gap)[::-1] if is_time_first else _fields(gap)
        # Only the fields after the last bar or semicolon can be this meeting's days.
        nearest = re.split("[;|]", gap.strip(" ;|"))[0 if is_time_first else -1]
        most_day_fields = len(_fields(nearest))
        if labelled and most_day_fields > 1:
            most_day_fields -= 1
        days: list[str] = []
        while len(days) < most_day_fields and _is_days(fields[-1]):
            days.insert(0, fields.pop())
        rest += fields
        if is_time_first:
            days.reverse()
        found.append(f"{' '.join(days)} {time}".strip())
    rest += _fields(gaps[0 if is_time_first else -1])
    for field in filter(TWO_OR_THREE_DAYS.fullmatch, rest):
        days_in(field)  # for T-Th, this raises a message that says how to write the days
    lost = [
        field for field in rest if _DATE_OR_TIME.search(field) or (_is_days(field) and not labelled)
    ]
    if lost:
        raise Unreadable(
            f'"{lost[0]}" belongs to no meeting; write each as MW 9:00-10:15, with semicolons '
            "between them, and put dates in start_date and end_date"
        )
    return found, rest


def begins_with_days(text: str) -> bool:
    """Whether it is days and then a time of any kind, such as MWF 9-10 or Mon 9am."""
    found = re.match(r"(\D+)\d\d?( ?[-–] ?\d|[:.]\d\d| ?[ap]m)", text.casefold())
    return bool(found and _is_days(found[1].strip()))


def is_labelled(cell: str) -> bool:
    """Whether it begins with a field that is no day, and then days: LE,Tu,10:00 - 10:50."""
    fields = TIMES.split(cell.casefold())[0].strip(" ,").split(",")
    return len(fields) > 1 and not _is_days(fields[0]) and _is_days(fields[1])


def _fields(text: str) -> list[str]:
    """The text's fields, without punctuation or words such as "Lecture" and "at"."""
    fields = (_KIND.sub("", field.strip(" :@-()")) for field in re.split(r"[,;|]", text))
    return [re.sub(r" (at|from)$", "", field) for field in fields if field.strip(" ./&")]


def _is_days(text: str) -> bool:
    try:
        return bool(days_in(text))
    except Unreadable:
        return False


def _clock_text(cell: str) -> str:
    """A cell that holds one time of day, rewritten as a clock shows it.

    A spreadsheet's time cell may come as a share of a day, or with a date before it.
    """
    if re.fullmatch(r"\d{3}", cell):  # 0850, less the zero that a spreadsheet dropped
        return f"0{cell}"
    cell = re.sub(r"(?<=:\d\d:\d\d)\.\d+", "", cell)
    if re.fullmatch(r"0[.,]\d+", cell):
        return "{:02}:{:02}".format(*divmod(round(float(cell.replace(",", ".")) * DAY), 60))
    return re.sub(r"^(\d{4}-\d\d-\d\d[ T]|0 days )", "", cell)


def _spans(text: str) -> list[tuple[str, int, int] | None]:
    """Each range of times, with any days written before it. None stands for TBA."""
    if NO_MEETING.fullmatch(text):
        return [None]
    spans: list[tuple[str, int, int] | None] = []
    position = 0
    text = text.replace("noon", "12:00 pm")
    for found in _RANGE.finditer(text):
        spans.append((text[position : found.start()].strip(" ,/&"), *_minutes(found)))
        position = found.end()
    if not spans or text[position:].strip(" ."):
        raise Unreadable("expected a time such as 13:00-14:15 or 1:00 PM - 2:15 PM, or TBA")
    return spans


def _minutes(found: re.Match[str]) -> tuple[int, int]:
    """The start and end of a matched range of times, in minutes from midnight."""

    def read(hour: str, minute: str | None, half: str | None) -> int:
        if int(minute or 0) > 59 or int(hour) > 24 or (half == "a" and int(hour) > 12):
            raise Unreadable("that is not a time of day")
        hours = int(hour) % 12 if half else int(hour)
        if half == "p":
            hours += 12
        return 60 * hours + int(minute or 0)

    hour, minute, half, end_hour, end_minute, end_half = found.groups()
    end = read(end_hour, end_minute, end_half or half)
    begin = read(hour, minute, half or end_half)
    if is_placeholder(begin, end) and (half == end_half or begin == 0):
        return begin, end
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


def days_in(text: str) -> list[int]:
    """The days that lower-case text such as "mwf" or "tue thu" names. Monday is 0."""
    days: list[int] = []
    if text in ("daily", "weekdays"):
        text = "m-f"
    if len(text) == 7 and re.search("^-|-$|--", text):  # -M-W---
        text = text.replace("-", "")
    rest = re.sub(r"\band\b|[\s.,/&+]", " ", text.replace("days", "day")).strip()
    through = False  # whether the next day ends a range, as in M-F
    while rest and (found := _DAY.match(rest)):
        day = (found.lastindex or 1) - 1
        if found[0] == "t" and days and days[-1] in (1, 2):
            day = 3  # Thursday, as in MTWTF
        if through and day > days[-1]:
            days += range(days[-1] + 1, day + 1)
        else:
            days.append(day)
        rest = rest[found.end() :].lstrip()
        through = rest[:1] in ("-", "–") and text.count(rest[0]) == 1
        if through and days == [1] and re.match(r"[-–] ?(th|r)", rest):
            raise Unreadable("that may be two days or three; write TuTh or TuWeTh")
        rest = rest.lstrip("-– ")
    if rest or not days or len(set(days)) < len(days):
        raise Unreadable("expected days such as MWF, TR, TuTh or Tue Thu, or TBA")
    return days
