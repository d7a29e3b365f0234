import pytest
from scipy.stats import binom

from tests.support import advice_for, result_for

PLAIN = {"method": "three_plus_three"}
CONFIRMED = PLAIN | {"deescalate": True}


@pytest.mark.parametrize(
    ("design", "outcomes", "next_dose", "size", "selected"),
    [
        (PLAIN, "1N", 1, 2, None),
        (PLAIN, "1NTN 1N", 1, 2, None),
        (PLAIN, "1NNN", 2, 3, 1),
        (PLAIN, "1NNN 2TT", None, 0, 1),
        (CONFIRMED, "1NNN 2TT", 1, 3, 1),
        (PLAIN, "3TTN", 2, 3, None),
        (CONFIRMED, "3TTN 2NNN", 2, 3, 2),
        (CONFIRMED, "3TTN 2NNN 2TTN", 1, 3, None),
        (CONFIRMED, "5NNN", None, 0, 5),
    ],
)
def test_the_rule(design, outcomes, next_dose, size, selected):
    advice = advice_for(design, outcomes)
    assert (advice.next_dose, advice.next_cohort_size) == (next_dose, size)
    assert advice.selected_dose == selected


def test_data_that_left_the_design_get_advice_and_a_warning_that_says_where():
    advice = advice_for(PLAIN, "1NN 4N 3NNNT")
    assert (advice.next_dose, advice.next_cohort_size) == (3, 2)
    assert "departed from" in advice.warnings[0]
    assert "patient 3, who was given 40 mg where the design called for 10 mg" in advice.warnings[0]


def test_it_ignores_the_size_the_cohorts_and_the_target():
    toxicity = [0.05, 0.1, 0.2, 0.4]
    usual = result_for(PLAIN, toxicity).measures
    other = result_for(PLAIN, toxicity, max_patients=4, cohort_size=1, target=0.4).measures
    assert (usual.selection, usual.patients) == (other.selection, other.patients)


def test_selection_matches_the_closed_form():
    first, second = (binom.pmf(0, 3, rate) * (1 + binom.pmf(1, 3, rate)) for rate in (0.15, 0.35))
    measures = result_for(PLAIN, [0.15, 0.35], trials=100_000).measures
    assert measures.selection == pytest.approx([first * (1 - second), first * second], abs=0.005)
