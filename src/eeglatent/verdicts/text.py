"""The words for verdicts, which the terminal, the report and the registry share.

Sentences are made here, last, from the records of `verdict.py`. No code reads them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from eeglatent.config.data import FACTS
from eeglatent.errors import listing
from eeglatent.verdicts.verdict import (
    Assessment,
    Cause,
    Code,
    Comparison,
    Measurement,
    Status,
    Verdict,
)

COLUMNS = ("Label", "Status", "Score (95% CI)", "Chance", "Best classical", "Held out")
#: A score from fewer epochs than this says how many it has.
FEW_EPOCHS = 30
#: The words for a control without EEG, by how far it gets from chance to a perfect score.
SIZES = {0.5: "gives it away", 0.15: "predicts it in part", -math.inf: "predicts it only slightly"}

#: A format string or a function, which either way takes the figures of a cause.
Template = str | Callable[..., str]


class Wording(NamedTuple):
    """The templates for one code."""

    words: Template
    remedy: Template = ""


class Caution(NamedTuple):
    """What may be wrong with a verdict, and what its reader can do about it."""

    words: str
    remedy: str


def _units(level: str, follows: str | None) -> str:
    """Name a label's units in the plural."""
    return f"values of '{follows}'" if follows else f"{level}s"


def _add_units(level: str, follows: str | None = None, **_: Any) -> str:
    if follows:
        return (
            f"Add values of '{follows}'; until then, a score is only a description. If they are "
            "no sample of stimuli, list that label in split.not_confounds."
        )
    units = f"{level}s" if level in {"trial", "subject"} else f"subjects or {level}s"
    return f"Add {units}; until then, a score is only a description."


def _too_few_to_train(level: str, follows: str | None = None) -> str:
    units = _units(level, follows)
    return f"too few to test: too few {units} of each class to train on some and test others"


def _too_few_to_confirm(n_units: int, level: str, follows: str | None, p: float) -> str:
    return (
        f"too few to tell: its interval lies above chance, but {n_units} {_units(level, follows)} "
        f"can confirm only a nearly perfect score ({_p_value(p)})"
    )


def _few_units(n_units: int, level: str, follows: str | None) -> str:
    return f"{n_units} {_units(level, follows)} can show only a large effect, so one may be missed"


def _trained_on_tested(level: str, follows: str | None = None) -> str:
    return f"the model trained on the {_units(level, follows)} that test it"


def _split_whole(level: str, follows: str | None = None) -> str:
    if follows:
        return (
            f"Set split.by to auto and split.hold_out to {follows}, which needs 5 values or more."
        )
    return "Set split.by to subject." if level == "subject" else "Set split.by to auto."


def _variable(name: str, is_label: bool) -> str:
    return f"'{name}'" if is_label else f"the {name}"


def _with_variable(words: str) -> Template:
    """Return a template in which {other} is a label, or a fact such as the sampling rate."""

    def template(name: str, is_label: bool, p: float = 1.0, **figures: Any) -> str:
        return words.format(other=_variable(name, is_label), p=_p_value(p), **figures)

    return template


def _variable_explains(name: str, is_label: bool, p: float | None) -> str:
    other = _variable(name, is_label)
    if p is None:
        return f"confounded with {other}: too few differ in it where {other} is the same"
    return f"confounded with {other}: it is not decodable where {other} is the same ({_p_value(p)})"


def _balance(name: str, is_label: bool, **_: Any) -> str:
    other = _variable(name, is_label)
    advice = f"Add recordings that differ in the label where {other} is the same."
    if is_label:
        return f"{advice} If {other} merely follows from the label, list it in split.not_confounds."
    return advice


def _assumed(facts: list[str]) -> str:
    words = {str(fact): phrase for fact, phrase in FACTS.items()}
    return (
        f"rests on what was assumed and not confirmed: {'; '.join(words.get(f, f) for f in facts)}"
    )


