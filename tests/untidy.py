"""Studies of every design, and the safety checks worked out from their definitions."""

import json
import math
from functools import cache
from itertools import product

import pytest
from scipy.stats import beta

import engine
from engine.conduct import advice as advising
from engine.designs.catalogue.building import design_named
from engine.study.validation import study_data
from tests.support import ADULTS, METHODS, ONE_OF_EACH_FAMILY, partly_slow, study_data_for

UNTIDY = ["advised"] * 7 + ["same", "same", "backfill", "backfill", "anywhere"]
"""Where the next patient is put, in the proportions in which it is drawn."""
NET_CODES = {"toxic_dose", "up_after_dlts", "skips", "thin_evidence", "selects_untried"}
OWN_RULES = ("three_plus_three", "accelerated_titration", "rolling_six", "pk_guided")
PATH = [[1, 1], [1, 2], [2, 2], [2, 3]]
VARIANTS = {name: (name, {}) for name in METHODS} | {
    "two-stage CRM": ("crm", {"estimation": "mle"}),
    "bold CRM": ("crm", {"no_skip": False, "coherent": False}),
    "titrating BOIN": ("boin", {"titration": True, "eliminate_above": None, "stop_at_patients": 6}),
    "CRM on a path": ("crm", {"path": PATH}),
    "gBOIN on a path": ("gboin", {"path": PATH}),
    "Wages-Tait on a path": ("wages_tait", {"path": PATH}),
    "titration by grades": ("accelerated_titration", {"grade2_patients": 2}),
    "BLRM that borrows": ("blrm", {"borrow": {}, "unacceptable": [0.6, 0.05]}),
    "TITE-CRM that borrows": ("tite_crm", {"borrow": {}}),
    "POCRM with cohort rules": (
        "pocrm",
        {"titration": True, "min_to_escalate": 3, "max_increase": 0.6},
    ),
    "3+3 for a low target": ("three_plus_three", {"target": 0.1}),
}


@cache
def untidy_study(variant, net):
    method, own = VARIANTS[variant]
    data = study_data_for(method, max_patients=20)
    if "path" in own:
        data = study_data_for("pipe", max_patients=20, designs=[{"method": method}])
        data["scenarios"][0]["efficacy"] = [[0.3, 0.4, 0.5]] * 2
    if "borrow" in own:
        data["earlier_trials"] = ADULTS
    data["designs"][0] |= own | {"safety_net": net}
    return engine.parse_study(data)


def with_rules(study, rules):
    data = study_data(study)
    return engine.parse_study(data | {"designs": [data["designs"][0] | {"own_rules": rules}]})


def grade_and_exposure(outcome, draw):
    """Some AUCs never come, and a pending patient may have no grade yet."""
    grade = 3 + draw % 3 if outcome == "T" else (0, 0, 1, 2, 3)[draw % 5]
    is_ungraded = outcome in "PX" and draw % 2
    return {"grade": None if is_ungraded else grade, "auc": 3 + draw**2 / 40 if draw % 7 else None}


def cell(level):
    return (level, 1) if isinstance(level, int) else tuple(level)


def at_or_below(low, high):
    return all(a <= b for a, b in zip(cell(low), cell(high), strict=True))


