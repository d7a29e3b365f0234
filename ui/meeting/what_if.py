"""The meeting view: what-if controls and large results, for a projector."""

import math
from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QSlider, QWidget

from engine.common.problems import InputError
from engine.common.tables import Table
from engine.common.wording import counted, percent
from engine.designs.catalogue.parsing import parse_study
from engine.results.figures import MEASURES, WHOLE_MEASURES
from engine.results.pins import Contrast, pin_of
from engine.results.verdict import verdict_of
from engine.results.whole_trial import WholeTrial
from engine.simulation.snapshot import Snapshot
from engine.study import limits
from engine.study.model import Pin
from ui.editing import scenarios as edits
from ui.editing.draft import ABSENT, Draft, is_number, unused_name, with_value
from ui.editing.log import log_of
from ui.editing.outline import Outline
from ui.editing.whole_trial import needs_response, stage_size, with_stage_size
from ui.plots import balance, contents, grid_contents
from ui.plots.balance import BalancePlot
from ui.plots.bars import BarPlot
from ui.plots.curves import Curve, CurvePlot, Curves, rates_of
from ui.plots.heatmaps import HeatmapPlot
from ui.plots.marks import Role
from ui.plots.result_table import ResultTable
from ui.results.view import ResultsView
from ui.state.document import Document
from ui.state.live import LiveResults, State
from ui.widgets.basic import STRETCH, Picker, button, column, label, row, scrolling
from ui.widgets.messages import Messages
from ui.widgets.theme import GAP, WIDE

ZOOM = 1.4
_NO_ROOM = "The study has no room for this pin. Remove another, or compare fewer designs."
_SHOWN = [
    each
    for each in MEASURES
    if each.key
    in ("correct_selection", "treated_above_mtd", "treated_at_excess", "total_patients", "duration")
]
_LONGEST_HOLD_MS = 250


class WhatIf(QWidget):
    """A slider for one of the study's numbers."""

    def __init__(self, name: str, key: str, least: int, most: int, steps_a_unit: int = 1) -> None:
        super().__init__()
        self.name, self.key, self._limits, self._steps = name, key, (least, most), steps_a_unit
        self.slider, self._text = (
            QSlider(Qt.Orientation.Horizontal),
            label(role="strong", wraps=False),
        )
        self.slider.setAccessibleName(name)
        self.slider.setPageStep(1 if most < 10 else 3)
        self.setLayout(column(self._text, self.slider, spacing=0))

    @property
    def value(self) -> float:
        return self.slider.value() / self._steps if self._steps > 1 else self.slider.value()

    def stated_in(self, draft: Draft) -> object:
        return draft.get(self.key, 3)

    def edited(self, draft: Draft, value: float) -> Draft:
        return draft | {self.key: value}

    def say(self, value: float) -> None:
        self._text.setText(f"{self.name}: {percent(value) if self._steps > 1 else value}")

    def show_value(self, value: object, top: int) -> None:
        if is_number(value) and not self.slider.isSliderDown():
            assert isinstance(value, int | float)
            position = min(round(value * self._steps), top)
            self.slider.blockSignals(True)
            self.slider.setRange(
                max(min(self._limits[0], position), 1),
                min(max(self._limits[1], math.ceil(1.25 * position)), top),
            )
            self.slider.setValue(position)
            self.slider.blockSignals(False)
            self.say(value)


class StageSize(WhatIf):
    def stated_in(self, draft: Draft) -> object:
        return stage_size(draft)

    def edited(self, draft: Draft, value: float) -> Draft:
        return with_stage_size(draft, int(value))


