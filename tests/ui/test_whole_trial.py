"""Designing, reading and running a trial with backfill and a second stage."""

import io
import json

import docx
import pytest

import engine
from engine.report.protocol import protocol
from engine.study.second_stage import KINDS
from resources import EXAMPLES
from tests.support import SECOND_STAGES, data_of, whole_data
from tests.ui.trials import add_patient, advice_on, decide, patient_form, with_patients
from ui.editing.designs import new_draft
from ui.editing.doses import without_doses
from ui.protocol.files import report_file

SETTLED = "1NNN 2NNN 3NTN 3NNN 4TTN 3NTN"
BOIN = {"method": "boin", "stop_at_patients": 9, "stay_at_one_of_three": True}
COMPARING = BOIN | {"second_stage": {"kind": "randomised", "patients": 2}}


def steps_of(user):
    steps = user.workspace.steps
    return [steps.item(at).text() for at in range(steps.count()) if not steps.item(at).isHidden()]


@pytest.mark.slow
def test_a_first_in_human_plan_goes_from_a_blank_study_to_its_protocol(user):
    user.new_study()
    trial = user.workspace.trial
    assert not any("Whole trial" in each for each in steps_of(user))
    user.click(trial.unusual.ticks["backfill"])
    user.click(trial.unusual.ticks["second_stage"])
    user.pick(trial.unusual.second_stage.editor.picker, KINDS["randomised"])
    doses = user.go_to("Doses")
    for _ in range(3):
        user.click_text(doses, "Add")
    page = user.go_to("Whole trial")
    fields = page.parts.cohorts.fields
    user.click(fields["titration"].editor.box)
    user.pick(fields["titration_up_to"].editor.picker, "20 mg")
    user.type_in(fields["sentinel_days"], "7")
    assert "3+3 cannot have single patients." in page.messages.text()
    assert [each.name for each in page.diagram.content.parts] == [
        "Single patients",
        "Escalation: BOIN",
        "Randomised comparison",
        "Result",
    ]
    table, boin, crm = user.document.study.designs
    assert (boin.titration_up_to, crm.titration_up_to, table.titration) == (2, 2, False)
    assert all(each.sentinel_days == 7 and each.second_stage.size == 20 for each in (table, boin))

    snapshot, summary = user.wait_for_results(), user.results_tab("Summary")
    assert len(snapshot.grid.labels()) == 8
    assert "the best phase II dose" in summary.answer.text()
    assert "The second stage raises" in user.results_tab("Details").support.text()
    whole, _, bought, *_ = (
        each.table for each in user.workspace.results.details.view.tables.values()
    )
    assert (len(whole.rows), len(bought.rows)) == (3, 6)
    assert summary.plots.selection.content.categories[-1] == "No go"
    assert (
        user.results_tab("By dose")
        .whole["final_selection"]
        .table.rows[-1][0]
        .text.startswith("No go")
    )
    assert user.results_tab("By scenario").measure.currentText() == "Ends on the right dose"
    example = user.results_tab("Example trial")
    user.qtbot.waitUntil(lambda: example.trial is not None)
    example.slider.setValue(example.slider.maximum())
    assert example.timeline.isVisible()
    assert "second stage" in example.account.text()

    written = docx.Document(io.BytesIO(report_file(protocol(snapshot, 1), snapshot, ".docx")))
    texts = {each.text for each in written.paragraphs}
    assert {*engine.describe(snapshot.study, design="BOIN")["rules"], "Backfill"} <= texts
    assert any("eight trials in ten take" in each for each in texts)
    assert any("means to fill the cohort to 3" in each for each in texts)


def test_a_scenario_names_the_best_phase_two_dose_beside_the_mtd(user):
    user.open(json.loads((EXAMPLES / "first-in-human.dosecraft").read_bytes()))
    model = user.go_to("Scenarios").table.model()
    assert [[model.index(at, place).data() for place in (1, 2)] for at in (0, 3)] == [
        ["120 mg", "80 mg"],
        ["120 mg", "none"],
    ]


