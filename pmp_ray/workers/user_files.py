"""Finding the files of the user's own code that another machine needs, without running them."""

import ast
import importlib.util
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from pmp_ray.errors import InputError


class ModuleFile(NamedTuple):
    """One source file of the user's."""

    place: PurePosixPath  # where it must lie in a folder on `sys.path`, to be imported by its name
    path: Path  # where it is on this machine


def is_installed(file: str | None) -> bool:
    """Whether the file is part of Python or of an installed package."""
    if file is None:
        return False
    path = Path(file)
    is_of_python = path.is_relative_to(Path(ast.__file__).parent)
    return is_of_python or bool({"site-packages", "dist-packages"} & set(path.parts))


def module_files(
    targets: Iterable[str], whole_packages: Iterable[str] = ()
) -> dict[PurePosixPath, Path]:
    """The files of these `_target_`s or modules, of these packages, and of all that they import.

    Python's own modules, installed packages and pmp-ray are left out: the cluster has its own.
    """
    found: dict[PurePosixPath, Path] = {}
    waiting = [file for target in targets for file in _files_along(target.replace(":", "."))]
    waiting += [file for package in whole_packages for file in _whole(package)]
    while waiting:
        file = waiting.pop()
        if file.place not in found:
            found[file.place] = file.path
            waiting += _imported_by(file)
    return dict(sorted(found.items()))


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


def _whole(package: str) -> Iterator[ModuleFile]:
    for place, path in package_files(package).items():
        yield ModuleFile(PurePosixPath(place), path)


def _files_along(dotted_name: str) -> Iterator[ModuleFile]:
    """The user's files that importing this name runs: each package's, and then the module's."""
    top, *inner_names = dotted_name.split(".")
    source, folders = _top_level(top)
    place = PurePosixPath(top)
    if source is not None:
        yield ModuleFile(place / source.name if folders else place.with_name(source.name), source)
    for name in inner_names:
        for folder in folders:
            for candidate in f"{name}/__init__.py", f"{name}.py":
                if (folder / candidate).is_file():
                    yield ModuleFile(place / candidate, folder / candidate)
        place /= name
        folders = [folder / name for folder in folders]


def _top_level(name: str) -> tuple[Path | None, list[Path]]:
    """The file of a top-level module, and its folders if it is a package, if they are hers."""
    is_findable = name.isidentifier() and name not in ("pmp_ray", "__main__")
    spec = importlib.util.find_spec(name) if is_findable else None
    if spec is None or (spec.has_location and is_installed(spec.origin)):
        return None, []
    folders = [Path(path) for path in spec.submodule_search_locations or ()]
    source = Path(str(spec.origin)) if spec.has_location else None
    return source, [folder for folder in folders if not is_installed(str(folder))]


def _imported_by(file: ModuleFile) -> Iterator[ModuleFile]:
    """The user's files that the import statements of this one name, wherever they stand."""
    if file.path.suffix != ".py":
        return
    tree = _parsed(file.path)
    for name in _imported_names(tree, file.place.parent.parts):
        yield from _files_along(name)
    # A function's digest covers the whole of a package that it imports as it runs. With only a
    # part of that package, the job's results could not be extended or verified from here.
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            for name in _imported_names(node, file.place.parent.parts):
                yield from _whole(name.partition(".")[0])


def _imported_names(tree: ast.AST, package: tuple[str, ...]) -> Iterator[str]:
    """The full dotted name of everything that this code, which lies in `package`, imports."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = list(package[: len(package) + 1 - node.level]) if node.level else []
            if node.module:
                parents.append(node.module)
            yield from (".".join([*parents, alias.name]) for alias in node.names)


def _parsed(path: Path) -> ast.Module:
    try:
        return ast.parse(path.read_bytes(), str(path))
    except SyntaxError as error:
        raise InputError(
            f"{path}, line {error.lineno}: {error.msg}. Correct it, and run the command again."
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} ({error}). Check that file.") from None
