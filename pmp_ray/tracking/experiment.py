"""Opening a store, and finding or making our experiment in it."""

import logging
from contextlib import nullcontext
from typing import Any

from pmp_ray.tracking.database import artifacts_uri, follow_move, ready_database
from pmp_ray.tracking.location import database_file, experiment_name
from pmp_ray.tracking.saved_views import saved_views

# While it is set: the time at which the user deleted the experiment that is now being restored.
_DELETED_AT = "pmp_ray.deleted_at"
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")


def open_client(uri: str) -> Any:
    """An `MlflowClient` for the store."""
    from mlflow import MlflowClient

    for library in "mlflow", "alembic":
        logging.getLogger(library).setLevel(logging.CRITICAL)
    if uri.startswith(_DATABASES):
        import sqlalchemy

        # MLflow would keep trying for minutes, even with a wrong password.
        sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).connect().close()
    return MlflowClient(uri)


class ExperimentOpener:
    """Finds, restores or creates the experiment. After a failure, `open` may be called again."""

    def __init__(self, uri: str) -> None:
        self._uri, self._database = uri, database_file(uri)
        self._deleted_at: str | None = None

    def open(self) -> tuple[Any, str]:
        """The client, and the id of the experiment, whose tags and paths are now up to date."""
        with ready_database(self._database) if self._database else nullcontext():
            client = open_client(self._uri)
            experiment = self._found_or_created(client)
            if experiment.lifecycle_stage == "deleted":
                self._deleted_at = str(experiment.last_update_time)
                client.restore_experiment(experiment.experiment_id)
            deleted_at = self._deleted_at or experiment.tags.get(_DELETED_AT)
            if deleted_at:
                _delete_revived_runs(client, experiment.experiment_id, deleted_at)
            bring_up_to_date(client, experiment, self._uri)
        return client, str(experiment.experiment_id)

    def _found_or_created(self, client: Any) -> Any:
        name = experiment_name()
        experiment = client.get_experiment_by_name(name)
        if experiment is None:
            artifacts = artifacts_uri(self._database) if self._database else None
            try:
                client.create_experiment(name, artifacts, _tags())
            except Exception:
                # Another sweep may have created it on the same server just now.
                if client.get_experiment_by_name(name) is None:
                    raise
            experiment = client.get_experiment_by_name(name)
        if experiment is None or not experiment.experiment_id:
            raise ValueError("its answer is no MLflow experiment")
        return experiment


def bring_up_to_date(client: Any, experiment: Any, uri: str) -> None:
    """Give the experiment today's saved views, and the present path of its artifacts."""
    for key, value in _tags().items() - experiment.tags.items():
        client.set_experiment_tag(experiment.experiment_id, key, value)
    database = database_file(uri)
    if database:
        follow_move(database, experiment.experiment_id, experiment.artifact_location)


def _tags() -> dict[str, str]:
    # The first marks the experiment as model training rather than GenAI.
    return {"mlflow.experimentKind": "custom_model_development", **saved_views()}


def _delete_revived_runs(client: Any, experiment_id: str, deleted_at: str) -> None:
    """Delete again the runs that came back with their experiment, as MLflow restores them all.

    The tag lets the next sweep finish this, should this one be stopped.
    """
    client.set_experiment_tag(experiment_id, _DELETED_AT, deleted_at)
    while runs := client.search_runs([experiment_id], f"attributes.start_time <= {deleted_at}"):
        for run in runs:
            client.delete_run(run.info.run_id)
    client.set_experiment_tag(experiment_id, _DELETED_AT, "")
