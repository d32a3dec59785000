import os
import subprocess
import sys

import pmp_ray


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, **options
    ).stdout


def test_the_library_loads_neither_ray_mlflow_nor_hydra():
    code = "import sys; from pmp_ray import *; print({'ray', 'mlflow', 'hydra'} & {*sys.modules})"
    assert python(code).strip() == "set()"


def test_every_public_name_is_documented():
    assert [name for name in pmp_ray.__all__ if not getattr(pmp_ray, name).__doc__] == []


def test_a_cached_kernel_notices_a_change_in_another_file(tmp_path):
    header = "from pmp_ray.compiled import inlined, kernel\n"
    (tmp_path / "caller.py").write_text(
        f"{header}from callee import g\n@kernel\ndef f(): return g()\n"
    )
    env = {
        **os.environ,
        "PMP_RAY_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    for number in "12":
        (tmp_path / "callee.py").write_text(f"{header}@inlined\ndef g(): return {number}\n")
        assert python("import caller; print(caller.f())", cwd=tmp_path, env=env).strip() == number
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 2
