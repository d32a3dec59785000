"""Where runs are logged: the store's URI, its file if it has one, and the experiment."""

import os
from pathlib import Path
from urllib.parse import unquote

EXPERIMENT = "pmp-ray"
_SQLITE = "sqlite:///"


def tracking_uri() -> str:
    """`MLFLOW_TRACKING_URI`, or else the database that a bare `mlflow ui` opens here."""
    path = str(Path("mlflow.db").absolute())
    # SQLAlchemy would read these two as parts of a URL.
    if "?" in path or "%" in path:
        path = "mlflow.db"
    return os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}{path}"


def experiment_name() -> str:
    return os.environ.get("MLFLOW_EXPERIMENT_NAME") or EXPERIMENT


def is_server(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))


def database_file(uri: str) -> Path | None:
    """The file that an SQLite URI names by a plain path. Any other store has none."""
    path = uri.removeprefix(_SQLITE).partition("?")[0]
    if not uri.startswith(_SQLITE) or path in ("", ":memory:") or path.startswith("file:"):
        return None
    return Path(unquote(path)).absolute()
