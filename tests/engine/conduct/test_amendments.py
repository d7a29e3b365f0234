"""What an amendment does to the past, to the prior and to the next advice."""

import json

import numpy as np
import pytest
from scipy.special import expit, logit

import engine
from engine.conduct.advice import consult
from engine.conduct.changes import amendments_of
from engine.conduct.seal import outside_edits
from engine.study.draft import with_value
from engine.study.validation import study_data
from tests.support import FOLDER, SKELETON, data_of, grid_data

LADDER = [10, 20, 40, 80, 160]
WITH_60, WITHOUT_80 = [10, 20, 40, 60, 80, 160], [10, 20, 40, 160]


def agents(doses):
    return [{"name": "A", "unit": "mg", "doses": doses}]


def records(outcomes):
    """`10:NNT` is three patients at 10 mg."""
    cohorts = (each.split(":") for each in outcomes.split())
    return [{"dose": [int(dose)], "dlt": each == "T"} for dose, own in cohorts for each in own]


def amended(design, outcomes, before, after=None, log=(), **now):
    """`after` is the number of patients at the amendment, which is all of them unless stated."""
    patients = records(outcomes)
    amendment = {"version": "2", "date": "2026-06-01", "reason": "Why", "before": before}
    amendment["after_patients"] = len(patients) if after is None else after
    trial = {"patients": patients, "amendments": [amendment], "log": list(log)}
    return engine.parse_study(data_of(design, **{"doses": LADDER} | now, trial=trial))


def advice_on(study):
    return engine.advise(study, engine.recorded_patients(study))


def departures_in(study):
    cohorts = consult(study, engine.recorded_patients(study), None, {}).past_cohorts
    return [each.row + 1 for cohort in cohorts for each in cohort.departures]


def agreed(dose, until, **more):
    entry = {"time": "2026-05-30", "kind": "decision", "text": "", "action": "treat", "size": 3}
    return entry | {"dose": [dose], "until": until} | more


OLD = {"agents": agents(LADDER)}


def test_a_real_departure_is_still_named_on_either_side_of_an_amendment():
    rows = "10:NNN 40:NNN 80:TTN 40:NNN"
    study = amended("boin", rows, OLD, 9, doses=WITH_60)
    assert departures_in(study) == [4, 10]
    assert "called for 20 mg" in advice_on(study).warnings[0]
    assert departures_in(amended("boin", rows, OLD, 12, doses=WITH_60)) == [4]


def test_a_dose_that_was_given_before_it_was_added_is_a_departure():
    study = amended("boin", "10:NNN 20:NNN 40:NNN 60:NNN", OLD, doses=WITH_60)
    assert departures_in(study) == [10]


@pytest.mark.parametrize(
    ("outcomes", "after", "size", "expected"),
    [
        ("10:NNN 20:NNN", 5, 4, (2, 1)),
        ("10:NNN 20:NNNN", 5, 4, (3, 4)),
        ("10:NNN 20:NN", 5, 2, (3, 2)),
        ("10:NTN 10:NNN 20:N", 3, 2, (2, 1)),
    ],
)
def test_an_open_cohort_takes_the_new_size(outcomes, after, size, expected):
    study = amended("boin", outcomes, {"cohort_size": 3}, after, cohort_size=size)
    advice = advice_on(study)
    assert (advice.next_dose, advice.next_cohort_size) == expected


def test_an_agreed_cohort_takes_the_new_size_and_one_not_begun_is_decided_afresh():
    study = amended("boin", "10:NNN 20:N", {"cohort_size": 3}, log=[agreed(20, 6)], cohort_size=4)
    assert advice_on(study).next_cohort_size == 3
    rows = "10:NNN 20:NNN 40:NNN 80:TTN"
    assert advice_on(amended("boin", rows, OLD, log=[agreed(40, 15)], doses=WITH_60)).next_dose == 4
    wary = agreed(20, 15, overrules=True)
    assert advice_on(amended("boin", rows, OLD, log=[wary], doses=WITH_60)).next_dose == 2
    bold = agreed(80, 12, overrules=True)
    study = amended("boin", "10:NNN 20:NNN 40:NTN", OLD, log=[bold], doses=WITH_60)
    assert advice_on(study).next_dose == 2


