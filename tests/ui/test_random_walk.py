"""A seeded user who clicks and types at random must raise no error, and lose nothing."""

import json
import os
import random
from collections import Counter

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QApplication, QComboBox, QLineEdit, QSlider, QTabBar

import engine
from engine.conduct.seal import outside_edits
from engine.study.validation import study_data
from resources import EXAMPLES
from tests.support import FOLDER, partly_slow
from tests.ui.trials import with_patients
from tests.ui.user import LEFT
from ui.editing.log import log_of
from ui.plots.grips import GripPlot
from ui.plots.heatmaps import HeatmapPlot
from ui.protocol import printing
from ui.widgets import dialogs
from ui.widgets.entry_table import EntryTable
from ui.widgets.tab_order import tab_stops

STEPS = int(os.environ.get("DOSECRAFT_STEPS", "600"))
FIRST_SEED = int(os.environ.get("DOSECRAFT_SEED", "0"))
TEXTS = [
    "1",
    "2",
    "3",
    "6",
    "12",
    "20",
    "30",
    "45",
    "90",
    "0",
    "2,5",
    "",
    "-4",
    "x",
    "yes",
    "no",
    "<b>&",
    "1e9",
    "2026-01-31",
    "1,1 1,2",
]
PASTES = ["5\t10\t20", "10\n20\n40\n80", "dose\tdlt\n10\t0", "a\t20\tno", "", "\t\n"]
STARTS = [
    None,
    "efftox",
    "paediatric-2x3",
    "selumetinib-subgroups",
    "trial",
    "two-arms",
    "arms trial",
]


class Walker:
    def __init__(self, user, seed):
        self.user, self.random, self.done = user, random.Random(seed), Counter()
        self.home = None

    def step(self):
        moves = {
            self.use_a_control: 64,
            self.turn: 12,
            self.undo: 8,
            self.redo: 3,
            self.cancel: 4,
            self.touch_a_plot: 5,
            self.meet: 1,
            self.wait: 3,
        }
        (move,) = self.random.choices(list(moves), list(moves.values()))
        if self.user.document.study is None and self.random.random() < 0.25:
            move = self.undo
        move()
        self.done[move.__name__] += 1
        QApplication.processEvents()
        if dialog := QApplication.activeModalWidget():
            self.use_a_dialog(dialog)

    def use_a_dialog(self, dialog):
        for _ in range(self.random.randrange(12)):
            if dialog.isVisible():
                self.use_a_control(dialog)
                QApplication.processEvents()
        for each in dialog.findChildren(QAbstractButton):
            is_main = each.property("role") == "primary" and each.isVisible()
            if is_main and self.random.random() < 0.5:
                each.click()
        while dialog := QApplication.activeModalWidget():
            dialog.reject()

    def turn(self):
        if self.home and self.random.random() < 0.6:
            self.user.workspace.show_page(self.home)
            return
        steps = self.user.workspace.steps
        item = self.random.choice(
            [each for each in map(steps.item, range(steps.count())) if not each.isHidden()]
        )
        QTest.mouseClick(steps.viewport(), LEFT, pos=steps.visualItemRect(item).center())

    def undo(self):
        self.user.document.undo()

    def redo(self):
        self.user.document.redo()

    def cancel(self):
        self.user.live.stop() if self.random.random() < 0.6 else self.user.live.start()

    def meet(self):
        self.user.window.toggle_meeting()

    def wait(self):
        QTest.qWait(60)

    def touch_a_plot(self):
        plots = [
            each
            for kind in (GripPlot, HeatmapPlot)
            for each in self.user.window.findChildren(kind)
            if each.isVisible()
        ]
        for plot in self.random.sample(plots, min(len(plots), 1)):
            box = plot.rect()
            start, end = (
                box.topLeft()
                + type(box.topLeft())(
                    self.random.randrange(box.width()), self.random.randrange(box.height())
                )
                for _ in range(2)
            )
            if (
                isinstance(plot, GripPlot)
                and plot.content
                and (grips := list(plot.grips(plot.content).values()))
            ):
                start = plot.position_of(*self.random.choice(grips)).toPoint()
            QTest.mousePress(plot.viewport(), LEFT, pos=start)
            QTest.mouseMove(plot.viewport(), end)
            QTest.mouseRelease(plot.viewport(), LEFT, pos=end)

    def use_a_control(self, dialog=None):
        window, pick = self.user.window, self.random.choice
        view = dialog or (
            window.centralWidget().currentWidget()
            if window.menuBar().isHidden()
            else self.user.workspace.page
        )
        # A button with a menu would block until the menu closed.
        controls = [each for each in tab_stops(view) if not (hasattr(each, "menu") and each.menu())]
        controls += [
            each
            for each in view.findChildren(QAbstractButton)
            if each.isVisible() and each.autoExclusive()
        ]
        control = pick(controls) if controls else None
        if isinstance(control, QAbstractButton):
            QTest.keyClick(control, Qt.Key.Key_Space)
        elif isinstance(control, QLineEdit):
            control.selectAll()
            QTest.keyClick(control, Qt.Key.Key_Backspace)
            QTest.keyClicks(control, pick(TEXTS))
            QTest.keyClick(control, Qt.Key.Key_Return)
        elif isinstance(control, QComboBox | QSlider):
            QTest.keyClick(control, pick([Qt.Key.Key_Up, Qt.Key.Key_Down, Qt.Key.Key_Down]))
        elif isinstance(control, QTabBar):
            control.setCurrentIndex(
                pick([at for at in range(control.count()) if control.isTabVisible(at)])
            )
        elif (
            isinstance(control, EntryTable)
            and control.model().rowCount()
            and control.model().columnCount()
        ):
            self.use_a_table(control)

    def use_a_table(self, table):
        pick, model = self.random.choice, table.model()
        table.go_to(
            self.random.randrange(model.rowCount()), self.random.randrange(model.columnCount())
        )
        QApplication.clipboard().setText(pick(PASTES))
        action = pick(["type", "type", "type", "paste", "delete"])
        if action != "type":
            table.paste() if action == "paste" else QTest.keyClick(table, Qt.Key.Key_Delete)
            return
        QTest.keyClick(table, Qt.Key.Key_F2)
        for letter in pick(TEXTS):
            if editor := table.indexWidget(table.currentIndex()):
                QTest.keyClicks(editor, letter)
        if editor := table.indexWidget(table.currentIndex()):
            QTest.keyClick(editor, pick([Qt.Key.Key_Return, Qt.Key.Key_Return, Qt.Key.Key_Escape]))


