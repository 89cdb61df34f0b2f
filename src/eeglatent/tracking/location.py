"""Where a study's MLflow store is, and what can be checked and mended without importing mlflow."""

import os
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from eeglatent.errors import InputError
from eeglatent.tracking import EXPERIMENT, MODEL_NAME

#: MLflow stores these paths as absolute ones.
_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


@dataclass(frozen=True)
class Location:
    """The address of an MLflow store, and the name of the registered model in it.

    The store is mlflow.db in the folder `home`, unless `elsewhere` holds the URI of another.
    """

    home: Path
    elsewhere: str | None
    model_name: str = MODEL_NAME

    @classmethod
    def for_study(cls, home: Path, model_name: str = MODEL_NAME) -> "Location":
        """Locate a study's store: its own, unless MLFLOW_TRACKING_URI names another."""
        uri = os.environ.get("MLFLOW_TRACKING_URI") or None
        path = _sqlite_file(uri or "")
        is_local = path is not None and path.resolve() == home / "mlflow.db"
        return cls(home, None if is_local else uri, model_name)

    @property
    def cache(self) -> Path:
        """The study's folder for locks, and for files that can be made again."""
        return self.home / ".cache"

    @property
    def database(self) -> Path:
        return self.home / "mlflow.db"

    @property
    def uri(self) -> str:
        return self.elsewhere or sqlite_uri(self.database)

    @property
    def artefacts(self) -> Path:
        return self.home / "mlruns" / EXPERIMENT

    def require_store(self) -> None:
        """Raise if the store's file does not exist, since reading must never create one."""
        path = _sqlite_file(self.elsewhere) if self.elsewhere else self.database
        if path and not path.exists():
            raise InputError(
                f"{path}: does not exist, so no encoder is registered. "
                "Run `dvc repro` in the study."
            )

    def runs_page(self) -> str | None:
        """Return the URL at which a bare `mlflow ui` shows the runs, or None if there are none.

        MLflow's front page is about language models.
        """
        experiments = self.query("SELECT experiment_id FROM experiments WHERE name = ?", EXPERIMENT)
        page = "http://127.0.0.1:5000/#/experiments/{}/runs?workflowType=machine_learning"
        return page.format(*experiments[0]) if experiments else None

    def has_open_runs(self) -> bool:
        return bool(self.query("SELECT 1 FROM runs WHERE status = 'RUNNING'"))

    def repair_paths(self) -> bool:
        """Point the store at its own mlruns/ if the study has moved. Returns whether it had."""
        stored = self.query("SELECT artifact_location FROM experiments WHERE name = ?", EXPERIMENT)
        if not stored or stored[0][0] == self.artefacts.as_uri():
            return False
        old, new = stored[0][0], self.artefacts.as_uri()
        with closing(sqlite3.connect(self.database, timeout=30)) as database, database:
            for table, column in _PATH_COLUMNS:
                database.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": old, "new": new},
                )
        return True

    def query(self, statement: str, *values: str) -> list[Any]:
        """Run an SQL query on the study's own store. With no such store, there are no rows."""
        if self.elsewhere or not self.database.exists():
            return []
        try:
            with closing(sqlite3.connect(self.database, timeout=30)) as database:
                return database.execute(statement, values).fetchall()
        except sqlite3.DatabaseError as error:
            if "no such table" in str(error):
                return []
            raise InputError(
                f"{self.database}: cannot be read ({error}). Move it aside, and `dvc repro` will "
                "rebuild it from the bundles."
            ) from error


def sqlite_uri(path: Path) -> str:
    """Return the URI of an SQLite file, with `%` and `?` escaped as SQLAlchemy needs."""
    if not {"%", "?"} & set(path.as_posix()):
        return f"sqlite:///{path.as_posix()}"
    import sqlalchemy  # it knows whether its own release reads escapes

    return sqlalchemy.URL.create("sqlite", database=path.as_posix()).render_as_string()


def _sqlite_file(uri: str) -> Path | None:
    """Return the file that an SQLite URI names, or None for another kind of URI."""
    if not uri.startswith("sqlite:///"):
        return None
    return Path(unquote(uri.removeprefix("sqlite:///").partition("?")[0]))
