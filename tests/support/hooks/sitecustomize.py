"""With this folder on PYTHONPATH, every stage of `dvc repro` keeps Windows' rules for files.

If the file "stop at" in the folder HOOK_NOTES says "<stage> <n>", that stage halts at its nth
moment, or else at its end, and says so in that folder, for the test to kill it there.

Where stages can be forked, all runs share one fork server, which lives as long as the process
that HOOK_OWNER names. That spares each of them the imports.
"""

import os
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import moments
import windows_rules

FOR_GOOD = ExitStack()


def halt():
    (NOTES / "halted").touch()
    time.sleep(600)


def count(last_moment):
    with (NOTES / "moments").open("ab") as tally:  # which a stage shares with its workers
        tally.write(b".")
        is_due = tally.tell() >= last_moment
    if is_due:
        halt()


def watch():
    """Watch this process from now on. Returns whether its stage is the one to halt."""
    stage = os.environ["DVC_STAGE"]
    wanted, _, moment = (NOTES / "stop at").read_text(encoding="utf-8").partition(" ")
    FOR_GOOD.enter_context(windows_rules.enforced(NOTES / "refused"))
    # The first stage finishes any publishing that was cut short.
    if wanted == stage or (wanted, stage) == ("promote", "check"):
        FOR_GOOD.enter_context(moments.reported_to(lambda: count(int(moment))))
    return wanted == stage


def watch_stages():
    from eeglatent.runtime.fork_server import client
    from eeglatent.stages import running

    def run_watched(name, arguments, run=running._run_here):
        must_halt = watch()
        run(name, arguments)
        if must_halt:
            halt()

    running._run_here = run_watched
    running.START_SERVER = running.RUN_IN_SERVER = {"check", *running.STAGES}
    client._dvc_process = lambda: os.environ["HOOK_OWNER"]
    client._has_start_up_hook = lambda: False


if "DVC_STAGE" in os.environ:
    NOTES = Path(os.environ["HOOK_NOTES"])
    if {"stage", "eeglatent.runtime.fork_server.server"} & set(sys.orig_argv):
        watch_stages()
    else:  # a stage's worker, or the champion's check
        watch()
