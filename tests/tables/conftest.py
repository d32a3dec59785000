import re

import pytest

from pmp_ray import InputError
from pmp_ray.tables.build.read_term import read_term
from pmp_ray.tables.schema import ReadOptions
from tests.helpers import write_tables

TABLES = {
    "students": "student\nS1\nS2\n",
    "courses": "course,capacity\nArt,1\nBand,1\nChess,1\n",
    "preferences": "student,course,rank\nS1,Art,1\nS1,Band,2\n",
}


class Reader:
    """Reads tables given as text. A remedy is followed by passing its words back as a setting."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, *settings, **tables):
        columns, others = {}, {}
        for key, _, value in (own.partition("=") for own in settings):
            if key.startswith("+columns."):
                _, table, name = key.split(".")
                columns.setdefault(table, {})[name] = value
            else:
                others[key] = value
        return read_term(
            write_tables(self.folder, **TABLES | tables), ReadOptions(columns, **others)
        )

    def refusal(self, *settings, **tables):
        with pytest.raises(InputError) as raised:
            self(*settings, **tables)
        return str(raised.value)

    def remedies(self, *settings, **tables):
        """The settings that the message offers, as a user would copy them: up to a space."""
        return re.findall(r"\+columns\.\S+|date_order=\w+", self.refusal(*settings, **tables))

    def orders(self, *settings, **tables):
        """Each student's acceptable courses, her best first."""
        term, orders = self(*settings, **tables).term, {}
        rows = zip(-term.utility, term.student, term.offering, strict=True)
        for _, student, offering in sorted(own for own in rows if own[0] < 0):
            orders.setdefault(term.students[student], []).append(term.offering_names[offering])
        return orders


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
