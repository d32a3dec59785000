"""Columns that were not read, and should have been: a rule must never be dropped in silence.

One whose name or values show that the schedules would be wrong without it stops the run, until it
is mapped or ignored by name. One that only looks like a rule gets a warning.
"""

import difflib
import re
from collections.abc import Callable

import pandas as pd

from pmp_ray.tables.build.timetable import WEEKLY
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.schema import TABLES, folded, setting
from pmp_ray.tables.values import cells
from pmp_ray.tables.values.meetings import NO_MEETING, TIME_OF_DAY, TIMES, begins_with_days, days_in
from pmp_ray.tables.values.table import Table

NEAR_HEADER = 0.75  # as alike as "yeer" and "year"
_NOT_A_MEETING = re.compile(
    r"exam|final|office|duration|length|updated|modified|created|deadline|\bdrop|withdraw"
)
# Under these headers, Wu is no Wednesday and Sunday, and LA no lab.
_OTHER_TEXT = re.compile(r"instructor|teacher|bldg|building|room|campus|title|offered")
_SLOT = re.compile(
    r"\b(period|block|slot|timeslot|time|hour|band|meets|meeting|pattern)s?\b|^(per|pd|expression)$"
)
_A_COUNT = re.compile(r"credit|contact|\b(hours|meetings|slots|full)\b|\bper .|part time")
_BEGINS, _ENDS = r"start|begin|from|first", r"\bend|\bto\b|until|last|finish|stop"
_PART_OF_YEAR = re.compile(r"\b(term|session|semester|quarter|trimester|half|ptrm|weeks|season)\b")
_DATE = re.compile(
    r"\d\d?/\d\d?(?:/\d+)?|\d{1,4}[.-]\d{1,2}[.-]\d{1,4}|(?i:[a-z]{3,9}\.? \d{1,2},? \d{4})"
)
_COMPONENT = re.compile(
    r"(?i)lec(ture)?|le|lab(oratory)?|la|lb|dis(c|cussion)?|di|rec(itation)?|tut(orial)?"
    r"|pra(c|ctical)?|(lab|laboratory|lecture)[ /-]\w+"
)
_SHARED = re.compile(r"cross ?list|xlist|xlst|combined|shared|supervisor (cap|quota|max|limit)")
_RULE_LIKE = {
    "courses": r"req|restrict|consent|permi|eligib|reserv|\bmin|\bmax|limit|quota|exclu|conflict"
    r"|cancel|status|wait|enrolled|enrl tot|campus|open to|only|priorit|credit|\bunits?\b|exam"
    r"|supervisor|\blink|cross ?list",
    "students": r"\bmin|\bmax|limit|load|priorit|\bholds?\b|eligib|status|credit|\bunits?\b|year"
    r"|grade|class|level|cohort|senior|rank|athlet|honou?r|accommod|unavail|taken|complet",
    "completed": r"grade|status|pass|result|withdr",
    "preferences": r"req|\bmin|\bmax|how many|priorit|alternat|backup|group|weight|approv|consent"
    r"|unavail|cannot|section",
}
_ANY_RULE = r"\bmin|\bmax|limit|section|year|level|depart|major|college|until|term"


def check_unread(table: Table, makes_schedules: bool) -> None:
    """Refuse or warn of a table's unread columns that seem to hold a rule.

    Only stated preferences are turned into schedules, so a column stops the run only if it
    `makes_schedules`.
    """
    if table.options.IS_STORED:
        return
    filled = [column for column in table.unread if column.texts]
    stops = {}
    if makes_schedules and table.name == "courses":
        for column in filled:
            if why := _why_needed(table, column):
                stops[column] = why
    ignoring = table.options.ignoring(table.name, *(column.header for column in stops))
    for column, why in stops.items():
        table.refuse(f'the column "{column.header}" {why} or, to leave it out, add {ignoring}')
    absent = {folded(name): name for name in TABLES[table.name] if name not in table.raw}
    for column in filled:
        # One that has our own header was left out for a reason, such as dates that never differ.
        if column in stops or folded(column.header) in absent:
            continue
        near = difflib.get_close_matches(folded(column.header), absent, 1, NEAR_HEADER)
        if near and absent[near[0]] not in ("subject", "number", "start_date", "end_date"):
            table.warn(
                f'the column "{column.header}" is not read. If it is {absent[near[0]]}, rename it.'
            )
        elif re.search(_RULE_LIKE.get(table.name, _ANY_RULE), _words(column.header)):
            table.warn(
                f'the column "{column.header}" looks like a rule, but is not read. To say that '
                f"this is meant, add {table.options.ignoring(table.name, column.header)}"
            )


def _words(header: str) -> str:
    """A header as lower-case words: `PartOfTerm` and `part_of_term` become `part of term`."""
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z0-9])", " ", header).casefold()


def _mostly(column: RawColumn, test: Callable[[str], object]) -> bool:
    """Whether at least half of the column's different texts pass the test, TBA aside."""
    stated = [text for text in column.texts if not NO_MEETING.fullmatch(text)]
    return bool(stated) and 2 * sum(bool(test(text)) for text in stated) >= len(stated)


