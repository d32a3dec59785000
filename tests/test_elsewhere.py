"""The same seed gives the same result on another processor, or the folder says why it may not."""

import ast
import json
from pathlib import Path

import numpy as np
import pytest

from pmp_ray.studies.misreports import Misreport, misreports
from tests.helpers import QUICK, ROOT, finish, start, write_tables

# numpy then sorts as it does on ARM.
WITHOUT_VECTOR_SORT = {"NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR"}


def test_no_sort_leaves_ties_to_the_processor():
    unstable = [
        f"{path.name}: {ast.unparse(node)}"
        for path in sorted((ROOT / "pmp_ray").rglob("*.py"))
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call)
        and getattr(node.func, "attr", None) in ("argsort", "argpartition")
        and "kind" not in [keyword.arg for keyword in node.keywords]
    ]
    assert unstable == ["arrays.py: np.argsort(keys)"]  # in `order_of_distinct`


def test_of_equally_valued_courses_the_first_on_her_list_are_overstated():
    lies = [lie.values for lie in misreports(Misreport((1.0, 2.0) * 40), np.zeros(80), crowded=[])]
    assert [lie.index(4) for lie in lies if max(lie) == 4] == [1, 3, 5]


def test_an_uncensored_sweep_verifies_under_another_sort(command, tmp_path):
    features = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    if "X86_V3" not in features:
        pytest.skip("needs a numpy that has x86 vector sorts to switch off")
    # With no registration times, all students of a year tie.
    command("export", "university=tiny", "output=tables")
    students = Path("tables/students.csv")
    rows = [line.rpartition(",") for line in students.read_text().splitlines()]
    assert rows[0][2] == "registration_time"
    students.write_text("".join(f"{row[0]}\n" for row in rows))
    settings = "input=tables", "model=tables/model.json", "choice_rule=uncensored", "seeds=2"
    assert (
        command("sweep", *QUICK[1:], *settings, "choice_set_size=8", "output=out").returncode == 0
    )
    done = finish(start("verify", "input=out", cwd=tmp_path, env=WITHOUT_VECTOR_SORT))
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_folder_of_other_libraries_says_so_when_it_is_resumed_or_fails(command):
    write_tables(
        "in",
        students="student,year\nS1,1\n",
        courses="course,capacity\nA,1\n",
        preferences="student,1st\nS1,A\n",
    )
    assert "highspy" not in command("allocate", "input=in", "output=out").stderr
    path = Path("out/manifest.json")
    manifest = json.loads(path.read_text())
    manifest["versions"]["highspy"] = "1.0"
    path.write_text(json.dumps(manifest))
    warning = "out was made with highspy 1.0 ("
    assert warning not in command("verify", "input=out").stderr
    assert warning in command("allocate", "input=in", "output=out").stderr
    Path("out/waitlists.csv").unlink()
    assert warning in command("verify", "input=out").stderr
