"""What the meeting's questions share: one sentence, one control and one picture."""

from collections.abc import Callable
from typing import Any, ClassVar

from PySide6.QtCore import Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QSlider, QStyle

from engine.common.cancelling import Cancelled
from engine.common.problems import InputError
from engine.designs.catalogue.parsing import parse_study
from engine.designs.catalogue.scenarios import scenarios_of
from engine.improve.what_if import Tried, tries
from engine.results.summaries import Summary, summary_of
from engine.results.whole_trial import Group, WholeTrial
from engine.simulation.runner import Run
from engine.simulation.snapshot import Snapshot
from engine.study.draft import Draft
from engine.study.model import Study
from ui.plots.plot import Plot
from ui.plots.rows import Row, Rows
from ui.state.document import Document
from ui.state.live import LiveResults
from ui.state.worker import Worker
from ui.widgets.basic import Part, column, label, row, scrolling, set_height, set_width
from ui.widgets.page import View
from ui.widgets.theme import GAP, WIDE

ZOOM = 1.4
NEEDS_FIXING = "Fix the study's mistakes first."
_HANDLE = 26
Answers = dict[int, tuple[int, Tried]]
"""The slider's position and what was found there, for each design."""


class Question(View):
    title: ClassVar[str]

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__(document, live)
        self.design = 0
        """The one that the sentence is about."""
        self.sentence = label(role="answer")
        self.sentence.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.sentence.setMinimumHeight(68)
        self.worker = Worker(self)

    def lay_out(self, control: Part, picture: Part) -> None:
        body = column(self.sentence, control, picture, spacing=GAP + 4)
        body.setStretch(2, 1)
        body.setContentsMargins(0, WIDE, 0, 0)
        self.setLayout(column(scrolling(body)))

    def reset(self) -> None:
        """Go back to the study as it stands."""
        self.worker.cancel()

    @property
    def change(self) -> str:
        """What has been tried here that the study could keep, in words."""
        return ""

    def edited(self, draft: Draft) -> Draft:
        return draft


class Slider(QSlider):
    def __init__(self, name: str) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setAccessibleName(name)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        """One click goes straight to a value, where Qt's own slider would move by a step."""
        if event.button() == Qt.MouseButton.LeftButton:
            place, span = round(event.position().x()) - _HANDLE // 2, self.width() - _HANDLE
            self.setValue(
                QStyle.sliderValueFromPosition(self.minimum(), self.maximum(), place, span)
            )
        super().mousePressEvent(event)


class SliderQuestion(Question):
    """Simulates a changed copy of the study, roughly at first and then in full."""

    heading = "How 100 trials end"

    def __init__(self, document: Document, live: LiveResults, plot: Plot[Rows]) -> None:
        super().__init__(document, live)
        self.plot, self.slider = plot, Slider(self.title)
        self.plot.magnification = ZOOM
        self.reading = label(role="strong")
        set_width(self.reading, 340)
        set_height(self.slider, 32)
        self.control = row(self.reading, self.slider, spacing=WIDE)
        self.usual: int | None = None
        """The slider's position for the study as it stands, once there is a study."""
        self.answers: Answers = {}
        self._asked: object = None
        self._refusal = ""
        self.slider.valueChanged.connect(self.refresh)
        for signal in (self.worker.progressed, self.worker.succeeded):
            signal.connect(self._receive)
        live.updated.connect(self.refresh_if_visible)
        self.setFocusProxy(self.slider)

    def positions(self, snapshot: Snapshot) -> tuple[int, int, int]:
        """The slider's lowest, its usual and its highest."""
        raise NotImplementedError

    def read(self, position: int) -> str:
        raise NotImplementedError

    def say(self, position: int, group: Group, now: Summary, before: Summary | None) -> str:
        raise NotImplementedError

    def to_simulate(self, draft: Draft) -> Study:
        study = parse_study(self.edited(draft)).without_records()
        return study.model_copy(update={"scenarios": scenarios_of(study)})

    def scenarios(self, group: Group) -> tuple[list[int], list[int]]:
        """The answer's scenarios, in the study as it stands and in the changed one."""
        return group.comparison.averaged, group.comparison.averaged

    @property
    def is_moved(self) -> bool:
        return self.usual is not None and self.slider.value() != self.usual

    @property
    def change(self) -> str:
        return self.read(self.slider.value()) if self.is_moved and not self._refusal else ""

    def reset(self) -> None:
        super().reset()
        self.usual, self.answers, self._asked, self._refusal = None, {}, None, ""

    def refresh(self) -> None:
        snapshot = None if self.live.is_stale else self.live.snapshot
        self.slider.setEnabled(snapshot is not None)
        if snapshot is None:
            self.sentence.setText("Simulating…" if self.document.study else NEEDS_FIXING)
            self.plot.draw(None)
            return
        if self.usual is None:
            lowest, self.usual, highest = self.positions(snapshot)
            self.slider.blockSignals(True)
            self.slider.setRange(lowest, highest)
            self.slider.setValue(self.usual)
            self.slider.blockSignals(False)
        whole = WholeTrial(snapshot)
        self.reading.setText(self.read(self.slider.value()))
        self._ask(whole)
        self.draw(whole)

    def _ask(self, whole: WholeTrial) -> None:
        if self._asked == (position := self.slider.value()):
            return
        self._asked, self._refusal = position, ""
        try:
            study = self.to_simulate(self.document.draft)
        except InputError as error:
            self._refusal = f"That cannot be tried. {error.problems[0].message}"
            self.worker.cancel()
            return
        first, count = self.design, len(study.designs)
        among = [self.scenarios(whole.group_of(each))[1] for each in range(count)]

        def job(cancelled: Cancelled, publish: Callable[[Any], None]) -> Answers:
            def simulate(changed: Study) -> Snapshot:
                return Run(changed, cancelled=cancelled).finish()

            found: Answers = {}
            for each in tries(study, whole, among, first, simulate):
                found[each.summary.design] = position, each
                publish(dict(found))
            return found

        self.worker.submit(job)

    def _receive(self, found: Answers) -> None:
        # A design's last answer stays until its next comes, or the picture would flicker.
        self.answers |= found
        self.refresh_if_visible()

    def _row(self, whole: WholeTrial, design: int) -> Row:
        group, name = whole.group_of(design), whole.snapshot.design_names[design]
        before = summary_of(group, design, self.scenarios(group)[0])
        if design not in self.answers:
            return Row(name, before)
        position, tried = self.answers[design]
        if position != self.usual:
            return Row(name, tried.summary, before)
        # As it stands, the figures are those of the Results page.
        return Row(name, before if before and before.months_range else tried.summary)

    def draw(self, whole: WholeTrial) -> None:
        rows = tuple(self._row(whole, each) for each in range(len(whole.snapshot.design_names)))
        own, said = rows[self.design], "Simulating…"
        if own.now and self.design in self.answers:
            position, tried = self.answers[self.design]
            said = self.say(position, tried.group, own.now, own.before)
        self.sentence.setText(self._refusal or said)
        weighs_response = any(each.weighs_response for each in whole.groups)
        self.plot.draw(Rows(self.heading, rows, weighs_response))
        finished = [
            at == self.slider.value() and each.is_final for at, each in self.answers.values()
        ]
        is_final = whole.snapshot.is_complete and sum(finished) == len(rows)
        self.plot.mark("" if is_final else "Provisional", is_dimmed=bool(self._refusal))
