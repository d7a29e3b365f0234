"""The settings that the window writes do what they are for, and each caution's figures hold."""

import numpy as np
import pytest

import engine
from engine.designs.catalogue import registry
from engine.designs.catalogue.parsing import cautions_about
from engine.designs.methods.parts.weaknesses import SELECTS_AN_INACTIVE_DRUG, SELECTS_OVERDOSES
from engine.study.generated import stepped
from tests.support import COVARIATES, every_method
from ui.editing.designs import entry_for, with_fix
from ui.editing.whole_trial import with_second_stage

LADDER, GRID = [[10, 20, 40, 60, 80]], [[10, 20, 40], [100, 200, 400]]


def draft_of(method, mtd=2, target_rate=0.25, efficacy=0.5, **changes):
    """`mtd` counts steps from the lowest dose, and has the DLT rate `target_rate`."""
    doses = GRID if registry.method(method).about.drugs == 2 else LADDER
    steps = np.indices(list(map(len, doses))).sum(axis=0)
    draft = {"agents": [{"doses": each} for each in doses], "target": 0.25, "max_patients": 30}
    draft |= {"designs": []} | changes
    toxicity = stepped(target_rate, steps - mtd).tolist()
    scenario = {"toxicity": toxicity, "efficacy": (0 * steps + efficacy).tolist()}
    return draft | {"designs": [entry_for(draft, method)], "scenarios": [scenario]}


def result_of(draft, trials=200):
    return engine.simulate(engine.parse_study(draft), trials=trials).to_json()["results"][0]


def with_weakness(weakness):
    return [
        key for key, each in registry.all_methods().items() if weakness in each.about.weaknesses
    ]


def test_the_borrowing_two_drug_blrm_stops_when_every_dose_is_too_toxic():
    alone = [[10, 0], [20, 0], [40, 0], [0, 100], [0, 200], [0, 400]]
    earlier = [
        {"trial": "AB"[not dose[0]], "dose": dose, "patients": 6, "dlts": dlts}
        for dose, dlts in zip(alone, (0, 0, 1, 0, 0, 1), strict=True)
    ]
    draft = draft_of("blrm_combination", 0, 0.45, earlier_trials=earlier)
    assert "borrow" in draft["designs"][0]
    assert result_of(draft, 100)["no_selection"] > 0.9


@pytest.mark.parametrize("method", ["wages_tait", "copula"])
def test_a_lowest_dose_that_is_right_is_seldom_given_up(method):
    assert result_of(draft_of(method, mtd=0))["no_selection"] < 0.2


def test_the_waterfall_mostly_stops_when_every_dose_is_too_toxic():
    assert result_of(draft_of("boin_waterfall", 0, 0.45), 1000)["no_selection"] > 0.65


def test_efftox_seldom_gives_up_on_a_good_middle_dose():
    assert result_of(draft_of("efftox", efficacy=0.45), 60)["no_selection"] < 0.25


def test_a_randomised_stage_tells_an_inactive_drug_from_a_good_one():
    inactive, good = (
        result_of(with_second_stage(draft_of("boin", efficacy=rate), "randomised"), 500)["go"]
        for rate in (0.1, 0.45)
    )
    assert (inactive < 0.12, good > 0.9) == (True, True)


@pytest.mark.parametrize("method", with_weakness(SELECTS_OVERDOSES))
def test_about_one_trial_in_three_selects_an_overdose_where_a_caution_says_so(method):
    draft = draft_of(method, mtd=0)
    selection = np.ravel(result_of(draft, 400)["selection"])
    assert 0.27 < selection[1:].sum() < 0.42
    assert SELECTS_OVERDOSES.message in [
        c.message for c in cautions_about(engine.parse_study(draft))
    ]


@pytest.mark.parametrize("method", with_weakness(SELECTS_AN_INACTIVE_DRUG))
def test_simons_test_is_suggested_where_an_inactive_drug_would_be_selected(method):
    def offers(draft):
        cautions = cautions_about(engine.parse_study(draft))
        return [each for each in cautions if each.message == SELECTS_AN_INACTIVE_DRUG.message]

    draft = draft_of(method, efficacy=0.1)
    mended = with_fix(draft, *offers(draft))
    result = result_of(mended, 40 if method == "bivariate_crm" else 300)
    assert (result["no_selection"] < 0.2, result["go"] < 0.05, offers(mended)) == (True, True, [])


def test_stand_in_exposure_is_said_to_hold_the_dose_down_as_it_does():
    draft = draft_of("pk_crm")
    del draft["scenarios"][0]["efficacy"]
    assert sum(result_of(draft)["selection"][:2]) > 0.8
    assert "far below the MTD" in str(engine.describe(engine.parse_study(draft))["warnings"])


@every_method
@pytest.mark.parametrize("target", [0.02, 0.05, 0.8])
def test_no_design_is_refused_over_its_own_defaults(method, target):
    draft = draft_of(method, target=target, max_patients=60, covariates=COVARIATES[:1])
    assert engine.parse_study(draft).target == target


def test_a_spacing_that_reaches_certainty_is_refused_by_its_own_name():
    draft = draft_of("wages_tait", target=0.8)
    draft["designs"][0]["halfwidth"] = 0.2
    with pytest.raises(engine.InputError, match="halfwidth: For this target, enter less than 20%"):
        engine.parse_study(draft)
