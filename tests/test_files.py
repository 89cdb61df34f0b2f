import pytest

from eeglatent.files import atomic


@pytest.mark.parametrize("is_interrupted", [True, False])
def test_a_folder_that_is_not_replaced_is_kept(tmp_path, is_interrupted):
    (kept := tmp_path / "out" / "kept.txt").parent.mkdir()
    kept.write_text("old", encoding="utf-8")
    with pytest.raises((KeyboardInterrupt, FileNotFoundError)), atomic(kept.parent) as scratch:
        if is_interrupted:
            scratch.mkdir()
            raise KeyboardInterrupt
    assert (kept.read_text(encoding="utf-8"), list(tmp_path.iterdir())) == ("old", [kept.parent])
