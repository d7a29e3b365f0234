"""What differs between two versions of a protocol, in the words of a table of changes."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from engine.common.wording import counted, listed, number, percent
from engine.designs.catalogue.arm_studies import arm_studies, arms_or_itself
from engine.designs.catalogue.building import build_designs, followed_position, with_design_alone
from engine.designs.catalogue.following import followed
from engine.designs.catalogue.kept_prior import PRIOR_KEYS, retyped_keys, states_a_new_prior
from engine.designs.design import Design
from engine.designs.rules.own_rules.protocol import paragraphs_of
from engine.study.arms import Arm, gate_in_words
from engine.study.declared import Kind, Setting
from engine.study.doses import DoseGrid
from engine.study.model import Study
from engine.study.record import Amendment
from engine.study.versions import doses_followed, sources_between, versions_of

_RATES = (
    *(Kind.RATE, Kind.RATE_PAIR, Kind.RATE_RANGE, Kind.RATE_GROUP, Kind.RATE_BY_DOSE, Kind.GUESSES),
    *(Kind.CURVE, Kind.CURVES, Kind.CURVE_OF_EACH_DRUG, Kind.TRADE_OFF, Kind.RATES, Kind.RATE_GRID),
)
_IN_THE_PLAN = ("start", "target", "max_patients", "cohort_size")
NOTHING = "none"


@dataclass(frozen=True)
class Change:
    what: str
    old: str
    new: str

    def in_words(self) -> str:
        """
        >>> Change("Cohort size", "3", "4").in_words(), Change("Dose added", "", "60 mg").in_words()
        ('Cohort size: from 3 to 4.', 'Dose added: 60 mg.')
        """
        if not (self.old and self.new):
            return f"{self.what}: {(self.old or self.new).rstrip('.')}."
        if self.old.endswith(".") or self.new.endswith("."):
            return f"{self.what}: from “{self.old.rstrip('.')}” to “{self.new.rstrip('.')}”."
        return f"{self.what}: from {self.old} to {self.new}."


def _plain(value: Any, *, are_rates: bool = False) -> str:
    if isinstance(value, dict):
        parts = (
            f"{key.replace('_', ' ')} {_plain(each, are_rates=are_rates)}"
            for key, each in value.items()
            if each is not None
        )
        return ", ".join(parts) or "on"
    if isinstance(value, list | tuple):
        gap = "; " if any(isinstance(each, list | tuple | dict) for each in value) else ", "
        return gap.join(_plain(each, are_rates=are_rates) for each in value) or NOTHING
    if isinstance(value, bool) or value is None:
        return {True: "on", False: "off", None: "not set"}[value]
    return value if isinstance(value, str) else (percent if are_rates else number)(value)


def _dose_changes(old: Study, new: Study) -> Iterator[Change]:
    has_two = len(new.agents) == 2
    for was, now, sources in zip(old.agents, new.agents, sources_between(old, new), strict=True):
        before, after = was.ladder, now.ladder
        if added := [
            after.in_words(at, with_name=has_two) for at, e in enumerate(sources) if e is None
        ]:
            yield Change(f"Dose{'s' * (len(added) > 1)} added", "", listed(added))
        if gone := [
            before.in_words(at, with_name=has_two) for at in before.steps if at not in sources
        ]:
            yield Change(f"Dose{'s' * (len(gone) > 1)} removed", listed(gone), "")
        yield Change("Drug", was.name or "unnamed", now.name or "unnamed")
        yield Change("Unit", was.unit or NOTHING, now.unit or NOTHING)
        kept = [(each, at) for at, each in enumerate(sources) if each is not None]
        for then, at in kept:
            amount = after.amount_in_words(at)
            yield Change(
                f"Schedule of {amount}",
                before.schedule(then) or NOTHING,
                after.schedule(at) or NOTHING,
            )
            yield Change(
                f"Step-up doses before {amount}",
                before.steps_in_words(before.step_up(then)),
                after.steps_in_words(after.step_up(at)),
            )
            if was.labels or now.labels:
                yield Change(f"Level of {amount}", before.label(then), after.label(at))
        if [then for then, _ in kept] != sorted(then for then, _ in kept):
            yield Change(
                "Order of the doses", *(listed(map(e.in_words, e.steps)) for e in (before, after))
            )
    was_grid, grid = DoseGrid.of(old), DoseGrid.of(new)
    moved = doses_followed(was_grid, grid)
    still_out = {moved[each] for each in was_grid.gaps if each in moved}
    for what, doses in (
        ("left out", {*grid.gaps} - still_out),
        ("put back", still_out - {*grid.gaps}),
    ):
        if doses:
            yield Change(f"Combinations {what}", "", "; ".join(map(grid.label, sorted(doses))))


def _earlier_in_words(study: Study) -> str:
    return _plain([e.model_dump(mode="json", exclude_defaults=True) for e in study.earlier_trials])


def _plan_of(study: Study, design: Design) -> dict[str, str]:
    plan, timing = design.plan, study.timing
    traits = [each.model_dump(mode="json", exclude={"prevalence"}) for each in study.covariates]
    return {
        "Design": design.about.title,
        "Target DLT rate": percent(plan.target),
        "Maximum patients": str(plan.max_patients),
        "Cohort size": str(plan.cohort_size),
        "DLT window": counted(timing.dlt_window, "day"),
        "Cycles watched": str(timing.cycles),
        "Step-up days": (
            f"{steps.days_in_words}, with the full dose on day {steps.full_day}"
            if (steps := study.step_up)
            else NOTHING
        ),
        "Response window": counted(timing.response_window, "day"),
        "Random seed": str(study.simulation.seed),
        "Characteristics": _plain(
            traits if design.needs.covariates else [each.name for each in study.covariates]
        ),
        "Earlier trials": _earlier_in_words(study) if design.borrower else NOTHING,
    }


def _setting_in_words(design: Design, key: str, setting: Setting, value: Any) -> str:
    if setting.kind in (Kind.RULES, Kind.PART, Kind.PATH, Kind.SETTINGS):
        texts = [each.describe(design.text) for each in design.rules if key in each.keys]
        said = [line for each in texts for line in each.paragraphs]
        if setting.kind is Kind.RULES:
            said = list(paragraphs_of(design.method))
        return " ".join(design.view.describe().paragraphs if key == "path" else said) or NOTHING
    if setting.kind is Kind.CHOICE:
        return setting.choices.get(value, str(value))
    return _plain(value, are_rates=setting.kind in _RATES)


def _design_changes(old: Study, new: Study, designs: list[Design]) -> Iterator[Change]:
    stated = [(each, each.designs[followed_position(each)]) for each in (old, new)]
    before, after = (settings.model_dump(mode="json") for _, settings in stated)
    is_alike = before["method"] == after["method"]
    moved, retyped = before, list[str]()
    if is_alike:
        draft = {"designs": [before], "unavailable": json.loads(json.dumps(old.unavailable))}
        moved, retyped = (
            followed(draft, sources_between(old, new))["designs"][0],
            retyped_keys(*stated),
        )
    usual = designs[1].settings.defaults()
    for key, setting in designs[1].settings.declared().items():
        is_kept = after[key] in (before.get(key, usual[key]), moved.get(key, usual[key]))
        if key in _IN_THE_PLAN or (
            key not in retyped if is_alike and key in PRIOR_KEYS else is_kept
        ):
            continue
        if key not in before and key not in stated[1][1].model_fields_set:
            continue
        values = zip(designs, (before.get(key), after[key]), strict=True)
        yield Change(
            setting.label, *(_setting_in_words(each, key, setting, own) for each, own in values)
        )
    if designs[1].method.prior_settings() and states_a_new_prior(*stated):
        yield Change("New prior", "", "worked out afresh from this version's settings and doses")
    elif retyped:
        yield Change("New prior", "", "the settings above take the place of the first prior's")


def _added_arm(arm: Arm, study: Study) -> Change:
    ladder, patients = study.agents[0].ladder, counted(study.max_patients, "patient")
    doses = listed(ladder.in_words(each, with_name=True) for each in ladder.steps)
    design = build_designs(with_design_alone(study, followed_position(study)))[0]
    said = (
        f"“{arm.name}”, with {doses}. It follows {design.about.title} for up to {patients} in "
        f"escalation, and {gate_in_words(arm)}"
    )
    return Change("Arm added", "", said)


def _arm_changes(old: Study, new: Study) -> list[Change]:
    """A study that had no arms has become the first. What changed in every arm is said once."""
    arms = old.arms or [new.arms[0].model_copy(update=dict.fromkeys(("behind", "after", "share")))]
    before = {e.name: (e, own) for e, own in zip(arms, arms_or_itself(old), strict=True)}
    added, changed = [], {}
    for arm, study in zip(new.arms, arm_studies(new), strict=True):
        if arm.name not in before:
            added.append(_added_arm(arm, study))
            continue
        was, then = before[arm.name]
        own = (
            Change("Gate", gate_in_words(was), gate_in_words(arm)),
            Change("Schedule", was.schedule or NOTHING, arm.schedule or NOTHING),
        )
        changed[arm.name] = [*changes_between(then, study), *(e for e in own if e.old != e.new)]
    first, *_ = changed.values()
    shared = [each for each in first if all(each in own for own in changed.values())]
    shared *= len(changed) == len(new.arms)
    earlier = Change("Earlier trials", *map(_earlier_in_words, (old, new)))
    return [
        *added,
        *shared,
        *(
            replace(each, what=f"{each.what} in “{name}”")
            for name, own in changed.items()
            for each in own
            if each not in shared
        ),
        *[earlier] * (earlier.old != earlier.new and earlier not in shared),
    ]


def changes_between(old: Study, new: Study) -> list[Change]:
    """Whatever bears on the trial's advice. Settings that only follow the doses are left out."""
    if new.arms:
        return _arm_changes(old, new)
    designs = [
        build_designs(with_design_alone(each, followed_position(each)))[0] for each in (old, new)
    ]
    was, now = (_plan_of(*each) for each in zip((old, new), designs, strict=True))
    found = [*_dose_changes(old, new), *(Change(key, was[key], now[key]) for key in now)]
    if (
        doses_followed(*(each.plan.grid for each in designs)).get(designs[0].start)
        != designs[1].start
    ):
        found.append(Change("Starting dose", *(each.label(each.start) for each in designs)))
    return [each for each in (*found, *_design_changes(old, new, designs)) if each.old != each.new]


def amendments_of(study: Study) -> list[tuple[Amendment, list[Change]]]:
    """Oldest first."""
    return [
        (new.amendment, changes_between(old.study, new.study))
        for old, new in pairwise(versions_of(study))
        if new.amendment
    ]
