"""Advice with sentinels, backfill and a second stage, in trials as they really go."""

import json
from collections import Counter
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import engine
from app.main import main
from engine.conduct.allocation import drawn_arm
from tests.support import FOLDER, SECOND_STAGES, data_of, later, patients_of, study_of

ESCALATION = patients_of("1NNN 2NEN 3NTN 3NNE 4TTN 3ETN")
SETTLING = {"method": "boin", "stop_at_patients": 9, "stay_at_one_of_three": True}
COMPARISON = {"kind": "randomised", "patients": 3}
EXPANSION = {"kind": "expansion", "patients": 10}


def decision(action, **more):
    return {"time": "2026-05-04T10:00", "kind": "decision", "text": action, "action": action} | more


def advice_on(stage, outcomes="", first=ESCALATION, log=(), seed=1, **keys):
    study = study_of(
        SETTLING | keys | {"second_stage": stage},
        trial={"log": list(log)},
        simulation={"seed": seed},
    )
    return engine.advise(
        study, [*first, *(later(outcomes) if isinstance(outcomes, str) else outcomes)]
    ).to_json()


def backfill_on(rows, log=(), **backfill):
    study = study_of({"method": "boin", "backfill": backfill}, trial={"log": list(log)})
    return engine.advise(study, patients_of(rows) if isinstance(rows, str) else rows).to_json()


def test_a_second_stage_that_nobody_marked_is_queried():
    size = len(ESCALATION)
    for rows, is_queried in ((ESCALATION, False), ([*ESCALATION, *patients_of("3NN")], True)):
        warnings = advice_on(EXPANSION, first=rows, max_patients=size)["warnings"]
        assert any("mark them so" in each for each in warnings) == is_queried


def test_a_sentinel_is_treated_alone_even_in_a_cohort_that_the_team_agreed():
    agreed = decision("treat", dose=[20], until=6, size=3)
    for log in ([], [agreed]):
        study = study_of({"method": "boin", "sentinel_days": 7}, trial={"log": log})
        first = engine.advise(study, patients_of("1NNN")).whole_trial
        assert first == {"sentinel": True, "wait_days": 0}
        held = engine.advise(study, rows := patients_of("1NNN 2P"))
        assert (held.wait, held.rule_dose, "2 more days of 7" in held.reason) == (True, None, True)
        freed = engine.advise(study, [*rows[:3], replace(rows[3], followup=7)])
        assert (freed.next_dose, freed.next_cohort_size) == (2, 2)
        replaced = engine.advise(study, [*rows[:3], replace(rows[3], evaluable=False)])
        assert (replaced.next_dose, replaced.whole_trial["sentinel"]) == (2, True)


@pytest.mark.parametrize(
    ("rows", "doses", "said"),
    [
        ("1NEN 2NNN 3PPP", [1, 2], "backfilled at 20 mg"),
        ("1NNN 2NNN 3PPP", [], "no response has been entered"),
        ("1NEN 2PPP 1ttt", [], "too many DLTs"),
        ("1PPP", [], "no lower dose has a place"),
        ("1NEN 2PP", [], "Treat 1 more patient"),
        ("1NEN 2NNN 1ppp", [], "Treat 3 patients at 30 mg"),
    ],
)
def test_the_advice_says_where_todays_patient_goes(rows, doses, said):
    advice = backfill_on(rows)
    assert (advice["backfill_doses"], advice["backfill_dose"]) == (doses, max(doses, default=None))
    assert said in advice["reason"]
    assert not (doses and "nobody" in advice["reason"])


def test_a_response_opens_a_dose_while_its_dlt_window_is_still_open():
    rows = patients_of("1NNN 2NNN 3PPP 2p")
    assert backfill_on([*rows[:-1], replace(rows[-1], response=True)])["backfill_dose"] == 2


def test_backfill_ends_with_a_pause_its_limit_or_the_last_cohort():
    rows = "1NEN 2PPP"
    assert backfill_on(rows, [decision("wait", overrules=True, until=6)])["backfill_doses"] == []
    assert backfill_on(f"{rows} 1p", max_patients=1)["backfill_doses"] == []
    assert backfill_on(f"1NEN 2{'N' * 21} 1nnn 3PPP")["backfill_doses"] == [1]
    assert backfill_on(f"1NEN 2{'N' * 24} 1nnn 3PPP")["backfill_doses"] == []


