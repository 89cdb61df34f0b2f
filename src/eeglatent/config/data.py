"""Parameters for the way from files to epochs."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from eeglatent.config.layouts import Layout
from eeglatent.config.section import Section, option
from eeglatent.config.splitting import Split as Split

MAX_EPOCH_S = 120
#: Columns of the epoch table that a label may not replace.
RESERVED = (
    *("recording", "subject", "session", "run", "block", "trial", "window"),
    *("onset_s", "n_samples", "part", "time", "padding"),
)
#: The facts that `init` states, checks or assumes, each in plain words.
FACTS = {
    "subjects": "who the subjects are",
    "sfreq": "the sampling rate",
    "unit": "the signal's unit",
    "channels": "the channels' names",
    "axes": "the order of the arrays' axes",
    "labels": "what the labels are",
    "length_s": "the length of an epoch",
}
#: What a study reads if its parameters name no formats.
FIRST_FORMATS = ["edf", "gdf", "brainvision", "eeglab", "fif", "cnt", "table", "arrays"]


def check_label(name: str) -> str:
    """Return a label's name, or raise if it is no single word or is one of our own columns."""
    if name in RESERVED or re.fullmatch(r"z\d+", name):
        raise ValueError(
            f"'{name}' is a column that eeg-latent fills. Give the label another name."
        )
    if not re.fullmatch(r"[^\W\d]\w{0,39}", name):
        raise ValueError(f"the label '{name}' should be one word of letters, digits and _.")
    return name


def _check_regex(pattern: str) -> str:
    """Return a regex, or raise if it does not compile or a group cannot name a label."""
    try:
        groups = re.compile(pattern).groupindex
    except re.error as error:
        raise ValueError(f"{pattern!r} is not a regular expression ({error}).") from error
    for name in groups.keys() - {"subject", "session", "run"}:
        check_label(name)
    return pattern


def _check_layout(layout: str) -> str:
    for name in Layout(layout).names - {"subject", "session", "run"}:
        check_label(name)
    return layout


def _check_seconds(seconds: float) -> float:
    if abs(seconds) > MAX_EPOCH_S:
        raise ValueError(
            f"{seconds:g} is over the limit of {MAX_EPOCH_S}. Give it in seconds, not ms."
        )
    return seconds


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Seconds = Annotated[float, AfterValidator(_check_seconds)]
Regex = Annotated[str, AfterValidator(_check_regex)]
LayoutText = Annotated[str, AfterValidator(_check_layout)]
Label = Annotated[str, AfterValidator(check_label)]
Names = Annotated[list[str], BeforeValidator(_as_list)]
FactName = Literal["subjects", "sfreq", "unit", "channels", "axes", "labels", "length_s"]
EventOrigin = Literal["auto", "sidecar", "annotations", "stim", "comments", "states", "none"]


class Simulation(Section):
    """The size of the simulated study, and the strength of the effects planted in it."""

    subjects: int = option(4, "Number of subjects.", ge=1, le=200)
    second_sessions: int = option(2, "Number of subjects who have a second session.", ge=0)
    trials: int = option(45, "Trials in a recording, each perceived, then imagined.", ge=3, le=900)
    channels: int = option(32, "Number of electrodes.", ge=4, le=64)
    sfreq: float = option(256.0, "Sampling rate in Hz.", ge=128, le=2048)
    bad_channels: int = option(2, "Noisy or flat channels planted in each recording.", ge=0, le=8)
    subject_effect: float = option(1.0, "How much subjects differ; 0 for not at all.", ge=0)
    state_effect: float = option(1.0, "How much perception and imagination differ.", ge=0)
    concept_effect: float = option(1.0, "How much the three concepts differ.", ge=0)
    seed: int = option(0, "Seed of the simulation.", ge=0)


