"""A pool's actors: starting them, leaving out nodes that cannot work, and letting them go."""

import logging
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import ray

from pmp_ray.errors import RunError
from pmp_ray.progress import status
from pmp_ray.workers.actor_class import actor_class
from pmp_ray.workers.build import build_name
from pmp_ray.workers.job_queue import Attempt

MOST_FAILED_STARTS = 20  # actors in a row that die before they are ready
# In seconds.
PATIENCE = 600.0  # with work to do and no live worker
PLACED_WITHIN = 10.0  # after which an actor that is on no node is taken to wait for a CPU
RELEASE_AFTER = 10.0  # of having nothing to do
LOSSES_APART = 30.0  # between two warnings about one node

log = logging.getLogger(__name__)


class Node(NamedTuple):
    id: str
    name: str


@dataclass(eq=False)
class SentBatch:
    """Some jobs that one actor was sent together."""

    reference: Any
    attempts: list[Attempt]
    has_jobs: bool  # false if it only collects the outcomes that the last batch held over
    n_held_over: int = 0  # its first attempts, which the last batch ran
    is_copied: bool = False


@dataclass(eq=False)
class Actor:
    handle: Any
    # The references of its calls to `where` and `start`, until they have answered.
    placing: Any
    starting: Any
    node: Node | None = None
    batches: deque[SentBatch] = field(default_factory=deque)  # the oldest first
    # When it last answered, or was given work after having none.
    active_at: float = field(default_factory=time.monotonic)

    @property
    def is_ready(self) -> bool:
        return self.starting is None

    @property
    def n_at_work(self) -> int:
        """Its batches that have jobs to run."""
        return sum(batch.has_jobs for batch in self.batches)

    @property
    def awaited(self) -> Any:
        """The reference of its next answer, or None if it has been asked nothing."""
        if self.placing is not None:
            return self.placing
        if self.starting is not None:
            return self.starting
        return self.batches[0].reference if self.batches else None


class Staff:
    """The actors of one pool. `workers=None` means one for each CPU.

    On a private Ray nobody else wants the CPUs, so no actor is released.
    """

    def __init__(self, workers: int | None, is_private: bool) -> None:
        self.actors: list[Actor] = []
        self._workers, self._is_private = workers, is_private
        # A container with part of one CPU has, for Ray, none. It still gets one worker.
        has_no_cpu = is_private and ray.cluster_resources().get("CPU", 0) < 1
        self._class: Any = ray.remote(num_cpus=0 if has_no_cpu else 1)(actor_class())
        self._packed: Any = None
        self._left_out: dict[str, str] = {}  # by node id: what is wrong with it
        self._lost_at: dict[Node, float] = {}
        self._failed_starts = 0
        self._staffed_at = time.monotonic()

    def share(self, packed: bytes) -> None:
        """Give every actor, now and to come, this in place of what it held."""
        self._packed = ray.put(packed)
        for actor in self.actors:
            actor.starting = actor.handle.start.remote(build_name(), self._packed)

    def begin(self) -> None:
        """Note that there is work again."""
        self._staffed_at = time.monotonic()

    def adjust(self, waiting: int) -> None:
        """Start actors for the `waiting` jobs as far as there are CPUs, or release idle ones."""
        now = time.monotonic()
        if any(actor.is_ready for actor in self.actors):
            self._staffed_at = now
        elif now - self._staffed_at > PATIENCE:
            raise RunError(
                f"No worker has started for {PATIENCE:.0f} s. Check with `ray status` that the "
                "cluster has a free CPU, then run the same command again."
            )
        self._require_a_usable_node()  # a dead node counts as alive until Ray notices
        idle = [actor for actor in self.actors if not actor.batches]
        if waiting:
            room = self._size() - len(self.actors)
            for _ in range(min(room, waiting - len(idle))):
                self._hire()
        elif not self._is_private:
            for actor in idle:
                if now - actor.active_at > RELEASE_AFTER:
                    self.dismiss(actor)
        self.show()

    def placed(self, actor: Actor, node: tuple[str, str]) -> None:
        """Take in an actor's answer to `where`."""
        actor.placing, actor.node = None, Node(*node)

    def started(self, actor: Actor, problem: str) -> None:
        """Take in an actor's answer to `start`. If it has a problem, its node is left out."""
        actor.starting, actor.active_at, self._failed_starts = None, time.monotonic(), 0
        if not problem:
            self.show()
            return
        assert actor.node is not None
        self.dismiss(actor)
        fault = f"The node {actor.node.name} {problem}"
        is_news = actor.node.id not in self._left_out
        self._left_out[actor.node.id] = fault
        self._require_a_usable_node()
        if is_news:
            log.warning(f"{fault}, and is left out. {_remedy()}")

    def _require_a_usable_node(self) -> None:
        """Stop the run if nodes have been left out, and no other has a CPU."""
        if self._left_out and not self._usable_cpus():
            *_, fault = self._left_out.values()
            raise RunError(f"{fault}, and no other node can work. {_remedy()}")

    def lose(self, actor: Actor, cause: str) -> None:
        """Take in the death of an actor."""
        self.dismiss(actor)
        if not actor.is_ready:
            self._failed_starts += 1
            is_any_ready = any(other.is_ready for other in self.actors)
            if self._failed_starts >= MOST_FAILED_STARTS and not is_any_ready:
                raise RunError(
                    f"Workers die as they start: {cause}. If memory is short, lower workers=."
                )
        now = time.monotonic()
        if actor.node and now > self._lost_at.get(actor.node, -LOSSES_APART) + LOSSES_APART:
            self._lost_at[actor.node] = now
            log.warning(f"Lost a worker on {actor.node.name}. Its jobs run again.")
        self.show()

    def dismiss(self, actor: Actor) -> None:
        self.actors.remove(actor)
        with suppress(ConnectionError):  # over a `ray://` link that is gone, the head ends it
            ray.kill(actor.handle)

    def dismiss_all(self) -> None:
        for actor in list(self.actors):
            self.dismiss(actor)

    def show(self) -> None:
        """Say how many workers there are, on how many nodes, and how many wait for a CPU."""
        now = time.monotonic()
        nodes = [actor.node for actor in self.actors if actor.is_ready]
        unplaced = sum(
            actor.node is None and now - actor.active_at > PLACED_WITHIN for actor in self.actors
        )
        phrases = []
        if nodes:
            phrases.append(
                f"{_counted(len(nodes), 'worker')} on {_counted(len(set(nodes)), 'node')}"
            )
        if unplaced:
            phrases.append(f"waiting for {_counted(unplaced, 'free CPU')}")
        status.info(", ".join(phrases))

    def _size(self) -> int:
        """The most actors to have. There is always one, which waits if it must."""
        return self._workers or max(self._usable_cpus(), 1)

    def _usable_cpus(self) -> int:
        if not self._left_out:
            return int(ray.cluster_resources().get("CPU", 0))
        nodes = [node for node in ray.nodes() if node["Alive"]]
        usable = [node for node in nodes if node["NodeID"] not in self._left_out]
        return sum(int(node["Resources"].get("CPU", 0)) for node in usable)

    def _hire(self) -> None:
        kind = self._class
        if self._left_out:
            others = {"ray.io/node-id": f"!in({','.join(self._left_out)})"}
            kind = kind.options(label_selector=others)
        handle = kind.remote()
        placing = handle.where.remote()
        self.actors.append(Actor(handle, placing, handle.start.remote(build_name(), self._packed)))


def _remedy() -> str:
    return (
        f"This machine has pmp-ray {build_name()}. Install the same on every node, with any "
        "library that your own functions import."
    )


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
