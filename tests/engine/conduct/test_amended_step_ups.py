"""A patient is judged by the step-up doses that they had, whatever an amendment says since."""

import pytest

import engine
from engine.conduct.advice import consult
from engine.report.advice_words import dose_of
from tests.cycles import APART, STEP_UP, clear, cycles_data, dlt

BOIN = {"method": "boin"} | APART


def steps(*doses, days=(1, 8), full_day=15):
    """The last amounts that are given serve for the levels above."""
    amounts = [*doses, *[doses[-1]] * 5][:5]
    return {"days": list(days), "full_day": full_day, "doses": amounts}


def amended(*versions, design=BOIN):
    """Each version is its step-up doses and the patients who began under it."""
    amendments, patients = [], []
    for at, (step_up, rows) in enumerate(versions):
        patients += rows
        data = cycles_data(design, 1, step_up)
        before = {key: data[key] for key in ("agents", "designs")}
        if not step_up:
            before["designs"] = [{"method": design["method"]}]
        own = {"version": str(at + 2), "date": "2026-06-01", "reason": "Why", "before": before}
        amendments.append(own | {"after_patients": len(patients)})
    return engine.parse_study(data | {"trial": {"amendments": amendments[:-1]}}), patients


def advice_after(*versions, **changes):
    return engine.advise(*amended(*versions, **changes))


@pytest.mark.parametrize("method", ["boin", "tite_boin"])
@pytest.mark.parametrize("days", [10, 20, 28])
def test_patients_who_had_smaller_steps_do_not_hide_the_dlts_of_larger_ones(method, days):
    earlier = clear(1, count=6) + clear(2, days, count=3)
    now = steps([1, 2], [2, 4]), dlt(2, 2, count=3)
    advice = advice_after((steps([1, 2]), earlier), now, design=BOIN | {"method": method})
    assert advice.excluded == [2, 3, 4, 5]


def test_the_reason_counts_only_those_who_had_the_toxic_steps():
    advice = advice_after((steps([1, 2]), clear(1, count=6)), (steps([2, 4]), dlt(1, 8, count=3)))
    assert advice.stop
    assert "Of 3 patients with the step-up doses of 2 → 4 → 10 mg, 3 had" in advice.reason


@pytest.mark.parametrize(
    ("now", "excluded"),
    [
        (steps([0.5, 1]), []),
        (steps([0.5, 1], [0.5, 1], [1, 3]), [3, 4, 5]),
        (steps([2, 4]), [1, 2, 3, 4, 5]),
        (steps([0.5, 1, 2], days=(1, 4, 8)), []),
        (steps([1, 2, 4], days=(1, 4, 8)), [1, 2, 3, 4, 5]),
        (steps([1, 2], full_day=22), [1, 2, 3, 4, 5]),
    ],
)
def test_toxic_steps_of_an_earlier_version_close_only_the_levels_with_as_much(now, excluded):
    advice = advice_after((steps([1, 2]), dlt(1, 8, count=3)), (now, []))
    assert (advice.excluded, advice.stop) == (excluded, 1 in excluded)
    assert advice.to_json()["step_up_dlts"] == [3, 0, 0, 0, 0]
    if advice.stop:
        assert "step-up doses of 1 → 2 " in advice.reason


def test_the_same_amounts_are_one_pool_in_every_version():
    versions = [
        (steps([1, 2]), dlt(1, 8, count=2)),
        (steps([0.5, 1]), clear(1, count=6)),
        (steps([0.5, 1], [1, 2]), dlt(2, 8)),
    ]
    assert advice_after(*versions).excluded == [2, 3, 4, 5]
    versions[0] = steps([1, 2]), clear(1, count=6) + dlt(1, 8, count=2)
    assert advice_after(*versions).excluded == []


@pytest.mark.parametrize("then", [None, steps([1], days=[1], full_day=8)])
def test_a_dlt_at_the_full_dose_stays_one_when_the_full_dose_is_put_off(then):
    advice = advice_after((then, clear(1, count=3) + dlt(2, 10, count=3)), (STEP_UP, []))
    assert (advice.next_dose, advice.excluded) == (1, [2, 3, 4, 5])
    assert advice.to_json()["step_up_dlts"] == [0] * 5


def test_the_advice_names_those_who_began_with_other_steps():
    advice = advice_after(
        (None, clear(1)), (steps([1, 2]), clear(1, count=2)), (steps([1, 3]), clear(2))
    )
    said = "patient 1 (none); patients 2 and 3 (1 → 2 mg, with the full dose on day 15)."
    assert sum(said in each for each in advice.warnings) == 1
    unchanged = advice_after((STEP_UP, clear(1, count=3)), (STEP_UP, clear(2)))
    assert not any("other step-up doses" in each for each in unchanged.warnings)


def test_a_patient_is_named_with_the_regimen_that_they_had():
    versions = (None, clear(1)), (steps([1, 2]), dlt(1, 8)), (steps([0.5, 1]), clear(1))
    consulted = consult(*amended(*versions), None, {})
    named = [dose_of(consulted, each) for each in consulted.roster.named]
    assert named == ["10 mg", "1 → 2 → 10 mg", "0.5 → 1 → 10 mg"]
    assert any("patient 2 at 1 → 2 → 10 mg" in each.text for each in consulted.advice.alerts)


def test_pathways_and_the_forecast_keep_the_pools_apart():
    earlier = clear(1, count=3) + dlt(2, 8, count=3)
    study, patients = amended((steps([1, 2], [1, 4]), earlier), (steps([1, 2], [1, 3], [1, 4]), []))
    assert engine.advise(study, patients).excluded == [3, 4, 5]
    for result in engine.forecast(study, patients, trials=50).results:
        given = result.to_json()["patients"]
        assert sum(given[2:]) == 0 < given[0]
    printed = str(engine.pathways(study, patients, cohorts=3).to_json())
    assert "'next_dose': 2" in printed
    assert "'next_dose': 3" not in printed
