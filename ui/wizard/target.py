"""The Target page: the acceptable DLT rate, and the size of the trial."""

from engine.common.wording import listed
from engine.designs.catalogue import registry
from engine.study.model import Study, Timing
from ui.editing import typed
from ui.editing.draft import Draft
from ui.editing.scenarios import has_responses
from ui.editing.whole_trial import stated
from ui.forms.editors import Binding, ChoiceEditor, TextEditor
from ui.forms.field import Field
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.widgets.basic import card
from ui.widgets.page import Page

_SIZE = "Most patients you can enrol"


def _size_in_words(draft: Draft) -> tuple[str, str]:
    if any(stated(draft, key) is not None for key in ("backfill", "second_stage")):
        return (
            "Most patients in escalation",
            "Any backfill and second stage come on top. The Whole trial page gives the total.",
        )
    methods = (registry.method(each["method"]) for each in draft["designs"])
    own = dict.fromkeys(each.about.title for each in methods if "max_patients" in each.ignores)
    exception = f" This number does not limit {listed(own, 'or')}." if own else ""
    return _SIZE, f"A trial may stop sooner.{exception}"


def _accrual_help(draft: Draft) -> str:
    unless = ", unless they can be backfilled" * (stated(draft, "backfill") is not None)
    return f"This sets how long the trial takes. Those who come in a pause are turned away{unless}."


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
        self.patients = field(Binding(document, ("max_patients",), _SIZE), typed.WHOLE, "")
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
            "",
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
        self.patients.reword(*_size_in_words(self.document.draft))
        self.accrual.reword(self.accrual.name.text(), _accrual_help(self.document.draft))
        self.response_days.setVisible(
            has_responses(self.document.draft) or self.response_days.has_problem
        )
