"""Keeping Ray and MLflow on this machine. Their defaults contact other hosts.

Both libraries read these variables when they are imported, so set them first.
"""

import os
import threading

LOCAL_RAY = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    # On Linux too: without it, Ray finds its address through public DNS and listens everywhere.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_GRAFANA_HOST": "DISABLED",
}
QUIET_MLFLOW = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
}
# Held while this process has a private home. A thread that reads the user's own waits for it.
HOME_LOCK = threading.RLock()


def keep_files_here() -> None:
    """Stop Ray from uploading the working folder.

    Under `uv run`, it would otherwise send that to any cluster, students' tables and all.
    """
    os.environ["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] = "0"


def keep_ray_local() -> None:
    os.environ.update(LOCAL_RAY)
    keep_files_here()


def keep_mlflow_quiet() -> None:
    os.environ.update(QUIET_MLFLOW)
