"""The meeting's four questions, by real clicks and keys."""

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QLabel

import engine
from engine.designs.catalogue.scenarios import scenarios_of
from engine.improve.what_if import tries
from engine.results.summaries import summary_of
from engine.results.whole_trial import WholeTrial
from engine.simulation.runner import Run
from engine.study.validation import study_data
from tests.support import (
    COVARIATES,
    SECOND_STAGES,
    SKELETON,
    data_of,
    grid_data,
    patients_of,
    study_data_for,
    whole_data,
)
from tests.ui.trials import with_patients
from tests.ui.user import LEFT
from ui.editing.designs import new_draft
from ui.meeting.sandbox import DISCARD, KEEP

DESIGNS = [{"method": each} for each in ("three_plus_three", "boin", "crm")]
PLAIN = data_of(toxicity=SKELETON, designs=DESIGNS, protocol_design="BOIN")
POOLED = {"kind": "randomised", "patients": 3, "use_stage_one": True}


def run(study):
    return Run(study).finish()


def meet(user, data=PLAIN):
    user.open(data)
    user.wait_for_verdict()
    user.go_to("Results")
    user.click(user.workspace.meeting_button)
    return user.window.meeting


def slide(user, title, position=None):
    """Two clicks: one on the tab, and one on the slider. Gives the question once it has settled."""
    meeting = user.window.meeting
    user.open_tab(meeting.tabs.tabBar(), title)
    question = meeting.tabs.currentWidget()
    user.reach(slider := question.slider)
    position = (slider.maximum() + slider.value()) // 2 if position is None else position
    share = (position - slider.minimum()) / (slider.maximum() - slider.minimum())
    QTest.mouseClick(slider, LEFT, pos=QPoint(13 + round(share * (slider.width() - 26)), 16))
    assert slider.value() == position
    user.qtbot.waitUntil(lambda: not question.plot.heading.caveat, timeout=120_000)
    return question


def first_cohorts(user, data):
    meeting = meet(user, data | {"simulation": {"trials": 10}})
    user.open_tab(meeting.tabs.tabBar(), "The first")
    user.qtbot.waitUntil(lambda: bool(meeting.cohorts.answers))
    return meeting.cohorts


def boin_in(study, **changes):
    data = study_data(study.without_records()) | changes
    return engine.simulate(engine.parse_study(data)).results[1].measures


def test_it_fills_the_screen_and_escape_leaves_it_unasked_if_nothing_was_tried(user, asked):
    meeting = meet(user)
    assert user.window.isFullScreen()
    QTest.keyClick(meeting.fewer.slider, Qt.Key.Key_Escape)
    assert (user.window.isFullScreen(), user.workspace.isVisible(), asked.shown) == (
        False,
        True,
        [],
    )


def test_fewer_patients_gives_the_figures_of_a_smaller_trial_and_changes_nothing(user, asked):
    meet(user)
    draft, study = user.document.draft, user.document.study
    said = slide(user, "Fewer", 18).sentence.text()
    before, now = boin_in(study), boin_in(study, max_patients=18)
    assert said == (
        f"With up to 18 patients, BOIN finds the right dose in {100 * now.correct_selection:.0f} "
        f"of 100 trials, not {100 * before.correct_selection:.0f}. It ends "
        f"{(before.duration - now.duration) / 30.4375:.0f} months sooner and gives "
        f"{sum(now.patients[3:]):.1f} patients too high a dose, not {sum(before.patients[3:]):.1f}."
    )
    user.pick(user.window.meeting.design, "3+3")
    assert "3+3 ends by its own rules" in user.window.meeting.fewer.sentence.text()
    asked.answers = [DISCARD]
    user.press(Qt.Key.Key_Escape)
    assert "Maximum patients: 18" in asked.shown[0]
    assert (user.document.draft, user.document.is_modified) == (draft, False)
    user.click(user.workspace.meeting_button)
    assert user.window.meeting.fewer.slider.value() == 30


def test_a_first_answer_from_a_few_scenarios_is_near_the_last():
    draft = new_draft() | {"simulation": {"trials": 2000}}
    before, study = (
        WholeTrial(run(engine.parse_study(draft))),
        engine.parse_study(draft | {"max_patients": 18}),
    )
    study = study.model_copy(update={"scenarios": scenarios_of(study)})
    found = list(tries(study, before, [before.escalation.averaged] * 3, 1, run))
    sketch, last = found[0], next(each for each in found if each.is_final)
    assert len(sketch.group.comparison.snapshot.scenarios) == 3
    assert sketch.summary.right == pytest.approx(last.summary.right, abs=0.08)
    assert sketch.summary.months_range == pytest.approx(last.summary.months_range, abs=1.5)
    assert last.summary == summary_of(WholeTrial(run(study)).group_of(1), 1)


