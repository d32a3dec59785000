"""Finding each table, and getting its cells out of CSV, xlsx, Parquet or a DataFrame."""

import codecs
import csv
import io
import itertools
import logging
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from pmp_ray.errors import InputError
from pmp_ray.tables.schema import MOST_BYTES, TABLES, ReadOptions, folded

TableInput = str | os.PathLike[str] | Mapping[str, pd.DataFrame]
HEADER_WITHIN = 50  # rows: a title may stand above it
_TEXT, _WORKBOOK, _PARQUET = (".csv", ".tsv", ".txt"), (".xlsx", ".xlsm"), (".parquet",)
_NAMES = {
    spelling.removesuffix(ending): name
    for name in TABLES
    for spelling in (folded(name), folded(name).replace("enroll", "enrol"))
    for ending in ("", "s")
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

log = logging.getLogger(__name__)


class Grid(NamedTuple):
    """Numbered rows of cells, as the source has them."""

    place: str
    rows: Iterable[tuple[int, Sequence[Any]]]
    delimiter: str | None = None


Loader = Callable[[ReadOptions, Callable[[Sequence[Any]], int]], Grid]


def table_names(source: TableInput) -> set[str]:
    """The tables that an input has, without reading them or warning of anything."""
    return set(find_tables(source, warn=lambda message: None))


def find_tables(source: TableInput, warn: Callable[[str], None] = log.warning) -> dict[str, Loader]:
    """A loader for each table that the source has. It is given a way to score a row as a header."""
    if isinstance(source, Mapping):
        for name, frame in source.items():
            if not isinstance(frame, pd.DataFrame):
                raise InputError(
                    f"{name} is a {type(frame).__name__}; expected a DataFrame. Read a file with "
                    "pandas.read_csv(path, dtype=str)."
                )
        return {name: partial(_frame, name, frame) for name, frame in source.items()}
    path = Path(source).expanduser()
    if path.is_dir():
        files = [
            file
            for file in sorted(path.iterdir())
            if file.suffix.lower() in (*_TEXT, *_WORKBOOK, *_PARQUET, ".xls", ".ods")
            and file.name[0] not in ".~"
        ]
        return _by_name(
            [(file.stem, file.name, partial(load_file, file)) for file in files], path, warn
        )
    if path.suffix.lower() in _WORKBOOK and path.is_file():
        book = _open_workbook(path)
        sheets = [
            (name, f'sheet "{name}"', partial(_sheet, f"{path.name} [{name}]", book[name]))
            for name in book.sheetnames
        ]
        return _by_name(sheets, path, warn)
    state = "is neither a folder nor an .xlsx workbook" if path.exists() else "does not exist"
    raise InputError(
        f"input: {path} {state}. Give a folder with one file for each table, or a workbook "
        "with one sheet for each."
    )


def _by_name(
    candidates: Sequence[tuple[str, str, Loader]], path: Path, warn: Callable[[str], None]
) -> dict[str, Loader]:
    found: dict[str, tuple[str, Loader]] = {}
    for stem, shown, loader in candidates:
        if (name := _NAMES.get(folded(stem))) in found:
            raise InputError(f"{path} has both {found[name][0]} and {shown}. Keep only one.")
        if name is not None:
            found[name] = shown, loader
        else:
            # A misspelt optional table would otherwise drop a rule in silence.
            warn(f"{shown} is not read: tables are named {', '.join(TABLES)}.")
    return {name: loader for name, (_, loader) in found.items()}


def load_file(path: Path, options: ReadOptions, score: Callable[[Sequence[Any]], int]) -> Grid:
    suffix = path.suffix.lower()
    try:
        _check_size(path.name, path.stat().st_size)
        if suffix in _TEXT:
            return text_grid(path.name, path.read_bytes(), options, score)
        if suffix in _PARQUET:
            return _frame(path.name, parquet.read_table(path).to_pandas(integer_object_nulls=True))
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"cannot read {path.name} ({error}). Check it, or export it again."
        ) from None
    if suffix not in _WORKBOOK:
        raise InputError(f"{path.name} is in a format that is not read. Save it as .xlsx or .csv.")

    def fit(sheet: Any) -> int:
        sheet.reset_dimensions()
        return max(map(score, sheet.iter_rows(max_row=HEADER_WITHIN, values_only=True)), default=0)

    sheets = sorted(_open_workbook(path).worksheets, key=fit, reverse=True)
    if len(sheets) > 1 and fit(sheets[0]) == fit(sheets[1]) > 0:
        raise InputError(
            f'{path.name} has sheets "{sheets[0].title}" and "{sheets[1].title}" that both '
            "fit. Keep only one."
        )
    return _sheet(path.name, sheets[0])


