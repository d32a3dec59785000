"""The cells of a CSV or TSV file, in whichever encoding and with whichever delimiter."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial

import pyarrow as pa
from pyarrow import csv as arrow_csv

from pmp_ray.errors import InputError
from pmp_ray.tables.files.grid import HEADER_WITHIN, Grid, HeaderScore

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 100_000  # characters from which the delimiter is chosen


def text_grid(name: str, data: bytes, encoding: str | None, score: HeaderScore) -> Grid:
    """The cells of a text file, from its bytes."""
    text, warnings = _decode(name, data, encoding)
    text = text.rstrip("\x1a\0")

    def rows(delimiter: str) -> Iterator[tuple[int, list[str]]]:
        # The extra line tells whether the file ends inside a quotation, which swallows rows.
        lines = itertools.chain(io.StringIO(text, newline=None), ["\0"])
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        line = 1
        try:
            for row in reader:
                if row and row[-1].endswith("\0"):
                    if row != ["\0"]:
                        raise csv.Error("a quotation mark is never closed")
                    return
                yield line, row
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{error} in row {line}. Check the quotation marks there.") from None

    delimiter = _delimiter(text[:_SAMPLE], name.lower().endswith(".tsv"), score)
    return Grid(name, rows(delimiter), delimiter, warnings, partial(_columns, text, delimiter))


def _columns(text: str, delimiter: str, first: int, width: int) -> list[pa.Array] | None:
    """The columns from line `first` on, or None if anything in them is irregular.

    Arrow gives the same cells as `csv`, many times faster. Irregular files are left to `csv`.
    """
    lines = text.replace("\r\n", "\n").split("\n", first - 1)
    body = lines[-1]
    is_quoted_oddly = body.count('"') % 2 or f'{delimiter} "' in body or '\n "' in body
    if len(lines) < first or is_quoted_oddly or any("\r" in part for part in lines):
        return None
    names = [str(number) for number in range(width)]
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(body.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    if len(table) != body.rstrip("\n").count("\n") + 1:
        return None
    return [column.combine_chunks().dictionary_encode() for column in table.columns]


def _delimiter(sample: str, is_tsv: bool, score: HeaderScore) -> str:
    """The delimiter that makes an early row the best header, or else the rows most alike."""
    if is_tsv and "\t" in sample:
        return "\t"

    def fit(delimiter: str) -> tuple[int, int]:
        lines = io.StringIO(sample, newline=None)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        head = list(itertools.islice(reader, HEADER_WITHIN))
        named = max(map(score, head), default=0)
        widths = Counter(len(row) for row in head if len(row) > 1)
        return named, 0 if named else max(widths.values(), default=0)

    return max("\t,;|" if is_tsv else ",;\t|", key=fit)


def _decode(name: str, data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The file's text, and a warning if its encoding had to be guessed."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    even_zeros, odd_zeros = data[:400:2].count(0), data[1:400:2].count(0)
    if marked is None and max(even_zeros, odd_zeros) > min(len(data), 400) / 4:
        marked = "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    attempts = [marked] if marked else ["utf-8", encoding or "cp1252"]
    for attempt in attempts:
        try:
            text = data.decode(attempt)
        except UnicodeDecodeError:
            continue
        if attempt == "cp1252" and encoding is None:
            word = next(word for word in re.findall(r'[^,;\t"\r\n]+', text) if not word.isascii())
            return text, [
                f'{name} is not UTF-8, and was read as Windows-1252. If "{word}" looks wrong, '
                "set encoding=, such as encoding=cp1250."
            ]
        return text, []
    raise InputError(f"{name} is not text in {attempt}. Save it as UTF-8, or set encoding=.")
