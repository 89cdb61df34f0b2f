"""Matching channel names to the 10-05 system, and giving channels their positions."""

import functools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import mne
import numpy as np

from eeglatent.errors import InputError, listing, suggestion
from eeglatent.sources.tables import Table, tidy
from eeglatent.sources.units import parse_unit

OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
EARS = {"A1", "A2", "M1", "M2"}
BIDS_TYPES = re.compile(
    r"s?eeg|[hv]?eog|ecog|e[cm]g|meg[a-z]+|misc|trig|stim|ref|audio|eyegaze|pupil|gsr|ppg|resp|temp"
    r"|sysclock|dbs|adc|dac|pd|other|n/a"
)

_PREFIX = re.compile(r"^(?:eeg[\s_.:-]*|(?:raw|pol|(?:ch(?:an(?:nel)?)?[ _]?)?\d+)[\s_.:-]+)+")
_SUFFIX = re.compile(r"(?:[\s_:.-]+(?:ref\d?|le|av[eg]?|c?ar|eeg|raw|g2|gnd|cms)|[.\s']+)$")
_UNIT = re.compile(r"[\s_]*(?:[(\[]\s*([^()\[\]]{1,12}?)\s*[)\]]|(?<=[\s_])([uµμm]V))$")
_LETTER_AND_NUMBER = re.compile(r"([a-z])\d+", re.IGNORECASE)
#: Every recording of a study brings the same names, which are parsed once.
MAX_CACHED_NAMES = 4096


@functools.cache
def standard_montage() -> mne.channels.DigMontage:
    """Return the 10-05 positions, under whichever name this version of MNE has for them."""
    known = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    return mne.channels.make_standard_montage(name)


@functools.cache
def _spellings() -> dict[str, str]:
    """Map each electrode's name in lower case, old names too, to its 10-05 spelling."""
    spellings = {name.lower(): name for name in standard_montage().ch_names}
    return spellings | {old: spellings[new] for old, new in OLD_NAMES.items()}


def is_voltage(unit: str) -> bool:
    """Return whether a unit is volts, with any prefix and in any spelling."""
    return parse_unit(unit) is not None


def unit_in_name(name: str) -> str | None:
    """Return the unit in a name such as `Fp1 (µV)` or `Pulse [bpm]`, or None."""
    match = _UNIT.search(_unwrapped(name))
    return match and (match[1] or match[2])


def _unwrapped(name: str) -> str:
    """Return a name without the brackets or quotation marks that enclose all of it."""
    match = re.fullmatch(r"\[([^\[\]]+)\]|\(([^()]+)\)|'([^']+)'", name.strip())
    return (match[match.lastindex or 0] if match else name).strip()


@functools.lru_cache(MAX_CACHED_NAMES)
def _without_affixes(name: str) -> str:
    """Return a name in lower case, without the prefix, reference and unit that vendors add."""
    name = _unwrapped(name)
    bracketed = unit_in_name(name) or ""
    if is_voltage(bracketed) or bracketed.isdecimal():  # a unit, or the number of the input
        name = _UNIT.sub("", name)
    return _SUFFIX.sub("", _PREFIX.sub("", name.lower()))


def electrode(name: str) -> str | None:
    """Return the 10-05 spelling of `Fc5.`, `EEG FP1-REF`, `RAW_TP9` or `T3`, or None."""
    return _spellings().get(_without_affixes(name))


@functools.lru_cache(MAX_CACHED_NAMES)
def derivation(name: str) -> tuple[str, str] | None:
    """Return the two electrodes of a name such as `Fp1-F7` or `C3:M2`, or None.

    The `-0` and `-1` that MNE adds to a repeated name are ignored.
    """
    ends = [_spellings().get(end) for end in re.split(r"\s*[-:_]\s*", _without_affixes(name))[:2]]
    return (ends[0], ends[1]) if len(ends) == 2 and ends[0] and ends[1] else None


def are_bipolar(names: Sequence[str]) -> bool:
    """Return whether most of the channels are derivations between two electrodes."""
    return sum(bool(derivation(name)) for name in names) > len(names) / 2


def electrode_within(name: str) -> tuple[str, str] | None:
    """Return the one electrode among a name's words, and the rest: `CQ_AF3` gives AF3, `cq_*`."""
    words = re.split(r"([\W_]+)", _without_affixes(name))
    at = [i for i, word in enumerate(words) if word in _spellings()]
    if len(at) != 1 or len(words) == 1:
        return None
    return _spellings()[words[at[0]]], "".join([*words[: at[0]], "*", *words[at[0] + 1 :]])


def standard_name(name: str) -> str:
    """Return a name's 10-05 spelling, or else the name itself."""
    return electrode(name) or name.strip()


def standard_spellings(names: Sequence[str]) -> list[str]:
    """Return the standard name of each channel of one recording.

    Unlike `standard_name`, this also removes what only the whole list shows to be a shared
    reference or affix.
    """
    plain = [electrode(name) for name in names]
    pairs = [derivation(name) for name in names]
    seconds = Counter(pair[1] for pair in pairs if pair)
    references = EARS | {end for end, n in seconds.items() if n >= max(4, 0.8 * len(names))}
    guessed = [pair[0] if pair and pair[1] in references else None for pair in pairs]
    if not any(plain) and not any(pairs):
        within = [electrode_within(name) for name in names]
        affixes = [affix for affix, n in Counter(w[1] for w in within if w).items() if n > 1]
        guessed = [w[0] if w and [w[1]] == affixes else None for w in within]
    taken = Counter([*plain, *guessed])
    return [
        known or (guess if guess and taken[guess] == 1 else name.strip())
        for name, known, guess in zip(names, plain, guessed, strict=True)
    ]


