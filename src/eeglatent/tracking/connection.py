"""Opening an MLflow store."""

import logging
import os

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from eeglatent.errors import InputError
from eeglatent.files import atomic
from eeglatent.tracking import EXPERIMENT
from eeglatent.tracking.location import Location, sqlite_uri

for _name in ("mlflow", "alembic"):
    logging.getLogger(_name).setLevel(logging.ERROR)
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "3")  # MLflow's own takes minutes to fail

#: Tells MLflow's UI that these are training runs, not traces of language models.
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}


def lock(location: Location, purpose: str) -> FileLock:
    """Return the lock that keeps two processes of a study from doing `purpose` at once."""
    location.cache.mkdir(exist_ok=True)
    return FileLock(location.cache / f"mlflow-{purpose}.lock")


def connect_to_write(location: Location) -> tuple[MlflowClient, str]:
    """Return a client and our experiment's id, creating the store and experiment if need be."""
    with lock(location, "create"):
        if not location.elsewhere and not location.database.exists():
            with atomic(location.database) as scratch:  # a kill must leave no half-made schema
                _create_store(sqlite_uri(scratch))
        location.repair_paths()
        client = connect(location)
        experiment = client.get_experiment_by_name(EXPERIMENT)
        if experiment is None:
            is_server = location.uri.startswith(("http:", "https:", "databricks"))
            artefacts = None if is_server else location.artefacts.as_uri()
            return client, client.create_experiment(EXPERIMENT, artefacts, EXPERIMENT_TAGS)
        if experiment.lifecycle_stage != "active":
            client.restore_experiment(experiment.experiment_id)
        return client, experiment.experiment_id


def _create_store(uri: str) -> None:
    """Create an empty SQLite store.

    It leaves the file closed, which a client never does, so that Windows can rename it.
    """
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    SqlAlchemyStore(uri, "mlruns").engine.dispose()


def connect(location: Location) -> MlflowClient:
    """Return a client of the store, or raise if the store does not answer."""
    try:
        client = MlflowClient(location.uri, registry_uri=location.uri)
        client.search_experiments(max_results=1)
    except MlflowException as error:
        where = "MLFLOW_TRACKING_URI" if location.elsewhere else location.database
        raise InputError(
            f"{where}: the MLflow store cannot be opened ({error.message:.200}). "
            "Start its server, or unset MLFLOW_TRACKING_URI to use the study's own."
        ) from error
    return client
