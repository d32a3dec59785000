"""One table, from a grid of cells to typed columns."""

import difflib
import itertools
import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.arrays import Bools, Floats, floats
from pmp_ray.errors import InputError
from pmp_ray.tables import cells
from pmp_ray.tables.files import HEADER_WITHIN, Grid, Loader, TableInput, find_tables
from pmp_ray.tables.problems import Problems
from pmp_ray.tables.schema import MOST_OTHER_ROWS, MOST_ROWS, TABLES, ReadOptions, folded

log = logging.getLogger(__name__)

NEAR_HEADER = 0.75  # as alike as "yeer" and "year"
_NUMERIC = {"number": cells.number, "amount": cells.amount, "whole": cells.whole}
_PLAIN: dict[str, Callable[[Any], Any]] = {
    "name": cells.text,
    "text": cells.text,
    "flag": cells.flag,
    "year": cells.year,
    "years": cells.years,
}


@dataclass(frozen=True, eq=False)
class Table:
    """A blank or unreadable cell is None. A column that is wholly blank is absent."""

    place: str
    row: list[int]  # as the user's own program numbers it
    columns: dict[str, NDArray[Any]]
    blank: dict[str, Bools]
    problems: Problems

    def __len__(self) -> int:
        return len(self.row)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name] if name in self else np.full(len(self), None)

    def numbers(self, name: str, blank: float = np.nan) -> Floats:
        values = floats(self[name])
        return floats(np.where(np.isnan(values), blank, values))

    def complain(self, position: Any, message: str | Callable[[], str], kind: str) -> None:
        self.problems.add(self.place, self.row[position], message, kind)

    def require(self, name: str, remedy: str = "fill it in") -> None:
        for position in np.flatnonzero(self.blank.get(name, np.ones(len(self)))):
            self.complain(position, f"{name} is blank; {remedy}.", name)

    def refuse_repeats(self, what: str, *keys: NDArray[Any], among: Bools | None = None) -> Bools:
        """Complain of each row whose keys an earlier row has, and return which rows those are."""
        frame = pd.DataFrame(dict(enumerate(keys)))
        frame = frame if among is None else frame[among]
        repeated = np.zeros(len(self), np.bool_)
        first: dict[Any, int] = {}
        for position, *key in frame[frame.duplicated(keep=False)].itertuples():
            earlier = first.setdefault(repr(key), position)
            if earlier != position:
                repeated[position] = True
                self.complain(
                    position,
                    f"{what} repeats row {self.row[earlier]}; keep one of them.",
                    "repeats",
                )
        return repeated


def read_tables(
    source: TableInput,
    needed: Sequence[str],
    optional: Sequence[str],
    options: ReadOptions,
    problems: Problems,
) -> tuple[dict[str, Table], set[str]]:
    """The tables asked for, and the names of all that the source has.

    It stops only where a table cannot be read at all; faults in cells are left in `problems`.
    """
    loaders, tables, fatal = find_tables(source), {}, False
    for name in (*needed, *optional):
        try:
            if name in loaders:
                tables[name] = read_table(name, loaders[name], options, problems)
                if name in needed and not len(tables[name]):
                    raise InputError(f"{tables[name].place} has a header but no rows. Add them.")
                if not len(tables[name]):
                    log.warning(f"{tables.pop(name).place} has no rows, and is left out.")
            elif name in needed:
                columns = ", ".join(key for key, own in TABLES[name].items() if own.required)
                raise InputError(
                    f"there is no such table. Add {name}.csv, with the columns {columns}."
                )
        except InputError as error:
            problems.add(name, None, str(error))
            fatal = True
    if fatal:
        problems.stop_if_any()
    return tables, set(loaders)


def read_table(name: str, load: Loader, options: ReadOptions, problems: Problems) -> Table:
    headers = options.headers(name)

    def score(row: Sequence[Any]) -> int:
        present = set(map(folded, row))
        return sum(not present.isdisjoint(own) for own in headers.values())

    grid = load(options, score)
    rows = iter(grid.rows)
    head = list(itertools.islice(rows, HEADER_WITHIN))
    at = max(
        range(len(head)),
        key=lambda place: (score(head[place][1]), sum(map(bool, head[place][1]))),
        default=0,
    )
    header = head[at][1] if head else []
    position = _positions(name, grid.place, header, options)
    most = MOST_ROWS.get(name, MOST_OTHER_ROWS)
    numbers, body = _body(grid, itertools.chain(head[at + 1 :], rows), len(header), most, problems)
    table = Table(grid.place, numbers, {}, {}, problems)
    raw = {column: _distinct([row[place] for row in body]) for column, place in position.items()}
    kinds = {column: TABLES[name][column].kind for column in raw}
    numeric = (value for column in raw if kinds[column] in _NUMERIC for value in raw[column][1])
    mark = {"point": ".", "comma": ","}.get(options.decimal or "") or cells.decimal_mark(
        numeric, grid.delimiter
    )
    for column, (code, distinct) in raw.items():
        if (kind := kinds[column]) == "moment":
            _add_moments(table, column, code, distinct, mark, options)
        else:
            parse = _PLAIN.get(kind) or partial(_NUMERIC[kind], mark=mark, delimiter=grid.delimiter)
            _add(table, column, code, distinct, parse)
        if TABLES[name][column].required:
            table.require(column)
    return table


