"""The Target page: the acceptable DLT rate, the cohorts and their windows."""

from dataclasses import dataclass
from typing import Any

from engine.common.problems import Problem
from engine.study.limits import MAX_CYCLES
from engine.study.model import Study, Timing
from ui.editing import course, typed
from ui.editing.scenarios import has_responses
from ui.forms.editors import Binding, ChoiceEditor, TextEditor
from ui.forms.field import Field
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import Fold, card
from ui.widgets.page import Page

_ELSEWHERE = ("accrual_per_day",), ("leave_per_cycle",)


@dataclass(frozen=True)
class _Cycles(Binding):
    def set(self, value: Any) -> None:
        self.document.edit(course.with_cycles(self.document.draft, value), self.label)


class TargetPage(Page):
    title = "Target"
    holds_design = True
    keys = ("target", "cohort_size", "timing")

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)

        def field(binding: Binding, kind: typed.Format, help_text: str) -> Field:
            return Field(TextEditor(binding, kind), help_text)

        self.target = field(
            Binding(document, ("target",), "Dose-limiting toxicity (DLT) rate you can accept"),
            typed.PERCENT,
            "The right dose, or MTD, has the DLT rate nearest this. Most trials choose 20% to 33%.",
        )
        self.window_days = field(
            Binding(document, ("timing", "dlt_window"), "DLT window", Timing().dlt_window),
            typed.DAYS,
            "How long each patient is watched for a DLT. Most designs pause enrolment meanwhile.",
        )
        self.cycles = Field(
            ChoiceEditor(
                _Cycles(document, course.CYCLES, "Cycles watched", 1),
                {each: f"{each} cycles" for each in range(2, MAX_CYCLES + 1)},
            ),
            "Each is as long as the DLT window. A DLT after the first is a late DLT.",
        )
        self.cohort = field(
            Binding(
                document, ("cohort_size",), "Cohort size", Study.model_fields["cohort_size"].default
            ),
            typed.WHOLE,
            "Patients who get the same dose before the next decision. Three is usual.",
        )
        self.response_days = field(
            Binding(
                document, ("timing", "response_window"), "Response window", Timing().response_window
            ),
            typed.DAYS,
            "How long it takes to know that a patient has not responded.",
        )
        arrivals = Binding(document, ("timing", "accrual"), "Patients arrive", Timing().accrual)
        self.arrivals = Field(
            ChoiceEditor(
                arrivals,
                {"poisson": "At random", "fixed": "Evenly spaced", "uniform": "With uniform gaps"},
            ),
            "Random arrivals are the more realistic.",
        )
        self.advanced = Fold("Advanced", card(self.arrivals))
        self.lay_out(
            "How much toxicity can you accept?",
            "The target defines the right dose.",
            card(self.target, self.cohort, self.window_days, self.cycles, self.response_days),
            self.advanced,
        )

    @classmethod
    def mends(cls, problem: Problem) -> bool:
        return super().mends(problem) and problem.path[1:] not in _ELSEWHERE

    def refresh(self) -> None:
        for field in self.findChildren(Field):
            field.refresh()
        if self.arrivals.has_problem:
            self.advanced.unfold()
        self.cycles.setVisible(course.cycles_in(self.document.draft) > 1 or self.cycles.has_problem)
        self.response_days.setVisible(
            has_responses(self.document.draft) or self.response_days.has_problem
        )