def _check_size(name: str, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{name} holds {size / 1e9:.1f} GB, and the most is {MOST_BYTES / 1e9:g}. Is it "
            "the right file?"
        )


def _frame(place: str, frame: pd.DataFrame, *_: object) -> Grid:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Grid(place, enumerate([list(frame.columns), *cells]))


def _open_workbook(path: Path) -> Any:
    import openpyxl  # slow to import, and most inputs are not workbooks

    try:
        _check_size(path.name, path.stat().st_size)
        data = io.BytesIO(path.read_bytes())
        _check_size(path.name, sum(part.file_size for part in zipfile.ZipFile(data).infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not used
            return openpyxl.load_workbook(data, read_only=True, data_only=True)
    except (OSError, zipfile.BadZipFile, KeyError, SyntaxError) as error:
        raise InputError(
            f"cannot read {path.name} as a workbook ({error}). Save it again as .xlsx, with "
            "no password."
        ) from None


def _sheet(place: str, sheet: Any, *_: object) -> Grid:
    def shown(cell: Any) -> Any:
        # A spreadsheet shows 7 as 007 by its format alone.
        if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
            return str(cell.value).zfill(len(cell.number_format))
        return cell.value

    sheet.reset_dimensions()  # some programs record them wrongly
    return Grid(place, enumerate(([shown(cell) for cell in row] for row in sheet.iter_rows()), 1))


def text_grid(
    name: str, data: bytes, options: ReadOptions, score: Callable[[Sequence[Any]], int]
) -> Grid:
    """The delimiter is the one under which some early row is the best header."""
    text = _decode(name, data, options.encoding).rstrip("\x1a\0")

    def rows(delimiter: str) -> Iterator[tuple[int, list[str]]]:
        # The extra line tells whether the file ends inside a quotation, which swallows rows.
        lines = itertools.chain(io.StringIO(text, newline=None), ["\0"])
        reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
        try:
            for row in reader:
                if row and row[-1].endswith("\0"):
                    if row != ["\0"]:
                        raise csv.Error("a quotation mark is never closed")
                    return
                yield line, row
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{name}, row {line}: {error}. Check the quotation marks there."
            ) from None

    def fit(delimiter: str) -> int:
        head = csv.reader(
            io.StringIO(text[:100_000], newline=None), delimiter=delimiter, skipinitialspace=True
        )
        return max(map(score, itertools.islice(head, HEADER_WITHIN)), default=0)

    delimiter = max(",;\t|", key=fit)
    return Grid(name, rows(delimiter), delimiter)


def _decode(name: str, data: bytes, encoding: str | None) -> str:
    marked = next((own for mark, own in _MARKS if data.startswith(mark)), None)
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if marked is None and max(even, odd) > min(len(data), 400) / 4:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    for attempt in [marked] if marked else ["utf-8", encoding or "cp1252"]:
        try:
            text = data.decode(attempt)
        except UnicodeDecodeError:
            continue
        if attempt == "cp1252" and encoding is None:
            word = next(word for word in re.findall(r'[^,;\t"\r\n]+', text) if not word.isascii())
            log.warning(
                f'{name} is not UTF-8, and was read as Windows-1252. If "{word}" looks wrong, '
                "set encoding=, such as encoding=cp1250."
            )
        return text
    raise InputError(f"{name} is not text in {attempt}. Save it as UTF-8, or set encoding=.")
