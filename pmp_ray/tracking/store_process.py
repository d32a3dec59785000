"""The process in which MLflow runs, and the driver's end of the pipe to it.

MLflow imports large libraries at unforeseen moments. In a thread of the driver, those imports would
race with the main thread's, and either could find a module half made.
"""

import atexit
import gc
import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from pmp_ray.privacy import HOME_LOCK, QUIET_MLFLOW
from pmp_ray.process import collect_garbage_seldom
from pmp_ray.tracking.faults import UNKNOWN, TrackingFault, diagnose
from pmp_ray.tracking.store import MlflowStore

REQUEST_TIMEOUT = 10  # seconds
_DEFAULTS = {"MLFLOW_HTTP_REQUEST_TIMEOUT": str(REQUEST_TIMEOUT)}
_FIXED = {
    **QUIET_MLFLOW,
    # MLflow would repeat a request to create a run without looking whether the first one had.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}
# MLflow loads these if they are installed, and logging needs none of them.
_UNNEEDED = ("IPython", "pandas", "polars", "pyarrow", "scipy")

# A process that a finished sweep has left for the next, which so need not load MLflow again.
_idle: list["subprocess.Popen[bytes]"] = []


class StoreProcess:
    """Calls the methods of an `MlflowStore` in another process. One thread at a time may call."""

    def __init__(self, uri: str) -> None:
        with HOME_LOCK:  # MLflow reads passwords from the user's home
            self._environment = _DEFAULTS | dict(os.environ) | _FIXED
        self._greeting = (uri, Path.cwd(), self._environment)
        self._process: subprocess.Popen[bytes] | None = None
        self._is_killed = False

    def call(self, method: str, *arguments: object) -> Any:
        """Make one request, and raise `TrackingFault` if it fails."""
        if self._is_killed:
            raise TrackingFault("it was given up on", UNKNOWN)
        try:
            if self._process is None:
                self._process = _idle.pop() if _idle else _start(self._environment)
                self._send(self._process, self._greeting)
            process = self._process
            self._send(process, (method, arguments))
            assert process.stdout is not None
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            if self._process is not None:
                _end(self._process)
            self._process = None
            raise TrackingFault(f"the process that logs to it ended: {error}", UNKNOWN) from None
        if isinstance(answer, TrackingFault):
            raise answer
        return answer

    @staticmethod
    def _send(process: "subprocess.Popen[bytes]", message: object) -> None:
        assert process.stdin is not None
        process.stdin.write(pickle.dumps(message))
        process.stdin.flush()

    def release(self) -> None:
        """Leave the process for the next sweep. No call may be under way."""
        if self._process is not None:
            _idle.append(self._process)
        self._process = None

    def kill(self) -> None:
        """End the process, and so the call that another thread is waiting for."""
        self._is_killed = True
        process = self._process
        if process is not None:
            process.kill()


def _start(environment: dict[str, str]) -> "subprocess.Popen[bytes]":
    import_paths = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        env=environment | {"PYTHONPATH": import_paths, "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # after Ctrl-C, it still has the runs to mark
    )


def _end(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:
        process.kill()


@atexit.register
def _end_idle() -> None:
    while _idle:
        _end(_idle.pop())


def _load_mlflow() -> None:
    """Import MLflow as if the libraries that logging does not need were not installed."""
    hidden: dict[str, Any] = {name: None for name in _UNNEEDED if name not in sys.modules}
    sys.modules.update(hidden)
    try:
        import mlflow  # noqa: F401
    finally:
        # A plugin may need the others. MLflow looks for IPython at each request to a server.
        for name in hidden.keys() - {"IPython"}:
            del sys.modules[name]
    gc.freeze()


def _serve() -> None:
    """Answer requests until the driver closes the pipe, or dies."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler sends it to all of a job
    collect_garbage_seldom()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must stay out of the pipe
    while True:
        match pickle.load(sys.stdin.buffer):
            case uri, folder, environment:
                os.chdir(folder)
                os.environ.clear()
                os.environ.update(environment)
                store = MlflowStore(uri)
            case method, arguments:
                try:
                    if "mlflow" not in sys.modules:
                        _load_mlflow()
                    store.connect()  # this process may have replaced one that died
                    answer = getattr(store, method)(*arguments)
                except Exception as error:  # MLflow's, SQLAlchemy's or a database driver's
                    answer = diagnose(error)
                answers.write(pickle.dumps(answer))
                answers.flush()


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError):
        _serve()
