"""The files that the evaluation writes under reports/. Reading them needs no torch."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from eeglatent.files import atomic, write_text
from eeglatent.records import read_record, write_record
from eeglatent.text import write_csv
from eeglatent.verdicts import stored
from eeglatent.verdicts.text import VerdictTable
from eeglatent.verdicts.verdict import Assessment

FORMAT = 1


@dataclass(frozen=True)
class Results:
    """The content of metrics.json, and the tidy tables of reports/scores by name."""

    folder: Path
    metrics: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    @classmethod
    def read(cls, folder: Path) -> "Results":
        """Read metrics.json and every table from a study's reports folder."""
        metrics = read_record(folder / "metrics.json", FORMAT)
        files = sorted((folder / "scores").glob("*.parquet"))
        return cls(folder, metrics, {file.stem: pd.read_parquet(file) for file in files})

    def write(
        self, embeddings: dict[str, pd.DataFrame], files: dict[str, str] | None = None
    ) -> None:
        """Write the tables, the embeddings and, last, metrics.json.

        Each table is written as CSV for people and as Parquet for programs. `files` holds further
        texts, by their paths under reports/scores.
        """
        with atomic(self.folder / "scores") as scores:
            (scores / "curves").mkdir(parents=True)
            for name, table in self.tables.items():
                table.to_parquet(scores / f"{name}.parquet", index=False)
                write_csv(table, scores / f"{name}.csv")
            for path, content in (files or {}).items():
                (scores / path).parent.mkdir(parents=True, exist_ok=True)
                write_text(scores / path, content)
            for entry in self.leaderboard:
                if not (curves := self.of_model("curves", entry["name"])).empty:
                    write_csv(curves.dropna(axis=1), scores / "curves" / f"{entry['name']}.csv")
        with atomic(self.folder / "embeddings") as scratch:
            scratch.mkdir()
            for name, table in embeddings.items():
                # A dictionary of numbers that never repeat would add half to their size.
                repeating = list(table.select_dtypes(exclude="floating"))
                file = scratch / self.embeddings_path(name).name
                table.to_parquet(file, index=False, use_dictionary=repeating)
        write_record(self.folder / "metrics.json", self.metrics, FORMAT)

    @property
    def leaderboard(self) -> list[dict[str, Any]]:
        """An entry for each model, best first."""
        return self.metrics["leaderboard"]

    @property
    def data(self) -> dict[str, Any]:
        """What the scores were measured on: dataset, split, labels and counts."""
        return self.metrics["data"][0]

    def assessment(self, entry: dict[str, Any]) -> Assessment | None:
        """Return an entry's typed verdicts; None for results of a release that kept only words."""
        return stored.assessment_from_entry(entry)

    def verdict_table(self, entry: dict[str, Any]) -> VerdictTable | None:
        """Return an entry's verdicts in words; None for results of a release without that table."""
        return stored.table_from_entry(entry, self.data["alpha"])

    def of_model(self, table: str, name: str) -> pd.DataFrame:
        """Return a table's rows for one model, without that column; empty if there are none."""
        rows = self.tables.get(table, pd.DataFrame(columns=["model"]))
        return rows[rows.model == name].drop(columns="model")

    def embeddings_path(self, name: str) -> Path:
        """Return the Parquet file with a model's embedding of every epoch."""
        return self.folder / "embeddings" / f"{name}.parquet"
