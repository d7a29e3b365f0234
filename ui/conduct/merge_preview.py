"""What an import would change in the patient table, and in the advice."""

from collections.abc import Collection, Iterator

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QHeaderView, QTreeWidget, QTreeWidgetItem, QWidget

from engine.common.problems import InputError
from engine.common.wording import counted, listed
from engine.conduct.merge import Merge, Record, has_names, merged
from engine.designs.catalogue.arm_studies import arm_data
from engine.designs.catalogue.parsing import parse_study
from engine.report.standing import todays_headline
from engine.study.draft import Draft, with_value
from engine.study.limits import MAX_PATIENTS
from engine.study.model import Study
from engine.study.record import PatientRecord
from ui.conduct.state import consulted_on, design_in_use, each_arm, question_about
from ui.editing.arm_view import with_arm_edited
from ui.editing.patient_sheet import PatientSheet, name_of, records_of, with_as_of
from ui.state.document import Document
from ui.state.worker import Answerer
from ui.widgets import dialogs
from ui.widgets.basic import column, label, row, tooltip
from ui.widgets.messages import Messages
from ui.widgets.theme import SMALL

_KEEP, _TAKE = "Keep the table's DLTs", "Go by the file"


def _advice_on(
    study: Study, whole: Draft, records: list[Record], design: str
) -> tuple[str, list[str]]:
    """A headline, and any alerts. An arm's depend on the `whole` study's other patients."""
    trial = study.trial.model_copy(
        update={"patients": tuple(map(PatientRecord.model_validate, records))}
    )
    position = study.within.position if study.within else 0
    try:
        if study.within:
            draft = arm_data(whole := with_as_of(whole, study.trial.as_of), position)
            edited = with_value(draft, ("trial", "patients"), records)
            study = parse_study(with_arm_edited(whole, position, draft, edited))
        else:
            study = study.model_copy(update={"trial": trial})
        consulted = each_arm(consulted_on(study, design, {}))[position]
    except InputError as error:
        return "None, until the table is fixed.", [str(error.problems[0])]
    alerts = [each.text for each in consulted.advice.alerts if each.code != "record_edited"]
    return todays_headline(consulted), alerts


