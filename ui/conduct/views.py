"""The Run the trial page's tabs for today and for the pathways ahead."""

from dataclasses import replace

from PySide6.QtGui import QColor, QGuiApplication
from PySide6.QtWidgets import (
    QHeaderView,
    QSizePolicy,
    QSplitter,
    QTreeWidget,
    QTreeWidgetItem,
)

from engine.common.tables import Table
from engine.common.wording import counted
from engine.conduct.pathways import MOST_COHORTS, Branch, Pathways, pathways
from engine.conduct.table import recorded_patients
from engine.files.disk import NOT_PUBLIC
from engine.report.standing import progress_in_words, todays_headline
from ui.conduct.advice_panel import AdvicePanel
from ui.conduct.adviser import Adviser, why_outdated
from ui.conduct.patient_table import PatientTable
from ui.conduct.state import design_in_use, question_about
from ui.editing.designs import names_in
from ui.editing.patient_sheet import records_of
from ui.plots.result_table import save_csv
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.worker import Answerer
from ui.widgets import theme
from ui.widgets.basic import STRETCH, Picker, button, column, label, row, tooltip
from ui.widgets.design_viewer import DesignViewer
from ui.widgets.messages import Messages
from ui.widgets.page import View
from ui.widgets.theme import GAP

_SIGNS = {1: "↑", 0: "→", -1: "↓"}


class Today(View):
    def __init__(self, document: Document, live: LiveResults, adviser: Adviser) -> None:
        super().__init__(document, live)
        self.advice, self.patients = AdvicePanel(document, adviser), PatientTable(document, adviser)
        halves = QSplitter(childrenCollapsible=False, handleWidth=GAP + 4)
        for part, share in ((self.patients, 57), (self.advice, 43)):
            part.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            halves.addWidget(part)
            halves.setStretchFactor(halves.count() - 1, share)
        halves.setSizes([5700, 4300])
        self.progress = label(role="strong")
        self.meeting, self.what_if = button("Hold a dose meeting…"), button("What if…")
        self.amend = button("Amend…", lambda: document.amendment_wanted.emit(document.whole))
        self._adviser, self.other_arms = adviser, Messages(9)
        top = row(self.progress, self.meeting, self.what_if, self.amend)
        top.setStretch(0, 1)
        whole = column(top, self.other_arms, halves)
        whole.setStretch(2, 1)
        self.setLayout(whole)
        adviser.changed.connect(self._show_advice)
        document.changed.connect(self.refresh_if_visible)

    def _show_advice(self) -> None:
        if self.isVisible():
            self.patients.show_cohorts()
            self._show_progress()

    def _show_progress(self) -> None:
        self.advice.refresh()
        consulted, has_patients = (
            self.advice.consulted,
            bool(records_of(self.document.whole)),
        )
        self.progress.setText(progress_in_words(consulted) if consulted else "")
        self._show_other_arms()
        for part in (self.amend, self.what_if, self.meeting):
            part.setVisible(has_patients)

    def _show_other_arms(self) -> None:
        """An alert in an arm that is not shown must not go unseen."""
        consulted, flagged, notes = self._adviser.of_all_arms(), [], []
        for at, arm in enumerate(consulted.arms if consulted else ()):
            if consulted and at != self.document.arm:
                name, count = consulted.names[at], len(arm.advice.alerts)
                flagged += [f"The arm “{name}” has {counted(count, 'alert')}."] * bool(count)
                notes.append(f"{name}: {todays_headline(arm)}")
        self.other_arms.say([" ".join(flagged)], note="     ".join(notes))

    def refresh(self) -> None:
        if (study := self.document.study) is not None:
            self.patients.show_study(study)
            self._show_progress()


class TreeView(View):
    """A tree, with the means to copy and save it as a table."""

    def __init__(
        self, document: Document, live: LiveResults, name: str, headings: list[str]
    ) -> None:
        super().__init__(document, live)
        self.tree = QTreeWidget()
        self.tree.setWordWrap(True)
        self.tree.setAccessibleName(name)
        self.tree.setHeaderLabels(headings)
        self.tree.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.copy = button(
            "Copy", lambda: QGuiApplication.clipboard().setText(self.table().as_csv("\t")), "link"
        )
        self.save = button(
            "Save…", lambda: save_csv(self, name, self.table().as_csv(), NOT_PUBLIC), "link"
        )
        document.changed.connect(self.refresh_if_visible)

    def table(self) -> Table:
        raise NotImplementedError


