"""Sweeps across hosts that share no disk. Each one's results equal those of one process."""

import contextlib

import psutil
import pytest

from tests.helpers import assert_same_results
from tests.hosts.her_sweep import give_her_code, open_gates, start_sweep, wait_at_gates
from tests.hosts.network import HOME
from tests.hosts.ray_nodes import ADDRESS

pytestmark = pytest.mark.hosts

ON_THE_CLUSTER = (f"ray_address={ADDRESS}", "tracking=false", "connect_timeout=120")
THROUGH_THE_DRIVER = "went through the driver"


def sweep_on_both_workers(cluster, driver, *settings):
    """Start her sweep on the one host that has her code, and hold both workers within a seed."""
    give_her_code(driver)
    sweep = start_sweep(driver, *settings)
    wait_at_gates(cluster.workers, sweep)
    return sweep


def test_hosts_share_no_disk_and_have_no_route_out(network):
    network.laptop.run("touch", "mine")
    assert (network.laptop.home / "mine").exists()
    for host in network.head, *network.workers:
        host.run("test", "-e", f"{HOME}/mine", status=1)
        assert "Read-only" in host.run("touch", "/var/tmp/shared", status=1)
    for host in network.hosts:
        routes = [line.split()[0] for line in host.run("ip", "route").splitlines()]
        assert routes == ["198.18.0.0/24"]


def test_a_driver_outside_the_cluster_runs_her_function_and_keeps_the_results(
    cluster, in_one_process
):
    address = f"ray_address=ray://{cluster.head.address}:10001"
    settings = (address, "tracking=false", "connect_timeout=120", f"output={HOME}/client")
    sweep = sweep_on_both_workers(cluster, cluster.laptop, *settings)
    open_gates(cluster.workers)
    assert THROUGH_THE_DRIVER in sweep.finish()
    assert_same_results(cluster.laptop.home / "client", in_one_process)
    for host in cluster.head, *cluster.workers:
        assert not (host.home / "client").exists()


def test_workers_run_her_function_and_write_to_s3_themselves(s3, cluster, in_one_process):
    output = f"output={s3.uri('plain')}"
    sweep = sweep_on_both_workers(cluster, cluster.head, *ON_THE_CLUSTER, output)
    open_gates(cluster.workers)
    printed = sweep.finish()
    assert "2 workers on 2 nodes" in printed
    assert THROUGH_THE_DRIVER not in printed
    assert "Warning" not in printed
    assert_same_results(s3.download("plain"), in_one_process)


def test_a_frozen_worker_holds_nothing_up(cluster, in_one_process):
    sweep = sweep_on_both_workers(cluster, cluster.head, *ON_THE_CLUSTER, "output=frozen")
    (actor,) = cluster.worker2.processes("ray::Worker.")
    actor.suspend()  # its node still answers, so Ray will never call it dead
    try:
        open_gates(cluster.workers)
        printed = sweep.finish()
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            actor.kill()
    assert THROUGH_THE_DRIVER in printed
    assert_same_results(cluster.head.home / "frozen", in_one_process)
    for host in cluster.workers:
        assert not (host.home / "frozen").exists()


def test_a_worker_whose_link_is_cut_is_reported_and_its_seeds_are_done_elsewhere(
    s3, cluster, nodes, in_one_process
):
    output = f"output={s3.uri('cut')}"
    sweep = sweep_on_both_workers(cluster, cluster.head, *ON_THE_CLUSTER, output)
    nodes.missing.append(cluster.worker2)
    cluster.cut_off(cluster.worker2)
    open_gates([cluster.worker2])
    sweep.wait_for(lambda: "Lost a worker" in sweep.output)
    open_gates([cluster.worker1])
    printed = sweep.finish()
    (warning,) = [line for line in printed.splitlines() if "Lost a worker" in line]
    assert cluster.worker2.address in warning
    assert "1 worker on 1 node" in printed.partition(warning)[2]
    assert_same_results(s3.download("cut"), in_one_process)
