from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression
from scipy.stats import beta

import engine
from engine.designs.catalogue.building import design_named
from engine.designs.catalogue.decision_table import decision_table
from engine.designs.core.elimination import Elimination
from tests.support import advice_for, counts_of, histories, result_for, rule_for, study_of

I3 = {"method": "i3plus3", "interval": [0.25, 0.35]}


def test_a_closed_dose_stays_closed_after_a_clean_cohort_below_it():
    advice = advice_for("boin", "2TTT 1NNN")
    assert (advice.next_dose, advice.selected_dose, advice.excluded) == (1, 1, [2, 3, 4, 5])


@pytest.mark.parametrize(("dlts", "patients"), [(1, 4), (7, 20)])
def test_the_ends_of_the_i3plus3_interval_are_inside_it_everywhere(dlts, patients):
    outcomes = "2" + "T" * dlts + "N" * (patients - dlts)
    assert advice_for(I3, outcomes, target=0.3).next_dose == 2
    described = engine.describe(study_of(I3, target=0.3))
    table = described["decision_table"]
    assert table["escalate"][patients - 1] < dlts < table["deescalate"][patients - 1]
    assert "from 25% to 35%, ends included" in described["rules"][1]


def test_a_simulated_i3plus3_stays_on_one_dlt_in_four():
    result = result_for(I3, [0.25, 0.25], 40_000, target=0.3, cohort_size=4, max_patients=5)
    assert result.measures.patients[1] == pytest.approx(0.75**4, abs=0.008)


@pytest.mark.parametrize("method", ["boin", "i3plus3"])
@pytest.mark.parametrize("cutoff", [0.95, 0.6, None])
def test_the_decision_table_is_what_advice_does(method, cutoff):
    design = {"method": method, "eliminate_above": cutoff}
    table = engine.describe(study_of(design))["decision_table"]
    for patients in range(1, 13):
        up, down, close = (
            table[key][patients - 1] for key in ("escalate", "deescalate", "eliminate")
        )
        for dlts in range(patients + 1):
            advice = rule_for(design, "3" + "T" * dlts + "N" * (patients - dlts))
            falls = down is not None and dlts >= down
            assert advice.next_dose == (4 if dlts <= up else 2 if falls else 3)
            assert (3 in advice.excluded) == (close is not None and dlts >= close)


def test_the_printed_table_puts_each_count_under_one_action():
    table = decision_table(design_named(study_of("boin", target=0.3), None))
    assert [cell.text for cell in table.rows[5]] == ["6", "0 to 1", "2", "3", "4 or more"]
    assert [cell.text for cell in table.rows[0]] == ["1", "0", "–", "1", "–"]


@given(target=st.floats(0.02, 0.9), cutoff=st.floats(0.05, 0.999), patients=st.integers(0, 1000))
def test_elimination_follows_the_beta_tail(target, cutoff, patients):
    dlts = np.arange(patients + 1)
    tail = beta.sf(target, 1 + dlts, 1 + patients - dlts)
    clear = abs(tail - cutoff) > 1e-9
    closes = Elimination(target, cutoff).closes(np.full(len(dlts), patients), dlts)
    assert (closes == ((tail > cutoff) & (patients >= 3)))[clear].all()


@given(outcomes=histories(cohorts=12), target=st.sampled_from([0.2, 0.25, 0.3, 0.5]))
def test_selection_matches_scipys_isotonic_regression(outcomes, target):
    advice = advice_for("boin", outcomes, target=target)
    patients, dlts = map(np.array, counts_of(outcomes))
    levels = [
        level for level in range(1, 6) if patients[level - 1] and level not in advice.excluded
    ]
    if not levels:
        assert advice.selected_dose is None
        return
    size, count = patients[np.array(levels) - 1], dlts[np.array(levels) - 1]
    posterior = beta(count + 0.05, size - count + 0.05)
    fit = isotonic_regression(posterior.mean(), weights=1 / posterior.var()).x
    fit += np.arange(1, len(fit) + 1) * 1e-10
    assert advice.selected_dose == levels[abs(fit - target).argmin()]


@given(patients=st.integers(1, 29), share=st.floats(0, 1))
def test_i3plus3_matches_its_rule_in_exact_fractions(patients, share):
    dlts, low, high = round(share * patients), Fraction(1, 5), Fraction(3, 10)
    rate = Fraction(dlts, patients)
    move = 1 if rate < low else 0 if rate <= high or Fraction(dlts - 1, patients) < low else -1
    design = {"method": "i3plus3", "eliminate_above": None}
    assert rule_for(design, "3" + "T" * dlts + "N" * (patients - dlts)).next_dose == 3 + move


@pytest.mark.parametrize(
    ("outcomes", "next_dose", "size"),
    [("", 2, 1), ("2N", 3, 1), ("2N 3T", 3, 2), ("2N 3N 4N 5N", 5, 2), ("2N 3TTN", 2, 3)],
)
def test_titration_begins_at_the_start_and_ends_by_filling_a_cohort(outcomes, next_dose, size):
    advice = advice_for({"method": "boin", "titration": True}, outcomes, start=2)
    assert (advice.next_dose, advice.next_cohort_size) == (next_dose, size)


def test_the_last_cohort_is_cut_to_fit():
    assert advice_for("boin", "1NNN 2NNN", max_patients=7).next_cohort_size == 1
    assert result_for("boin", [0, 0, 0], max_patients=7).measures.patients == [3, 3, 1]


def test_backfill_counts_as_data_but_does_not_set_the_dose():
    advice = advice_for("boin", "1NNN 2NNN 1n")
    assert (advice.next_dose, advice.patients[0]) == (3, 4)


def test_a_full_trial_waits_for_its_last_outcomes_before_it_selects():
    advice = advice_for("boin", "1NNN 2NNP", max_patients=6)
    assert (advice.stop, advice.wait) == (False, True)
    assert "The trial is full" in advice.reason
    overlapping = advice_for("tite_boin", "1NNN 2NNP", max_patients=6)
    assert (overlapping.stop, overlapping.wait) == (False, True)
    settled = advice_for({"method": "tite_boin", "stop_at_patients": 9}, "1NNT 1NTN 1NNP")
    assert settled.stop
    assert "selection may change" in settled.warnings[0]
