"""The study in prose: what the data was, and a methods paragraph from the records of the run."""

from collections import Counter
from collections.abc import Collection, Iterator
from importlib import metadata
from typing import Any

from eeglatent.cleaning.steps import Figures, StepCode, read_steps
from eeglatent.epochs.design import STUDY
from eeglatent.epochs.levels import Scheme
from eeglatent.epochs.splitting import TEST, TRAIN, VALIDATION
from eeglatent.epochs.store import EpochStore
from eeglatent.errors import listing
from eeglatent.evaluation.diagnostics import eyes
from eeglatent.report.citations import kind_of
from eeglatent.verdicts.results import Results
from eeglatent.version import describe_version

OPTIMISERS = {"adam": "Adam", "adamw": "AdamW", "sgd": "SGD", "rmsprop": "RMSprop"}
FILTERS = {StepCode.NOTCH: "a notch at", StepCode.BAND_PASS: "a zero-phase FIR filter passing"}
#: How bad channels were sought. `{code}` stands for the code that ran.
CHANNEL_TESTS = {
    StepCode.ROBUST_REFERENCE: "against PREP's robust reference (Bigdely-Shamlo et al. 2015){code}",
    StepCode.QUICK_ROBUST_REFERENCE: (
        "against PREP's robust reference (Bigdely-Shamlo et al. 2015), by eeg-latent's own "
        "implementation"
    ),
    StepCode.SPARSE_CAP_TESTS: (
        "with PREP's tests (Bigdely-Shamlo et al. 2015){code}, in one pass and at eeg-latent's "
        "thresholds for a sparse cap"
    ),
}
#: Each method of making a map: its paper, and the package that runs it.
MAPS = {
    "t-SNE": ("van der Maaten and Hinton 2008", "scikit-learn"),
    "UMAP": ("McInnes et al. 2018", "umap-learn"),
}
PERMUTATIONS = {
    Scheme.SHIFT: "a permutation shifted the labels in time, which keeps their runs",
    Scheme.SWAP_SUBJECTS: "a permutation exchanged the labels of whole subjects",
}


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 epoch" and "1,200 epochs"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def about_data(store: EpochStore) -> str:
    """Describe the recordings, the epochs and the split, in three sentences."""
    return " ".join([_recordings(store), _cutting(store), _split(store)])


def methods(
    results: Results,
    store: EpochStore,
    trials: int,
    has_patterns: bool,
    map_methods: Collection[str] = (),
) -> str:
    """Write the methods paragraph for the best model of the leaderboard.

    It names only the steps that were done, and says in how many recordings.

    Parameters
    ----------
    trials
        The number of trials in the sweep, or 0.
    has_patterns
        Whether the report shows scalp maps of class patterns.
    map_methods
        The methods by which it shows maps of the embeddings, among the keys of MAPS.
    """
    best = results.leaderboard[0]
    sentences = [
        _recordings(store),
        *_cleaning(store),
        _cutting(store),
        _split(store),
        *_model(best, store),
        _choice(results, trials),
        *_scoring(best, results, store),
    ]
    if has_patterns:
        sentences.append(
            "Scalp maps show forward patterns (Haufe et al. 2014) outside the test set."
        )
    sentences.append(_maps(results, map_methods))
    sentences.append(_software(best["training"]["versions"]))
    return " ".join(filter(None, sentences))


def _recordings(store: EpochStore) -> str:
    """Say how much EEG there was, of how many channels, recordings and subjects."""
    table, is_simulated = store.table, store.preparation.dataset.reader == "simulated"
    used = [store.recordings[name] for name in table.recording.unique()]
    seconds = sum(record["duration_s"] for record in used)
    length = f"{seconds / 60:,.0f} minutes" if seconds >= 120 else f"{seconds:.0f} s"
    skipped = len(store.preparation.skipped) + len(store.recordings) - len(used)
    kind = "simulated EEG" if is_simulated else "EEG"
    unused = f"; {skipped} more could not be used" if skipped else ""
    return (
        f"The data was {length} of {kind} on "
        f"{counted(len(store.channels), 'channel')}, in {counted(len(used), 'recording')} of "
        f"{counted(table.subject.nunique(), 'subject')}{unused}."
    )


