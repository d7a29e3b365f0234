"""The strip that says how far the simulation is, or what stands in its way."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QProgressBar, QSizePolicy, QWidget

from engine.common.wording import counted, some_of
from ui.state.document import Document
from ui.state.live import LiveResults, State
from ui.widgets.basic import button, label, row, set_width

_STEPS = 1000


def _time_left(seconds: float | None) -> str:
    """The end of the status line, once the pace is known.

    >>> _time_left(80), _time_left(600), _time_left(7200)
    (', about 80 seconds left', ', about 10 minutes left', ', about 2 hours left')
    """
    if seconds is None:
        return ""
    size, unit = (
        (3600, "hour") if seconds > 5400 else (60, "minute") if seconds > 90 else (1, "second")
    )
    return f", about {counted(max(round(seconds / size), 1), unit)} left"


class RunStatus(QWidget):
    mistake_wanted = Signal()

    def __init__(self, document: Document, live: LiveResults) -> None:
        super().__init__()
        self._document, self._live = document, live
        self.bar = QProgressBar(maximum=_STEPS, textVisible=False)
        self.bar.setAccessibleName("Progress of the simulation")
        set_width(self.bar, 140)
        self.action = button("Stop", self._act, "link")
        self.text = label(role="muted", wraps=False)
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        layout = row(self.bar, self.action, self.text)
        layout.setStretch(2, 1)
        self.setLayout(layout)
        live.state_changed.connect(self.refresh)

    def refresh(self) -> None:
        live, study = self._live, self._document.study
        progress = 0 if live.is_stale or live.snapshot is None else live.snapshot.progress
        # Left to itself, the bar repaints the whole window there and then.
        self.bar.setUpdatesEnabled(False)
        self.bar.setValue(int(_STEPS * progress))
        self.bar.setUpdatesEnabled(True)
        self.action.setVisible(live.state is not State.COMPLETE)
        if study is None:
            self.action.setText("Show me")
            mistakes = counted(len(self._document.problems), "mistake")
            self.text.setText(f"⚠  Fix {mistakes}, and the simulation will go on.")
            return
        total = counted(study.simulation.trials, "trial")
        done = f"{int(100 * progress)}%"
        complete = f"✓  {total} of each design in each scenario, seed {study.simulation.seed}"
        if live.snapshot and (
            exact := [live.snapshot.design_names[at] for at in live.snapshot.exact_designs]
        ):
            others = f". The rest: {total} in each scenario, seed {study.simulation.seed}"
            is_all = len(exact) == len(live.snapshot.design_names)
            complete = f"✓  Exact results for {some_of(exact, 3)}{others * (not is_all)}"
        if not live.is_final:
            complete += ". Still checking the verdict…"
        texts = {
            State.RUNNING: f"Simulating {total}: {done}{_time_left(live.seconds_left)}",
            State.STOPPED: f"Stopped at {done} of {total}",
        }
        self.action.setText("Stop" if live.state is State.RUNNING else "Run again")
        self.text.setText(texts.get(live.state, complete))

    def _act(self) -> None:
        if self._document.study is None:
            self.mistake_wanted.emit()
        elif self._live.state is State.RUNNING:
            self._live.stop()
        else:
            self._live.start()