def _confirm(facts: list[str]) -> str:
    return (
        f"If that is right, take {listing(facts)} out of dataset.assumed in params.yaml. If not, "
        "`eeglatent inspect` names the flag that corrects it."
    )


def _contrasts(contrasts: list[dict[str, Any]]) -> str:
    clauses = []
    for contrast in contrasts:
        clause = "{name} is {status}".format(**contrast)
        if contrast["score"] is not None:
            clause += " ({score:.2f}, chance {chance:.2f})".format(**contrast)
        clauses.append(clause)
    return "; ".join(clauses)


def _too_few_permutations(
    level: str, n_units: int, least_p: float, tries: int, follows: str | None = None
) -> str:
    words = f"too few to test: {n_units} {_units(level, follows)} allow no p under {least_p:.3f}"
    return f"{words} for the best of {tries}" if tries > 1 else words


def _with_folds(words: str) -> Template:
    """Return a template that adds what the folds hold out, if the label has folds."""

    def template(level: str, held_out: str | None) -> str:
        text = words.format(level=level)
        return f"{text}; the pooled score holds out whole {held_out}s" if held_out else text

    return template


def _control_alone(name: str) -> Template:
    """Return a template for a control without EEG that scores above chance, by its size."""

    def template(score: float, chance: float, p: float) -> str:
        share = (score - chance) / max(1 - chance, 1e-9)
        size = next(words for least, words in SIZES.items() if share >= least)
        return f"{name} alone {size} ({score:z.2f}, chance {chance:z.2f}, {_p_value(p)})"

    return template


def _frontal_channels(
    frontal: float, whole: float, remaining: list[dict[str, Any]], is_rough: bool
) -> str:
    words = (
        f"frontal channels alone reach {frontal:.2f}, and all channels {whole:.2f}, with classical "
        "features; eye movements may explain it"
    )
    if not remaining:
        return words
    scores = " and ".join(
        f"{with_interval(left['score'], left['low'], left['high'])} for {left['features']}"
        for left in remaining
    )
    words += f". Without the eye signals, the score is {scores}"
    return (
        f"{words}, though this cap has too few channels to remove them fully" if is_rough else words
    )


def _lead_within_noise(
    rival: str, rival_score: float, score: float, default: str, status: str | None = None
) -> str:
    figures = f"{rival_score:.3f} against {score:.3f}" + (f"; {status}" if status else "")
    return (
        f"the highest score is that of {rival} ({figures}), but its lead over the default model, "
        f"{default}, could be noise, so it is not champion"
    )


def _classical_wins(score: float, learned: str | None = None, learned_score: float = 0) -> str:
    words = f"a classical feature wins ({score:.2f}), and it learns nothing"
    if learned is None:
        return words
    return f"{words}; the best that learned is {learned} ({learned_score:.2f})"


def _reveals(nuisances: list[dict[str, Any]]) -> str:
    scores = ("{name} ({score:.2f}, chance {chance:.2f})".format(**n) for n in nuisances)
    return f"also reveals: {', '.join(scores)}"


def _reconstruction_limit(share: float, limit: float) -> str:
    side = "within" if share <= limit else "over"
    return f"reconstruction: the error is {share:.1%}, {side} the limit of {limit:.1%}"


def _erased(label: str, unit: str, is_target: bool) -> str:
    remedy = "set adapt_by to auto" if is_target else "make it the target to keep it"
    return f"{label}: constant within each {unit}, so centring erases it; {remedy}"


_SHUFFLE = "Record the classes in a shuffled order, or keep only those that were (events.rules)."
_CUT = "Set epochs.unequal to cut."
_EVEN_OUT = "Compare the score with that chance, or keep only recordings that hold every class."
_PADDED_AND_CUT = "({padded:.2f} padded, {cut:.2f} cut to one length)"

