"""Arrow IPC datasets that grow one part at a time.

A part is a file of the same name in each dataset. The first dataset's file is written last, so a
part counts only once it is whole.
"""

import json
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pyarrow as pa

from pmp_ray.errors import InputError
from pmp_ray.runtime.folder import Folder

_ABOUT = b"pmp_ray"
_SUFFIX = ".arrow"


def to_ipc(table: pa.Table, about: Mapping[str, Any]) -> bytes:
    """A compressed Arrow file, with `about` in its schema's metadata."""
    table = table.replace_schema_metadata({_ABOUT: json.dumps(about)})
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    with pa.ipc.new_file(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


class Store:
    def __init__(self, folder: Folder, schemas: Mapping[str, pa.Schema]) -> None:
        self.folder, self._schemas = folder, schemas
        self._first = next(iter(schemas))

    def write(self, part: str, files: Mapping[str, bytes]) -> None:
        for dataset in reversed(list(self._schemas)):
            self.folder.write(f"{dataset}/{part}{_SUFFIX}", files[dataset])

    def parts(self, dataset: str | None = None) -> list[str]:
        names = self.folder.files(dataset or self._first)
        return [name.removesuffix(_SUFFIX) for name in names if name.endswith(_SUFFIX)]

    def survey(self) -> tuple[dict[str, dict[str, Any]], dict[str, dict[str, Any] | None]]:
        """What each whole part is about, and each damaged one, if that can still be read.

        It deletes only what an interrupted write left behind.
        """
        finished = self.parts()
        for dataset in self._schemas:
            for part in set(self.parts(dataset)) - set(finished):
                self.folder.delete(f"{dataset}/{part}{_SUFFIX}")
        with ThreadPoolExecutor(1 if self.folder.is_local else 16) as threads:
            found = threads.map(lambda part: self._about(part, self._schemas), finished)
            whole = {
                part: own for part, own in zip(finished, found, strict=True) if own is not None
            }
        return whole, {
            part: self._about(part, [self._first]) for part in finished if part not in whole
        }

    def delete(self, part: str) -> None:
        for dataset in self._schemas:
            self.folder.delete(f"{dataset}/{part}{_SUFFIX}")

    def _about(self, part: str, datasets: Iterable[str]) -> dict[str, Any] | None:
        try:
            for dataset in datasets:
                with self.folder.open(f"{dataset}/{part}{_SUFFIX}") as file:
                    schema = pa.ipc.open_file(file).schema
            return about(schema)
        except (ValueError, FileNotFoundError, KeyError, TypeError):
            return None
        except OSError as error:
            # Arrow reports a garbled footer like this, but also a failing network: only the
            # first is a reason to delete anything.
            if "flatbuffer" in str(error).lower():
                return None
            raise InputError(f"Cannot read {self.folder.place(dataset)}: {error}") from None

    def read_part(self, dataset: str, part: str, columns: list[str] | None = None) -> pa.Table:
        name, schema = f"{dataset}/{part}{_SUFFIX}", self._schemas[dataset]
        wanted = columns and [schema.get_field_index(column) for column in columns]
        try:
            with self.folder.open(name) as file:
                options = pa.ipc.IpcReadOptions(included_fields=wanted)
                table = pa.ipc.open_file(file, options=options).read_all()
            return table.select(columns or schema.names)
        except (pa.ArrowException, OSError, KeyError):
            raise InputError(
                f"{self.folder.place(name)} is missing or damaged. Delete it if it is there, and "
                "run the same sweep again: it computes only what is lacking."
            ) from None


def about(schema: pa.Schema) -> dict[str, Any]:
    """What `to_ipc` was told about a file."""
    return dict(json.loads(schema.metadata[_ABOUT]))
