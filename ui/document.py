"""The open study: its draft, what is wrong with it, its undo history and its file."""

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QUndoCommand, QUndoStack

from engine.files.disk import fingerprint_at, fingerprint_of
from engine.files.study_file import save_study, study_bytes
from engine.problems import InputError, KeyPath, Problem
from engine.simulation.results import Snapshot
from engine.simulation.saved import restored, saved_results
from engine.study.limits import MAX_FILE_BYTES
from engine.study.model import Study
from engine.study.validation import cautions_about, parse_study
from ui.editing.designs import safer_settings
from ui.editing.draft import ABSENT, Draft, value_at, with_value


class Document(QObject):
    changed = Signal()
    opened = Signal()
    """Another study has taken the place of the last. `changed` follows."""
    about_to_save = Signal()
    """Whatever is still being typed must be put in the draft."""
    saved = Signal()
    file_changed = Signal()
    """Its file, or whether it has unsaved changes."""

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.draft: Draft = {}
        self.study: Study | None = None
        """`None` while the draft has problems."""
        self.problems: list[Problem] = []
        self.cautions: list[Problem] = []
        self.path: Path | None = None
        self.fingerprint = ""
        """Of the file as it was last read or written here."""
        self.guard: Callable[[Draft, Draft], Draft | None] = lambda before, after: after
        """Sees each edit first, and may add to it or turn it down."""
        self.opened_with: Snapshot | None = None
        """The results that the file held, if they are still its own."""
        self.finished: Snapshot | None = None
        """The latest complete results, which are saved with the study if they are of it."""
        self.history = QUndoStack(self)
        self.history.cleanChanged.connect(self.file_changed)
        self._gesture = 0

    @property
    def is_modified(self) -> bool:
        return not self.history.isClean()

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
        self._validate(draft)
        self.opened_with = self.finished = restored(self.study) if self.study else None
        if "results" in draft:
            self._validate(with_value(draft, ("results",), ABSENT))
        self.path, self.fingerprint = path, fingerprint
        self.history.clear()
        if not is_saved:
            self.history.resetClean()
        self.opened.emit()
        self.changed.emit()
        self.file_changed.emit()

    def save(self, path: Path) -> None:
        """The draft must be valid. Raises `OSError`, and then any old file is untouched."""
        assert self.study is not None
        study, finished = self.study, self.finished
        if (
            finished
            and finished.study.essence() == study.essence()
            and (saved := saved_results(finished))
        ):
            whole = study.model_copy(update={"results": saved})
            study = whole if len(study_bytes(whole)) <= MAX_FILE_BYTES else study
        save_study(study, path)
        self.path, self.fingerprint = path.resolve(), fingerprint_of(study_bytes(study))
        self.history.setClean()
        self.saved.emit()
        self.file_changed.emit()

    @property
    def is_changed_on_disk(self) -> bool:
        return self.path is not None and fingerprint_at(self.path) not in ("", self.fingerprint)

    def value(self, path: KeyPath, default: Any = None) -> Any:
        return value_at(self.draft, path, default)

    def set(self, path: KeyPath, value: Any, label: str) -> None:
        self.edit(with_value(self.draft, path, value), label, path)

    def edit(self, draft: Draft, label: str, place: Hashable | None = None) -> None:
        """Edits at one `place` undo together, until `end_gesture`."""
        if draft == self.draft:
            return
        if (allowed := self.guard(self.draft, draft)) is None:
            # The field that was changed must show the old value again.
            self.changed.emit()
        else:
            merges_with = None if place is None else (place, self._gesture)
            self.history.push(_Edit(self, allowed, label, merges_with))

    def end_gesture(self) -> None:
        self._gesture += 1

    def problems_under(self, path: KeyPath) -> list[Problem]:
        return [each for each in self.problems if each.path[: len(path)] == path]

    def cautions_under(self, path: KeyPath) -> list[Problem]:
        return [each for each in self.cautions if each.path[: len(path)] == path]

    def restore(self, draft: Draft) -> None:
        self._validate(draft)
        self.changed.emit()

    def _validate(self, draft: Draft) -> None:
        # The draft is kept first, so that it is autosaved even if checking it should fail.
        self.draft, self.study, self.problems, self.cautions = draft, None, [], []
        try:
            self.study = parse_study(draft)
        except InputError as error:
            self.problems = list(error.problems)
        else:
            self.cautions = cautions_about(self.study) + safer_settings(self.study)


class _Edit(QUndoCommand):
    def __init__(self, document: Document, draft: Draft, label: str, place: Hashable) -> None:
        super().__init__(label)
        self._document, self._before, self._after = document, document.draft, draft
        self._place = place

    def id(self) -> int:
        return -1 if self._place is None else 1

    def mergeWith(self, other: QUndoCommand) -> bool:
        if not isinstance(other, _Edit) or other._place != self._place:
            return False
        self._after = other._after
        self.setObsolete(self._after == self._before)
        return True

    def redo(self) -> None:
        self._document.restore(self._after)

    def undo(self) -> None:
        self._document.restore(self._before)