def test_each_kind_of_stage_starts_valid_and_shows_only_its_own_settings(user):
    user.open(whole_data({"method": "boin", "backfill": {}}))
    page = user.go_to("Whole trial")
    for kind, words in KINDS.items():
        user.pick(page.parts.kind.editor.picker, words)
        fields = page.parts.stage.fields
        assert user.document.study.designs[0].second_stage.kind == kind
        assert fields["arms"].isVisible() == (kind == "randomised")
        assert ("Maximum" in fields["patients"].name.text()) == (kind in ("simon", "merit"))
        assert page.parts.boundaries.table.rows
    user.type_in(fields["patients"], "5")
    assert "No size of up to 5" in fields["patients"].messages.text()
    assert [each for each in steps_of(user) if "⚠" in each] == ["5   Whole trial   ⚠"]
    user.go_to("Doses")
    user.click(user.workspace.status.action)
    assert user.workspace.page is page


def test_backfill_keeps_its_defaults_and_the_page_goes_with_the_last_part(user):
    user.open(
        whole_data(
            {"method": "boin", "backfill": {"cap": 9}, "titration": True, "titration_up_to": 2}
        )
    )
    page = user.go_to("Whole trial")
    user.type_in(page.parts.backfill.fields["cap"], "")
    user.click(page.parts.cohorts.fields["titration"].editor.box)
    assert user.document.draft["designs"] == [{"method": "boin", "backfill": {}}]
    user.add_design("crm")
    assert user.document.study.designs[1].backfill.cap == 12
    user.go_to("Whole trial")
    user.pick(page.scope, "CRM")
    user.click(page.parts.has_backfill.editor.buttons[False])
    assert [bool(each.backfill) for each in user.document.study.designs] == [True, False]
    user.pick(page.scope, "Every design")
    assert "The designs differ" in page.messages.text()
    user.click(page.parts.has_backfill.editor.buttons[False])
    assert user.workspace.page is user.workspace.designs


def test_the_other_cohort_rules_are_advanced_settings_and_follow_the_doses(user):
    user.open(data_of({"method": "crm", "second_stage": {"kind": "expansion", "highest_level": 4}}))
    form = user.design_form("CRM")
    user.click(form.fold.toggle)
    user.type_in(form.fields["cohort_sizes"], "1 2 3 4 4")
    user.type_in(form.fields["max_increase_by_dose"], "100 100 50 33")
    for line, text in zip(
        form.fields["safety_stop"].editor.lines.values(), ("30", "72"), strict=True
    ):
        user.type_in(line, text)
    assert "exceeds 30% is over 72%, by the model" in form.rules.text()
    (design,) = engine.parse_study(without_doses(user.document.draft, 0, [0])).designs
    assert (design.cohort_sizes, design.max_increase_by_dose) == ((2, 3, 4, 4), (1, 0.5, 0.33))
    assert design.second_stage.highest_level == 3


@pytest.mark.slow
def test_a_new_study_can_have_exact_results_and_says_so(user):
    user.open(new_draft())
    page = user.go_to("Scenarios")
    user.click(page.fold.toggle)
    assert page.fields["exact"].editor.picker.currentText() == "Never"
    user.pick(page.fields["exact"].editor.picker, "Where they are quick")
    user.wait_for_results()
    assert "Exact results for 3+3, BOIN and CRM" in user.workspace.status.text.text()
    assert (
        "exact for every design, except for months"
        in user.results_tab("Details").tables["Selections"].caption.text()
    )


def test_the_size_finder_varies_the_second_stage(user):
    user.open(whole_data({"method": "boin", "second_stage": SECOND_STAGES["randomised"]}))
    sizes = user.go_to("Improve").sizes
    user.pick(sizes.part, "Vary the second stage")
    user.type_in(sizes.goal, "10")
    user.click(sizes.run)
    user.qtbot.waitUntil(lambda: sizes.answer is not None, timeout=60_000)
    assert [each.size for each in sizes.answer.curves[0].points] == list(range(1, 11))
    assert "at each dose" in sizes.verdict.text()


def last_row(user):
    return user.document.study.trial.patients[-1]


