"""Sending the user's own code to a process that cannot import it."""

import pickle
import sys
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from pmp_ray.workers.user_files import module_files

_unpacked: list[tempfile.TemporaryDirectory[str]] = []  # kept for as long as the process lasts


class UserCode(NamedTuple):
    """The names of the user's modules that some functions need."""

    modules: frozenset[str] = frozenset()  # those that they come from, or refer to
    imported_later: frozenset[str] = frozenset()  # those that they import only as they run


NO_USER_CODE = UserCode()


def pickled_whole(value: object, module_names: Iterable[str]) -> bytes | None:
    """A pickle with the functions of these modules as they are in memory, not in their files.

    It is None if one of them uses something that cannot be copied, such as a lock.
    """
    names = set(module_names) - {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    with suppress(Exception), ExitStack() as stack:
        for module in (sys.modules[name] for name in names if name in sys.modules):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(value, protocol=4))
    return None


def pack(shared: object, code: UserCode) -> bytes:
    """Pickle an object with the user's functions in it, and any files that those must import."""
    to_import: frozenset[str] = frozenset()
    pickled = pickled_whole(shared, code.modules)
    if pickled is None:
        to_import = code.modules
        pickled = cloudpickle.dumps(shared, protocol=4)
    found = module_files(to_import, whole_packages=code.imported_later)
    files = {str(place): path.read_bytes() for place, path in found.items()}
    return pickle.dumps((files, pickled))


def unpack(packed: bytes) -> Any:
    """The object that `pack` was given. Its files become importable in this process."""
    files, pickled = pickle.loads(packed)
    if files:
        _unpacked.append(tempfile.TemporaryDirectory(prefix="pmp-ray-code-"))
        folder = Path(_unpacked[-1].name)
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        sys.path.insert(0, str(folder))
    return pickle.loads(pickled)
