"""The pool's answers to faults that a real Ray gives only by luck. The actors are pretend."""

import pickle
import time
from unittest import mock

import pytest
from ray.exceptions import RayError

from pmp_ray.errors import RunError
from pmp_ray.workers import actors
from pmp_ray.workers.cluster import Cluster, ClusterOptions
from pmp_ray.workers.job_queue import JobQueue
from pmp_ray.workers.staff import Actor


@pytest.fixture
def pool(monkeypatch):
    """A pool whose staff is one ready actor, with no Ray behind it."""
    pretend_ray = mock.Mock(cluster_resources=lambda: {"CPU": 1})
    monkeypatch.setattr("pmp_ray.workers.staff.ray", pretend_ray)
    pool = actors.ActorPool(workers=1, is_private=False)
    pool._staff.actors.append(Actor(mock.Mock(), placing=None, starting=None))
    return pool


def test_a_worker_that_freezes_on_the_very_first_job_has_it_copied(pool):
    (actor,) = pool._staff.actors
    queue = JobQueue(["only job"], family=None)
    pool._hand_out(b"", queue)
    overdue_after = actors.OVERDUE_FACTOR * actors.UNKNOWN_PACE
    for silence, copies in (overdue_after - 5, 0), (overdue_after + 5, 1):
        actor.active_at = time.monotonic() - silence
        pool._copy_overdue(queue)
        assert queue.waiting == copies


def test_a_death_is_not_blamed_on_a_job_that_only_waited_for_its_upload(pool):
    (actor,) = pool._staff.actors
    queue = JobQueue(["uploading", "running", "waiting"], family=None)
    pool._hand_out(b"", queue)
    uploading, running = (batch.attempts[0] for batch in actor.batches)
    holds_it_over = pickle.dumps(([], 0.1))
    assert not list(pool._take_in(actor, holds_it_over, queue))
    assert not list(pool._take_in(actor, RayError("killed"), queue))
    assert (uploading.deaths, running.deaths) == (0, 1)
    assert queue.waiting == 3


def test_a_dropped_client_link_ends_the_run_with_advice(pool, monkeypatch):
    link_is_gone = ConnectionError("the data client has been disconnected")
    monkeypatch.setattr("pmp_ray.workers.staff.ray.kill", mock.Mock(side_effect=link_is_gone))
    monkeypatch.setattr(actors.ray, "wait", mock.Mock(side_effect=link_is_gone))
    monkeypatch.setattr(actors, "ActorPool", lambda *_: pool)
    monkeypatch.setattr(pool, "share", lambda _: None)
    monkeypatch.setattr(Cluster, "_connect", lambda _: None)
    with (
        pytest.raises(RunError, match=r"disconnected\. What was finished is safe"),
        Cluster(ClusterOptions(ray_address="ray://127.0.0.1:1")) as cluster,
        cluster.pool(None) as workers,
    ):
        list(workers.map(print, [0]))
    assert not pool._staff.actors