class PathwaysView(TreeView):
    def __init__(self, document: Document, live: LiveResults, adviser: Adviser) -> None:
        super().__init__(document, live, "Pathways", ["If the cohort has", "The advice is then"])
        self._adviser, self._answerer = adviser, Answerer(self)
        for signal in (self._answerer.answered, document.outdated):
            signal.connect(self.refresh_if_visible)
        self._shown: Pathways | None = None
        self.origin, self.cohorts = Picker("Where to begin"), Picker("Cohorts ahead", 10)
        self.origin.offer(["today's data", "the start"], 0)
        self.cohorts.offer([counted(each + 1, "cohort") for each in range(MOST_COHORTS)], 1)
        self.design = DesignViewer(document, "The design whose pathways are shown")
        for picker in (self.origin, self.cohorts, self.design):
            picker.activated.connect(self.refresh)
        self.messages = Messages(9)
        words = (label(text, "strong", wraps=False) for text in ("From", "look ahead", "with"))
        top = row(
            *(next(words), self.origin, next(words), self.cohorts, next(words), self.design),
            *(STRETCH, self.copy, self.save),
        )
        hint = label(
            "Each line is the advice that those outcomes would bring, once they are complete. "
            "The first cohort is the one under way, with its pending patients and empty places.",
            "muted",
        )
        self.setLayout(column(top, hint, self.messages, self.tree))

    def table(self) -> Table:
        return self._shown.table() if self._shown else Table([], [])

    def refresh(self) -> None:
        if (study := self.document.whole_study) is None:
            return
        from_start, cohorts = self.origin.currentIndex(), self.cohorts.currentIndex() + 1
        arm = study.arms[self.document.arm].name if study.arms else None
        own, traits = design_in_use(study), self._adviser.next_patient
        name = self.design.show_designs(names_in(self.document.draft), own)
        aside = f"These are the pathways of {name}, only to look at. The trial follows {own}."
        self._answerer.ask(
            question_about(study, from_start, cohorts, traits, name, arm),
            lambda cancelled: pathways(
                study.without_records() if from_start else study,
                () if from_start else recorded_patients(study),
                design=name,
                cohorts=cohorts,
                next_patient=traits,
                cancelled=cancelled,
                arm=arm,
            ),
        )
        found, refusal = self._answerer.answer, str(self._answerer.refusal or "")
        if self.document.check_file() and not from_start:
            found, refusal = None, why_outdated(self.document)
        self.messages.say(
            [refusal] if refusal else [each.text for each in found.root.alerts] if found else [],
            [*([aside] if name != own else []), *(found.warnings if found else [])],
            "Working it out…" if not found and not refusal else "",
        )
        for part in (self.copy, self.save):
            part.setEnabled(found is not None)
        if found is not self._shown:
            self._shown = found
            self.tree.clear()
            if found:
                self.tree.addTopLevelItem(_item(replace(found.root, alerts=[])))
                self.tree.expandToDepth(cohorts if len(found.root.branches) < 9 else 0)


def _item(branch: Branch) -> QTreeWidgetItem:
    sign = _SIGNS[branch.move] if branch.next_dose else "■" if branch.stop else "…"
    item = QTreeWidgetItem(
        [branch.outcome + " " * 8, f"{'⚠' if branch.alerts else sign}  {branch.flagged_step}"]
    )
    item.setToolTip(1, tooltip("\n".join(each.text for each in branch.alerts)))
    colours = theme.current()
    ink = {"↑": colours.accent, "↓": colours.caution, "■": colours.error}.get(sign, colours.text)
    item.setForeground(1, QColor(colours.error if branch.alerts else ink))
    for place in range(2):
        item.setFont(place, theme.font(theme.scaled(13), is_bold=bool(branch.branches)))
    item.addChildren([_item(each) for each in branch.branches])
    return item