def _positions(
    name: str, place: str, header: Sequence[Any], options: ReadOptions
) -> dict[str, int]:
    present, position = [folded(cell) for cell in header], {}
    missing = []
    for column, own in options.headers(name).items():
        match = next((alias for alias in own if alias in present), None)
        if match is not None and present.count(match) > 1:
            raise InputError(
                f'{place} has two columns headed "{header[present.index(match)]}". Rename one.'
            )
        if match is not None:
            position[column] = present.index(match)
        elif TABLES[name][column].required or column in options.columns.get(name, {}):
            missing.append(column)
    if missing:
        found = ", ".join(f'"{str(cell)[:30]}"' for cell in header[:20] if cell) or "missing"
        raise InputError(
            f"{place} has no column for {' or '.join(missing)}; its headers are {found}. "
            f"Rename one, or add +columns.{name}.{missing[0]}=HEADER (in Python, see `columns`)."
        )
    unread = {own: header[at] for at, own in enumerate(present) if at not in position.values()}
    for column in sorted(TABLES[name].keys() - position.keys()):
        # A misspelt optional header would otherwise drop a rule in silence.
        for near in difflib.get_close_matches(folded(column), unread, 1, NEAR_HEADER):
            log.warning(
                f'{place}: the column "{unread[near]}" is not read. If it is {column}, rename it.'
            )
    return position


def _body(
    grid: Grid, rows: Iterable[tuple[int, Sequence[Any]]], width: int, most: int, problems: Problems
) -> tuple[list[int], list[Sequence[Any]]]:
    numbers, body = [], []
    for number, row in rows:
        if not any(map(_is_filled, row)):
            continue
        if grid.delimiter and any(map(_is_filled, row[width:])):
            message = (
                f'it has more cells than the header; quote any value that holds "{grid.delimiter}".'
            )
            problems.add(grid.place, number, message, "the number of cells")
            continue
        numbers.append(number)
        body.append(row if len(row) >= width else [*row, *[None] * (width - len(row))])
        if len(body) > most:
            raise InputError(
                f"{grid.place} has more than {most:,} rows, the most. Is it the right file?"
            )
    return numbers, body


def _is_filled(cell: Any) -> bool:
    return cell is not None and bool(str(cell).strip())


def _distinct(values: list[Any]) -> tuple[NDArray[np.intp], list[Any]]:
    """Each distinct value is parsed once, however many rows have it."""
    seen: dict[Any, int] = {}
    try:
        code = [seen.setdefault(value, len(seen)) for value in values]
    except TypeError:  # a DataFrame's cell may hold a list
        return _distinct(
            [", ".join(map(str, v)) if pd.api.types.is_list_like(v) else v for v in values]
        )
    return np.array(code, np.intp), list(seen)


def _add(
    table: Table,
    column: str,
    code: NDArray[np.intp],
    distinct: list[Any],
    parse: Callable[[Any], Any],
) -> None:
    parsed, blank = np.full(len(distinct), None), np.zeros(len(distinct), np.bool_)
    faults = {}
    for place, value in enumerate(distinct):
        if value is None or (isinstance(value, str) and cells.text(value) is None):
            blank[place] = True
            continue
        try:
            parsed[place] = parse(value)
        except cells.Unreadable as error:
            faults[place] = f'{column} is "{str(value).strip()[:60]}"; {error}.'
    for position in np.flatnonzero(np.isin(code, list(faults))):
        table.complain(position, faults[code[position]], column)
    if not blank.all():
        table.columns[column], table.blank[column] = parsed[code], blank[code]


def _add_moments(
    table: Table,
    column: str,
    code: NDArray[np.intp],
    distinct: list[Any],
    mark: str | None,
    options: ReadOptions,
) -> None:
    """Only the order of moments matters, so the column becomes their ranks."""
    given = None if options.date_order is None else options.date_order == "day_first"
    shown, ranks = cells.day_first(distinct) if given is None else given, list[Floats]()
    for is_day_first in (False, True) if shown is None else (shown,):
        # The second reading is only for comparison: its faults are the first one's again.
        own = Table(table.place, table.row, {}, {}, Problems()) if ranks else table
        _add(
            own, column, code, distinct, partial(cells.moment, is_day_first=is_day_first, mark=mark)
        )
        if len({isinstance(value, datetime) for value in own[column] if value is not None}) > 1:
            raise InputError(
                f"{table.place}: {column} mixes dates with plain numbers. Use one form."
            )
        ranks.append(floats(pd.Series(list(own[column])).rank()))
    if not np.array_equal(ranks[0], ranks[-1], equal_nan=True):
        position = np.nanargmax(np.abs(ranks[0] - ranks[-1]))
        message = (
            f'{column} is "{distinct[code[position]]}", and no row shows whether the day or the '
            "month comes first; set date_order=day_first or date_order=month_first."
        )
        table.complain(position, message, column)
    if column in table:
        table.columns[column] = ranks[0]