@pytest.mark.parametrize(
    ("method", "outcomes", "expected"),
    [
        ("boin", "10:NNN 20:NNN 40:NNN 80:TTT 40:NNN", (3, [4])),
        ("boin", "10:NNN 20:NNN 40:NNN 80:TTN 40:NNN", (3, [])),
        ("boin", "10:NNN 20:NNN 40:NNN 80:NNN", (4, [])),
        ("boin", "10:NNN 20:NNN 40:NNN 80:NNN 160:TTN", (3, [])),
        ("boin", "10:NNN 20:NNN 40:NNN 80:N", (4, [])),
        ("three_plus_three", "10:NNN 20:NNN 40:NNN 80:NTN", (3, [])),
        ("three_plus_three", "10:NNN 20:NNN 40:NNN 80:TTN", (None, [4])),
    ],
)
def test_a_removed_dose_keeps_its_evidence_and_is_never_offered(method, outcomes, expected):
    advice = advice_on(amended(method, outcomes, OLD, doses=WITHOUT_80))
    assert (advice.next_dose, advice.excluded) == expected
    assert len(advice.toxicity) == len(advice.patients) == len(advice.seen_upper) == 4
    assert advice.selected_dose in (3, 4)
    there = [each["dlt"] for each in records(outcomes) if each["dose"] == [80]]
    assert advice.removed_doses == [{"dose": [80], "patients": len(there), "dlts": sum(there)}]


def test_a_model_still_learns_from_a_removed_dose():
    rows = "10:NNN 20:NNN 40:NNN 80:TTN"
    whole = engine.parse_study(data_of("crm", LADDER, trial={"patients": records(rows)}))
    expected = np.delete(advice_on(whole).toxicity, 3)
    assert advice_on(amended("crm", rows, OLD, doses=WITHOUT_80)).toxicity == pytest.approx(
        expected
    )


def test_a_list_a_forecast_and_the_pathways_take_a_removed_dose(tmp_path):
    study = amended("boin", "10:NNN 20:NNN", OLD, doses=[10, 40, 80], max_patients=9)
    (path := tmp_path / "list.csv").write_text("dose,dlt\n" + "10,0\n" * 3 + "20,0\n" * 3)
    listed = engine.load_patients(path, study)
    assert (
        engine.advise(study, listed).next_dose == engine.pathways(study, listed).root.next_dose == 2
    )
    printed = engine.forecast(study, listed, trials=20).to_json()["results"][-1]
    assert (printed["patients"], printed["total_patients"]) == ([3, 3, 0], 9)
    path.write_text("level,dlt\n4,0\n")
    with pytest.raises(engine.InputError, match=r"no level 4\. Enter one from 1 to 3"):
        engine.load_patients(path, study)
    path.write_text("level,dlt\n1,0\n")
    assert (
        "read as they are today"
        in engine.advise(study, engine.load_patients(path, study)).warnings[0]
    )


def line_through(doses, rates, amount):
    slope = np.diff(logit(rates)) / np.diff(np.log(doses))
    return expit(logit(rates[0]) + slope * np.log(amount / doses[0]))[0]


def test_a_new_doses_skeleton_lies_on_the_line_through_its_neighbours():
    design = {"method": "crm", "skeleton": SKELETON}
    study = amended(design, "10:NNN", OLD, doses=[5, 10, 20, 40, 60, 80, 160, 200])
    below = line_through(LADDER[:2], SKELETON[:2], 5)
    between = line_through(LADDER[2:4], SKELETON[2:4], 60)
    above = line_through(LADDER[3:], SKELETON[3:], 200)
    expected = [below, *SKELETON[:3], between, *SKELETON[3:], above]
    assert engine.describe(study)["skeleton"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "design",
    [
        {"method": "crm", "prior_mtd": 2},
        {"method": "blrm", "prior_follows_doses": True},
        {
            "method": "blrm",
            "toxicity_guesses": [[0.01, 0.05, 0.2], None, None, [0.2, 0.4, 0.7], None],
        },
        {"method": "ewoc", "prior_follows_doses": True},
        {"method": "ewoc"},
    ],
)
def test_the_prior_stays_even_for_a_dose_far_beyond_the_first_ladder(design):
    rows = "10:NNN 20:NTN"
    first = advice_on(
        engine.parse_study(data_of(design, LADDER, trial={"patients": records(rows)}))
    )
    after = advice_on(amended(design, rows, OLD, doses=[2, *LADDER, 800]))
    assert after.toxicity[1:-1] == pytest.approx(first.toxicity, abs=1e-4)
    assert after.toxicity == sorted(after.toxicity)


