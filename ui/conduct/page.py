"""The Run the trial page."""

import textwrap

from ui.conduct.adviser import Adviser
from ui.conduct.all_arms import AllArmsToday
from ui.conduct.forecast_view import ForecastView
from ui.conduct.log_view import LogView
from ui.conduct.state import design_in_use
from ui.conduct.views import PathwaysView, Today
from ui.conduct.what_if_view import WhatIfView
from ui.editing.chosen_design import chosen_in, with_design_chosen
from ui.editing.course import follows_every_cycle
from ui.editing.designs import names_in
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets import dialogs
from ui.widgets.basic import button, holder, label, row
from ui.widgets.late_view import LateView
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
        self.what_if = LateView(lambda: WhatIfView(document, live, self.adviser))
        self.forecast = LateView(lambda: ForecastView(document, live, self.adviser))
        self.all_arms = LateView(lambda: AllArmsToday(document, live, self.adviser))
        ahead = {
            "All arms": self.all_arms,
            "Pathways": self.pathways,
            "What if": self.what_if,
            "Forecast": self.forecast,
        }
        self.tabs = self.lay_out_tabs({"Patients and advice": self.today, **ahead, "Log": self.log})
        self.today.what_if.clicked.connect(lambda: self.tabs.setCurrentWidget(self.what_if))
        self.following = label(role="strong", wraps=False)
        self.change_design = button("Change…", self._change_design, "link")
        self.change_design.setToolTip("Make the trial follow another of the study's designs")
        self.tabs.setCornerWidget(holder(row(self.following, self.change_design)))
        document.opened.connect(lambda: self.tabs.setCurrentIndex(0))

    def refresh(self) -> None:
        study, has_arms = self.document.whole_study, self.document.has_arms
        has_forecast = not has_arms and not (study and follows_every_cycle(study))
        for tab, applies in ((self.all_arms, has_arms), (self.forecast, has_forecast)):
            if self.tabs.isTabVisible(at := self.tabs.indexOf(tab)) != applies:
                self.tabs.setTabVisible(at, applies)
        # Advice about an earlier state of the study must not stay in view.
        for view in (self.today, self.pathways):
            view.setEnabled(study is not None)
        self.today.advice.setVisible(study is not None)
        self.pathways.tree.setVisible(study is not None)
        self.change_design.setVisible(study is not None and len(study.designs) > 1)
        if study is None:
            self.following.setText("⚠  Fix the study's mistakes to get advice")
            return
        name = textwrap.shorten(design_in_use(study), 40, placeholder="…")
        opening = "The" if chosen_in(self.document.whole) else "Unless you choose another, the"
        self.following.setText(f"{opening} trial follows {name}")

    def _change_design(self) -> None:
        document, names = self.document, names_in(self.document.whole)
        assert document.whole_study is not None
        others = [each for each in names if each != design_in_use(document.whole_study)]
        chosen = dialogs.choose(
            self,
            "Change the trial's design",
            "The advice and the protocol will then follow this one. To look at another design "
            "without changing anything, use the What if tab.",
            others,
            "Follow this design",
        )
        if chosen is not None:
            document.edit(with_design_chosen(document.whole, others[chosen]), "The trial's design")
