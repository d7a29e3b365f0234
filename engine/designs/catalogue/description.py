"""A design with every default filled in, and what follows from its settings."""

from typing import Any

from engine.common.tables import Cell, Table
from engine.designs.catalogue import registry
from engine.designs.catalogue.building import design_named
from engine.designs.contract.design import Design
from engine.study.model import Study
from engine.study.whole_trial import WHOLE_TRIAL_KEYS


def describe(study: Study, *, design: str | None = None) -> dict[str, Any]:
    """The object that `dosecraft describe --json` prints, for a named design or the first."""
    return description_of(design_named(study, design))


def description_of(design: Design[Any]) -> dict[str, Any]:
    plan, stage = design.plan, design.second_stage
    whole: dict[str, Any] = (
        {"second_stage": stage.filled_in(), "second_stage_plan": stage.derived()} if stage else {}
    )
    if design.settings.titration and design.cohorts:
        whole["titration_up_to"] = design.settings.titration_up_to or design.doses
    return {
        **design.settings.model_dump(mode="json"),
        **whole,
        "name": plan.name,
        "start": plan.grid.level(design.start),
        "target": plan.target,
        "max_patients": plan.max_patients,
        "cohort_size": plan.cohort_size,
        **design.derived(),
        "rules": design.all_rules_in_words(),
        "remarks": design.remarks(),
        "warnings": [str(caution) for caution in design.standing_cautions()],
    }


def settings_in(description: dict[str, Any]) -> dict[str, Any]:
    """Without what is shown as prose, as a table or as a plot, and rules that are off."""
    words = ("name", "rules", "remarks", "warnings")
    drawn = ("decision_table", "stop_table", "toxicity_prior", "efficacy_prior", "prior_trade_off")
    own = registry.method(description["method"]).Settings.native_keys
    off = [key for key in WHOLE_TRIAL_KEYS if not description[key] and key not in own]
    return {key: value for key, value in description.items() if key not in (*words, *drawn, *off)}


def table_exceptions(design: Design[Any]) -> str:
    """Sentences to follow the caption of its decision table."""
    singles = " A DLT in a single patient fills that cohort before the table is used."
    backfill = " Backfill that conflicts with the table can change the move."
    return singles * design.settings.titration + backfill * bool(design.backfill)


def decision_table(description: dict[str, Any]) -> Table | None:
    """The decision table of a description, with every count of DLTs under one action."""
    if "decision_table" not in description:
        return None
    table, stops = description["decision_table"], description.get("stop_table")
    headings = ["Patients at this dose", "Go up", "Stay", "Go down", "Go down and close this dose"]
    rows = []
    for position, patients in enumerate(table["patients"]):
        escalate, deescalate, eliminate = (
            table[key][position] for key in ("escalate", "deescalate", "eliminate")
        )
        stay = 0 if escalate is None else escalate + 1
        down, close = (patients + 1 if edge is None else edge for edge in (deescalate, eliminate))
        spans = [(0, stay), (stay, down), (down, close), (close, patients + 1)]
        if stops is not None:
            spans.append(
                (patients + 1 if stops[position] is None else stops[position], patients + 1)
            )
        rows.append(
            [Cell(str(patients), value=patients), *(_span(*span, patients) for span in spans)]
        )
    if stops is not None:
        headings.append("Stop, if this is the lowest dose")
    return Table([Cell(heading) for heading in headings], rows)


def _span(first: int, end: int, patients: int) -> Cell:
    if end <= first:
        return Cell("–")
    if end == first + 1:
        return Cell(str(first), value=first)
    return Cell(f"{first} or more" if end > patients else f"{first} to {end - 1}")
