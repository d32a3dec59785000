"""Reading a function's source and the names that it uses, for its digest."""

import ast
import dis
import inspect
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from pmp_ray.workers.user_files import package_files


def text_of(function: FunctionType) -> str:
    """The function's source, without comments, docstrings, annotations or layout.

    Where that cannot be had, as at Python's prompt, it is the compiled code.
    """
    code = function.__code__
    try:
        # A lambda shares its lines with other code.
        if code.co_name != "<lambda>" and _is_as_in_its_file(function):
            return _without_prose(textwrap.dedent(inspect.getsource(code)))
    except (OSError, SyntaxError, ValueError):
        pass
    return repr(_instructions(code))


def globals_used_by(code: CodeType) -> list[str]:
    """The names that the code, or any function inside it, looks up in its module."""
    lookups = ("LOAD_GLOBAL", "LOAD_NAME")
    return sorted({step.argval for step in _all_steps(code) if step.opname in lookups})


def names_used_by(code: CodeType) -> list[str]:
    """The global names and the attributes that the code, or any function inside it, uses."""
    return sorted({name for part in _with_inner_code(code) for name in part.co_names})


def packages_imported_within(function: FunctionType) -> list[str]:
    """The top-level name of each module that the function imports as it runs."""
    steps = [step for step in _all_steps(function.__code__) if step.opname != "EXTENDED_ARG"]
    packages = []
    for place, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            is_relative = bool(steps[place - 2].argval)  # the number of leading dots
            name = function.__globals__.get("__package__") if is_relative else step.argval
            packages.append(str(name).partition(".")[0])
    return packages


def assignments_in(module: ModuleType | None) -> str:
    """The source of all that a module does as it is imported, but for its definitions."""
    try:
        tree = ast.parse(_without_prose(Path(str(module and module.__file__)).read_text("utf-8")))
    except (AttributeError, OSError, SyntaxError, ValueError):
        return ""
    definitions = ast.FunctionDef | ast.ClassDef
    return "\n".join(ast.unparse(node) for node in tree.body if not isinstance(node, definitions))


def sources_of(package: str) -> list[str]:
    """The source of each file of one of the user's packages. An installed one gives none."""
    try:
        files = package_files(package).values()
        return [_without_prose(file.read_text("utf-8")) for file in files]
    except (OSError, SyntaxError, ValueError):
        return []  # the function will fail on it


def _is_as_in_its_file(function: FunctionType) -> bool:
    """Whether the function's file still has the code that was imported from it."""
    code = function.__code__
    if function.__globals__.get("__name__") == "__main__":
        return True  # a notebook keeps the source of each cell as it was run
    compiled = compile(Path(code.co_filename).read_bytes(), "", "exec", dont_inherit=True)
    return any(
        part.co_firstlineno == code.co_firstlineno and _instructions(part) == _instructions(code)
        for part in _with_inner_code(compiled)
    )


def _without_prose(text: str) -> str:
    """The source without comments, docstrings, annotations or layout."""
    tree = ast.parse(text)
    for node in ast.walk(tree):
        has_body = isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef)
        if has_body and ast.get_docstring(node) is not None:  # type: ignore[arg-type]
            del node.body[0]  # type: ignore[attr-defined]
        if isinstance(node, ast.arg):
            node.annotation = None
        if isinstance(node, ast.FunctionDef):
            node.returns = None
    return ast.unparse(tree)


def _instructions(code: CodeType) -> tuple[Any, ...]:
    """What compiled code does, apart from where it was written."""
    constants = [_constant(value) for value in code.co_consts]
    return code.co_code, constants, code.co_names, code.co_varnames


def _constant(value: Any) -> Any:
    """A constant of compiled code, in a form that is the same in every process."""
    if isinstance(value, CodeType):
        return _instructions(value)
    return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_code(constant)


def _all_steps(code: CodeType) -> Iterator[dis.Instruction]:
    """The instructions of the code, and of every function inside it."""
    for part in _with_inner_code(code):
        yield from dis.get_instructions(part)
