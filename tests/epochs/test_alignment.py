"""The cache of fitted alignments."""

import gc

import numpy as np
import pytest

from eeglatent.epochs import alignment
from eeglatent.epochs.alignment import Alignment, load_alignments, save_alignments


def test_alignments_are_cached_only_while_their_signals_cannot_change(tmp_path):
    signals, rows = np.random.default_rng(0).normal(size=(9, 3, 50)).astype("f4"), np.arange(5)
    np.save(tmp_path / "signals.npy", signals)
    mapped = np.load(tmp_path / "signals.npy", mmap_mode="r")
    first, key = Alignment.fit(mapped, rows), id(mapped)
    assert Alignment.fit(mapped, rows.copy()) is first
    np.testing.assert_array_equal(first.whitener, Alignment.fit(signals, rows).whitener)
    signals[:, 0] += signals[:, 1]
    for other in [(mapped, rows + 1), (mapped[1:], rows), (signals, rows)]:
        assert not np.allclose(Alignment.fit(*other).whitener, first.whitener)
    del mapped
    gc.collect()
    assert key not in alignment._caches


@pytest.mark.parametrize("fault", [None, "other epochs", "cut off", "missing"])
def test_saved_alignments_spare_the_fit_unless_they_are_unsound(tmp_path, monkeypatch, fault):
    signals = np.random.default_rng(0).normal(size=(12, 3, 50)).astype("f4")
    np.save(tmp_path / "signals.npy", signals)
    first, second = (np.load(tmp_path / "signals.npy", mmap_mode="r") for _ in range(2))
    path, train = tmp_path / "alignments.npz", np.arange(10)
    save_alignments(path, first, np.arange(12) // 6, train, "hash")
    wanted = [train[:6], train[6:], train]
    expected = [Alignment.fit(signals, rows)(signals) for rows in wanted]
    if fault == "cut off":
        path.write_bytes(path.read_bytes()[:-100])
    elif fault == "missing":
        path.unlink()
    load_alignments(path, second, "other" if fault == "other epochs" else "hash")
    fits, compute = [], Alignment._compute
    monkeypatch.setattr(Alignment, "_compute", lambda *given: fits.append(1) or compute(*given))
    np.testing.assert_array_equal([Alignment.fit(second, r)(signals) for r in wanted], expected)
    assert len(fits) == (3 if fault else 0)
