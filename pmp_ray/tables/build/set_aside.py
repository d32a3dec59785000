"""`bad_rows=set_aside`: going on without the responses that cannot be read."""

import re

import numpy as np
import pandas as pd

from pmp_ray.errors import Problem
from pmp_ray.tables.build.read_tables import TableReader
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.values.names import UNKNOWN, Names

SET_ASIDE = "set_aside.csv"
COLUMNS = ["file", "row", "student", "problem"]
# A question about the whole table is asked at its first row, and is no fault of that student's.
_QUESTION = re.compile(r"date_order=|decimal=|\.zero=|time zone")


def set_aside(reader: TableReader, students: Names) -> pd.DataFrame:
    """Take out of `preferences` all rows of each student with an unreadable one, and list why.

    No part of her response counts, and no earlier one: neither is what she last asked for.
    """
    table, problems = reader.tables["preferences"], reader.problems
    if "preferences" not in reader.senders or not problems.rows_of(table.place):
        return pd.DataFrame(columns=COLUMNS)
    raw, who = reader.senders["preferences"]
    sender_of = dict(zip(raw.row.tolist(), who.each(cell_text.text), strict=True))

    def is_hers(problem: Problem) -> bool:
        return problem.row in sender_of and not _QUESTION.search(problem.message)

    if table.options.bad_rows == "stop":
        # Where most rows are faulty, the fault is in the reading.
        faulty = problems.rows_of(table.place, unless=_QUESTION) & sender_of.keys()
        if 0 < len(faulty) <= len(sender_of) / 2:
            remedy = "to go on without the responses in those rows, add bad_rows=set_aside"
            problems.hint(table.place, None, remedy)
        return pd.DataFrame(columns=COLUMNS)
    withdrawn = problems.withdraw(table.place, is_hers)
    rows = {problem.row or 0 for problem in withdrawn}
    spelt = {sender: _on_the_roster(sender, students) for sender in set(sender_of.values())}
    senders = {spelt[sender_of[row]] for row in rows} - {None}
    rows |= {row for row, sender in sender_of.items() if spelt[sender] in senders}
    reader.tables["preferences"] = left = table.take(~np.isin(table.row, list(rows)))
    listed = pd.DataFrame(
        [
            (
                table.place,
                problem.row,
                _on_the_roster(sender_of[problem.row], students),
                problem.message,
            )
            for problem in withdrawn
        ],
        columns=COLUMNS,
    ).sort_values("row", kind="stable", ignore_index=True)
    if withdrawn and not len(left):
        for problem in withdrawn:
            problems.add(table.place, problem.row, problem.message, problem.column)
        left.refuse(
            "every response that names a course is unreadable, so none is set aside. Correct them."
        )
    elif withdrawn:
        table.warn(set_aside_in_words(listed))
    return listed


def set_aside_in_words(listed: pd.DataFrame) -> str:
    """How many responses the list is about, and where. Each row with no sender is one."""
    is_anonymous = listed["student"].fillna("") == ""
    count = listed["student"][~is_anonymous].nunique() + listed["row"][is_anonymous].nunique()
    counted = "1 response was" if count == 1 else f"{count:,} responses were"
    return f"{counted} set aside as unreadable, for row {a_few(list(listed['row'].unique()))}."


def _on_the_roster(sender: str | None, students: Names) -> str | None:
    """The sender as the roster spells her, if it has her."""
    number = students.number(sender)
    return sender if number == UNKNOWN else students.names[number]
