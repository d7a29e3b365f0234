"""The main window: its menus, and the start screen or the open study."""

import gc
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QAction, QActionGroup, QCloseEvent, QKeyEvent, QKeySequence
from PySide6.QtWidgets import QApplication, QMainWindow, QMenu, QStackedWidget

from engine.designs.catalogue import registry
from resources import __version__
from resources.own_folder import data_folder
from ui.conduct.guard import guard_design
from ui.state import preferences
from ui.state.document import WHOLE, Document
from ui.state.recovery import Autosave
from ui.state.worker import Worker
from ui.widgets import dialogs, theme
from ui.widgets.basic import follow_text_size, without_mnemonics
from ui.widgets.tab_order import order_tab_stops
from ui.window.earlier_saves import restore_earlier_save
from ui.window.start_screen import StartScreen, example_files
from ui.window.study_files import StudyFiles

if TYPE_CHECKING:
    from ui.help.manual import Manual
    from ui.help.selfcheck import SelfCheckDialog
    from ui.meeting.running_trial import TrialMeeting
    from ui.meeting.sandbox import MeetingView
    from ui.window.workspace import Workspace

Keys = QKeySequence.StandardKey

_ABOUT = (
    "Designs and simulates dose-finding trials. It works offline.\n\n"
    "It supports, and does not replace, the judgement of the trial's clinicians and statistician. "
    "No regulator has reviewed it.\n\n"
    "MIT licence. Built with Qt for Python (LGPL), pyqtgraph, NumPy, SciPy, pydantic and the Inter "
    "typeface."
)
_SETTLE_MS = 30
_APPEARANCES = {"system": "As the &system", "light": "&Light", "dark": "&Dark"}


