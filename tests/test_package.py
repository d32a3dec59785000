import subprocess
import sys

import pytest

import pmp_ray
from tests.helpers import ROOT


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, **options
    ).stdout


def test_the_library_loads_neither_ray_mlflow_nor_hydra():
    code = "import sys; from pmp_ray import *; print({'ray', 'mlflow', 'hydra'} & {*sys.modules})"
    assert python(code).strip() == "set()"


def test_every_public_name_is_documented():
    assert [name for name in pmp_ray.__all__ if not getattr(pmp_ray, name).__doc__] == []


def test_help_loads_no_heavy_library():
    code = (
        "import atexit, sys; from pmp_ray.cli.entry import main; sys.argv[1:] = ['--help']; "
        "atexit.register(lambda: print({'hydra', 'numpy'} & {*sys.modules})); main('sweep')"
    )
    assert python(code).endswith("configuration.\nset()\n")


@pytest.mark.parametrize("example", ["term", "labs", "form"])
def test_a_very_small_term_needs_no_numba_and_gets_the_same_seats(example, command, tmp_path):
    source = f"input={ROOT / 'docs/examples' / example}"
    code = (
        "import atexit, sys; from pmp_ray.cli.entry import main; "
        f"sys.argv[1:] = [{source!r}, 'output=plain']; "
        "atexit.register(lambda: print('numba' in sys.modules)); main('allocate')"
    )
    assert python(code, cwd=tmp_path).endswith("False\n")
    assert command("allocate", source, "output=compiled").returncode == 0
    for name in "allocation", "prices", "budgets", "explanations", "waitlists":
        plain, compiled = (tmp_path / own / f"{name}.csv" for own in ("plain", "compiled"))
        assert plain.read_text() == compiled.read_text()
