"""The open study: its draft, what is wrong with it, its undo history and its file.

A study with arms is shown one arm at a time. `draft`, `study` and the problems are then that
arm's, as a one-drug study, and an edit to its draft is carried to the whole.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal
from PySide6.QtGui import QUndoCommand, QUndoStack

from engine.common.cancelling import Cancelled
from engine.common.problems import InputError, KeyPath, Problem
from engine.designs.catalogue.arm_studies import arms_or_itself
from engine.designs.catalogue.building import build_designs, prepare
from engine.designs.catalogue.parsing import cautions_about, parse_study
from engine.designs.design import Design
from engine.files.disk import fingerprint_at, fingerprint_of
from engine.files.study_file import study_bytes, write_study
from engine.results.saved import are_superseded, restored, saved_results
from engine.simulation.snapshot import Snapshot
from engine.study.draft import ABSENT, Draft, value_at, with_value
from engine.study.limits import MAX_FILE_BYTES
from engine.study.model import Study
from engine.study.validation import well_formed
from ui.editing.arm_view import arm_with, in_arm, shown_draft, with_arm_edited
from ui.editing.chosen_design import with_names_followed
from ui.editing.covariates import with_traits_followed
from ui.editing.designs import safer_settings
from ui.editing.log import log_of, sealed, with_outside_edits_noted
from ui.editing.patient_sheet import records_of
from ui.state import preferences
from ui.state.overrides import may_fail
from ui.state.worker import Worker

_WATCH_MS = 2000
_FOLLOWED = ("trial", "design")
WHOLE = "whole"
"""Begins a path that is in the whole study's draft, whichever arm is shown."""


