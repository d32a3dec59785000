"""How a real Ray starts, and how its actors share out the jobs."""

import os
from collections import defaultdict
from pathlib import Path

import ray

from pmp_ray.workers.cluster import Cluster, ClusterOptions
from pmp_ray.workers.quick_start import SETTINGS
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