class Dataset(Section):
    """Where the recordings are, which of them to read, and how."""

    name: str = option("files", "A name for reports and runs.")
    reader: Literal["files", "bids", "bath", "mindbigdata", "moabb", "simulated"] = option(
        "files", "The kind of dataset: files, bids, bath, mindbigdata, moabb or simulated."
    )
    path: str | None = option(None, "The folder or file of recordings, which is never changed.")
    credit: str = option("", "Who recorded the data; printed beside every score.")
    assumed: Annotated[list[FactName], BeforeValidator(_as_list)] = option(
        [], "Facts that were guessed. Verdicts carry a caution until you check and remove them."
    )
    include: Names = option(["*"], "Read only files whose path matches one of these wildcards.")
    exclude: Names = option([], "Leave out files whose path matches one of these wildcards.")
    subjects: Names = option([], "Read only these subjects; empty for all.")
    formats: Names = option(FIRST_FORMATS, "The formats to look for; '*' for all.")
    layout: LayoutText | None = option(
        None, "What the parts of a path mean, as in '{group}_*/{subject}.mat'."
    )
    pattern: Regex | None = option(
        None, "A regex for paths, in place of `layout`. Its named groups are the layout's fields."
    )
    one_subject: bool = option(False, "All recordings are of one person, whatever their paths say.")
    table: str | None = option(
        None, "A CSV file in the study, with each file's subject, session, rate and labels."
    )
    participants: str | None = option(
        None, "A table of participants among the recordings, with a row for each subject or file."
    )
    participant_labels: Names = option(
        [], "The columns of the table of participants that become labels."
    )
    unit: Literal["auto", "kV", "V", "mV", "uV", "nV"] = option(
        "auto", "The unit of the samples as read: kV, V, mV, uV or nV; auto judges by amplitude."
    )
    drop_channels: Names = option([], "Channels to leave out.")
    keep_channels: Names = option([], "Channels that are EEG, whatever they look like.")
    montage: str | None = option(None, "One of MNE's montages, for a cap without 10-05 names.")
    events_from: EventOrigin = option(
        "auto",
        "Where events are: sidecar, annotations, stim, comments, states or none. auto tries the "
        "first three.",
    )
    skip_bad_files: bool = option(False, "Go on without recordings that cannot be read or cleaned.")
    copy_limit_gb: float = option(
        2.0,
        "Data up to this size is copied into the study. Of larger data, only hashes are kept.",
        ge=0,
    )
    sfreq: float | None = option(None, "Tables and arrays: sampling rate in Hz.", gt=0)
    channels: Names = option([], "The channels to read; or, if they have no names, their names.")
    marker: str | list[str] | None = option(
        None, "The channels, columns or keys with the event codes; or a column of events.tsv."
    )
    signal_key: str | None = option(None, "Arrays: the key of the signal.")
    axes: list[Literal["epochs", "classes", "channels", "samples"]] = option(
        [], "Arrays and tables: the order of the axes, such as [samples, channels, epochs]."
    )
    max_gap_s: float = option(
        0.0,
        "Tables, arrays and XDF: an epoch is kept if no gap in its samples is longer than this.",
        ge=0,
        le=1,
    )
    reading_rules: Literal[1, 2] = option(
        1, "The edition of the readers' guesses. `init` writes the newest; a study keeps its own."
    )
    cnt_format: Literal["auto", "int16", "int32"] = option(
        "auto", "Neuroscan CNT: int16 or int32 samples, where the header does not tell."
    )
    bath_signals: Literal["auto", "raw", "preprocessed"] = option(
        "auto", "Bath: raw (.fdt) or preprocessed (FIF); auto prefers raw."
    )
    moabb_options: dict[str, Any] = option({}, "MOABB: arguments of the dataset's class.")
    simulation: Simulation | None = option(None, "The simulated study.")

    @model_validator(mode="after")
    def _layout_or_pattern(self) -> Self:
        if self.layout and self.pattern:
            raise ValueError("give either `layout` or `pattern`, and set the other to null.")
        if self.participant_labels and not self.participants:
            raise ValueError("`participant_labels` needs the table, in `participants`.")
        return self

    @property
    def markers(self) -> list[str]:
        """`marker` as a list."""
        return _as_list(self.marker) if self.marker else []

    @property
    def is_generated(self) -> bool:
        """Whether the recordings are written by `ingest`, not found at `path`."""
        return self.reader in {"simulated", "moabb"}


class Rule(Section):
    """Which events become epochs, and with what labels."""

    name: Names = option([], "The events' exact names or codes.")
    regex: Regex | None = option(
        None, "A regex for the event's whole name, in place of `name`. Its groups become labels."
    )
    where: dict[str, Names] = option(
        {}, "The rule applies only in these recordings, such as {run: [3, 7]}."
    )
    labels: dict[Label, str] = option({}, "What the event means, such as {hand: left}.")
    length_s: Seconds | None = option(
        None, "The length of this rule's epochs; null for epochs.length_s.", gt=0
    )
    same_trial: bool = option(False, "The event continues the trial of the one before it.")
    tile: bool = option(False, "Fill the event's duration with epochs, all of one trial.")

    @model_validator(mode="after")
    def _names_or_regex(self) -> Self:
        if bool(self.name) == (self.regex is not None):
            raise ValueError("give either `name` or `regex`.")
        for group in re.compile(self.regex or "").groupindex:
            check_label(group)
        return self

    @property
    def label_names(self) -> list[str]:
        """The labels that the rule gives: its fixed ones, then its regex's groups."""
        return [*self.labels, *re.compile(self.regex or "").groupindex]