WORDING: dict[Code, Wording] = {
    Code.TOO_FEW_TO_TRAIN: Wording(_too_few_to_train, _add_units),
    Code.TOO_FEW_PERMUTATIONS: Wording(_too_few_permutations, _add_units),
    Code.TOO_FEW_TO_CONFIRM: Wording(_too_few_to_confirm, _add_units),
    Code.TOO_FEW_IN_TEST_SET: Wording(
        "too few to test: {n_units} {level}s in the test set allow no p under {least_p:.3f}",
        "Raise split.test.",
    ),
    Code.ONE_CLASS_IN_TEST_SET: Wording(
        "too few to test: the test set lacks a second class", "Raise split.test."
    ),
    Code.FIXED_ORDER: Wording(
        "time alone gives it away, since '{name}' always comes {place}", _SHUFFLE
    ),
    Code.TIME_EXPLAINS: Wording("time alone reaches {score:.2f}", _SHUFFLE),
    Code.PADDING_PREDICTS: Wording("padding gives it away", _CUT),
    Code.PADDING_ADDS: Wording(f"padding gives it away {_PADDED_AND_CUT}", _CUT),
    Code.PADDING_EXPLAINS: Wording(f"explained by padding {_PADDED_AND_CUT}", _CUT),
    Code.VARIABLE_COINCIDES: Wording(
        _with_variable("confounded with {other}: they coincide, so no score can tell them apart"),
        _balance,
    ),
    Code.VARIABLE_EXPLAINS: Wording(_variable_explains, _balance),
    Code.RECORDING_EXPLAINS: Wording(
        "knowing an epoch's recording or trial explains the score", _EVEN_OUT
    ),
    Code.TRAINED_ON_TESTED_UNITS: Wording(_trained_on_tested, _split_whole),
    Code.FEW_BLOCKS: Wording(
        _with_folds("comes in few blocks, so time gives it away inside a recording"),
        "Trust only scores across recordings or subjects; record more and shorter blocks.",
    ),
    Code.CONSTANT_IN_UNIT: Wording(
        _with_folds("constant within each {level}"),
        "Check that the classes' {level}s differ in nothing else, such as cap, room or day.",
    ),
    Code.UNKNOWN_ORDER: Wording(
        "neither dates nor run numbers give the order of a subject's {level}s; if one class "
        "always came first, time could explain it",
        "Check the order in your notes. To have it tested, number each subject's files in the "
        "order of recording, as the column `run` of a table (--table).",
    ),
    Code.TIME_ALONE: Wording(_control_alone("time"), _SHUFFLE),
    Code.PADDING_ALONE: Wording(_control_alone("padding"), _CUT),
    Code.GOES_WITH: Wording(
        _with_variable("goes with {other} (association {strength:.2f}), which may raise the score"),
        _balance,
    ),
    Code.SAME_DIVISION: Wording(
        _with_variable(
            "{other} divides the trials in the same way, so the score is also its score"
        ),
        _with_variable("If {other} is another name for the label, list it in split.not_confounds."),
    ),
    Code.ASSUMED_FACTS: Wording(_assumed, _confirm),
    Code.RAISED_CHANCE: Wording(
        "recordings or trials differ in the label: chance is {chance:.2f}", _EVEN_OUT
    ),
    Code.FRONTAL_CHANNELS: Wording(
        _frontal_channels, "Quote the score without the eyes too, and record EOG or control gaze."
    ),
    Code.TRAINED_ON_PAIRS: Wording(
        "training averaged pairs of the same {name}, so its scores are not label-free",
        "Take it out of training.pair_within.",
    ),
    Code.NO_LABEL: Wording(
        "no label could be scored, so what the embedding holds is unknown. The score is how "
        "often it matches an epoch's two halves",
        "To test a label, name it with --layout or --target in `eeglatent init`.",
    ),
    Code.NO_TRANSFER: Wording("the probe does not carry over to other subjects ({score:.2f})"),
    Code.NOT_ACROSS_SUBJECTS: Wording(
        "decodable within subjects, not shown across: the leaderboard has one probe for all, "
        "which reaches {score:z.2f} (chance {chance:z.2f}); to rank models by a probe for each, "
        "set evaluation.question to within in params.yaml"
    ),
    Code.HOLDS_WITHIN_VARIABLE: Wording(
        _with_variable("still decodable where {other} is the same ({p})")
    ),
    Code.UNEQUAL_LENGTHS: Wording(
        "its classes' {level}s differ in length, and with each counted once it is not above chance"
    ),
    Code.CONTRASTS: Wording(_contrasts),
    Code.FEW_UNITS: Wording(_few_units),
    Code.TESTED_WITH_TEST_SET: Wording(
        "too few to test without the test set, so this verdict includes it, and the test score is "
        "no separate check; the ranking does not use it"
    ),
    Code.LEAD_WITHIN_NOISE: Wording(_lead_within_noise),
    Code.CLASSICAL_WINS: Wording(_classical_wins),
    Code.REVEALS: Wording(_reveals),
    Code.RECONSTRUCTS_THE_MEAN: Wording("reconstruction: no better than predicting the mean"),
    Code.RECONSTRUCTION_LIMIT: Wording(_reconstruction_limit),
    Code.ADAPTS: Wording("adapts: all its scores rest on unlabelled signal of each tested {unit}"),
    Code.ERASED_BY_CENTRING: Wording(_erased),
}


