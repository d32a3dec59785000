"""`jobs/slurm.sbatch` under a real Slurm of three nodes."""

import pytest

from tests.helpers import ROOT, assert_same_results, wait_until
from tests.hosts.her_sweep import SWEEP, close_gates, give_her_code, open_gates, wait_at_gates
from tests.hosts.network import Running
from tests.hosts.slurm_cluster import HAS_SLURM, WHY_NO_SLURM, SlurmCluster

pytestmark = [pytest.mark.slow_hosts, pytest.mark.skipif(not HAS_SLURM, reason=WHY_NO_SLURM)]

SCRIPT = ROOT / "jobs/slurm.sbatch"
HOLD_RAYS_PORT = """
import socket
with socket.create_server(("", 6379)) as server:
    while True:
        server.accept()[0].close()
"""


@pytest.fixture(scope="module")
def slurm(network):
    give_her_code(network.head)
    return SlurmCluster(network)


@pytest.fixture
def free_the_port(network):
    """Another program has Ray's port on the first node, until this function is called."""
    holder = network.head.start("python", "-c", HOLD_RAYS_PORT)
    holder.wait_for(lambda: network.head.reaches(network.head, 6379))

    def free():
        for process in network.head.processes(HOLD_RAYS_PORT):
            process.kill()
        holder.process.wait()

    yield free
    free()


def submit(slurm, name):
    """Submit her sweep. The job's output is that of its log."""
    settings = (*SWEEP, "tracking=false", "connect_timeout=120", f"output={name}")
    job = slurm.submit(SCRIPT, "sweep", *settings, log=f"{name}.log")
    log = slurm.nodes[0].home / f"{name}.log"
    job.wait_for(log.exists)
    return Running(job.process, log)


def assert_nodes_are_given_back(slurm):
    wait_until(slurm.is_idle)
    for title in "/ray/", "ray::":
        wait_until(lambda title=title: not any(host.processes(title) for host in slurm.nodes))


def test_a_sweep_takes_all_three_nodes_and_gives_them_back(network, slurm, in_one_process):
    close_gates(slurm.nodes)
    job = submit(slurm, "plain")
    wait_at_gates(slurm.nodes, job)
    open_gates(slurm.nodes)
    job.finish(seconds=600)
    assert "3 workers on 3 nodes" in job.output
    assert_same_results(network.head.home / "plain", in_one_process)
    assert_nodes_are_given_back(slurm)


def test_a_head_that_fails_is_started_again(network, slurm, free_the_port, in_one_process):
    job = submit(slurm, "retried")
    job.wait_for(lambda: "Ray's head failed on head (try 1 of 3)" in job.output)
    free_the_port()
    job.finish(seconds=600)
    assert_same_results(network.head.home / "retried", in_one_process)
    assert_nodes_are_given_back(slurm)


def test_a_head_that_cannot_start_fails_the_job(network, slurm, free_the_port):
    job = submit(slurm, "failed")
    job.finish(status=1, seconds=900)
    assert "Error: Ray's head did not start on head: every try failed" in job.output
    assert not (network.head.home / "failed").exists()
    assert_nodes_are_given_back(slurm)


def test_sbatch_itself_refuses_windows_line_ends(network, slurm):
    (network.head.home / "windows.sbatch").write_bytes(SCRIPT.read_bytes().replace(b"\n", b"\r\n"))
    assert "DOS line breaks" in slurm.submit("windows.sbatch", "sweep", log="unused").finish(1)
