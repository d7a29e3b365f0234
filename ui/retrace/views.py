"""Retracing a finished trial: the user's own, or one from the gallery."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from PySide6.QtWidgets import QTreeWidget, QTreeWidgetItem, QWidget

from engine.common.cancelling import Cancelled
from engine.common.problems import InputError, refusal
from engine.common.wording import counted, percent
from engine.conduct.published import CREDIT, PublishedTrial, published_trials
from engine.conduct.retrace import Retracing, patients_from_totals, prepare, totals_in
from engine.conduct.table import recorded_patients
from engine.improve.variants import resized
from engine.simulation.runner import Run
from engine.simulation.snapshot import Snapshot
from engine.study.doses import DoseGrid
from engine.study.draft import ABSENT, with_value
from engine.study.limits import MAX_PATIENTS
from engine.study.model import Study
from ui.conduct.state import question_about
from ui.editing.pasting import cells_of
from ui.editing.typed import read_whole
from ui.plots import contents, grid_contents
from ui.plots.bars import BarPlot
from ui.plots.heatmaps import HeatmapPlot
from ui.plots.result_table import ResultTable
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.worker import Answerer
from ui.widgets.basic import (
    STRETCH,
    Picker,
    column,
    holder,
    label,
    row,
    scrolling,
    set_column_width,
    set_width,
)
from ui.widgets.entry_table import LEFT_OUT, Entry, EntryTable
from ui.widgets.messages import Messages
from ui.widgets.page import View
from ui.widgets.theme import SMALL, WIDE

_SIDE = 300
_MOST_RUNS, _MOST_IF_SLOW = 10_000, 100
_TARGETS = (0.25, 0.3)


class Findings(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._answerer, self._published = Answerer(self), 0
        self._answerer.answered.connect(self._show)
        self.messages, self.table = (
            Messages(5),
            ResultTable("What each design would have done", narrowest=80),
        )
        self.bars, self.maps = (
            BarPlot("Chance of selecting each dose"),
            HeatmapPlot("Chance of selecting each combination"),
        )
        self.bars.setMinimumHeight(240)
        layout = column(self.table, self.bars, self.maps, self.messages)
        for part in (self.bars, self.maps):
            layout.setStretchFactor(part, 100)
        layout.addStretch(1)
        self.setLayout(layout)

    @property
    def answer(self) -> tuple[Retracing, Snapshot] | None:
        return self._answerer.answer

    def ask(
        self, question: object, make_ready: Callable[[], Retracing], published: int = 0
    ) -> None:
        def work(cancelled: Cancelled) -> tuple[Retracing, Snapshot]:
            ready = make_ready()
            return ready, Run(
                resized(ready.study, _MOST_RUNS, _MOST_IF_SLOW), cancelled=cancelled
            ).finish()

        self._published = published
        self._answerer.ask(question, work)
        self._show()

    def _show(self) -> None:
        self.bars.draw(None)
        self.maps.draw(None)
        if self.answer is None:
            error = self._answerer.refusal
            self.messages.say(note=str(error) if error else "Retracing…")
        else:
            ready, snapshot = self.answer
            runs = counted(snapshot.study.simulation.trials, "run")
            self.table.show_table(
                ready.table(snapshot),
                f"{runs} of each design, on the real outcomes until those run out. ± is the Monte "
                "Carlo standard error.",
            )
            self.messages.say(cautions=ready.warnings)
            if len(snapshot.grid.shape) == 2:
                # A real trial has no known truth to judge a selection by.
                maps = grid_contents.by_design(snapshot, 0, "selection")
                panels = (replace(each, ringed=(), too_high=(), totals="") for each in maps.panels)
                self.maps.draw(replace(maps, panels=tuple(panels), above=(), ringed=()))
            else:
                marked = ((self._published - 1, "Published"),) * bool(self._published)
                self.bars.draw(
                    replace(
                        contents.selection_bars(snapshot, 0),
                        marked=marked,
                        title="What each would select, had it run the trial",
                    )
                )
        self.table.setVisible(self.answer is not None)
        for plot in (self.bars, self.maps):
            plot.setVisible(plot.content is not None)


class OwnTrial(View):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.source = Picker("Where the outcomes come from", 24)
        self.source.offer(["DLTs at each dose", "The patient table"], 0)
        self.source.activated.connect(self.refresh)
        self.table = EntryTable(
            document, "Patients and DLTs at each dose", most_rows=14, waits_for_enter=True
        )
        self.table.typed.connect(lambda at, place, text: self._store(at, place, lambda: [[text]]))
        self.table.pasted.connect(
            lambda at, place, text: self._store(at, place, lambda: cells_of(text))
        )
        self.messages, self.hint, self.findings = Messages(), label(role="help"), Findings()
        side = holder(
            column(
                label("Enter the finished trial as", "strong"),
                self.source,
                self.table,
                self.messages,
                self.hint,
                STRETCH,
            )
        )
        set_width(side, _SIDE)
        self.setLayout(row(side, scrolling(column(self.findings)), spacing=WIDE))
        document.changed.connect(self.refresh_if_visible)
        document.opened.connect(self._choose_source)
        self._choose_source()

    def _choose_source(self) -> None:
        has_patients = bool(self.document.value(("trial", "patients")))
        self.source.setCurrentIndex(has_patients and not self.document.value(("finished_trial",)))

    @staticmethod
    def _totals(study: Study) -> list[tuple[int, int]]:
        """The totals at each dose. Those of doses that the study has lost go at the next edit."""
        grid, held = DoseGrid.of(study), {}
        for each in study.finished_trial:
            with suppress(InputError):
                held[grid.index_of(each)] = each.dlts, each.patients
        return [held.get(dose, (0, 0)) for dose in range(grid.size)]

    def refresh(self) -> None:
        study, by_patient = self.document.study, bool(self.source.currentIndex())
        self.findings.setVisible(study is not None)
        self.table.setVisible(study is not None and not by_patient)
        self.messages.say([] if study else ["Fix the study's mistakes first."])
        self.hint.setText(
            "Type or import the patients on the Run the trial page."
            if by_patient
            else "Their order is not known, so DLTs are spread evenly among each dose's patients."
        )
        if study is None:
            return
        grid = DoseGrid.of(study)
        entries = [
            [
                LEFT_OUT if dose in grid.gaps else Entry(str(each), is_usual=not pair[1])
                for each in pair[::-1]
            ]
            for dose, pair in enumerate(self._totals(study))
        ]
        self.table.show_entries(["Patients", "DLTs"], grid.labels(), entries)
        self.findings.ask(
            question_about(study, by_patient, study.finished_trial),
            lambda: prepare(
                study,
                recorded_patients(study)
                if by_patient
                else patients_from_totals(grid, totals_in(study)),
            ),
        )

    def _store(self, first: int, left: int, block: Callable[[], list[list[str]]]) -> None:
        if (study := self.document.study) is None:
            return
        grid, totals = DoseGrid.of(study), [list(each[::-1]) for each in self._totals(study)]
        try:
            for dose, line in enumerate(block(), first):
                if dose >= grid.size or left + len(line) > 2:
                    raise refusal(
                        "That does not fit. Copy a row for each dose: patients, then DLTs."
                    )
                totals[dose][left : left + len(line)] = (read_whole(each or "0") for each in line)
                if not all(
                    isinstance(each, int) and 0 <= each <= MAX_PATIENTS for each in totals[dose]
                ):
                    raise refusal(
                        f"{grid.label(dose)}: enter a whole number, from 0 to {MAX_PATIENTS:,}."
                    )
                if totals[dose][0] and dose in grid.gaps:
                    raise refusal(f"{grid.label(dose)} is left out. Put it back on the Doses page.")
                if totals[dose][1] > totals[dose][0]:
                    raise refusal(
                        f"{grid.label(dose)} would have more DLTs than patients. Enter the "
                        "patients first."
                    )
        except InputError as error:
            self.messages.say([str(error)])
            return
        kept = [
            grid.as_recorded(dose) | {"patients": patients, "dlts": dlts}
            for dose, (patients, dlts) in enumerate(totals)
            if patients
        ]
        self.document.edit(
            with_value(self.document.draft, ("finished_trial",), kept or ABSENT), "Finished trial"
        )


class Gallery(View):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.trials = QTreeWidget()
        self.trials.setRootIsDecorated(False)
        self.trials.setAccessibleName("Published trials")
        self.trials.setHeaderLabels(["Trial", "MTD", "BOIN", "CRM"])
        self.trials.addTopLevelItems(
            [QTreeWidgetItem([each.name, str(each.mtd)]) for each in published_trials()]
        )
        for place, width in enumerate((140, 48, 50, 44)):
            set_column_width(self.trials.header(), place, width)
        self.trials.setCurrentIndex(self.trials.model().index(0, 0))
        self.trials.currentItemChanged.connect(self.refresh)
        self.target = Picker("Target DLT rate", 5)
        self.target.offer([percent(each) for each in _TARGETS], 0)
        self.target.activated.connect(self.refresh)
        self.name, self.record, self.findings = label(role="lead"), label(), Findings()
        self.overall, self._everyone = label(role="help"), Answerer(self)
        self._everyone.answered.connect(self._compare)
        side = holder(column(self.overall, self.trials, label(CREDIT, "help")))
        set_width(side, _SIDE)
        top = row(self.name, label("Target", "strong", wraps=False), self.target)
        top.setStretch(0, 1)
        body = column(column(top, self.record, spacing=SMALL), self.findings)
        body.setStretch(1, 1)
        self.setLayout(row(side, scrolling(body), spacing=WIDE))

    def refresh(self) -> None:
        trial: PublishedTrial = published_trials()[self.trials.currentIndex().row()]
        target, counts = (
            _TARGETS[self.target.currentIndex()],
            ",  ".join(f"{dlts}/{patients}" for dlts, patients in trial.totals),
        )
        self.name.setText(f"{trial.name} published level {trial.mtd} as the MTD.")
        self.record.setText(" ".join([f"DLTs/patients by level:  {counts}.", *trial.notes]))
        self.findings.ask((trial, target), lambda: trial.retracing(target), trial.mtd)
        self._everyone.ask(
            target, lambda _: [each.retracing(target).same_data for each in published_trials()]
        )
        self._compare()

    def _compare(self) -> None:
        trials, agreeing = published_trials(), 0
        selections = self._everyone.answer or [{}] * len(trials)
        for at, (trial, selected) in enumerate(zip(trials, selections, strict=True)):
            agreeing += selected.get("BOIN") == trial.mtd
            for place, name in enumerate(("BOIN", "CRM"), start=2):
                if item := self.trials.topLevelItem(at):
                    item.setText(place, str(selected.get(name) or "–"))
        count = agreeing if self._everyone.answer else "…"
        self.overall.setText(
            f"From the same data, BOIN selects the published level in {count} of the "
            f"{len(trials)} trials."
        )