class MeetingView(ResultsView):
    left = Signal()
    manual_place = "meeting.md"

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.setObjectName("meeting")
        self._held: Callable[[], None] | None = None
        self._hold = QTimer(self, singleShot=True, interval=_LONGEST_HOLD_MS)
        self._hold.timeout.connect(self._release)
        self.patients, self.target, self.cohort, self.stage = self.sliders = (
            WhatIf("Most patients", "max_patients", 6, 72),
            WhatIf("Target DLT rate", "target", 10, 45, 100),
            WhatIf("Cohort size", "cohort_size", 1, 6),
            StageSize("Second stage, each dose", "second_stage", 5, 50),
        )
        for each in self.sliders:
            each.slider.valueChanged.connect(partial(self._slide, each))
            each.slider.sliderReleased.connect(self._end_drag)
        self.answer, self.caveat, self.messages = (
            label(role="lead"),
            label(role="muted", wraps=False),
            Messages(1),
        )
        self.curves, self.selection = (
            CurvePlot("True DLT rates"),
            BarPlot("Chance of selecting each dose"),
        )
        self.truth_map, self.selection_map = (
            HeatmapPlot("True DLT rate"),
            HeatmapPlot("Chance of selecting each combination"),
        )
        self.curves.dragged.connect(self._drag)
        self.curves.released.connect(self._end_drag)
        self.table = ResultTable("Comparison of designs", zoom=ZOOM)
        self.balance = BalancePlot(balance.NAME)
        plots = (self.curves, self.truth_map, self.selection, self.selection_map, self.balance)
        for plot in plots:
            plot.zoom = ZOOM
        self.marked += [*plots[1:], self.table]
        self.scope = Picker("Scenarios in the table", 15)
        self.scope.offer(["This scenario", "All scenarios"], 1)
        self.pins = Picker("Pinned result to compare with", 32)
        for picker in (self.scope, self.pins):
            picker.activated.connect(self.refresh)
        self.pin, self.unpin = (
            button("Pin this result", self._pin),
            button("Remove pin", self._unpin),
        )
        self.go_back = button("Go back to it", self._go_back)
        self.leave = button("Leave (Esc)", self.left.emit)
        charts = row(*plots)
        for at, stretch in enumerate((2, 2, 3, 3, 2)):
            charts.setStretch(at, stretch)
        bottom = row(self.scope, self.pin, self.pins, self.go_back, self.unpin, STRETCH)
        body = column(
            self.answer,
            row(*self.sliders, spacing=2 * WIDE),
            self.messages,
            self.scenario_row(STRETCH, self.caveat, self.leave),
            charts,
            self.table,
            spacing=GAP,
        )
        body.setStretch(4, 1)
        # However many designs there are, the buttons stay on the screen.
        body.setContentsMargins(WIDE, GAP, WIDE, 0)
        bottom.setContentsMargins(WIDE, 0, WIDE, GAP)
        self.setLayout(column(scrolling(body), bottom))
        self.setFocusProxy(self.patients.slider)
        document.changed.connect(self._follow_study)
        live.updated.connect(self._release, Qt.ConnectionType.QueuedConnection)

    def _change(self, edit: Callable[[], None]) -> None:
        """Moves are held until the last one has shown something, or else none ever would."""
        self._held = edit
        if not self._hold.isActive():
            self._release()

    def _release(self) -> None:
        edit, self._held = self._held, None
        self._hold.stop()
        if edit is not None:
            edit()
            self._hold.start()

    def _end_drag(self) -> None:
        self._release()
        self.document.end_gesture()

    def _slide(self, control: WhatIf, *_: object) -> None:
        control.say(control.value)
        self._change(partial(self._set, control, control.value))

    def _set(self, control: WhatIf, value: float) -> None:
        entries = len(log_of(self.document.draft))
        self.document.edit(control.edited(self.document.draft, value), control.name, (control.key,))
        was_agreed = len(log_of(self.document.draft)) > entries
        if was_agreed or control.stated_in(self.document.draft) != value:
            # A question took the mouse, so the slider never heard of its release.
            self._held = None
            control.slider.setSliderDown(False)
            self._follow_study()

    def _drag(self, dose: int, rate: float) -> None:
        self._change(partial(self._set_rate, dose, rate))

    def _set_rate(self, dose: int, rate: float) -> None:
        draft = self.document.draft
        # An undo may have taken away the point while its move was held.
        if not (shown := edits.shown_scenarios(draft)):
            return
        scenario = self.live.scenario_among(len(shown))
        if dose < len(shown[scenario]["toxicity"]):
            self.live.show_scenario(scenario)
            changed = edits.with_rate(draft, scenario, (dose,), rate)
            self.document.edit(changed, "Scenario", (scenario, dose))

    def _follow_study(self) -> None:
        if not self.isVisible():
            return
        draft, outline = self.document.draft, Outline(self.document.draft)
        for each in self.sliders if self._held is None else ():
            each.show_value(
                each.stated_in(draft), 99 if each is self.target else limits.MAX_PATIENTS
            )
        self.stage.setVisible(stage_size(draft) is not None)
        self.messages.say([each.message for each in self.document.problems])
        names, chosen = [each["name"] for each in draft.get("pins", ())], self.pins.currentIndex()
        is_same = self.pins.count() == len(names) + 1
        self.pins.offer(
            ["No comparison", *(f"Against: {name}" for name in names)],
            chosen if is_same else len(names),
        )
        self.pins.setVisible(bool(names))
        for part in (self.go_back, self.unpin):
            part.setVisible(self.pins.currentIndex() > 0)
        for plot in (self.curves, self.selection, self.truth_map, self.selection_map):
            plot.setVisible(isinstance(plot, HeatmapPlot) == outline.has_two_drugs)
        if not outline.has_two_drugs and (shown := edits.shown_scenarios(draft)):
            scenario = shown[self.live.scenario_among(len(shown))]
            others = (
                Curve("Subgroups", Role.BACKGROUND, rates_of(each["toxicity"]))
                for each in scenario.get("subgroups", ())
                if each.get("toxicity")
            )
            responses = (
                [scenario["efficacy"]] if needs_response(draft) and scenario.get("efficacy") else []
            )
            curves = (
                Curve("DLT" * bool(responses), Role.EDITED, rates_of(scenario["toxicity"])),
                *(Curve("Response", Role.TRUTH, rates_of(each)) for each in responses),
                *others,
            )
            self.curves.draw(
                Curves(
                    "True DLT rate: drag a point",
                    outline.axes[0],
                    outline.target,
                    curves,
                    is_full_scale=True,
                )
            )
        self.curves.setEnabled(bool(edits.shown_scenarios(draft)))
        self.mark()

    def refresh(self) -> None:
        self._follow_study()
        super().refresh()

    @property
    def _pinned(self) -> Pin | None:
        at = self.pins.currentIndex() - 1
        return Pin.model_validate(self.document.draft["pins"][at]) if at >= 0 else None

    def draw(self, snapshot: Snapshot) -> None:
        trial, scenario, pin = WholeTrial(snapshot), self.live.scenario, self._pinned
        comparison, sentences = trial.both_stages, verdict_of(trial).headlines
        measures = WHOLE_MEASURES if trial.staged else _SHOWN
        # The last sentence stays until the next is ready, or the whole view would jump.
        self.answer.setText(" ".join(sentences) or self.answer.text() or "Simulating…")
        self.answer.setEnabled(bool(sentences))
        if len(snapshot.grid.shape) == 2:
            self.truth_map.draw(grid_contents.true_rates(snapshot, scenario))
            self.selection_map.draw(grid_contents.by_design(snapshot, scenario, "selection"))
        else:
            self.selection.draw(contents.selection_bars(snapshot, scenario))
        comparison.averaged = comparison.averaged if self.scope.currentIndex() else [scenario]
        self.balance.setVisible(len(trial.staged or snapshot.designs) > 1)
        # Many designs' legends would leave no room to plot in. The view scrolls instead.
        self.balance.setMinimumHeight(min(max(50 * len(snapshot.designs), 200), 450))
        self.balance.draw(balance.balance_of(trial))
        if pin is None:
            whole = comparison.overview(measures)
            table, caption = (
                Table(whole.headings, whole.rows[: len(snapshot.designs)]),
                comparison.error_note(),
            )
        else:
            table, caption = (
                Contrast(pin, snapshot).table(comparison.averaged, measures),
                "Pinned → now, then the difference ± its paired error.",
            )
        self.table.show_table(table, f"{comparison.scope()}. {caption}")

    def mark(self) -> None:
        super().mark()
        self.caveat.setText(self.live.caveat)
        self.pin.setEnabled(self.live.state is State.COMPLETE)
        if self.is_dimmed:
            self.answer.setEnabled(False)

    def _pin(self) -> None:
        draft, snapshot = self.document.draft, self.live.snapshot
        if snapshot is None:
            return
        if snapshot.is_large:
            self.messages.say([_NO_ROOM])
            return
        study, pins = snapshot.study, draft.get("pins", [])
        name = (
            f"{counted(study.max_patients, 'patient')}, {percent(study.target)}, cohorts of "
            f"{study.cohort_size}"
        )
        if (size := stage_size(draft)) is not None:
            name += f", then {size} a dose"
        pins = [
            *pins,
            pin_of(snapshot, unused_name(name, [each["name"] for each in pins])).model_dump(
                mode="json"
            ),
        ]
        if (
            len(pins) > limits.MAX_PINS
            or sum(len(each["results"]) for each in pins) > limits.MAX_PINNED_RESULTS
        ):
            self.messages.say([_NO_ROOM])
            return
        self._edit(draft | {"pins": pins}, "Pin")

    def _unpin(self) -> None:
        rest = with_value(self.document.draft["pins"], (self.pins.currentIndex() - 1,), ABSENT)
        self._edit(with_value(self.document.draft, ("pins",), rest or ABSENT), "Remove pin")

    def _go_back(self) -> None:
        if (pin := self._pinned) is None:
            return
        try:
            parse_study(pin.study)
        except InputError as error:
            self.messages.say([f"The pinned study is damaged. {error}"])
            return
        kept = {
            key: value
            for key, value in self.document.draft.items()
            if key in ("pins", "title", "notes", "trial", "finished_trial")
        }
        self._edit(pin.study | kept, "Go back to pin")

    def _edit(self, draft: Draft, name: str) -> None:
        self.document.edit(draft, name)
        self.refresh()
