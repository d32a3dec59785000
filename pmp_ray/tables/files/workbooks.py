"""The cells of an Excel workbook, as a spreadsheet shows them.

calamine reads the values. It leaves out three things that a person would see, which are looked up
in the workbook's own XML: leading zeros that a number format adds, error values, and formulas that
were saved without a result. Tags are matched without their namespace, as strict files use another.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pmp_ray.errors import InputError
from pmp_ray.tables.files.cell_text import NoValue
from pmp_ray.tables.files.grid import HEADER_WITHIN, Grid, HeaderScore, check_size
from pmp_ray.tables.problems import a_few

_FORMULA_OR_ERROR = re.compile(rb"""<(\w+:)?f[ />]|t=["']e["']""")
# A value beyond column ZZ and row 9,999, for which calamine would lay out billions of cells.
_FAR_CORNER = re.compile(rb'r="([A-Z]{3}\d{5,})"[^>/]*>')
_UNSAVED = "it is a formula with no stored result; open the workbook in a spreadsheet and save it"


class Workbook:
    def __init__(self, path: Path) -> None:
        from python_calamine import CalamineWorkbook  # most inputs are not workbooks

        self._name = path.name
        with self._reading():
            check_size(path.name, path.stat().st_size)
            data = path.read_bytes()
            self._parts = zipfile.ZipFile(io.BytesIO(data))
            check_size(path.name, sum(part.file_size for part in self._parts.infolist()))
            self._values = CalamineWorkbook.from_filelike(io.BytesIO(data))
            self._book = ElementTree.fromstring(self._parts.read("xl/workbook.xml"))
            self.sheets = self._sheet_parts()
            self.hidden = {
                sheet.attrib["name"]
                for sheet in self._book.iterfind(".//{*}sheet")
                if sheet.get("state", "visible") != "visible"
            }

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn any failure to read the workbook into an `InputError`."""
        try:
            yield
        except (InputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in calamine is no `Exception`
            raise InputError(
                f"cannot read {self._name} as a workbook ({error}). Save it again as .xlsx, with "
                "no password."
            ) from None

    def _sheet_parts(self) -> dict[str, str]:
        """Each worksheet's name, and its file inside the workbook."""
        links = ElementTree.fromstring(self._parts.read("xl/_rels/workbook.xml.rels"))
        targets = {
            link.attrib["Id"]: posixpath.join("/xl", link.attrib["Target"]).lstrip("/")
            for link in links
            if link.attrib["Type"].endswith("/worksheet")
        }
        return {
            sheet.attrib["name"]: targets[value]
            for sheet in self._book.iterfind(".//{*}sheet")
            for key, value in sheet.attrib.items()
            if key.endswith("}id") and value in targets
        }

    def best_sheet(self, score: HeaderScore) -> str:
        """The name of the sheet whose header fits best. A hidden one only if no other fits."""
        with self._reading():
            fit = {
                name: max(map(score, self._sheet(name).to_python(nrows=HEADER_WITHIN)), default=0)
                for name in self.sheets
            }
            visible = {name: fit[name] for name in fit if name not in self.hidden}
            if visible and (any(visible.values()) or not any(fit.values())):
                fit = visible
            first, *others = sorted(fit, key=fit.__getitem__, reverse=True)
        if others and fit[first] == fit[others[0]] > 0:
            raise InputError(
                f'{self._name} has sheets "{first}" and "{others[0]}" that both fit. Hide one.'
            )
        return first

    def _sheet(self, name: str) -> Any:
        if stray := _FAR_CORNER.search(self._parts.read(self.sheets[name])):
            raise InputError(f"{self._name} has a stray value in {stray[1].decode()}. Delete it.")
        return self._values.get_sheet_by_name(name, load_merged_cells=True)

    def grid(self, name: str, place: str) -> Grid:
        with self._reading():
            sheet = self._sheet(name)
            rows = sheet.to_python(skip_empty_area=False)
            self._show_hidden(self._parts.read(self.sheets[name]), rows)
            merged = _fill_merged(rows, sheet.merged_cell_ranges or [])
        warnings = []
        if name in self.hidden:
            warnings.append(
                f"{place} is a hidden sheet, and is read since no visible one has this table."
            )
        if merged:
            warnings.append(
                f"{place}: cells are merged down rows {a_few(merged)}. Each of those rows is read "
                "as having the value for itself, not as sharing it."
            )
        return Grid(place, enumerate(rows, 1), warnings=warnings)

    @cached_property
    def _widths(self) -> dict[str, int]:
        """The styles that show 7 as 007, each with its number of digits."""
        if "xl/styles.xml" not in self._parts.namelist():
            return {}
        styles = ElementTree.fromstring(self._parts.read("xl/styles.xml"))
        codes = {
            number_format.get("numFmtId"): number_format.get("formatCode", "")
            for number_format in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        widths = {}
        for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
            code = codes.get(style.get("numFmtId"), "")
            if re.fullmatch("00+", code):
                widths[str(number)] = len(code)
        return widths

    def _show_hidden(self, xml: bytes, rows: list[list[Any]]) -> None:
        """Put into `rows` what calamine leaves out."""
        if not self._widths and not _FORMULA_OR_ERROR.search(xml):
            return
        # Some programs store 0 for every formula, and ask the spreadsheet to work them out.
        calculation = self._book.find("{*}calcPr")
        is_stale = calculation is not None and calculation.get("fullCalcOnLoad") in ("1", "true")
        for row, column, cell in _cells(xml):
            kind = cell.get("t", "n")
            stored = cell.findtext("{*}v") or ""
            is_formula = cell.find("{*}f") is not None
            width = self._widths.get(cell.get("s", "0"))
            is_blank_text = kind in ("str", "inlineStr")
            digits = stored.removesuffix(".0")
            if kind == "e":
                _put(rows, row, column, NoValue(stored, "it is an error value; correct it"))
            elif is_formula and ((stored == "0" and is_stale) or not (stored or is_blank_text)):
                _put(rows, row, column, NoValue(f"={cell.findtext('{*}f')}", _UNSAVED))
            elif kind == "n" and width and digits.isdigit():
                _put(rows, row, column, digits.zfill(width))


def _cells(xml: bytes) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """Each cell with its row and column, from 0. One with no address follows the one before."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.rpartition("}")[2] == "row":
            row = int(element.get("r", row + 2)) - 1
            column = -1
            for cell in element.iterfind("{*}c"):
                letters = cell.get("r", "").rstrip("0123456789")
                column = _column_number(letters) if letters else column + 1
                yield row, column, cell
            element.clear()


def _column_number(letters: str) -> int:
    """The number of the column with these letters, from 0.

    >>> _column_number("A"), _column_number("AB")
    (0, 27)
    """
    return (
        sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1]))
        - 1
    )


def _put(rows: list[list[Any]], row: int, column: int, value: Any) -> None:
    """Set one cell, adding rows and cells to reach it if need be."""
    rows += [[] for _ in range(row + 1 - len(rows))]
    rows[row] += [None] * (column + 1 - len(rows[row]))
    rows[row][column] = value


def _fill_merged(rows: list[list[Any]], ranges: list[Any]) -> list[str]:
    """Give every cell of a merged range its value. Returns those that span several rows."""
    merged = []
    for (top, left), (bottom, right) in ranges:
        if top < len(rows) and left < len(rows[top]) and rows[top][left] != "":
            for row in rows[top : bottom + 1]:
                row[left : right + 1] = [rows[top][left]] * len(row[left : right + 1])
            if bottom > top:
                merged.append(f"{top + 1}–{bottom + 1}")
    return list(dict.fromkeys(merged))