def test_todays_patient_is_sent_to_backfill_and_entered_as_such(user):
    design = {"method": "boin", "sentinel_days": 7, "backfill": {"needs_response": False}}
    user.open(with_patients("1NNN", design=design))
    assert advice_on(user).headline.text() == "Treat 1 sentinel at 20 mg, and 2 more later."
    add_patient(user, "20 mg")
    assert advice_on(user).headline.text() == "Backfill today's patient at 10 mg."
    add_patient(user, "10 mg")
    assert (last_row(user).dose, last_row(user).backfill) == ((10,), True)


def test_an_allocation_is_drawn_once_saved_and_taken_up_by_the_next_row(user):
    path = user.open(with_patients(SETTLED, design=COMPARING))
    panel = advice_on(user)
    assert panel.headline.text() == "Randomise the next patient: 20 mg or 30 mg."
    assert "no substitute" in panel.reason.text()
    assert panel.boundaries.isVisible()
    assert "next" not in " ".join(row[-1].text for row in panel.doses.table.rows)
    arms = []
    for _ in range(4):
        user.click(advice_on(user).decision.record)
        (amount,) = json.loads(path.read_text())["trial"]["log"][-1]["dose"]
        assert advice_on(user).headline.text() == f"The next patient is allocated to {amount:g} mg."
        user.click(panel.decision.record)
        assert "Add the patient" in panel.decision.messages.text()
        add_patient(user, f"{amount:g} mg")
        assert (last_row(user).dose, last_row(user).second_stage) == ((amount,), True)
        arms.append(amount)
    assert sorted(arms) == [20, 20, 30, 30]
    trial = user.document.study.trial
    last_advice = [each.text for each in trial.log if each.kind == "advice"][-1]
    assert f"on {len(trial.patients) - 1} patients" in last_advice
    assert advice_on(user).headline.text().startswith("Wait for patients 19, 20, 21 and 22, until")
    assert [row[-2].text for row in panel.arms.table.rows] == ["2", "2"]


def test_a_patient_who_is_added_to_a_long_list_comes_into_view(user):
    patients = [{"dose": [10], "dlt": False, "response": False}] * 40
    user.open(whole_data({"method": "boin", "backfill": {}}) | {"trial": {"patients": patients}})
    advice_on(user)
    page = user.workspace.conduct.today.patients
    add_patient(user, "10 mg")
    user.qtbot.waitUntil(lambda: page.table.model().rowCount() == 41)
    user.qtbot.wait(50)
    assert page.table.viewport().rect().contains(page.table.visualRect(page.table.currentIndex()))


def test_nothing_is_drawn_for_a_study_that_has_no_file(user):
    user.open(with_patients(SETTLED, design=COMPARING))
    user.document.path = None
    card = advice_on(user).decision
    user.click(card.record)
    assert "Save the study first" in card.messages.text()
    form = patient_form(user)
    user.pick(user.named(form, "Dose given"), "20 mg")
    assert "No arm was drawn" in form.cautions.text()
    form.reject()


def test_ending_escalation_early_needs_a_note(user):
    user.open(with_patients("1NNN 2NNN", design=BOIN | {"second_stage": {"kind": "expansion"}}))
    assert "Give the reason" in decide(user, "End escalation").decision.messages.text()
    panel = decide(user, "End escalation", "Exposure has levelled off")
    assert panel.headline.text() == "Second stage: treat 5 patients at 20 mg."
    assert "as advised" in decide(user, "Second stage at 20 mg").decided.text()
    assert "30 mg" in decide(user, "Escalation at 30 mg", "New data").headline.text()


@pytest.mark.parametrize("kind", ["pooled expansion", "bop2", "merit"])
def test_the_meeting_summary_has_the_arms_and_their_boundaries(user, asked, kind):
    user.open(with_patients(SETTLED, design=BOIN | {"second_stage": SECOND_STAGES[kind]}))
    asked.answers.append(path := user.folder / "summary.docx")
    user.click(advice_on(user).decision.summary)
    captions = " ".join(each.text for each in docx.Document(path).paragraphs)
    assert "The second stage so far" in captions
    assert "Boundaries of the second stage" in captions