def describe(cause: Cause) -> str:
    """Word a cause as a clause, without a capital or a full stop."""
    return _fill(WORDING[cause.code].words, cause)


def remedy(cause: Cause) -> str:
    """Word what the reader can do about a cause. Empty for a remark."""
    return _fill(WORDING[cause.code].remedy, cause)


def _fill(template: Template, cause: Cause) -> str:
    fill = template.format if isinstance(template, str) else template
    return fill(**cause.figures)


def _sentence(cause: Cause) -> str:
    """Word a cause as a sentence. One that starts with its `label` keeps that label's spelling."""
    words = describe(cause)
    return f"{words}." if "label" in cause.figures else f"{words[:1].upper()}{words[1:]}."


@dataclass(frozen=True)
class Row:
    """One verdict as the cells of a table."""

    label: str
    status: str
    score: str
    chance: str
    classical: str
    held_out: str
    cautions: list[Caution]

    @property
    def cells(self) -> tuple[str, ...]:
        """The cells, in the order of `COLUMNS`."""
        return self.label, self.status, self.score, self.chance, self.classical, self.held_out

    @property
    def one_line(self) -> str:
        """The label, its status and its score."""
        return f"{self.label}: {self.status}, {self.score}"


@dataclass(frozen=True)
class VerdictTable:
    """A model's verdicts as the table that opens the report and ends `dvc repro`."""

    rows: list[Row]
    beats_controls: bool
    remarks: list[str]
    is_classical: bool = False
    #: What the model is good for, to follow its name. Empty in the table of an earlier release.
    ability: str = ""

    @property
    def ranking(self) -> Row:
        """The row whose score ranks the model: its consistency if it has one, else the target."""
        is_consistency = self.rows[-1].status in {Status.CONSISTENT, Status.NOT_SHOWN}
        return self.rows[-1] if is_consistency else self.rows[0]

    def standing(self, who: str) -> str:
        """Say what the model, called `who`, decodes, and how it stands to its controls."""
        if self.is_classical:
            relation = "is a classical feature: a fixed formula, of the kind that controls use"
        else:
            verb = "beats" if self.beats_controls else "does not beat"
            relation = f"{verb} its controls, which are its untrained self and classical features"
        return f"{who} {self.ability}. It {relation}." if self.ability else f"{who} {relation}."


