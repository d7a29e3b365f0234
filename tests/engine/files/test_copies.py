"""Earlier saves are kept, and no other copy of a study is left behind."""

import os
import sys

import pytest

from engine.files import disk, earlier_saves


def test_each_different_save_is_kept_in_order_up_to_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(earlier_saves, "MOST_KEPT", 3)
    path = tmp_path / "trial.dosecraft"
    earlier_saves.keep_copy(path)
    for text in "abccd":
        path.write_text(text)
        # As on a drive whose clock is too coarse to tell the saves apart.
        os.utime(path, (1e9, 1e9))
        earlier_saves.keep_copy(path)
    assert [each.path.read_text() for each in earlier_saves.earlier_saves(path)] == list("dcb")


def test_what_a_killed_save_left_is_removed_and_other_files_are_not(tmp_path):
    files = {
        ".dosecraft-0123456789ab.tmp": "",
        ".0123456789ab.tmp": '{\n  "format": "dosecraft-study",',
        ".ba9876543210.tmp": "Another program's",
        ".notes.tmp": "",
    }
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.encode())
    disk.write_atomically(tmp_path / "new", b"new")
    assert {each.name for each in tmp_path.iterdir()} == {".ba9876543210.tmp", ".notes.tmp", "new"}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows takes permissions from the folder")
@pytest.mark.parametrize("has_nameless_files", [True, False])
def test_a_save_under_way_is_private_and_is_not_swept_away(
    tmp_path, monkeypatch, has_nameless_files
):
    def replace(temporary, target):
        disk.remove_leftovers(tmp_path)
        assert temporary.stat().st_mode & 0o777 == 0o600
        temporary.rename(target)

    if not has_nameless_files:
        monkeypatch.setattr(disk, "_written_unseen", lambda *_: None)
    (path := tmp_path / "trial").touch(0o600)
    monkeypatch.setattr(type(path), "replace", replace)
    disk.write_atomically(path, b"whole")
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (b"whole", [path])