def test_a_cohort_begun_before_a_backfill_outcome_came_in_is_still_filled():
    """With that outcome the design would have gone up, which would make the last row an extra."""
    rows = patients_of("1NNN 2NNN 1ttn 1nnnnnn 2N")
    days = [300] * 6 + [9, 9, 200] + [50] * 6 + [40]
    dated = [replace(each, followup=day) for each, day in zip(rows, days, strict=True)]
    advice = backfill_on(dated, cap=20)
    assert (advice["next_dose"], advice["next_cohort_size"]) == (2, 2)
    assert not any("departed from" in each for each in advice["warnings"])


def test_the_second_stage_waits_for_the_last_backfill_outcome():
    advice = advice_on(COMPARISON, first=[*ESCALATION, *patients_of("2p")], backfill={})
    assert [advice[key] for key in ("stage", "wait", "stop", "go")] == [1, True, False, None]
    assert advice["backfill_doses"] == []


def test_with_no_dose_from_escalation_there_is_no_go_whatever_follows():
    for outcomes in ("", "1NNN"):
        advice = advice_on(EXPANSION, outcomes, patients_of("1TTT"))
        assert [advice[key] for key in ("stop_reason", "go", "final_dose")] == [
            "too_toxic",
            False,
            None,
        ]


def test_the_second_stage_is_never_above_the_highest_dose_given_or_allowed():
    crm = {"method": "crm", "max_patients": 6, "second_stage": EXPANSION}
    advice = engine.advise(study_of(crm), patients_of("1NNN 2NNN"))
    assert advice.selected_dose > advice.next_dose == 2
    assert advice_on(COMPARISON | {"highest_level": 1})["second_stage"] == {
        "doses": [1],
        "allocation": [1],
    }


def test_later_rows_never_undo_a_look():
    advice = advice_on(EXPANSION, "3TTTTN 3NNNNN")
    assert (advice["stop_reason"], advice["go"], advice["excluded"]) == ("too_toxic", False, [3])
    assert "after the look that ended the trial" in advice["warnings"][0]


def test_a_look_waits_and_a_replaced_patient_gives_their_place_back():
    rows = later("3NNNNP")
    assert advice_on(EXPANSION, rows)["wait"]
    assert (
        advice_on(EXPANSION, [*rows[:4], replace(rows[4], evaluable=False)])["next_cohort_size"]
        == 1
    )
    assert "before the outcomes of the last look" in advice_on(EXPANSION, "3NNNNPP")["warnings"][0]


def test_a_lack_of_response_is_known_only_at_the_end_of_its_window():
    *known, last = later("2ENN 3NEN")
    for change, waits in (
        ({"followup": 30}, True),
        ({"followup": 56}, False),
        ({"followup": 30, "response": True}, False),
        ({"followup": 9, "dlt": True}, False),
        ({"followup": 9, "dlt": True, "watched": 30}, True),
        ({"response": None}, True),
    ):
        advice = advice_on(COMPARISON, [*known, replace(last, **change)])
        assert advice["wait"] == waits, change
    assert "no response entered: patient 24. Enter yes or no" in advice["warnings"][0]


def test_a_row_at_another_dose_does_not_escape_the_monitoring():
    advice = advice_on(EXPANSION, "3N 2TTTTT")
    assert (advice["stop"], advice["go"]) == (True, False)
    assert "mixed_doses" in [each["code"] for each in advice["alerts"]]


def test_a_look_that_cannot_be_passed_is_flagged_before_it_is_full():
    advice = advice_on(EXPANSION, "3TTTT")
    assert "will fail the next look" in advice["alerts"][0]["text"]
    assert not advice_on(EXPANSION, "3T")["alerts"]


def test_the_safety_net_closes_an_arm_between_looks():
    stage = COMPARISON | {"patients": 10}
    bare, netted = (advice_on(stage, "3TTTT 2E", safety_net=each) for each in (False, True))
    assert (bare["candidates"], bare["alerts"][0]["code"]) == ([2, 3], "toxic_dose")
    assert (netted["candidates"], netted["excluded"], netted["alerts"]) == ([2], [3, 4, 5], [])
    assert advice_on(stage, f"3TTTT 2{'E' * 10}", safety_net=True)["final_dose"] == 2
    assert (
        advice_on(EXPANSION | {"looks": []}, "3TTTT", safety_net=True)["stop_reason"] == "too_toxic"
    )


def test_an_arm_that_a_look_has_dropped_stays_dropped():
    stage = {"kind": "randomised", "patients": 6, "looks": [6], "futility_above": 0.7}
    advice = advice_on(stage, "2NNN 3EEN 2EEE")
    assert (advice["candidates"], advice["second_stage"]["allocation"]) == ([3], [0, 1])
    assert "20 mg had 0 responses in 3" in advice["reason"]


