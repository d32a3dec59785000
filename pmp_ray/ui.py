"""Start MLflow's UI on loopback, with its telemetry off: python -m pmp_ray.ui [--port 5000]"""

import argparse
import os
import sys
from contextlib import suppress
from pathlib import Path

from pmp_ray.privacy import keep_mlflow_quiet
from pmp_ray.redaction import redact
from pmp_ray.tracking.saved_views import saved_views
from pmp_ray.tracking.tracker import experiment_name, tracking_uri


def main() -> None:
    parser = argparse.ArgumentParser("python -m pmp_ray.ui", description=__doc__)
    parser.add_argument("--port", type=int, default=5000)
    port = parser.parse_args().port
    uri = tracking_uri()
    if uri.startswith(("http://", "https://")):
        parser.exit(0, f"Runs go to a tracking server, which has its own UI: {redact(uri)}\n")
    if uri.startswith("sqlite:///") and not Path(uri.removeprefix("sqlite:///")).exists():
        parser.exit(2, f"Error: {uri} does not exist. Run a sweep from this folder first.\n")
    keep_mlflow_quiet()
    from mlflow import MlflowClient

    try:
        client = MlflowClient(uri)
        experiment = client.get_experiment_by_name(experiment_name())
    except Exception as error:  # MLflow's, SQLAlchemy's or a database driver's
        parser.exit(2, redact(f"Error: cannot open {uri}: {error}\n"))
    if experiment is None:
        parser.exit(2, f"Error: {redact(uri)} has no runs of ours. Run a sweep first.\n")
    for key, view in saved_views().items() - experiment.tags.items():
        with suppress(Exception):  # a store that may only be read keeps the views that it has
            client.set_experiment_tag(experiment.experiment_id, key, view)
    # Without workflowType, a browser that is new to the UI opens its GenAI view.
    runs = f"http://127.0.0.1:{port}/#/experiments/{experiment.experiment_id}/runs"
    table = f"{runs}?workflowType=machine_learning&viewStateShareKey=overview"
    print(f"Open {table}\nCharts: {table}&compareRunsMode=CHART", flush=True)
    # By variable, so that a database's password is not on a command line.
    os.environ["MLFLOW_BACKEND_STORE_URI"] = uri
    options = ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", "server", *options])


if __name__ == "__main__":
    main()
