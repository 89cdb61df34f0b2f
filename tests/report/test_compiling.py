"""umap-learn is compiled behind the first study of an installation, and behind no later one."""

import os
import subprocess
import sys

import psutil
import pytest
from studies import SMALLEST, edit, make_study, run_stages

from eeglatent.report import compiling
from eeglatent.stages import preprocess


def test_only_code_that_was_kept_since_the_installation_counts(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert not compiling.is_umap_compiled()
    index = tmp_path / "umap_0123" / "umap_.compute_membership_strengths-717.py311.nbi"
    index.parent.mkdir()
    index.touch()
    assert compiling.is_umap_compiled()
    os.utime(index, (0, 0))
    assert not compiling.is_umap_compiled()


@pytest.mark.slow
def test_a_process_of_the_lowest_priority_leaves_it_compiled(tmp_path, monkeypatch):
    started, start = [], psutil.Popen
    monkeypatch.setattr(
        psutil, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[0]
    )
    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
        compiling.compile_umap_in_background()
    (process,) = started
    try:
        command, priority = process.args, process.nice()
    finally:
        process.kill()
        process.wait()
    assert priority == (psutil.IDLE_PRIORITY_CLASS if sys.platform == "win32" else 19)
    subprocess.run(command, check=True)  # with the installation's cache, which other tests share
    compiling.compile_umap_in_background()
    assert len(started) == 1


@pytest.mark.slow
def test_it_begins_in_a_pipeline_that_will_draw_a_umap(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(preprocess, "compile_umap_in_background", lambda: calls.append(1))
    monkeypatch.setenv("DVC_STAGE", "preprocess")
    study = make_study(tmp_path, SMALLEST | {"report": {"projections": ["tsne"]}})
    run_stages(study, "ingest", "preprocess")
    assert calls == []
    run_stages(edit(study, {"report": {"projections": ["umap"]}}), "preprocess")
    assert calls == [1]
