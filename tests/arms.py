"""Studies with arms, and what must hold of their advice, worked out by hand."""

import json
import math
from dataclasses import replace

from scipy.stats import beta

import engine
from tests.support import patients_of
from tests.untidy import NET_CODES, alerts_by_hand

ALONE, WITH_B = "Alone", "With B"
BEHIND = {"behind": {"arm": ALONE, "levels": 1}}
LADDER = [10, 20, 40, 80]
HIGH_RATE = math.log(0.75 / 0.65) / math.log(0.35 * 0.75 / 0.25 / 0.65)


def arms_data(design="boin", gate=BEHIND, rates=None, **changes):
    """Monotherapy, and a combination with `gate`. `rates` has each arm's true DLT rates."""
    data = {
        "agents": [
            {"name": "A", "unit": "mg", "doses": LADDER},
            {"name": "B", "unit": "mg", "doses": [200]},
        ],
        "arms": [
            {"name": ALONE, "doses": [[each, 0] for each in LADDER]},
            {"name": WITH_B, "doses": [[each, 200] for each in LADDER[:3]]} | gate,
        ],
        "target": 0.25,
        "max_patients": 15,
        "designs": [{"method": design} if isinstance(design, str) else design],
    }
    if rates:
        data["scenarios"] = [{"name": "S", "arms": [{"toxicity": each} for each in rates]}]
    return data | changes


def arms_study(*arguments, **changes):
    return engine.parse_study(arms_data(*arguments, **changes))


def in_arms(alone="", with_b=""):
    """In the notation of `patients_of`."""
    arms = (ALONE, alone), (WITH_B, with_b)
    return [replace(each, arm=name) for name, own in arms for each in patients_of(own)]


def _counts(rows, arm, level):
    """Known outcomes and DLTs, and the patients with those who are pending."""
    own = [e for e in rows if e.evaluable and (e.arm, e.level) == (arm.name, level)]
    return sum(e.dlt or e.followup is None for e in own), sum(e.dlt for e in own), len(own)


def is_permitted(study, rows, advice, arm, level):
    if arm.after and not (
        advice.arms[arm.after].stop or "stage" in advice.arms[arm.after].whole_trial
    ):
        return False
    if not arm.behind:
        return True
    leader, cleared = next(each for each in study.arms if each.name == arm.behind.arm), 0
    for each in range(1, len(leader.doses) + 1):
        known, dlts, _ = _counts(rows, leader, each)
        if known >= 3 and dlts / known >= HIGH_RATE:
            break
        cleared = each if known >= 3 else cleared
    if (limit := cleared - arm.behind.levels) < 1:
        return False
    pairs = zip(arm.doses[level - 1], leader.doses[limit - 1], strict=True)
    return all(own <= most for own, most in pairs if most)


def is_warned(study, rows, arm, level):
    for other in (each for each in study.arms if each is not arm and each.schedule == arm.schedule):
        for at, dose in enumerate(other.doses, start=1):
            known, dlts, given = _counts(rows, other, at)
            patients = max(known, min(given, 3))
            is_toxic = patients >= 3 and beta.sf(0.25, 1 + dlts, 1 + patients - dlts) > 0.95
            if is_toxic and all(a >= b for a, b in zip(arm.doses[level - 1], dose, strict=True)):
                return True
    return False


def check_arms(study, rows, advice):
    """Assert what must hold of the advice in every arm."""
    net = study.designs[0].safety_net
    json.dumps(advice.to_json(), allow_nan=False)
    assert advice.stop == all(each.stop for each in advice.arms.values())
    for arm in study.arms:
        own = advice.arms[arm.name]
        codes, whole = {each.code for each in own.alerts}, own.whole_trial
        given = [own.next_dose, *own.candidates, *whole.get("backfill_doses", ())]
        chosen = whole.get("final_dose", own.selected_dose if own.stop else None)
        assert (own.next_dose is None) == (own.stop or own.wait), own
        assert own.reason.endswith(".")
        for level in filter(None, (*given, chosen)):
            assert level not in own.excluded, own
            assert is_permitted(study, rows, advice, arm, level), own
            if is_warned(study, rows, arm, level):
                assert not net, own
                assert "other_arm" in codes, own
        if "stage" not in whole or whole["stage"] == 1:
            mine = [each for each in rows if each.arm == arm.name]
            by_hand = alerts_by_hand(mine, own.next_dose, [own.selected_dose], 0.25, own.stop)
            assert by_hand <= codes, own
        assert not (net and codes & NET_CODES), own
