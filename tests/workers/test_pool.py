"""How a real Ray starts, and how its actors share out the jobs."""

import os
import pickle
import time
from collections import defaultdict
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import ray
from hypothesis import given
from hypothesis import strategies as st

from pmp_ray.workers.cluster import Cluster, ClusterOptions
from pmp_ray.workers.job_queue import BATCH_SECONDS, JobQueue
from pmp_ray.workers.quick_start import SETTINGS
from pmp_ray.workers.user_code import NO_USER_CODE, pack
from pmp_ray.workers.user_files import module_files
from pmp_ray.workers.worker import JobRunner
from tests.helpers import wait_until


def test_a_family_of_jobs_stays_with_one_worker_until_the_work_runs_out(tmp_path):
    def process(folder, job):
        # Neither may do it all while the other starts.
        (folder / str(os.getpid())).touch()
        wait_until(lambda: len(list(folder.iterdir())) == 2)
        return os.getpid()

    jobs, workers = range(40), defaultdict(set)
    with Cluster(ClusterOptions(workers=2)) as cluster, cluster.pool(tmp_path) as pool:
        results = list(pool.map(process, jobs, family=lambda job: job // 4))
    assert sorted(job for job, _ in results) == list(jobs)
    for job, worker in results:
        workers[job // 4].add(worker)
    assert len(set.union(*workers.values())) == 2
    assert sum(len(own) > 1 for own in workers.values()) <= 1  # the last to end may be shared


def test_a_private_ray_starts_its_agent_bare_and_leaves_the_environment_alone():
    before = set(SETTINGS) & set(os.environ)
    with Cluster(ClusterOptions(workers=1)) as cluster, cluster.pool(0) as pool:
        assert list(pool.map(max, [7])) == [(7, 7)]
        logs = Path(ray._private.worker._global_node.get_logs_dir_path())
        wait_until(lambda: any("Loaded" in own.read_text() for own in logs.glob("dash*agent.log")))
        assert "Loaded 0 modules" in (logs / "dashboard_agent.log").read_text()
    assert set(SETTINGS) & set(os.environ) == before


def test_with_part_of_one_cpu_there_is_still_one_worker(monkeypatch):
    # That is what Ray counts in a container that is limited to half a CPU.
    monkeypatch.setattr("pmp_ray.workers.cluster._local_cpus", lambda workers: 0)
    monkeypatch.setattr("pmp_ray.workers.staff.PATIENCE", 90)
    with Cluster() as cluster, cluster.pool(0) as pool:
        assert len({worker for _, worker in pool.map(lambda *_: os.getpid(), range(6))}) == 1

        def slow_upload(_, job):
            return ThreadPoolExecutor(1).submit(lambda: time.sleep(0.05) or job)

        assert sorted(pool.map(slow_upload, range(30))) == [(job, job) for job in range(30)]


def test_short_jobs_go_several_at_a_time_and_fewer_toward_the_end():
    queue = JobQueue(range(1000), None)
    assert len(queue.take("worker", 2)) == 1  # nothing is known of them yet
    queue.note_pace(BATCH_SECONDS / 10)
    sizes = list(iter(lambda: len(queue.take("worker", 2)), 0))
    assert (sizes[0], sizes[-8:], sum(sizes)) == (10, [1] * 8, 999)
    slow = JobQueue(range(1000), None)
    slow.note_pace(2 * BATCH_SECONDS)
    assert len(slow.take("worker", 2)) == 1


@given(st.lists(st.integers(0, 5), max_size=60), st.randoms(use_true_random=False))
def test_every_job_is_handed_out_once_and_one_that_comes_back_goes_alone(families, rng):
    queue = JobQueue(range(len(families)), families.__getitem__)
    queue.note_pace(rng.random())
    finished, returned = [], set()
    while queue.unfinished:
        batch = queue.take(rng.randrange(3), 3)
        assert len(batch) == 1 or (batch and returned.isdisjoint(batch))
        for attempt in batch:
            if rng.random() < 0.2 and attempt not in returned:
                returned.add(attempt)
                queue.put_back(attempt)
            else:
                queue.finish(attempt)
                finished.append(attempt.job)
    assert (sorted(finished), queue.waiting) == (list(range(len(families))), 0)


def test_only_the_users_own_python_files_are_sent(tmp_path, monkeypatch):
    (tmp_path / "rules").mkdir()
    files = {
        "rules/__init__.py": "import numpy, json\ndef f():\n    from weights import W",
        "rules/students.csv": "private",
        "weights.py": "W = 1",
        "unrelated.py": "",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    sent = module_files(["pmp_ray"], whole_packages=["rules", "json"])
    assert set(map(str, sent)) == {"rules/__init__.py", "weights.py"}


def test_a_worker_begins_its_next_job_while_the_last_ones_upload_hangs():
    def upload_once_the_next_has_begun(uploads, job):
        if uploads:
            uploads.pop().set_result(job - 1)
        if job == 5:
            return job
        uploads.append(Future())
        return uploads[0]

    runner = JobRunner(pack([], NO_USER_CODE))
    function = cloudpickle.dumps(upload_once_the_next_has_begun)
    answers = [runner.run(function, pickle.dumps(jobs)) for jobs in ([0, 1, 2], [3], [4, 5], [])]
    assert [pickle.loads(answer)[0] for answer in answers] == [[0, 1], [2], [3, 4, 5], []]
