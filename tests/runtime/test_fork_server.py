"""Stages that are forked from one process behave as processes of their own."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from eeglatent.stages.running import has_one_device

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="stages are forked only on Linux")

#: As DVC does: a process for each stage, one after another, and Ctrl-C is left to the stage.
RUNNER = """
import os, signal, subprocess, sys
signal.signal(signal.SIGINT, lambda *_: None)  # a background job inherits "ignore"
for command in sys.argv[1:]:
    *prefix, name = command.split()
    stage = [*prefix, sys.executable, "stage.py", name]
    print("status", subprocess.call(stage, env=os.environ | {"DVC_STAGE": name}), flush=True)
"""
#: The real server, with no libraries to import, and with this file's `main` as the command.
STAGE = """
import atexit, os, pathlib, resource, signal, subprocess, sys, threading, time
from eeglatent.runtime import gpus
from eeglatent.runtime.fork_server import client

gpus.DRIVER_FILES = ()

def main():
    name = os.environ["DVC_STAGE"]
    print(name, sys.argv[1], os.getppid(), flush=True)
    if name == "fail":
        sys.exit(2)
    if name == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if name == "state":
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        print(os.nice(0), len(os.sched_getaffinity(0)), files, os.getsid(0), os.getpgrp())
    if name == "linger":
        atexit.register(print, "handler")
        threading.Timer(0.2, print, ["thread"]).start()
    if name == "work":
        from eeglatent.runtime.workers import ForkedWorkers
        workers = ForkedWorkers(2)
    if name in {"wait", "work"}:
        try:
            pathlib.Path("pid").write_text(str(os.getpid()), encoding="utf-8")
            time.sleep(60)
        except KeyboardInterrupt:
            time.sleep(0.3)  # a second interrupt would land here
            sys.exit(130)

if sys.argv[1].isdigit():
    import socket
    from eeglatent.runtime.fork_server import server
    server.LIBRARIES = ()
    if server.serve(socket.socket(fileno=int(sys.argv[1])), sys.argv[2]):
        server.run_to_the_end(main)
else:
    start = subprocess.Popen
    subprocess.Popen = lambda words, **rest: start([words[0], __file__, *words[3:]], **rest)
    if client.is_possible():
        client.start_server()
        client.hand_over()
    main()
