"""One Arrow IPC file, which says what it is about and carries its own checksum.

The checksum is in the schema's metadata, which the format stores twice: at the file's head and in
its footer. It is that of the whole file with zeros in those two places. So the file is still
written in one atomic step, and any Arrow reader can open it.
"""

import json
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from pmp_ray.checksums import checksum

_ABOUT, _CHECKSUM = b"pmp_ray", b"pmp_ray.checksum"
_MARK, _BLANK = b"pmp-ray crc32 ", b"00000000"
CODED_TEXT = pa.dictionary(pa.int32(), pa.string())
QUICK_LEVEL = -5  # of zstd: on our repetitive columns, a third of the usual level's time
FEWEST_BYTES_IN_THREADS = 200_000  # a smaller file is read before Arrow's threads have woken


class Damaged(Exception):
    """These bytes are not those that were written."""


def to_ipc(table: pa.Table, about: Mapping[str, Any]) -> bytes:
    """A compressed Arrow file, with `about` in its schema's metadata."""
    table = table.replace_schema_metadata({_ABOUT: json.dumps(about), _CHECKSUM: _MARK + _BLANK})
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression=pa.Codec("zstd", QUICK_LEVEL), use_threads=False)
    with pa.ipc.new_file(sink, table.schema, options=options) as writer:
        writer.write_table(table.combine_chunks())
    blank = bytes(sink.getvalue())
    return _with_checksum(blank, checksum(blank).encode())


def coded(schema: pa.Schema) -> pa.Schema:
    """The same columns, with each text stored once and its rows as numbers."""
    return pa.schema(
        field.with_type(CODED_TEXT) if field.type == pa.string() else field for field in schema
    )


def with_coded_text(table: pa.Table) -> pa.Table:
    """The table with its text columns dictionary-encoded, which pandas reads as categories."""
    for place, kind in enumerate(table.schema.types):
        if kind == pa.string():
            table = table.set_column(
                place, table.field(place).name, table[place].dictionary_encode()
            )
    return table


def with_plain_text(table: pa.Table) -> pa.Table:
    """The table, with any coded text spelt out in every row."""
    for place, kind in enumerate(table.schema.types):
        if pa.types.is_dictionary(kind):
            table = table.set_column(place, table.field(place).name, table[place].cast(pa.string()))
    return table


def check(data: bytes) -> dict[str, Any]:
    """Test a file's checksum, and return what the file is about. Raises `Damaged`.

    A file that has no checksum is read to its end instead.
    """
    if _MARK not in data:
        return about(parse(data).schema)
    _check_sum(data)
    return about(pa.ipc.open_file(data).schema)


def from_ipc(data: bytes, columns: list[str] | None = None) -> pa.Table:
    """The table in a whole file, with those of these columns that it has."""
    if _MARK in data:
        _check_sum(data)
    return parse(data, columns)


def parse(data: bytes, columns: list[str] | None = None) -> pa.Table:
    """Whatever table the bytes hold, even if it is not the one that was written."""
    try:
        wanted = None
        if columns:
            names = pa.ipc.open_file(data).schema.names
            wanted = [place for place, name in enumerate(names) if name in columns]
        is_large = len(data) > FEWEST_BYTES_IN_THREADS
        options = pa.ipc.IpcReadOptions(included_fields=wanted, use_threads=is_large)
        table = pa.ipc.open_file(data, options=options).read_all()
        table.validate(full=True)
        about(table.schema)
    # The bytes are in memory, so no error here can be the disk's or the network's.
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise Damaged from None
    return table


def about(schema: pa.Schema) -> dict[str, Any]:
    """What `to_ipc` was told about a file."""
    return dict(json.loads(schema.metadata[_ABOUT]))


def _check_sum(data: bytes) -> None:
    blank = _with_checksum(data, _BLANK)
    if data != _with_checksum(blank, checksum(blank).encode()):
        raise Damaged


def _with_checksum(data: bytes, digits: bytes) -> bytes:
    """The file's bytes, with these digits in both of the places that hold its checksum."""
    head = data.find(_MARK) + len(_MARK)
    foot = data.rfind(_MARK) + len(_MARK)
    if head == foot:
        raise Damaged
    return b"".join(
        [data[:head], digits, data[head + len(digits) : foot], digits, data[foot + len(digits) :]]
    )
