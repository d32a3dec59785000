"""When a section meets, as a student is told."""

from datetime import date
from typing import NamedTuple

from pmp_ray.market.catalogue import Catalogue
from pmp_ray.tables.build.date_columns import EARLIEST_DATE
from pmp_ray.tables.build.timetable import ON_ONE_DATE, THROUGHOUT, WEEK
from pmp_ray.tables.values.meetings import DAY
from pmp_ray.tables.values.weeks import EVERY_WEEK, in_words

_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


class WeeklyMeeting(NamedTuple):
    begin: int  # minutes from the start of Monday
    end: int
    when: str  # its dates or weeks; empty if it runs throughout


def weekly_meetings(catalogue: Catalogue, section: int) -> list[WeeklyMeeting]:
    """The section's meetings that have clock times and recur."""
    found = set()
    for meeting in range(*catalogue.meeting_start[section : section + 2]):
        begin, end = catalogue.meetings[meeting].tolist()
        if begin < WEEK:
            dates = _dates(*catalogue.running[meeting]) if len(catalogue.running) else ""
            weeks = _weeks(int(catalogue.weeks[meeting])) if len(catalogue.weeks) else ""
            found.add(WeeklyMeeting(begin, end, ", ".join(filter(None, (dates, weeks)))))
    return sorted(found)


def dated_meetings(catalogue: Catalogue, section: int) -> list[str]:
    """The section's meetings on one date, such as "9 Jun 2027 8:00–10:59"."""
    meetings = range(*catalogue.meeting_start[section : section + 2])
    found = []
    for meeting in meetings:
        begin, end = catalogue.meetings[meeting].tolist()
        if begin >= ON_ONE_DATE:
            first, last = catalogue.running[meeting].tolist()
            if first == last:  # the others are copies of weekly meetings
                found.append((first, begin, end))
    days = [(date.fromordinal(day), _times(begin, end)) for day, begin, end in sorted(found)]
    return [f"{day.day} {day:%b %Y} {times}" for day, times in days]


def meetings_in_words(catalogue: Catalogue, section: int) -> str:
    """All of the section's times, such as "Mon Wed 9:00–10:15 odd weeks"."""
    days_at: dict[str, list[str]] = {}
    for begin, end, when in weekly_meetings(catalogue, section):
        days_at.setdefault(f"{_times(begin, end)} {when}".strip(), []).append(_DAYS[begin // DAY])
    weekly = [f"{' '.join(days)} {times}" for times, days in days_at.items()]
    return " and ".join([*weekly, *dated_meetings(catalogue, section)])


def _times(begin: int, end: int) -> str:
    minutes = begin % DAY, begin % DAY + end - begin
    return "–".join(f"{minute // 60}:{minute % 60:02}" for minute in minutes)


def _dates(first: int, last: int) -> str:
    """When a meeting runs, such as "3 Sep – 19 Oct". It is empty if it runs throughout."""
    if (first, last) == THROUGHOUT:
        return ""
    if first < EARLIEST_DATE or last == THROUGHOUT[1]:
        return "part of the year"
    days = date.fromordinal(first), date.fromordinal(last)
    return " – ".join(f"{day.day} {day:%b}" for day in days)


def _weeks(bits: int) -> str:
    if bits == EVERY_WEEK:
        return ""
    words = in_words(bits)
    return f"{words} weeks" if words.isalpha() else f"weeks {words}"
