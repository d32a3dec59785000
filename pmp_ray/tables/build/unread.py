"""Columns that were not read. A rule must never be dropped in silence.

In `courses` and `preferences`, each gets a warning until the user maps or ignores it. One whose
values show that it would change the seats stops the run.
"""

import difflib
import re

import numpy as np
import pandas as pd

from pmp_ray.tables.advice import setting
from pmp_ray.tables.build.doubts.doubt import Doubt, words_of
from pmp_ray.tables.build.doubts.of_sections import could_be_subjects, doubt_of_sections
from pmp_ray.tables.build.doubts.of_times import doubts_of_times
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.forms.form import is_about_her
from pmp_ray.tables.schema import CHOICES, TABLES, folded
from pmp_ray.tables.values.course_codes import spelling
from pmp_ray.tables.values.table import Table

ACCOUNTED_FOR = ("courses", "preferences")
NEAR_HEADER, VERY_NEAR = 0.75, 0.85  # as alike as "yeer" and "year", or "years" and "year"
MOST_PAIRS_TRIED = 20_000  # of a course and a cell beside it: a sample shows what they are
# The other tables have many columns of no consequence, so only these headers get a warning.
_RULE_LIKE = {
    "students": r"\bmin|\bmax|limit|load|priorit|\bholds?\b|eligib|status|credit|\bunits?\b|year"
    r"|grade|class|level|cohort|senior|rank|athlet|honou?r|accommod|unavail|taken|complet",
    "completed": r"grade|status|pass|result|withdr",
}
_ANY_RULE = r"\bmin|\bmax|limit|section|year|level|depart|major|college|until|term"


def doubts_of(table: Table, catalogue: Table, makes_schedules: bool) -> dict[RawColumn, Doubt]:
    """The table's unread columns that would change the seats.

    Times and links matter only where stated preferences are turned into schedules.
    """
    filled = [column for column in table.unread if column.texts]
    found: dict[RawColumn, Doubt | None] = {}
    if table.name == "courses":
        of_times = doubts_of_times(table) if makes_schedules else {}
        found = {
            column: of_times.get(column) or doubt_of_sections(table, column, makes_schedules)
            for column in filled
            if column.header not in table.warned_of
        }
    elif table.name == "preferences" and CHOICES not in table.further:
        found = {column: _doubt_of_wishes(table, column, catalogue) for column in filled}
    return {column: doubt for column, doubt in found.items() if doubt is not None}


def _doubt_of_wishes(table: Table, column: RawColumn, catalogue: Table) -> Doubt | None:
    """A doubt if a column beside each student's course names its sections, or other courses."""
    if is_about_her(column.header):
        return None
    pairs = pd.DataFrame({"course": table["course"], "cell": column.code}).drop_duplicates()
    pairs = pairs.dropna().head(MOST_PAIRS_TRIED)
    cells = (cell_text.text(column.distinct[code]) for code in pairs["cell"])
    stated = {
        (spelling(course), spelling(cell))
        for course, cell in zip(pairs["course"], cells, strict=True)
        if cell
    }
    rows = zip(catalogue["course"], catalogue["section"], catalogue["section_id"], strict=True)
    sections, keys, courses = set(), set(), set()
    for course, section, key in rows:
        courses.add(spelling(course or ""))
        sections.add((spelling(course or ""), spelling(section or "")))
        keys.add((spelling(course or ""), spelling(key or "")))
    if stated and "section" not in table:
        for name, known in ("section_id", keys), ("section", sections):
            if len(stated & known) >= 0.9 * len(stated):
                holds = "names sections. If she wants only that section,"
                return Doubt(holds, {name: [column.header]})
    is_other_course = [cell in courses and cell != course for course, cell in stated]
    if stated and np.mean(is_other_course) >= (0.9 if _are_numbers(column) else 0.3):
        return Doubt("holds other courses. Give each a row of its own", {})
    return None


def _are_numbers(column: RawColumn) -> bool:
    return all(map(str.isdigit, column.texts))


def check_unread(table: Table, catalogue: Table, makes_schedules: bool) -> None:
    """Refuse or warn of a table's unread columns."""
    if table.options.IS_STORED:
        return
    doubts = doubts_of(table, catalogue, makes_schedules)
    for column, doubt in doubts.items():
        ignoring = table.options.ignoring(table.name, column.header)
        settings = [setting(table.name, name, *headers) for name, headers in doubt.mapping.items()]
        remedy = f" add {' '.join(settings)}" if settings else ""
        table.refuse(
            f'the column "{column.header}" ({column.sample}) {doubt.holds}{remedy} or, '
            f"{doubt.otherwise}, add {ignoring}"
        )
    left = [
        column
        for column in table.unread
        if column.texts and column not in doubts and column.header not in table.warned_of
    ]
    if table.name in ACCOUNTED_FOR:
        _warn_of_each(table, left)
    else:
        _warn_of_rule_like(table, left)


def _warn_of_each(table: Table, columns: list[RawColumn]) -> None:
    """Warn of each column. Its values are shown, and not kept, since they may be private."""
    for column in columns:
        opening = f'{table.place}: the column "{column.header}" is not read.'
        remedies = ""
        if name := likely_meaning(table, column):
            remedies = f" If it is {name}, add {setting(table.name, name, column.header)}"
        if column is columns[-1]:
            ignoring = table.options.ignoring(table.name, *(left.header for left in columns))
            them = "it" if len(columns) == 1 else f"these {len(columns)}"
            remedies += f"{' or, to' if remedies else ' To'} leave {them} out, add {ignoring}"
        table.problems.warn(opening + remedies, f"{opening} It holds {column.sample}.{remedies}")


def _warn_of_rule_like(table: Table, columns: list[RawColumn]) -> None:
    absent = [folded(name) for name in TABLES[table.name] if name not in table.raw]
    for column in columns:
        # One that has our own header was left out for a reason.
        if folded(column.header) in absent:
            continue
        is_rule_like = re.search(_RULE_LIKE.get(table.name, _ANY_RULE), words_of(column))
        if name := likely_meaning(table, column, VERY_NEAR if is_rule_like else NEAR_HEADER):
            table.warn(f'the column "{column.header}" is not read. If it is {name}, rename it.')
        elif is_rule_like:
            table.warn(
                f'the column "{column.header}" looks like a rule, but is not read. To say that '
                f"this is meant, add {table.options.ignoring(table.name, column.header)}"
            )


def likely_meaning(table: Table, column: RawColumn, alike: float = NEAR_HEADER) -> str | None:
    """The column of ours that this one may be: by its values, or by a misspelt header."""
    is_catalogue = table.name == "courses"
    if is_catalogue and "section_id" not in table and _holds_keys(table, column):
        return "section_id"
    if is_catalogue and column.texts and could_be_subjects(table, column):
        return "subject"
    unlikely = ("subject", "number", "start_date", "end_date", "email")
    absent = {folded(name): name for name in TABLES[table.name] if name not in table.raw}
    near = difflib.get_close_matches(folded(column.header), absent, 1, alike)
    if not near or near[0] == folded(column.header) or absent[near[0]] in unlikely:
        return None
    return absent[near[0]]


def _holds_keys(table: Table, column: RawColumn) -> bool:
    """Whether the column has a different long number for each section."""
    n_sections = len(set(zip(table["course"], table["section"], strict=True)))
    are_long_numbers = all(re.fullmatch(r"\d{4,}", text) for text in column.texts)
    return are_long_numbers and len(column.texts) == n_sections > 1