class MergePreview(QWidget):
    ready = Signal(bool)

    def __init__(self, document: Document, forecaster: Answerer) -> None:
        """The forecaster has a thread, so it must outlive this."""
        super().__init__()
        assert document.study is not None
        self._study, self._table, self._forecaster = (
            document.study,
            records_of(document.draft),
            forecaster,
        )
        self._whole = document.whole
        self._listed: list[Record] = []
        self._columns: Collection[str] = ()
        self.counts, self.advice, self.messages = (
            label(role="strong"),
            label(role="strong"),
            Messages(),
        )
        self.tree = QTreeWidget()
        self.tree.setAccessibleName("What would change")
        self.tree.setHeaderHidden(True)
        self.tree.setColumnCount(3)
        self.tree.setRootIsDecorated(False)
        self.tree.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.tree.setTextElideMode(Qt.TextElideMode.ElideRight)
        self.tree.setMaximumHeight(150)
        self.drop_missing = QCheckBox("Remove the patients who are not in the file")
        self.all_new = QCheckBox("These are all new patients")
        for box in (self.drop_missing, self.all_new):
            box.clicked.connect(self._refresh)
        forecaster.answered.connect(self._refresh)
        top = row(self.counts, self.all_new, self.drop_missing)
        top.setStretch(0, 1)
        self.setLayout(column(top, self.tree, self.messages, self.advice, spacing=SMALL))

    def preview(self, study: Study, records: list[Record], columns: Collection[str]) -> None:
        self._study, self._listed, self._columns = study, records, columns
        self._refresh()

    def _merge(self, *, keeps_dlts: bool = False) -> Merge:
        return merged(
            self._table,
            self._listed,
            self._columns,
            all_are_new=self.all_new.isChecked() and self._is_by_position,
            drops_missing=self.drop_missing.isChecked() and not self.all_new.isChecked(),
            keeps_dlts=keeps_dlts,
        )

    @property
    def _is_by_position(self) -> bool:
        return bool(self._table) and not (has_names(self._table) and has_names(self._listed))

    def _name(self, record: Record) -> str:
        rows = (
            at
            for each in (self._table, self._listed)
            for at, other in enumerate(each)
            if other is record
        )
        return name_of(record, next(rows))

    def _lines(self, merge: Merge) -> Iterator[tuple[str, Record, str]]:
        sheet = PatientSheet(self._study)
        for before, after in merge.pairs:
            if changes := sheet.changes(before, after):
                yield "Changed", before, sheet.changes_in_words(changes)
        outcome = "Will be removed." if self.drop_missing.isChecked() else "Stays in the table."
        yield from (
            ("Missing", each, f"{outcome} {sheet.in_words(each)}") for each in merge.missing
        )
        yield from (("Kept", each, "The file has the outcome as pending.") for each in merge.behind)
        yield from (("New", each, sheet.in_words(each)) for each in merge.added)

    def _refresh(self) -> None:
        self.setVisible(bool(self._listed))
        merge, study = self._merge(), self._study
        if not self._listed or len(merge.records) > MAX_PATIENTS:
            self.messages.say([f"The table would pass its limit of {MAX_PATIENTS:,} patients."])
            self.ready.emit(False)
            return
        lines = list(self._lines(merge))
        self.tree.clear()
        for kind, record, details in lines:
            item = QTreeWidgetItem(
                self.tree, [f"{kind}  ", f"{self._name(record)[:40]}  ", details]
            )
            item.setToolTip(2, tooltip(details))
        self.tree.setVisible(bool(self._table and lines))
        counts = {
            kind: sum(each[0] == kind for each in lines) for kind in ("New", "Changed", "Missing")
        }
        self.counts.setText(
            "{New} new, {Changed} changed, {Missing} missing from the file.".format_map(counts)
        )
        self.counts.setVisible(bool(self._table))
        self.all_new.setVisible(self._is_by_position)
        self.drop_missing.setVisible(bool(merge.missing))
        name, tables = design_in_use(study), (self._table, merge.records)
        self._forecaster.ask(
            question_about(study, merge.records, self._whole),
            lambda _: [_advice_on(study, self._whole, each, name) for each in tables],
        )
        (old, _), (new, alerts) = self._forecaster.answer or (("", []), ("", []))
        self.advice.setText(
            "Working out what this does to the advice…"
            if not new
            else f"The advice stays the same: {new}"
            if old == new
            else f"Advice now: {old}     After the import: {new}"
        )
        self.messages.say([self._loss(merge), *alerts], self._doubts(merge))
        self.ready.emit(bool(new))

    def _loss(self, merge: Merge) -> str:
        if not (lost := merge.lost_dlts):
            return ""
        names = listed(self._name(each) for each in lost[:10])
        return f"{counted(len(lost), 'DLT')} would no longer count: {names}."

    def _doubts(self, merge: Merge) -> list[str]:
        if self._is_by_position:
            text = "With no patient IDs to go by, rows are matched in order."
            return [text] * (not self.all_new.isChecked())
        text = "No ID in the file is in the table. Check that these are not the same patients."
        return [text] * bool(self._table and len(merge.missing) == len(self._table))

    def confirmed(self) -> Merge | None:
        """Asks before a DLT is lost."""
        if not (merge := self._merge()).lost_dlts:
            return merge
        answer = dialogs.ask(
            self,
            self._loss(merge),
            "The file may be older than the table. If you keep the DLTs, those patients stay as "
            "they are and the rest is imported.",
            (_KEEP, _TAKE, "Cancel"),
        )
        return {_KEEP: self._merge(keeps_dlts=True), _TAKE: merge}.get(answer)
