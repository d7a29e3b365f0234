"""Times the real window, started as the program starts it. Prints [name, seconds, goal] rows."""

import gc
import json
import statistics
import sys
import time
from functools import partial
from itertools import pairwise

from app.main import limit_math_threads


def measure(launched, only_launch):
    limit_math_threads()
    gc.disable()
    from PySide6.QtCore import QEvent, QEventLoop, QObject, Qt, QTimer
    from PySide6.QtTest import QTest
    from PySide6.QtWidgets import QApplication

    from engine.study.limits import MAX_DESIGNS, MAX_SCENARIOS
    from ui.editing.designs import new_draft, with_drugs, with_earlier_rows
    from ui.window.application import open_window

    class Painted(QObject):
        def __init__(self, widget):
            super().__init__(widget)
            self.count = 0
            widget.installEventFilter(self)

        def eventFilter(self, widget, event):
            self.count += event.type() == QEvent.Type.Paint
            return False

    def wait_until(holds):
        while not holds():
            application.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)

    def longest_stall(seconds):
        ticks[:] = [time.perf_counter()]
        end = time.perf_counter() + seconds
        wait_until(lambda: time.perf_counter() > end)
        return max(later - earlier for earlier, later in pairwise([*ticks, time.perf_counter()]))

    def trials_of(design):
        result = live.snapshot.result(design, live.scenario)
        return result.trials if result else 0

    application, ticks = QApplication([]), []
    clock = QTimer(interval=5, timerType=Qt.TimerType.PreciseTimer)
    clock.timeout.connect(lambda: ticks.append(time.perf_counter()))
    clock.start()
    window = open_window(None)
    sys.excepthook = sys.__excepthook__
    start = Painted(window.start.new)
    wait_until(lambda: start.count)
    rows = [["Launch to the start screen, median of 9", time.time() - launched, 1.5]]
    wait_until(lambda: "workspace" in vars(window))
    rows.append(["Launch to ready for a study, median of 9", time.time() - launched, 1.2])
    if only_launch:
        window.shut_down()
        return rows

    workspace, live = window.workspace, window.workspace.live

    def key_presses(name):
        wait_until(lambda: live.snapshot and live.snapshot.is_complete and live.pool.is_ready)
        workspace.show_page(workspace.trial)
        line, plot = workspace.trial.patients.editor.line, workspace.preview.plots.selection
        bars, delays, designs = Painted(plot.viewport()), [], len(window.document.study.designs)
        for patients in range(20, 40):
            longest_stall(0.15)
            line.setText(str(patients)[:-1])
            began = time.perf_counter()
            QTest.keyClicks(line, str(patients)[-1])
            wait_until(lambda: not live.is_stale and len(plot.content.series) == designs)
            bars.count = 0
            wait_until(lambda: bars.count)
            delays.append(time.perf_counter() - began)
        rows.append(
            [f"Key press to new bars, {name}, median of 20", statistics.median(delays), 0.2]
        )
        rows.append([f"Key press to new bars, {name}, slowest", max(delays), 0.2])

    window.start.new.click()
    key_presses("new study")
    window.document.history.setClean()
    window.start.examples["selumetinib"].click()
    key_presses("example")

    window.document.set(("simulation", "trials"), 1_000_000, "Trials")
    for page in (workspace.target, workspace.results):
        workspace.show_page(page)
        longest_stall(0.3)
        rows.append([f"Longest stall in a run, {page.title} page", longest_stall(4), 0.1])
    window.document.history.setClean()
    window.document.open(new_draft() | {"agents": [{"doses": [100, 125, 150, 175, 200, 225]}]})
    wait_until(lambda: live.is_final)
    window.toggle_meeting()
    meeting = window.meeting

    def answers(question, acts, is_settled):
        """From a click to the painting of the new sentence, and of its picture with it."""
        meeting.tabs.setCurrentWidget(question)
        sentence, first, settled = Painted(question.sentence), [], []
        for act in acts:
            wait_until(is_settled)
            longest_stall(0.2)
            said, began = question.sentence.text(), time.perf_counter()
            act()
            wait_until(lambda said=said: question.sentence.text() != said)
            wait_until(lambda: not question.sentence.text().endswith("…"))
            sentence.count = 0
            wait_until(lambda: sentence.count)
            first.append(time.perf_counter() - began)
            wait_until(is_settled)
            settled.append(time.perf_counter() - began)
        name = f"Meeting, {question.title.lower()}"
        rows.append([f"{name}: first redraw, slowest of {len(first)}", max(first), 0.2])
        rows.append([f"{name}: final figures, median", statistics.median(settled), 3])
        question.reset()

    for question, positions in (
        (meeting.fewer, range(15, 25)),
        (meeting.toxic, range(30, 60, 3)),
        (meeting.length, (0, 1, 2, 3, 4, 6, 7, 8, 9, 10)),
    ):
        moves = [partial(question.slider.setValue, each) for each in positions]
        answers(question, moves, lambda plot=question.plot: not plot.heading.caveat)
    clicks = [meeting.cohorts.patients[at].click for at in (5, 5, 4, 3, 4, 3, 2, 2, 0, 0)]
    answers(meeting.cohorts, clicks, lambda: len(meeting.cohorts.answers) == 3)
    window.toggle_meeting()
    began = time.perf_counter()
    workspace.show_page(workspace.improve)
    wait_until(lambda: workspace.improve.sizes.answer)
    rows.append(["Ten-point sample-size curve", time.perf_counter() - began, 10])

    window.document.history.setClean()
    began = time.perf_counter()
    window.start.examples["entrectinib"].click()
    wait_until(lambda: live.snapshot and all(trials_of(design) >= 5 for design in range(2)))
    rows.append(["Entrectinib: click to 5 trials of each design", time.perf_counter() - began, 2])

    def redraws(name, data):
        """Each edit is new, so that no prior is remembered. The simulation runs meanwhile."""
        window.document.history.setClean()
        window.document.open(data)
        application.processEvents()
        workspace.show_page(page := workspace.earlier)
        first, final, stalls = [], [], []
        for patients in range(13, 23):
            wait_until(lambda: "is worth" in page.worth.text() and not window.document.is_preparing)
            longest_stall(0.3)
            ticks[:] = [began := time.perf_counter()]
            page.table.typed.emit(0, 1 + len(data["agents"]), str(patients))
            wait_until(lambda: "is worth" in page.worth.text())
            page.plots[0].viewport().repaint()
            first.append(time.perf_counter() - began)
            wait_until(lambda: not page.plots[0].heading.caveat)
            final.append(time.perf_counter() - began)
            stalls.append(max(later - earlier for earlier, later in pairwise(ticks)))
        rows.append([f"Edit to new prior, {name}, slowest of 10", max(first), 1])
        rows.append([f"Edit to checked prior, {name}, median", statistics.median(final), 5])
        return max(stalls)

    def earlier_trials(count, place=lambda dose, trial: dose):
        return [
            {
                "trial": str(trial),
                "dose": place(dose, trial),
                "patients": 9,
                "dlts": dlts + trial % 2,
            }
            for trial in range(count)
            for dose, dlts in ((10, 0), (20, 1), (40, 3))
        ]

    one = with_earlier_rows(new_draft(), earlier_trials(1))
    three = with_earlier_rows(new_draft(), earlier_trials(3))
    pair = earlier_trials(4, lambda dose, trial: [dose, 0] if trial < 2 else [0, 10 * dose])
    stalls = [
        redraws("one trial", one),
        redraws("three trials", three),
        redraws("two drugs", with_earlier_rows(with_drugs(new_draft(), 2), pair)),
    ]
    rows.append(["Longest stall in those edits", max(stalls), 0.1])

    def stall_of(act):
        began = time.perf_counter()
        act()
        return max(time.perf_counter() - began, longest_stall(1))

    largest = new_draft() | {
        "agents": [{"doses": [1, 2, 3, 4, 5, 6]}],
        "designs": [{"method": "boin"}, {"method": "crm"}] * (MAX_DESIGNS // 2),
        "scenarios": [
            {"toxicity": [round(dose * (0.02 + at / 10_000), 4) for dose in range(1, 7)]}
            for at in range(MAX_SCENARIOS)
        ],
    }
    stalls = [stall_of(lambda: window.document.open(largest))]
    stalls += [stall_of(partial(workspace.show_page, page)) for page in workspace.each_page()]
    rows.append(["The largest study: longest stall on any page", max(stalls), 1])
    window.shut_down()
    return rows


if __name__ == "__main__":
    print(json.dumps(measure(float(sys.argv[1]), "launch" in sys.argv)))
