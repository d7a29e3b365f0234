"""Random rules of a protocol, and their conditions worked out row by row."""

import random

from scipy.stats import beta

from engine.designs.catalogue import registry

EFFECTS = ("stop", "stay", "limit", "end", "pause", "cohort")
MOVES = ("same", "higher", "lower", "highest", "lowest")


def random_condition(lots, levels, depth=1):
    form = lots.choice(["count"] * 4 + ["chance", "next"] + ["all", "any", "not"] * (depth < 3))
    if form in ("all", "any"):
        return {form: [random_condition(lots, levels, depth + 1) for _ in range(2)]}
    if form == "not":
        return {form: random_condition(lots, levels, depth + 1)}
    if form == "next":
        return {"next": lots.choice(MOVES)}
    place = lots.choice(["next", "current", lots.choice(levels)])
    if form == "chance":
        rates = lots.choice([[0.16, 0.33], [0.3, 1], [0, 0.2]])
        return {"chance": rates, "at": place, "at_least": lots.choice([0.3, 0.5, 0.8])}
    what = lots.choice(["patients", "dlts", "dlts", "events", "responses"])
    return {
        "count": what,
        "at": lots.choice(["trial", "last_cohort", place]),
        "at_least": lots.choice([3, 6, 9] if what == "patients" else [1, 2, 3]),
    } | ({"grade": lots.choice([2, 4])} if what == "events" else {})


def random_rules(seed, levels=(1, 2, 3), effects=EFFECTS, count=3):
    """A rule that ends the trial also asks for some patients, or most trials would end at once."""
    lots, rules = random.Random(seed), []
    for _ in range(count):
        rule = {"do": lots.choice(effects), "when": random_condition(lots, levels)}
        if rule["do"] in ("stop", "end"):
            rule["when"] = {"all": [rule["when"], {"count": "patients", "at_least": 8}]}
        if rule["do"] == "limit":
            rule["max_increase"] = lots.choice([0.3, 0.5, 1.0])
        if rule["do"] == "cohort":
            rule["size"] = lots.choice([1, 2, 4, 5])
        rules.append(rule)
    return rules


def cautious_rules(seed, levels=(1, 2, 3)):
    """Rules that a further DLT can only bring into force, and that only hold a trial back."""
    lots = random.Random(seed)

    def test():
        place = lots.choice(["trial", "trial", lots.choice(levels)])
        what = lots.choice([{"count": "dlts"}, {"count": "events", "grade": lots.choice([2, 3])}])
        return what | {"at": place, "at_least": lots.randint(1, 5)}

    effects = [{"do": "stay"}, {"do": "limit", "max_increase": 0.4}, {"do": "stop"}]
    return [each | {"when": {lots.choice(["all", "any"]): [test(), test()]}} for each in effects]


def effects_for(method):
    """Some methods size their own cohorts."""
    sizes_own = "min_to_escalate" not in registry.method(method).supported_keys(1)
    return [each for each in EFFECTS if not (each == "cohort" and sizes_own)]


def holds_by_hand(condition, rows, dose, top, cohort=3):
    """For one drug, whole cohorts and no model. `dose` is the next level."""
    if "not" in condition:
        return not holds_by_hand(condition["not"], rows, dose, top)
    for key, combine in (("all", all), ("any", any)):
        if key in condition:
            return combine(holds_by_hand(each, rows, dose, top) for each in condition[key])
    current = rows[-1].level
    if "next" in condition:
        tests = dose == current, dose > current, dose < current, dose == top, dose == 1
        return tests[MOVES.index(condition["next"])]
    place = condition.get("at", "next" if "chance" in condition else "trial")
    level = {"next": dose, "current": current}.get(place, place)
    own = {"trial": rows, "last_cohort": rows[-cohort:]}.get(place)
    own = own or [each for each in rows if each.level == level]
    dlts = sum(each.dlt for each in own)
    if "chance" in condition:
        low, high = beta.cdf(condition["chance"], 1 + dlts, 1 + len(own) - dlts)
        return bool(own) and high - low >= condition["at_least"]
    counts = {
        "patients": len(own),
        "dlts": dlts,
        "responses": sum(bool(each.response) for each in own),
        "events": sum(each.grade >= condition.get("grade", 0) for each in own),
    }
    return counts[condition["count"]] >= condition["at_least"]
