"""MLflow as a view of the results. It is updated in the background and can never stop a run."""

import itertools
import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from typing import Any, Self

from pmp_ray.redaction import redact
from pmp_ray.tracking.faults import ABSENT, BUSY, TrackingFault, diagnose
from pmp_ray.tracking.location import tracking_uri
from pmp_ray.tracking.runs import Runs
from pmp_ray.tracking.store_process import StoreProcess

# All of these are in seconds.
# A passing fault is tried again for as long as the work goes on, after pauses that double.
SHORTEST_PAUSE, LONGEST_PAUSE = 0.1, 15
QUIET_OUTAGE = 30  # a longer one is worth a warning, even if it may still end
# After the work: how long a request is tried again, and how long if nothing has ever answered.
LAST_TRIES, LAST_TRIES_UNANSWERED = 15, 2
PATIENCE = 60  # for one request after the work; creating a database is the slowest
# After Ctrl-C: the time for the last updates, and for those and the runs' status together.
UPDATES_WHEN_STOPPED, PATIENCE_WHEN_STOPPED = 2, 8
# Updates gather for a while, since one of many seeds costs little more than one of one. The rest is
# REST_PER_WORK times as long as the last ones took, within these bounds.
SHORTEST_REST, LONGEST_REST, REST_PER_WORK = 3, 15, 10

log = logging.getLogger(__name__)


class _Stopped(Exception):
    """The user has stopped the work, and the time for updates is over."""


