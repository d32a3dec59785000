"""Further sweeps across hosts, for which CI has no time."""

import shutil

import pytest

from tests.helpers import ROOT, assert_same_results, read
from tests.hosts.her_sweep import SEEDS, give_her_code, open_gates, start_sweep
from tests.hosts.network import HERE, HOME
from tests.hosts.ray_nodes import ADDRESS

pytestmark = pytest.mark.slow_hosts

ON_THE_CLUSTER = (f"ray_address={ADDRESS}", "connect_timeout=120")


def test_an_mlflow_server_on_another_host_gets_every_seed(cluster, mlflow, in_one_process):
    give_her_code(cluster.head)
    open_gates(cluster.workers)
    env = {"MLFLOW_TRACKING_URI": mlflow.uri, "MLFLOW_EXPERIMENT_NAME": "direct"}
    start_sweep(cluster.head, *ON_THE_CLUSTER, "report=true", "output=tracked", env=env).finish()
    assert_same_results(cluster.head.home / "tracked", in_one_process)
    assert not (cluster.head.home / "mlflow.db").exists()
    runs = mlflow.runs_of("direct")
    assert {run["status"] for run in runs} == {"FINISHED"}
    assert any(run["artifacts"] for run in runs)
    (logged,) = [run["envy"] for run in runs if run["envy"]]
    metrics = read(in_one_process, "metrics").query("mechanism == 'queue' and metric == 'envy_pct'")
    envy = metrics[metrics.year.isna()].set_index("seed").value
    assert logged == {str(seed): envy[seed] for seed in range(SEEDS)}


def test_a_node_with_another_pmp_ray_is_named_and_left_out(cluster, nodes, in_one_process):
    stranger = cluster.laptop
    shutil.copytree(ROOT / "pmp_ray", stranger.home / "other/pmp_ray")
    with (stranger.home / "other/pmp_ray/errors.py").open("a") as source:
        source.write("# changed\n")
    nodes.add([stranger], env={"PYTHONPATH": f"{HERE / 'site'}:{HOME}/other"})
    try:
        give_her_code(cluster.head)
        sweep = start_sweep(cluster.head, *ON_THE_CLUSTER, "tracking=false", "output=odd")
        sweep.wait_for(lambda: "is left out" in sweep.output)
        open_gates(cluster.workers)
        (warning,) = [line for line in sweep.finish().splitlines() if "is left out" in line]
    finally:
        stranger.end_processes()
    assert stranger.address in warning
    assert_same_results(cluster.head.home / "odd", in_one_process)
