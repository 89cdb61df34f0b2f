import pytest

from eeglatent.stages.fingerprints import PACKAGE, files_used
from eeglatent.stages.running import STAGES


@pytest.mark.parametrize(
    ("file", "stages"),
    [
        ("sources/datasets/simulation.py", {"ingest"}),
        ("epochs/cutting.py", {"prepare", "promote"}),
        ("training/task.py", {"train", "sweep", "evaluate", "promote"}),
        ("search/trials.py", {"sweep"}),
        ("report/page.html", {"report"}),
        ("tracking/packaging.py", {"promote"}),
        ("cli.py", set()),
    ],
)
def test_a_file_counts_for_the_stages_that_import_it(file, stages):
    assert {s for s in STAGES if PACKAGE / file in files_used(f"stages.{s}")} == stages
