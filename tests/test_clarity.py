"""The core can be read beside the paper, and followed in a debugger."""

import ast
import doctest
import importlib
import json
import os
import re
import subprocess
import sys
from collections import Counter

import pytest

from tests import every_kernel
from tests.helpers import ROOT

SOURCES = sorted((ROOT / "pmp_ray").rglob("*.py"))
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in SOURCES
    if ">>> " in path.read_text()
]
# The rows of the table in docs/notation.md: "Definition 1", the file, and the function.
PLACES = re.findall(
    r"^\| ((?:Definition|Theorem) \d)[^|]*\| `(\S+)` \| `(\w+)` \|",
    (ROOT / "docs/notation.md").read_text(),
    re.MULTILINE,
)


def definitions_in(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    return [node for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(module, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert (failed, attempted > 0) == (0, True)


def test_every_kernel_has_a_docstring():
    kernels = {
        f"{path.relative_to(ROOT)}: {node.name}": ast.get_docstring(node)
        for path in SOURCES
        for node in definitions_in(path)
        if {"kernel", "callee", "inlined"} & set(map(ast.unparse, node.decorator_list))
    }
    assert kernels
    assert [name for name, docstring in kernels.items() if not docstring] == []


def test_the_notation_places_every_definition_and_theorem():
    expected = {f"{kind} {number}" for kind in ("Definition", "Theorem") for number in range(1, 6)}
    assert {statement for statement, _, _ in PLACES} == expected


@pytest.mark.parametrize(("statement", "file", "name"), PLACES)
def test_each_place_exists_and_names_its_definition_or_theorem(statement, file, name):
    (node,) = [node for node in definitions_in(ROOT / file) if node.name == name]
    is_its_test = name.startswith(f"test_{statement.lower().replace(' ', '_')}_")
    assert is_its_test or statement in ast.get_docstring(node)


def test_kernels_give_the_same_results_as_plain_python_and_no_warning():
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-m", "tests.every_kernel"],
        cwd=ROOT,
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout) == every_kernel.digests()


def test_no_two_classes_share_a_name():
    nodes = (node for path in SOURCES for node in definitions_in(path))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
