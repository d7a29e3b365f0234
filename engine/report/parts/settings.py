"""Every setting that has an effect, under the name that the window gives it."""

from dataclasses import replace
from typing import Any

from engine.common.tables import Cell, Table
from engine.common.wording import listed, percent, precisely
from engine.designs.catalogue.description import description_of, settings_in
from engine.designs.design import Design
from engine.study.declared import Kind, Setting, declared_in
from engine.study.doses import DoseGrid
from engine.study.second_stage import SEARCHED
from engine.study.values import Frozen

_RATES = {
    Kind.RATE,
    Kind.RATE_PAIR,
    Kind.RATE_RANGE,
    Kind.RATES,
    Kind.CURVE,
    Kind.RATE_BY_DOSE,
    Kind.RATE_GROUP,
}
_STATED_ABOVE = {
    Kind.BOUNDARIES,
    Kind.CLOSED_LEVELS,
    Kind.CURVE_OF_EACH_DRUG,
    Kind.CURVES,
    Kind.DAY_WEIGHTS,
    Kind.DECISION_TABLE,
    Kind.GUESSES,
    Kind.LEVELS,
    Kind.NUMBER_GRID,
    Kind.NUMBERS_OF_EACH_DRUG,
    Kind.ORDERINGS,
    Kind.OUTCOME_TABLE,
    Kind.PAIRS,
    Kind.PATH,
    Kind.RATE_GRID,
    Kind.RULES,
    Kind.SOME_LEVELS,
    Kind.TRADE_OFF,
}
"""Kinds of setting that read better as the rules and their details give them."""


def _in_words(setting: Setting, value: Any, grid: DoseGrid) -> str:
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if value is None or value == []:
        return "Not used"
    if setting.kind in _STATED_ABOVE:
        return "As stated in the text"
    if setting.kind is Kind.LEVEL:
        is_on_grid = isinstance(value, list) == (len(grid.shape) == 2)
        return grid.in_a_sentence(grid.index(value)) if is_on_grid else f"Step {value} of the path"
    if isinstance(value, str):
        return setting.choices.get(value, value)
    if isinstance(value, dict):
        names = {key: setting.choices.get(key, key.replace("_", " ")) for key in value}
        return "; ".join(
            f"{names[key]}: {_in_words(setting, each, grid)}" for key, each in value.items()
        )
    if isinstance(value, list):
        parts = (_in_words(setting, each, grid) for each in value)
        return listed(parts, "to" if setting.kind is Kind.RATE_RANGE else "and")
    return percent(value) if setting.kind in _RATES else precisely(value)


def _rows(
    declared: dict[str, Setting],
    values: dict[str, Any],
    shown: dict[str, Any],
    grid: DoseGrid,
    part: str = "",
) -> list[list[Cell]]:
    return [
        [
            Cell(setting.label.removesuffix(" for this design")),
            Cell(part + key),
            Cell(_in_words(setting, shown[key], grid)),
        ]
        for key, setting in declared.items()
        if key in shown
        and setting.kind is not Kind.PART
        and setting.applies(values)
        and (len(grid.shape) == 2 or not setting.needs_two_drugs)
        and (shown[key] is not None or setting.when_on is not None)
    ]


def settings_table(design: Design) -> Table:
    described, grid = description_of(design), design.plan.grid
    stated, shown = design.settings.model_dump(mode="json"), settings_in(described)
    rows = _rows(design.settings.declared(), stated, shown, grid)
    for key in ("backfill", "second_stage"):
        part: Frozen | None = getattr(design.settings, key)
        if part is not None:
            values = part.model_dump(mode="json")
            declared = declared_in(type(part))
            if values.get("kind") in SEARCHED:
                size = replace(declared["patients"], label="Largest size that was searched")
                declared = declared | {"patients": size}
            rows += _rows(declared, values, described[key], grid, f"{key}.")
    return Table([Cell("Setting"), Cell("Key in the study file"), Cell("Value")], rows)
