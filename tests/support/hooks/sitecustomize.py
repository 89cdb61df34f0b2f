"""With this folder on PYTHONPATH, every stage of `dvc repro` keeps Windows' rules for files.

With STOP_AT="<stage> <n>", that stage halts at its nth moment, or else at its end, and says so in
the folder HOOK_NOTES, for the test to kill it there.
"""

import atexit
import os
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import moments
import windows_rules


def halt():
    (NOTES / "halted").touch()
    time.sleep(600)


def count():
    with (NOTES / "moments").open("ab") as tally:  # which a stage shares with its workers
        tally.write(b".")
        is_due = tally.tell() >= int(MOMENT)
    if is_due:
        halt()


if STAGE := os.environ.get("DVC_STAGE"):
    NOTES = Path(os.environ["HOOK_NOTES"])
    WANTED, _, MOMENT = os.environ.get("STOP_AT", "").partition(" ")
    FOR_GOOD = ExitStack()
    FOR_GOOD.enter_context(windows_rules.enforced(NOTES / "refused"))
    # The first stage finishes any publishing that was cut short.
    if WANTED == STAGE or (WANTED, STAGE) == ("promote", "check"):
        FOR_GOOD.enter_context(moments.reported_to(count))
    if WANTED == STAGE and "stage" in sys.orig_argv:
        atexit.register(halt)
