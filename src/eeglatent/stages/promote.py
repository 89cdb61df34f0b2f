"""Publish to MLflow, choose the champion, and say what was found."""

from eeglatent.config.study import Study
from eeglatent.report.summary import print_next_steps, print_summary
from eeglatent.stages.cache_links import unlink_results
from eeglatent.tracking.loading import registered_versions
from eeglatent.tracking.publishing import publish
from eeglatent.tracking.verification import checker_started
from eeglatent.tracking.versions import champion_of
from eeglatent.verdicts.results import Results


def main(study: Study) -> None:
    """Run the stage as a command, while the process that checks a new champion starts up."""
    with checker_started():
        run(study)


def run(study: Study) -> None:
    """Register the scored models, and print the leaderboard, the verdicts and the next steps."""
    unlink_results(study)
    outcome = publish(study)
    champion = champion_of(registered_versions(study.root))
    print_summary(Results.read(study.reports), outcome, champion)
    print_next_steps(study)