class Document(QObject):
    changed = Signal()
    opened = Signal()
    """Another study has taken the place of the last. `changed` follows."""
    about_to_save = Signal()
    """Whatever is still being typed must be put in the draft."""
    save_wanted = Signal()
    saved = Signal()
    file_changed = Signal()
    """The study's file has changed, or whether it has unsaved changes."""
    amendment_wanted = Signal(object)
    """The user wants to amend the protocol, beginning from this draft."""
    arm_shown = Signal()
    """Another arm has taken the place of the last. `changed` follows."""
    outdated = Signal()
    """`is_outdated` has changed."""

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.draft: Draft = {}
        self.study: Study | None = None
        """`None` while the draft has problems."""
        self.whole: Draft = {}
        self.whole_study: Study | None = None
        self.arm = 0
        self._faults: tuple[list[Problem], list[Problem]] = [], []
        """The whole study's problems and cautions."""
        self.problems: list[Problem] = []
        self.cautions: list[Problem] = []
        self.is_preparing = False
        """Whether a prior is still being worked out. Its design may yet prove to have a problem."""
        self._groundwork = Worker(self)
        self._groundwork.succeeded.connect(self._validate_again)
        self.path: Path | None = None
        self.fingerprint = ""
        """The fingerprint of the file as it was last read or written here."""
        self.is_outdated = False
        """Whether something else had changed or removed the file, when it was last looked at."""
        self.is_missing = False
        self.outside_edits: list[str] = []
        """What the record's hashes showed when the study was opened."""
        self.permits: Callable[[Draft, Draft], bool] = lambda before, after: True
        """Sees each edit, undo and redo, and may turn it down."""
        self.opened_with: Snapshot | None = None
        """The results that the file held, if they are still its own."""
        self.superseded: Snapshot | None = None
        """The same, if they must be simulated again. They are shown meanwhile, as out of date."""
        self.finished: Snapshot | None = None
        """The latest complete results, which are saved with the study if they are of it."""
        self.history = QUndoStack(self)
        self.history.cleanChanged.connect(self.file_changed)
        self.gesture = 0
        """Goes up each time that the user leaves a field, or lets go of a slider."""
        self._saved_record: object = None
        self._file_status: object = None
        self._watch = QTimer(self, interval=_WATCH_MS)
        self._watch.timeout.connect(self._glance_at_file)

    @property
    def is_modified(self) -> bool:
        """Whether this window holds anything that its file does not."""
        return self.is_missing or not self.history.isClean() or self.has_unsaved_record

    @property
    def has_unsaved_record(self) -> bool:
        return self.whole.get("trial") != self._saved_record

    @property
    def name(self) -> str:
        return self.whole.get("title", "").strip() or (self.path.stem if self.path else "New study")

    @property
    def has_arms(self) -> bool:
        return bool(self.whole.get("arms"))

    def show_arm(self, position: int) -> None:
        if position != self.arm and 0 <= position < len(self.whole.get("arms", ())):
            self.about_to_save.emit()
            self.end_gesture()
            self.arm = position
            self._show()
            self.arm_shown.emit()
            self.changed.emit()

    def show_arm_of_first_problem(self) -> None:
        for problem in self._faults[0][:1]:
            if (position := arm_with(problem, self.whole)) is not None:
                self.show_arm(position)

    def as_whole(self, draft: Draft) -> Draft:
        """The whole study's draft, after an edit to it or to the arm that is shown."""
        if "within" not in draft:
            return draft
        assert draft["within"]["position"] == self.arm, "The edit is of another arm"
        return with_arm_edited(self.whole, self.arm, self.draft, draft)

    def open(
        self,
        draft: Draft,
        path: Path | None = None,
        *,
        is_saved: bool = True,
        fingerprint: str = "",
    ) -> None:
        self._saved_record, self.arm = draft.get("trial"), 0
        draft, self.outside_edits = with_outside_edits_noted(draft)
        self._validate(draft)
        study = None if self.has_arms else self.study
        self.opened_with = restored(study) if study else None
        is_superseded = study is not None and are_superseded(study)
        self.superseded, self.finished = (
            (self.opened_with, None) if is_superseded else (None, self.opened_with)
        )
        if "results" in draft:
            self._validate(with_value(draft, ("results",), ABSENT))
        self._belong_to(path, fingerprint)
        self.history.clear()
        if not is_saved:
            self.history.resetClean()
        self.opened.emit()
        self.changed.emit()
        self.file_changed.emit()

    def save(self, path: Path) -> None:
        """The draft must be valid, and other saves held off. After an `OSError` nothing changed."""
        assert self.whole_study is not None
        study, finished = self.whole_study, self.finished
        if (
            finished
            and finished.study.essence() == study.essence()
            and (saved := saved_results(finished))
        ):
            whole = study.model_copy(update={"results": saved})
            study = whole if len(study_bytes(whole)) <= MAX_FILE_BYTES else study
        write_study(study, path)
        self._saved_record = self.whole.get("trial")
        self._belong_to(path.resolve(), fingerprint_of(study_bytes(study)))
        self.history.setClean()
        self.saved.emit()
        self.file_changed.emit()

    def _belong_to(self, path: Path | None, fingerprint: str) -> None:
        self.path, self.fingerprint = path, fingerprint
        self._file_status = ()
        self._watch.start()
        self.check_file()

    def check_file(self) -> bool:
        """Read the file, and say whether something else has changed or removed it."""
        found = fingerprint_at(self.path) if self.path else self.fingerprint
        is_missing = self.path is not None and not found
        state = is_missing or found != self.fingerprint, is_missing
        if state != (self.is_outdated, self.is_missing):
            self.is_outdated, self.is_missing = state
            self.outdated.emit()
            self.file_changed.emit()
        return self.is_outdated

    def _glance_at_file(self) -> None:
        seen = None
        with suppress(OSError):
            seen = self.path and ((status := self.path.stat()).st_mtime_ns, status.st_size)
        if seen != self._file_status:
            self._file_status = seen
            self.check_file()

    def value(self, path: KeyPath, default: Any = None) -> Any:
        return value_at(*self._place(path), default)

    def _place(self, path: KeyPath) -> tuple[Draft, KeyPath]:
        return (self.whole, path[1:]) if path[:1] == (WHOLE,) else (self.draft, path)

    def set(self, path: KeyPath, value: Any, label: str) -> None:
        self.edit(with_value(*self._place(path), value), label, path)

    def edit(self, draft: Draft, label: str, place: Hashable | None = None) -> None:
        """Edits at one `place` undo together, until `end_gesture`."""
        if (draft := self.as_whole(draft)) == self.whole:
            return
        draft = with_names_followed(self.whole, draft)
        if not self.permits(self.whole, draft):
            # The field that was changed must show the old value again.
            self.changed.emit()
            return
        merges_with = None if place is None else (place, self.gesture)
        self.history.push(_Edit(self, self._sealed(draft), label, merges_with))

    def record(self, draft: Draft) -> None:
        """Change the trial's patients, or add to its log. Nothing can undo it."""
        if (draft := self.as_whole(draft)) == self.whole:
            return
        assert log_of(draft)[: len(log_of(self.whole))] == log_of(self.whole)
        self.end_gesture()
        self.restore(sealed(self.whole, draft, preferences.author()))

    def amend(self, draft: Draft) -> None:
        """Record a new version of the protocol. No undo may lead back to an earlier one."""
        self.history.clear()
        self.history.resetClean()
        self.record(draft)

    def _sealed(self, draft: Draft) -> Draft:
        return sealed(self.whole, draft, preferences.author()) if "trial" in draft else draft

    def undo(self) -> None:
        edit = self.history.command(self.history.index() - 1)
        if isinstance(edit, _Edit) and self.permits(
            self.whole, self._revisited(edit.after, edit.before)
        ):
            self.history.undo()

    def redo(self) -> None:
        edit = self.history.command(self.history.index())
        if isinstance(edit, _Edit) and self.permits(
            self.whole, self._revisited(edit.before, edit.after)
        ):
            self.history.redo()

    def _revisited(self, left: Draft, reached: Draft) -> Draft:
        """The design of another draft, with the trial's record as it is now."""
        draft = with_value(reached, ("trial",), self.whole.get("trial", ABSENT))
        if (name := value_at(reached, _FOLLOWED, ABSENT)) != value_at(
            left, _FOLLOWED, ABSENT
        ) and not (name is ABSENT and records_of(draft)):
            draft = with_value(draft, _FOLLOWED, name)
        return with_traits_followed(self.whole, with_names_followed(self.whole, draft))

    def revisit(self, left: Draft, reached: Draft) -> None:
        self.restore(self._sealed(self._revisited(left, reached)))

    def end_gesture(self) -> None:
        self.gesture += 1

    def problems_under(self, path: KeyPath) -> list[Problem]:
        return _under(path, self.problems, self._faults[0])

    def cautions_under(self, path: KeyPath) -> list[Problem]:
        return _under(path, self.cautions, self._faults[1])

    def restore(self, draft: Draft) -> None:
        was_modified = self.is_modified
        self._validate(self.as_whole(draft))
        self.changed.emit()
        if self.is_modified != was_modified:
            self.file_changed.emit()

    def _validate(self, draft: Draft) -> None:
        # The draft is kept first, so that it is autosaved even if checking it should fail.
        self.whole, self.whole_study, self._faults = draft, None, ([], [])
        self.arm = min(self.arm, max(len(draft.get("arms", ())) - 1, 0))
        self.is_preparing = False
        self._show()
        try:
            study = parse_study(draft)
            arms = arms_or_itself(study) if study.earlier_trials else []
            designs = [own for each in arms if each.earlier_trials for own in build_designs(each)]
            if all(each.is_ready for each in designs):
                prepare(designs)
            else:
                self.is_preparing = True
        except InputError as error:
            self._faults = list(error.problems), []
        else:
            self.whole_study = study
            self._faults = [], cautions_about(study, in_haste=True)
        self._show()
        self._groundwork.submit(partial(_prepare, designs) if self.is_preparing else None)

    def _show(self) -> None:
        whole, position = self.whole, self.arm
        self.draft, self.study = shown_draft(whole, position), self.whole_study
        if self.study and self.has_arms:
            self.study = well_formed(self.draft)
        self.problems, self.cautions = (in_arm(each, whole, position) for each in self._faults)
        self.cautions += safer_settings(self.study) if self.study else []

    def _validate_again(self) -> None:
        self.restore(self.whole)