def test_more_toxic_lifts_the_whole_curve_and_counts_the_dlts(user):
    meet(user)
    question, study = slide(user, "More toxic", 45), user.document.study
    lifted = np.array(question.curves.content.curves[0].rates)
    odds = lifted / (1 - lifted) / (np.array(SKELETON) / (1 - np.array(SKELETON)))
    assert (lifted[2], odds) == (0.45, pytest.approx(0.45 / 0.55 * 3, rel=0.01))
    before, now = boin_in(study), boin_in(study, scenarios=[{"toxicity": lifted.tolist()}])
    assert question.sentence.text() == (
        "If the DLT rate at 30 mg is 45%, the right dose is 20 mg. BOIN finds the right dose in "
        f"{100 * now.correct_selection:.0f} of 100 trials, not "
        f"{100 * before.correct_selection:.0f}. "
        f"On average {now.total_dlts:.1f} patients have a DLT, not {before.total_dlts:.1f}."
    )
    question = slide(user, "More toxic", 85)
    assert "no dose is right. BOIN rightly selects no dose" in question.sentence.text()
    assert max(at for at, _ in question.curves._ticks[question.curves.left]) == 1


def test_the_first_cohorts_give_each_designs_own_advice(user):
    meeting = meet(user)
    user.open_tab(meeting.tabs.tabBar(), "The first")
    user.click((question := meeting.cohorts).patients[4])
    user.qtbot.waitUntil(lambda: len(question.answers) == 3)
    for at, name in enumerate(("3+3", "BOIN", "CRM")):
        given = engine.advise(user.document.study, patients_of("1NNN 2NTN"), design=name)
        assert question.answers[at].advice.reason == given.reason
    assert question.sentence.text().startswith(
        "With 1 DLT in the first 6 patients, BOIN says: go down to 10 mg. 3+3"
    )
    for patient in question.patients[:3]:
        user.click(patient)
    user.click(question.more)
    user.qtbot.waitUntil(lambda: len(question.answers) == 3)
    assert question.answers[1].doses == (0, 0, 0)
    user.reach(question)

    def stops():
        labels = (each for each in question.findChildren(QLabel) if each.isVisibleTo(question))
        return [each.text() for each in labels].count("Stop, and select no dose.")

    # Qt shows a new label only at its next turn of the event loop.
    user.qtbot.waitUntil(lambda: stops() == 2)
    assert question.patients[8].isVisible()


@pytest.mark.parametrize(
    ("data", "with_dlt", "said"),
    [
        (
            data_of("three_plus_three"),
            [0, 1, 5],
            "With 2 DLTs in the first 3 patients, 3+3 says: stop, and select no dose.",
        ),
        (study_data_for("pk_guided"), [], "says: it depends on the AUCs."),
        (
            whole_data({"method": "boin", "second_stage": SECOND_STAGES["simon"]}),
            [0, 1, 2],
            "says: stop, with no go.",
        ),
        (
            whole_data({"method": "boin", "second_stage": POOLED}, max_patients=6, start=4),
            [],
            "says: go. The phase II dose is 40 mg.",
        ),
    ],
    ids=["stops early", "needs AUCs", "no second stage", "second stage is full"],
)
def test_the_first_cohorts_say_only_what_the_design_saw(user, data, with_dlt, said):
    question = first_cohorts(user, data)
    for each in with_dlt:
        user.click(question.patients[each])
    user.qtbot.waitUntil(lambda: said in question.sentence.text())


def test_a_dose_that_is_drawn_by_lot_is_not_shown_as_certain(user):
    designs = [{"method": "boin_combination"}, {"method": "pipe"}]
    question = first_cohorts(user, grid_data(designs[0], designs=designs))
    user.click(question.fewer)
    user.qtbot.waitUntil(lambda: len(question.answers) == 2)
    boin, pipe = (question.answers[each].advice for each in range(2))
    assert boin.candidates == [[1, 2], [2, 1]]
    assert (pipe.next_dose, len(pipe.candidates)) == (boin.next_dose, 3)
    assert question.sentence.text().endswith("B 200 mg, drawn by lot. The designs agree.")


def test_a_design_that_selects_several_combinations_names_each(user):
    data = grid_data("boin_waterfall", (2, 2), cohort_size=1, max_patients=4)
    user.click((question := first_cohorts(user, data)).patients[1])
    said = "select A 10 mg + B 100 mg, and A 20 mg + B 100 mg."
    user.qtbot.waitUntil(lambda: question.sentence.text().endswith(said))
    assert question.answers[0].advice.estimates["selected_doses"] == [[1, 1], [2, 1]]


