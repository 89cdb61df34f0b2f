"""The rule that favours a default model, on the leaderboard and in the registry."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import SMALLEST, edit, make_study, run_stages

from eeglatent import InputError
from eeglatent.config.presets import merge
from eeglatent.evaluation.champion import rank, required_leads
from eeglatent.evaluation.statistics import Estimate
from eeglatent.stages.validation import validate
from eeglatent.tracking import registry
from eeglatent.tracking.loading import open_registry
from eeglatent.tracking.promotion import describe_outcome, rejections, rightful_champion
from eeglatent.tracking.versions import Version
from eeglatent.verdicts.results import Results

DEFAULT = np.array([0.6, 0.9, 0.5, 0.8])


def estimate(by_subject, widening=1.0):
    """The mean of some subjects' scores, with its jackknife."""
    jackknifed = (np.sum(by_subject) - by_subject) / max(len(by_subject) - 1, 1)
    return Estimate(float(np.mean(by_subject)), "subjects", jackknifed, widening, 1)


def ranking(models, default="default", confidence=0.95, supervised=()):
    estimates = {name: estimate(np.array(scores)) for name, scores in models.items()}
    leads = required_leads(estimates, default, confidence)
    return rank({name: e.accuracy for name, e in estimates.items()}, leads, supervised)


def version(number, score, lead, aliases=()):
    tags = {"score": score, "required_lead": lead, "bundle_id": number, "name": number}
    tags |= {"contest": "a", "question": "a", "uses_labels": False}
    return Version(number, "run", list(aliases), {key: str(tags[key]) for key in tags})


def test_the_lead_is_half_the_interval_of_the_paired_differences():
    gains = np.array([0.1, -0.1, 0.2, 0.0])
    estimates = {"default": estimate(DEFAULT, 1.5), "other": estimate(DEFAULT + gains, 1.5)}
    expected = 1.5 * 3.182446 * gains.std(ddof=1) / np.sqrt(4)  # Student's t with 3 degrees
    assert required_leads(estimates, "default", 0.95) == {"other": pytest.approx(expected)}
    estimates["other"] = dataclasses.replace(estimates["other"], tries=5)
    assert required_leads(estimates, "default", 0.75) == {"other": pytest.approx(expected)}


def test_a_small_steady_lead_wins_and_a_larger_unsteady_one_does_not():
    models = {"default": DEFAULT, "unsteady": DEFAULT + np.array([0.3, -0.2, 0.3, -0.2])}
    assert ranking(models) == ["default", "unsteady"]
    assert ranking(models | {"steady": DEFAULT + 0.02}) == ["steady", "unsteady", "default"]
    for default in (None, "not in the study"):
        assert ranking(models, default) == ["unsteady", "default"]


def test_a_tie_and_a_single_unit_leave_the_default_in_place():
    assert ranking({"twin": DEFAULT, "default": DEFAULT})[0] == "default"
    assert ranking({"other": [0.9], "default": [0.6]})[0] == "default"
    assert ranking({"other": [0.9], "default": [0.6]}, confidence=0)[0] == "other"


def test_a_default_that_used_labels_still_comes_after_models_that_did_not():
    models = {"default": DEFAULT, "free": DEFAULT - 0.2}
    assert ranking(models, supervised={"default"}) == ["free", "default"]


@settings(max_examples=100, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([0, 0.5, 0.95]), st.integers(0, 4))
def test_the_registry_crowns_the_first_of_the_leaderboard(seed, n_subjects, level, before):
    by_subject = np.random.default_rng(seed).uniform(0.5, 0.9, (4, n_subjects))
    estimates = {str(number): estimate(row) for number, row in enumerate(by_subject, 1)}
    leads = required_leads(estimates, "1", level)
    order = rank({name: e.accuracy for name, e in estimates.items()}, leads)
    entrants = [
        version(int(n), estimates[n].accuracy, leads.get(n, 0), ["champion"] * (int(n) == before))
        for n in order
    ]
    assert rightful_champion(entrants, entrants) == entrants[0]


def test_a_person_can_choose_a_challenger_and_the_outcome_is_worded_truly():
    default, other = version(1, 0.70, 0), version(2, 0.72, 0.05, ["champion"])
    assert describe_outcome(default, other, default) == (
        "Version 1 (1) is champion: the lead of version 2 (0.720 against 0.700) could be noise."
    )
    assert rejections([default, other], other, default) == {"1"}
    versions = [dataclasses.replace(default, rejected=True), other]
    assert rightful_champion(versions, versions) == other


@pytest.mark.slow
@pytest.mark.tries("evaluation.default_model", "evaluation.lead_confidence")
def test_a_study_follows_the_rule_in_its_metrics_registry_and_words(tmp_path, monkeypatch, capsys):
    def champion_after(**rule):
        changed = edit(study, {"evaluation": rule})
        run_stages(changed, "evaluate", "promote")
        best = Results.read(study.reports).metrics["best"]
        assert open_registry(study.root).champion().tags["name"] == best
        return best

    monkeypatch.setattr(registry, "verify", lambda *_: None)
    models = {"classical-spectrum": {}, "classical-waveform": {}}
    study = make_study(tmp_path / "study", merge(SMALLEST, {"models": models}))
    run_stages(study, "ingest", "preprocess", "prepare", "train")
    higher = champion_after(default_model=None)
    (lower,) = set(models) - {higher}
    capsys.readouterr()
    assert champion_after(default_model=lower, lead_confidence=0.9999) == lower
    printed = " ".join(capsys.readouterr().out.split())
    assert f"The highest score is that of {higher}" in printed
    assert "It is a classical feature" in printed
    assert "does not beat its controls" not in printed
    assert champion_after(default_model=lower, lead_confidence=0) == higher
    with pytest.raises(InputError, match="Did you mean 'concord'"):
        validate(edit(study, {"evaluation": {"default_model": "concrod"}}).params, study.root, "")
