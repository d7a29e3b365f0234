"""What was simulated is what runs the trial, and what the pathways foretell."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import engine
from engine.common.arrays import BY_PATIENT
from engine.conduct import trial_data
from engine.conduct.as_trial import trial_of
from engine.study.doses import DoseGrid
from tests.support import (
    decisions_of,
    every_method,
    every_method_one_of_a_family_quick,
    patients_of,
    study_data_for,
    study_of,
)


def through_a_file(path, study, patients):
    levels = ["level"] if len(study.agents) == 1 else ["level_1", "level_2"]
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(
            [
                *levels,
                "dlt",
                "response",
                "followup",
                "auc",
                "grade",
                *(each.name for each in study.covariates),
            ]
        )
        writer.writerows(
            [
                *np.atleast_1d(each.level),
                each.dlt,
                each.response,
                each.followup,
                each.auc,
                each.grade,
                *each.covariates.values(),
            ]
            for each in patients
        )
    return engine.load_patients(path, study)


@every_method
@pytest.mark.usefixtures("same_grade")
def test_a_simulated_trial_replayed_through_the_patient_list_gets_the_same_decisions(
    method, tmp_path, monkeypatch
):
    study = engine.parse_study(study_data_for(method, timing={"accrual_per_day": 0.12}))
    grid = DoseGrid.of(study)
    for number in range(2):
        kept = {}
        for patients, decision, uniforms in decisions_of(study, number):
            # The same grade is the same points too: the trial's lots, and its own particles.
            monkeypatch.setattr(
                trial_data,
                "uniforms_for_rows",
                lambda seed, rows, uniforms=uniforms: (
                    None if uniforms is None else np.repeat(uniforms, len(rows), axis=0)
                ),
            )
            monkeypatch.setattr(trial_data, "trial_of", _remembering(kept))
            advice = engine.advise(study, through_a_file(tmp_path / "list.csv", study, patients))
            dose = decision.next_dose[0]
            assert advice.next_dose == (None if dose == BY_PATIENT else grid.level(dose))
            assert (advice.stop, advice.wait) == (bool(decision.stop[0]), decision.wait[0])
            assert advice.next_cohort_size == decision.cohort_size[0]
            assert advice.excluded == grid.levels(decision.closed[0])
            if dose == BY_PATIENT:
                regimen = decision.regimens[0]
                assert [
                    each["next_dose_chances"] for each in advice.estimates["subgroups"]
                ] == pytest.approx(regimen.chances[regimen.patterns], abs=1e-4)


def _remembering(kept):
    def with_memory(*arguments):
        trial = trial_of(*arguments)
        trial.memory = kept.setdefault("memory", trial.memories())
        return trial

    return with_memory


@every_method_one_of_a_family_quick
@pytest.mark.usefixtures("same_grade")
def test_each_branch_of_the_pathways_is_the_advice_on_that_history(method):
    study = engine.parse_study(study_data_for(method, cohort_size=2))
    traits = {each.name: each.levels[-1] for each in study.covariates}
    history = decisions_of(study, 0)
    today = history[len(history) * 3 // 5][0]
    for patients in ([], today):
        found = engine.pathways(study, patients, cohorts=2, next_patient=traits)
        branches = list(
            {id(each): each for route in found.root.routes() for each in route}.values()
        )
        assert len(branches) > 2 or found.root.stop
        for branch in branches[:: 1 + len(branches) // 14]:
            advice = engine.advise(study, branch.patients, next_patient=traits)
            assert (branch.next_dose, branch.next_cohort_size, branch.stop, branch.wait) == (
                advice.next_dose,
                advice.next_cohort_size,
                advice.stop,
                advice.wait,
            )
            assert branch.selected_dose == (advice.selected_dose if advice.stop else None)


def test_the_pathways_of_3_plus_3_are_the_textbook_ones():
    table = engine.pathways(study_of("three_plus_three"), cohorts=2).table()
    rows = [[cell.text for cell in row] for row in table.rows]
    assert len(rows) == 4 + 4 + 2
    assert [
        "1 DLT in 3",
        "Stay at 10 mg, 3 patients",
        "0 DLTs in 3",
        "Up to 20 mg, 3 patients",
    ] in rows
    assert [
        "0 DLTs in 3",
        "Up to 20 mg, 3 patients",
        "2 DLTs in 3",
        "Stop, and select 10 mg",
    ] in rows
    assert rows[-1] == ["3 DLTs in 3", "Stop, and select no dose", "", ""]


def test_pathways_settle_pending_patients_first_and_end_before_they_grow_too_many():
    found = engine.pathways(study_of(), patients_of("1NNN 2NPP"), cohorts=1)
    assert [(each.outcome, each.next_dose) for each in found.root.branches] == [
        ("0 DLTs in 2", 3),
        ("1 DLT in 2", 1),
        ("2 DLTs in 2", 1),
    ]
    wide = engine.pathways(study_of("boin12"), cohorts=3)
    assert (len(wide.root.branches), max(map(len, wide.root.routes()))) == (20, 3)
    assert "ends sooner" in wide.warnings[0]


def test_a_patient_who_is_not_evaluable_is_left_out_and_named():
    patients = patients_of("1NNNT")
    advice = engine.advise(
        study_of(max_patients=4), [*patients[:3], replace(patients[3], evaluable=False)]
    )
    assert (advice.next_dose, advice.warnings) == (
        2,
        ["Left out as not evaluable: patient 4, who had a DLT."],
    )