class MainWindow(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self._text_size = preferences.text_size()
        theme.apply(preferences.appearance(), self._text_size)
        self.document = Document(self)
        self.autosave = Autosave(self.document)
        self.autosave.failed.connect(self._warn_of_autosave, Qt.ConnectionType.QueuedConnection)
        self.files = StudyFiles(self, self.document, self.autosave)
        self.files.about_to_open.connect(self._prepare_for_study)
        self.files.mistake_wanted.connect(lambda: self.workspace.show_first_problem())
        guard_design(self.document)
        self.document.amendment_wanted.connect(lambda draft: self.workspace.amend(draft))
        self.start = StartScreen()
        self.start.gallery_wanted.connect(self._show_gallery)
        self.start.new_wanted.connect(self.files.new)
        self.start.open_wanted.connect(self.files.choose_and_open)
        self.start.file_chosen.connect(self.files.open)
        self.start.example_chosen.connect(self.files.open_example)
        self._screens = QStackedWidget()
        self._screens.addWidget(self.start)
        self.setCentralWidget(self._screens)
        self._opens_at_results = self._is_shut = False
        self._state_before_meeting: Qt.WindowState | None = None
        self._study_actions: list[QAction] = []
        self._add_menus()
        self.document.opened.connect(self._show_study, Qt.ConnectionType.QueuedConnection)
        self.document.changed.connect(self._entitle)
        self.document.file_changed.connect(self._entitle)
        QApplication.styleHints().colorSchemeChanged.connect(self._restyle)
        self.setWindowTitle("Dosecraft")
        self.setMinimumSize(900, 500)
        self.resize(1366, 720)

    @cached_property
    def workspace(self) -> "Workspace":
        """Made when first wanted, so that the start screen does not wait for the plots."""
        from ui.window.workspace import Workspace

        workspace = Workspace(self.document)
        self._screens.addWidget(workspace)
        workspace.reopen_button.clicked.connect(self.files.reopen)
        workspace.meeting_button.clicked.connect(self.toggle_meeting)
        workspace.meeting_wanted.connect(self.toggle_meeting)
        return workspace

    @cached_property
    def meeting(self) -> "MeetingView":
        from ui.meeting.sandbox import MeetingView

        meeting = MeetingView(self.document, self.workspace.live)
        meeting.left.connect(self.toggle_meeting)
        self._screens.addWidget(meeting)
        return meeting

    @cached_property
    def trial_meeting(self) -> "TrialMeeting":
        from ui.meeting.running_trial import TrialMeeting

        meeting = TrialMeeting(self.document, self.workspace.live, self.workspace.conduct.adviser)
        meeting.left.connect(self.toggle_meeting)
        self._screens.addWidget(meeting)
        return meeting

    @cached_property
    def manual(self) -> "Manual":
        from ui.help.manual import Manual

        return Manual(self)

    @cached_property
    def selfcheck(self) -> "SelfCheckDialog":
        from ui.help.selfcheck import SelfCheckDialog

        return SelfCheckDialog(self)

    def show_manual(self, place: str = "") -> None:
        shown = self._screens.currentWidget()
        self.manual.show()
        self.manual.open_at(place or getattr(shown, "manual_place", "first-study.md"))
        self.manual.raise_()
        self.manual.activateWindow()

    def show_selfcheck(self) -> None:
        # The workspace keeps garbage collection off the dialog's thread.
        self.warm_up()
        self.selfcheck.open()

    def focusNextPrevChild(self, next: bool) -> bool:
        order_tab_stops(self)
        return super().focusNextPrevChild(next)

    def toggle_meeting(self) -> None:
        if self._is_in_sandbox:
            self.meeting.offer_to_keep()
        elif self._state_before_meeting is None and not self.workspace.has_meeting:
            remedy = "Show the Results page, with larger text from the View menu."
            dialogs.tell(self, "A design with arms has no meeting view.", remedy)
            return
        self._switch_meeting()

    def _switch_meeting(self) -> None:
        is_leaving = self._state_before_meeting is not None
        self.menuBar().setVisible(is_leaving)
        if self._state_before_meeting is None:
            self._state_before_meeting = self.windowState()
            self.document.about_to_save.emit()
            meeting = self.trial_meeting if self._is_running_trial else self.meeting
            self._screens.setCurrentWidget(meeting)
            meeting.setFocus()
            self.showFullScreen()
        else:
            self._screens.setCurrentWidget(self.workspace)
            self.setWindowState(self._state_before_meeting)
            self._state_before_meeting = None

    def warm_up(self) -> None:
        """Use the time in which the user reads the start screen."""
        if not self._is_shut:
            # A click that is waiting gets its turn before the parts that no study needs at once.
            QTimer.singleShot(_SETTLE_MS, self.workspace, self._finish_warming_up)

    def _finish_warming_up(self) -> None:
        if not self._is_shut:
            self.workspace.live.pool.start()
            registry.all_methods()
            # What exists now lasts as long as the program, so no collection need look at it.
            gc.freeze()

    def _add_menus(self) -> None:
        files, history, bar = self.files, self.document.history, self.menuBar()
        menu = bar.addMenu("&File")
        self._add(menu, "&New study", files.new, Keys.New)
        self._add(menu, "&Open…", files.choose_and_open, Keys.Open)
        self.recent_menu = menu.addMenu("Open &recent")
        self.recent_menu.aboutToShow.connect(self._list_recent)
        examples = menu.addMenu("Open an &example")
        for path, data in example_files().items():
            self._add(examples, without_mnemonics(data["title"]), partial(files.open_example, path))
        menu.addSeparator()
        self._add(menu, "&Save", files.save, Keys.Save, needs_study=True)
        self._add(menu, "Save &as…", files.save_as, "Ctrl+Shift+S", needs_study=True)
        self.restore_action = self._add(
            menu,
            "Res&tore an earlier save…",
            partial(restore_earlier_save, self, self.document),
            needs_study=True,
        )
        menu.addSeparator()
        self._add(menu, "&Quit", self.close, "Ctrl+Q")

        menu = bar.addMenu("&Edit")
        undo, redo = (
            self._add(menu, "&Undo", self._undo, "Ctrl+Z"),
            self._add(menu, "&Redo", self._redo, "Ctrl+Y"),
        )
        undo.setShortcuts(Keys.Undo)
        redo.setShortcuts([QKeySequence("Ctrl+Y"), QKeySequence("Ctrl+Shift+Z")])
        for action, can in ((undo, history.canUndoChanged), (redo, history.canRedoChanged)):
            action.setEnabled(False)
            can.connect(action.setEnabled)
        menu.aboutToShow.connect(partial(self._name_edits, undo, redo))

        menu = bar.addMenu("&View")
        self._add(menu, "&Meeting view", self.toggle_meeting, "F11", needs_study=True)
        self._add(menu, "&Next page", lambda: self.workspace.turn(1), "Ctrl+PgDown", True)
        self._add(menu, "&Previous page", lambda: self.workspace.turn(-1), "Ctrl+PgUp", True)
        menu.addSeparator()
        self.larger_text = self._add(menu, "La&rger text", partial(self._resize_text, 1), "Ctrl++")
        # The plus sign needs Shift on many keyboards.
        self.larger_text.setShortcuts([QKeySequence("Ctrl++"), QKeySequence("Ctrl+=")])
        self.smaller_text = self._add(
            menu, "Sm&aller text", partial(self._resize_text, -1), "Ctrl+-"
        )
        menu.addSeparator()
        group = QActionGroup(self)
        self.appearances = {}
        for name, text in _APPEARANCES.items():
            action = self.appearances[name] = self._add(menu, text, partial(self._restyle_as, name))
            action.setCheckable(True)
            action.setChecked(name == preferences.appearance())
            group.addAction(action)

        about = partial(dialogs.tell, self, f"Dosecraft {__version__}", _ABOUT)
        menu = bar.addMenu("&Help")
        self._add(menu, "Help for this &page", self.show_manual, "F1")
        self._add(menu, "Your &first study", partial(self.show_manual, "first-study.md"))
        self._add(menu, "&Glossary", partial(self.show_manual, "glossary.md"))
        menu.addSeparator()
        self._add(menu, "&Validate this installation…", self.show_selfcheck)
        self._add(menu, "&About Dosecraft", about)

    def _add(
        self,
        menu: QMenu,
        text: str,
        run: Callable[[], object],
        keys: Keys | str = "",
        needs_study: bool = False,
    ) -> QAction:
        action = menu.addAction(text)
        action.setShortcut(QKeySequence(keys))
        action.triggered.connect(lambda: run())
        if keys:
            # Its keys must work in the meeting view too, where the menus are hidden.
            self.addAction(action)
        if needs_study:
            action.setEnabled(False)
            self._study_actions.append(action)
        return action

    @property
    def _is_running_trial(self) -> bool:
        return "workspace" in vars(self) and not self.workspace.page.has_undo

    def _name_edits(self, undo: QAction, redo: QAction) -> None:
        history = self.document.history
        undo.setText(f"&Undo {without_mnemonics(history.undoText())}".strip())
        redo.setText(f"&Redo {without_mnemonics(history.redoText())}".strip())

    @property
    def _is_in_sandbox(self) -> bool:
        """There an undo would change the study out of sight."""
        return self._screens.currentWidget() is vars(self).get("meeting")

    def _undo(self) -> None:
        if self._is_running_trial:
            self.workspace.conduct.today.patients.say_why_no_undo()
        elif not self._is_in_sandbox:
            self.document.undo()

    def _redo(self) -> None:
        if not (self._is_running_trial or self._is_in_sandbox):
            self.document.redo()

    def _list_recent(self) -> None:
        self.recent_menu.clear()
        for path in preferences.recent_files():
            self._add(
                self.recent_menu, without_mnemonics(str(path)), partial(self.files.open, path)
            )
        if self.recent_menu.isEmpty():
            self.recent_menu.addAction("None yet").setEnabled(False)

    def _prepare_for_study(self, at_results: bool) -> None:
        self._opens_at_results = at_results
        self.workspace.live.stop()

    def _show_study(self) -> None:
        workspace = self.workspace
        if self._state_before_meeting is not None:
            self._switch_meeting()
        page = workspace.results if self._opens_at_results else workspace.trial
        workspace.show_page(
            workspace.conduct if self.document.value((WHOLE, "trial", "patients")) else page
        )
        self._screens.setCurrentWidget(workspace)
        if workspace.page is workspace.trial:
            workspace.trial.focus_first()
        else:
            workspace.steps.setFocus()
        for action in self._study_actions:
            action.setEnabled(True)

    def _show_gallery(self) -> None:
        self.files.new()
        page = self.workspace.retrace
        page.tabs.setCurrentWidget(page.gallery)
        QTimer.singleShot(0, self, partial(self.workspace.show_page, page))

    def _entitle(self) -> None:
        document = self.document
        name = document.path.name if document.path else document.name
        self.setWindowTitle(f"{name.replace('[*]', '[*][*]')}[*] – Dosecraft")
        self.setWindowModified(document.is_modified)

    def _restyle_as(self, appearance: str) -> None:
        preferences.set_appearance(appearance)
        self._restyle()

    def _resize_text(self, steps: int) -> None:
        sizes = preferences.TEXT_SIZES
        self._text_size = sizes[min(max(sizes.index(self._text_size) + steps, 0), len(sizes) - 1)]
        preferences.set_text_size(self._text_size)
        self._restyle()

    def _restyle(self) -> None:
        chosen = next(name for name, action in self.appearances.items() if action.isChecked())
        theme.apply(chosen, self._text_size)
        follow_text_size(self)
        if "workspace" in vars(self):
            self.workspace.restyle()

    def _warn_of_autosave(self) -> None:
        dialogs.tell(
            self,
            "Dosecraft cannot keep a recovery copy of your work.",
            f"It may not write to {data_folder()}, or the disk is full. Save often.",
        )

    def keyPressEvent(self, event: QKeyEvent) -> None:
        # Text fields claim these keys before the menu sees them, and then pass them up.
        if event.matches(Keys.Undo):
            self._undo()
        elif event.matches(Keys.Redo):
            self._redo()
        elif event.key() == Qt.Key.Key_Escape and self._state_before_meeting is not None:
            self.toggle_meeting()
        else:
            super().keyPressEvent(event)

    def closeEvent(self, event: QCloseEvent) -> None:
        if self._is_shut or self.files.may_discard():
            self.shut_down()
        else:
            event.ignore()

    def shut_down(self) -> None:
        """Stop every thread and process. A thread that outlived its window would abort Qt."""
        if not self._is_shut:
            self._is_shut = True
            self.autosave.close()
            for worker in self.findChildren(Worker):
                worker.close()
            if "workspace" in vars(self):
                self.workspace.shut_down()
