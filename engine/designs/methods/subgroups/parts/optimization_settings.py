"""The settings of the dose-optimisation design."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from engine.designs.methods.parts import exposure
from engine.designs.methods.parts.exposure import ExposureLimit
from engine.designs.methods.subgroups.parts.settings import (
    Halfwidth,
    IncludeAbove,
    SubgroupSettings,
)
from engine.study.declared import Kind, Setting
from engine.study.values import Flag, Name, Rate, Share

ENOUGH_AT_TOP_DOSE, ENOUGH_AT_ANY_DOSE, ENOUGH_TO_DROP = 6, 10, 3
"""Patients: for the first futility check, for the second, and to set a dose aside."""


def _as_list(closures: Any) -> Any:
    return [closures] if isinstance(closures, dict) else closures


def _advanced_rate(label: str, help_text: str) -> Setting:
    return Setting(Kind.RATE, label, help_text, advanced=True)


class OptimizationSettings(SubgroupSettings):
    halfwidth: Halfwidth = 0.06
    min_efficacy: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Lowest response rate that is worth having",
            "A group of patients who plainly respond less than this is closed, and gets no dose.",
        ),
    ] = 0.4
    pk: Annotated[
        ExposureLimit | None,
        Setting(
            Kind.GROUP,
            "Also limit the dose by exposure",
            "Needs each first-stage patient's AUC. The safe doses then end at the lower of the MTD "
            "and the dose whose chance of passing the AUC limit is nearest the target. "
            + exposure.UNITS,
            choices=exposure.LABELS,
        ),
    ] = None
    include_above: IncludeAbove = 0.5
    use_covariates: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Learn from patients' characteristics",
            "Without this it is the naive comparator, which finds one dose for everyone.",
        ),
    ] = True
    knows_population: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "In simulations, be told who can benefit",
            "After the first stage it then enrols only those, which flatters the comparator.",
            applies=lambda values: not values["use_covariates"],
        ),
    ] = False
    randomised_share: Annotated[
        Share,
        _advanced_rate(
            "Share of the second stage that is randomised",
            "The rest get the lowest dose that is nearly as good as the best.",
        ),
    ] = 0.5
    futility_include_above: Annotated[
        Rate,
        _advanced_rate(
            "Test a characteristic for futility when this sure that it matters",
            "Only the likeliest is tested at each check.",
        ),
    ] = 0.65
    futility_below: Annotated[
        Rate,
        _advanced_rate(
            "Close a group when its chance of responding enough is below",
            "At the highest safe dose.",
        ),
    ] = 0.05
    admissible_efficacy: Annotated[
        Share,
        _advanced_rate(
            "Stop giving a dose whose response rate is estimated below",
            "Once it has three patients.",
        ),
    ] = 0.2
    plateau_fraction: Annotated[
        Rate,
        _advanced_rate(
            "A dose is on the plateau at this share of the best response",
            "The lowest dose on the plateau is recommended.",
        ),
    ] = 0.85
    plateau_above: Annotated[
        Rate,
        _advanced_rate("… when this sure of it", "A lower value recommends lower doses."),
    ] = 0.35
    closed_subgroups: Annotated[
        Annotated[tuple[dict[str, tuple[Name, ...]], ...], BeforeValidator(_as_list)] | None,
        Setting(
            Kind.CLOSED_LEVELS,
            "Groups that have been closed",
            "In a real trial a futility check proposes a closure, and you record it here.",
            advanced=True,
        ),
    ] = None
