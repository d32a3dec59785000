"""Finding each table, and getting its cells out of CSV, xlsx, Parquet or a DataFrame."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from pmp_ray.errors import InputError
from pmp_ray.tables.files.grid import Grid, HeaderScore, check_size
from pmp_ray.tables.files.text_files import text_grid
from pmp_ray.tables.files.workbooks import Workbook
from pmp_ray.tables.schema import TABLES, ReadOptions, folded

TableInput = str | os.PathLike[str] | Mapping[str, pd.DataFrame]
Loader = Callable[[ReadOptions, HeaderScore], Grid]
_TEXT, _WORKBOOK, _PARQUET = (".csv", ".tsv", ".txt"), (".xlsx", ".xlsm"), (".parquet",)
_NAMES = {
    spelling.removesuffix(ending): name
    for name in TABLES
    for spelling in (folded(name), folded(name).replace("enroll", "enrol"))
    for ending in ("", "s")
}


def table_names(source: TableInput) -> set[str]:
    """The tables that an input has, without reading them or warning of anything."""
    return set(find_tables(source, warn=lambda message: None))


def find_tables(source: TableInput, warn: Callable[[str], None]) -> dict[str, Loader]:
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
        book = Workbook(path)
        sheets = [
            (name, f'sheet "{name}"', partial(_sheet, book, name, f"{path.name} [{name}]"))
            for name in _visible_first(book)
        ]
        return _by_name(sheets, path, warn)
    state = "is neither a folder nor an .xlsx workbook" if path.exists() else "does not exist"
    raise InputError(
        f"input: {path} {state}. Give a folder with one file for each table, or a workbook "
        "with one sheet for each."
    )


def _visible_first(book: Workbook) -> list[str]:
    """The workbook's sheets, but for a hidden one whose table is on a visible sheet too."""
    visible = {_NAMES.get(folded(name)) for name in book.sheets if name not in book.hidden}
    replaced = {name for name in book.hidden if _NAMES.get(folded(name)) in visible - {None}}
    return [name for name in book.sheets if name not in replaced]


def _by_name(
    candidates: Sequence[tuple[str, str, Loader]], path: Path, warn: Callable[[str], None]
) -> dict[str, Loader]:
    """The loaders by table name, from each file's or sheet's (stem, name to show, loader)."""
    found: dict[str, tuple[str, Loader]] = {}
    for stem, shown, loader in candidates:
        name = _NAMES.get(folded(stem))
        if name in found:
            raise InputError(f"{path} has both {found[name][0]} and {shown}. Keep only one.")
        if name is not None:
            found[name] = shown, loader
        else:
            # A misspelt optional table would otherwise drop a rule in silence.
            warn(f"{shown} is not read: tables are named {', '.join(TABLES)}.")
    return {name: loader for name, (_, loader) in found.items()}


def load_file(path: Path, options: ReadOptions, score: HeaderScore) -> Grid:
    """The cells of one file. Of a workbook, it takes the sheet whose header fits best."""
    suffix = path.suffix.lower()
    try:
        check_size(path.name, path.stat().st_size)
        if suffix in _TEXT:
            return text_grid(path.name, path.read_bytes(), options.encoding, score)
        if suffix in _PARQUET:
            return _frame(path.name, parquet.read_table(path).to_pandas(integer_object_nulls=True))
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"cannot read {path.name} ({error}). Check it, or export it again."
        ) from None
    if suffix not in _WORKBOOK:
        raise InputError(f"{path.name} is in a format that is not read. Save it as .xlsx or .csv.")
    book = Workbook(path)
    sheet = book.best_sheet(score)
    return book.grid(sheet, f"{path.name} [{sheet}]" if len(book.sheets) > 1 else path.name)


def _sheet(book: Workbook, name: str, place: str, *_: object) -> Grid:
    return book.grid(name, place)


def _frame(place: str, frame: pd.DataFrame, *_: object) -> Grid:
    """A DataFrame's cells, with its column names as row 0."""
    is_named = any(name is not None and name not in frame.columns for name in frame.index.names)
    # A grid of students by courses has the students as its index, with or without a name.
    if is_named or (frame.index.name is None and frame.index.inferred_type == "string"):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy()
    return Grid(place, enumerate(itertools.chain([list(frame.columns)], map(tuple, cells))))
