"""A design with every default filled in, and what follows from its settings."""

from typing import Any

from engine.designs.catalogue import registry
from engine.designs.catalogue.arm_studies import arm_studies
from engine.designs.catalogue.building import design_named
from engine.designs.design import Design
from engine.designs.statement import Statement
from engine.study.model import Study

_OFF: tuple[Any, ...] = (False, [], "current")


def describe(study: Study, *, design: str | None = None) -> dict[str, Any]:
    """The object that `dosecraft describe --json` prints, for a named design or the first."""
    if not study.arms:
        return description_of(design_named(study, design))
    arms = [describe(each, design=design) for each in arm_studies(study)]
    named = zip(study.arms, arms, strict=True)
    return {
        "name": arms[0]["name"],
        "arms": [
            own | {"name": arm.name, "arm": arm.model_dump(mode="json")} for arm, own in named
        ],
    }


def description_of(design: Design) -> dict[str, Any]:
    plan, statement = design.plan, Statement(design)
    return {
        **design.settings.model_dump(mode="json", exclude={"by_arm"}),
        "name": plan.name,
        "start": plan.grid.level(design.start),
        "target": plan.target,
        "max_patients": plan.max_patients,
        "cohort_size": plan.cohort_size,
        "doses": [list(each.doses) for each in plan.grid.agents],
        **statement.derived(),
        "rules": statement.all_rules(),
        "specification": list(map(str, statement.specification())),
        "remarks": design.text.remarks(),
        "unconfirmed": list(design.text.unconfirmed),
        "warnings": [str(caution) for caution in statement.warnings()],
    }


def settings_in(description: dict[str, Any]) -> dict[str, Any]:
    """A description without what is shown as prose, a table or a plot, or has no effect."""
    words = ("name", "rules", "specification", "remarks", "unconfirmed", "warnings", "doses")
    drawn: tuple[str, ...] = (
        "decision_table",
        "stop_table",
        "toxicity_prior",
        "efficacy_prior",
        "prior_trade_off",
    )
    drawn += ("decision_tables", "prior_worth")
    method = registry.method(description["method"])
    keys, own = method.Settings.rule_keys, method.Settings.format_1_keys
    off = [key for key in keys if description[key] in (*_OFF, None) and key not in own]
    off += [*method.needs.ignores, *(key for key in drawn if key not in method.Settings.declared())]
    return {key: value for key, value in description.items() if key not in (*words, *off)}
