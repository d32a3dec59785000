"""A folder of results, on disk or on S3, in which every write is atomic."""

import copy
import json
import os
import threading
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import fs

from pmp_ray.errors import InputError, RunError
from pmp_ray.redaction import redact
from pmp_ray.storage.lease import NAME as LEASE
from pmp_ray.storage.lease import in_use, leased
from pmp_ray.storage.locks import is_shared, lock

MANIFEST = "manifest.json"
LOCK = ".lock"
# Names that begin with a dot are invisible to `pyarrow.dataset`.
_PARTIAL = ".partial-"
# Arrow's names for the file systems on which a file appears only when it is whole.
_ATOMIC = ("local", "s3", "gcs")


class Folder:
    """Reads and writes the files of one folder, on disk or on an object store.

    `location` is a path, or a URI that `pyarrow.fs.FileSystem.from_uri` understands.
    """

    def __init__(self, location: str | os.PathLike[str]) -> None:
        location = os.fspath(location)
        self._shown = redact(location)
        try:
            self._fs, self._root = _resolve(location)
        except (pa.ArrowException, OSError, RuntimeError, ValueError) as error:
            raise InputError(
                f"Cannot open {self}: {redact(str(error)).rstrip('.')}. Give a folder's path, or a "
                "URI such as s3://bucket/folder?region=us-east-1."
            ) from None
        self.is_local = isinstance(self._fs, fs.LocalFileSystem)
        self._is_atomic = self._fs.type_name in _ATOMIC
        # How another process would name it. It may hold a password, so it is never shown.
        self.location = self._root if self.is_local else location

    def __str__(self) -> str:
        return self._shown

    def contains(self, other: "Folder") -> bool:
        """Whether the other is this folder, or lies inside it."""
        mine, theirs = (f"{os.path.realpath(folder._root)}/" for folder in (self, other))
        return theirs.startswith(mine)

    @property
    def name(self) -> str:
        """The last part of its path."""
        return self._root.rstrip("/").rpartition("/")[2]

    def place(self, name: str) -> str:
        """A file's name for a message."""
        return _within(self._shown, name, self.is_local)

    def inside(self, name: str) -> "Folder":
        """The subfolder of this name."""
        inner = copy.copy(self)
        inner._shown, inner._root = self.place(name), self._path(name)
        inner.location = _within(self.location, name, self.is_local)
        return inner

    def _path(self, name: str) -> str:
        return f"{self._root.rstrip('/')}/{name}" if name else str(self._root)

    def files(self, subfolder: str = "") -> dict[str, int]:
        """The visible names in a subfolder, each with its last change in milliseconds."""
        with self._reading(subfolder):
            found = self._fs.get_file_info(
                fs.FileSelector(self._path(subfolder), allow_not_found=True)
            )
        return {
            info.base_name: (info.mtime_ns or 0) // 10**6
            for info in sorted(found, key=lambda info: str(info.base_name))
            if not info.base_name.startswith(".")
        }

    def exists(self, name: str = "") -> bool:
        with self._reading(name):
            return bool(self._fs.get_file_info(self._path(name)).type != fs.FileType.NotFound)

    def read(self, name: str) -> bytes:
        with self._reading(name):
            return self._fetch(name)

    def read_if_there(self, name: str) -> bytes | None:
        """A file's bytes, or None if it is known to be absent.

        A file that cannot be reached is an error, and never None.
        """
        with self._reading(name), suppress(FileNotFoundError):
            return self._fetch(name)
        return None

    def read_all(self, subfolder: str) -> dict[str, bytes]:
        return {name: self.read(f"{subfolder}/{name}") for name in self.files(subfolder)}

    def _fetch(self, name: str) -> bytes:
        if self.is_local:
            return Path(self._path(name)).read_bytes()
        with self._fs.open_input_file(self._path(name)) as file:
            data = bytes(file.read())
            if len(data) < file.size():
                raise OSError("only part of it arrived")
        return data

    def write(self, name: str, data: bytes | str) -> None:
        """Write a file, so that readers see the old one or the whole new one, never a part."""
        data = data.encode() if isinstance(data, str) else data
        self._refuse_unless_atomic()
        try:
            if self.is_local:
                _replace(Path(self._path(name)), data)
            elif threading.current_thread() is not threading.main_thread():
                self._upload(name, data)
            else:
                # Arrow commits an upload that is cut short, and Ctrl-C never reaches a thread.
                with ThreadPoolExecutor(1) as thread:
                    # Started first, since Ctrl-C during its start would leave it unwaited for.
                    thread.submit(lambda: None).result()
                    thread.submit(self._upload, name, data).result()
        except OSError as error:
            raise RunError(
                f"Cannot write {self.place(name)}: {_reason(error)}. What was finished is safe; "
                "put this right and run the same command again."
            ) from None

    def _refuse_unless_atomic(self) -> None:
        if not self._is_atomic:
            raise InputError(
                f"output: on {self}, a file that is cut short could be taken for a whole one. "
                "Write to a folder's path, or to s3:// or gs://, and copy the results afterwards."
            )

    def _upload(self, name: str, data: bytes) -> None:
        with self._fs.open_output_stream(self._path(name), compression=None) as stream:
            stream.write(data)

    def delete(self, name: str) -> None:
        if self.exists(name):
            self._fs.delete_file(self._path(name))

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Create the folder if need be, and keep every other run out of it meanwhile."""
        self._refuse_unless_atomic()
        may_hold_files = not self.is_local or os.path.isdir(self._root)  # noqa: PTH112 (never raises)
        names = list(self.files()) if may_hold_files else []
        if names and MANIFEST not in names:
            raise InputError(
                f"output: {self} already holds other files, such as {names[0]}. "
                "Choose a new or empty folder."
            )
        with self._locked() if self.is_local else leased(self):
            yield

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Hold a lock on a local folder, and clear away any half-written files.

        The operating system frees this lock however its holder ends.

        A shared file system may have no such locks, or have them bind one machine alone. A lock
        file there would outlive a killed run, so it gets a lease too, as an object store does.
        """
        root = Path(self._root)
        with ExitStack() as stack:
            try:
                root.mkdir(parents=True, exist_ok=True)
                lock_file = stack.enter_context((root / LOCK).open("ab"))
                if not lock(lock_file) or is_shared(root) or (root / LEASE).exists():
                    stack.enter_context(leased(self))
            except BlockingIOError:
                raise in_use(self) from None
            except OSError as error:
                raise InputError(
                    f"output: cannot write to {self} ({_reason(error)}). Choose another folder."
                ) from None
            for leftover in (*root.glob(f"{_PARTIAL}*"), *root.glob(f"*/{_PARTIAL}*")):
                leftover.unlink(missing_ok=True)
            yield

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        self.write(name, json_text(content))

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        """Turn a failure to read this file into an error that names it and gives a remedy."""
        try:
            yield
        except OSError as error:
            passing = "" if self.is_local else " If the fault was a passing one, just run again."
            raise InputError(
                f"Cannot read {self.place(name)}: {_reason(error)}. Check the path and your "
                f"access.{passing}"
            ) from None


