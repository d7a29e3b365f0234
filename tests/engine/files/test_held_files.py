"""On Windows, a virus scanner or a sync client holds a file that was just touched."""

import sys
import threading
from pathlib import Path

import pytest

from engine.files import disk


class Scanner:
    """Holds files by a clock that only waiting moves."""

    def __init__(self, monkeypatch):
        self.now, self._monkeypatch, self.at_exit = 0.0, monkeypatch, []
        monkeypatch.setattr(disk.time, "sleep", self._sleep)
        monkeypatch.setattr(disk, "_FILES_CAN_BE_HELD", True)
        monkeypatch.setattr(disk.atexit, "register", lambda *call: self.at_exit.append(call))

    def _sleep(self, seconds):
        self.now += seconds

    def forbid(self, *actions, until):
        for name in actions:
            self._monkeypatch.setattr(Path, name, self._held(getattr(Path, name), until))

    def _held(self, action, until):
        def held(*arguments, **named):
            if self.now < until:
                raise PermissionError(13, f"Held at {action.__name__}")
            return action(*arguments, **named)

        return held


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "a.dosecraft").write_bytes(b"old")
    return path


@pytest.fixture
def scanner(monkeypatch):
    return Scanner(monkeypatch)


def test_a_save_outlasts_a_scan_of_several_seconds(path, scanner):
    scanner.forbid("replace", "unlink", until=6)
    disk.write_atomically(path, b"new")
    assert (path.read_bytes(), list(path.parent.iterdir())) == (b"new", [path])


def test_a_save_that_gives_up_says_why_and_leaves_nothing_behind(path, scanner):
    scanner.forbid("replace", "unlink", until=60)
    with pytest.raises(PermissionError, match="Held at replace"):
        disk.write_atomically(path, b"new")
    assert scanner.now < 10
    scanner.now, ((at_exit, *arguments),) = 60, scanner.at_exit
    at_exit(*arguments)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (b"old", [path])


def test_a_held_study_is_not_taken_for_a_changed_one(path, scanner):
    scanner.forbid("open", until=1)
    assert disk.fingerprint_at(path) == disk.fingerprint_of(b"old")


@pytest.mark.skipif(sys.platform != "win32", reason="other systems replace a file that is open")
def test_a_file_that_is_really_held_is_replaced_once_it_is_free(path):
    with path.open("rb") as held:
        threading.Timer(1.5, held.close).start()
        disk.write_atomically(path, b"new")
    assert (path.read_bytes(), list(path.parent.iterdir())) == (b"new", [path])