def verdict_table(assessment: Assessment) -> VerdictTable:
    """Word all verdicts on a model as a table, with sentences to stand under it."""
    unlabelled = "(consistency)" if assessment.by_label else "(no label)"
    rows = [_row(verdict, verdict.label or unlabelled) for verdict in assessment.verdicts]
    ranking, remarks = assessment.ranking, []
    for label, verdict in assessment.by_label.items():
        remarks += [f"{label}: {clause}." for clause in _label_remarks(verdict)]
    remarks += [_sentence(remark) for remark in assessment.remarks]
    if ranking.label and ranking.comparisons and not assessment.is_classical:
        # The intervals show why a higher score may still not beat its controls.
        comparisons = ", and ".join(map(_difference, ranking.comparisons))
        remarks.insert(0, f"On {ranking.label}, its lead {comparisons}.")
    is_classical = assessment.is_classical
    return VerdictTable(rows, ranking.beats_controls, remarks, is_classical, _ability(ranking))


def _ability(verdict: Verdict) -> str:
    """Word, for a newcomer, what the verdict that ranks a model means."""
    label, score = verdict.label, verdict.score
    if label is None:
        return "was measured only for consistency, since no target could be scored"
    if score is None or verdict.status == Status.UNTESTABLE:
        return f"cannot be tested on {label}, since the study is too small"
    figures = f"{_metric(score)}{score.value:z.2f}, where chance is {score.chance:z.2f}"
    if verdict.status == Status.DECODABLE:
        return f"decodes {label}: {figures}"
    if verdict.status == Status.WITHIN_SUBJECTS:
        return f"decodes {label} within subjects, with a probe for each: {figures}"
    if verdict.status == Status.CONFOUNDED:
        return f"has a score on {label} that a confound could explain: {figures}"
    return f"is not shown to decode {label}: {figures}"


def _label_remarks(verdict: Verdict) -> list[str]:
    """Word the remarks on one label, with a number's correlation and error first."""
    clauses, score = [describe(remark) for remark in verdict.remarks], verdict.score
    if score and score.is_r_squared and verdict.status != Status.NOT_DECODABLE:
        clauses.insert(0, _errors(score))
    return clauses


def _errors(score: Measurement) -> str:
    return (
        f"predictions correlate with it at {score.correlation:z.2f}, and miss it by "
        f"{score.error:.3g} on average; guessing its mean misses by {score.error_of_mean:.3g}"
    )


def _row(verdict: Verdict, label: str) -> Row:
    by_remedy: dict[str, Cause] = {}  # causes with one remedy are one fault, which is named once
    for cause in (*verdict.reasons, *verdict.cautions):
        by_remedy.setdefault(remedy(cause), cause)
    score, classical = verdict.score, verdict.comparison_with("classical")
    return Row(
        label,
        verdict.status.value,
        _metric(score) + with_interval(score.value, score.low, score.high) if score else "-",
        two_places(score and score.chance),
        f"{classical.score:z.2f} {classical.features}" if classical else "-",
        held_out(verdict) or "-",
        [Caution(_sentence(cause), advice) for advice, cause in by_remedy.items()],
    )


def _difference(comparison: Comparison) -> str:
    control = "itself untrained" if comparison.kind == "untrained" else f"the {comparison.features}"
    interval = f"{comparison.low:+z.2f} to {comparison.high:+z.2f}"
    return f"over {control} is {comparison.value:+z.2f} ({interval})"


def held_out(verdict: Verdict) -> str | None:
    """Word what was tested without having been trained on; None if nothing was."""
    if (held := verdict.held_out) is None:
        return None
    if verdict.label is None:
        return "the validation set"
    if held.n_folds is None:
        return f"{held.unit}s of the test set"
    words = f"stretches of {held.unit}s" if held.unit in {"trial", "block"} else f"{held.unit}s"
    if held.label:
        words = f"values of '{held.label}' and {words}"
    words += ", within each subject" if held.within_subjects else f", in {held.n_folds} folds"
    return f"{words} with the test set" if held.with_test_set else words


