"""Files that colleagues share: the lock on saving, groups, and Windows' folders and paths."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from engine.files import disk, earlier_saves, save_lock
from engine.files.save_lock import lock_file_of, saving_alone


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(save_lock, "_PATIENCE", 0.2)
    (path := tmp_path / "trial.dosecraft").write_text("saved")
    return path


def is_free(path):
    try:
        with saving_alone(path):
            return True
    except OSError:
        return False


def test_a_lock_holds_until_its_program_lets_go_or_dies(path):
    script = (
        "import sys, pathlib; from engine.files.save_lock import saving_alone\n"
        "with saving_alone(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, path], **pipes) as other:
        other.stdout.readline()
        assert not is_free(path)
        other.kill()
    assert is_free(path)
    assert list(path.parent.iterdir()) == [path]


def test_another_computers_lock_holds_with_no_system_lock_until_it_is_old(path):
    (lock := lock_file_of(path)).write_text("another-computer\n0123")
    assert not is_free(path)
    os.utime(lock, (1e9, 1e9))
    assert is_free(path)


def test_a_save_whose_lock_was_taken_away_is_stopped_and_leaves_the_new_lock(path):
    with saving_alone(path) as check:
        check()
        lock_file_of(path).write_text("another-computer\n0123")
        with pytest.raises(OSError, match="someone else began"):
            check()
    assert lock_file_of(path).exists()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows takes permissions from the folder")
def test_a_save_and_its_earlier_copies_keep_the_files_group(path):
    others = [each for each in os.getgroups() if each != os.getegid()]
    if not (groups := [4242] if os.geteuid() == 0 else others):
        pytest.skip("This user has no second group")
    os.chown(path, -1, groups[0])
    path.chmod(0o660)
    earlier_saves.keep_copy(path)
    disk.write_atomically(path, b"newer")
    (kept,) = earlier_saves.earlier_saves(path)
    assert [
        (each.stat().st_gid, stat.S_IMODE(each.stat().st_mode))
        for each in (path, kept.path, kept.path.parent)
    ] == [(groups[0], 0o660), (groups[0], 0o660), (groups[0], 0o770)]


def test_on_windows_the_earlier_saves_take_the_rights_of_the_share(path, monkeypatch):
    def mkdir(folder, mode):
        modes.append(mode)
        os.mkdir(folder)  # noqa: PTH102

    modes = []
    monkeypatch.setattr(earlier_saves, "_IS_WINDOWS", True)
    monkeypatch.setattr(earlier_saves, "without_length_limit", str)
    monkeypatch.setattr(Path, "mkdir", mkdir)
    earlier_saves.keep_copy(path)
    # Python gives a folder of mode 0o700 to its maker alone.
    assert modes == [0o777]


def test_earlier_saves_are_kept_where_the_studys_own_path_is_near_the_limit(tmp_path):
    unlimited = earlier_saves.without_length_limit
    assert unlimited(r"C:\a\b") == unlimited(r"\\?\C:\a\b") == r"\\?\C:\a\b"
    assert unlimited(r"\\server\share\a") == r"\\?\UNC\server\share\a"
    (path := tmp_path / f"{'a' * (235 - len(str(tmp_path)))}.dosecraft").write_text("saved")
    earlier_saves.keep_copy(path)
    assert earlier_saves.earlier_saves(path)[0].path.read_text() == "saved"