class Tracker:
    """Runs updates in order, in a thread. It tries a request again unless the fault is lasting.

    `mode` is the setting `tracking`: true, false or "means". If an update is lost, the tracker
    warns, skips the later ones, and ends the open runs as FAILED.
    """

    def __init__(self, mode: bool | str = True) -> None:
        self.uri = tracking_uri()
        self.working = bool(mode)
        self.logs_each_seed = mode != "means"
        self.failed = False  # set it to end the runs as FAILED without raising
        self.seconds_logging = 0.0  # in requests that succeeded, once connected
        self._updates: queue.SimpleQueue[Callable[[Runs], None] | None] = queue.SimpleQueue()
        self._status = ""  # that the open runs are to end with
        self._loss = ""  # why an update was lost
        self._warnings: set[str] = set()
        self._has_answered = self._may_have_twins = self._is_ending_runs = False
        self._hurried, self._closing = threading.Event(), threading.Event()
        self._closed_at = self._stopped_at = math.inf
        self._alive_at = time.monotonic()
        self._thread = threading.Thread(target=self._work, daemon=True)
        if mode:
            self._store = StoreProcess(self.uri)
            self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._thread.ident is None:
            return  # tracking is off
        if kind is not None and not issubclass(kind, Exception):
            self._close("KILLED")
            return
        try:
            self._close("FAILED" if kind or self.failed else "FINISHED")
        except KeyboardInterrupt:
            self._close("KILLED")
            raise

    def submit(self, update: Callable[[Runs], None]) -> None:
        if self.working:
            self._updates.put(update)

    def hurry(self) -> None:
        """No more updates are worth waiting for, so the thread stops resting between them."""
        self._hurried.set()

    def warn(self, message: str) -> None:
        """Warn, unless this message has been given before."""
        if message not in self._warnings:
            self._warnings.add(message)
            log.warning(redact(message))

    def keep_going(self) -> None:
        """For a long update to call between its steps, so that it is waited for or stopped."""
        self._alive_at = time.monotonic()
        is_late = self._alive_at > self._stopped_at + UPDATES_WHEN_STOPPED
        if is_late and not self._is_ending_runs:
            raise _Stopped

    def _close(self, status: str) -> None:
        """Wait for the queued updates, and end the open runs as FINISHED, FAILED or KILLED."""
        self._status = status
        self._closed_at = self._alive_at = time.monotonic()
        if status == "KILLED":
            self._stopped_at = self._closed_at
        self._updates.put(None)
        self._closing.set()
        self.hurry()
        if status == "KILLED" and not self._has_answered:
            self.working = False  # no run is open, so there is nothing to wait for or warn of
            self._store.kill()
            return
        while self._thread.is_alive() and time.monotonic() < min(
            self._alive_at + PATIENCE, self._stopped_at + PATIENCE_WHEN_STOPPED
        ):
            time.sleep(0.02)  # a `join` that Ctrl-C interrupts takes the thread for dead
        if self._thread.is_alive():
            self._give_up(TrackingFault("it does not answer", BUSY))
            self._store.kill()
        else:
            self._store.release()

    def _work(self) -> None:
        """The thread: apply the updates, and then end the runs."""
        runs = Runs(self._request, self.warn)
        try:
            self._request("connect")
            self._apply_updates(runs)
        except _Stopped:
            self._loss = "The command was stopped."
        except Exception as error:  # a view's own mistake must not stop the work either
            self._give_up(diagnose(error))
        self._end_runs(runs)

    def _apply_updates(self, runs: Runs) -> None:
        """Apply the queued updates in rounds, with a rest after each, until the tracker closes."""
        while True:
            updates = [self._updates.get()]
            updates += [self._updates.get() for _ in range(self._updates.qsize())]
            logged_before = self.seconds_logging
            for update in updates:
                if update is None:
                    return
                update(runs)
            work = self.seconds_logging - logged_before
            if work < LONGEST_REST:  # or else it is behind, and has no time to rest
                self._hurried.wait(min(max(REST_PER_WORK * work, SHORTEST_REST), LONGEST_REST))

    def _end_runs(self, runs: Runs) -> None:
        """End the open runs. After a lost update, that is as FAILED and without waiting."""
        self._is_ending_runs = True
        try:
            runs.end_all(self._status or "FAILED", self._loss)
            if self._may_have_twins:
                runs.delete_twins()
        except TrackingFault as fault:
            self._give_up(fault)

    def _request(self, method: str, *arguments: object) -> Any:
        """Call a method of `MlflowStore`, again and again while its fault may pass."""
        first_failed_at = math.inf
        pause = SHORTEST_PAUSE
        for attempt in itertools.count(1):
            self.keep_going()
            tried_at = time.monotonic()
            try:
                answer = self._store.call(method, *arguments)
                break
            except TrackingFault as fault:
                self._may_have_twins |= method == "find_or_create"
                first_failed_at = min(first_failed_at, time.monotonic())
                if attempt >= fault.cause.attempts or self._is_out_of_time(fault, first_failed_at):
                    raise
                if time.monotonic() > first_failed_at + QUIET_OUTAGE and not self._closing.is_set():
                    self.warn(
                        f"MLflow at {self.uri} does not answer. The work goes on, and MLflow is "
                        "filled in if it comes back."
                    )
            if self._closing.is_set():
                time.sleep(min(pause, 1))
            else:
                self._closing.wait(pause)
            pause = min(2 * pause, LONGEST_PAUSE)
        if self._has_answered:
            self.seconds_logging += time.monotonic() - tried_at
        self._has_answered = True
        return answer

    def _is_out_of_time(self, fault: TrackingFault, first_failed_at: float) -> bool:
        """Whether the work is over, and a failing request has had its last tries."""
        if fault.cause == ABSENT and not self._has_answered:
            return time.monotonic() > self._closed_at + LAST_TRIES_UNANSWERED
        allowed = LAST_TRIES if self.working else LAST_TRIES_UNANSWERED
        return time.monotonic() > max(first_failed_at, self._closed_at) + allowed

    def _give_up(self, fault: TrackingFault) -> None:
        """Stop updating MLflow, and warn the first time."""
        if self.working:
            self.working = False
            self._loss = f"An update was lost: {fault.reason}"
            self.warn(
                f"MLflow at {self.uri} is not being updated ({fault.reason}). The results are "
                f"safe. {fault.cause.remedy}"
            )
