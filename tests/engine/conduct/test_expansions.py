"""A second stage at the team's dose, in several cohorts, and with the protocol's own monitoring."""

from dataclasses import replace

import pytest
from scipy.stats import binom

import engine
from tests.support import data_of, patients_of, study_of

ESCALATION = patients_of("1NNN 2NNN 3NNN 3NTN")
TEST = {"kind": "simon", "null_efficacy": 0.1, "good_efficacy": 0.4}
TEST |= {"boundaries": {"looks": [4, 8], "futility": [0, 2]}}
COHORTS = TEST | {"cohorts": [{"name": "Lung"}, {"name": "Bowel"}]}


def staged(stage, **changes):
    return study_of({"method": "boin", "second_stage": stage}, max_patients=12, **changes)


def later(outcomes, cohort=""):
    rows = patients_of(outcomes)
    return [
        replace(e, second_stage=True, expansion=cohort, response=bool(e.response)) for e in rows
    ]


def chance_of_a_go(rate):
    return sum(binom.pmf(first, 4, rate) * binom.sf(2 - first, 4, rate) for first in range(1, 5))


def test_an_expansion_at_a_lower_dose_is_held_to_its_futility_rule():
    advice = engine.advise(staged(TEST), [*ESCALATION, *later("2NNNN")])
    assert (advice.stop_reason, advice.whole_trial["go"]) == ("futile", False)
    assert not [each for each in advice.warnings if "left out" in each.lower()]


@pytest.mark.parametrize(("amount", "level"), [(20, 2), (50, 3)])
def test_the_team_may_choose_only_an_open_dose_that_has_been_given(amount, level):
    entry = {"time": "2026-05-01T10:00:00", "kind": "decision", "action": "advance", "text": "Go."}
    study = staged(TEST, trial={"log": [entry | {"dose": [amount]}]})
    assert engine.advise(study, ESCALATION).next_dose == level


def test_futility_stops_one_cohort_and_toxicity_stops_all():
    rows = [*ESCALATION, *later("3NNNN", "Lung"), *later("3ENNN", "Bowel")]
    advice = engine.advise(staged(COHORTS), rows)
    found = [(e["stop_reason"], e["next_cohort_size"]) for e in advice.whole_trial["cohorts"]]
    assert (found, advice.next_cohort_size) == ([("futile", 0), (None, 4)], 4)
    ended = engine.advise(staged(COHORTS), [*rows, *later("3EENN", "Bowel")]).whole_trial
    assert [each["go"] for each in (ended, *ended["cohorts"])] == [True, False, True]
    toxic = [*ESCALATION, *later("3BB", "Lung"), *later("3BBE", "Bowel")]
    stopped = engine.advise(staged(COHORTS), toxic)
    assert [each["stop_reason"] for each in stopped.whole_trial["cohorts"]] == ["too_toxic"] * 2


def test_the_chance_of_some_false_go_is_exact_and_the_simulation_agrees():
    plan = engine.describe(staged(COHORTS))["second_stage_plan"]
    assert plan["any_false_go"] == pytest.approx(1 - (1 - chance_of_a_go(0.1)) ** 2)
    curves = {"toxicity": [0] * 5, "efficacy": [0.1] * 5, "cohort_efficacy": [[0.1] * 5, [0.4] * 5]}
    result = engine.simulate(staged(COHORTS, scenarios=[curves]), trials=2000).results[0]
    found = [each["go"] for each in result.measures.further["cohorts"]]
    assert found == pytest.approx([chance_of_a_go(0.1), chance_of_a_go(0.4)], abs=0.03)


def test_pococks_boundary_stops_a_dose_at_the_limit_as_often_as_it_says():
    stage = {"kind": "expansion", "patients": 20, "toxicity_rule": "pocock", "toxicity_limit": 0.2}
    stops = engine.describe(staged(stage))["second_stage_plan"]["dlt_stop"]
    going = {0: 1.0}
    for fewest in stops:
        after = {y: 0.8 * going.get(y, 0) + 0.2 * going.get(y - 1, 0) for y in range(21)}
        going = {y: each for y, each in after.items() if fewest is None or y < fewest}
    assert 0.04 < 1 - sum(going.values()) <= 0.05
    assert engine.advise(staged(stage), [*ESCALATION, *later("3TTT")]).stop_reason == "too_toxic"


def test_a_patient_who_has_left_is_not_awaited():
    design = {"method": "tite_crm", "second_stage": {"kind": "expansion"}}
    study = engine.parse_study(data_of(design, max_patients=12, timing={"dlt_window": 410}))
    rows = [*ESCALATION[:-1], replace(ESCALATION[-1], followup=300, left=True)]
    advice = engine.advise(study, rows)
    assert (advice.awaiting, advice.wait, advice.whole_trial["stage"]) == ([], False, 2)
    assert "await" not in " ".join([advice.reason, *advice.warnings])


def test_a_patient_of_no_known_cohort_is_refused():
    with pytest.raises(engine.InputError, match=r"patient 13.*Lung"):
        engine.advise(staged(COHORTS), [*ESCALATION, *later("3N", "Liver")])
