"""Edits to a study's arms: the usual shapes, the drugs, each arm's doses and its gate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from engine.common.problems import refusal
from engine.common.wording import counted, folded, quoted
from engine.designs.catalogue import registry
from engine.designs.catalogue.arm_studies import (
    Data,
    arm_data,
    as_first_arm,
    drugs_in,
    names_in,
    padded,
)
from engine.designs.catalogue.following import followed
from engine.study import limits
from engine.study.arms import lead_of
from engine.study.draft import (
    ABSENT,
    Draft,
    is_number,
    unused_name,
    value_at,
    with_fewer_trials,
    with_value,
)
from ui.editing.amending import amendments_in
from ui.editing.arm_view import (
    curves_of,
    for_every_arm,
    own_settings,
    with_arm_edited,
    with_own_settings,
    with_responses_in_all,
)
from ui.editing.course import has_course
from ui.editing.designs import entry_for, follows_suggestions, suggested_methods
from ui.editing.patient_sheet import records_of

_PARTNER = 200
Change = Callable[[Draft], Draft]


@dataclass(frozen=True)
class Shape:
    """A usual pair of arms. The first keeps the study's doses."""

    title: str
    names: tuple[str, str]
    has_partner: bool = False
    schedules: tuple[str, str] = ("", "")
    stays_behind: bool = True
    shares: tuple[float, float] | None = None


SHAPES = (
    Shape("Monotherapy, then a combination", ("Monotherapy", "Combination"), has_partner=True),
    Shape("Two schedules", ("Daily", "Weekly"), schedules=("daily", "weekly"), stays_behind=False),
    Shape("Adults, then children", ("Adults", "Children"), shares=(0.7, 0.3)),
)


def may_have_arms(draft: Draft) -> bool:
    """An arm has one schedule, one cycle and no step-up doses, and its patients are one group."""
    agents = draft["agents"]
    has_one_ladder = len(agents) == 1 and len({*agents[0].get("schedules", ())}) < 2
    return "within" in draft or (
        has_one_ladder and not (draft.get("covariates") or has_course(draft))
    )


def may_change_shape(whole: Draft) -> bool:
    """An arm that an earlier version of the protocol had must stay."""
    return not any(e["before"].get("arms") for e in amendments_in(whole))


def _with_suggestions(whole: Draft) -> Draft:
    first = arm_data(whole | {"designs": whole["designs"][:1]}, 0)
    entries = (entry_for(first, each) for each in suggested_methods(first))
    return whole | {"designs": [for_every_arm(whole, 0, each) for each in entries]}


def _with_amounts(whole: Draft) -> Draft:
    """Each drug's doses are those that some arm gives."""
    doses = [dose for arm in whole["arms"] for dose in arm["doses"]]
    agents = [
        each | {"doses": sorted({dose[at] for dose in doses} - {0}) or each["doses"]}
        for at, each in enumerate(whole["agents"])
    ]
    return whole | {"agents": agents}


def _as_one_arm(draft: Draft) -> Draft:
    agent = draft["agents"][0]
    if not all(is_number(each) and each > 0 for each in agent["doses"]):
        raise refusal("Fix the mistake on the Doses page first.")
    arm = as_first_arm(agent, "Arm 1", 1) | ({"start": draft["start"]} if "start" in draft else {})
    kept = {
        key: each for key, each in draft.items() if key not in ("start", "pins", "finished_trial")
    }
    whole = kept | {
        "agents": [{key: agent[key] for key in ("name", "unit", "doses") if key in agent}],
        "arms": [arm],
    }
    scenarios = [
        {key: each[key] for key in ("name",) if key in each} | {"arms": curves_of({"arms": [each]})}
        for each in draft.get("scenarios", ())
    ]
    whole = with_value(whole, ("scenarios",), scenarios or ABSENT)
    return whole | {"designs": [for_every_arm(whole, 0, each) for each in draft["designs"]]}


def with_arms(draft: Draft) -> Draft:
    """A one-drug study as the first arm of the first shape."""
    whole = with_shape(_as_one_arm(draft), SHAPES[0])
    if follows_suggestions(draft) and not records_of(draft):
        whole = with_responses_in_all(_with_suggestions(whole))
    return with_fewer_trials(whole)


def without_arms(whole: Draft) -> Draft:
    """The first arm as a study by itself."""
    first = arm_data(whole, 0)
    gone = "within", "trial", *["scenarios"] * (not whole.get("scenarios"))
    draft = {key: each for key, each in first.items() if key not in gone}
    draft |= {key: whole[key] for key in ("trial",) if key in whole}
    name = whole["agents"][lead_of(whole["arms"][0]["doses"])].get("name", "")
    draft = with_value(draft, ("agents", 0, "name"), name)
    kept = [
        each for each in first["designs"] if not registry.method(each["method"]).models_all_arms
    ]
    if follows_suggestions(first) or not kept:
        plain = draft | {"designs": []}
        kept = [entry_for(plain, each) for each in suggested_methods(plain)]
    return draft | {"designs": kept}