def _within(location: str, name: str, is_local: bool) -> str:
    """The path or URI of something inside a folder. A URI keeps its query at the end."""
    path, mark, query = (location, "", "") if is_local else location.partition("?")
    return f"{path.rstrip('/')}/{name}{mark}{query}" if name else location


def json_text(content: Mapping[str, Any]) -> str:
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"


def _resolve(location: str) -> tuple[Any, str]:
    """The file system that a path or URI is on, and the folder's path within it."""
    location.encode()  # Arrow takes no path that is not Unicode
    if "://" in location:
        system, root = _from_uri(location)
        return system, root
    if location.startswith("s3:"):
        raise ValueError("a URI has two slashes")
    return fs.LocalFileSystem(), str(Path(location).expanduser().absolute())


def _from_uri(uri: str) -> Any:
    """Open a URI. On S3, a small file takes one request and not three, if this Arrow allows it."""
    if uri.startswith("s3://") and "allow_delayed_open" not in uri:
        with suppress(pa.ArrowInvalid):
            return fs.FileSystem.from_uri(
                f"{uri}{'&' if '?' in uri else '?'}allow_delayed_open=true"
            )
    return fs.FileSystem.from_uri(uri)


def _replace(path: Path, data: bytes) -> None:
    """Write a local file atomically: under a hidden name first, and then renamed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{_PARTIAL}{uuid.uuid4().hex}")
    try:
        with partial.open("wb") as file:
            file.write(data)
            # A result that a power cut truncates is computed again; the manifest cannot be.
            if path.name == MANIFEST:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _reason(error: OSError) -> str:
    """The system's words for an error, with any secret taken out."""
    return redact(os.strerror(error.errno) if error.errno else str(error)).rstrip(".")
