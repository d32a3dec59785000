"""Arrow IPC datasets that grow one part at a time.

A part is a file of the same name in each dataset. The first dataset's file is written last, so a
part counts only once it is whole.

A file is first fetched and then judged. If fetching fails, that is the disk's or the network's
fault: it is an error of its own, and never makes a file count as damaged.

A large university's rows have their text coded, which takes an eighth of the space, in every file
of a dataset. pyarrow cannot sort such columns, but it reads a whole dataset in the types of the
file whose name comes first. So such a dataset begins with a file of no rows, in plain text.
"""

import heapq
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa

from pmp_ray.errors import InputError
from pmp_ray.storage.arrow_files import (
    Damaged,
    about,
    check,
    from_ipc,
    parse,
    to_ipc,
    with_coded_text,
    with_plain_text,
)
from pmp_ray.storage.folder import Folder

_SUFFIX = ".arrow"
REMOTE_READERS = 16  # threads, which hide an object store's latency
READ_AHEAD = 256  # files
MOST_READ_WHOLE = 2_000  # parts; at the paper's size that is over 2 GB
# Its ending keeps it from readers that are given `*.arrow`.
PLAIN_COLUMNS = "0-columns.ipc"
Found = TypeVar("Found")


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
        self,
        folder: Folder,
        schemas: Mapping[str, pa.Schema],
        defaults: Mapping[str, Any],
        coded_datasets: Collection[str] = (),
    ) -> None:
        self.folder, self.schemas, self._defaults = folder, schemas, defaults
        self._first = next(iter(schemas))
        self._coded = coded_datasets

    def write(self, part: str, files: Mapping[str, bytes]) -> None:
        write_part(self.folder, part, files)

    def write_plain_columns(self, columns: Mapping[str, pa.Schema]) -> None:
        """Begin each coded dataset with an empty file that has its `columns` in plain text."""
        for dataset in self._coded:
            empty = to_ipc(columns[dataset].empty_table(), {})
            self.folder.write(f"{dataset}/{PLAIN_COLUMNS}", empty)

    def parts(self, dataset: str | None = None) -> list[str]:
        """The names of the parts that have a file in this dataset, by default the first."""
        return list(self._changed_at(dataset or self._first))

    def survey(self) -> dict[str, PartState]:
        """Check each part's files. It deletes only what an interrupted write left behind.

        Beyond the newest `MOST_READ_WHOLE` parts, which are those that a crash can have cut short,
        only the first dataset's file is read. The others need only be there.
        """
        listed = {dataset: self._changed_at(dataset) for dataset in self.schemas}
        finished = listed[self._first]
        for dataset, parts in listed.items():
            for part in parts.keys() - finished.keys():
                self.folder.delete(_name(dataset, part))
        newest = set(heapq.nlargest(MOST_READ_WHOLE, finished, key=finished.__getitem__))

        def state(part: str) -> PartState:
            is_complete = all(part in parts for parts in listed.values())
            if is_complete and part not in newest:
                return self._state(part, [self._first])
            return self._state(part, self.schemas)

        return dict(zip(finished, self._for_each(state, list(finished)), strict=True))

    def _changed_at(self, dataset: str) -> dict[str, int]:
        """When each part's file in this dataset last changed."""
        files = self.folder.files(dataset).items()
        return {name.removesuffix(_SUFFIX): when for name, when in files if name.endswith(_SUFFIX)}

    def _for_each(self, read: Callable[[str], Found], parts: Sequence[str]) -> Iterator[Found]:
        """What `read` gives for each part, in order. On an object store it reads many at once."""
        if self.folder.is_local:
            yield from map(read, parts)
            return
        with ThreadPoolExecutor(REMOTE_READERS) as threads:
            for first in range(0, len(parts), READ_AHEAD):
                yield from threads.map(read, parts[first : first + READ_AHEAD])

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
        for dataset in self.schemas:
            self.folder.delete(_name(dataset, part))

    def _state(self, part: str, datasets: Iterable[str]) -> PartState:
        """Check a part's file in each of these, and count those that are missing or damaged."""
        found, missing, damaged = None, 0, 0
        for dataset in datasets:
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

    def read_parts(
        self, dataset: str, parts: Sequence[str], columns: list[str] | None = None
    ) -> Iterator[pa.Table]:
        """`read_part` for each of these parts, in order."""
        return self._for_each(lambda part: self.read_part(dataset, part, columns), parts)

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
                    whole = self._completed(dataset, table)
                    if dataset in self._coded:
                        whole = with_coded_text(whole)
                    self.folder.write(_name(dataset, part), to_ipc(whole, about(table.schema)))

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
        present = set(table.column_names)
        for name in columns or schema.names:
            if name not in present:
                if name not in self._defaults:
                    raise Damaged
                value = pa.scalar(self._defaults[name], schema.field(name).type)
                table = table.append_column(name, pa.repeat(value, len(table)))
        return with_plain_text(table.select(columns or schema.names))

    def _unusable(self, dataset: str, part: str) -> InputError:
        return InputError(
            f"{self.place(dataset, part)} is missing or damaged. Run the same sweep again: it "
            f"computes only what is lacking. Among over {MOST_READ_WHOLE:,} results, it finds a "
            "damaged file only once you have deleted it."
        )


def write_part(folder: Folder, part: str, files: Mapping[str, bytes]) -> None:
    """Write one part: a file for each dataset. The first goes last, once the others are there."""
    first, *others = files

    def write(dataset: str) -> None:
        folder.write(_name(dataset, part), files[dataset])

    if folder.is_local or not others:
        for dataset in others:
            write(dataset)
    else:
        with ThreadPoolExecutor(len(others)) as threads:
            list(threads.map(write, others))
    write(first)


def _name(dataset: str, part: str) -> str:
    return f"{dataset}/{part}{_SUFFIX}"
