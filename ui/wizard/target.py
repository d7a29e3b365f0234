"""The Target page: the acceptable DLT rate, and the size of the trial."""

from engine.study.model import Study, Timing
from ui.editing import typed
from ui.editing.scenarios import has_responses
from ui.editing.whole_trial import stated
from ui.forms.editors import Binding, ChoiceEditor, TextEditor
from ui.forms.field import Field
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import card
from ui.widgets.page import Page

_SIZE = (
    "Most patients you can enrol",
    "A trial may stop sooner. The 3+3 keeps to its own size, whatever you enter.",
)
_SIZE_OF_ESCALATION = (
    "Most patients in escalation",
    "Any backfill and second stage come on top. The Whole trial page gives the total.",
)


class TargetPage(Page):
    title = "Target"
    keys = ("target", "max_patients", "cohort_size", "timing")

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)

        def field(binding: Binding, kind: typed.Format, help_text: str) -> Field:
            return Field(TextEditor(binding, kind), help_text)

        self.target = field(
            Binding(document, ("target",), "Dose-limiting toxicity (DLT) rate you can accept"),
            typed.PERCENT,
            "The MTD is the dose whose true DLT rate is nearest this. Most trials choose 20% to "
            "33%.",
        )
        self.window_days = field(
            Binding(document, ("timing", "dlt_window"), "DLT window", Timing().dlt_window),
            typed.DAYS,
            "How long each patient is watched for a DLT. Most designs pause enrolment meanwhile.",
        )
        self.patients = field(Binding(document, ("max_patients",), _SIZE[0]), typed.WHOLE, _SIZE[1])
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
        self.accrual = field(
            Binding(
                document,
                ("timing", "accrual_per_day"),
                "Patients who could enrol each month",
                Timing().accrual_per_day,
            ),
            typed.MONTHLY,
            "This sets how long the trial takes. Those who come during a pause are turned away.",
        )
        arrivals = Binding(document, ("timing", "accrual"), "They arrive", Timing().accrual)
        self.arrivals = Field(
            ChoiceEditor(
                arrivals,
                {"poisson": "At random", "fixed": "Evenly spaced", "uniform": "With uniform gaps"},
            ),
            "Random arrivals are the more realistic.",
        )
        self.lay_out(
            "How much toxicity can you accept?",
            "The target defines the right dose. The size of the trial limits how surely it is "
            "found.",
            card(self.target, self.patients, self.cohort),
            card(self.window_days, self.response_days, self.accrual, self.arrivals),
        )

    def refresh(self) -> None:
        for field in self.findChildren(Field):
            field.refresh()
        has_more = any(
            stated(self.document.draft, key) is not None for key in ("backfill", "second_stage")
        )
        self.patients.reword(*(_SIZE_OF_ESCALATION if has_more else _SIZE))
        self.response_days.setVisible(
            has_responses(self.document.draft) or self.response_days.has_problem
        )
