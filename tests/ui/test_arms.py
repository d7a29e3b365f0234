"""Studies with arms, through the window."""

from datetime import date

import docx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import engine
from engine.designs.catalogue.arm_studies import arm_data
from engine.study.draft import with_value
from tests.arms import ALONE, WITH_B, arms_data
from tests.ui import two_arms
from tests.ui.trials import (
    add_patient,
    advice_on,
    amendment_sheet,
    apply_amendment,
    back_in_the_window,
    fill_in,
    opened,
    patient_form,
    proposed,
    with_patients,
)
from ui.editing import arms
from ui.editing.amending import opened_for_amendment, with_amendment
from ui.editing.arm_view import with_arm_edited
from ui.editing.designs import new_draft
from ui.editing.restoring import with_record_of

RATES = [0.05, 0.12, 0.25, 0.45], [0.15, 0.3, 0.5]
FEW = {"simulation": {"trials": 5}}


def steps_of(user):
    return [each.title for each in user.workspace.each_page()]


def running(user, **changes):
    records = [
        {"id": str(at), "arm": ALONE, "dose": [10 + 10 * (at > 3), 0], "dlt": False}
        for at in range(1, 7)
    ]
    user.open(arms_data(rates=RATES, trial={"patients": records}, **FEW, **changes))


def test_one_tick_makes_arms_and_another_gives_the_plain_study_back(user):
    user.new_study()
    user.document.set(("simulation", "trials"), 2, "Trials")
    plain, ticks = user.document.whole, user.go_to("Trial").unusual.ticks
    assert not user.workspace.arm_bar.isVisible()
    user.click(ticks["arms"])
    assert steps_of(user)[:3] == ["Trial", "Arms", "Target"]
    assert not {"Improve", "Retrace"} & {*steps_of(user)}
    assert [each.method for each in user.document.whole_study.designs] == ["boin", "joint_blrm"]
    page = user.go_to("Arms")
    for shape in reversed(arms.SHAPES):
        user.choose_from(page.shapes, shape.title)
        study = user.document.whole_study
        assert tuple(each.name for each in study.arms) == shape.names
        assert (len(study.agents), bool(study.arms[1].behind)) == (
            1 + shape.has_partner,
            shape.stays_behind,
        )
        assert [each.name for each in page.diagram.content] == list(shape.names)
    user.click(user.go_to("Trial").unusual.ticks["arms"])
    assert user.document.whole == plain


def test_an_edit_goes_to_its_own_arm_or_to_all_and_mistakes_are_shown(user):
    user.open(arms_data(rates=RATES, **FEW))
    user.show_arm(WITH_B)
    user.type_in_cell(user.go_to("Scenarios").table, 0, 1, "17")
    user.type_in(user.go_to("Trial").patients, "12")
    page = user.go_to("Arms")
    user.type_in(page.card.doses[0], "10 20 30 40\r")
    user.type_in(page.card.name, "=B & co\r")
    user.pick(user.go_to("Designs").in_arm, "3+3, with its own settings")
    whole = user.document.whole
    assert [e["toxicity"] for e in whole["scenarios"][0]["arms"]] == [
        RATES[0],
        [0.17, 0.3, 0.4, 0.5],
    ]
    assert (whole["max_patients"], whole["agents"][0]["doses"]) == (12, [10, 20, 30, 40, 80])
    assert whole["designs"][0]["by_arm"]["=B & co"]["method"] == "three_plus_three"
    user.type_in(user.go_to("Arms").card.doses[1], "100 200\r")
    assert "B has 2 amounts, but the arm has 4 levels" in page.card.messages.text()
    assert user.document.whole == whole
    user.show_arm(ALONE)
    user.pick(page.card.fields["behind"].editor.picker, "=B & co")
    assert "circle" in page.card.fields["behind"].messages.text()
    user.shortcut("z")
    assert user.document.whole == whole
    user.wait_for_results()
    assert "of 100 trials in “Alone”" in user.results_tab("All arms").answer.text()


def test_each_arm_has_its_advice_and_its_patients_in_one_record(user):
    running(user)
    assert advice_on(user).headline.text() == "Treat 3 patients at A 40 mg."
    today = user.workspace.conduct.today
    assert "With B: Treat 3 patients at A 10 mg + B 200 mg." in today.other_arms.text()
    user.show_arm(WITH_B)
    fields = {"Dose_given": "10 mg + B 200 mg", "Date_of_the_first_dose": "2026-01-05"}
    form = fill_in(user, patient_form(user), "No DLT", Patient_ID="2", **fields)
    assert 'There is a patient "2" already' in form.messages.text()
    form.reject()
    back_in_the_window(user)
    add_patient(user, "10 mg + B 200 mg")
    trial = user.document.whole_study.trial
    assert (trial.patients[-1].id, trial.patients[-1].dose) == ("7", (10, 200))
    assert trial.patients[-1].arm == trial.log[-1].arm == WITH_B
    panel = advice_on(user)
    assert panel.headline.text() == "Fill the cohort: 2 more at A 10 mg + B 200 mg."
    assert not panel.alerts.text()


def test_a_list_is_imported_one_arm_after_another(user):
    running(user)
    rows = [f"{at},Alone,{1 + (at > 3) + (at > 6)},0" for at in range(1, 8)] + ["8,With B,1,1"]
    (path := user.folder / "list.csv").write_text("\n".join(["patient,arm,level,dlt", *rows]))
    patients = user.go_to("Run the trial").today.patients
    patients.import_file(path)
    for position in range(2):
        user.qtbot.waitUntil(
            lambda at=position: user.document.arm == at and patients.dialog.isVisible()
        )
        dialog = opened(user, patients.dialog)
        user.qtbot.waitUntil(dialog.accept_button.isEnabled)
        assert "Fill the cohort: 2 more" in dialog.changes.advice.text()
        user.click(dialog.accept_button)
    found = [(each.arm, each.dose) for each in user.document.whole_study.trial.patients]
    assert found[-2:] == [(ALONE, (40, 0)), (WITH_B, (10, 200))]


