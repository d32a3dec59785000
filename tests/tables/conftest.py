import re
import shlex

import pytest

from pmp_ray import InputError
from pmp_ray.engine.settings import Settings
from pmp_ray.library.compose import _with_settings_as_written
from pmp_ray.settings.request import Request
from pmp_ray.tables.build.read_term import read_term
from pmp_ray.tables.build.stored import stored_files, stored_term
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.term.allocate import Allocator, TermChoices
from tests.helpers import write_tables

TABLES = {
    "students": "student\nS1\nS2\n",
    "courses": "course,capacity\nArt,1\nBand,1\nChess,1\n",
    "preferences": "student,course,rank\nS1,Art,1\nS1,Band,2\n",
}
_SETTING = r"'\+values[^']*'|\+(?:columns|values)\.\S+|(?:date_order|bad_rows)=\w+"


class Reader:
    """Reads tables given as text. A remedy is followed by passing its words back as a setting."""

    def __init__(self, folder):
        self.folder = folder

    @staticmethod
    def options(settings):
        """The settings as the command takes them. Those of `columns` and `values` need no Hydra."""
        others = dict(typed.split("=") for typed in settings if not typed.startswith("+"))
        nested = [typed for typed in settings if typed.startswith("+")]
        request = Request.of("allocate", others, typed=others)
        return ReadOptions.of(_with_settings_as_written(request, nested))

    def __call__(self, *settings, **tables):
        return read_term(write_tables(self.folder, **TABLES | tables), self.options(settings))

    def refusal(self, *settings, **tables):
        with pytest.raises(InputError) as raised:
            self(*settings, **tables)
        return str(raised.value)

    @staticmethod
    def settings_in(message):
        """The settings that a message offers, as a shell would pass them on."""
        return [shlex.split(typed)[0] for typed in re.findall(_SETTING, message)]

    def remedies(self, *settings, **tables):
        return self.settings_in(self.refusal(*settings, **tables))

    def orders(self, *settings, **tables):
        """Each student's acceptable courses, her best first."""
        term, orders = self(*settings, **tables).term, {}
        rows = zip(-term.utility, term.student, term.offering, strict=True)
        for _, student, offering in sorted(own for own in rows if own[0] < 0):
            orders.setdefault(term.students[student], []).append(term.offering_names[offering])
        return orders

    def result(self, *settings, **tables):
        """The audited allocation's tables. A folder's copy of the input must give the same term."""
        read = self(*settings, **tables)
        files = stored_files(read.tables)
        copy = stored_term({name.split("/")[1]: text.encode() for name, text in files.items()})
        assert copy.term.fingerprint() == read.term.fingerprint()
        assert copy.reading.section_labels == read.reading.section_labels
        return Allocator(read, TermChoices(), Settings()).allocate()

    def seats(self, *settings, **tables):
        """Each student's courses and sections, as one text such as "Art 01, Art L1, Band"."""
        seats = self.result(*settings, **tables).allocation
        names = seats["course"] + " " + seats.get("section", seats["course"].str[:0]).fillna("")
        return names.str.strip().groupby(seats["student"]).agg(", ".join).to_dict()


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
