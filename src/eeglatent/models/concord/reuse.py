"""A folder of concord's results, so that a study computes each of them once.

`concord`, `concord-net` and every trial of a sweep hold the same solution, and project the same
epochs on it. A result is filed under a hash of all that it was computed from, so the folder can be
deleted at any time, and changes no number.
"""

import hashlib
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor

from eeglatent.files import atomic
from eeglatent.records import digest

Tensors = dict[str, Tensor]

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


@contextmanager
def reusing(cache: Path, data_hash: str, code: str) -> Iterator[None]:
    """Keep concord's results under a study's `cache` folder during the block.

    Results of other epochs, or of other `code`, are deleted first.
    """
    folder = cache / "concord" / digest(data_hash, code, torch.__version__)
    for other in folder.parent.glob("*"):
        if other != folder:
            shutil.rmtree(other, ignore_errors=True)
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def forget(cache: Path) -> None:
    """Delete the results that `reusing` kept, to free their disk space."""
    shutil.rmtree(cache / "concord", ignore_errors=True)


def reused(compute: Callable[[], Tensors], settings: object, inputs: Iterable[Tensor]) -> Tensors:
    """Return what `compute` gives, from the folder if it is there.

    `settings`, which JSON must be able to hold, and `inputs` are all that the result depends on.
    Outside `reusing`, on a GPU, and where a gradient is needed, it is simply computed.
    """
    folder, inputs = _folder.get(), list(inputs)
    if folder is None or torch.is_grad_enabled() or not all(x.is_cpu for x in inputs):
        return compute()
    # The number of threads decides the order of sums, and so the last digits.
    layout = [(x.shape, str(x.dtype)) for x in inputs]
    key = hashlib.sha256(digest(settings, layout, torch.get_num_threads()).encode())
    for x in inputs:
        key.update(x.detach().contiguous().numpy().data)
    file = folder / f"{key.hexdigest()[:32]}.safetensors"
    with suppress(OSError, SafetensorError):
        return safetensors.torch.load(file.read_bytes())
    result = compute()
    # A full disk, or a folder that another stage has just deleted, only costs time.
    with suppress(OSError, SafetensorError), atomic(file) as scratch:
        safetensors.torch.save_file({k: x.contiguous().clone() for k, x in result.items()}, scratch)
    return result