"""


def start(folder, *stages, **variables):
    (folder / "stage.py").write_text(STAGE, encoding="utf-8")
    environment = {k: v for k, v in os.environ.items() if k != "EEGLATENT_COLD_START"}
    return subprocess.Popen(
        [sys.executable, "-c", RUNNER, *stages],
        cwd=folder,
        env=environment | variables,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        start_new_session=True,
    )


def lines_of(runner):
    return [line.split() for line in runner.communicate(timeout=60)[0].splitlines()]


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def waiting_fork(folder):
    eventually(lambda: (folder / "pid").exists() and (folder / "pid").stat().st_size)
    return psutil.Process(int((folder / "pid").read_text(encoding="utf-8")))


def test_one_server_runs_each_stage_and_ends_with_the_run(tmp_path):
    runner = start(tmp_path, "fail", "crash", "pass")
    lines = lines_of(runner)
    assert [line[:2] for line in lines[::2]] == [[name] * 2 for name in ("fail", "crash", "pass")]
    assert [line[1] for line in lines[1::2]] == ["2", "137", "0"]
    (server,) = {int(line[2]) for line in lines[::2]}
    assert server != runner.pid
    eventually(lambda: is_gone(server))


@pytest.mark.parametrize("variable", ["EEGLATENT_COLD_START", "PYTHONPATH"])
def test_a_variable_or_a_start_up_hook_keeps_stages_in_their_own_processes(tmp_path, variable):
    (tmp_path / "sitecustomize.py").touch()
    paths = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    runner = start(tmp_path, "pass", **{variable: paths})
    assert lines_of(runner) == [["pass", "pass", str(runner.pid)], ["status", "0"]]


@pytest.mark.parametrize(
    ("victim", "number", "status"),
    [
        ("stage", "SIGINT", "130"),
        ("stage", "SIGTERM", "143"),
        ("stage", "SIGKILL", "-9"),
        ("server", "SIGKILL", "137"),
    ],
)
def test_a_signal_stops_the_fork_and_the_next_stage_runs(tmp_path, victim, number, status):
    runner = start(tmp_path, "wait", "pass")
    fork = waiting_fork(tmp_path)
    (stand_in,) = psutil.Process(runner.pid).children()
    time.sleep(0.2)  # for the stand-in to hear of its fork
    (stand_in if victim == "stage" else fork.parent()).send_signal(signal.Signals[number])
    assert [line[1] for line in lines_of(runner)] == ["wait", status, "pass", "0"]
    eventually(lambda: is_gone(fork.pid))


def test_a_fork_ends_as_an_interpreter_does(tmp_path):
    assert lines_of(start(tmp_path, "linger"))[1:] == [["thread"], ["handler"], ["status", "0"]]


def test_a_fork_has_the_session_priority_and_limits_of_its_own_stage(tmp_path):
    """A new session would escape `nice`, since Linux shares the CPUs out by session first."""
    nice, cpus = os.nice(0), os.sched_getaffinity(0)
    prefixes = ["", "nice -n 5", f"taskset -c {min(cpus)}", "prlimit --nofile=77", ""]
    runner = start(tmp_path, *(f"{prefix} state" for prefix in prefixes))
    lines = lines_of(runner)
    plain, niced, pinned, limited, again = ([int(word) for word in line] for line in lines[1::3])
    assert plain == again == [nice, len(cpus), plain[2], runner.pid, runner.pid]
    assert (niced[0], pinned[1], limited[2]) == (min(nice + 5, 19), 1, 77)
    parents = [int(line[2]) for line in lines[::3]]
    assert (parents[0] == parents[-1], runner.pid in parents) == (True, False)


def test_the_process_groups_signals_reach_a_fork_and_its_workers(tmp_path):
    """SIGSTOP stands for Ctrl-Z, which Linux drops in a group that no shell looks after."""
    runner = start(tmp_path, "work", "pass")
    fork = waiting_fork(tmp_path)
    family = [fork, *fork.children()]
    assert len(family) == 3
    try:
        os.killpg(runner.pid, signal.SIGSTOP)
        eventually(lambda: all(member.status() == psutil.STATUS_STOPPED for member in family))
    finally:
        os.killpg(runner.pid, signal.SIGCONT)
    eventually(lambda: all(member.status() != psutil.STATUS_STOPPED for member in family))
    os.killpg(runner.pid, signal.SIGINT)
    lines = lines_of(runner)
    assert [line[1] for line in lines] == ["work", "130", "pass", "0"]
    assert lines[0][2] == lines[2][2]  # the server outlived the interrupt
    eventually(lambda: all(is_gone(member.pid) for member in family))


@pytest.mark.parametrize("is_whole_run", [True, False])
def test_killing_the_whole_run_or_its_stage_leaves_no_process(tmp_path, is_whole_run):
    runner = start(tmp_path, "work")
    fork = waiting_fork(tmp_path)
    family = [fork.parent(), fork, *fork.children()]
    if is_whole_run:
        os.killpg(runner.pid, signal.SIGTERM)
    else:
        psutil.Process(runner.pid).children()[0].kill()
    lines_of(runner)
    eventually(lambda: all(is_gone(member.pid) for member in family))


@pytest.mark.parametrize(
    ("text", "is_one"),
    [
        ("training:\n  devices: 1   # GPUs, or CPU processes\n  device: cuda\n", True),
        ("training: {devices: 1}", True),
        ("training: {}", True),
        ("training:\n  devices: 12\n", False),
        ("training:\n  devices: 1\nmodels:\n  a-cae: {training: {'devices': 2}}\n", False),
    ],
)
def test_several_devices_anywhere_keep_stages_in_their_own_processes(tmp_path, text, is_one):
    (params := tmp_path / "params.yaml").write_text(text, encoding="utf-16")
    assert has_one_device(params) == is_one
