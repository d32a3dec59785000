"""A real MLflow server on a test host."""

import json

_DESCRIBE_RUNS = """
import json, pathlib, sys, mlflow
client = mlflow.MlflowClient()
runs = client.search_runs([client.get_experiment_by_name(sys.argv[1]).experiment_id])
described = [
    {
        "status": run.info.status,
        "artifacts": [file.path for file in client.list_artifacts(run.info.run_id)],
        "envy": {
            point.step: point.value
            for point in client.get_metric_history(run.info.run_id, "seed/queue/envy_pct")
        },
    }
    for run in runs
]
pathlib.Path("runs.json").write_text(json.dumps(described))
"""


class MlflowServer:
    def __init__(self, host):
        self._host, self.uri = host, f"http://{host.address}:5000"
        options = [f"--host={host.address}", f"--allowed-hosts={host.address}:5000", "--workers=1"]
        server = host.start("mlflow", "server", *options)
        server.wait_for(lambda: "startup complete" in server.output)

    def runs_of(self, experiment):
        """Each run's status, its artifacts, and the envy under her mechanism by seed."""
        env = {"MLFLOW_TRACKING_URI": self.uri}
        self._host.run("python", "-c", _DESCRIBE_RUNS, experiment, env=env)
        return json.loads((self._host.home / "runs.json").read_text())
