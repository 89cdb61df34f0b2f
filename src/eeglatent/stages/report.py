"""Draw reports/figures and write reports/index.html."""

from eeglatent.config.study import Study
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation.results import Results
from eeglatent.report.page import write_report


def run(study: Study) -> None:
    write_report(Results.read(study.reports), EpochStore.open(study.epochs), study.params.report)
