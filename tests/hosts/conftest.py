import pytest

from tests.helpers import ROOT, finish, start
from tests.hosts.her_sweep import HER_CODE, SWEEP, close_gates, give_kernels, open_gates
from tests.hosts.mlflow_server import MlflowServer
from tests.hosts.network import network_of_hosts, why_no_hosts
from tests.hosts.ray_nodes import RayNodes
from tests.hosts.s3_server import WEED, WHY_NO_S3, S3Server


@pytest.fixture(scope="session")
def can_make_hosts():
    if reason := why_no_hosts():
        pytest.skip(reason)


@pytest.fixture(scope="session")
def in_one_process(can_make_hosts, tmp_path_factory):
    """The results of her sweep without Ray, outside the hosts. This also compiles its kernels."""
    folder = tmp_path_factory.mktemp("in_one_process")
    settings = (*SWEEP, "in_process=true", "tracking=false", "output=out")
    done = finish(start("sweep", *settings, cwd=folder, env={"PYTHONPATH": f"{ROOT}:{HER_CODE}"}))
    assert done.returncode == 0, done.stderr
    return folder / "out"


@pytest.fixture(scope="module")
def network(in_one_process, tmp_path_factory):
    with network_of_hosts(
        tmp_path_factory.mktemp("logs"), programs=[WEED] if WEED else []
    ) as hosts:
        for host in hosts.head, *hosts.workers, hosts.laptop:
            give_kernels(host)
        yield hosts


@pytest.fixture(scope="module")
def s3_if_installed(network):
    """Ask for this before Ray, and the two start side by side."""
    return S3Server(network.servers) if WEED else None


@pytest.fixture
def s3(s3_if_installed):
    return s3_if_installed or pytest.skip(WHY_NO_S3)


@pytest.fixture(scope="module")
def mlflow(network):
    return MlflowServer(network.servers)


@pytest.fixture(scope="module")
def nodes(network, s3_if_installed):
    return RayNodes(network)


@pytest.fixture
def cluster(network, nodes):
    """The network, with Ray on the head and both workers, and their gates closed."""
    nodes.add_missing_workers()
    close_gates(network.workers)
    yield network
    open_gates(network.workers)
    for host in network.hosts:
        for module in host.home.glob("her_*.py"):
            module.unlink()