@pytest.mark.parametrize("steps", [STEPS // 5, pytest.param(STEPS, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "seed",
    partly_slow(range(FIRST_SEED, FIRST_SEED + len(STARTS)), lambda seed: seed == FIRST_SEED + 4),
)
def test_a_random_walk_raises_no_error_and_leaves_a_study_that_reopens_equal(
    user, monkeypatch, tmp_path, seed, steps
):
    walker, document = Walker(user, seed), user.document
    monkeypatch.setattr(
        dialogs,
        "ask",
        lambda parent, heading, text, answers, safest=0: walker.random.choice(
            [*answers, answers[0]]
        ),
    )
    for chooser in ("file_to_open", "file_to_write"):
        monkeypatch.setattr(dialogs, chooser, lambda *_: None)
    monkeypatch.setattr(dialogs, "choose", lambda *_: walker.random.choice([0, None]))
    monkeypatch.setattr(dialogs, "ask_reason", lambda *_: walker.random.choice(["Why", None]))
    monkeypatch.setattr(printing, "choose_printer", lambda *_: False)
    if (example := STARTS[seed % len(STARTS)]) == "trial":
        user.open(with_patients("1NNN 2NTP"))
        walker.home = user.workspace.conduct
    elif example == "arms trial":
        user.open(json.loads((FOLDER / "samples" / "version-1-arms.dosecraft").read_bytes()))
        walker.home = user.workspace.conduct
    elif example:
        user.window.files.open_example(EXAMPLES / f"{example}.dosecraft")
    else:
        user.new_study()
    document.set(("simulation", "trials"), 6, "Trials")
    first, edits = document.whole, []
    document.history.clear()
    document.changed.connect(lambda: edits.append(document.study is not None))
    for taken in range(5 * steps):
        # It goes on until it has done enough, which must not be left to the luck of a seed.
        if taken >= steps and len(walker.done) == 8 and sum(edits) > steps / 10:
            break
        log = log_of(document.whole)
        walker.step()
        assert log_of(document.whole)[: len(log)] == log
    assert len(walker.done) == 8
    assert sum(edits) > steps / 10

    document.about_to_save.emit()
    while document.study is None:
        document.history.undo()
    document.save(path := tmp_path / "walked.dosecraft")
    reopened = study_data(engine.load_study(path))
    reopened.pop("results", None)
    assert reopened == study_data(document.whole_study)
    assert not outside_edits(reopened)
    record = document.whole.get("trial", {}).get("patients")
    document.history.setIndex(0)
    if not document.whole.get("trial", {}).get("patients"):
        assert document.whole | {"trial": None} == first | {"trial": None}
    assert len(document.whole.get("trial", {}).get("patients") or ()) == len(record or ())
