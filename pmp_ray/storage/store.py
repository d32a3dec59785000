"""Arrow IPC datasets that grow one part at a time.

A part is a file of the same name in each dataset. The first dataset's file is written last, so a
part counts only once it is whole.

A file is first fetched and then judged. If fetching fails, that is the disk's or the network's
fault: it is an error of its own, and never makes a file count as damaged.

Large files come with their text coded, which takes an eighth of the space. pyarrow cannot sort such
columns, but it reads a whole dataset in the types of the file whose name comes first. So that file
is always stored with plain text.
"""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

import pyarrow as pa

from pmp_ray.errors import InputError
from pmp_ray.storage.arrow_files import (
    Damaged,
    about,
    check,
    from_ipc,
    parse,
    to_ipc,
    with_plain_text,
)
from pmp_ray.storage.folder import Folder

_SUFFIX = ".arrow"
REMOTE_READERS = 16  # threads, which hide an object store's latency


class PartState(NamedTuple):
    """What a check of one part's files found."""

    about: dict[str, Any] | None  # None if none of its files can say
    missing: int  # files
    damaged: int

    @property
    def is_whole(self) -> bool:
        return not (self.missing or self.damaged)


class Store:
    """The datasets of one folder, each with its schema.

    `defaults` has the value of each column that a file may be too old to have.
    """

    def __init__(
        self, folder: Folder, schemas: Mapping[str, pa.Schema], defaults: Mapping[str, Any]
    ) -> None:
        self.folder, self.schemas, self._defaults = folder, schemas, defaults
        self._first = next(iter(schemas))
        self._first_file: str | None = None  # by name, once a write has had to know

    def write(self, part: str, files: Mapping[str, bytes]) -> None:
        """Write one part: a file for each dataset, the first dataset's last."""
        name = part + _SUFFIX
        if self._first_file is None:
            stored_files = [stored_part + _SUFFIX for stored_part in self.parts()]
            self._first_file = min(stored_files, default=name)
        self._first_file = min(self._first_file, name)
        for dataset in reversed(list(self.schemas)):
            data = files[dataset]
            if name == self._first_file:
                table = parse(data)
                data = to_ipc(with_plain_text(table), about(table.schema))
            self.folder.write(_name(dataset, part), data)

    def parts(self, dataset: str | None = None) -> list[str]:
        """The names of the parts that have a file in this dataset, by default the first."""
        names = self.folder.files(dataset or self._first)
        return [name.removesuffix(_SUFFIX) for name in names if name.endswith(_SUFFIX)]

    def survey(self) -> dict[str, PartState]:
        """Check every file of every part. It deletes only what an interrupted write left behind."""
        finished = self.parts()
        for dataset in self.schemas:
            for part in set(self.parts(dataset)) - set(finished):
                self.folder.delete(_name(dataset, part))
        with ThreadPoolExecutor(1 if self.folder.is_local else REMOTE_READERS) as threads:
            return dict(zip(finished, threads.map(self._state, finished), strict=True))

    def abouts(self) -> Iterator[dict[str, Any]]:
        """What each part is about, unless none of its files can say. Nothing is changed."""
        for part in self.parts():
            for dataset in self.schemas:
                with suppress(Damaged):
                    data = self.folder.read_if_there(_name(dataset, part))
                    if data is not None:
                        yield check(data)
                        break

    def delete(self, part: str) -> None:
        self._first_file = None
        for dataset in self.schemas:
            self.folder.delete(_name(dataset, part))

    def _state(self, part: str) -> PartState:
        """Check each of a part's files, and count those that are missing or damaged."""
        found, missing, damaged = None, 0, 0
        for dataset in self.schemas:
            data = self.folder.read_if_there(_name(dataset, part))
            if data is None:
                missing += 1
                continue
            try:
                about_file = check(data)
                found = found or about_file
            except Damaged:
                damaged += 1
        return PartState(found, missing, damaged)

    def read_part(self, dataset: str, part: str, columns: list[str] | None = None) -> pa.Table:
        try:
            return self._completed(dataset, from_ipc(self._fetch(dataset, part), columns), columns)
        except Damaged:
            raise self._unusable(dataset, part) from None

    def inspect_part(self, dataset: str, part: str) -> tuple[pa.Table | None, bool]:
        """For the audit: what a file now holds, if anything, and whether it is unchanged."""
        data = self._fetch(dataset, part)
        for read, is_whole in (from_ipc, True), (parse, False):
            with suppress(Damaged):
                return self._completed(dataset, read(data)), is_whole
        return None, False

    def add_columns(self, part: str) -> None:
        """Give a part's files the columns that they lack, and a checksum. No row changes."""
        for dataset, schema in self.schemas.items():
            data = self.folder.read_if_there(_name(dataset, part))
            if data is None:
                continue
            with suppress(Damaged):  # it will be computed again, with every column
                table = from_ipc(data)
                if table.column_names != schema.names:
                    whole = to_ipc(self._completed(dataset, table), about(table.schema))
                    self.folder.write(_name(dataset, part), whole)

    def place(self, dataset: str, part: str) -> str:
        """A part's file, as a message names it."""
        return self.folder.place(_name(dataset, part))

    def _fetch(self, dataset: str, part: str) -> bytes:
        data = self.folder.read_if_there(_name(dataset, part))
        if data is None:
            raise self._unusable(dataset, part)
        return data

    def _completed(
        self, dataset: str, table: pa.Table, columns: list[str] | None = None
    ) -> pa.Table:
        """The table with exactly these columns, in plain text. A missing one gets its default."""
        schema = self.schemas[dataset]
        for name in columns or schema.names:
            if name not in table.column_names:
                if name not in self._defaults:
                    raise Damaged
                value = pa.scalar(self._defaults[name], schema.field(name).type)
                table = table.append_column(name, pa.repeat(value, len(table)))
        return with_plain_text(table.select(columns or schema.names))

    def _unusable(self, dataset: str, part: str) -> InputError:
        return InputError(
            f"{self.place(dataset, part)} is missing or damaged. Run the same sweep again: it "
            "computes only what is lacking."
        )


def _name(dataset: str, part: str) -> str:
    return f"{dataset}/{part}{_SUFFIX}"