def verdict_line(verdict: Verdict) -> str:
    """Word a verdict in one line: status, figures, reasons and the comparison with controls."""
    opening = f"{verdict.label or 'consistency'}: {verdict.status}"
    if verdict.score:
        opening += f" ({_figures(verdict)})"
    if verdict.status == Status.NOT_DECODABLE:
        return opening
    if verdict.reasons:
        opening += ", " + "; ".join(map(describe, verdict.reasons))
    return "; ".join([opening, *map(_comparison, verdict.comparisons), *_label_remarks(verdict)])


def assessment_lines(assessment: Assessment, few_labels: list[dict[str, Any]]) -> list[str]:
    """Word all verdicts and remarks on a model, a line each, for metrics.json and MLflow."""
    lines = [verdict_line(verdict) for verdict in assessment.verdicts]
    if not assessment.by_label:
        lines.insert(0, "no label could be scored, so what the embedding holds is unknown")
    if few_labels:
        lines.append(_few_labels(few_labels))
    for remark in assessment.remarks:
        place = 1 if remark.code == Code.CLASSICAL_WINS else len(lines)
        lines.insert(place, describe(remark))
    return lines


def warning_line(label: str, caution: Cause, models: list[str] | None = None) -> str:
    """Word a caution about a label, with the models that it concerns if those are not all."""
    line = f"{label}: {describe(caution)}"
    return f"{line} ({listing(models)})" if models else line


def _figures(verdict: Verdict) -> str:
    """Word a verdict's score, chance and p-value."""
    score = verdict.score
    assert score is not None
    words, is_test_set = f"{_metric(score)}{score.value:z.2f}", score.protocol == "test"
    if score.n_epochs is not None and score.n_epochs < FEW_EPOCHS:
        words += f" on only {score.n_epochs} epochs"
    if is_test_set:
        words += " in the test set"
    words += f", chance {score.chance:z.2f}"
    if verdict.status != Status.UNTESTABLE:
        words += f", {_p_value(score.p)}"
        if score.tries > 1 and not is_test_set:
            words += f" as the best of {score.tries}"
    return words


def _metric(score: Measurement) -> str:
    """Return what stands before a score that is not the usual balanced accuracy."""
    return "R² " if score.is_r_squared else ""


def _p_value(p: float) -> str:
    return f"p = {max(p, 0.001):.3f}"


def _comparison(comparison: Comparison) -> str:
    """Word a comparison by where its interval lies: above zero, below it or around it."""
    if comparison.is_same_model:
        return "itself the best classical feature"
    relation = "cannot be told from"
    if comparison.low > 0:
        relation = "better than"
    elif comparison.high < 0:
        relation = "worse than"
    control = "untrained" if comparison.kind == "untrained" else f"the {comparison.features}"
    difference = (
        f"{comparison.value:+z.2f}, 95% interval {comparison.low:+z.2f} to {comparison.high:+z.2f}"
    )
    return f"{relation} {control} ({comparison.score:z.2f}; {difference})"


def _few_labels(rows: list[dict[str, Any]]) -> str:
    counts = listing(row["labels_per_class"] for row in rows)
    scores, best = (listing(f"{row[key]:.2f}" for row in rows) for key in ("score", "classical"))
    units = f"{rows[0]['unit']}s" if rows[0]["is_numeric"] else f"{rows[0]['unit']}s a class"
    return f"few labels: with {counts} {units}, {scores}; the best classical feature {best}"


def with_interval(value: float, low: float, high: float) -> str:
    """Format a score and its interval for a cell of the table."""
    separator = " to " if round(low, 2) < 0 else "-"
    return f"{value:z.2f} ({low:z.2f}{separator}{high:z.2f})"


def two_places(value: Any) -> str:
    """Format a number, or a registry tag that holds one, to two places; "-" if it is missing."""
    return "-" if value is None or math.isnan(float(value)) else f"{float(value):z.2f}"
