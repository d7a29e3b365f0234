"""Every registered design, through the histories that real trials have."""

import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import engine
from engine.designs.catalogue.building import design_named
from tests.support import (
    ONE_OF_EACH_FAMILY,
    WHOLE_TRIALS,
    partly_slow,
    whole_data,
    with_and_without_net,
)
from tests.untidy import (
    NET_CODES,
    UNTIDY,
    VARIANTS,
    alerts_by_hand,
    at_or_below,
    cell,
    check_advice,
    grade_and_exposure,
    untidy_study,
)

pytestmark = pytest.mark.usefixtures("rough_posteriors")
ROWS = st.lists(
    st.tuples(
        st.sampled_from(UNTIDY),
        st.sampled_from("NNNNNNEETTTPPX"),
        st.integers(0, 59),
    ),
    min_size=4,
    max_size=16,
)


@with_and_without_net
@pytest.mark.parametrize("variant", partly_slow(VARIANTS, lambda name: name in ONE_OF_EACH_FAMILY))
@settings(max_examples=settings().max_examples // 6)
@given(events=ROWS)
def test_advice_holds_in_an_untidy_trial(variant, net, events):
    study, rows, seats = untidy_study(variant, net), [], 0
    design = design_named(study, None)
    levels = [design.plan.grid.patient_level(dose) for dose in np.flatnonzero(design.usable)]
    for where, outcome, draw in events:
        traits = {each.name: each.levels[draw % 2] for each in study.covariates}
        advice = engine.advise(study, rows, next_patient=traits)
        check_advice(advice, rows, design, net)
        leading = [each.level for each in rows if each.evaluable and not each.backfill] or levels[
            :1
        ]
        if seats and advice.next_dose and advice.estimates.get("stage", 1) == 1:
            assert at_or_below(advice.next_dose, leading[-1]), advice
        lower = [each for each in levels if at_or_below(each, leading[-1])]
        level = {
            "advised": advice.next_dose or leading[-1],
            "same": leading[-1],
            "backfill": lower[draw % len(lower)],
            "anywhere": levels[draw % len(levels)],
        }[where]
        # The places that were advised are counted off here, with no help from the engine.
        if where != "backfill" and outcome != "X" and not design.needs.pending:
            is_advised = advice.next_dose and cell(level) == cell(advice.next_dose)
            is_joining = seats and cell(level) == cell(leading[-1])
            seats = seats - 1 if is_joining else advice.next_cohort_size - 1 if is_advised else 0
        if where == "backfill" and level == leading[-1] and design.fills_own_cohorts:
            # Their own rules count every patient at the dose.
            seats = 0
        rows.append(
            engine.Patient(
                level=tuple(level) if isinstance(level, list) else level,
                dlt=outcome == "T",
                response=None if outcome == "P" else outcome == "E",
                followup=1 + draw % 27 if outcome == "P" else None,
                backfill=where == "backfill",
                evaluable=outcome != "X",
                **grade_and_exposure(outcome, draw),
                covariates=traits,
            )
        )


@cache
def whole_study(variant, net):
    return engine.parse_study(
        whole_data(WHOLE_TRIALS[variant] | {"safety_net": net}, max_patients=7)
    )


@with_and_without_net
@pytest.mark.parametrize(
    "variant",
    partly_slow(
        WHOLE_TRIALS,
        lambda name: (
            name
            in {
                "BOIN",
                "CRM",
                "BLRM",
                "3+3",
                "3+3 with backfill",
                "TITE-BOIN with backfill",
                "TITE-CRM",
                "BOIN12 with backfill",
            }
        ),
    ),
)
@settings(max_examples=settings().max_examples // 6)
@given(
    events=st.lists(
        st.tuples(
            st.sampled_from(["advised"] * 8 + ["backfill", "anywhere", "second stage"]),
            st.sampled_from("NNNNEEEETTTPPX"),
            st.integers(0, 59),
        ),
        min_size=12,
        max_size=24,
    )
)
def test_advice_holds_through_both_stages_of_an_untidy_trial(variant, net, events):
    study, rows = whole_study(variant, net), []
    for where, outcome, draw in events:
        advice = engine.advise(study, rows)
        check_whole_trial(advice, rows, study.designs[0], net)
        whole, is_advised = advice.whole_trial, where == "advised"
        arms = whole.get("second_stage", {}).get("doses", [])
        options = advice.candidates or whole.get("backfill_doses") or arms
        level = options[draw % len(options)] if is_advised and options else 1 + draw % 5
        is_later = where == "second stage" or (bool(arms) and where != "backfill")
        is_spare = where == "backfill" or (is_advised and bool(whole.get("backfill_doses")))
        rows.append(
            engine.Patient(
                level=level,
                dlt=outcome == "T",
                response=None if outcome == "P" else outcome == "E",
                followup=1 + draw % 27 if outcome == "P" else None,
                backfill=is_spare,
                second_stage=is_later and "stage" in whole and len(rows) > 4,
                evaluable=outcome != "X",
                **grade_and_exposure(outcome, draw),
            )
        )


def check_whole_trial(advice, rows, design, net):
    whole, codes = advice.whole_trial, {each.code for each in advice.alerts}
    spare, counted = whole.get("backfill_doses", []), [each for each in rows if each.evaluable]
    given = [*advice.candidates, *spare, *filter(None, [whole.get("final_dose")])]
    json.dumps(advice.to_json(), allow_nan=False)
    assert advice.reason.endswith(".")
    assert (
        (advice.next_dose is None) == (advice.stop or advice.wait) == (not advice.next_cohort_size)
    )
    assert not {*given} & {*advice.excluded}, advice
    assert not (net and codes & NET_CODES), advice
    if any("toxic_dose" in alerts_by_hand(rows, None, [level], 0.25) for level in given):
        assert "toxic_dose" in codes, advice
    first = [each for each in counted if not each.second_stage]
    for level in spare:
        assert advice.wait
        assert level < next(each.level for each in reversed(first) if not each.backfill)
        assert sum(each.level == level for each in first) < design.backfill.cap
        assert not design.backfill.needs_response or any(
            each.response and each.level <= level for each in first
        )
    here = [each for each in first if each.level == advice.next_dose]
    assert len(here) != 1 or (here[0].followup or 99) >= design.sentinel_days, advice
    if "stage" not in whole:
        return
    assert (whole["go"] is None) == (not advice.stop)
    assert bool(whole["go"]) == (whole["final_dose"] is not None)
    if any(each.second_stage for each in rows):
        assert whole["stage"] == 2 or not given, advice
    if whole["stage"] == 2:
        top = min(advice.selected_dose, max(each.level for each in first))
        # A stage whose every patient had one dose is at that dose, if escalation gave it too.
        taken = {each.level for each in counted if each.second_stage}
        taken = taken & {each.level for each in first} if len(taken) == 1 else set()
        assert {*given} <= {*whole["second_stage"]["doses"]} <= {*range(1, top + 1), *taken}
        assert all(each.followup is None for each in first)