def test_the_team_can_end_escalation_early_go_back_to_it_or_stop():
    first, advance = patients_of("1NNN 2NEN"), decision("advance", overrules=True, until=6)
    assert advice_on(EXPANSION, first=first)["stage"] == 1
    assert advice_on(EXPANSION, first=first, log=[advance])["second_stage"] == {"doses": [2]}
    again = decision("treat", dose=[30], until=9, size=3)
    assert advice_on(EXPANSION, first=first, log=[advance, again])["next_dose"] == 3
    stopped = advice_on(EXPANSION, "3NN", log=[decision("stop")])
    assert [stopped[key] for key in ("stop_reason", "go", "stage")] == ["team", False, 2]
    passed = advice_on(EXPANSION, f"3{'N' * 10}", log=[decision("stop")])
    assert (passed["go"], passed["final_dose"]) == (True, 3)


def test_the_seed_has_no_part_in_an_arm():
    assert len({advice_on(COMPARISON, "2N 3N", seed=seed)["next_dose"] for seed in range(12)}) == 1
    assert "no substitute for a validated randomisation" in advice_on(COMPARISON)["reason"]
    arms = Counter(drawn_arm(np.array([0, 3, 1, 0])) for _ in range(4000))
    assert arms.keys() == {1, 2}
    assert arms[1] == pytest.approx(3000, abs=170)


@pytest.mark.parametrize("level", [2, 3])
def test_a_recorded_allocation_stands_until_its_patient_is_entered(level):
    log = [decision("allocate", dose=[10 * level], size=2)]
    waiting = advice_on(COMPARISON, "2N 3N", log=log)
    assert (waiting["next_dose"], waiting["candidates"]) == (level, [level])
    rows = later(f"2N 3N {level}P")
    for last in (rows[-1], replace(rows[-1], evaluable=False)):
        assert advice_on(COMPARISON, [*rows[:2], last], log=log)["candidates"] == [2, 3]


def test_pathways_and_retracing_cover_escalation_and_say_so():
    study = study_of(SETTLING | {"backfill": {}, "second_stage": COMPARISON})
    steps = [each.step for each in engine.pathways(study, ESCALATION[:-3], cohorts=1).root.branches]
    assert "End escalation, and select 30 mg" in steps
    assert engine.pathways(study, ESCALATION).warnings == [
        "Pathways cover escalation, which is over."
    ]
    assert "escalation alone" in engine.retrace(study, ESCALATION, trials=20).warnings[0]


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("second_stage", "0", "1"),
        ("Expansion cohort?", "", "x"),
        ("Counts as", "Cohort", "Second stage"),
        ("Counts as", "Escalation", "Dose expansion"),
    ],
)
def test_a_list_marks_the_second_stage_in_a_column_or_in_words(
    heading, first, second, tmp_path, capsys
):
    rows = [f"{each.level},{each.dlt:d},{each.response:d},{first}" for each in ESCALATION]
    (path := tmp_path / "list.csv").write_text(
        "\n".join([f"level,dlt,response,{heading}", *rows, f"2,0,1,{second}"])
    )
    data = data_of(SETTLING | {"second_stage": SECOND_STAGES["bard"]})
    listed = engine.load_patients(path, engine.parse_study(data)).patients
    assert [each.second_stage for each in listed] == [False] * 18 + [True]
    (study := tmp_path / "study.dosecraft").write_text(json.dumps(data))
    assert main(["advise", str(study), str(path), "--confirm-columns"]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("Randomise the next patient: 10 mg or 20 mg.")
    assert "Drop with DLTs" in printed
    assert ", next" not in printed


@pytest.mark.parametrize(("first", "second"), [("Escalation", "Expansion"), ("No", "Yes")])
def test_a_strange_column_that_may_mark_the_second_stage_is_asked_about(first, second, tmp_path):
    rows = [f"{each.level},{each.dlt:d},{first}" for each in ESCALATION]
    (path := tmp_path / "list.csv").write_text(
        "\n".join(["level,dlt,Part B", *rows, f"3,0,{second}"])
    )
    with pytest.raises(engine.InputError, match="Part B"):
        engine.load_patients(path, study_of(SETTLING | {"second_stage": EXPANSION}))
    if first == "Escalation":
        assert len(engine.load_patients(path, study_of()).patients) == 19


def test_a_saved_trial_of_this_release_keeps_its_stage_and_its_unused_allocation():
    study = engine.load_study(FOLDER / "samples" / "version-1-whole-trial.dosecraft")
    advice = engine.advise(study, engine.recorded_patients(study, date(2026, 12, 22)))
    assert (advice.alerts, advice.to_json()["stage"]) == ([], 2)
    assert advice.team_decision["action"] == "allocate"
    assert study.agents[0].doses[advice.next_dose - 1] == study.trial.log[-1].dose[0]
