import logging
import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from pmp_ray.runtime.privacy import keep_mlflow_quiet, keep_ray_local

# Before anything imports Ray or MLflow.
keep_ray_local()
keep_mlflow_quiet()
for name in "RAY_ADDRESS", "MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME":
    os.environ.pop(name, None)

settings.register_profile(
    "quick",
    max_examples=int(os.environ.get("EXAMPLES", 120)),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def tiny():
    from pmp_ray.university.standin import standin

    return standin("tiny")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command's real entry point in this process, in an empty folder."""
    from pmp_ray.cli.entry import main

    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        for name_, value in ("handlers", []), ("propagate", True):
            monkeypatch.setattr(logging.getLogger("pmp_ray"), name_, value)
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(name)
        return subprocess.CompletedProcess(arguments, stop.value.code, *capsys.readouterr())

    return run
