"""Gates, warnings between arms, and a record that several arms share."""

import re
from dataclasses import replace
from datetime import date

import pytest

import engine
from engine.conduct.arms import consult_arms
from engine.conduct.changes import amendments_of
from engine.report.standing import todays_headline
from tests.arms import ALONE, BEHIND, WITH_B, arms_data, arms_study, in_arms
from tests.support import data_of

NET = {"method": "boin", "safety_net": True}


def headlines(study, rows):
    return list(map(todays_headline, consult_arms(study, rows, None).arms))


@pytest.mark.parametrize(
    ("alone", "with_b", "expected"),
    [
        ("1NNN", "", "This arm is not open yet."),
        ("1NNN 2NNP", "", "This arm is not open yet."),
        ("1NNN 2NNN", "", "Treat 3 patients at A 10 mg + B 200 mg."),
        ("1NNN 2NNN", "1NNN", "Wait for the leading arm."),
        ("1NNN 2NNN 3NNN", "1NNN", "Treat 3 patients at A 20 mg + B 200 mg."),
        ("1NNN 2NNN 3NNN 3NTT", "1NNN 2NNN", "Treat 3 patients at A 10 mg + B 200 mg."),
        ("1NNN 2NNN 3NNN 3NTT", "1NNN 2N", "Treat 3 patients at A 10 mg + B 200 mg."),
        ("1NNN 2NNN 3NTT 2NNN 2NNN", "1NNN", "Treat 3 patients at A 10 mg + B 200 mg."),
        ("1TTT", "", "This arm will not open."),
    ],
)
def test_an_arm_behind_another_follows_what_that_has_cleared(alone, with_b, expected):
    assert headlines(arms_study(), in_arms(alone, with_b))[1] == expected


def test_an_arm_after_another_opens_on_its_selection():
    study = arms_study(gate={"after": ALONE}, max_patients=6)
    opened = [engine.advise(study, in_arms(each)).open[WITH_B] for each in ("1NNN", "1NNN 2NNN")]
    assert opened == [False, True]
    advice = engine.advise(study, in_arms("1TTT"))
    assert (advice.stop, advice.arms[WITH_B].stop_reason) == (True, "not_opened")


def test_dlts_warn_an_arm_on_the_same_schedule_and_the_net_closes_its_doses():
    rows = in_arms("1NNN 2TTT", "1NNN")
    bare, netted, weekly = (
        engine.advise(arms_study(*each), rows)
        for each in (("boin", {}), (NET, {}), (NET, {"schedule": "weekly"}))
    )
    assert bare.arms[WITH_B].next_dose == weekly.arms[WITH_B].next_dose == 2
    assert [(e.code, e.text[:7]) for e in bare.alerts] == [("other_arm", "With B:")]
    assert (netted.arms[WITH_B].next_dose, netted.arms[WITH_B].excluded) == (1, [2, 3])
    assert not weekly.alerts


def test_a_toxic_combination_says_nothing_of_one_drug_alone():
    advice = engine.advise(arms_study(NET, {}), in_arms("1NNN", "1TTT"))
    assert (advice.arms[ALONE].next_dose, advice.arms[WITH_B].stop, advice.stop) == (2, True, False)


def test_a_recorded_cohort_is_set_aside_once_its_gate_has_shut():
    decision = {"time": "2026-05-01T10:00:00", "kind": "decision", "action": "treat", "text": "3."}
    decision |= {"arm": WITH_B, "dose": [20, 200], "size": 3, "until": 6, "dlts": 0}
    study = arms_study(trial={"log": [decision]})
    agreed = engine.advise(study, in_arms("1NNN 2NNN 3NNN", "1NNN")).arms[WITH_B]
    assert (agreed.next_dose, bool(agreed.team_decision)) == (2, True)
    later = engine.advise(study, in_arms("1NNN 2NNN 3NNN 3TTN", "1NNN")).arms[WITH_B]
    assert later.next_dose != 2
    assert "decision_unsafe" in [each.code for each in later.alerts]


