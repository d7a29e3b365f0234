import pytest

from engine.simulation.pool import WorkerPool
from tests.ui.user import User
from ui.editing.designs import new_draft
from ui.state import preferences
from ui.widgets import dialogs
from ui.window import study_files
from ui.window.main_window import MainWindow


class Dialogs:
    """Stands in for whatever would block: it records what was shown and gives queued answers."""

    def __init__(self):
        self.shown, self.answers = [], []

    def tell(self, parent, heading, text, details=""):
        self.shown.append(f"{heading}\n{text}")

    def ask(self, parent, heading, text, answers, safest=0):
        self.tell(parent, heading, text)
        assert self.answers[0] in answers
        return self.answers.pop(0)

    def answer(self, parent, heading, text, *rest):
        self.tell(parent, heading, text)
        return self.answers.pop(0)

    def file(self, parent, title, *rest):
        return self.answers.pop(0)


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("DOSECRAFT_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def asked(monkeypatch):
    stand_in = Dialogs()
    monkeypatch.setattr(dialogs, "tell", stand_in.tell)
    monkeypatch.setattr(dialogs, "ask", stand_in.ask)
    monkeypatch.setattr(dialogs, "ask_reason", stand_in.answer)
    monkeypatch.setattr(dialogs, "choose", stand_in.answer)
    monkeypatch.setattr(dialogs, "file_to_open", stand_in.file)
    monkeypatch.setattr(dialogs, "file_to_write", stand_in.file)
    return stand_in


@pytest.fixture
def user(qtbot, home, asked, tmp_path, monkeypatch, request):
    # Whatever is open is being simulated, which would take the cores from the tests themselves.
    few_trials = {"simulation": new_draft()["simulation"] | {"trials": 200}}
    monkeypatch.setattr(study_files, "new_draft", lambda: new_draft() | few_trials)
    if request.node.get_closest_marker("workers") is None:
        monkeypatch.setattr(WorkerPool, "start", lambda pool: None)
    preferences.set_shows_patient_table(request.node.get_closest_marker("by_cohort") is None)
    window = MainWindow()
    with qtbot.waitActive(window):
        window.show()
    yield User(qtbot, window, tmp_path)
    window.shut_down()
    window.close()
    with qtbot.waitSignal(window.destroyed):
        window.deleteLater()