class Events(Section):
    """What the events mean, and which label is the target."""

    rules: list[Rule] = option(
        [], "The first rule that fits an event labels it. Without rules, events keep their names."
    )
    target: str | None = option(None, "The label that ranks models; null for the first.")
    columns: Names = option([], "Columns of events.tsv that become labels.")
    until_next: bool = option(False, "Each event lasts until the next, and is filled with epochs.")
    block_marker: Regex | None = option(None, "Regex for the event that starts a block.")


class Cleaning(Section):
    """What is done to each recording before it is cut, in the order of the keys."""

    channels: Literal["own", "shared"] = option(
        "own",
        "shared cleans only the channels that the study keeps; own cleans all of a recording's.",
    )
    interpolate_lacking: float = option(
        0.0,
        "With `channels: shared`, a channel that up to this share of recordings lack is "
        "interpolated.",
        ge=0,
        lt=0.5,
    )
    sfreq: float | None = option(128.0, "Resample to this rate; null keeps the rate.", ge=16)
    resampler: Literal["polyphase", "fft"] = option(
        "polyphase",
        "How to resample: polyphase, a piece at a time, or fft, which loads the whole recording.",
    )
    notch_hz: float | None = option(50.0, "Mains frequency; null for no notch.", gt=1)
    highpass_hz: float | None = option(
        0.1, "Lower edge of the band-pass filter; null for none.", ge=0.01
    )
    lowpass_hz: float | None = option(
        40.0, "Upper edge of the band-pass filter; null for none.", gt=0
    )
    flat_ratio: float = option(
        0.05,
        "A second under this share of the usual amplitude is flat; 0 turns the test off.",
        ge=0,
        lt=1,
    )
    max_dead_share: float | None = option(
        None,
        "A channel that is flat for more than this share of the time is bad; null for no test.",
        ge=0,
        le=1,
    )
    reference: Literal["robust", "average", "none"] = option(
        "robust",
        "The reference: robust (PREP, with interpolation of bad channels), average or none.",
    )
    bad_channel_tests: Literal["pyprep", "adapted"] = option(
        "pyprep",
        "Thresholds for bad channels: pyprep, or adapted, which relaxes them on a sparse cap.",
    )
    ransac: bool = option(True, "PyPREP also tests each channel against its neighbours.")
    fast_pyprep: bool = option(
        True,
        "A quicker robust reference, which PyPREP checks on one recording; false for PyPREP alone.",
    )
    max_bad_share: float = option(
        0.3, "The largest share of channels that may be interpolated.", ge=0, le=0.9
    )
    over_limit: Literal["warn", "stop"] = option(
        "warn", "With more bad channels than `max_bad_share`: warn and interpolate none, or stop."
    )
    ica: bool = option(True, "Remove independent components that follow the eye channels.")
    ica_components: int = option(20, "The largest number of ICA components to fit.", ge=2)
    eye_channels: Names = option(
        ["Fp1", "Fp2"], "The channels nearest the eyes, by which ICA finds eye components."
    )
    fit_s: float | None = option(
        300.0,
        "Seconds, spread over the recording, that PyPREP and ICA fit on; null for all.",
        ge=30,
    )
    seed: int = option(0, "Seed of RANSAC and ICA.", ge=0)

    @model_validator(mode="after")
    def _band_has_width(self) -> Self:
        if self.highpass_hz and self.lowpass_hz and self.highpass_hz >= self.lowpass_hz:
            raise ValueError("highpass_hz must be below lowpass_hz.")
        return self


class Epoching(Section):
    """How epochs are cut around events, and divided into windows."""

    start_s: Seconds = option(0.0, "Start of an epoch after its event; may be negative.")
    length_s: Seconds = option(2.0, "Length of an epoch whose rule gives none.", gt=0)
    max_length_s: Seconds | None = option(
        None, "Epochs longer than this are shortened; null for no limit.", gt=0
    )
    unequal: Literal["cut", "pad"] = option(
        "cut", "Epochs of several lengths: cut to the shortest, or pad with zeros to the longest."
    )
    overlap: Literal["keep", "drop"] = option(
        "keep", "keep or drop an epoch that begins before the last one ends."
    )
    short_events: Literal["keep", "drop"] = option(
        "keep", "keep or drop an epoch that outlasts its state, or a trial that ended early."
    )
    window_s: Seconds | None = option(None, "Divide each epoch into windows this long.", gt=0)
    window_overlap: float = option(
        0.5, "Share of a window that the next repeats, where no padding is needed.", ge=0, le=0.9
    )
    limit_gb: float = option(20.0, "The largest epoch store that may be written.", gt=0)


class Scaling(Section):
    """How each channel is scaled, by statistics of the training set."""

    method: Literal["zscore", "range"] = option(
        "zscore", "How each channel is scaled: zscore, or range for -1 to 1."
    )
    winsorise: float = option(
        1.0, "Percent of values clipped at each end before scaling; 0 for none.", ge=0, lt=50
    )