def test_an_amendment_adds_a_combination_to_a_running_trial(user):
    user.open(with_patients("1NNN 2NNN", **FEW))
    sheet = amendment_sheet(user)
    user.click(sheet.usual.add_arm)
    assert proposed(user).startswith("Arm added: “Combination”")
    assert "Combination: Treat 3 patients at" in sheet.advice[1].text()
    apply_amendment(user, "The partner is ready.")
    assert advice_on(user).headline.text().endswith("30 mg.")
    user.show_arm("Combination")
    add_patient(user, "10 mg + Drug B 200 mg")
    assert not advice_on(user).alerts.text()
    user.document.save(path := user.folder / "amended.dosecraft")
    study = engine.load_study(path)
    assert study.trial.amendments[0].after_patients == 6
    advice = engine.advise(study, engine.recorded_patients(study))
    assert [each.next_dose for each in advice.arms.values()] == [3, 1]


def test_an_amendment_keeps_an_arms_start_and_refuses_doses_off_its_ladder():
    patients = [{"arm": WITH_B, "dose": [10, 200], "dlt": False}]
    whole = arms_data(gate={}, trial={"patients": patients})

    def amended(*typed):
        copy = arms.with_typed_doses(opened_for_amendment(whole, whole), 1, typed)
        return with_amendment(whole, copy, "2", date.today(), "Why")

    assert amended([5, 10, 20], [200])["arms"][1]["start"] == 2
    with pytest.raises(engine.InputError, match="record a stop in it, and add an arm"):
        amended([10, 20, 40], [100])


def test_an_earlier_save_of_two_arms_is_restored_as_corrections():
    first = {"id": "1", "arm": WITH_B, "dose": [10, 200], "dlt": False}
    earlier, now = (
        arms_data(trial={"patients": each})
        for each in ([first], [first | {"dlt": True}, first | {"id": "2"}])
    )
    restored = with_record_of(earlier, engine.parse_study(earlier), now, "Monday")["trial"]
    assert restored["patients"] == [first]
    assert [each["text"] for each in restored["log"][1:]] == [
        "Patient 2 removed: Arm With B, Dose A 10 mg + B 200 mg, DLT No.",
        "Patient 1, DLT: Yes → No.",
    ]


@pytest.mark.slow
def test_two_arms_from_a_new_study_to_the_final_report(user, asked):
    two_arms.design(user)
    user.wait_for_results()
    user.choose_design("BOIN")
    page = user.go_to("Protocol")
    user.qtbot.waitUntil(page.save_buttons[".docx"].isEnabled)
    asked.answers = [user.folder / "protocol.docx", user.folder / "final.docx"]
    user.click(page.save_buttons[".docx"])
    assert len(engine.load_study(user.folder / "protocol.docx").arms) == 2
    trial, with_b = two_arms.Enrolment(user), "{} mg + B 200 mg".format
    user.go_to("Run the trial")
    trial.treat("Monotherapy", "10 mg", "NNN")
    assert trial.advice("Combination") == "This arm is not open yet."
    trial.treat("Monotherapy", "20 mg", "NNN")
    assert trial.treat("Combination", with_b(10), "NNN") == "Wait for the leading arm."
    trial.treat("Monotherapy", "40 mg", "NNNNNT")
    said = trial.decide("Monotherapy", "Second stage at A 20 mg", "Exposure is enough.")
    assert said == "Second stage: treat 4 patients at A 20 mg."
    trial.treat("Combination", with_b(20), "NNNNNTNNN")
    for arm, dose in (("Monotherapy", "20 mg"), ("Combination", with_b(20))):
        assert trial.expand(arm, dose).startswith(
            f"Arm complete. Go. The phase II dose is A {dose}:"
        )
        trial.close(arm)
    user.click(advice_on(user).ending.report)
    text = " ".join(each.text for each in docx.Document(user.folder / "final.docx").paragraphs)
    assert text.startswith("Final report")
    assert "It treated 32 patients. Of the 32 evaluable for a DLT, 2 had one." in text


STEPS = [
    *(lambda whole, shape=each: arms.with_shape(whole, shape) for each in arms.SHAPES),
    arms.with_arm_added,
    arms.with_drug_added,
    lambda whole: arms.without_arm(whole, 0),
    lambda whole: arms.with_name(whole, 0, "First"),
    lambda whole: arms.with_doses(whole, 1, whole["arms"][1]["doses"][:2]),
    lambda whole: arms.with_method_in_arm(whole, 0, 1, "iboin"),
    lambda whole: arms.with_method_in_arm(whole, 0, 0, "boin12"),
    lambda whole: with_arm_edited(
        whole, 1, own := arm_data(whole, 1), with_value(own, ("scenarios", 0, "toxicity", 0), 0.01)
    ),
]


@settings(max_examples=25)
@given(st.lists(st.sampled_from(STEPS), max_size=5))
def test_a_study_stays_valid_as_its_arms_are_edited(steps):
    whole = arms.with_arms(new_draft())
    for step in steps:
        try:
            whole = step(whole)
        except engine.InputError:
            continue
        assert len(engine.parse_study(whole).arms) == len(whole["arms"])
    assert not engine.parse_study(arms.without_arms(whole)).arms
