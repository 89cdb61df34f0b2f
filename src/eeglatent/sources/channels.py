"""Channel names, types and positions."""

import functools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import mne
import numpy as np

from eeglatent.errors import InputError, listing
from eeglatent.sources.tables import Table, tidy

OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
STIM = re.compile(
    r"sti(m|\b|[ _]?\d).*|status|trig.*|(marker|event)s?[ _-]?(\d+|id|code|type)?", re.IGNORECASE
)
LISTED_KINDS = re.compile(
    r"s?eeg|[hv]?eog|ecog|e[cm]g|meg[a-z]+|misc|trig|stim|ref|audio|eyegaze|pupil|gsr|ppg|resp|temp"
    r"|sysclock|dbs|adc|dac|pd|other|n/a"
)
NOT_EEG = {
    "eog": re.compile(r".*eog.*|[hv]eo[lrud]?|loc|roc|hl|hr|vb", re.IGNORECASE),
    "ecg": re.compile(r".*e[ck]g.*", re.IGNORECASE),
    "emg": re.compile(r".*emg.*|chin.*", re.IGNORECASE),
    "stim": STIM,
    "misc": re.compile(
        r".*aux.*|(exg|erg|gsr|eda|resp|plet|ppg|temp|acc|gyro|photo|spo2|batt|counter|misc).*",
        re.IGNORECASE,
    ),
}


@functools.cache
def standard_montage() -> mne.channels.DigMontage:
    """The 10-05 positions, under whichever name this version of MNE has for them."""
    known = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    return mne.channels.make_standard_montage(name)


@functools.cache
def _spellings() -> dict[str, str]:
    return {name.lower(): name for name in standard_montage().ch_names}


def standard_name(name: str) -> str:
    """The 10-05 spelling of names such as `Fc5.`, `EEG FP1-REF` or `T3`; others are kept."""
    bare = re.sub(r"^eeg[\s_.:-]*|[\s_-](ref|le|avg|car)$|[.\s]+$", "", name.strip().lower())
    return _spellings().get(OLD_NAMES.get(bare, bare), name.strip())


def standard_names(names: Sequence[str], origin: object) -> list[str]:
    renamed = [standard_name(name) for name in names]
    for name in renamed:
        if renamed.count(name) > 1:
            twins = [f"'{old}'" for old, new in zip(names, renamed, strict=True) if new == name]
            raise InputError(
                f"{origin}: the channels {listing(twins)} are both {name}. "
                "Leave one out with dataset.drop_channels."
            )
    return renamed


def positions_of(wanted: Sequence[str], names: Sequence[str], origin: object) -> list[int]:
    """Where each wanted channel stands among `names`, however they are spelt."""
    found = standard_names(names, origin)
    missing = [name for name in wanted if name not in found]
    if missing:
        raise InputError(
            f"{origin}: lacks the channels {listing(missing)}, which the encoder was trained on. "
            "Give a recording that has them, or train an encoder on the channels in common."
        )
    return [found.index(name) for name in wanted]


def read_sidecar(path: Path) -> list[tuple[str, str, bool]]:
    """Name, type, and whether it is marked bad, for each row of a BIDS channels.tsv."""
    table = Table(path)
    name, kind, status = table.require("name"), table.require("type"), table.find("status")
    channels = []
    for line, row in table.rows():
        channel, named_kind = tidy(row[name]), tidy(row[kind]).lower()
        if not channel or not LISTED_KINDS.fullmatch(named_kind):
            raise InputError(
                f"{path}, line {line}: needs a name and a BIDS type such as EEG, EOG or MISC; "
                f"found {channel!r} and {named_kind!r}. Correct that row."
            )
        channels.append(
            (channel, named_kind, status is not None and tidy(row[status]).lower() == "bad")
        )
    return channels


def keep_eeg(
    raw: mne.io.BaseRaw, origin: Path, drop: Iterable[str], sidecar: Path | None
) -> dict[str, str]:
    """Reduce `raw` to EEG with standard names and positions. Returns why each other one went."""
    listed = {standard_name(row[0]): row for row in read_sidecar(sidecar)} if sidecar else {}
    dropped = {name.lower() for name in drop}
    left_out = {}
    for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        _, listed_kind, is_bad = listed.get(standard_name(name), (name, "eeg", False))
        by_name = [other for other, pattern in NOT_EEG.items() if pattern.fullmatch(name.strip())]
        kinds = [k for k in (kind, listed_kind, *by_name) if k not in {"eeg", "n/a"}]
        is_twin = dropped & {n.lower() for n in raw.ch_names if n == standard_name(name)}
        if name.lower() in dropped or (standard_name(name).lower() in dropped and not is_twin):
            left_out[name] = "dataset.drop_channels"
        elif kinds:
            left_out[name] = kinds[0]
        elif is_bad and name not in raw.info["bads"]:
            raw.info["bads"].append(name)
    if len(left_out) == len(raw.ch_names):
        raise InputError(
            f"{origin}: has no EEG channel among {listing(raw.ch_names)}. "
            "Leave it out with dataset.exclude."
        )
    raw.drop_channels(list(left_out))
    raw.del_proj([i for i, projector in enumerate(raw.info["projs"]) if not projector["active"]])
    names = standard_names(raw.ch_names, origin)
    known = sum(name.lower() in _spellings() for name in names)
    raw.rename_channels(dict(zip(raw.ch_names, names, strict=True)))
    # In caps numbered A1 to H16, some names are in the 10-05 system by accident.
    if known > len(names) / 2 and known >= len(placed(raw.info)):
        raw.set_montage(standard_montage(), on_missing="ignore")
    return left_out


def placed(info: mne.Info) -> list[str]:
    """The channels whose position is known."""
    return [
        channel["ch_name"]
        for channel in info["chs"]
        if np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any()
    ]