def changed(path, value):
    data = arms_data()
    data["arms"][path[0]][path[1]] = value
    return data


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (
            changed((1, "behind"), {"arm": ALONE, "levels": 4}),
            'arms #2 > behind: "With B" can never open',
        ),
        (
            changed((0, "after"), WITH_B),
            'circle: "Alone" waits for "With B", which waits for "Alone"',
        ),
        (changed((1, "behind"), {"arm": "Mono"}), 'no arm "Mono". Use "Alone"'),
        (changed((1, "name"), "alone"), "is used twice"),
        (changed((1, "doses"), [[10], [20]]), "Give 2 amounts"),
        (
            changed((0, "doses"), [[10, 0], [40, 0], [20, 0]]),
            "arms #1 > doses #3: Level 3 (20) is not above",
        ),
        (data_of("joint_blrm"), "for a study with several arms"),
        (arms_data(rates=[[0.1] * 4, [0.1] * 2]), "scenarios #1 > arms #2 > toxicity"),
    ],
)
def test_a_faulty_study_is_refused_by_its_place(data, words):
    with pytest.raises(engine.InputError, match=re.escape(words)):
        engine.parse_study(data)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("arm,level,dlt\nAlone,1,0\nWith C,1,0", 'row 3.*no arm "With C"'),
        ("id,arm,level,dlt\n1,Alone,1,0\n1,With B,1,0", "row 3.*also in the arm"),
        ("arm,A dose,B dose,dlt\nAlone,10,200,0", "row 2"),
        ("level,dlt\n1,0", "[Aa]rm"),
    ],
)
def test_a_faulty_list_is_refused_by_its_row(tmp_path, text, words):
    (path := tmp_path / "list.csv").write_text(text)
    with pytest.raises(engine.InputError, match=words):
        engine.load_patients(path, arms_study())


def test_a_list_may_give_levels_or_amounts_with_the_arms_mixed(tmp_path):
    lists = (
        "arm,level,dlt\nalone,1,0\nWith B,2,1\nAlone,2,0",
        "Arm,A dose,B dose,DLT\nAlone,10 mg,,No\nWith B,20 mg,200 mg,Yes\nAlone,20 mg,0,No",
    )
    for text in lists:
        (path := tmp_path / "list.csv").write_text(text)
        found = engine.load_patients(path, arms_study()).patients
        assert [(e.arm, e.level, e.dlt) for e in found] == [
            (ALONE, 1, False),
            (WITH_B, 2, True),
            (ALONE, 2, False),
        ]


def test_an_amendment_adds_an_arm_and_its_drug_and_leaves_the_first_as_it_was():
    data, rows = arms_data("crm"), in_arms("1NNN 2NNN 3NTN")
    plain = {key: each for key, each in data.items() if key != "arms"} | {
        "agents": data["agents"][:1]
    }
    records = [{"dose": [10 * 2 ** (each.level - 1)], "dlt": each.dlt} for each in rows]
    before = {"agents": plain["agents"], "arms": None}
    amendment = {"version": "2", "date": "2026-06-01", "reason": "", "after_patients": 9}
    trial = {"patients": records, "amendments": [amendment | {"before": before}]}
    study = engine.parse_study(data | {"trial": trial})
    advice = engine.advise(study, engine.recorded_patients(study, date(2026, 7, 1)))
    was = engine.advise(engine.parse_study(plain), [replace(each, arm="") for each in rows])
    assert advice.arms[ALONE].next_dose == was.next_dose
    assert advice.arms[ALONE].toxicity == pytest.approx(was.toxicity)
    assert advice.arms[WITH_B].next_dose == 1
    ((_, (change,)),) = amendments_of(study)
    assert change.in_words().startswith("Arm added: “With B”, with A 10 mg + B 200 mg")
    assert change.in_words().endswith(f"stays {BEHIND['behind']['levels']} level behind “Alone”.")


def test_what_needs_one_ladder_refuses_arms():
    for command in (engine.forecast, engine.retrace, engine.pathways):
        with pytest.raises(engine.InputError, match="arm"):
            command(arms_study(), in_arms("1NNN"))
    tree = engine.pathways(arms_study(), in_arms("1NNN 2NNN"), arm=WITH_B, cohorts=1)
    assert [each.next_dose for each in tree.root.branches] == [None, 1, 1, None]
