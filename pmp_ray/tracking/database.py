"""An SQLite store's file: creating it whole, and keeping it usable after its folder has moved."""

import sqlite3
import time
import uuid
from collections.abc import Iterator
from contextlib import chdir, closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import unquote, urlparse

from pmp_ray.resources import taking_turns

_DRAFT = ".mlflow-draft-"  # how the name of a database that is being made begins
ARTIFACTS = "mlartifacts"  # the folder beside the database
LONGEST_WAIT = 45  # seconds, for another process that is creating the database
ABANDONED_AFTER = 600  # seconds for which nothing has been written to a draft
# MLflow fills these as it creates a database, so their rows are not the user's.
_BOOKKEEPING = {"alembic_version", "workspaces"}


@contextmanager
def ready_database(database: Path) -> Iterator[None]:
    """Create the database unless it is in use, and keep other sweeps out during the block."""
    database.parent.mkdir(parents=True, exist_ok=True)
    # Two processes that create one database at once crash.
    with taking_turns(database.with_name(f".{database.name}.lock"), LONGEST_WAIT):
        if _is_unused(database):
            _create(database.resolve())
        yield


def _is_unused(database: Path) -> bool:
    """Whether the file is missing, or an MLflow database without a row, as a half-made one is.

    A whole one always has a row, for MLflow's default experiment.
    """
    if not database.exists():
        return True
    with closing(sqlite3.connect(database)) as connection:
        listed = connection.execute("select name from sqlite_master where type = 'table'")
        tables = {name for (name,) in listed}
        if tables and "experiments" not in tables:
            return False  # another program's
        for table in tables - _BOOKKEEPING:
            quoted = table.replace('"', '""')
            if connection.execute(f'select 1 from "{quoted}" limit 1').fetchone():
                return False
    return True


def _create(database: Path) -> None:
    """Have MLflow make its tables under another name, so that a stop leaves no half-made store."""
    from mlflow import MlflowClient

    for earlier in database.parent.glob(f"{_DRAFT}*"):
        with suppress(OSError):
            if time.time() > earlier.stat().st_mtime + ABANDONED_AFTER:
                earlier.unlink()
    # MLflow remembers each URI that it has opened, so no draft may have an earlier one's name.
    draft = database.with_name(_DRAFT + uuid.uuid4().hex)
    draft.touch()  # in a folder that cannot be written, MLflow would keep trying for minutes
    # By its bare name, since SQLAlchemy would misread a ? or a % in the folder's.
    with chdir(draft.parent):
        MlflowClient(f"sqlite:///{draft.name}")
    if not _is_unused(database):  # where locks do not work, another sweep may have been quicker
        draft.unlink()
        return
    for suffix in "-journal", "-wal", "-shm":
        Path(f"{database}{suffix}").unlink(missing_ok=True)
    draft.replace(database)


def artifacts_uri(database: Path) -> str:
    return (database.parent / ARTIFACTS).as_uri()


def follow_move(database: Path, experiment_id: str, stored_uri: str) -> None:
    """Point an experiment and its runs at the artifacts beside the database, if it has moved.

    MLflow stores absolute paths and has no call that changes them, so this edits those two columns.
    """
    current_uri = artifacts_uri(database)
    is_ours = stored_uri.startswith("file:///") and stored_uri.endswith(f"/{ARTIFACTS}")
    if stored_uri == current_uri or not is_ours:
        return
    before = Path(unquote(urlparse(stored_uri).path))
    with suppress(PermissionError):  # the old folder may be another user's
        was_copied = (before.parent / database.name).exists()
        if before.is_dir() and not was_copied and not (database.parent / ARTIFACTS).exists():
            return  # only the database has moved
    names = {"old": stored_uri, "new": current_uri, "id": int(experiment_id)}
    with closing(sqlite3.connect(database, timeout=LONGEST_WAIT)) as connection, connection:
        connection.execute(
            "update runs set artifact_uri = :new || substr(artifact_uri, length(:old) + 1) "
            "where experiment_id = :id and substr(artifact_uri, 1, length(:old)) = :old",
            names,
        )
        connection.execute(
            "update experiments set artifact_location = :new where experiment_id = :id", names
        )
