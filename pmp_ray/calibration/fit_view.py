"""A calibration in MLflow: one run, with a step for each iteration."""

import time

from pmp_ray.calibration.fit import Checkpoint
from pmp_ray.calibration.fit_folder import KIND, FitFolder
from pmp_ray.tracking.saved_views import ORDER
from pmp_ray.tracking.tracker import MetricPoint, Runs, Tracker, order_tag


class FitView:
    def __init__(self, tracker: Tracker, output: FitFolder) -> None:
        self._tracker, self._output, self._key = tracker, output, output.manifest["id"]
        self._logged: set[int] = set()
        tracker.submit(self._open)

    def update(self, checkpoint: Checkpoint) -> None:
        history, now = list(checkpoint.history), int(1000 * time.time())

        def log_new(runs: Runs) -> None:
            new = [step for step in range(len(history)) if step not in self._logged]
            points = [
                MetricPoint(*item, step, now) for step in new for item in history[step].items()
            ]
            runs.log(self._key, points)
            self._logged.update(new)

        self._tracker.submit(log_new)

    def attach(self, name: str, content: str) -> None:
        self._tracker.submit(lambda runs: runs.attach(self._key, {name: content}))

    def _open(self, runs: Runs) -> None:
        folder, settings = self._output.folder, self._output.manifest["settings"]
        tags = {"kind": KIND, "output": str(folder), ORDER: order_tag()}
        runs.open(self._key, f"calibration {folder}", settings, tags)
        self._logged = runs.steps(self._key, "stage")