def _cutting(store: EpochStore) -> str:
    """Say how the epochs were cut, and how many were dropped and why."""
    table, settings = store.table, store.preparation.epochs
    shortest, longest = (n / store.sfreq for n in (table.n_samples.min(), table.n_samples.max()))
    length = f"{longest:.3g} s"
    if store.is_padded:
        length = f"{shortest:.3g} to {length}, padded with zeros"
    epochs = f"{counted(len(table), 'epoch')} of {length}"
    start_s = settings.start_s
    if store.preparation.fixed_windows:
        where = "one after another, without regard to events"
    else:
        lag = f"{abs(start_s):g} s {'before' if start_s < 0 else 'after'} " if start_s else ""
        where = f"starting {lag or 'at '}each event"
        rules = store.preparation.events
        if rules.until_next or any(rule.tile for rule in rules.rules):
            where += ", with more epochs one after another while the event lasted"
    if settings.window_s:
        where = f"as windows of longer ones that were cut {where}"
    drops = sum((Counter(record["dropped"]) for record in store.recordings.values()), Counter())
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in drops.most_common())
    dropped = f"; {drops.total():,} more were dropped ({reasons})" if drops else ""
    return f"The signal was cut at {store.sfreq:g} Hz into {epochs}, {where}{dropped}."


def _split(store: EpochStore) -> str:
    """Say how many epochs went to the training, validation and test sets."""
    train, validation, test = (len(store.rows(part)) for part in (TRAIN, VALIDATION, TEST))
    return (
        f"Keeping each {store.split_by} whole, {train:,} epochs went to training, "
        f"{validation:,} to validation and {test:,} to a test set that had no say in the "
        "choice of model."
    )


def _cleaning(store: EpochStore) -> Iterator[str]:
    """Yield a sentence on each step of cleaning that some recording went through."""
    records = [store.recordings[name] for name in store.table.recording.unique()]

    steps = [read_steps(record) for record in records]

    def done(code: StepCode) -> list[dict[str, Any]]:
        return [record for record, codes in zip(records, steps, strict=True) if code in codes]

    def among(affected: list[dict[str, Any]]) -> str:
        return (
            f" in {len(affected)} of {len(records)} recordings"
            if len(affected) < len(records)
            else ""
        )

    filters = []
    for code, words in FILTERS.items():
        if affected := done(code):
            frequencies = {_frequencies(code, codes[code]) for codes in steps if code in codes}
            filters.append(f"{words} {' or '.join(sorted(frequencies))}{among(affected)}")
    if filters:
        yield f"Signals went through {' and '.join(filters)}."
    for code, words in CHANNEL_TESTS.items():
        if affected := done(code):
            version = read_steps(affected[0])[code].get("pyprep_version")
            how = words.format(code=f", by PyPREP {version}" if version else "")
            yield f"Bad channels were sought{among(affected)} {how}."
    if checked := done(StepCode.PYPREP_AGREED):
        version = read_steps(checked[0])[StepCode.PYPREP_AGREED]["pyprep_version"]
        yield (
            f"As a check, PyPREP {version} was run on {counted(len(checked), 'recording')}, and "
            "found the same bad channels as that implementation."
        )
    if affected := done(StepCode.INTERPOLATION):
        count = sum(len(r["bad_channels"].keys() & r["positions"].keys()) for r in affected)
        yield (
            f"In {counted(len(affected), 'recording')}, {counted(count, 'bad channel')} "
            f"{'were' if count > 1 else 'was'} interpolated by spherical splines "
            "(Perrin et al. 1989)."
        )
    if affected := [record for record in records if record.get("interpolated")]:
        yield f"Channels that {counted(len(affected), 'recording')} lacked were interpolated."
    if affected := done(StepCode.AVERAGE_REFERENCE):
        yield f"The reference was the average{among(affected)}."
    else:
        yield "The reference was left as recorded."
    if affected := done(StepCode.ICA):
        count = sum(len(record["removed_components"]) for record in affected)
        channels = listing(store.preparation.cleaning.eye_channels)
        removed = ", which were removed" if count else ""
        yield (
            f"FastICA (Hyvärinen 1999){among(affected)} found {counted(count, 'component')} "
            f"that followed the eye channels ({channels}){removed}."
        )


def _frequencies(code: StepCode, figures: Figures) -> str:
    """Word a notch's frequency, or a band-pass's edges."""
    if code is StepCode.NOTCH:
        return f"{figures['frequency_hz']:g} Hz"
    return f"{figures['low_hz']:g}-{figures['high_hz']:g} Hz"


