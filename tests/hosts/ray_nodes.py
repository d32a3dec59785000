"""A Ray cluster on the test hosts: a head that computes nothing, and a CPU on each worker."""

from tests.hosts.network import ADDRESSES

ADDRESS = f"{ADDRESSES['head']}:6379"
TRIES = 3  # on a busy machine, a node can miss Ray's own deadlines as it starts
# Ray calls a silent node dead after about 10 s, and not its usual 60.
HEALTH_CHECKS = {
    "RAY_health_check_period_ms": "500",
    "RAY_health_check_timeout_ms": "2500",
    "RAY_health_check_failure_threshold": "3",
}
# The head forks a server for each `ray://` client, and gRPC's fork handlers now and then kill it:
# https://github.com/ray-project/ray/issues/63202. The child starts a new program and needs none.
NO_FORK_HANDLERS = {"GRPC_ENABLE_FORK_SUPPORT": "0"}


class RayNodes:
    def __init__(self, network, jobs_api=False):
        self._network = network
        dashboard = ["--dashboard-host=0.0.0.0"] if jobs_api else ["--include-dashboard=false"]
        self._start([network.head], "--head", "--num-cpus=0", "--no-monitor", *dashboard)
        self.missing = list(network.workers)

    def add_missing_workers(self):
        """Start Ray on each worker that has none, or that a test has taken from the cluster."""
        for host in self.missing:
            host.end_processes()
            self._network.connect(host)
        self.add(self.missing)
        self.missing = []

    def add(self, hosts, env=None):
        self._start(hosts, f"--address={ADDRESS}", "--num-cpus=1", env=env)

    def _start(self, hosts, *options, env=None):
        """Start a node on all of these hosts at once."""
        words = ["ray", "start", "--object-store-memory=100000000", *options]
        env = HEALTH_CHECKS | NO_FORK_HANDLERS | (env or {})
        for _ in range(TRIES):
            starts = {
                host: host.start(*words, f"--node-ip-address={host.address}", env=env)
                for host in hosts
            }
            hosts = [host for host, start in starts.items() if start.process.wait(300)]
            if not hosts:
                return
            for host in hosts:
                host.end_processes()
        raise AssertionError(f"Ray did not start on {hosts[0].name}:\n{starts[hosts[0]].output}")
