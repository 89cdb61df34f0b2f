"""The run of one trained model, from the first training epoch on."""

from typing import Any

from eeglatent.tracking.runs import Run


def run_name(name: str, provenance: dict[str, Any]) -> str:
    return f"{name} {provenance['key'][:6]} {provenance['dataset']}"


def describe(
    run: Run,
    model: str,
    settings: dict[str, Any],
    training: dict[str, Any],
    preparation: dict[str, Any],
    provenance: dict[str, Any],
) -> None:
    sections = {key: preparation[key] for key in ("cleaning", "epochs", "split", "scaling")}
    own = {key: value for key, value in settings.items() if key != "training"}
    data = {"dataset": provenance["dataset"], "data_hash": provenance["data_hash"]}
    run.log_params({"model": model, **own, "training": training, **sections, **data})
    run.log_epochs(**data)
    commit = provenance["git_commit"]
    run.set_tags({**data, "git_commit": commit, "mlflow.source.git.commit": commit})
