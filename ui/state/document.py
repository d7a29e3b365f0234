"""The open study: its draft, what is wrong with it, its undo history and its file."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal
from PySide6.QtGui import QUndoCommand, QUndoStack

from engine.common.cancelling import Cancelled
from engine.common.problems import InputError, KeyPath, Problem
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
    outdated = Signal()
    """`is_outdated` has changed."""

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.draft: Draft = {}
        self.study: Study | None = None
        """`None` while the draft has problems."""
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
        return self.draft.get("trial") != self._saved_record

    @property
    def name(self) -> str:
        return self.draft.get("title", "").strip() or (self.path.stem if self.path else "New study")

    def open(
        self,
        draft: Draft,
        path: Path | None = None,
        *,
        is_saved: bool = True,
        fingerprint: str = "",
    ) -> None:
        self._saved_record = draft.get("trial")
        draft, self.outside_edits = with_outside_edits_noted(draft)
        self._validate(draft)
        self.opened_with = restored(self.study) if self.study else None
        is_superseded = self.study is not None and are_superseded(self.study)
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
        assert self.study is not None
        study, finished = self.study, self.finished
        if (
            finished
            and finished.study.essence() == study.essence()
            and (saved := saved_results(finished))
        ):
            whole = study.model_copy(update={"results": saved})
            study = whole if len(study_bytes(whole)) <= MAX_FILE_BYTES else study
        write_study(study, path)
        self._saved_record = self.draft.get("trial")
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
        return value_at(self.draft, path, default)

    def set(self, path: KeyPath, value: Any, label: str) -> None:
        self.edit(with_value(self.draft, path, value), label, path)

    def edit(self, draft: Draft, label: str, place: Hashable | None = None) -> None:
        """Edits at one `place` undo together, until `end_gesture`."""
        if draft == self.draft:
            return
        draft = with_names_followed(self.draft, draft)
        if not self.permits(self.draft, draft):
            # The field that was changed must show the old value again.
            self.changed.emit()
            return
        merges_with = None if place is None else (place, self.gesture)
        self.history.push(_Edit(self, self._sealed(draft), label, merges_with))

    def record(self, draft: Draft) -> None:
        """Change the trial's patients, or add to its log. Nothing can undo it."""
        if draft == self.draft:
            return
        assert log_of(draft)[: len(log_of(self.draft))] == log_of(self.draft)
        self.end_gesture()
        self.restore(sealed(self.draft, draft, preferences.author()))

    def amend(self, draft: Draft) -> None:
        """Record a new version of the protocol. No undo may lead back to an earlier one."""
        self.history.clear()
        self.history.resetClean()
        self.record(draft)

    def _sealed(self, draft: Draft) -> Draft:
        return sealed(self.draft, draft, preferences.author()) if "trial" in draft else draft

    def undo(self) -> None:
        edit = self.history.command(self.history.index() - 1)
        if isinstance(edit, _Edit) and self.permits(
            self.draft, self._revisited(edit.after, edit.before)
        ):
            self.history.undo()

    def redo(self) -> None:
        edit = self.history.command(self.history.index())
        if isinstance(edit, _Edit) and self.permits(
            self.draft, self._revisited(edit.before, edit.after)
        ):
            self.history.redo()

    def _revisited(self, left: Draft, reached: Draft) -> Draft:
        """The design of another draft, with the trial's record as it is now."""
        draft = with_value(reached, ("trial",), self.draft.get("trial", ABSENT))
        if (name := value_at(reached, _FOLLOWED, ABSENT)) != value_at(
            left, _FOLLOWED, ABSENT
        ) and not (name is ABSENT and records_of(draft)):
            draft = with_value(draft, _FOLLOWED, name)
        return with_traits_followed(self.draft, with_names_followed(self.draft, draft))

    def revisit(self, left: Draft, reached: Draft) -> None:
        self.restore(self._sealed(self._revisited(left, reached)))

    def end_gesture(self) -> None:
        self.gesture += 1

    def problems_under(self, path: KeyPath) -> list[Problem]:
        return [each for each in self.problems if each.path[: len(path)] == path]

    def cautions_under(self, path: KeyPath) -> list[Problem]:
        return [each for each in self.cautions if each.path[: len(path)] == path]

    def restore(self, draft: Draft) -> None:
        was_modified = self.is_modified
        self._validate(draft)
        self.changed.emit()
        if self.is_modified != was_modified:
            self.file_changed.emit()

    def _validate(self, draft: Draft) -> None:
        # The draft is kept first, so that it is autosaved even if checking it should fail.
        self.draft, self.study, self.problems, self.cautions = draft, None, [], []
        self.is_preparing = False
        try:
            study = parse_study(draft)
            designs = build_designs(study) if study.earlier_trials else []
            if all(each.is_ready for each in designs):
                prepare(designs)
            else:
                self.is_preparing = True
        except InputError as error:
            self.problems = list(error.problems)
        else:
            self.study = study
            self.cautions = cautions_about(study, in_haste=True) + safer_settings(study)
        self._groundwork.submit(partial(_prepare, designs) if self.is_preparing else None)

    def _validate_again(self) -> None:
        self.restore(self.draft)


def _prepare(designs: list[Design], cancelled: Cancelled, _: object) -> None:
    """What it works out is kept, so the window's own thread then finds any problem at once."""
    for each in designs:
        with suppress(InputError):
            each.prepare(cancelled)


class _Edit(QUndoCommand):
    def __init__(self, document: Document, draft: Draft, label: str, place: Hashable) -> None:
        super().__init__(label)
        self._document, self.before, self.after = document, document.draft, draft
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