@pytest.mark.parametrize("exact", [False, True])
def test_how_long_gives_the_band_that_holds_eight_trials_in_ten(user, exact):
    meet(user, PLAIN | {"simulation": {"trials": 200, "exact": exact}})
    question = slide(user, "How long", 9)
    simulation = {"trials": 200, "exact": exact and "where_quick"}
    now = boin_in(
        user.document.study, timing={"accrual_per_day": 4 / 30.4375}, simulation=simulation
    )
    low, high = (round(each / 30.4375) for each in now.get("duration_range"))
    assert question.sentence.text().startswith(
        f"With 4 patients a month, 8 in 10 trials of BOIN take {low} to {high} months"
    )


def test_what_is_kept_is_one_edit(user, asked):
    meet(user)
    before = user.document.study
    slide(user, "Fewer", 18), slide(user, "More toxic", 45), slide(user, "How long", 9)
    asked.answers = [KEEP]
    user.click(user.window.meeting.leave)
    study = user.document.study
    assert (study.max_patients, study.timing.accrual_per_day) == (18, 4 / 30.4375)
    assert [(each.name, each.toxicity[2]) for each in study.scenarios] == [
        ("S", 0.25),
        ("S, more toxic", 0.45),
    ]
    user.document.undo()
    assert user.document.study == before


def test_a_running_trial_is_not_changed_by_what_a_meeting_tries(user, asked):
    meet(user, with_patients() | {"simulation": {"trials": 20}})
    before = user.document.draft
    slide(user, "Fewer", 12)
    assert not asked.shown
    asked.answers = [KEEP, "Leave it as it is"]
    user.press(Qt.Key.Key_Escape)
    assert user.document.draft == before


@pytest.mark.parametrize(
    "data",
    [
        grid_data(
            "boin_combination", toxicity=[[0.1, 0.2, None], [0.2, 0.35, 0.55]], unavailable=[[1, 3]]
        ),
        whole_data({"method": "boin", "backfill": {}, "second_stage": SECOND_STAGES["simon"]}),
        study_data_for("boin12"),
        study_data_for("pk_crm"),
        study_data_for("gboin"),
        data_of("crm", covariates=COVARIATES),
        data_of(toxicity=[0] * 5),
        data_of(toxicity=[1] * 5),
    ],
    ids=["two drugs", "stages", "response", "exposure", "grades", "subgroups", "safe", "toxic"],
)
def test_every_kind_of_study_gets_four_answers(user, data):
    meeting = meet(user, data | {"simulation": {"trials": 10}})
    name = user.live.snapshot.design_names[0]
    for title in ("Fewer", "More toxic", "How long"):
        if (
            title == "More toxic"
            and data.get("scenarios") == data_of(toxicity=[1] * 5)["scenarios"]
        ):
            continue
        question = slide(user, title)
        assert name in question.sentence.text()
        assert question.plot.content.rows[0].now is not None
        question.grab()
    user.open_tab(meeting.tabs.tabBar(), "The first")
    user.click(meeting.cohorts.patients[1])
    user.qtbot.waitUntil(lambda: bool(meeting.cohorts.answers), timeout=60_000)
    assert f"{name} says:" in meeting.cohorts.sentence.text()


def test_eight_designs_leave_room_to_plot_in_on_a_projector(user):
    methods = ("boin", "keyboard", "i3plus3", "crm", "three_plus_three", "tite_boin", "rolling_six")
    designs = [{"method": each} for each in (*methods, "accelerated_titration")]
    meeting = meet(user, data_of(toxicity=SKELETON, designs=designs, simulation={"trials": 20}))
    user.window.showNormal()
    user.window.resize(1366, 768)
    plot = meeting.fewer.plot
    user.qtbot.waitUntil(lambda: len(plot.content.rows) == 8 and plot.area.height() > 8 * 30)
    assert meeting.leave.mapTo(meeting, meeting.leave.rect().bottomRight()).x() < meeting.width()


@pytest.mark.parametrize("title", ["Fewer patients", "The first cohorts"])
def test_the_meeting_reopens_after_the_design_that_it_spoke_of_is_removed(user, title):
    meeting = meet(user, PLAIN | {"protocol_design": "CRM"})
    user.open_tab(meeting.tabs.tabBar(), title)
    user.click(meeting.leave)
    user.design_form("CRM")
    user.click(user.workspace.designs.remove)
    user.wait_for_verdict()
    user.click(user.workspace.meeting_button)
    sentence = meeting.tabs.currentWidget().sentence
    user.qtbot.waitUntil(lambda: sentence.text().endswith("."), timeout=60_000)
    assert meeting.design.currentText() in sentence.text()
    assert "CRM" not in sentence.text()
