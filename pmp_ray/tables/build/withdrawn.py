"""In a later round, rows that still name a course or a section which has left the catalogue."""

from collections.abc import Sequence

import numpy as np

from pmp_ray.market.sections import offering_name
from pmp_ray.tables.build.roster import Roster
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.values.spelling import loose
from pmp_ray.tables.values.table import Table

# A pin is a promise, so one in a section that is gone stays an error.
_TABLES = ("preferences", "priorities", "adjustments", "conflicts", "reservations")


def drop_withdrawn(
    tables: dict[str, Table], roster: Roster, offered_earlier: Sequence[tuple[str, str | None]]
) -> None:
    """Take out of `tables` each row that names one of those, with a warning.

    A name that neither round has is left for the reader to complain of.
    """
    if not offered_earlier:
        return
    before = _keys(offered_earlier)
    withdrawn = before - _keys(list(roster.offering_names()))
    for name in (name for name in _TABLES if name in tables and withdrawn):
        table = tables[name]
        is_dropped, named = np.zeros(len(table), np.bool_), set()
        for column in ("course", "course_a", "course_b"):
            for row, (course, section) in enumerate(
                zip(table[column], table["section"], strict=True)
            ):
                if course and _key(course, section) in withdrawn:
                    is_dropped[row] = True
                    named.add(offering_name(course, section))
        if named:
            table.warn(
                f"it names {a_few(sorted(named))}, which the earlier round had and the catalogue "
                "now lacks. Those count as cancelled; if they were only renamed, correct the rows."
            )
            tables[name] = table.take(~is_dropped)


def _keys(offerings: Sequence[tuple[str, str | None]]) -> set[tuple[str, str]]:
    """Every way in which a row could name one of these: with its section, or without."""
    return {_key(course, named) for course, section in offerings for named in (section, None)}


def _key(course: str, section: str | None) -> tuple[str, str]:
    return loose(course), loose(section or "")