def test_a_new_target_leaves_the_skeleton_and_a_typed_prior_replaces_it_and_says_so():
    first = engine.describe(engine.parse_study(data_of("crm", LADDER)))["skeleton"]
    study = amended("crm", "10:NNN", {"target": 0.25}, target=0.3)
    assert engine.describe(study)["skeleton"] == pytest.approx(first)
    assert [e.in_words() for e in amendments_of(study)[0][1]] == [
        "Target DLT rate: from 25% to 30%."
    ]
    study = amended(
        {"method": "crm", "skeleton": SKELETON}, "10:NNN", {"designs": [{"method": "crm"}]}
    )
    assert engine.describe(study)["skeleton"] == SKELETON
    assert amendments_of(study)[0][1][-1].what == "New prior"


def test_a_two_stage_crm_does_not_leap_when_its_cohorts_shrink():
    design = {"method": "crm", "estimation": "mle"}
    advice = advice_on(amended(design, "10:NNN 20:NNN", {"cohort_size": 3}, cohort_size=1))
    assert (advice.next_dose, advice.next_cohort_size) == (3, 1)


def test_a_combination_that_is_left_out_later_keeps_its_patients():
    rows = [
        {"dose": dose, "dlt": dlt}
        for dose, dlt in [([10, 100], False)] * 3 + [([10, 200], True)] * 3
    ]
    amendment = {"version": "B", "date": "2026-06-01", "reason": "", "after_patients": 6}
    trial = {"patients": rows, "amendments": [amendment | {"before": {"unavailable": None}}]}
    study = engine.parse_study(grid_data("boin_combination", unavailable=[[1, 2]], trial=trial))
    advice = advice_on(study)
    assert (advice.next_dose, advice.protocol_version) == ([1, 1], "B")
    assert {(1, 3), (2, 2), (2, 3)} <= set(map(tuple, advice.excluded))


def test_another_design_may_take_over():
    study = amended("crm", "10:NNN 20:NTN 20:NNN", {"designs": [{"method": "three_plus_three"}]})
    assert departures_in(study) == []
    assert amendments_of(study)[0][1][0].in_words() == "Design: from 3+3 to CRM."


def test_a_change_that_an_earlier_release_logged_hides_the_departures_before_it():
    rows = [each | {"id": str(at)} for at, each in enumerate(records("10:NNN 40:NNN 80:NNN 20:N"))]
    added = [{"time": "2026-05-01", "kind": "entry", "text": "", "patient": e["id"]} for e in rows]
    change = {"time": "2026-05-01", "kind": "design", "text": "Doses"}
    for log, expected in ((added, [4, 10]), ([*added[:6], change, *added[6:]], [10])):
        study = engine.parse_study(data_of("boin", LADDER, trial={"patients": rows, "log": log}))
        assert departures_in(study) == expected


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": "1"}, "amendments #1 > version: There is a version"),
        ({"before": {"trial": {}}}, "No amendment changes this"),
        ({"before": {"colour": 1}}, "amendments #1 > before > colour"),
        ({"before": {"target": 2}}, "amendments #1 > before > target"),
        (
            {"before": {"agents": agents(LADDER) * 2}},
            "cannot remove a drug, or add one without an arm",
        ),
        ({"before": {"designs": [{"method": "crm", "skeleton": [0.1]}]}}, "before > designs"),
        ({"date": "June"}, "year-month-day"),
    ],
)
def test_a_faulty_amendment_is_refused_by_its_place(change, words):
    data = study_data(amended("boin", "10:NNN", OLD))
    data["trial"]["amendments"][0] |= change
    with pytest.raises(engine.InputError, match=words):
        engine.parse_study(data)


def test_amendments_are_sealed_with_the_rest_of_the_record():
    data = json.loads((FOLDER / "samples" / "version-1-amended.dosecraft").read_text("utf-8"))
    assert outside_edits(data) == []
    for path, value in (
        (("reason",), "Other"),
        (("after_patients",), 12),
        (("before", "start"), 2),
    ):
        assert outside_edits(with_value(data, ("trial", "amendments", 0, *path), value))
    assert outside_edits(with_value(data, ("trial", "amendments"), []))
