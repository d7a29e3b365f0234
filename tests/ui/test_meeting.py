import docx
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

import engine
from tests.support import SKELETON, data_of
from tests.ui.user import LEFT


@pytest.fixture
def meeting(user):
    user.open(data_of(toxicity=SKELETON))
    user.wait_for_results()
    user.click(user.workspace.meeting_button)
    return user.window.meeting


def settle(user, **wanted):
    user.qtbot.waitUntil(
        lambda: all(getattr(user.document.study, key) == value for key, value in wanted.items())
    )
    return user.wait_for_results()


def test_it_fills_the_screen_and_escape_leaves_it(user, meeting):
    assert user.window.isFullScreen()
    QTest.keyClick(meeting.patients.slider, Qt.Key.Key_Escape)
    assert not user.window.isFullScreen()
    assert user.workspace.isVisible()


def test_a_drag_of_a_slider_moves_the_results_and_undoes_as_one(user, meeting):
    slider = meeting.patients.slider
    user.reach(slider)
    x = 13 + round((slider.width() - 26) * (30 - 6) / (72 - 6))
    QTest.mousePress(slider, LEFT, pos=QPoint(x, slider.height() // 2))
    for step in (15, 30, 45):
        QTest.mouseMove(slider, QPoint(x + step, slider.height() // 2))
        settle(user, max_patients=slider.value())
    QTest.mouseRelease(slider, LEFT, pos=QPoint(x + 45, slider.height() // 2))
    assert slider.value() > 33
    expected = engine.simulate(user.document.study).results[0].measures
    assert list(meeting.selection.content.series[0].values[:-1]) == expected.selection
    user.document.history.undo()
    assert slider.value() == user.document.study.max_patients == 30


def test_the_true_curve_can_be_dragged(user, meeting):
    user.drag(meeting.curves, 3, 0.4, 0.35, 0.3)
    assert user.document.study.scenarios[0].toxicity[3] == pytest.approx(0.3, abs=0.011)


def test_a_pin_shows_before_and_after_and_reopens_without_a_rerun(user, meeting, monkeypatch):
    before = user.live.snapshot.result(0, 0).measures.correct_selection
    user.click(meeting.pin)
    QTest.keyClick(meeting.cohort.slider, Qt.Key.Key_Left)
    after = settle(user, cohort_size=2).result(0, 0).measures.correct_selection
    cell = meeting.table.table.rows[0][1]
    assert cell.text == f"{100 * before:.1f} → {100 * after:.1f}%"
    assert f"{abs(100 * (after - before)):.1f} ±" in cell.note
    assert user.window.files.save()

    with monkeypatch.context() as patch:
        patch.setattr("ui.state.live.Run", None)
        user.window.files.open(user.document.path)
        user.qtbot.waitUntil(user.workspace.isVisible)
        user.click(user.workspace.meeting_button)
        assert meeting.table.table.rows[0][1] == cell
    user.click(meeting.go_back)
    assert (user.document.study.cohort_size, len(user.document.study.pins)) == (3, 1)
    user.click(meeting.unpin)
    assert not user.document.study.pins


def test_a_pins_buttons_show_only_with_a_pin_even_before_any_result(user, monkeypatch):
    monkeypatch.setattr("ui.state.worker.Worker.submit", lambda *_: None)
    user.open(data_of(toxicity=SKELETON))
    user.click(user.workspace.meeting_button)
    meeting = user.window.meeting
    assert meeting.isVisible()
    assert user.live.snapshot is None
    assert not meeting.unpin.isVisible()
    assert not meeting.go_back.isVisible()


def searched(user, tab):
    page = user.go_to("Improve")
    user.open_tab(page.tabs.tabBar(), tab)
    view = page.tabs.currentWidget()
    user.click(view.run)
    user.qtbot.waitUntil(lambda: not view.is_running, timeout=120_000)
    return view


def test_the_smallest_size_is_marked_and_forgotten_after_an_edit(user):
    user.open(data_of(toxicity=SKELETON))
    view = searched(user, "How many")
    user.type_in(view.goal, "50")
    size = view.answer.curves[0].smallest(0.5).size
    assert view.verdict.text().startswith(f"BOIN reaches it with {size} patients")
    assert view.accuracy.content.labels[0][:2] == (str(size), size)
    user.type_in(user.go_to("Target").target, "30")
    assert view.answer is None


def test_tuning_is_applied_as_one_edit(user):
    user.open(data_of({"method": "crm", "prior_sd": 0.1, "prior_mtd": 1}, toxicity=SKELETON))
    before, view = user.document.study, searched(user, "Tune")
    changes = view.answer.winner.changes
    user.click(view.apply)
    assert user.document.study.designs[0].model_dump(include=set(changes)) == changes
    user.shortcut("z")
    assert user.document.study == before


def test_the_worst_random_curves_can_become_scenarios(user):
    user.open(data_of(toxicity=SKELETON, simulation={"trials": 20}))
    view = searched(user, "Stress")
    assert len(view.accuracy.content.traces[0].points) == 300
    worst = view.answer.snapshot.toxicity(view.answer.worst(0)[0])
    user.click(view.keep)
    assert list(user.document.study.scenarios[1].toxicity) == worst.tolist()


def test_the_design_check_speaks_plainly(user):
    user.open(data_of("crm"))
    assert any("Add a safety stop" in each.text for each in searched(user, "Design check").answer)


def test_the_protocol_is_previewed_and_a_failed_save_offers_another_place(user, asked):
    user.open(
        data_of(
            toxicity=SKELETON, designs=[{"method": "boin"}, {"method": "crm"}], title="<i>T</i>"
        )
    )
    user.wait_for_verdict()
    page = user.go_to("Protocol")
    user.pick(page.design, "CRM")
    user.qtbot.waitUntil(lambda: "Continual reassessment" in page.paper.toPlainText())
    assert page.paper.toPlainText().startswith("<i>T</i>")
    asked.answers = [
        user.folder / "gone" / "p.docx",
        "Choose another place",
        path := user.folder / "p.docx",
    ]
    user.qtbot.waitUntil(page.save_buttons[".docx"].isEnabled)
    user.click(page.save_buttons[".docx"])
    assert docx.Document(path).paragraphs[0].text == "<i>T</i>"
    assert "Appendix" in page.paper.toPlainText()
    user.pick(page.part, "Short section alone")
    user.qtbot.waitUntil(lambda: "Sample size" in page.paper.toPlainText())
    assert "Appendix" not in page.paper.toPlainText()
    asked.answers = [slides := user.folder / "p.pptx"]
    user.click(page.save_buttons[".pptx"])
    assert engine.load_study(slides).protocol_design == "CRM"
    user.type_in(user.go_to("Target").target, "x")
    user.go_to("Protocol")
    assert not page.paper.toPlainText()
    assert not page.save_buttons[".pdf"].isEnabled()


def test_eight_designs_leave_room_to_plot_in_on_a_projector(user):
    methods = ("boin", "keyboard", "i3plus3", "crm", "three_plus_three", "tite_boin", "rolling_six")
    designs = [{"method": each} for each in (*methods, "accelerated_titration")]
    user.open(data_of(toxicity=SKELETON) | {"designs": designs})
    user.wait_for_results()
    user.click(user.workspace.meeting_button)
    user.window.showNormal()
    user.window.resize(1366, 768)
    plots = user.window.meeting.selection, user.window.meeting.balance
    user.qtbot.waitUntil(lambda: all(each.content and each.area.height() > 90 for each in plots))
