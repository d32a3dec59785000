"""MLflow as a view of the results. It works in a thread of its own and can never stop a run.

Runs are found again by a key of ours, so a later run fills in what an earlier one could not log.
"""

import logging
import os
import queue
import re
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple, Self

from pmp_ray.checksums import checksum
from pmp_ray.privacy import HOME_LOCK, keep_mlflow_quiet
from pmp_ray.redaction import redact
from pmp_ray.resources import taking_turns
from pmp_ray.tracking.saved_views import saved_views

EXPERIMENT = "pmp-ray"
KEY_TAG = "pmp_ray.key"
# A run's description, and the checksum of the last one that we wrote.
DESCRIPTION, OUR_DESCRIPTION = "mlflow.note.content", "pmp_ray.description"
BATCH = 1_000  # the most points that MLflow takes in one call
LONGEST_NAME = 250  # of a run, in its databases
REQUEST_TIMEOUT = 5  # seconds
PATIENCE = 60  # seconds for one update at the end of a run; creating a database is the slowest
PATIENCE_WHEN_STOPPED = 8
# Updates gather for a while, since one of many seeds costs little more than one of one. The rest is
# REST_PER_WORK times the processor time that the last ones took, within these seconds.
SHORTEST_REST, LONGEST_REST, REST_PER_WORK = 3, 15, 30

log = logging.getLogger(__name__)


class MetricPoint(NamedTuple):
    name: str
    value: float
    step: int
    time_ms: int


def tracking_uri() -> str:
    """`MLFLOW_TRACKING_URI`, or else the database that a bare `mlflow ui` opens here."""
    path = str(Path("mlflow.db").absolute())
    # SQLAlchemy would read these two as parts of a URL.
    if "?" in path or "%" in path:
        path = "mlflow.db"
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{path}"


def experiment_name() -> str:
    return os.environ.get("MLFLOW_EXPERIMENT_NAME") or EXPERIMENT


def order_tag() -> str:
    """A tag for a run that starts now. Sorted as text, the latest run comes first."""
    return f"{10**14 - int(1000 * time.time()):014}"


class Runs:
    """The few things that are asked of MLflow. Only the tracker's thread calls them."""

    def __init__(self, uri: str, on_answer: Callable[[], None]) -> None:
        from mlflow import MlflowClient

        logging.getLogger("mlflow").setLevel(logging.ERROR)
        logging.getLogger("alembic").setLevel(logging.ERROR)
        database = Path(uri.removeprefix("sqlite:///")) if uri.startswith("sqlite:///") else None
        # Two processes that create one database at once crash.
        lock = database and database.with_name(f".{database.name}.lock")
        with taking_turns(lock, PATIENCE / 2) if lock else nullcontext():
            self._client = MlflowClient(uri)
            self._experiment = self._open_experiment(database)
        self._ids: dict[str, str] = {}
        self._described_by_user: set[str] = set()
        self.still_working = on_answer  # a long update calls this, so as not to be given up on

    def _open_experiment(self, database: Path | None) -> str:
        """Find, restore or create the experiment, update its tags, and return its id."""
        name = experiment_name()
        # This marks the experiment as model training rather than GenAI.
        tags = {"mlflow.experimentKind": "custom_model_development", **saved_views()}
        found = self._client.get_experiment_by_name(name)
        if found is None:
            artifacts = (database.absolute().parent / "mlartifacts").as_uri() if database else None
            try:
                return str(self._client.create_experiment(name, artifacts, tags))
            except Exception:
                # Another sweep may have created it on the same server just now.
                found = self._client.get_experiment_by_name(name)
                if found is None:
                    raise
        if found.lifecycle_stage == "deleted":
            self._client.restore_experiment(found.experiment_id)
        for key, value in tags.items() - found.tags.items():
            self._client.set_experiment_tag(found.experiment_id, key, value)
        return str(found.experiment_id)

    def open(
        self,
        key: str,
        name: str,
        parameters: Mapping[str, object],
        tags: Mapping[str, str],
        parent: str | None = None,
    ) -> None:
        """Find or create the run with this key, and mark it as running."""
        from mlflow.entities import Param, RunTag

        found = self._client.search_runs([self._experiment], f"tags.`{KEY_TAG}` = '{key}'")
        if found:
            self._ids[key] = found[0].info.run_id
            self._client.update_run(self._ids[key], "RUNNING", name[:LONGEST_NAME])
            stored_tags = found[0].data.tags
            if DESCRIPTION in stored_tags and checksum(stored_tags[DESCRIPTION]) != stored_tags.get(
                OUR_DESCRIPTION
            ):
                self._described_by_user.add(key)
        else:
            parent_tag = {} if parent is None else {"mlflow.parentRunId": self._ids[parent]}
            self._ids[key] = self._client.create_run(
                self._experiment, None, {KEY_TAG: key, **parent_tag, **tags}, name[:LONGEST_NAME]
            ).info.run_id
        # A parameter can never be changed.
        known = found[0].data.params if found else {}
        new_parameters = [
            Param(name, str(value)) for name, value in parameters.items() if name not in known
        ]
        run_tags = [RunTag(tag, value) for tag, value in tags.items()]
        self._client.log_batch(self._ids[key], params=new_parameters, tags=run_tags)
        self.still_working()

    def steps(self, key: str, name: str) -> set[int]:
        """The steps at which this run already has a value of this metric."""
        self.still_working()
        return {point.step for point in self._client.get_metric_history(self._ids[key], name)}

    def log(self, key: str, points: Iterable[MetricPoint], description: str | None = None) -> None:
        """Add these points to a run's metrics, and set its description.

        A description that the user has written or edited is left as it is.
        """
        from mlflow.entities import Metric, RunTag

        metrics = [Metric(point.name, point.value, point.time_ms, point.step) for point in points]
        new_tags = []
        if description is not None and key not in self._described_by_user:
            new_tags = [
                RunTag(DESCRIPTION, description),
                RunTag(OUR_DESCRIPTION, checksum(description)),
            ]
        batch_size = BATCH - len(new_tags)
        for first in range(0, len(metrics), batch_size):
            self._client.log_batch(
                self._ids[key], metrics[first : first + batch_size], tags=new_tags
            )
            self.still_working()

    def attach(self, key: str, files: Mapping[str, str | bytes]) -> None:
        """Store these files, by name and content, as the run's artifacts."""
        with tempfile.TemporaryDirectory() as scratch:
            for name, content in files.items():
                path = Path(scratch, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content.encode() if isinstance(content, str) else content)
            self._client.log_artifacts(self._ids[key], scratch)

    def end(self, key: str, status: str) -> None:
        self._client.set_terminated(self._ids.pop(key), status)

    def end_all(self, status: str) -> None:
        for key in list(self._ids):
            self.end(key, status)


