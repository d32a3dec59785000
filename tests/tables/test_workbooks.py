"""A workbook is read as a spreadsheet shows it, or not at all."""

import zipfile

import openpyxl
import pytest

from pmp_ray import InputError
from pmp_ray.tables.build.read_term import read_term

SHEETS = {
    "students": [["student", "max_courses", "note"], [7, 2], ["008", 2]],
    "courses": [["course", "capacity"], ["Art", 1]],
    "preferences": [["student", "course", "rank"], ["007", "Art", 1]],
}
STRICT = {
    "schemas.openxmlformats.org/spreadsheetml/2006/main": "purl.oclc.org/ooxml/spreadsheetml/main",
    "schemas.openxmlformats.org/officeDocument/2006/relationships": (
        "purl.oclc.org/ooxml/officeDocument/relationships"
    ),
}


@pytest.fixture
def workbook(tmp_path):
    def read(cells=(), merge=None, xml=()):
        book = openpyxl.Workbook()
        for name, rows in SHEETS.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book["students"]["A2"].number_format = "000"
        for place, value in dict(cells).items():
            book["students"][place] = value
        if merge:
            book["students"].merge_cells(merge)
        book.save(tmp_path / "saved.xlsx")
        with (
            zipfile.ZipFile(tmp_path / "saved.xlsx") as saved,
            zipfile.ZipFile(tmp_path / "term.xlsx", "w") as edited,
        ):
            parts = {name: saved.read(name).decode() for name in saved.namelist()}
            for old, new in dict(xml).items():
                assert any(old in part for part in parts.values()), old
                parts = {name: part.replace(old, new) for name, part in parts.items()}
            for name, part in parts.items():
                edited.writestr(name, part)
        term = read_term(tmp_path / "term.xlsx").term
        return dict(zip(term.students, term.max_courses.tolist(), strict=True))

    return read


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"merge": "B2:B3"},
        {"xml": STRICT},
        {"xml": {"<fill><patternFill /></fill>": "<fill />"}},
        {"xml": {'<family val="2" />': '<family val="34" />'}},
        {"cells": {"B2": "=1+1"}, "xml": {"<v />": "<v>2</v>"}},
        {"cells": {"C2": "=1+1", "C3": "#N/A"}},
    ],
)
def test_it_is_read_as_it_is_shown(workbook, change):
    assert workbook(**change) == {"007": 2, "008": 2}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"cells": {"B3": "=1+1"}},
            'row 3: max_courses is "=1\\+1"; it is a formula with no stored',
        ),
        ({"cells": {"B3": "=1+1"}, "xml": {"<v />": "<v>0</v>"}}, "formula with no stored"),
        ({"cells": {"B3": "#N/A"}}, 'row 3: max_courses is "#N/A"; it is an error value'),
        ({"cells": {"XFD1000000": "x"}}, "stray value in XFD1000000"),
        ({"xml": {"</sheetData>": "<"}}, "cannot read term.xlsx as a workbook"),
    ],
)
def test_a_cell_with_no_value_is_never_a_blank(workbook, change, message):
    with pytest.raises(InputError, match=message):
        workbook(**change)


def test_a_visible_sheet_is_read_before_a_hidden_one_and_is_named(read):
    read()
    (read.folder / "courses.csv").unlink()
    book = openpyxl.Workbook()
    old, new = book.active, book.create_sheet("This year")
    for row in (
        ["course", "capacity", "section", "credits"],
        ["Art", 9, "A", 3],
        ["Band", 9, "A", 3],
    ):
        old.append(row)
    for row in ["course", "capacity"], ["Art", 1], ["Band", 2]:
        new.append(row)
    old.sheet_state, book.active = "hidden", 1
    book.save(read.folder / "courses.xlsx")
    term, _, reading = read_term(read.folder)
    assert (term.capacity.tolist(), reading.tables[1].place) == ([1, 2], "courses.xlsx [This year]")
    new.delete_rows(1, 3)
    book.save(read.folder / "courses.xlsx")
    assert "is a hidden sheet" in read_term(read.folder).reading.warnings[0]
