"""What was simulated is what runs the trial, and what the pathways foretell."""

import csv
import os
from dataclasses import replace

import numpy as np
import pytest

import engine
from engine.common.arrays import BY_PATIENT
from engine.conduct import trial_data
from engine.conduct.as_trial import trial_of
from engine.designs.catalogue import registry
from engine.designs.core.decisions import Stop
from engine.designs.core.draws import UNIFORMS
from engine.simulation.example import Part, example_trial
from engine.simulation.pending_patients import PendingPatients
from engine.study.doses import DoseGrid
from tests.support import (
    WHOLE_TRIALS,
    costly_ones_slow,
    decisions_of,
    every_method,
    every_method_costly_ones_slow,
    every_method_one_of_a_family_quick,
    patients_of,
    study_data_for,
    study_of,
    whole_data,
    with_and_without_net,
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


def known_on(day, example):
    """The patients of a simulated trial, as a list would have them that day."""
    timing, rows = example.timing, []
    for each in (each for each in example.patients if each.enrolled_on < day):
        watched = day - each.enrolled_on
        dlt, responded = (on is not None and on <= day for on in (each.dlt_on, each.response_on))
        is_settled = responded or watched >= timing.response_window or example.overlaps
        rows.append(
            engine.Patient(
                level=example.grid.patient_level(each.dose),
                dlt=bool(dlt),
                followup=each.dlt_on - each.enrolled_on if dlt else watched,
                watched=watched if example.uses_response else None,
                response=bool(responded) if is_settled else None,
                covariates=each.characteristics,
                grade=each.grade if dlt or watched >= timing.dlt_window else None,
                auc=each.auc,
            )
        )
    return rows


@every_method_costly_ones_slow
@with_and_without_net
@pytest.mark.usefixtures("same_grade")
def test_a_trial_replayed_one_patient_at_a_time_gets_each_simulated_dose(method, net, monkeypatch):
    """The simulation treats a cohort whole. Advice leaves it only once its end is certain."""
    data = study_data_for(method, timing={"accrual_per_day": 0.09})
    data["designs"][0]["safety_net"] = net
    study, same, early = engine.parse_study(data), 0, 0
    for number in range(int(os.environ.get("DOSECRAFT_REPLAYS", "3"))):
        example, history = example_trial(study, 0, 0, number), decisions_of(study, number)
        uniforms = {len(rows): each[0] for rows, _, each in history if each is not None}
        monkeypatch.setattr(
            trial_data,
            "uniforms_for_rows",
            lambda seed, rows, uniforms=uniforms: np.array(
                [uniforms.get(at, [0.5] * UNIFORMS) for at in rows]
            ),
        )
        if len(study.covariates):
            monkeypatch.setattr(trial_data, "trial_of", _remembering({}))
        grid, decided = example.grid, {len(rows): each for rows, each, _ in history}
        for at, patient in enumerate(example.patients):
            rows = known_on(patient.enrolled_on, example)
            advice = engine.advise(study, rows, next_patient=patient.characteristics)
            if advice.next_dose == grid.level(patient.dose):
                same += 1
                continue
            early += 1
            assert at not in decided, advice.reason
            assert (
                advice.next_dose is None
                or grid.lattice.below[patient.dose, grid.index(advice.next_dose)]
            )
            assert any(each.dlt for each in rows)
            if not (example.overlaps or study.covariates or "safety net" in advice.reason):
                after = decided[min(size for size in decided if size > at)]
                assert (
                    after.stop[0]
                    or after.closed[0, patient.dose]
                    or grid.lattice.below[patient.dose, after.next_dose[0]]
                ), advice.reason
    assert same > 3 * early


def listed_on(day, example):
    """Those of a whole trial, with its replaced patients and its responses as they come in."""
    rows = []
    for each in (each for each in example.patients if each.enrolled_on < day):
        dlt, responded, is_gone = (
            on is not None and on <= day + 1e-9
            for on in (each.dlt_on, each.response_on, each.replaced_on)
        )
        watched = day - each.enrolled_on + 1e-9
        rows.append(
            engine.Patient(
                level=each.dose + 1,
                dlt=dlt,
                followup=each.dlt_on - each.enrolled_on if dlt else watched,
                watched=watched if dlt else None,
                response=responded
                if responded or watched >= example.timing.response_window
                else None,
                backfill=each.part is Part.BACKFILL,
                second_stage=each.part is Part.SECOND_STAGE,
                evaluable=not is_gone,
                grade=each.grade if dlt or watched >= example.timing.dlt_window else None,
                auc=each.auc,
            )
        )
    return rows


def offered_by(advice):
    whole = advice.whole_trial
    if advice.wait:
        return [(Part.BACKFILL, level) for level in whole.get("backfill_doses", ())]
    part = Part.SECOND_STAGE if whole.get("stage") == 2 else Part.COHORT
    return [(part, level) for level in advice.candidates]


@costly_ones_slow(WHOLE_TRIALS)
@with_and_without_net
@pytest.mark.usefixtures("same_grade")
def test_each_arrival_of_a_whole_trial_goes_where_the_advice_sends_them(design, net, monkeypatch):
    """Those who were turned away too. Advice may only be more careful, and only after a DLT."""
    data, days, arrive = (
        whole_data(design | {"safety_net": net}),
        set(),
        PendingPatients.await_arrival,
    )

    def noting(pending, rows, was_turned_away):
        days.add(float(pending._running.calendar.now[0]))
        arrive(pending, rows, was_turned_away)

    monkeypatch.setattr(PendingPatients, "await_arrival", noting)
    if registry.method(design["method"]).needs.pending:
        # Its cohorts overlap, so a list does not say which one a replaced patient has left.
        data["timing"]["non_evaluable"] = 0
    study, same, other = engine.parse_study(data), 0, 0
    # A team records the end of escalation, so that a late backfill outcome cannot reopen it.
    ending = {"time": "", "kind": "decision", "text": "", "action": "advance"}
    advanced = engine.parse_study(data | {"trial": {"log": [ending]}})
    for number in range(int(os.environ.get("DOSECRAFT_REPLAYS", "1"))):
        days.clear()
        example, stop = example_trial(study, 0, 0, number), decisions_of(study, number)[-1][1]
        came = {each.enrolled_on: each for each in example.patients}
        first = [each for each in example.patients if each.part is not Part.SECOND_STAGE]
        for day in sorted(days):
            is_over = day > first[-1].enrolled_on
            rows, patient = listed_on(day, example), came.get(day)
            advice = engine.advise(
                advanced if is_over and "second_stage" in design else study, rows
            )
            offered, part = offered_by(advice), patient and patient.part
            part = Part.COHORT if part in (Part.SINGLE, Part.SENTINEL) else part
            if (part, patient.dose + 1) in offered if patient else not offered:
                same += 1
                continue
            other += 1
            assert part is not Part.SECOND_STAGE, advice.reason
            assert any(each.dlt for each in rows), advice.reason
            current = next(each.level for each in reversed(rows) if not each.backfill)
            assert is_over or all(
                level <= (patient.dose + 1 if part is Part.COHORT else current)
                for _, level in offered
            ), advice.reason
        if "second_stage" in design and stop.stop[0] != Stop.TOO_TOXIC:
            end = engine.advise(advanced, listed_on(1e6, example)).whole_trial
            said = (
                f"with {10 * end['final_dose']} mg as"
                if end["go"]
                else "no go"
                if end["stage"] == 2
                else "no dose"
            )
            assert said in example.beliefs[-1].account
    assert same > 5 * other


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
