"""One simulated trial, to step through patient by patient."""

from collections.abc import Callable
from typing import Any

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QSlider

from engine.common.wording import counted
from engine.simulation.example import ExampleTrial, Part, example_trial
from engine.simulation.snapshot import Snapshot
from engine.study.grades import CATEGORIES
from ui.plots import belief_contents, example_contents, grid_contents
from ui.plots.bars import BarPlot
from ui.plots.curves import CurvePlot
from ui.plots.dose_sequence import DoseSequencePlot
from ui.plots.heatmaps import HeatmapPlot
from ui.plots.overdose import OverdosePlot
from ui.plots.plot import Plot
from ui.plots.timeline import TimelinePlot
from ui.plots.trade_off import TradeOffPlot
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.worker import Worker
from ui.widgets.basic import STRETCH, Picker, button, card, column, label, row

_MS_A_PATIENT = 650


class Example(ResultsView):
    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.trial: ExampleTrial | None = None
        self._asked: tuple[object, ...] = ()
        self._chosen: int | None = None
        self._number = 0
        self.worker = Worker(self)
        self.worker.succeeded.connect(self._receive)
        self.design = Picker("Design", 18)
        self.design.activated.connect(self._choose)
        self.another = button("Another trial", self._show_another)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setAccessibleName("Patients so far")
        self.slider.valueChanged.connect(self._show_moment)
        self.back = button("Previous patient", lambda: self._step(-1))
        self.forward = button("Next patient", lambda: self._step(1))
        self.play = button("Play", self._play_or_pause)
        self.play.setMinimumWidth(76)
        self._timer = QTimer(self, interval=_MS_A_PATIENT)
        self._timer.timeout.connect(self._tick)
        self.event_text, self.account = label(role="lead"), label()
        self.account.setMinimumHeight(36)
        self.account.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.dose_sequence = DoseSequencePlot("Patients")
        self.curves = CurvePlot("Estimated DLT rate")
        self.route_map = HeatmapPlot("Route across the grid")
        self.belief_map = HeatmapPlot("What the design believes")
        self.timeline = TimelinePlot("Timeline")
        self.inclusion = BarPlot("Chance that each characteristic matters")
        self.overdose = OverdosePlot("Chance of an overdose")
        self.trade_off = TradeOffPlot("Trade-off between response and toxicity")
        self.marked += [
            self.dose_sequence,
            self.timeline,
            self.route_map,
            self.curves,
            self.belief_map,
            self.inclusion,
            self.overdose,
            self.trade_off,
        ]
        for plot in (self.overdose, self.trade_off):
            plot.hide()
        self._plots = row(*self.marked)
        top = self.scenario_row(
            label("and the design is", "strong", wraps=False), self.design, STRETCH, self.another
        )
        body = column(
            top,
            card(self.event_text, self.account, spacing=2),
            self._plots,
            row(self.play, self.back, self.forward, self.slider),
        )
        body.setStretch(2, 1)
        self.setLayout(body)
        document.opened.connect(self._forget)

    def _forget(self) -> None:
        self._chosen, self._number = None, 0

    def _choose(self, position: int) -> None:
        self._chosen = position
        self.refresh()

    def _show_another(self) -> None:
        self._number += 1
        self.refresh()

    def clear(self) -> None:
        super().clear()
        self.worker.cancel()
        self.trial, self._asked = None, ()
        self.event_text.setText("There is no trial to show yet.")
        self.account.clear()

    def draw(self, snapshot: Snapshot) -> None:
        last = len(snapshot.design_names) - 1
        learners = [at for at, design in enumerate(snapshot.designs) if design.needs.covariates]
        learners += [at for at, design in enumerate(snapshot.designs) if design.backfill]
        position = next(iter(learners), last) if self._chosen is None else min(self._chosen, last)
        self.design.offer(snapshot.design_names, position)
        design = snapshot.designs[position]
        has_calendar = design.needs.pending or design.doses_by_subgroup or design.acts_on_arrivals
        shown: list[object] = [
            self.timeline if has_calendar else self.dose_sequence,
            self.curves,
        ]
        shown += [self.inclusion] * bool(design.needs.covariates and snapshot.study.covariates)
        if len(snapshot.grid.shape) == 2:
            shown = [self.route_map, self.belief_map]
        for plot in self.marked[:-2]:
            plot.setVisible(plot in shown)
        for plot, share in ((self.timeline, 2), (self.curves, 1)):
            # A whole trial has many more patients to tell apart.
            self._plots.setStretchFactor(plot, share * design.settings.has_parts)
        study, scenario = snapshot.study, self.live.scenario
        self._number %= study.simulation.trials
        number = self._number
        if self._asked != (asked := (study, position, scenario, number)):
            # The last trial must not stand under the new choice while this one is worked out.
            self.clear()
            self.event_text.setText("Simulating…")
            self._asked = asked
            self.worker.submit(
                lambda cancelled, _: example_trial(study, position, scenario, number, cancelled)
            )
        self._show_moment()

    def mark(self) -> None:
        for part in self.marked:
            part.mark(self.live.caveat if self.live.is_stale else "", self.is_dimmed)

    def _receive(self, trial: ExampleTrial) -> None:
        self.trial = trial
        was_at_end = 0 < self.slider.value() == self.slider.maximum()
        self.slider.setRange(0, len(trial.doses))
        if was_at_end:
            self.slider.setValue(len(trial.doses))
        self._show_moment()

    def _step(self, patients: int) -> None:
        self.slider.setValue(self.slider.value() + patients)

    def _play_or_pause(self) -> None:
        if self._timer.isActive():
            self._timer.stop()
        else:
            if self.slider.value() == self.slider.maximum():
                self.slider.setValue(0)
            self._timer.start()
        self.play.setText("Pause" if self._timer.isActive() else "Play")

    def _tick(self) -> None:
        self._step(1)
        if self.slider.value() == self.slider.maximum() or not self.isVisible():
            self._play_or_pause()

    def _show_moment(self) -> None:
        trial, size = self.trial, self.slider.value()
        if trial is None or size > len(trial.doses):
            return
        self.event_text.setText(self._event(trial, size))
        self.account.setText(trial.beliefs[size].account)
        title = f"Trial {self._number + 1:,}: {size} of {counted(len(trial.doses), 'patient')}"
        plots: dict[Plot[Any], Callable[[], Any]] = {
            self.route_map: lambda: grid_contents.route_so_far(trial, size, title),
            self.belief_map: lambda: belief_contents.surface(
                trial.grid, trial.name, trial.target, trial.beliefs[size]
            ),
            self.dose_sequence: lambda: example_contents.dose_sequence(trial, size, title),
            self.timeline: lambda: example_contents.timeline(trial, size, title),
            self.curves: lambda: example_contents.estimates(trial, size),
            self.inclusion: lambda: example_contents.inclusion(trial, size),
        }
        for plot, content in plots.items():
            if not plot.isHidden():
                plot.draw(content())
        belief_contents.draw_extras(
            self.overdose, self.trade_off, trial.grid, trial.design, trial.beliefs[size]
        )

    def _event(self, trial: ExampleTrial, size: int) -> str:
        if not size:
            return f"Trial {self._number + 1:,}, before the first patient."
        patient = trial.patients[size - 1]
        traits = ", ".join(
            f"{name}: {level}" for name, level in list(patient.characteristics.items())[:4]
        )
        event = (
            f"Patient {size}{f' ({traits})' if traits else ''} got {trial.grid.label(patient.dose)}"
        )
        if trial.overlaps:
            part = f" ({patient.part.value.lower()})" if patient.part is not Part.COHORT else ""
            return (
                f"{event}{part} on day {patient.enrolled_on:.0f}. It is now day "
                f"{trial.beliefs[size].day:.0f}."
            )
        response = (
            f" and {'no ' if patient.response_on is None else ''}response"
            if trial.uses_response
            else ""
        )
        worst = (
            f" Worst event: {CATEGORIES[max(patient.grade - 1, 0)]}."
            if patient.grade is not None
            else ""
        )
        auc = f" AUC: {patient.auc:.3g}." if patient.auc else ""
        return (
            f"{event} and had {'no' if patient.dlt_on is None else 'a'} DLT{response}.{worst}{auc}"
        )