def standard_names(names: Sequence[str], origin: object) -> list[str]:
    """Return `standard_spellings`, and refuse two channels of `origin` that become one name."""
    renamed = standard_spellings(names)
    for name, count in Counter(renamed).items():
        if count > 1:
            twins = [f"'{old}'" for old, new in zip(names, renamed, strict=True) if new == name]
            raise InputError(
                f"{origin}: the channels {listing(twins)} are both {name}. "
                "Leave one out with dataset.drop_channels."
            )
    return renamed


def matching_names(wanted: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Map each wanted name to the channel among `names` that it means, if there is one.

    A channel's own spelling counts first, and then its 10-05 name.
    """
    if not wanted:
        return {}
    by_spelling = {
        spelling.lower(): name
        for spelt in (standard_spellings(names), map(str.strip, names))
        for spelling, name in zip(spelt, names, strict=True)
    }
    matches = {}
    for name, standard in zip(wanted, standard_spellings(wanted), strict=True):
        spellings = [s for s in (name.strip().lower(), standard.lower()) if s in by_spelling]
        if name in names:
            matches[name] = name
        elif spellings:
            matches[name] = by_spelling[spellings[0]]
    return matches


def channel_indices(wanted: Sequence[str], names: Sequence[str], origin: object) -> list[int]:
    """Return where each wanted channel stands among `names`, however they are spelt.

    Raises an error that names `origin` if one is missing.
    """
    standard_names(names, origin)
    matches = matching_names(wanted, names)
    if missing := [name for name in wanted if name not in matches]:
        raise InputError(
            f"{origin}: lacks the channels {listing(missing)}, which the encoder was trained on. "
            "Give a recording that has them, or train an encoder on the channels in common."
        )
    return [list(names).index(matches[name]) for name in wanted]


def read_sidecar(path: Path) -> list[tuple[str, str, bool]]:
    """Read a BIDS channels.tsv: each channel's name, its type, and whether it is marked bad."""
    table = Table(path, lenient=True)
    name, kind, status = table.require("name"), table.require("type"), table.find("status")
    channels = []
    for line, row in table.rows():
        channel, channel_type = table.text(row[name]), tidy(row[kind]).lower()
        if not channel or not BIDS_TYPES.fullmatch(channel_type):
            raise InputError(
                f"{path}, line {line}: needs a name and a BIDS type such as EEG, EOG or MISC; "
                f"found {channel!r} and {channel_type!r}. Correct that row."
            )
        channels.append(
            (channel, channel_type, status is not None and tidy(row[status]).lower() == "bad")
        )
    return channels


def set_positions(info: mne.Info, montage: str | None) -> None:
    """Set the channels' positions in place, from the named montage or else from 10-05.

    The file's own positions stay if they cover more channels than 10-05 does.
    """
    if montage:
        known = mne.channels.get_builtin_montages()
        if montage not in known:
            raise InputError(
                f"dataset.montage: MNE has no '{montage}'. {suggestion(montage, known)}"
            )
        positions = mne.channels.make_standard_montage(montage)
        info.set_montage(positions, match_case=False, on_missing="ignore")
        return
    electrodes = [name for name in info.ch_names if name.lower() in _spellings()]
    is_mostly_standard = len(electrodes) > len(info.ch_names) / 2
    if not is_mostly_standard and (len(electrodes) < 2 or _is_numbered_cap(info.ch_names)):
        return
    if len(electrodes) >= len(channels_with_positions(info)):
        info.set_montage(standard_montage(), on_missing="ignore")


def _is_numbered_cap(names: Sequence[str]) -> bool:
    """Return whether names run like A1 to H16, so that some are in the 10-05 system by accident.

    That is so if a letter has both a 10-05 name and several numbers that the system lacks.
    """
    letters = {name: m[1].lower() for name in names if (m := _LETTER_AND_NUMBER.fullmatch(name))}
    standard = {letter for name, letter in letters.items() if name.lower() in _spellings()}
    others = Counter(letter for name, letter in letters.items() if name.lower() not in _spellings())
    return any(others[letter] >= 3 for letter in standard)


def channels_with_positions(info: mne.Info) -> list[str]:
    """Return the channels whose position is known."""
    return [
        channel["ch_name"]
        for channel in info["chs"]
        if np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any()
    ]


def on_the_cap(info: mne.Info) -> list[str]:
    """Return the channels that spatial steps work on: those with a position, if most have one."""
    located = channels_with_positions(info)
    return located if len(located) > len(info.ch_names) / 2 else list(info.ch_names)


def common_channels(channels: Mapping[str, Sequence[str]]) -> list[str]:
    """Return the channels that every recording has, given each recording's channels.

    Raises an error if those are fewer than half of the usual number.
    """
    counts = Counter(name for names in channels.values() for name in names)
    common = [name for name, count in counts.items() if count == len(channels)]
    usual = {name for name, count in counts.items() if count >= len(channels) / 2}
    if not common or len(common) < len(usual) / 2:
        odd = sorted(channels, key=lambda recording: len(usual & set(channels[recording])))[0]
        raise InputError(
            f"{odd}: has the channels {listing(channels[odd], 6)}, which leaves {len(common)} that "
            "all recordings share. Choose recordings of one cap with dataset.include or exclude."
        )
    return common
