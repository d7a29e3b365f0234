"""The Forecast tab: the rest of the trial, simulated from today's data."""

from engine.common.cancelling import Cancelled
from engine.conduct.forecast import Forecast, Forecasting, affordable_trials
from engine.designs.catalogue.scenarios import scenarios_of
from engine.report.forecast_words import forecast_by_dose, forecast_in_words, forecast_table
from ui.conduct.adviser import Adviser
from ui.conduct.state import question_about
from ui.plots.result_table import ResultTable
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.worker import Answerer
from ui.widgets.basic import STRETCH, column, holder, label, scrolling
from ui.widgets.page import View
from ui.widgets.theme import GAP

_WORK, _FIRST_WORK = 20_000_000, 300_000
"""Enough for some seconds on one core, and for a first look."""


class ForecastView(View):
    def __init__(self, document: Document, live: LiveResults, adviser: Adviser) -> None:
        super().__init__(document, live)
        self._adviser, self._answerer = adviser, Answerer(self)
        for signal in (self._answerer.answered, adviser.changed, document.changed):
            signal.connect(self.refresh_if_visible)
        self.answer, self.notes = label(role="answer"), label(role="muted")
        self.doses = ResultTable("The forecast by dose", most_rows=64)
        self.scenarios = ResultTable("The forecast in each scenario", narrowest=70)
        self._tables = holder(column(self.doses, self.scenarios, spacing=GAP + 4))
        body = column(self.answer, self.notes, self._tables, STRETCH)
        self.setLayout(column(scrolling(body)))

    def refresh(self) -> None:
        study, consulted = self.document.study, self._adviser.ask()
        if study is None or consulted is None:
            self._say(*self._adviser.why_none())
            return

        def whole(cancelled: Cancelled) -> Forecast:
            trials = affordable_trials(consulted, len(scenarios_of(study)) + 1, _WORK)
            return Forecasting.of(consulted, trials).run(cancelled)

        def first_look(cancelled: Cancelled) -> Forecast:
            trials = affordable_trials(consulted, 1, _FIRST_WORK)
            return Forecasting.of(consulted, trials, only_from_data=True).run(cancelled)

        self._answerer.ask(question_about(study, self._adviser.next_patient), whole, first_look)
        if (found := self._answerer.answer) is None:
            refusal = self._answerer.refusal
            self._say("No forecast." if refusal else "Working it out…", str(refusal or ""))
            return
        notes = [
            *found.notes,
            *["These are first figures, and more trials are running."] * (len(found.results) == 1),
        ]
        self._say(forecast_in_words(consulted, found), " ".join(notes))
        self._tables.show()
        for view, table in ((self.doses, forecast_by_dose), (self.scenarios, forecast_table)):
            caption, figures = table(consulted, found)
            view.show_table(figures, caption)

    def _say(self, answer: str, notes: str) -> None:
        self.answer.setText(answer)
        self.notes.setText(notes)
        self._tables.hide()
