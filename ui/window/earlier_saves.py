"""File › Restore an earlier save."""

from PySide6.QtWidgets import QWidget

from engine.common.problems import InputError
from engine.common.wording import counted
from engine.files.disk import fingerprint_at
from engine.files.earlier_saves import EarlierSave, earlier_saves
from engine.files.study_file import load_study, read_json
from engine.study.draft import value_at
from engine.study.validation import study_data
from ui.conduct.reasons import explained
from ui.editing.amending import amendments_in
from ui.editing.log import log_of
from ui.editing.patient_sheet import records_of
from ui.editing.restoring import with_design_of, with_record_of
from ui.state.document import Document
from ui.widgets import dialogs


def _when(save: EarlierSave) -> str:
    return f"{save.saved:%Y-%m-%d %H:%M:%S}"


def _in_words(save: EarlierSave) -> str:
    try:
        data = read_json(save.path)
        patients, designs = records_of(data), len(data["designs"])
        dlts = sum(bool(each.get("dlt")) for each in patients)
    except (InputError, LookupError, TypeError, AttributeError):
        return f"{_when(save)}    damaged"
    trial = f"{counted(len(patients), 'patient')}, {counted(dlts, 'DLT')}"
    if log := log_of(data):
        trial += f". Last entry: {str(value_at(log, (-1, 'text')))[:60]}"
    return f"{_when(save)}    {trial if patients else counted(designs, 'design')}"


def restore_earlier_save(window: QWidget, document: Document) -> None:
    document.about_to_save.emit()
    saves = earlier_saves(document.path) if document.path else []
    if saves and not document.is_modified and fingerprint_at(saves[0].path) == document.fingerprint:
        del saves[0]
    if not saves:
        text = "Each time that you save over a study, the version before is kept."
        dialogs.tell(window, "This study has no earlier save.", text)
        return
    chosen = dialogs.choose(
        window,
        "Restore an earlier save",
        "Its design and patients take the place of these. The trial's log keeps every entry, and "
        "gains one for each change. The file stays as it is until you save.",
        list(map(_in_words, saves)),
        "Restore",
    )
    if chosen is None:
        return
    try:
        study = load_study(saves[chosen].path)
    except InputError as error:
        dialogs.tell(window, "That save cannot be opened.", str(InputError(error.problems)))
        return
    earlier, before = study_data(study), document.whole
    restored = explained(
        window, before, with_record_of(earlier, study, before, _when(saves[chosen]))
    )
    if restored is None:
        return
    had_patients = bool(records_of(before))
    if not had_patients:
        document.edit(with_design_of(earlier, before), "Restore design")
    record = {"patients": records_of(restored), "log": log_of(restored)}
    if amendments := amendments_in(restored if had_patients else earlier):
        record["amendments"] = amendments
    if len(log_of(restored)) > len(log_of(document.whole)):
        document.record(document.whole | {"trial": document.whole.get("trial", {}) | record})
    if had_patients:
        # Where its design differs, this only proposes an amendment.
        document.edit(with_design_of(earlier, document.whole), "Restore design")
