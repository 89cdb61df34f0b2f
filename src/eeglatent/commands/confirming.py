"""Infer a folder's facts, and have the user confirm or correct those that are only assumed."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from eeglatent.commands.console import describe_value
from eeglatent.commands.describing import with_keys
from eeglatent.commands.inference.dataset import DatasetInference
from eeglatent.commands.inference.facts import study_facts
from eeglatent.commands.preview import Preview
from eeglatent.commands.questions import Interview, Question, TypedAnswer
from eeglatent.config.data import MAX_EPOCH_S
from eeglatent.config.layouts import Layout
from eeglatent.config.presets import Values
from eeglatent.errors import InputError
from eeglatent.sources.facts import Alternative, Fact, Settings
from eeglatent.sources.formats.stacking import MAX_SFREQ, MIN_SFREQ
from eeglatent.sources.reading import open_recording
from eeglatent.sources.recording import Source
from eeglatent.terminal import console, warn

N_EXAMPLES = 3
QUESTIONS = {
    "subjects": "Whose are the recordings?",
    "sfreq": "What is the sampling rate?",
    "unit": "In what unit is the signal?",
    "channels": "What are the channels called?",
    "axes": "In what order are the arrays' axes?",
    "labels": "What are the classes?",
    "length_s": "How long is a trial?",
}
USUAL_RATES = [Alternative(f"{hz} Hz", {"dataset.sfreq": hz}) for hz in (128, 200, 250, 256, 500)]
#: The order of asking. An answer on the axes or the rate may change all that follows.
ORDER = ("axes", "sfreq", "channels", "unit", "subjects", "labels", "length_s")


def _number_within(low: float, high: float) -> Callable[[str], float]:
    """Return a parser of a number between these limits, with either decimal mark."""

    def parse(answer: str) -> float:
        text = answer.lower().removesuffix("hz").removesuffix("s").strip().replace(",", ".")
        if not text.replace(".", "", 1).isdecimal() or not low <= float(text) <= high:
            raise ValueError(f"Type a number from {low:g} to {high:.0f}.")
        return float(text)

    return parse


def _checked_layout(answer: str) -> str:
    layout = answer.strip("'\"")
    Layout(layout)
    return layout


TYPED_ANSWERS = {
    "subjects": TypedAnswer(
        "I will type a layout, such as {condition}/{subject}_*", "dataset.layout", _checked_layout
    ),
    "sfreq": TypedAnswer(
        "I will type it, in Hz", "dataset.sfreq", _number_within(MIN_SFREQ, MAX_SFREQ)
    ),
    "channels": TypedAnswer(
        "I will type their names in order, with commas between them",
        "dataset.channels",
        lambda answer: [name.strip() for name in answer.split(",")],
    ),
    "length_s": TypedAnswer(
        "I will type it, in seconds", "epochs.length_s", _number_within(0.05, MAX_EPOCH_S)
    ),
}


@dataclass(frozen=True)
class Reading:
    """How a folder is read: the inference, its facts, and what the user's answers have set."""

    inference: DatasetInference
    facts: dict[str, Fact]
    answers: Settings
    preview: Preview | None  # without the recipe's settings

    @property
    def assumed(self) -> list[str]:
        """The names of the facts that are still assumed."""
        return [name for name, fact in self.facts.items() if fact.basis == "assumed"]


def read_folder(description: Values, origin: str, interview: Interview) -> Reading:
    """Infer how to read a folder, asking once about each assumed fact while the interview is open.

    An answer that changes a parameter starts the inference anew. If the folder then gives no
    study, the user is told why, and asked again. Unusable recordings raise an error.
    """
    inference = DatasetInference.run(description, origin)
    answers: Settings = {}
    if interview.is_open and lacks_only_the_rate(inference):
        examples = [_example_files(inference.sources), "They do not state it."]
        question = Question(QUESTIONS["sfreq"], examples, [*USUAL_RATES, TYPED_ANSWERS["sfreq"]])
        if answers := interview.ask(question) or {}:
            inference = DatasetInference.run(with_keys(description, answers), origin)
    reading = _with_facts(inference, answers, set())
    answered: set[str] = set()
    confirmed: set[str] = set()
    while interview.is_open:
        name = next((n for n in ORDER if n in reading.assumed and n not in answered), None)
        if name is None:
            break
        settings = interview.ask(_question(name, reading))
        if settings:
            try:
                answers = reading.answers | settings
                inference = DatasetInference.run(with_keys(description, answers), origin)
                reading = _with_facts(inference, answers, confirmed | {name})
            except InputError as error:
                warn(f"That does not fit the files. {error}")
                continue
        answered.add(name)
        if settings is not None:
            confirmed.add(name)
            reading = replace(reading, facts=_confirm(reading.facts, {name}))
    return reading


def lacks_only_the_rate(inference: DatasetInference) -> bool:
    """Return whether no file can be read, though one of the first could be if it had a rate."""
    dataset = inference.params.dataset
    if inference.survey.recordings or dataset.sfreq:
        return False
    for source in inference.survey.sources[:N_EXAMPLES]:
        with suppress(InputError):
            open_recording(source, dataset.replace(sfreq=250))
            return True
    return False


def _with_facts(inference: DatasetInference, answers: Settings, confirmed: set[str]) -> Reading:
    """Find the facts of an inference that was run with these answers, or raise its problems."""
    params = inference.params
    inference.survey.raise_problems(params.dataset.skip_bad_files)
    try:
        with console.capture():  # `init` gives the warnings when it previews the study
            preview = Preview.from_recordings(inference.survey.recordings, params)
    except InputError:
        if confirmed:
            raise
        preview = None  # the recipe or an answer may yet mend it; if not, `init` says so
    facts = _confirm(checked_facts(inference, preview), confirmed)
    return Reading(inference, facts, answers, preview)


def checked_facts(inference: DatasetInference, preview: Preview | None) -> dict[str, Fact]:
    """Return a folder's facts. If `dataset.assumed` is given, those not in it are confirmed."""
    facts = study_facts(inference, preview)
    if "assumed" not in inference.described["dataset"]:
        return facts
    return _confirm(facts, set(facts) - set(inference.params.dataset.assumed))


def _confirm(facts: dict[str, Fact], names: set[str]) -> dict[str, Fact]:
    """Return the facts, with the assumed ones among `names` as stated by the user."""
    return facts | {
        name: Fact(fact.value, "stated", "you confirmed it")
        for name, fact in facts.items()
        if name in names and fact.basis == "assumed"
    }


def _question(name: str, reading: Reading) -> Question:
    """Word the question about an assumed fact, with the guess as its first choice."""
    fact, sources = reading.facts[name], reading.inference.sources
    choices: list[Alternative | TypedAnswer] = []
    if name != "subjects" or fact.value is not None:  # "not known" is nothing to confirm
        value = describe_value(name, fact, reading.inference)
        choices.append(Alternative(f"{value} (as guessed)", {}))
    choices += fact.alternatives
    if name in TYPED_ANSWERS and not reading.inference.params.dataset.table:
        choices.append(TYPED_ANSWERS[name])
    examples = [_example_files(sources), f"Assumed: {fact.evidence}."]
    return Question(QUESTIONS[name], examples, choices)


def _example_files(sources: list[Source]) -> str:
    """Name the first, the middle and the last file."""
    spread = dict.fromkeys(i * (len(sources) - 1) // (N_EXAMPLES - 1) for i in range(N_EXAMPLES))
    return "Files such as: " + ", ".join(sources[index].name for index in spread)