def _why_needed(table: Table, column: RawColumn) -> str | None:
    """What the column holds and how to have it read, if schedules would be wrong without it."""
    words = _words(column.header)
    if _NOT_A_MEETING.search(words):
        return None
    if _OTHER_TEXT.search(words) and not _mostly(column, begins_with_days):
        return None
    if (name := _part_of_a_meeting(column, words)) is not None:
        if name not in table and not (name == "time" and "start" in table):
            what = "days" if name == "days" else "times"
            return f"holds meeting {what}. To check clashes, add {_as(table, name, column)}"
        if any(column.same_as(read_column) for read_column in table.raw.values()):
            return None
        return "holds further meetings. Give each its own row, or join them with semicolons;"
    time_columns = [table[name] for name in WEEKLY if name != "days" and name in table]
    has_no_time = pd.isna(pd.DataFrame([*time_columns, [None] * len(table)])).all()
    fills_a_gap = has_no_time & pd.notna(column.each(cell_text.text))
    why: str | None
    if _SLOT.search(words) and not _A_COUNT.search(words) and fills_a_gap.any():
        mapping = _as(table, "slot", column)
        why = f"may say when sections meet. If those with the same value clash, add {mapping}"
    elif time_columns and len(column.texts) > 1:
        why = _why_it_divides_the_year(table, column, words)
    else:
        why = None
    return why or _why_seats_are_tied(table, column, words)


def _as(table: Table, name: str, column: RawColumn) -> str:
    """The setting that reads the file's `column` as our column `name`."""
    return setting(table.name, name, column.header)


def _why_it_divides_the_year(table: Table, column: RawColumn, words: str) -> str | None:
    """Why the column is needed, if it seems to hold sections' dates or terms."""
    if "start_date" in table and "end_date" in table:
        return None
    if _mostly(column, _DATE.search) and re.search(f"{_BEGINS}|{_ENDS}|date", words):
        if any(len(_DATE.findall(text)) > 1 for text in column.texts):
            return "holds the dates of a section. Split it into start_date and end_date;"
        name = "end_date" if re.search(_ENDS, words) else "start_date"
        return (
            f"holds dates, and sections clash only while both run. Add {_as(table, name, column)}"
        )
    is_part = _PART_OF_YEAR.search(words) and not re.search(r"hours|credit", words)
    if is_part and not ("term" in table and len(table.raw["term"].texts) > 1):
        return (
            "may divide the year, and sections clash only while both run. Give start_date and "
            f"end_date; or, if its values never overlap, add {_as(table, 'term', column)}"
        )
    return None


def _part_of_a_meeting(column: RawColumn, words: str) -> str | None:
    """Our name for the column, if its values are days, times of day, or both."""
    if _mostly(column, _has_times) or _mostly(column, begins_with_days):
        return "time" if _mostly(column, TIMES.fullmatch) else "meetings"
    is_end = re.search(_ENDS, words)
    is_edge = is_end or re.search(_BEGINS, words)
    if _mostly(column, TIME_OF_DAY.fullmatch) or (is_edge and _mostly(column, _is_four_digit_time)):
        return "end" if is_end else "start"
    # F and S alone may be fall and spring, and MUS is no Monday, Sunday and Saturday.
    is_clear = "day" in words or any(len(text) > 1 for text in column.texts)
    return "days" if is_clear and _mostly(column, _is_week) else None


def _has_times(text: str) -> bool:
    """Whether the text has a range of times. One such as 100-200 counts only beside days."""
    found = TIMES.search(text)
    is_sure = found and re.search(r"(?i)[:hm]", found[0])
    return bool(is_sure or (found and (_is_week(text[: found.start()]) or found[0][0] == "0")))


def _is_four_digit_time(text: str) -> bool:
    return bool(re.fullmatch(r"([01]?\d|2[0-3])[0-5][05]", text))


def _is_week(text: str) -> bool:
    """Whether the text names days in their order, beginning with one from Monday to Friday."""
    try:
        days = days_in(text.casefold())
    except cells.Unreadable:
        return False
    return days == sorted(days) and days[0] < 5


def _why_seats_are_tied(table: Table, column: RawColumn, words: str) -> str | None:
    """Why the column is needed, if it seems to hold components, links or shared seats."""
    values = pd.Series(column.each(cell_text.text))
    is_kind = _mostly(column, _COMPONENT.fullmatch) or "component" in words
    if (
        is_kind
        and "component" not in table
        and (values.groupby(table["course"]).nunique() > 1).any()
    ):
        return (
            "shows courses with several parts, such as a lecture and a lab. If she takes one "
            f"section of each, add {_as(table, 'component', column)}"
        )
    if _mostly(column, lambda text: text.casefold() in ("y", "n", "yes", "no")):
        return None
    if re.search(r"\blink|assoc", words) and "component" in table and "linked_to" not in table:
        return (
            "may tie labs to lectures. If it names the sections that each may go with, add "
            + _as(table, "linked_to", column)
        )
    name = "shared_capacity" if re.search(r"cap|seats|max|quota|limit", words) else "shared_with"
    is_repeated = values.dropna().duplicated().any() or values.isin(table["course"]).any()
    if _SHARED.search(words) and name not in table and is_repeated:
        return f"shows sections that share seats. To keep to those, add {_as(table, name, column)}"
    return None
