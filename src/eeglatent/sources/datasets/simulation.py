"""Simulating a small study in the Bath design, with effects of known strength. Sizes are in uV."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from scipy import fft

from eeglatent.config.data import Simulation
from eeglatent.sources.datasets.head import N_BACKGROUND, Head
from eeglatent.terminal import silenced, track

#: Any number of these, taken from the front, covers the scalp.
CAP = (  # noqa: SIM905
    "Fp1 Fp2 O1 O2 C3 C4 Fz Pz T7 T8 F3 F4 P3 P4 Cz Oz F7 F8 P7 P8 FC1 FC2 CP1 CP2 FC5 FC6 CP5 "
    "CP6 AF3 AF4 PO3 PO4 Fpz POz F1 F2 F5 F6 C1 C2 C5 C6 P1 P2 P5 P6 FC3 FC4 CP3 CP4 FCz CPz "
    "FT7 FT8 TP7 TP8 AF7 AF8 PO7 PO8 AFz Iz P9 P10"
).split()
#: Each modality's sensory source.
MODALITIES = {"image": "Oz", "text": "PO7", "audio": "T8"}
#: Each concept's source, the latency of its evoked wave, and the frequency of its rhythm.
CONCEPTS = {"flower": ("P3", 0.30, 15), "guitar": ("C4", 0.40, 19), "penguin": ("PO8", 0.50, 24)}
RUN_OF_TRIALS = 5
RESPONSE_S = 2.0
#: The mean length of a trial, as `_design` draws them, and what a recording has besides its trials.
TRIAL_S, MARGINS_S = 8.13, 5.2
MAINS_HZ = 50


@dataclass(frozen=True)
class Simulated:
    """A recording, and the truth about it."""

    raw: mne.io.BaseRaw
    bad_channels: list[str]
    blinks_s: np.ndarray
    planted: np.ndarray  # (channels, samples) in volts: the responses without any noise


def write_simulation(settings: Simulation, folder: Path) -> None:
    """Simulate every session, and write each as a FIF file under `folder`."""
    sessions = [
        (subject, session)
        for subject in range(1, settings.subjects + 1)
        for session in ([1, 2] if subject <= settings.second_sessions else [1])
    ]
    with silenced("mne"):
        head = Head(CAP[: settings.channels], settings.sfreq)
        for subject, session in track(sessions, "Simulating"):
            path = folder / f"sub-{subject:02d}" / f"sub-{subject:02d}_ses-{session}_raw.fif"
            path.parent.mkdir(parents=True, exist_ok=True)
            simulate(settings, head, subject, session).raw.save(path)


def simulate(settings: Simulation, head: Head, subject: int, session: int) -> Simulated:
    """Simulate one session: background, alpha, responses, blinks, mains and bad channels.

    The same settings, subject and session give the same signal. A subject's sessions share the
    gains of the background and the alpha peak.
    """
    person = np.random.default_rng([settings.seed, subject])
    rng = np.random.default_rng([settings.seed, subject, session, 1])
    events = _design(settings.trials, rng)
    sfreq = head.info["sfreq"]
    times = np.arange(round((events[-1][0] + 7) * sfreq)) / sfreq

    gains = np.exp(0.8 * settings.subject_effect * person.normal(size=N_BACKGROUND))
    mixing = head.background.T * gains / np.linalg.norm(gains)
    # The channels' covariance is all that matters, so mix as many noises as there are channels.
    u, s, _ = np.linalg.svd(mixing, full_matrices=False)
    signal = 12 * (u * s) @ _noise(rng, len(s), times, lambda f: np.maximum(f, 0.5) ** -0.6)

    peak_hz = 10 + 1.5 * np.tanh(settings.subject_effect * person.normal())
    alpha = _noise(rng, 3, times, lambda f: np.exp(-(((f - peak_hz) / 0.8) ** 2)))
    alpha *= 3 * np.exp(0.4 * settings.subject_effect * person.normal(size=(3, 1)))
    planted = np.zeros_like(signal)
    for onset, state, modality, concept in events:
        at = round(onset * sfreq)
        span = slice(at, at + round(RESPONSE_S * sfreq))
        planted[:, span] += _response(settings, head, (state, modality, concept), rng)
        if state == "imagination":
            alpha[:, span] *= 1 + 0.4 * settings.state_effect * np.hanning(span.stop - at)
    signal += planted + np.array([head.under[site] for site in ("Oz", "PO7", "PO8")]).T @ alpha

    blinks_s = np.sort(rng.uniform(1, times[-1] - 1, round(times[-1] / 6)))
    signal += np.outer(head.blink, sum(120 * _wave(times, at, 0.08) for at in blinks_s))
    signal += np.outer(rng.uniform(2, 6, len(signal)), np.sin(2 * np.pi * MAINS_HZ * times))
    signal += rng.normal(scale=1.5, size=signal.shape)
    bad = rng.permutation(np.arange(2, len(signal)))[: settings.bad_channels]
    for number, channel in enumerate(bad):
        signal[channel] = 0 if number % 2 else rng.normal(scale=150, size=len(times))

    raw = mne.io.RawArray(signal * 1e-6, head.info)
    names = ["/".join(labels) for _, *labels in events]
    raw.set_annotations(mne.Annotations([event[0] for event in events], 0, names))
    return Simulated(raw, sorted(raw.ch_names[i] for i in bad), blinks_s, planted * 1e-6)


def _design(trials: int, rng: np.random.Generator) -> list[tuple[float, str, str, str]]:
    """Draw each event's onset, state, modality and concept.

    Modalities come in runs, and concepts are shuffled.
    """
    concepts = rng.permutation(np.resize(list(CONCEPTS), trials))
    runs = rng.permutation(np.resize(list(MODALITIES), -(-trials // RUN_OF_TRIALS)))
    events, onset = [], 3.0
    for concept, modality in zip(concepts, np.repeat(runs, RUN_OF_TRIALS), strict=False):
        events.append((onset, "perception", str(modality), str(concept)))
        onset += 3.0 if modality == "audio" else 3.5
        events.append((onset, "imagination", str(modality), str(concept)))
        onset += rng.uniform(4.6, 5.0)
    return events


def _response(
    settings: Simulation, head: Head, labels: tuple[str, str, str], rng: np.random.Generator
) -> np.ndarray:
    """Return the response (n_channels, n_samples) to an event of these `labels`.

    With a state effect of 0, perception and imagination get the very same response.
    """
    state, modality, concept = labels
    times = np.arange(round(RESPONSE_S * head.info["sfreq"])) / head.info["sfreq"]
    site, latency_s, hz = CONCEPTS[concept]
    rhythm = np.hanning(len(times)) * np.sin(2 * np.pi * (hz * times + rng.random()))
    response = np.outer(head.under["Pz"], 4 * _wave(times, 0.35, 0.08))
    response += settings.concept_effect * np.outer(
        head.under[site], 1.5 * _wave(times, latency_s, 0.06) + 1.0 * rhythm
    )
    if state == "perception":
        sensory = _wave(times, 0.10, 0.025) - _wave(times, 0.17, 0.035)
        response += settings.state_effect * np.outer(head.under[MODALITIES[modality]], 4 * sensory)
    return response


def _wave(times: np.ndarray, at_s: float, width_s: float) -> np.ndarray:
    """Return a Gaussian bump of height 1."""
    return np.exp(-0.5 * ((times - at_s) / width_s) ** 2)


def _noise(
    rng: np.random.Generator,
    count: int,
    times: np.ndarray,
    gain: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Draw `count` Gaussian noises of unit variance, with the amplitude spectrum `gain(hz)`."""
    n = fft.next_fast_len(len(times), real=True)
    spectrum = fft.rfft(rng.normal(size=(count, n))) * gain(fft.rfftfreq(n, times[1]))
    noise = fft.irfft(spectrum, n)[:, : len(times)]
    return noise / noise.std(axis=1, keepdims=True)
