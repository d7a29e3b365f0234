import json
import multiprocessing

import pytest
from PySide6.QtCore import Qt

from app.main import main
from engine import Simulation
from tests.support import data_of
from ui.state.live import State


def printed_results(path, capsys, jobs):
    assert main(["simulate", str(path), "--json", "--jobs", str(jobs)]) == 0
    return json.loads(capsys.readouterr().out)["results"]


def results_of(snapshot):
    return Simulation.of(snapshot, 0).to_json()["results"]


def test_a_new_study_saved_and_reopened_gives_the_numbers_of_the_command(user, asked, capsys):
    user.new_study()
    workspace = user.workspace
    user.type_in(workspace.trial.name, "First trial")
    user.type_in(workspace.trial.patients, "24")
    user.click(workspace.next)
    user.paste_at(workspace.doses.agent.table, 0, 0, "5\r\n10\r\n15\r\n25\r\n")
    user.pick(workspace.doses.start.editor.picker, "10 mg")
    user.click(workspace.next)
    user.type_in(workspace.target.target, "30")
    for _ in range(3):
        user.click(workspace.next)
    shown = results_of(user.wait_for_verdict())
    summary = workspace.results.summary
    assert summary.isVisible()
    assert "the right dose" in summary.answer.text()
    assert [each.name.text() for each in summary.cards.shown] == ["3+3", "BOIN", "CRM"]

    path = user.folder / "first.dosecraft"
    asked.answers = [path]
    user.shortcut("s")
    saved = json.loads(path.read_text())
    assert saved["agents"][0]["doses"] == [5, 10, 15, 25]
    assert (saved["start"], saved["target"], saved["max_patients"]) == (2, 0.3, 24)
    assert not user.window.isWindowModified()

    user.shortcut("n")
    asked.answers = [path]
    user.shortcut("o")
    user.qtbot.waitUntil(summary.isVisible)
    assert user.live.snapshot is user.document.opened_with
    assert results_of(user.wait_for_results()) == shown == printed_results(path, capsys, jobs=1)
    boin = next(
        each
        for each in shown
        if (each["design"], each["scenario"]) == ("BOIN", summary.scenario.currentText())
    )
    assert summary.plots.selection.content.series[1].values == (
        *boin["selection"],
        boin["no_selection"],
    )
    assert summary.plots.allocation.content.series[1].values == tuple(boin["patients"])


@pytest.mark.workers
def test_worker_processes_give_the_window_the_same_numbers(user, capsys):
    user.live.pool.start()
    user.qtbot.waitUntil(lambda: user.live.pool.is_ready, timeout=60_000)
    path = user.open(data_of("crm", simulation={"trials": 12_345}))
    assert results_of(user.wait_for_results()) == printed_results(path, capsys, jobs=2)


def test_an_example_shows_results_in_one_click_and_is_never_saved_over(user):
    user.click(user.window.start.examples["selumetinib"])
    assert user.wait_for_results().grid.labels()[1] == "125 mg"
    assert user.workspace.results.summary.isVisible()
    assert user.document.path is None


def test_old_results_are_marked_until_new_ones_come(user):
    user.open(data_of())
    before = user.wait_for_results()
    page, plot = user.go_to("Target"), user.workspace.preview.plots.selection
    user.type_in(page.target, "x")
    assert user.live.state is State.BLOCKED
    assert plot.heading.caveat == "Out of date"
    assert "cannot be read" in page.target.messages.text()
    user.go_to("Results")
    assert "Out of date" in user.workspace.results.caveat.text()
    user.click(user.workspace.status.action)
    assert page.isVisible()
    user.type_in(page.target, "33")
    assert plot.heading.caveat == "Out of date"
    after = user.wait_for_results()
    assert (before.study.target, after.study.target, plot.heading.caveat) == (0.25, 0.33, "")


def test_a_change_of_title_does_not_rerun_the_simulation(user):
    user.open(data_of())
    snapshot = user.wait_for_results()
    user.type_in(user.go_to("Trial").name, "Other")
    assert (user.live.state, user.live.snapshot) == (State.COMPLETE, snapshot)


@pytest.fixture
def in_mid_run(user):
    user.open(data_of("crm", cohort_size=1, simulation={"trials": 1_000_000}))
    user.qtbot.waitUntil(lambda: user.live.snapshot is not None, timeout=60_000)
    return user


def test_stopping_keeps_partial_results_and_says_so(in_mid_run):
    user, status = in_mid_run, in_mid_run.workspace.status
    user.click(status.action)
    assert user.live.state is State.STOPPED
    assert user.workspace.results.summary.plots.selection.heading.caveat.startswith("Partial")
    user.click(status.action)
    assert user.live.state is State.RUNNING


def test_an_edit_in_mid_run_restarts_it(in_mid_run):
    user = in_mid_run
    page = user.go_to("Scenarios")
    user.click(page.fold.toggle)
    user.type_in(page.fields["trials"], "1,500")
    assert user.wait_for_results().result(0, 0).trials == 1500


@pytest.mark.workers
def test_closing_in_mid_run_leaves_no_thread_or_process(in_mid_run):
    user = in_mid_run
    user.live.pool.start()
    user.qtbot.waitUntil(lambda: user.live.pool.is_ready, timeout=60_000)
    user.shortcut("q")
    assert not user.window.isVisible()
    assert user.live._worker.isFinished()
    assert not multiprocessing.active_children()


def test_the_wizard_can_be_walked_by_keyboard(user):
    user.press(Qt.Key.Key_Space)
    user.qtbot.waitUntil(user.workspace.isVisible)
    visited = []
    for _ in list(user.workspace.each_page()):
        visited.append(user.workspace.page)
        user.press(Qt.Key.Key_PageDown, Qt.KeyboardModifier.ControlModifier)
    assert visited == list(user.workspace.each_page())
    assert visited[-1].isVisible()
