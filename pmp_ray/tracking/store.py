"""The few requests that are made of MLflow. Making one twice has the effect of making it once."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from pmp_ray.tracking.experiment import ExperimentOpener

KEY_TAG = "pmp_ray.key"
LONGEST_NAME = 250  # of a run, in MLflow's databases


class MetricPoint(NamedTuple):
    name: str
    value: float
    step: int
    time_ms: int


class StoredRun(NamedTuple):
    """What MLflow had of a run when it was opened."""

    id: str
    parameters: set[str]  # their names
    tags: dict[str, str]
    latest: dict[str, MetricPoint]  # for each series, the point that MLflow shows as its value


class MlflowStore:
    """Our experiment in one store. `connect` comes first."""

    def __init__(self, uri: str) -> None:
        self._opener = ExperimentOpener(uri)
        self._client: Any = None

    def connect(self) -> None:
        if self._client is None:
            self._client, self._experiment = self._opener.open()

    def find_or_create(self, key: str, name: str, tags: Mapping[str, str]) -> StoredRun:
        """The run with this key, marked as running."""
        found = self._with_key(key)
        if found:
            run = found[0]
            self._client.update_run(run.info.run_id, "RUNNING", name[:LONGEST_NAME])
        else:
            all_tags = {KEY_TAG: key, **tags}
            run = self._client.create_run(self._experiment, None, all_tags, name[:LONGEST_NAME])
        latest = {
            metric.key: MetricPoint(metric.key, metric.value, metric.step, metric.timestamp)
            for metric in run.data.to_proto().metrics
        }
        return StoredRun(run.info.run_id, set(run.data.params), dict(run.data.tags), latest)

    def delete_twins(self, key: str, run_id: str) -> None:
        """Delete the empty runs that have this run's key.

        A request to create a run can take effect long after it was given up on.
        """
        for run in self._with_key(key):
            if run.info.run_id != run_id and not run.data.params and not run.data.metrics:
                self._client.delete_run(run.info.run_id)

    def _with_key(self, key: str) -> list[Any]:
        return list(self._client.search_runs([self._experiment], f"tags.`{KEY_TAG}` = '{key}'"))

    def steps(self, run_id: str, name: str) -> set[int]:
        return {point.step for point in self._client.get_metric_history(run_id, name)}

    def log(
        self,
        run_id: str,
        points: Sequence[MetricPoint],
        parameters: Mapping[str, str],
        tags: Mapping[str, str],
    ) -> None:
        """Add to a run. MLflow drops a point that equals a stored one, down to its time."""
        from mlflow.entities import Metric, Param, RunTag

        self._client.log_batch(
            run_id,
            [Metric(point.name, point.value, point.time_ms, point.step) for point in points],
            [Param(name, value) for name, value in parameters.items()],
            [RunTag(name, value) for name, value in tags.items()],
            synchronous=True,
        )

    def attach(self, run_id: str, files: Mapping[str, str | bytes]) -> None:
        place = self._client.get_run(run_id).info.artifact_uri
        if place.startswith("file:///"):
            # MLflow remembers where a run's artifacts are, even after they have moved.
            _write(files, Path(unquote(place.removeprefix("file://"))))
            return
        with tempfile.TemporaryDirectory() as scratch:
            _write(files, Path(scratch))
            self._client.log_artifacts(run_id, scratch)

    def end(self, run_id: str, status: str) -> None:
        self._client.set_terminated(run_id, status)


def _write(files: Mapping[str, str | bytes], folder: Path) -> None:
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