def with_shape(whole: Draft, shape: Shape) -> Draft:
    """The first arm keeps its doses, and the shape's second arm takes the place of any others."""
    while len(whole["arms"]) > 1:
        whole = _without(whole, 1)
    first = whole["arms"][0]
    for drug in reversed(range(len(whole["agents"]))):
        if not any(dose[drug] for dose in whole["arms"][0]["doses"]):
            whole = without_drug(whole, drug)
    whole = with_arm_added(with_name(whole, 0, shape.names[0]), shape.names[1])
    if shape.has_partner:
        whole = with_drug_added(whole)
    doses = whole["arms"][1]["doses"]
    doses = doses[: max(len(doses) - shape.stays_behind, 2)]
    whole = with_doses(whole, 1, [[*e[:-1], _PARTNER] if shape.has_partner else e for e in doses])
    # Patients who are in were treated on the schedule that the first arm has.
    schedules = shape.schedules
    if records_of(whole) or first.get("schedule") not in (None, *SHAPES[1].schedules):
        schedules = first.get("schedule", ""), shape.schedules[1] or first.get("schedule", "")
    for at, schedule in enumerate(schedules):
        whole = with_value(whole, ("arms", at, "schedule"), schedule or ABSENT)
        whole = with_value(
            whole, ("arms", at, "share"), shape.shares[at] if shape.shares else ABSENT
        )
    behind = {"arm": shape.names[0], "levels": 1} if shape.stays_behind else ABSENT
    return with_value(whole, ("arms", 1, "behind"), behind)


def with_arm_added(whole: Draft, name: str = "") -> Draft:
    """A copy of the last arm, with no gate."""
    if len(arms := whole["arms"]) >= limits.MAX_ARMS:
        raise refusal(f"The limit is {limits.MAX_ARMS} arms.")
    name = unused_name(name or f"Arm {len(arms) + 1}", names_in(whole))
    kept = {key: each for key, each in arms[-1].items() if key not in ("behind", "after", "start")}
    added = whole | {"arms": [*arms, kept | {"name": name}]}
    added["designs"] = [
        with_own_settings(added, each, name, own_settings(whole, each).get(arms[-1]["name"]))
        for each in whole["designs"]
    ]
    for at, each in enumerate(whole.get("scenarios", ())):
        added = with_value(added, ("scenarios", at, "arms"), [*each["arms"], curves_of(each)[-1]])
    return added


def _renamed(whole: Draft, arms: list[Data], old: str, new: str | None) -> Draft:
    """The study with these arms. Whatever named `old` now names `new`, or else is gone."""
    edited = whole | {"arms": arms}
    for at, arm in enumerate(arms):
        for path in (("after",), ("behind", "arm")):
            if value_at(arm, path) == old:
                edited = with_value(
                    edited, ("arms", at, *(path if new else path[:1])), new or ABSENT
                )
    designs = []
    for each in whole["designs"]:
        own = {new if name == old else name: e for name, e in own_settings(whole, each).items()}
        own.pop(None, None)
        shared = {key: value for key, value in each.items() if key != "by_arm"}
        designs.append(shared | ({"by_arm": own} if own else {}))
    scenarios = [each | {"arms": curves_of(each)} for each in whole.get("scenarios", ())]
    return edited | {"designs": designs} | ({"scenarios": scenarios} if scenarios else {})


def with_name(whole: Draft, position: int, name: str) -> Draft:
    names, name = names_in(whole), name.strip()
    if not name or folded(name) in map(folded, names[:position] + names[position + 1 :]):
        raise refusal("Give each arm a name of its own.")
    arms = with_value(whole["arms"], (position, "name"), name)
    return _renamed(whole, arms, names[position], name)


def _without(whole: Draft, position: int) -> Draft:
    arms = with_value(whole["arms"], (position,), ABSENT)
    whole = _renamed(whole, arms, names_in(whole)[position], None)
    for at in range(len(whole.get("scenarios", ()))):
        whole = with_value(whole, ("scenarios", at, "arms", position), ABSENT)
    return _with_amounts(whole)


def without_arm(whole: Draft, position: int) -> Draft:
    if len(whole["arms"]) <= 2:
        raise refusal("Keep two arms, or else untick “More than one arm” on the Trial page.")
    return _without(whole, position)


def _with_each_dose(whole: Draft, change: Any) -> Draft:
    """`change` gives new amounts for old, in the arms and in the earlier trials."""
    arms = [arm | {"doses": list(map(change, arm["doses"]))} for arm in whole["arms"]]
    rows = [
        each | {"dose": change(each["dose"] if isinstance(each["dose"], list) else [each["dose"]])}
        for each in whole.get("earlier_trials", ())
    ]
    rows = [each for each in rows if any(each["dose"])]
    return with_value(whole | {"arms": arms}, ("earlier_trials",), rows or ABSENT)


