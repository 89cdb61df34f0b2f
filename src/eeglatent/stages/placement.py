"""Where a stage's networks run: on this machine's GPU, on its CPUs, or on a Dask cluster."""

import operator
from collections.abc import Callable

from eeglatent.config.params import Params
from eeglatent.runtime.pool import BYTES_EACH, Pool, workers_that_fit
from eeglatent.terminal import say


def uses_gpu(stage: str, params: Params) -> bool:
    """Return whether `train`, `sweep` or `evaluate` is to use this machine's GPU, and not fork.

    Most of `evaluate` is probes and permutations, which forks speed up and a GPU does not. It
    keeps the GPU if it trains a classifier, or has only one worker anyway.
    """
    if stage == "sweep":
        return params.training.device != "cpu" and not params.compute.scheduler
    devices = _training_devices(params)
    if stage == "evaluate":
        if classifier := params.evaluation.latent_classifier:
            devices.add(classifier.training.get("device", "cpu"))
        elif (params.compute.workers or workers_that_fit(BYTES_EACH)) > 1:
            return False
    return devices != {"cpu"}


def must_train_on_cluster(params: Params) -> bool:
    """Return whether the parameters name a cluster, and a device that this machine lacks."""
    from eeglatent.training.devices import available_devices  # `uses_gpu` must precede PyTorch

    if not params.compute.scheduler:
        return False
    return not _training_devices(params) <= {"auto", *available_devices()}


def train_on_cluster(train: Callable[[], None], params: Params) -> None:
    """Have a Dask worker train a model, so that `dvc repro` can finish on a login node."""
    say("This machine lacks the training device, so a Dask worker trains. MLflow has its curves.")
    list(Pool(1, params.compute.scheduler).map(operator.call, [train]))


def _training_devices(params: Params) -> set[str]:
    """Return the study's `training.device`, and any that a model has of its own."""
    general = params.training.device
    own = (settings.get("training") for settings in params.models.values())
    return {general, *(str(t.get("device", general)) for t in own if isinstance(t, dict))}
