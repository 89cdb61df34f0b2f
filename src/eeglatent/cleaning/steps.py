"""The steps of cleaning as coded records, and the sentence that describes each.

A quality record stores them under "coded_steps", and their sentences under "steps". The codes and
the names of the figures are part of the stored format.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, TypedDict, Unpack

from eeglatent.errors import listing


class StepCode(StrEnum):
    """What cleaning did, or what it left out and why."""

    READ = "read"
    NOTCH = "notch"
    NO_NOTCH_ABOVE_NYQUIST = "no_notch_above_nyquist"
    BAND_PASS = "band_pass"
    NO_LOWPASS_ABOVE_NYQUIST = "no_lowpass_above_nyquist"
    ROBUST_REFERENCE = "robust_reference"
    QUICK_ROBUST_REFERENCE = "quick_robust_reference"
    PYPREP_AGREED = "pyprep_agreed"
    PYPREP_DISAGREED = "pyprep_disagreed"
    SPARSE_CAP_TESTS = "sparse_cap_tests"
    NO_CHANNEL_TESTS_FEW_POSITIONS = "no_channel_tests_few_positions"
    NO_CHANNEL_TESTS_TOO_SHORT = "no_channel_tests_too_short"
    NO_RANSAC_FEW_CHANNELS = "no_ransac_few_channels"
    INTERPOLATION = "interpolation"
    AVERAGE_REFERENCE = "average_reference"
    NO_REFERENCE_TURNED_OFF = "no_reference_turned_off"
    NO_REFERENCE_BIPOLAR = "no_reference_bipolar"
    NO_REFERENCE_FEW_CHANNELS = "no_reference_few_channels"
    ICA = "ica"
    NO_ICA_TURNED_OFF = "no_ica_turned_off"
    NO_ICA_NO_EYE_CHANNEL = "no_ica_no_eye_channel"
    NO_ICA_TOO_SHORT = "no_ica_too_short"
    NO_ICA_LOW_RANK = "no_ica_low_rank"


class Figures(TypedDict, total=False):
    """The values that a step can carry. Each code has those that its sentence names."""

    unit: str
    recorded_sfreq: float
    sfreq: float
    frequency_hz: float
    nyquist_hz: float
    low_hz: float
    high_hz: float
    duration_s: float
    needed_s: float
    n_needed: int
    n_channels: int
    n_components: int
    n_removed: int
    rank: int
    channels: list[str]
    eye_channels: list[str]
    pyprep_version: str


_ABOVE_NYQUIST = "{frequency_hz:g} Hz is at or above the Nyquist frequency, {nyquist_hz:g} Hz."
_SENTENCES = {
    StepCode.READ: "Read as {unit} at {recorded_sfreq:g} Hz; kept at {sfreq:g} Hz.",
    StepCode.NOTCH: "Notch at {frequency_hz:g} Hz.",
    StepCode.NO_NOTCH_ABOVE_NYQUIST: f"No notch: {_ABOVE_NYQUIST}",
    StepCode.BAND_PASS: "Zero-phase band {low_hz:g}-{high_hz:g} Hz.",
    StepCode.NO_LOWPASS_ABOVE_NYQUIST: f"No low-pass: {_ABOVE_NYQUIST}",
    StepCode.ROBUST_REFERENCE: (
        "Robust reference by PyPREP {pyprep_version}, fitted on {duration_s:.0f} s."
    ),
    StepCode.QUICK_ROBUST_REFERENCE: (
        "PREP's robust reference in eeg-latent's own code, fitted on {duration_s:.0f} s."
    ),
    StepCode.PYPREP_AGREED: "As a check, PyPREP {pyprep_version} found the same bad channels.",
    StepCode.PYPREP_DISAGREED: (
        "eeg-latent's own code judged {channels} otherwise, so PyPREP took over."
    ),
    StepCode.SPARSE_CAP_TESTS: (
        "NoisyChannels of PyPREP {pyprep_version}, with eeg-latent's thresholds for a sparse cap, "
        "on {duration_s:.0f} s."
    ),
    StepCode.NO_CHANNEL_TESTS_FEW_POSITIONS: (
        "No channel tests or interpolation: they need {n_needed} known positions."
    ),
    StepCode.NO_CHANNEL_TESTS_TOO_SHORT: "No channel tests: they need {needed_s:g} s of signal.",
    StepCode.NO_RANSAC_FEW_CHANNELS: "No RANSAC: too few good channels to predict the others from.",
    StepCode.INTERPOLATION: "Interpolated {channels}.",
    StepCode.AVERAGE_REFERENCE: "Referenced to the average of {n_channels} channels.",
    StepCode.NO_REFERENCE_TURNED_OFF: "Reference and bad channels left as recorded.",
    StepCode.NO_REFERENCE_BIPOLAR: (
        "No new reference and no interpolation: the channels are bipolar."
    ),
    StepCode.NO_REFERENCE_FEW_CHANNELS: (
        "No new reference and no interpolation: they need {n_needed} channels, "
        "and there are {n_channels}."
    ),
    StepCode.ICA: (
        "ICA with {n_components} components (rank {rank}): removed {n_removed} "
        "that followed {eye_channels}."
    ),
    StepCode.NO_ICA_TURNED_OFF: "ICA is turned off.",
    StepCode.NO_ICA_NO_EYE_CHANNEL: "No ICA: there is no eye channel ({eye_channels}).",
    StepCode.NO_ICA_TOO_SHORT: "No ICA: it needs {needed_s:g} s of signal.",
    StepCode.NO_ICA_LOW_RANK: (
        "No ICA: it needs {n_needed} independent channels, and there are {rank}."
    ),
}
#: How the sentence on a step began, in the records that have no codes.
_OLD_OPENINGS = {
    "Notch at": StepCode.NOTCH,
    "Zero-phase band": StepCode.BAND_PASS,
    "PyPREP's robust reference": StepCode.ROBUST_REFERENCE,
    "PyPREP's tests, adapted": StepCode.SPARSE_CAP_TESTS,
    "Interpolated": StepCode.INTERPOLATION,
    "Referenced to the average": StepCode.AVERAGE_REFERENCE,
    "ICA with": StepCode.ICA,
}
_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[+-]\d+)?")


@dataclass
class Step:
    """One step of cleaning, done or left out, with its figures."""

    code: StepCode
    figures: Figures

    def __init__(self, code: StepCode, **figures: Unpack[Figures]) -> None:
        self.code, self.figures = code, figures

    def sentence(self) -> str:
        """Describe the step for a person."""
        words: dict[str, Any] = dict(self.figures)
        words["channels"] = listing(self.figures.get("channels", []), 64)
        words["eye_channels"] = listing(self.figures.get("eye_channels", []))
        return _SENTENCES[self.code].format_map(words)


def step_entries(steps: Sequence[Step]) -> dict[str, Any]:
    """Return the two entries of a quality record that hold these steps."""
    return {
        "steps": [step.sentence() for step in steps],
        "coded_steps": [{"code": step.code.value, "figures": step.figures} for step in steps],
    }


def read_steps(quality: Mapping[str, Any]) -> dict[StepCode, Figures]:
    """Return the figures of each step in a quality record, by the step's code.

    A record without codes gives only the steps that were done, and only the filters' figures. A
    code that only a later release knows is passed over.
    """
    if "coded_steps" not in quality:
        return _read_old_sentences(quality["steps"])
    known = {code.value for code in StepCode}
    return {
        StepCode(step["code"]): step["figures"]
        for step in quality["coded_steps"]
        if step["code"] in known
    }


def _read_old_sentences(sentences: Sequence[str]) -> dict[StepCode, Figures]:
    """Recover the steps of a record that was stored with sentences alone."""
    steps: dict[StepCode, Figures] = {}
    for sentence in sentences:
        code = next((c for start, c in _OLD_OPENINGS.items() if sentence.startswith(start)), None)
        numbers = [float(number) for number in _NUMBER.findall(sentence)]
        if code is StepCode.NOTCH:
            steps[code] = {"frequency_hz": numbers[0]}
        elif code is StepCode.BAND_PASS:
            steps[code] = {"low_hz": numbers[0], "high_hz": numbers[1]}
        elif code is not None:
            steps[code] = {}
    return steps