class Tracker:
    """Runs updates in order. After the first that fails it warns, and only ends the runs."""

    def __init__(self, enabled: bool = True) -> None:
        self.uri = tracking_uri()
        self.working = enabled
        self._updates: queue.SimpleQueue[Callable[[Runs], None] | str] = queue.SimpleQueue()
        self.failed = False  # set it to end the runs as FAILED without raising
        self._stopping = False
        self._hurried = threading.Event()
        self._updated_at = time.monotonic()
        self._thread = threading.Thread(target=self._work, daemon=True)
        if enabled:
            keep_mlflow_quiet()
            os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
            os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", str(REQUEST_TIMEOUT))
            os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
            os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
            self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self._close("FAILED" if self.failed else "FINISHED")
        else:
            self._close("FAILED" if issubclass(kind, Exception) else "KILLED")

    def submit(self, update: Callable[[Runs], None]) -> None:
        if self.working:
            self._updates.put(update)

    def hurry(self) -> None:
        """No more updates are worth waiting for, so the thread stops resting between them."""
        self._hurried.set()

    def _close(self, status: str) -> None:
        """End the open runs as FINISHED, FAILED or KILLED. KILLED skips what is still queued."""
        self._stopping = status == "KILLED"
        self._updates.put(status)
        self.hurry()
        self._note_answer()
        patience = PATIENCE_WHEN_STOPPED if self._stopping else PATIENCE
        while self._thread.is_alive() and time.monotonic() - self._updated_at < patience:
            self._thread.join(0.1)
        if self._thread.is_alive():
            self._give_up(TimeoutError("it does not answer"))

    def _note_answer(self) -> None:
        self._updated_at = time.monotonic()

    def _work(self) -> None:
        """The thread's loop: apply each queued update, until it is given the runs' final status."""
        # For each request to a server, MLflow reads the password from the user's home.
        at_home: Any = HOME_LOCK if self.uri.startswith(("http", "databricks")) else nullcontext()
        try:
            with at_home:
                runs = Runs(self.uri, self._note_answer)
        except Exception as error:
            self._give_up(error)
            return
        rested_at = time.thread_time()
        while True:
            update = self._updates.get()
            if isinstance(update, str):
                final_status = update
                break
            if self.working and not self._stopping:
                try:
                    with at_home:
                        update(runs)
                except Exception as error:
                    self._give_up(error)
                self._note_answer()
            if self._updates.empty():
                rest = REST_PER_WORK * (time.thread_time() - rested_at)
                self._hurried.wait(min(max(rest, SHORTEST_REST), LONGEST_REST))
                rested_at = time.thread_time()
        # Even after a failure, or the runs would be shown as running for good.
        try:
            runs.end_all(final_status)
        except Exception as error:
            self._give_up(error)

    def _give_up(self, error: Exception) -> None:
        """Stop updating MLflow, and warn the first time."""
        if self.working:
            reason = f"{type(error).__name__}: {error}".splitlines()[0][:200]
            log.warning(
                redact(
                    f"MLflow at {self.uri} is not being updated ({reason}). The results are safe; "
                    f"{_remedy(error, self.uri)}"
                )
            )
        self.working = False


def _remedy(error: Exception, uri: str) -> str:
    """What the user can do about this failure of MLflow, as the end of a sentence."""
    if re.search("schema|revision", str(error), re.IGNORECASE):
        return (
            "the store is of another version of MLflow. If it is older, back it up and run "
            f"`mlflow db upgrade {uri}`; or else set MLFLOW_TRACKING_URI to a new one. Then run "
            "the same command again."
        )
    if isinstance(error, ImportError) and "boto" in str(error):
        return "its artifacts are on S3, so `pip install boto3` and run the same command again."
    return "run the same command again later to fill it in."
