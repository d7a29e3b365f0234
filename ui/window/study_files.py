"""Opening and saving studies. Nothing replaces unsaved work without asking."""

from dataclasses import dataclass
from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from engine.common.problems import InputError
from engine.files import carried
from engine.files.disk import fingerprint_at, remove_leftovers
from engine.files.earlier_saves import earlier_saves, folder_of, keep_copy
from engine.files.save_lock import saving_alone
from engine.files.study_file import SUFFIX, load_study
from engine.study.draft import Draft
from engine.study.validation import study_data
from ui.editing.designs import new_draft
from ui.state import preferences
from ui.state.document import Document
from ui.state.recovery import Autosave, orphans
from ui.widgets import dialogs

_KIND = "Dosecraft study"


@dataclass
class _NotOverwrittenError(Exception):
    wants_copy: bool


def _failure_to_keep(path: Path) -> OSError | None:
    try:
        keep_copy(path)
    except OSError as error:
        return error
    return None


class StudyFiles(QObject):
    about_to_open = Signal(bool)
    """Whether the study should open at its results."""
    mistake_wanted = Signal()

    def __init__(self, window: QWidget, document: Document, autosave: Autosave) -> None:
        super().__init__(window)
        self._window, self._document, self._autosave = window, document, autosave
        self._without_copies: set[Path] = set()
        document.save_wanted.connect(self.save)

    def new(self) -> None:
        if self.may_discard():
            self._show(new_draft(), None, at_results=False)

    def choose_and_open(self) -> None:
        kinds = f"A study, or its protocol (*{' *'.join((SUFFIX, *carried.SUFFIXES))})"
        if path := dialogs.file_to_open(self._window, "Open a study", kinds):
            self.open(path)

    def open(self, path: Path) -> None:
        if carried.is_document(path):
            # Saving must never write a study over the document that it came from.
            self.open_example(path)
            return
        if self._read(path) is None or not self.may_discard():
            return
        # Read again, since the user may just have saved over this very file.
        fingerprint = fingerprint_at(path)
        if (draft := self._read(path)) is not None:
            self._show(draft, path.resolve(), at_results=True, fingerprint=fingerprint)
            preferences.remember_file(path)
            remove_leftovers(path.resolve().parent)

    def reopen(self) -> None:
        if self._document.is_missing:
            self.choose_and_open()
        elif self._document.path is not None:
            self.open(self._document.path)

    def open_example(self, path: Path) -> None:
        """Open an example with no file, so that saving asks for one."""
        if (draft := self._read(path)) is not None and self.may_discard():
            self._show(draft, None, at_results=True)

    def _read(self, path: Path) -> Draft | None:
        try:
            return study_data(load_study(path))
        except InputError as error:
            faults = str(InputError(error.problems))
            if earlier_saves(path):
                faults += f"\n\nIts earlier saves are beside it, in “{folder_of(path).name}”."
            dialogs.tell(self._window, f"{path.name} cannot be opened.", faults)
            return None

    def _show(
        self,
        draft: Draft,
        path: Path | None,
        at_results: bool,
        is_saved: bool = True,
        fingerprint: str = "",
    ) -> None:
        self.about_to_open.emit(at_results)
        self._document.open(draft, path, is_saved=is_saved, fingerprint=fingerprint)
        if edits := self._document.outside_edits:
            dialogs.tell(
                self._window,
                "This trial's record was changed outside Dosecraft.",
                f"{' '.join(edits)} The log now notes this. Check the patients against their "
                "source records, or against File › Restore an earlier save.",
            )

    def save(self) -> bool:
        return self._save(self._document.path)

    def save_as(self) -> bool:
        return self._save(None)

    def _save(self, path: Path | None) -> bool:
        document = self._document
        document.about_to_save.emit()
        if document.study is None:
            self.mistake_wanted.emit()
            dialogs.tell(
                self._window,
                "Fix the marked mistake, then save.",
                "\n".join(problem.message for problem in document.problems[:1]),
            )
            return False

        def choose() -> Path | None:
            name = document.path.stem if document.path else document.name
            return dialogs.file_to_write(self._window, "Save the study", name, {SUFFIX: _KIND})

        try:
            is_saved = dialogs.write_somewhere(self._window, self._write, choose, path)
        except _NotOverwrittenError as declined:
            return declined.wants_copy and self._save(None)
        if is_saved and document.path:
            preferences.remember_file(document.path)
            self._autosave.write()
        return is_saved

    def _write(self, chosen: Path) -> None:
        """Another's save is never written over unasked, even one made while the user answers."""
        document, path = self._document, chosen.resolve()
        expected = document.fingerprint if path == document.path else None
        while (found := self._write_if_unchanged(path, expected)) is not None:
            document.check_file()
            self._ask_about_conflict(path, is_missing=not found)
            expected = found

    def _write_if_unchanged(self, path: Path, expected: str | None) -> str | None:
        """Gives the file's fingerprint, and writes nothing, if that is not the one expected."""
        document = self._document
        with saving_alone(path) as check_lock:
            if expected is not None and (found := fingerprint_at(path)) != expected:
                return found
            # A copy that fails must not block a save, unless it holds someone else's work.
            fault = _failure_to_keep(path)
            if fault and expected not in (None, document.fingerprint):
                raise fault
            check_lock()
            document.save(path)
            if "trial" in document.whole:
                # Whatever next changes the file may keep no copy of it.
                fault = _failure_to_keep(path) or fault
        if fault and path not in self._without_copies:
            self._without_copies.add(path)
            dialogs.tell(
                self._window,
                "Earlier saves of this study cannot be kept.",
                f"{fault.strerror}. Check that you may write to “{folder_of(path).name}”. "
                "This does not stop the study itself being saved.",
            )
        return None

    def _ask_about_conflict(self, path: Path, *, is_missing: bool) -> None:
        heading, text, go_on = (
            f"{path.name} has been changed on disk since you opened it.",
            "Someone else may have added patients or changed the design. If you overwrite it, "
            "their work is left only among its earlier saves.",
            "Overwrite",
        )
        if is_missing:
            heading, text, go_on = (
                f"{path.name} is no longer where you opened it.",
                "It may have been renamed or moved, and have had patients added since. If you "
                "save it here again, there could be two records of one trial.",
                "Save it here again",
            )
        answer = dialogs.ask(self._window, heading, text, ("Save mine as a copy", go_on, "Cancel"))
        if answer != go_on:
            raise _NotOverwrittenError(wants_copy=answer != "Cancel")

    def may_discard(self) -> bool:
        self._document.about_to_save.emit()
        document = self._document
        document.check_file()
        if not document.is_modified:
            return True
        text = "If you do not, they will be lost."
        if document.is_missing:
            text = "Its file is no longer where you opened it, so this may be the only copy."
        elif document.has_unsaved_record:
            text += " They include entries in the trial's record."
        answer = dialogs.ask(
            self._window,
            f"Save the changes to “{self._document.name}”?",
            text,
            ("Save", "Don't save", "Cancel"),
        )
        return self.save() if answer == "Save" else answer == "Don't save"

    def begin(self, study: Path | None) -> None:
        """Offer any unsaved work, or else open the study that the program was started with."""
        is_recovered = self.offer_recovery()
        if study is None:
            return
        if not is_recovered:
            self.open(study)
        elif study.resolve() != self._document.path:
            dialogs.tell(
                self._window,
                f"{study.name} was not opened.",
                "This window holds the work that was recovered. Save that first, and then use "
                "File › Open.",
            )

    def offer_recovery(self) -> bool:
        """Say whether any unsaved work was brought back."""
        for orphan in orphans():
            name = orphan.draft.get("title") or (orphan.path.stem if orphan.path else "New study")
            answer = dialogs.ask(
                self._window,
                f"Dosecraft closed before “{name}” was saved.",
                f"Your work up to {orphan.written:%H:%M on %d %B %Y} can be recovered.",
                ("Recover", "Discard", "Ask me next time"),
            )
            if answer == "Recover":
                self._show(
                    orphan.draft,
                    orphan.path,
                    at_results=False,
                    is_saved=False,
                    fingerprint=orphan.fingerprint,
                )
                # The old copy goes only once there is a new one.
                if self._autosave.write():
                    orphan.discard()
                return True
            if answer == "Discard":
                orphan.discard()
        return False
