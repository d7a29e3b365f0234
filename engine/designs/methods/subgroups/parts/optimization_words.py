"""The dose-optimisation design as a protocol states it."""

from engine.common.formulas import Formula
from engine.common.wording import counted, listed, number, percent, precisely
from engine.designs.core.details import Detail
from engine.designs.core.plan import Plan
from engine.designs.methods.subgroups.parts.optimization_settings import (
    ENOUGH_AT_ANY_DOSE,
    ENOUGH_AT_TOP_DOSE,
    ENOUGH_TO_DROP,
    OptimizationSettings,
)
from engine.study.indicators import when_in_words


def safe_doses(settings: OptimizationSettings) -> str:
    words = (
        "In that stage, a patient who is still being watched counts in part. At its end, enrolment "
        "waits until every DLT window has closed. The safe doses are those up to its MTD."
    )
    if settings.pk is None:
        return words
    return (
        f"{words} They also go no higher than the dose at which the chance of an exposure (AUC) "
        f"above {number(settings.pk.auc_limit)} is nearest the target."
    )


def learning(settings: OptimizationSettings, randomised: int, by_patient: bool) -> list[str]:
    closed = [when_in_words(each) for each in settings.closed_subgroups or ()]
    recorded = [f"Enrolment has been closed to these patients: {listed(closed)}."] if closed else []
    if not by_patient:
        told = (
            " In the simulation it is told who can benefit, and enrols only those patients after "
            "the first stage. No real trial knows that, so its results are flattered."
        )
        return [
            "A Bayesian model then estimates the response rate at each dose. It takes no account "
            f"of patients' characteristics.{told if settings.knows_population else ''}",
            *recorded,
        ]
    return [
        "A Bayesian model then estimates the response rate at each dose, and the chance that each "
        "characteristic changes it. Those with a chance over "
        f"{percent(settings.include_above)} divide the patients into subgroups.",
        "Futility is checked after the first stage, and again after "
        f"{counted(randomised, 'more patient')}. A check looks at the characteristic likeliest to "
        f"matter, if its chance is over {percent(settings.futility_include_above)}. It judges two "
        "groups: the patients who have that characteristic, and those who do not.",
        "Enrolment is closed to a group if its chance of a response rate above "
        f"{percent(settings.min_efficacy)}, at the highest safe dose, is under "
        f"{percent(settings.futility_below)}. At the first check the group must have "
        f"{ENOUGH_AT_TOP_DOSE} patients at that dose, and at the second {ENOUGH_AT_ANY_DOSE} in "
        "all. If both groups are closed, the trial stops for futility.",
        *recorded,
    ]


def second_stage(settings: OptimizationSettings, randomised: int) -> str:
    return (
        f"In the second stage, a safe dose is set aside once it has {ENOUGH_TO_DROP} patients and "
        f"an estimated response rate under {percent(settings.admissible_efficacy)}. If that leaves "
        f"none, the highest safe dose is given. The first {randomised} patients are randomised "
        "among the doses that are left, in proportion to their estimated response rates. Each "
        "later patient gets the lowest dose whose estimate is near the best."
    )


def ending(settings: OptimizationSettings) -> str:
    return (
        "At the end, toxicity is fitted again on everyone, which gives the safe doses afresh. Each "
        "subgroup is recommended the lowest safe dose that has a chance over "
        f"{percent(settings.plateau_above)} of reaching {percent(settings.plateau_fraction)} of "
        "the response rate at the highest safe dose. It is recommended no dose if the chance that "
        f"this response rate is above {percent(settings.min_efficacy)} is under "
        f"{percent(settings.futility_below)}."
    )


def exposure_details(settings: OptimizationSettings) -> list[Detail]:
    if (pk := settings.pk) is None:
        return []
    return [
        "Exposure at the amount x is fitted to the first stage's patients by this regression:",
        Formula("ln AUC ~ N(b_0 + b_1 ln x, σ^2)"),
        "The prior of σ is uniform from 0 to 1. Given σ, the intercept and the slope are "
        "independent and normal, each with a variance of 1000 σ². Their means are −ln "
        f"{precisely(pk.clearance)}, from the expected clearance, and 1. In the simulation, ln AUC "
        f"has a standard deviation of {precisely(pk.variability)}, and a patient has a DLT exactly "
        "when their AUC is above the limit.",
    ]


def response_details(plan: Plan, size: int, indicators: list[Detail] | None) -> list[Detail]:
    """`indicators` is `None` for the comparator that ignores characteristics."""
    linear = "α_1" if indicators is None else "α_1 + ∑ γ z"
    selection = (
        "A characteristic is in the model with a prior chance of one half. If it is, each of its "
        "indicators is in with a chance of one half. A γ that is out is 0. One that is in is "
        "normal with mean 0 and variance 5, cut to its stated direction if it has one. Estimates "
        "are made given that every selected indicator is in, and with the others set to 0. Once a "
        "group is closed, its patients count for toxicity alone."
    )
    return [
        "The response rate e rises to a plateau:",
        Formula(f"e = exp(−exp(α_0)) (1 − exp(−q exp({linear})))"),
        "Each α is normal with mean 0 and variance 5. A patient with no response yet multiplies "
        "the likelihood by 1 − w e, where w is the share of the "
        f"{number(plan.timing.response_window)}-day response window that has passed. Response "
        "rates are estimated by their posterior means.",
        *([] if indicators is None else [*indicators, selection]),
        f"For patient number k of the second stage's {size}, an estimate is near the best if it "
        "falls short of it by less than this margin:",
        Formula(f"0.4 (1 − {{k}}/{{{2 * size}}})"),
        "The last fit of toxicity uses the first stage's model and prior, with the labels q as its "
        "skeleton. It takes no account of exposure.",
    ]