def _without_stated_priors(whole: Draft) -> Draft:
    """A joint model's prior has a row for each drug, so another set of drugs needs another."""
    keys = "reference_dose", "prior_mean", "prior_sd"
    designs = [
        {key: value for key, value in each.items() if key not in keys}
        if registry.method(each["method"]).models_all_arms
        else each
        for each in whole["designs"]
    ]
    return whole | {"designs": designs}


def with_drug_added(whole: Draft) -> Draft:
    if (count := len(whole["agents"]) + 1) > limits.MAX_DRUGS_IN_ARMS:
        raise refusal(f"The limit is {limits.MAX_DRUGS_IN_ARMS} drugs.")
    agents = [*whole["agents"], {"name": "", "unit": "mg", "doses": [_PARTNER]}]
    added = _with_each_dose(whole, lambda dose: padded(dose, count)) | {"agents": agents}
    return _without_stated_priors(added)


def without_drug(whole: Draft, drug: int) -> Draft:
    if users := [e["name"] for e in whole["arms"] if any(dose[drug] for dose in e["doses"])]:
        raise refusal(f"The arm {quoted(users[0])} gives this drug. Empty its doses there first.")
    fewer = _with_each_dose(whole, lambda dose: [*dose[:drug], *dose[drug + 1 :]])
    return _without_stated_priors(with_value(fewer, ("agents", drug), ABSENT))


def amounts_in(arm: Data, drug: int) -> list[float]:
    """As they are typed: none for a drug that is not given, and one for a fixed amount."""
    amounts = [dose[drug] for dose in arm["doses"]]
    return amounts if len({*amounts}) > 1 else amounts[: bool(amounts[0])]


def doses_from(typed: Sequence[Sequence[Any]], drugs: Sequence[str]) -> list[list[float]]:
    """
    >>> doses_from([[10, 20], [200], []], "ABC")
    [[10, 200, 0], [20, 200, 0]]
    """
    levels = max(map(len, typed))
    for name, amounts in zip(drugs, typed, strict=True):
        if wrong := [each for each in amounts if not (is_number(each) and each >= 0)]:
            raise refusal(
                f"{quoted(str(wrong[0]))} is not an amount. Type numbers, with spaces between."
            )
        if len(amounts) not in (0, 1, levels):
            raise refusal(
                f"{name} has {counted(len(amounts), 'amount')}, but the arm has {levels} levels. "
                "Give one for each level, or one for all."
            )
    if not 2 <= levels <= limits.MAX_DOSES:
        raise refusal(f"Give from 2 to {limits.MAX_DOSES} amounts of the drug that is raised.")
    filled = (each if len(each) == levels else [*each, 0][:1] * levels for each in typed)
    return list(map(list, zip(*filled, strict=True)))


def with_doses(whole: Draft, position: int, doses: list[list[float]]) -> Draft:
    """The arm's curves, start and settings follow its doses."""
    arm = whole["arms"][position]
    old, lead = arm["doses"], lead_of(doses)
    if doses == old:
        return whole
    amounts = [each[lead] for each in old]
    sources = [amounts.index(e[lead]) if amounts.count(e[lead]) == 1 else None for e in doses]
    sources = [old.index(e) if e in old else at for e, at in zip(doses, sources, strict=True)]
    if len(old) == len(doses) and not records_of(whole):
        sources = list(range(len(doses)))
    before = arm_data(whole, position)
    # A dose that is added below a running arm must not become its start.
    after = followed(({"start": 1} if records_of(whole) else {}) | before, [sources])
    if after.get("start") == 1 and "start" not in before:
        del after["start"]
    if not whole.get("scenarios"):
        after["scenarios"] = before["scenarios"]
    whole = with_arm_edited(whole, position, before, after, is_own=True)
    if labels := arm.get("labels"):
        kept = ABSENT if None in sources else [labels[at] for at in sources]
        whole = with_value(whole, ("arms", position, "labels"), kept)
    return _with_amounts(with_value(whole, ("arms", position, "doses"), doses))


def with_typed_doses(whole: Draft, position: int, typed: Sequence[Sequence[Any]]) -> Draft:
    names = [name or "The drug" for name, _ in drugs_in(whole)]
    return with_doses(whole, position, doses_from(typed, names))


def with_method_in_arm(whole: Draft, design: int, position: int, method: str | None) -> Draft:
    """One arm's own method and settings for a design, or with `None` those of the other arms."""
    entry, draft = whole["designs"][design], arm_data(whole, position)
    name = whole["arms"][position]["name"]
    own = own_settings(whole, entry).get(name, {})
    if method is None:
        usual = for_every_arm(whole, position, entry_for(draft, entry["method"]))
        own = own_settings(whole, usual).get(name, {})
    elif method == draft["designs"][design]["method"]:
        own = own | {"method": method}
    else:
        own = entry_for(draft, method)
    edited = with_value(whole, ("designs", design), with_own_settings(whole, entry, name, own))
    return with_responses_in_all(edited)
