"""Doses by the names and schedules that a protocol gives them."""

import pytest

import engine
from engine.designs.catalogue.parsing import cautions_about
from engine.study.doses import DoseGrid
from tests.lists import NAMED_DOSES, named_study
from tests.support import COVARIATES, VARIANTS, data_of, patients_of, study_of

MODELS_AMOUNTS = ("blrm", "ewoc", "efftox")


def test_advice_gives_the_label_the_amount_and_the_schedule():
    advice = engine.advise(named_study(), patients_of("2NNN 3NNN"))
    assert (advice.next_dose, advice.next_label) == (4, "2b")
    assert "200 mg, 21 of 28 days (level 2a)" in advice.reason
    assert engine.advise(named_study(), patients_of("1TTT")).next_label is None
    assert engine.advise(study_of(), []).to_json()["next_label"] == "1"


def test_with_two_drugs_each_amount_has_its_name():
    second = {"name": "Cis", "unit": "mg/m²", "doses": [25, 40]}
    study = named_study("boin_combination", agents=[NAMED_DOSES, second], start=[2, 1])
    assert DoseGrid.of(study).label(2) == "Velo 100 mg once daily (level 1) + Cis 25 mg/m²"
    assert engine.advise(study, []).next_label == ["1", "1"]


@pytest.mark.parametrize("design", VARIANTS.values(), ids=VARIANTS)
def test_equal_amounts_change_no_decision_or_are_refused_by_name(design):
    if design["method"] == "iboin":
        with pytest.raises(engine.InputError, match="With one drug whose amounts rise"):
            named_study(design)
        design = design | {"skeleton": [0.05, 0.1, 0.2, 0.3]}
    if (
        design["method"] in (*MODELS_AMOUNTS, "blrm_ordinal", "cycle_blrm", "pk_guided", "pk_crm")
        or "borrow" in design
    ):
        with pytest.raises(engine.InputError, match=r"Level 2b \(200\) is not above level 2a"):
            named_study(design)
        return
    named, plain = (
        engine.advise(each, patients_of("2NNN 3NTN"))
        for each in (named_study(design), study_of(design, doses=4, start=2))
    )
    assert (named.next_dose, named.toxicity) == (plain.next_dose, plain.toxicity)


def test_dose_optimisation_needs_rising_amounts_only_for_exposure():
    design = {"method": "dose_optimization", "stage1_patients": 18}
    assert named_study(design | {"pk": None}, covariates=COVARIATES)
    with pytest.raises(engine.InputError, match="amounts must rise"):
        named_study(
            design | {"pk": {"auc_limit": 9, "clearance": 9, "variability": 1}},
            covariates=COVARIATES,
        )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"labels": ["-1", "1", "2a", "DL 2A"]}, 'labels #4: "DL 2A" is used twice'),
        ({"labels": ["-1", "1", "2"]}, "labels: Give one for each of the 4 doses"),
        ({"labels": ["-1", " ", "2", "3"]}, "labels #2: Enter a name"),
        ({"schedules": ["daily"]}, "schedules: Give one for each"),
        ({"labels": None, "schedules": ["daily"] * 4}, "doses #4: An earlier level has the same"),
        ({"labels": None, "schedules": None}, r"doses #4: Level 4 \(200\) is not above level 3"),
    ],
)
def test_doses_that_cannot_be_told_apart_are_refused(changes, words):
    with pytest.raises(engine.InputError, match=words):
        named_study(agents=[NAMED_DOSES | changes])


def test_a_likely_slip_is_a_caution():
    agent = NAMED_DOSES | {"doses": [50, 10, 200, 300]}
    fall, start = cautions_about(named_study(agents=[agent], start=None))
    assert "Level 1 (10) is not above level -1 (50)" in fall.message
    assert "starts at the lowest dose, which is level -1" in start.message
    rising = named_study("blrm", agents=[NAMED_DOSES | {"doses": [50, 100, 200, 300]}])
    assert any("different schedules" in each for each in engine.advise(rising, []).warnings)


def test_a_saved_patient_keeps_their_dose_when_a_file_is_given_more_doses_or_labels():
    def level(record, agent):
        trial = {"patients": [record | {"dlt": False}]}
        study = engine.parse_study(data_of(agents=[agent], trial=trial))
        return engine.recorded_patients(study).patients[0].level

    twice = {"dose": [200], "regimen": ["twice daily"]}
    assert level({"dose": [100]}, NAMED_DOSES) == 2
    assert level(twice, NAMED_DOSES | {"labels": ["1", "2", "2b", "2a"]}) == 4
    with pytest.raises(engine.InputError, match=r"200 could be .* Say which"):
        level({"dose": [200]}, NAMED_DOSES)
    with pytest.raises(engine.InputError, match="no longer in the study"):
        level(twice, NAMED_DOSES | {"doses": [50, 100, 200, 300]})
