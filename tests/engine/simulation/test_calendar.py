import numpy as np
import pytest
from scipy import integrate, optimize, stats

import engine
from engine.simulation.example import example_trial
from tests.support import SKELETON, decisions_of, result_for, study_of

EVERY_TEN_DAYS = {"accrual": "fixed", "accrual_per_day": 0.1}


def test_waiting_for_each_cohort_has_its_cost_in_days():
    sizes = {"max_patients": 6, "timing": EVERY_TEN_DAYS}
    # Enrolled on days 0, 10 and 20, clear on day 48, then enrolled on days 50, 60 and 70.
    assert result_for("crm", [0] * 3, 5, **sizes).measures.duration == pytest.approx(70 + 28)
    assert result_for("tite_crm", [0] * 3, 5, **sizes).measures.duration == pytest.approx(50 + 28)


@pytest.mark.parametrize(("rate", "days_a_patient"), [(0, 28), (1, 14)])
def test_random_arrivals_give_the_duration_that_theory_does(rate, days_a_patient):
    result = result_for(
        "crm", [rate] * 3, 4000, cohort_size=1, max_patients=10, timing={"accrual_per_day": 0.2}
    )
    assert result.measures.duration == pytest.approx(
        10 * days_a_patient + 9 * 5, abs=4 * result.errors.duration
    )


def test_no_decision_sees_an_event_that_is_still_to_come():
    study = study_of("tite_crm", toxicity=[0.5] * 5, cohort_size=1, timing={"accrual_per_day": 0.3})
    trial, hidden = example_trial(study, 0, 0, 0), 0
    for (patients, *_), belief in zip(decisions_of(study, 0), trial.beliefs, strict=True):
        for seen, true in zip(patients, trial.patients, strict=False):
            assert seen.dlt == (true.dlt_on is not None and true.dlt_on <= belief.day)
            hidden += true.dlt_on is not None and not seen.dlt
    assert hidden > 10


def test_with_slow_accrual_the_tite_crm_is_the_crm():
    slow = {"timing": {"accrual": "fixed", "accrual_per_day": 0.01}, "cohort_size": 1}
    first, second = (
        result_for({"method": method, "coherent": False}, SKELETON, 300, **slow)
        for method in ("crm", "tite_crm")
    )
    assert first.measures.patients == second.measures.patients


def tite_advice(rows, **settings):
    patients = [engine.Patient(level=level, dlt=dlt, followup=days) for level, dlt, days in rows]
    return engine.advise(
        study_of({"method": "tite_crm", "skeleton": SKELETON} | settings, max_patients=60), patients
    )


def test_an_early_dlt_counts_in_full_and_a_patient_with_no_followup_not_at_all():
    watched = tite_advice([(1, False, None), (2, True, 3), (2, False, 0)])
    assert watched.toxicity == pytest.approx(
        tite_advice([(1, False, None), (2, True, None)]).toxicity
    )
    assert not watched.wait


def test_many_pending_patients_agree_with_direct_integration_and_maximisation():
    rows = [(1, True, 5), *((2 + day % 2, False, day) for day in range(1, 28))]

    def likelihood(beta):
        rates = np.array(SKELETON) ** np.exp(beta)
        return np.prod(
            [rates[at - 1] if dlt else 1 - days / 28 * rates[at - 1] for at, dlt, days in rows]
        )

    total, moment = (
        integrate.quad(
            lambda x, power=power: x**power * likelihood(x) * stats.norm.pdf(x, 0, 1.34**0.5), -8, 8
        )[0]
        for power in (0, 1)
    )
    assert tite_advice(rows).estimates["parameter"] == pytest.approx(moment / total, abs=1e-5)
    best = optimize.minimize_scalar(
        lambda x: -np.log(likelihood(x)), bounds=(-3, 3), options={"xatol": 1e-8}
    ).x
    assert tite_advice(rows, estimation="mle").estimates["parameter"] == pytest.approx(
        best, abs=1e-5
    )


def test_adaptive_weights_need_the_day_of_each_dlt():
    with pytest.raises(engine.InputError, match="patient 1 > followup: Enter the day of the DLT"):
        tite_advice([(1, True, None), (1, False, 4)], weight="adaptive")
