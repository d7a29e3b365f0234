"""The Run the trial page."""

from engine.designs.catalogue.building import design_names
from ui.conduct.adviser import Adviser
from ui.conduct.log_view import LogView
from ui.conduct.state import design_in_use
from ui.conduct.views import PathwaysView, Today
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import Picker, holder, label, row
from ui.widgets.page import Page


class ConductPage(Page):
    title = "Run the trial"
    manual_place = "running-a-trial.md"
    has_preview = is_step = has_undo = False

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.adviser = Adviser(self, document)
        self.today = Today(document, live, self.adviser)
        self.pathways, self.log = (
            PathwaysView(document, live, self.adviser),
            LogView(document, live),
        )
        self.tabs = self.lay_out_tabs(
            {"Patients and advice": self.today, "Pathways": self.pathways, "Log": self.log}
        )
        self.design = Picker("The trial's design", 18)
        self.design.activated.connect(
            lambda: document.set(
                ("trial", "design"), self.design.currentText(), "The trial's design"
            )
        )
        self._lead_in = label(role="strong", wraps=False)
        self.tabs.setCornerWidget(holder(row(self._lead_in, self.design)))
        document.opened.connect(lambda: self.tabs.setCurrentIndex(0))

    def refresh(self) -> None:
        study = self.document.study
        # Advice about an earlier state of the study must not stay in view.
        for view in (self.today, self.pathways):
            view.setEnabled(study is not None)
        self.today.advice.setVisible(study is not None)
        self.pathways.tree.setVisible(study is not None)
        self.design.setVisible(study is not None)
        self._lead_in.setText(
            "The trial follows" if study else "⚠  Mend the study's mistakes to get advice"
        )
        if study is not None:
            names, name = (
                design_names([(each.name, each.method) for each in study.designs]),
                design_in_use(study),
            )
            self.design.offer(names, names.index(name) if name in names else -1)
