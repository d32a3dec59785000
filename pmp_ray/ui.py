"""Start MLflow's UI on loopback, with its telemetry off: python -m pmp_ray.ui [--port 5000]"""

import argparse
import http.client
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import closing, nullcontext, suppress
from pathlib import Path

from pmp_ray.errors import InputError, PmpRayError, RunError
from pmp_ray.privacy import keep_mlflow_quiet
from pmp_ray.redaction import redact
from pmp_ray.tracking.database import ready_database
from pmp_ray.tracking.experiment import bring_up_to_date, open_client
from pmp_ray.tracking.faults import diagnose
from pmp_ray.tracking.location import database_file, experiment_name, is_server, tracking_uri

HOST = "127.0.0.1"
WAIT_FOR_SWEEP = 60  # seconds; a sweep that has just been started has not logged yet


def main() -> None:
    parser = argparse.ArgumentParser("python -m pmp_ray.ui", description=__doc__)
    parser.add_argument("--port", type=int, default=5000)
    port = parser.parse_args().port
    uri = tracking_uri()
    if is_server(uri):
        parser.exit(0, f"Runs go to a tracking server, which has its own UI: {redact(uri)}\n")
    keep_mlflow_quiet()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _check_port(port)
        _serve(uri, _wait_for_experiment(uri), port)
    except PmpRayError as error:
        parser.exit(error.exit_status, redact(f"Error: {error}\n"))
    except KeyboardInterrupt:
        parser.exit(0)


def _check_port(port: int) -> None:
    """Refuse a port that is taken, since whatever answers there would pass for the UI."""
    if not 0 < port < 2**16:
        raise InputError(f"--port is {port}; expected a whole number from 1 to 65,535.")
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"Cannot listen on port {port}: {cause}. Give another --port.") from None


def _wait_for_experiment(uri: str) -> str:
    """The id of our experiment, as soon as a sweep has made it."""
    experiment_id = _find_experiment(uri)
    if experiment_id is None:
        print(redact(f"Waiting for a sweep to log to {uri} ..."), file=sys.stderr, flush=True)
    deadline = time.monotonic() + WAIT_FOR_SWEEP
    while experiment_id is None:
        if time.monotonic() > deadline:
            raise InputError(
                f"No sweep has logged to {uri}. Start one from this folder, or go to the folder "
                "from which yours was started."
            )
        time.sleep(0.5)
        experiment_id = _find_experiment(uri)
    return experiment_id


def _find_experiment(uri: str) -> str | None:
    """The id of our experiment, with its views and paths up to date; or None if there is none."""
    database = database_file(uri)
    if database and not database.exists():
        return None
    try:
        with ready_database(database) if database else nullcontext():
            client = open_client(uri)
            experiment = client.get_experiment_by_name(experiment_name())
    except Exception as error:  # MLflow's, SQLAlchemy's or a database driver's
        fault = diagnose(error)
        raise InputError(f"Cannot open {uri} ({fault.reason}). {fault.cause.remedy}") from None
    if experiment is None or experiment.lifecycle_stage == "deleted":
        return None
    with suppress(Exception):  # a store that may only be read stays as it is
        bring_up_to_date(client, experiment, uri)
    return str(experiment.experiment_id)


def _serve(uri: str, experiment_id: str, port: int) -> None:
    """Run MLflow's server until it is stopped, and print its links once it answers."""
    with tempfile.TemporaryDirectory() as plugins:
        _declare_plugin(Path(plugins))
        environment = os.environ | {
            # By variable, so that a database's password is not on a command line.
            "MLFLOW_BACKEND_STORE_URI": uri,
            "PMP_RAY_UI_EXPERIMENT": experiment_id,
            "PYTHONPATH": os.pathsep.join([plugins, *map(os.path.abspath, sys.path)]),
        }
        options = ["--host", HOST, "--port", str(port), "--workers", "1", "--app-name", "pmp-ray"]
        options += ["--uvicorn-opts", "--log-level warning"]  # or requests would bury the links
        command = [sys.executable, "-m", "mlflow", "server", *options]
        with subprocess.Popen(command, env=environment, stdout=sys.stderr) as server:
            try:
                while server.poll() is None and not _answers(port):
                    time.sleep(0.1)
                if server.poll() is None:
                    _print_links(experiment_id, port)
                if server.wait():
                    raise RunError("MLflow's server has stopped; see what it printed.")
            finally:
                server.terminate()
                server.wait()


def _declare_plugin(folder: Path) -> None:
    """Declare our app as an entry point, which is how MLflow finds one, even in a bare clone."""
    metadata = folder / "pmp_ray_ui-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: pmp-ray-ui\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(
        "[mlflow.app]\npmp-ray = pmp_ray.tracking.ui_app:app\n"
    )


def _answers(port: int) -> bool:
    with (
        suppress(OSError, http.client.HTTPException),
        closing(http.client.HTTPConnection(HOST, port, timeout=5)) as connection,
    ):
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    return False


def _print_links(experiment_id: str, port: int) -> None:
    # Without workflowType, a browser that is new to the UI opens its GenAI view.
    runs = f"http://{HOST}:{port}/#/experiments/{experiment_id}/runs"
    table = f"{runs}?workflowType=machine_learning&viewStateShareKey=overview"
    print(f"Open {table}\nCharts: {table}&compareRunsMode=CHART", flush=True)


if __name__ == "__main__":
    main()
