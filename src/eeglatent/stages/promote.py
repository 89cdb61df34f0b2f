"""Publish to MLflow, choose the champion, and say what was found."""

from eeglatent.config.study import Study
from eeglatent.evaluation.results import Results
from eeglatent.report.summary import print_summary
from eeglatent.tracking.loading import open_registry
from eeglatent.tracking.publishing import publish


def run(study: Study) -> None:
    outcome = publish(study)
    print_summary(Results.read(study.reports), outcome, open_registry(study.root).champion())
