"""Works the window as a person does, with the mouse and the keyboard."""

import json

from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QApplication, QScrollArea, QWidget

from ui.state.live import State
from ui.widgets.late_view import LateView

LEFT = Qt.MouseButton.LeftButton
CONTROL = Qt.KeyboardModifier.ControlModifier


class User:
    def __init__(self, qtbot, window, folder):
        self.qtbot, self.window, self.folder = qtbot, window, folder
        self.document = window.document

    @property
    def workspace(self):
        return self.window.workspace

    @property
    def live(self):
        return self.workspace.live

    def new_study(self):
        self.click(self.window.start.new)
        self.qtbot.waitUntil(self.workspace.isVisible)

    def open(self, data):
        path = self.folder / "opened.dosecraft"
        path.write_text(json.dumps({"simulation": {"trials": 200}} | data))
        self.window.files.open(path)
        page = self.workspace.conduct if "trial" in data else self.workspace.results
        self.qtbot.waitUntil(page.isVisible)
        return path

    def wait_for_results(self):
        self.qtbot.waitUntil(lambda: self.live.state is State.COMPLETE, timeout=180_000)
        return self.live.snapshot

    def wait_for_verdict(self):
        self.qtbot.waitUntil(lambda: self.live.is_final, timeout=180_000)
        return self.live.snapshot

    def reach(self, widget):
        QApplication.processEvents()
        assert widget.isVisible()
        assert widget.isEnabled()
        parent = widget.parentWidget()
        while parent is not None:
            if isinstance(parent, QScrollArea):
                parent.ensureWidgetVisible(widget)
            parent = parent.parentWidget()

    def click(self, widget):
        self.reach(widget)
        surface = widget.viewport() if hasattr(widget, "viewport") else widget
        QTest.mouseClick(surface, LEFT, pos=QPoint(8, surface.height() // 2))

    def click_text(self, parent, text):
        QApplication.processEvents()
        buttons = parent.findChildren(QAbstractButton)
        self.click(next(each for each in buttons if each.isVisible() and text in each.text()))

    def go_to(self, title):
        steps = self.workspace.steps
        (item,) = steps.findItems(
            title, Qt.MatchFlag.MatchContains | Qt.MatchFlag.MatchCaseSensitive
        )
        QTest.mouseClick(steps.viewport(), LEFT, pos=steps.visualItemRect(item).center())
        return self.workspace.page

    def open_tab(self, bar, text):
        QApplication.processEvents()
        position = next(at for at in range(bar.count()) if bar.tabText(at).startswith(text))
        assert not bar.tabRect(position).isEmpty(), f"{text} is not drawn"
        QTest.mouseClick(bar, LEFT, pos=bar.tabRect(position).center())
        if bar.currentIndex() != position:
            # It lies behind the scroll buttons.
            bar.setCurrentIndex(position)

    def show_arm(self, name):
        self.open_tab(self.workspace.arm_bar.tabs, name)

    def design_form(self, name):
        page = self.go_to("Designs")
        self.open_tab(page.tabs, name)
        return page.form

    def results_tab(self, text):
        page = self.go_to("Results")
        self.open_tab(page.tabs.tabBar(), text)
        tab = page.tabs.currentWidget()
        return tab.view if isinstance(tab, LateView) else tab

    def choose_design(self, name):
        cards = self.results_tab("Summary").cards
        self.qtbot.waitUntil(lambda: bool(cards.shown))
        self.click(next(each for each in cards.shown if each.name.text() == name).choose)

    def press(self, key, modifier=Qt.KeyboardModifier.NoModifier):
        QTest.keyClick(QApplication.focusWidget() or self.window, key, modifier)

    def shortcut(self, letter):
        self.press(letter, CONTROL)

    def write(self, text):
        for letter in text:
            self.press(Qt.Key.Key_Return if letter == "\r" else letter)

    def type_in(self, field, text):
        editor = getattr(field, "editor", field)
        line = getattr(editor, "line", None) or getattr(editor, "box", editor)
        self.click(line)
        line.setFocus()
        self.shortcut("a")
        self.write(text) if text else self.press(Qt.Key.Key_Backspace)

    def pick(self, picker, text):
        self.reach(picker)
        picker.setFocus()
        self.press(Qt.Key.Key_Home)
        for _ in range(picker.count()):
            if picker.currentText() == text:
                return
            self.press(Qt.Key.Key_Down)
        raise AssertionError(f"{text} is not offered")

    def choose_from(self, button, text):
        """Opening the menu would block, so its entry is triggered as a click on it would."""
        self.reach(button)
        next(each for each in button.menu().actions() if text in each.text()).trigger()

    def named(self, parent, name):
        QApplication.processEvents()
        widgets = parent.findChildren(QWidget)
        return next(each for each in widgets if each.isVisible() and each.accessibleName() == name)

    def click_cell(self, table, row, column):
        self.reach(table)
        cell = table.visualRect(table.model().index(row, column))
        QTest.mouseClick(table.viewport(), LEFT, pos=cell.center())
        if not table.isActiveWindow():
            # Offscreen, no window manager hands the keys back after a dialog.
            table.activateWindow()
            self.qtbot.waitUntil(table.isActiveWindow)
        table.setFocus()

    def type_in_cell(self, table, row, column, text, finish=Qt.Key.Key_Return):
        self.click_cell(table, row, column)
        self.write(text)
        self.press(finish)
        # The editor closes in the first round, and any question comes in the second.
        for _ in range(2):
            QApplication.processEvents()

    def paste_at(self, table, row, column, text):
        QApplication.clipboard().setText(text)
        self.click_cell(table, row, column)
        self.shortcut("v")

    def drag(self, plot, dose, start, *stops):
        self.reach(plot)
        QApplication.processEvents()
        QTest.mousePress(plot.viewport(), LEFT, pos=plot.position_of(dose, start).toPoint())
        for rate in stops:
            QTest.mouseMove(plot.viewport(), plot.position_of(dose, rate).toPoint())
        QTest.mouseRelease(plot.viewport(), LEFT, pos=plot.position_of(dose, stops[-1]).toPoint())

    def add_design(self, method):
        page = self.go_to("Designs")
        self.open_tab(page.tabs, "+ Add")
        add = page.offers.add_buttons[method]
        for group in page.offers.groups.values():
            if group.isAncestorOf(add) and not add.isVisible():
                self.click(group.toggle)
        self.click(add)
        return page
