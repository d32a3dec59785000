"""The runs that a tracker has open, and what a view can do with them.

Runs are found again by a key of ours, so a later run fills in what an earlier one could not log.
"""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pmp_ray.checksums import checksum
from pmp_ray.tracking.faults import DELETED, TrackingFault
from pmp_ray.tracking.store import MetricPoint, StoredRun

# A run's description, and the checksum of the last one that we wrote.
DESCRIPTION, OUR_DESCRIPTION = "mlflow.note.content", "pmp_ray.description"
INCOMPLETE = "pmp_ray.incomplete"  # the tag that says what a run lacks
BATCH = 1_000  # the most points that MLflow takes in one request


def order_tag() -> str:
    """A tag for a run that starts now. Sorted as text, the latest run comes first."""
    return f"{10**14 - now_ms():014}"


def now_ms() -> int:
    return int(1000 * time.time())


class Runs:
    """Logs to runs by their keys. Only the tracker's thread may use it.

    `request` calls a method of `MlflowStore` by name, and tries again after a passing fault.
    """

    def __init__(self, request: Callable[..., Any], warn: Callable[[str], None]) -> None:
        self._request, self._warn = request, warn
        self._stored: dict[str, StoredRun] = {}
        self._open: set[str] = set()
        self._described_by_user: set[str] = set()
        self._gaps: dict[str, str] = {}

    def open(
        self,
        key: str,
        name: str,
        parameters: Mapping[str, object],
        tags: Mapping[str, str],
        parent: str | None = None,
    ) -> None:
        """Find or create the run with this key, and mark it as running."""
        if parent is not None:
            tags = {**tags, "mlflow.parentRunId": self._stored[parent].id}
        run = self._stored[key] = self._request("find_or_create", key, name, tags)
        self._open.add(key)
        description = run.tags.get(DESCRIPTION)
        if description is not None and checksum(description) != run.tags.get(OUR_DESCRIPTION):
            self._described_by_user.add(key)
        # A parameter can never be changed.
        new = {name: str(value) for name, value in parameters.items() if name not in run.parameters}
        if INCOMPLETE in run.tags:
            tags = {**tags, INCOMPLETE: ""}
        self._log(key, [], new, tags)

    def tag(self, key: str, name: str) -> str:
        """The run's tag of this name, or an empty string."""
        return self._stored[key].tags.get(name, "")

    def latest(self, key: str) -> Mapping[str, MetricPoint]:
        """For each of the run's series, the point that MLflow shows as its value."""
        return self._stored[key].latest

    def steps(self, key: str, name: str) -> set[int]:
        """The steps at which this run already has a value of this metric."""
        if name not in self.latest(key):
            return set()
        return set(self._on_run(key, "steps", name) or ())

    def log(self, key: str, groups: Iterable[Sequence[MetricPoint]]) -> None:
        """Add points to a run. A group goes in one request, so MLflow has all of it or none."""
        batch: list[MetricPoint] = []
        for group in groups:
            if len(batch) + len(group) > BATCH:
                self._log(key, batch, {}, {})
                batch = []
            batch += group
        self._log(key, batch, {}, {})

    def show(
        self,
        key: str,
        values: Mapping[str, tuple[float, int]],
        description: str,
        tags: Mapping[str, str],
    ) -> None:
        """Make MLflow show these values, each given with its step, and this description.

        MLflow shows the point with the highest step, so no step is lower than one that it has.
        What it already shows is not sent again, and a description that the user wrote is kept.
        """
        points = []
        for name, (value, step) in values.items():
            shown = self.latest(key).get(name)
            if shown is None:
                points.append(MetricPoint(name, value, step, now_ms()))
            elif step > shown.step or not _agree(value, shown.value):
                later = max(now_ms(), shown.time_ms + 1)
                points.append(MetricPoint(name, value, max(step, shown.step), later))
        if key not in self._described_by_user:
            tags = {**tags, DESCRIPTION: description, OUR_DESCRIPTION: checksum(description)}
        self._log(key, points, {}, tags)

    def attach(self, key: str, files: Mapping[str, str | bytes]) -> None:
        """Store these files, by name and content, as the run's artifacts."""
        self._on_run(key, "attach", files)

    def note_gap(self, key: str, gap: str) -> None:
        """Note what the run lacks for now, or with an empty string that it lacks nothing."""
        self._gaps[key] = gap

    def end(self, key: str, status: str, gap: str = "") -> None:
        """End a run. If it lacks anything, a tag says what, and it is FAILED, not FINISHED."""
        gap = gap or self._gaps.get(key, "")
        self._on_run(key, "end", "FAILED" if gap and status == "FINISHED" else status)
        if gap:
            self._log(key, [], {}, {INCOMPLETE: gap})
        self._open.discard(key)

    def end_all(self, status: str, gap: str) -> None:
        """End the runs that are still open, parents first."""
        for key in self._stored:
            if key in self._open:
                self.end(key, status, gap)

    def delete_twins(self) -> None:
        """Delete any second run that a repeated request has made for one of these keys."""
        for key, run in self._stored.items():
            self._request("delete_twins", key, run.id)

    def _log(
        self,
        key: str,
        points: Sequence[MetricPoint],
        parameters: Mapping[str, str],
        tags: Mapping[str, str],
    ) -> None:
        run = self._stored[key]
        new_tags = dict(tags.items() - run.tags.items())
        if points or parameters or new_tags:
            self._on_run(key, "log", points, parameters, new_tags)
        run.tags.update(new_tags)
        for point in points:
            if point.step >= run.latest.get(point.name, point).step:
                run.latest[point.name] = point

    def _on_run(self, key: str, method: str, *arguments: object) -> Any:
        """Make a request about an open run. One that the user has deleted is left alone."""
        if key not in self._open:
            return None
        try:
            return self._request(method, self._stored[key].id, *arguments)
        except TrackingFault as fault:
            if fault.cause != DELETED:
                raise
        self._open.discard(key)
        self._warn(f"A run was deleted in MLflow, and is no longer updated. {DELETED.remedy}")
        return None


def _agree(value: float, other: float) -> bool:
    """Whether two values are the same, but for the order in which their terms were added."""
    return math.isclose(value, other, rel_tol=1e-12) or (math.isnan(value) and math.isnan(other))