def _under(path: KeyPath, shown: list[Problem], of_whole: list[Problem]) -> list[Problem]:
    found, path = (of_whole, path[1:]) if path[:1] == (WHOLE,) else (shown, path)
    return [each for each in found if each.path[: len(path)] == path]


def _prepare(designs: list[Design], cancelled: Cancelled, _: object) -> None:
    """What it works out is kept, so the window's own thread then finds any problem at once."""
    for each in designs:
        with suppress(InputError):
            each.prepare(cancelled)


class _Edit(QUndoCommand):
    def __init__(self, document: Document, draft: Draft, label: str, place: Hashable) -> None:
        super().__init__(label)
        self._document, self.before, self.after = document, document.whole, draft
        self._place, self._is_new = place, True

    def id(self) -> int:
        return -1 if self._place is None else 1

    def mergeWith(self, other: QUndoCommand) -> bool:
        if not isinstance(other, _Edit) or other._place != self._place:
            return False
        self.after = other.after
        self.setObsolete(self.after == self.before)
        return True

    @may_fail
    def redo(self) -> None:
        if self._is_new:
            self._is_new = False
            self._document.restore(self.after)
        else:
            self._document.revisit(self.before, self.after)

    @may_fail
    def undo(self) -> None:
        self._document.revisit(self.after, self.before)