def alerts_by_hand(rows, dose, selected, target, has_ended=False):
    """The alerts that the safety net prevents, for a trial that starts at the lowest dose."""
    rows, high = [each for each in rows if each.evaluable], 1.4 * target
    limit = math.log((1 - target) / (1 - high)) / math.log(
        high * (1 - target) / target / (1 - high)
    )
    tried, counts = {cell(each.level) for each in rows}, {}
    for level in tried:
        own = [each for each in rows if cell(each.level) == level]
        known = sum(each.dlt or each.followup is None for each in own)
        # Pending patients make up three.
        counts[level] = known, max(known, min(len(own), 3)), sum(each.dlt for each in own)
    toxic = [
        level
        for level, (_, n, y) in counts.items()
        if n >= 3 and beta.sf(target, 1 + y, 1 + n - y) > 0.95
    ]
    found = {"toxic_dose" for a, b in product(toxic, (dose, *selected)) if b and at_or_below(a, b)}
    if has_ended and any(b and not any(at_or_below(b, a) for a in tried) for b in selected):
        found.add("selects_untried")
    if not dose:
        return found
    current = next((cell(each.level) for each in reversed(rows) if not each.backfill), None)
    rises, (row, column) = bool(current) and not at_or_below(dose, current), cell(dose)
    is_unproven = cell(dose) not in {*tried, (1, 1)} and not any(
        n >= 3 and y / n < limit and at_or_below(dose, level) for level, (n, _, y) in counts.items()
    )
    passes_dlts = any(
        (level == current and y / known >= limit) or ((n >= 3 or y >= 2) and y / max(n, 3) >= limit)
        for level, (known, n, y) in counts.items()
        if y and at_or_below(level, dose) and level != cell(dose)
    )
    tests = {
        "up_after_dlts": (rises or is_unproven) and passes_dlts,
        "skips": is_unproven and not tried & {(row - 1, column), (row, column - 1)},
        "thin_evidence": rises
        and all((each.followup or 99) < 14 for each in rows if cell(each.level) == current),
    }
    return found | {code for code, holds in tests.items() if holds}


def check_advice(advice, rows, design, net):
    """Assert what must hold of any one advice, given the rows that it was made from."""
    dose, codes = advice.next_dose, {each.code for each in advice.alerts}
    selected = advice.estimates.get("selected_doses", [advice.selected_dose])
    selected += [each["selected_dose"] for each in advice.estimates.get("subgroups", [])]
    by_hand = alerts_by_hand(rows, dose, selected, design.plan.target, advice.stop)
    # An alert may also be about the dose that another kind of patient would get today.
    others = {
        code
        for each in advice.estimates.get("subgroups", [])
        for level, chance in enumerate(each["next_dose_chances"], start=1)
        if chance and dose
        for code in alerts_by_hand(rows, level, selected, design.plan.target)
    }
    assert by_hand <= codes & NET_CODES <= by_hand | others, advice
    assert not (net and codes & NET_CODES), advice
    assert advice.stop_reason != "too_toxic" or not any(selected), advice
    assert dose not in advice.excluded
    assert advice.selected_dose not in advice.excluded
    assert (dose is None) == (advice.stop or advice.wait) == (advice.next_cohort_size == 0)
    assert advice.rule_dose == dose
    assert advice.reason.endswith(".")
    json.dumps(advice.to_json(), allow_nan=False)

    counted = [each for each in rows if each.evaluable]
    leading = [each.level for each in counted if not each.backfill]
    is_one_dose_for_all = advice.estimates.get("stage", 1) == 1
    if not (dose and leading and is_one_dose_for_all) or at_or_below(dose, leading[-1]):
        return
    assert design.needs.pending or all(each.followup is None for each in counted), advice
    if design.settings.method not in OWN_RULES and not getattr(design.settings, "titration", False):
        # Whoever chose the dose, its cohort is open at least until it has these.
        run = next(
            (at for at, each in enumerate(leading[::-1]) if each != leading[-1]), len(leading)
        )
        sizes = [each.size for each in design.settings.own_rules if each.size]
        assert run >= min([design.plan.cohort_size, *sizes]) or is_cut_by_design(design), advice


def is_cut_by_design(design):
    """A fixed sequence, a stage or a subtrial can end in the middle of a cohort."""
    return (
        design.doses_by_subgroup
        or design.settings.method == "boin_waterfall"
        or getattr(design.method, "opening", 0)
    )


@pytest.fixture(scope="module")
def rough_posteriors():
    """The finest grade changes no rule, and would make these tests ten times as slow."""
    built = {}

    def build(study, name, is_live=False):
        if id(study) not in built:
            built[id(study)] = design_named(study, name), study
        return built[id(study)][0]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(advising, "design_named", build)
        yield


EVERYDAY = {*ONE_OF_EACH_FAMILY, "boin", "crm", "blrm", "three_plus_three", "tite_crm", "tite_boin"}
every_variant_everyday_ones_quick = pytest.mark.parametrize(
    "variant", partly_slow(VARIANTS, lambda name: name in EVERYDAY or name == "boin_combination")
)
