"""Scores and their controls, put into plain words."""

from dataclasses import dataclass

from eeglatent.epochs.splitting import VALIDATION
from eeglatent.evaluation.protocols import ACROSS_SUBJECTS, POOLED, WITHIN_SUBJECT
from eeglatent.evaluation.questions import BY_TRIAL, NUISANCES, Exam
from eeglatent.evaluation.scoring import Score

#: Frontal channels are suspect if they keep this share of the margin over chance.
FRONTAL_SHARE = 0.7
FEW_EPOCHS = 30


@dataclass(frozen=True)
class Evidence:
    scores: list[Score]
    alpha: float

    def best(
        self, kind: str, label: str, protocol: str, features: str | None = None
    ) -> Score | None:
        found = [
            score
            for score in self.scores
            if (score.kind, score.label, score.protocol) == (kind, label, protocol)
            and features in {None, score.features}
        ]
        return max(found, key=lambda score: score.accuracy, default=None)

    def is_real(self, score: Score | None) -> bool:
        return score is not None and score.p <= self.alpha


def main_protocol(uses_labels: bool) -> str:
    return VALIDATION if uses_labels else POOLED


def nuisance_protocol(name: str) -> str:
    return WITHIN_SUBJECT if name == "session" else BY_TRIAL


def judge(evidence: Evidence, model: str, label: str, protocol: str) -> tuple[str, bool] | None:
    """The verdict on one label, and whether the model beats chance and every control there."""
    own = evidence.best("encoder", label, protocol, model)
    if own is None:
        return None
    if not evidence.is_real(own):
        return f"{label}: not above chance ({_figures(own)})", False
    findings, is_sound = [f"above chance ({_figures(own)})"], True
    cut = evidence.best("cut", label, protocol, model)
    if cut and evidence.is_real(evidence.best("confound", label, protocol, "padding alone")):
        change = f"{own.accuracy:.2f} padded, {cut.accuracy:.2f} cut to one length"
        if not evidence.is_real(cut):
            return f"{label}: explained by padding ({change})", False
        findings.append(f"padding gives it away ({change})")
        is_sound = False
    for kind in ("untrained", "classical"):
        rival = evidence.best(kind, label, protocol, model if kind == "untrained" else None)
        if rival is not None:
            name = "untrained" if kind == "untrained" else f"the {rival.features}"
            relation = "better" if own.beats(rival) else "no better"
            if kind == "classical" and rival.beats(own):
                relation = "worse"
            findings.append(f"{relation} than {name} ({rival.accuracy:.2f})")
            is_sound &= relation == "better"
    across = evidence.best("encoder", label, ACROSS_SUBJECTS, model)
    if across and not evidence.is_real(across):
        findings.append(f"the probe does not carry over to other subjects ({across.accuracy:.2f})")
    return f"{label}: {'; '.join(findings)}", is_sound


def reveals(evidence: Evidence, model: str) -> list[str]:
    scores = [evidence.best("encoder", name, nuisance_protocol(name), model) for name in NUISANCES]
    shown = [
        f"{score.label} ({score.accuracy:.2f}, chance {score.chance:.2f})"
        for score in scores
        if score and evidence.is_real(score)
    ]
    return [f"also reveals: {', '.join(shown)}"] if shown else []


def design_warnings(evidence: Evidence, exam: Exam) -> list[str]:
    """What the study itself gives away, whichever model is used."""
    found = []
    for name in exam.asked.get(POOLED, []):
        if (unit := exam.labels[name].unit) in {"subject", "session", "recording"}:
            found.append(f"{name}: constant within each {unit}, so the {unit} gives it away")
        for confound in ("time alone", "padding alone"):
            score = evidence.best("confound", name, POOLED, confound)
            if score and evidence.is_real(score):
                found.append(f"{name}: {confound} gives it away ({_figures(score)})")
        frontal, whole = (evidence.best(kind, name, POOLED) for kind in ("frontal", "classical"))
        if frontal and whole and evidence.is_real(frontal):
            kept = (frontal.accuracy - frontal.chance) / max(whole.accuracy - whole.chance, 1e-9)
            if kept >= FRONTAL_SHARE:
                found.append(
                    f"{name}: frontal channels alone reach {frontal.accuracy:.2f}, and all "
                    f"channels {whole.accuracy:.2f}; eye movements may explain it"
                )
    return found


def _figures(score: Score) -> str:
    few = f" on only {score.n_epochs} epochs" if score.n_epochs < FEW_EPOCHS else ""
    return f"{score.accuracy:.2f}{few}, chance {score.chance:.2f}, p = {score.p:.3f}"
