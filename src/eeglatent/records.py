"""JSON records that carry a format version, and hashes of what they can hold."""

import hashlib
import json
import math
from pathlib import Path
from typing import Any

from eeglatent.errors import InputError
from eeglatent.files import write_text


def write_record(path: Path, record: dict[str, Any], version: int) -> None:
    """Write JSON under a format version. Numbers that are not finite become null."""
    content = _plain({"format": version, **record})
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False) + "\n")


def read_record(path: Path, version: int) -> dict[str, Any]:
    """Read what `write_record` wrote, refusing a format newer than `version`."""
    remedy = "Run `dvc pull` or `dvc repro` in its study, or restore the file."
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        found = int(record.pop("format"))
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: not found. {remedy}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: damaged, or not written by eeg-latent. {remedy}") from error
    require_format(path, found, version)
    return record


def require_format(path: Path, found: int, newest: int) -> None:
    if found > newest:
        raise InputError(
            f"{path}: has format {found}, and this release reads up to format {newest}. "
            "Upgrade eeg-latent."
        )


def digest(*values: object) -> str:
    """A short, stable hash of values that JSON can hold."""
    return hashlib.sha256(json.dumps(_plain(values), sort_keys=True).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
