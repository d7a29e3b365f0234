"""Random trials of every design, which obey their advice and are amended as the window does it."""

import os
import random
from datetime import date

import numpy as np
import pytest

import engine
from engine.conduct.advice import consult
from engine.study.draft import with_value
from engine.study.validation import study_data
from engine.study.versions import doses_followed
from tests.support import COSTLY
from tests.untidy import NET_CODES, VARIANTS, every_variant_everyday_ones_quick, untidy_study
from ui.editing import amending, doses
from ui.editing.patient_sheet import records_of

pytestmark = pytest.mark.usefixtures("rough_posteriors")
# Their posteriors are worked out from a sample, which moves a little with the doses.
SAMPLED = {"be_crm_bayes", "dose_optimization", "efftox", "boin12_combination"}


def consulted_on(draft, traits):
    study = engine.parse_study(draft)
    return consult(study, engine.recorded_patients(study), None, traits)


def changed(draft, kind, lots):
    drug = lots.randrange(len(draft["agents"]))
    ladder = draft["agents"][drug]["doses"]
    if kind == "add":
        ends = [ladder[0] / 2, *ladder, ladder[-1] * 1.6]
        at = lots.randrange(len(ends) - 1)
        amount = round(ends[at] + (ends[at + 1] - ends[at]) * lots.choice([0.3, 0.5]), 2)
        return doses.with_dose_placed(draft, drug, amount, "")
    if kind == "remove":
        return doses.with_dose_withdrawn(draft, drug, lots.randrange(len(ladder)))
    if kind == "size":
        return draft | {"cohort_size": lots.choice([1, 2, 4])}
    if kind == "target":
        return draft | {"target": lots.choice([0.2, 0.33])}
    return draft | {"max_patients": draft["max_patients"] + 4}


def amended(draft, kind, lots):
    """`None` for a change that the window would refuse."""
    try:
        copy = changed(amending.opened_for_amendment(draft, draft), kind, lots)
        copy = amending.with_prior_carried(copy, engine.parse_study(copy))
        version = amending.next_version(draft)
        return amending.with_amendment(draft, copy, version, date.today(), "To see")
    except engine.InputError:
        return None


def check_estimates(before, after, method):
    was, now = before.belief.toxicity, after.belief.toxicity
    kept = doses_followed(before.data.design.plan.grid, after.data.design.plan.grid)
    tried = before.data.trial.patients[0] > 0
    # These have no model, and lend an untried dose its neighbours' rates.
    among = [old for old in kept if tried[old] or method not in ("cdp", "up_and_down")]
    among = [old for old in among if tried[old] or after.data.design.usable[kept[old]]]
    np.testing.assert_allclose(
        now[[kept[old] for old in among]], was[among], atol=0.02 if method in SAMPLED else 0.002
    )


def run_a_trial(variant, net, seed, patients):
    lots, draft = random.Random(f"{variant} {seed}"), study_data(untidy_study(variant, net))
    method, kinds = draft["designs"][0]["method"], ["add", "remove", "size", "target", "more"]
    lots.shuffle(kinds)
    kinds.sort(key=lambda kind: kind != ("add", "remove")[seed % 2])
    points, made = set(lots.sample(range(1, patients), 3)), 0
    for count in range(patients):
        traits = {each["name"]: lots.choice(each["levels"]) for each in draft.get("covariates", ())}
        today = consulted_on(draft, traits)
        while count in points and kinds:
            if later := amended(draft, kind := kinds.pop(0), lots):
                before, draft, today, made = today, later, consulted_on(later, traits), made + 1
                if kind != "target":
                    check_estimates(before, today, method)
                break
        advice, grid = today.advice, today.data.design.plan.grid
        assert not any("departed" in each for each in advice.warnings), (draft, advice)
        assert not (net and {each.code for each in advice.alerts} & NET_CODES), (draft, advice)
        assert not today.status.conclusion.doses[0, list(grid.removed)].any()
        assert today.step.dose not in grid.removed
        if advice.next_dose is None:
            break
        assert advice.next_dose not in advice.excluded
        has_dlt = lots.random() < 0.05 + 0.3 * today.step.dose / grid.size
        record = grid.as_recorded(today.step.dose) | {
            "id": str(count + 1),
            "dlt": has_dlt,
            "grade": 3 if has_dlt else lots.choice([0, 0, 2]),
            "response": lots.random() < 0.5,
            "auc": 5.0 + 4 * today.step.dose + 40 * has_dlt,
            "covariates": traits,
        }
        draft = with_value(draft, ("trial", "patients"), [*records_of(draft), record])
        if lots.random() < 0.1:
            gone = record | {"id": f"{count + 1}x", "dlt": None, "grade": 0, "evaluable": False}
            draft = with_value(draft, ("trial", "patients"), [*records_of(draft), gone])
    cohorts = today.past_cohorts
    assert not [each for cohort in cohorts for each in cohort.departures], draft
    assert [row for each in cohorts for row in each.rows] == list(range(len(today.data.rows)))
    return made


@every_variant_everyday_ones_quick
def test_no_departure_is_invented_and_an_unused_dose_moves_no_estimate(variant):
    is_costly = VARIANTS[variant][0] in COSTLY
    # A trial may stop for toxicity before its first amendment.
    seeds = range(len(variant), len(variant) + 3)
    assert any(run_a_trial(variant, True, seed, 6 if is_costly else 11) for seed in seeds)


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
def test_so_it_is_in_longer_trials_with_and_without_the_net(variant):
    seeds = range(int(os.environ.get("DOSECRAFT_REPLAYS", "4")))
    assert sum(run_a_trial(variant, bool(seed // 2 % 2), seed, 20) for seed in seeds)
