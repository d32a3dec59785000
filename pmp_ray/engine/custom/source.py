"""Reading a function's source and the names that it uses, for its digest."""

import ast
import dis
import importlib.util
import inspect
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any


def text_of(function: FunctionType) -> str:
    """The function's source, without comments, docstrings or layout.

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
    """Those names, and the attributes that it reads."""
    return sorted({name for part in _with_inner_code(code) for name in part.co_names})


def imported_within(code: CodeType) -> list[str]:
    """The source of each of the user's modules that the code imports as it runs."""
    sources = []
    for step in _all_steps(code):
        if step.opname == "IMPORT_NAME" and step.argval.partition(".")[0] not in ("", "pmp_ray"):
            try:
                found = importlib.util.find_spec(step.argval)
                if found and found.origin and not is_installed(found.origin):
                    sources.append(_without_prose(Path(found.origin).read_text("utf-8")))
            except (ImportError, OSError, SyntaxError, ValueError):
                pass  # it is not Python source, or the function will fail on it
    return sources


def is_installed(file: str | None) -> bool:
    """Whether the file is part of Python or of an installed package."""
    if file is None:
        return False
    path = Path(file)
    is_of_python = path.is_relative_to(Path(ast.__file__).parent)
    return is_of_python or bool({"site-packages", "dist-packages"} & set(path.parts))


def _is_as_in_its_file(function: FunctionType) -> bool:
    """False if a module's file has been edited since the function was imported from it."""
    code = function.__code__
    if function.__globals__.get("__name__") == "__main__":
        return True  # a notebook keeps the source of each cell as it was run
    compiled = compile(Path(code.co_filename).read_bytes(), "", "exec", dont_inherit=True)
    return any(
        part.co_firstlineno == code.co_firstlineno and _instructions(part) == _instructions(code)
        for part in _with_inner_code(compiled)
    )


def _without_prose(text: str) -> str:
    tree = ast.parse(text)
    for node in ast.walk(tree):
        has_body = isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef)
        if has_body and ast.get_docstring(node) is not None:  # type: ignore[arg-type]
            del node.body[0]  # type: ignore[attr-defined]
    return ast.unparse(tree)


def _instructions(code: CodeType) -> tuple[Any, ...]:
    """What compiled code does, apart from where it was written."""
    constants = [_constant(value) for value in code.co_consts]
    return code.co_code, constants, code.co_names, code.co_varnames


def _constant(value: Any) -> Any:
    if isinstance(value, CodeType):
        return _instructions(value)
    return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_code(constant)


def _all_steps(code: CodeType) -> Iterator[dis.Instruction]:
    for part in _with_inner_code(code):
        yield from dis.get_instructions(part)
