"""Draw reports/figures and write reports/index.html."""

from eeglatent.config.study import Study
from eeglatent.epochs.store import EpochStore
from eeglatent.report.page import write_report
from eeglatent.verdicts.results import Results


def run(study: Study) -> None:
    """Write the report from the results of the evaluate stage."""
    write_report(Results.read(study.reports), EpochStore.open(study.epochs), study.params.report)
