"""The Results page."""

from engine.results.course import LATER_CYCLES, STEP_UP
from ui.editing.course import cycles_in, keeps_step_ups_apart
from ui.editing.earlier import borrows
from ui.editing.scenarios import has_grades
from ui.results.arms import AllArms
from ui.results.breakdowns import ByDose, ByScenario
from ui.results.course import WholeCourse
from ui.results.details import Details
from ui.results.evidence import GradesAndExposure, WhatBorrowingChanges
from ui.results.example import Example
from ui.results.own_rules import WhatRulesChange
from ui.results.rules import Rules
from ui.results.subgroups import Subgroups
from ui.results.summary import Summary
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import label
from ui.widgets.late_view import LateView
from ui.widgets.page import Page


class ResultsPage(Page):
    title = "Results"
    manual_place = "results.md"
    has_preview = False

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.all_arms = LateView(lambda: AllArms(document, live))
        self.summary = Summary(document, live)
        self.details = LateView(lambda: Details(document, live))
        self.subgroups = LateView(lambda: Subgroups(document, live))
        self.borrowing = LateView(lambda: WhatBorrowingChanges(document, live))
        self.grades = LateView(lambda: GradesAndExposure(document, live))
        self.own_rules = LateView(lambda: WhatRulesChange(document, live))
        self.course = LateView(lambda: WholeCourse(document, live))
        self.by_scenario = LateView(lambda: ByScenario(document, live))
        self.by_dose = LateView(lambda: ByDose(document, live))
        self.rules = LateView(lambda: Rules(document, live))
        self.example = LateView(lambda: Example(document, live))
        self.tabs = self.lay_out_tabs(
            {
                "All arms": self.all_arms,
                "Summary": self.summary,
                "Details": self.details,
                LATER_CYCLES: self.course,
                "By subgroup": self.subgroups,
                "Own rules": self.own_rules,
                "Borrowing": self.borrowing,
                "Grades and exposure": self.grades,
                "By scenario": self.by_scenario,
                "By dose": self.by_dose,
                "Decision table": self.rules,
                "Example trial": self.example,
            }
        )
        self.summary.details_wanted.connect(lambda: self.tabs.setCurrentWidget(self.details))
        self.caveat = label(role="caution", wraps=False)
        self.caveat.setMinimumWidth(110)
        self.tabs.setCornerWidget(self.caveat)
        live.state_changed.connect(self.refresh)
        document.opened.connect(self._show_first_tab)
        document.arm_shown.connect(self._leave_the_whole)
        self._show_first_tab()

    def _show_first_tab(self) -> None:
        self.refresh()
        self.tabs.setCurrentWidget(self.all_arms if self.document.has_arms else self.summary)

    def _leave_the_whole(self) -> None:
        if self.isVisible() and self.tabs.currentWidget() is self.all_arms:
            self.tabs.setCurrentWidget(self.summary)

    def refresh(self) -> None:
        draft = self.document.draft
        designs, has_arms = draft.get("designs", ()), self.document.has_arms
        has_cycles = cycles_in(draft) > 1
        name, at = LATER_CYCLES if has_cycles else STEP_UP, self.tabs.indexOf(self.course)
        if self.tabs.tabText(at) != name and (has_cycles or keeps_step_ups_apart(draft)):
            self.tabs.setTabText(at, name)
        for view, applies in (
            (self.all_arms, has_arms),
            (self.example, not has_arms),
            (self.course, has_cycles or keeps_step_ups_apart(draft)),
            (self.subgroups, draft.get("covariates")),
            (self.own_rules, not has_arms and any(each.get("own_rules") for each in designs)),
            (self.borrowing, not has_arms and any(map(borrows, designs))),
            (
                self.grades,
                designs and (has_grades(draft) or any(each.get("pk") for each in designs)),
            ),
        ):
            # A call that changes nothing makes Qt forget to lay out an earlier one that did.
            if self.tabs.isTabVisible(at := self.tabs.indexOf(view)) != bool(applies):
                self.tabs.setTabVisible(at, bool(applies))
        self.caveat.setText(f"⚠  {self.live.caveat}")
        self.caveat.setVisible(bool(self.live.caveat))
