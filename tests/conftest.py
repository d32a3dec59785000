import copy
import functools
import logging
import os
import shutil
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from pmp_ray.jit import decorators
from pmp_ray.privacy import keep_mlflow_quiet, keep_ray_local
from pmp_ray.process import collect_garbage_seldom

# Before anything imports Ray or MLflow.
keep_ray_local()
keep_mlflow_quiet()
for name in "RAY_ADDRESS", "MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME":
    os.environ.pop(name, None)

collect_garbage_seldom()
# Ray's workers would give way to every other test, and keep their own waiting.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112

# Small markets are what the tests have, and it is the machine code that they are to check.
decorators.SMALL_MARKET = 0

settings.register_profile(
    "quick",
    max_examples=int(os.environ.get("EXAMPLES", 100)),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


# Begun first, these overlap with the rest, and no core is left idle at the end.
SLOWEST = (
    "test_faults.py",
    "test_sweep_on_ray.py",
    "test_remote_stores.py",
    "test_tracking.py",
    "test_ensemble.py",
    "test_incentives.py",
    "test_mistakes.py",
    "test_paper_standin.py",
    "test_clarity.py",
    "test_docs.py",
    "test_package.py",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in SLOWEST)


@pytest.fixture(scope="session")
def tiny():
    from pmp_ray.standin import standin

    return standin("tiny")


@pytest.fixture(scope="session")
def compose_once():
    """Let Hydra compose each command line once. That is slow, and the tests repeat many."""
    from pmp_ray.library.compose import _of_one_job

    @functools.cache
    def requests(name, *arguments):
        return _of_one_job(name, list(arguments))

    return lambda name, arguments: copy.deepcopy(requests(name, *arguments))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys, compose_once):
    """Run a command's real entry point in this process, in an empty folder."""
    from pmp_ray.cli.entry import main

    monkeypatch.setattr("pmp_ray.library.compose._of_one_job", compose_once)
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        capsys.readouterr()
        # The command takes these over. The rest of the test gets them back, and so does `caplog`.
        with monkeypatch.context() as lent:
            for name_, value in ("handlers", []), ("propagate", True):
                lent.setattr(logging.getLogger("pmp_ray"), name_, value)
            lent.setattr(sys, "unraisablehook", sys.unraisablehook)
            with pytest.raises(SystemExit) as stop:
                main(name)
        return subprocess.CompletedProcess(arguments, stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def page():
    """A page in a real browser. Any console error or network request fails the test."""
    from playwright.sync_api import sync_playwright

    found = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if found is None:
        pytest.skip("needs Chromium or Chrome on PATH")
    offline = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    trouble = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=offline)
        page = browser.new_page()
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on(
            "request",
            lambda request: (
                request.url.startswith(("file:", "data:")) or trouble.append(request.url)
            ),
        )
        yield page
        browser.close()
    assert trouble == []
