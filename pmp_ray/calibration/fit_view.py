"""A calibration in MLflow: one run, with a step for each iteration."""

import math

from pmp_ray.calibration.fit import Checkpoint, Fit
from pmp_ray.calibration.fit_folder import KIND, FitFolder
from pmp_ray.tracking.runs import Runs, now_ms, order_tag
from pmp_ray.tracking.saved_views import ORDER
from pmp_ray.tracking.store import MetricPoint
from pmp_ray.tracking.tracker import Tracker


class FitView:
    """Logs a calibration to MLflow as it goes. A resumed fit continues its earlier run."""

    def __init__(self, tracker: Tracker, output: FitFolder) -> None:
        self._tracker, self._output, self._key = tracker, output, output.manifest["id"]
        self._logged: set[int] = set()
        tracker.submit(self._open)

    def update(self, checkpoint: Checkpoint) -> None:
        """Log the iterations that MLflow does not have yet."""
        history = list(checkpoint.history)
        now = now_ms()

        def log_new(runs: Runs) -> None:
            new = [step for step in range(len(history)) if step not in self._logged]
            iterations = [
                [
                    MetricPoint(name, float(value), step, now)
                    for name, value in history[step].items()
                ]
                for step in new
            ]
            runs.log(self._key, iterations)
            self._logged.update(new)

        self._tracker.submit(log_new)

    def finish(self, fit: Fit) -> None:
        """Log δ's standard error, if it has one, at the step of the last iteration."""
        if math.isnan(fit.delta_std_error):
            return
        now = now_ms()
        point = MetricPoint("delta_std_error", fit.delta_std_error, len(fit.history) - 1, now)

        def log_once(runs: Runs) -> None:
            if point.step not in runs.steps(self._key, point.name):
                runs.log(self._key, [[point]])

        self._tracker.submit(log_once)

    def attach(self, name: str, content: str) -> None:
        self._tracker.submit(lambda runs: runs.attach(self._key, {name: content}))

    def _open(self, runs: Runs) -> None:
        folder, settings = self._output.folder, self._output.manifest["settings"]
        tags = {"kind": KIND, "output": str(folder), ORDER: order_tag()}
        runs.open(self._key, f"calibration {folder}", settings, tags)
        self._logged = runs.steps(self._key, "stage")