def _model(best: dict[str, Any], store: EpochStore) -> Iterator[str]:
    """Yield sentences on how the epochs were scaled, and on the model and its training."""
    facts, scaling = best["training"], store.preparation.scaling
    clipped = f"clipped by {scaling.winsorise:g}% at each end and " if scaling.winsorise > 0 else ""
    if unit := best["adapts_by"]:
        whose = "The training set" if unit == STUDY else f"Each {unit}"
        yield (
            f"{whose} was scaled and whitened by its own statistics, without labels (He and Wu "
            "2020), and its embeddings were centred."
        )
    elif facts["in_microvolts"]:
        yield "Epochs were given to the model in µV."
    else:
        scaled = {"zscore": "z-scored", "range": "scaled to [-1, 1]"}
        yield f"Channels were {clipped}{scaled[scaling.method]}, by the training set."
    labels = "without labels"
    if best["uses_labels"]:
        classes = "thirds" if store.design.is_numeric(store.target) else "labels"
        labels = f"with the {classes} of {store.target}"
    fitted = f"It was fitted in closed form, {labels}."
    if not facts["training_epochs"]:
        fitted = "It was not trained."
    elif not facts["closed_form"]:
        crops = f" of {facts['crop_s']:g} s crops" if facts["crop_s"] else ""
        kept = ", and those with the lowest validation loss were kept"
        if facts.get("anneals"):
            kept = ", with a rate that fell steadily, and the last weights were kept"
        fitted = (
            f"Its {facts['parameters']:,} parameters were trained {labels} for "
            f"{counted(facts['training_epochs'], 'training epoch')} "
            f"({OPTIMISERS[facts['optimiser']]}, learning rate {facts['learning_rate']:.2g}, "
            f"batches of {facts['batch_size']}{crops}){kept}."
        )
    kind = kind_of(best["model"])
    if package := best.get("package"):
        kind = f"a model of the package {package['name']} {package['version']}"
    yield (
        f"The encoder, {best['model']}, is {kind}; it gives "
        f"{counted(facts['dimensions'], 'dimension')}. {fitted}"
    )


def _choice(results: Results, trials: int) -> str:
    """Say how the model was chosen. With a single model, the result is empty."""
    count, swept = len(results.leaderboard), ""
    if trials:
        swept = f", one of them the best of {counted(trials, 'Optuna trial')} (Akiba et al. 2019)"
    by = f"its score on {results.data['target']}" if results.data["target"] else "its consistency"
    favoured = ""
    if any(entry.get("required_lead") for entry in results.leaderboard):
        favoured = (
            f" The default model, {results.data['default_model']}, was preferred unless the "
            f"{100 * results.data['lead_confidence']:g}% interval of another's lead lay above zero."
        )
    return f"It was chosen by {by} from {count} models{swept}.{favoured}" if count > 1 else ""


def _scoring(best: dict[str, Any], results: Results, store: EpochStore) -> Iterator[str]:
    """Yield sentences on the probe, its folds, the baselines and the statistics."""
    scored = {
        label: finding
        for label, finding in best["findings"].items()
        if finding["score"] is not None
    }
    if results.data["target"] is None:
        yield (
            "With no label to score, it was judged by how often the embedding of a validation "
            "epoch's first half lay nearer to its own second half than to another's from the same "
            f"recording, with the middle {best['gap']:.0%} of each epoch left out: "
            f"{best['score']:.2f}, where chance is 0.50."
        )
    if not scored:
        return
    numbers = {label: scored[label] for label in scored if store.design.is_numeric(label)}
    if classes := {label: scored[label] for label in scored if label not in numbers}:
        yield (
            f"{'Classes' if numbers else 'Labels'} were read from the embeddings by eeg-latent's "
            "linear probe, a shrinkage linear discriminant analysis with equal priors: it whitens "
            "the standardised embeddings by their total covariance in the training folds, with a "
            "ridge that the size of those folds sets without tuning, and takes the nearest "
            "class mean, allowing for each mean's own noise. It was scored by balanced accuracy on "
            f"held-out data ({_held_out(classes)})."
        )
    if numbers:
        yield (
            "Numbers were predicted from the embeddings by ridge regression, in eeg-latent's own "
            "code: the ridge is not tuned, and predictions are rescaled by the slope that fits "
            "training units left out in turn. They were scored by R² on held-out data "
            f"({_held_out(numbers)})."
        )
    yield from _design(list(scored), store)
    tangent = results.tables["probes"].features.str.contains("tangent space").any()
    covariances = ", tangent-space covariances (Barachant et al. 2012)" if tangent else ""
    untrained = "" if best["is_classical"] else "the untrained network and "
    features = f"classical features: spectra{covariances} and waveforms"
    yield f"The same folds scored {untrained}{features}."
    yield from _statistics(best, list(scored), results, store)
    yield from _eye_check(results, store)


