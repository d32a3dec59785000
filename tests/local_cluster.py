"""A real Ray cluster of several nodes, on loopback."""

import contextlib
import os
import sys
from pathlib import Path
from unittest import mock

import psutil

from pmp_ray.workers.private_ray import ray_scratch, starting_ray
from pmp_ray.workers.quick_start import quick_start
from tests.helpers import ROOT, free_port

# As if this environment were activated, for the `python` and `ray` of a submitted job.
ACTIVATED = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
LEAN = {"object_store_memory": 100 * 2**20, "no_monitor": True, "include_log_monitor": False}


class LocalCluster:
    def __init__(self, scratch):
        from ray.cluster_utils import Cluster

        self.scratch, self._cluster, self.nodes = scratch, Cluster(), []
        self.dashboard_port = free_port()
        self._add(
            num_cpus=0,
            include_dashboard=True,
            dashboard_port=self.dashboard_port,
            dashboard_agent_listen_port=free_port(),
        )
        self.address = self._cluster.address

    def _add(self, path=ROOT, **options):
        env = {"PYTHONPATH": str(path), "PATH": ACTIVATED}
        with starting_ray(self.scratch), mock.patch.dict(os.environ, env):
            return self._cluster.add_node(**LEAN, **options)

    def add_node(self, **options):
        with quick_start():  # only the head serves the Jobs API
            self.nodes.append(self._add(num_cpus=1, **options))
        return self.nodes[-1]

    def kill_node(self, node):
        self.nodes.remove(node)
        self._cluster.remove_node(node, allow_graceful=False)

    def workers(self, node):
        """The processes of the pool's actors on a node."""
        found = []
        for child in psutil.Process(node.all_processes["raylet"][0].process.pid).children(True):
            with contextlib.suppress(psutil.Error):
                if "".join(child.cmdline()).startswith("ray::Worker"):
                    found.append(child)
        return found


@contextlib.contextmanager
def local_cluster():
    with ray_scratch() as scratch:
        with starting_ray(scratch):  # this also settles the token, before Ray first asks for it
            cluster = LocalCluster(scratch)
        try:
            yield cluster
        finally:
            with starting_ray(scratch):
                cluster._cluster.shutdown()
