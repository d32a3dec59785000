"""Sending the user's own code to a process that cannot import it."""

import ast
import importlib.util
import pickle
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

_unpacked: list[tempfile.TemporaryDirectory[str]] = []  # kept for as long as the process lasts


class UserCode(NamedTuple):
    """The names of the user's modules that some functions need."""

    modules: frozenset[str] = frozenset()  # those that they come from, or refer to
    imported_later: frozenset[str] = frozenset()  # those that they import only as they run


NO_USER_CODE = UserCode()


def is_installed(file: str | None) -> bool:
    """Whether the file is part of Python or of an installed package."""
    if file is None:
        return False
    path = Path(file)
    is_of_python = path.is_relative_to(Path(ast.__file__).parent)
    return is_of_python or bool({"site-packages", "dist-packages"} & set(path.parts))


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
    to_import = code.imported_later
    pickled = pickled_whole(shared, code.modules)
    if pickled is None:
        to_import |= code.modules
        pickled = cloudpickle.dumps(shared, protocol=4)
    files = {name: path.read_bytes() for name, path in source_files(to_import).items()}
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


def source_files(module_names: Iterable[str]) -> dict[str, Path]:
    """The Python files of these modules' packages, and of all the user's others that they import.

    Each is under its path from the folder that must be on `sys.path`. No installed one is included.
    """
    files: dict[str, Path] = {}
    to_visit, seen = [name.partition(".")[0] for name in module_names], {"__main__"}
    while to_visit:
        package = to_visit.pop()
        if package not in seen:
            seen.add(package)
            for name, path in package_files(package).items():
                files[name] = path
                to_visit += _packages_imported_by(path)
    return files


def package_files(package: str) -> dict[str, Path]:
    """The Python files of one top-level module or package, if it is the user's own."""
    try:
        found = None if package == "pmp_ray" else importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return {}
    if found is None:
        return {}
    folders = [Path(name) for name in found.submodule_search_locations or ()]
    files = {
        f"{package}/{file.relative_to(folder).as_posix()}": file
        for folder in folders
        if not is_installed(str(folder))
        for file in sorted(folder.rglob("*.py"))
    }
    is_one_file = not folders and str(found.origin).endswith(".py")
    if is_one_file and not is_installed(found.origin):
        files[f"{package}.py"] = Path(str(found.origin))
    return files


def _packages_imported_by(path: Path) -> Iterator[str]:
    """The top-level names in a file's import statements, wherever those stand."""
    with suppress(SyntaxError, ValueError):  # importing it will say what is wrong
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]