def _held_out(findings: dict[str, Any]) -> str:
    """Word what the folds held out, naming together the labels that share it."""
    labels_by_way: dict[str, list[str]] = {}
    for label, finding in findings.items():
        labels_by_way.setdefault(finding["held_out"], []).append(label)
    return "; ".join(f"{way}, for {_all_of(labels)}" for way, labels in labels_by_way.items())


def _design(labels: list[str], store: EpochStore) -> Iterator[str]:
    """Yield a sentence on each label that another is held out for, or that has contrasts."""
    design = store.design
    for label in labels:
        if other := design.held_out_labels.get(label):
            yield f"For {label}, no value of {other.name} was both trained on and tested."
        if contrasts := design.contrasts.get(label):
            yield f"The contrasts of {label} were also tested apart ({'; '.join(contrasts)})."


def _statistics(
    best: dict[str, Any], labels: list[str], results: Results, store: EpochStore
) -> Iterator[str]:
    """Yield sentences on the permutations, their corrections, other variables and the intervals."""
    design = store.design
    corrected = ", and allow for the choice among models" if len(results.leaderboard) > 1 else ""
    yield (
        f"P-values came from up to {results.data['permutations']:,} permutations of each label's "
        f"own units{corrected}; alpha was {results.data['alpha']:g}."
    )
    for label in labels:
        level = design.levels[label]
        if level.follows:
            yield f"For {label}, those units were the values of {level.follows}."
        elif level.scheme in PERMUTATIONS:
            yield f"For {label}, {PERMUTATIONS[level.scheme]}."
    if len(others := [label for label in labels if label != store.target]) > 1:
        yield (
            f"The p-values of {_all_of(others)} were corrected for the number of these labels, by "
            "the largest statistic of each permutation."
        )
    rivals = {
        label: [each.variable.name for each in design.associations(label) if each.is_rival]
        for label in labels
    }
    if pairs := [f"{label} with {_all_of(names)}" for label, names in rivals.items() if names]:
        yield (
            f"A label that went with another variable ({'; '.join(pairs)}) counted as decodable "
            "only if it was also found within that variable's values."
        )
    widened = "" if best["uses_labels"] else " with the correction of Nadeau and Bengio 2003"
    yield f"Intervals are 95% jackknife intervals{widened}."


def _eye_check(results: Results, store: EpochStore) -> Iterator[str]:
    """Yield a sentence on the scores without the eyes, or on a cap that allows no such check."""
    channels, probes = eyes.EyeChannels.find(store.channels), results.tables["probes"]
    if channels is None:
        yield (
            "Eye movements were not ruled out, since that needs named channels both near the eyes "
            "and away from them."
        )
    elif labels := list(probes.label[probes.kind == eyes.CLASSICAL].unique()):
        how = "zeroing the channels around the eyes and projecting the eyes' patterns out of"
        if not channels.is_sufficient:
            how = "regressing the channels near the eyes out of"
        yield (
            f"Frontal channels alone gave most of the score of {_all_of(labels)}, so it was "
            f"measured again after {how} the others, fitted without labels on the training set."
        )


def _all_of(names: list[str]) -> str:
    """Join names with commas and a last "and", leaving none out."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _maps(results: Results, map_methods: Collection[str]) -> str:
    """Cite the methods that made maps, of the embeddings or in the papers' analyses."""
    used = set(map_methods)
    if "raw_map" in results.tables:
        used.add("t-SNE")
    if "manifold_scores" in results.tables:
        used.update(results.tables["manifold_scores"].method)
    cited = [
        f"{method} ({paper}) in {package} {metadata.version(package)}"
        for method, (paper, package) in MAPS.items()
        if method in used
    ]
    return f"Maps were laid out by {' and by '.join(cited)}." if cited else ""


def _software(trained_with: dict[str, str]) -> str:
    """Name the libraries, with the versions that trained the model where those are known."""
    mne, torch = (trained_with.get(name) or metadata.version(name) for name in ("mne", "torch"))
    return (
        f"We used eeg-latent {describe_version()}, MNE-Python {mne} (Gramfort et al. 2013), "
        f"PyTorch {torch.partition('+')[0]} and scikit-learn {metadata.version('scikit-learn')} "
        "(Pedregosa et al. 2011)."
    )
