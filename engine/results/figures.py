"""The measures as a reader meets them: their headings, their help and their figures."""

from dataclasses import dataclass

import numpy as np

from engine.common.tables import Cell
from engine.common.wording import DAYS_A_MONTH, percent
from engine.simulation.measures import Estimate


@dataclass(frozen=True)
class Measure:
    key: str
    heading: str
    help: str
    is_share: bool = True
    unit: float = 1
    by_own_goal: str = ""
    """The measure's heading among designs that look for different doses, if it depends on which."""
    for_patients: str = ""
    """The help where patients differ, since a trial may then be right for some and not for all."""

    def cell(self, estimate: Estimate | None) -> Cell:
        scaled = estimate and Estimate(estimate.value / self.unit, estimate.error / self.unit)
        return figure(scaled, self.is_share)


MEASURES = (
    Measure(
        "correct_selection",
        "Selects the right dose",
        "Trials that select the dose whose true DLT rate is nearest the target. If even the lowest "
        "dose is more than 10 points above the target, selecting none is right. A design that "
        "recommends several doses is judged by the one that it estimates nearest the target, and "
        "one that uses response by the best dose.",
        by_own_goal="Selects the dose it seeks",
        for_patients="The share of future patients who are recommended their own right dose, or "
        "no dose if none is right for them.",
    ),
    Measure(
        "too_high_selection",
        "Selects too high a dose",
        "Trials that select a dose more toxic than the right one.",
        by_own_goal="Selects too high for its goal",
        for_patients="The share of future patients who are recommended a dose more toxic than "
        "their own right one.",
    ),
    Measure(
        "excess_selection",
        "Selects an excessive dose",
        "Trials that select a dose whose true DLT rate is more than 10 points above the study's "
        "target, even if it is the right one.",
        for_patients="The share of future patients who are recommended a dose whose true DLT rate "
        "for them is more than 10 points above the study's target.",
    ),
    Measure(
        "no_selection",
        "Selects no dose",
        "Trials that end without recommending a dose.",
        for_patients="The share of future patients who are recommended no dose, because the trial "
        "stopped or because their subgroup gets none.",
    ),
    Measure(
        "patients_above_mtd",
        "Patients treated too high",
        "The mean number in a trial who get a dose more toxic than the right one.",
        is_share=False,
        by_own_goal="Patients too high for its goal",
    ),
    Measure(
        "treated_above_mtd",
        "Share treated too high",
        "The share of all patients who get a dose more toxic than the right one.",
        by_own_goal="Share treated too high for its goal",
    ),
    Measure(
        "patients_at_excess",
        "Patients at an excessive dose",
        "The mean number in a trial who get a dose whose true DLT rate is more than 10 points "
        "above the study's target, even if it is the right one.",
        is_share=False,
    ),
    Measure(
        "treated_at_excess",
        "Share at an excessive dose",
        "The share of all patients who get a dose whose true DLT rate is more than 10 points "
        "above the study's target, even if it is the right one.",
    ),
    Measure("total_patients", "Mean patients", "The mean number in a trial.", is_share=False),
    Measure("total_dlts", "Mean DLTs", "The mean number of patients with a DLT.", is_share=False),
    Measure(
        "duration",
        "Mean months",
        "The mean time from the first enrolment to the last outcome, waits included.",
        False,
        DAYS_A_MONTH,
    ),
)


WHOLE_MEASURES = (
    Measure(
        "sought_selection",
        "Ends on the right dose",
        "Trials whose recommended phase II dose is the one that they seek. That is the best dose "
        "if the second stage compares doses. Otherwise it is the dose that escalation seeks, so "
        "long as it works. If there is no such dose, no go is right.",
        by_own_goal="Ends on the dose it seeks",
    ),
    Measure(
        "best_selection",
        "Ends on the best dose",
        "Trials whose recommended phase II dose has the best balance of response and toxicity. "
        "Only a second stage that compares doses seeks this. For an expansion cohort it is the "
        "MTD.",
    ),
    Measure("go", "Go", "Trials that end with a recommended phase II dose."),
    Measure(
        "whole_patients_above_mtd",
        "All patients treated too high",
        "The mean number, over both stages, who get a dose more toxic than the MTD.",
        is_share=False,
    ),
    Measure(
        "whole_treated_above_mtd",
        "Share of all treated too high",
        "The share of the patients of both stages who get a dose more toxic than the MTD.",
    ),
    Measure(
        "whole_treated_at_excess",
        "Share of all at excessive doses",
        "The share of the patients of both stages who get a dose whose true DLT rate is more than "
        "10 points above the study's target.",
    ),
    Measure(
        "whole_patients",
        "Mean patients in all",
        "The mean number, over both stages.",
        is_share=False,
    ),
    Measure(
        "whole_duration",
        "Mean months in all",
        "The mean time from the first enrolment to the last outcome that is used.",
        False,
        DAYS_A_MONTH,
    ),
)
OF_SEVERAL = (
    Measure("doses_recommended", "Doses recommended", "The mean number.", is_share=False),
    Measure("any_correct_selection", "A right dose is among them", "The share of trials."),
    Measure("any_too_high_selection", "One of them is too high", "The share of trials."),
    Measure("any_excess_selection", "One of them is excessive", "The share of trials."),
)
IN_INTERVAL = Measure(
    "interval_selection",
    "Selects within its own range",
    "Trials that select a dose whose true DLT rate is in the design's own target range.",
)
BY_KEY = {each.key: each for each in (*MEASURES, IN_INTERVAL, *WHOLE_MEASURES)}


@dataclass(frozen=True)
class Yardstick:
    """The keys of the measures by which escalation, or a whole trial, is judged."""

    accuracy: str
    too_low: str
    too_high: str
    overdosed: str
    """The mean number of patients who get too high a dose."""
    dlts: str
    patients: str
    patients_range: str
    length: str
    length_range: str


OF_ESCALATION = Yardstick(
    "correct_selection",
    "too_low_selection",
    "too_high_selection",
    "patients_above_mtd",
    "total_dlts",
    "total_patients",
    "patients_range",
    "duration",
    "duration_range",
)
OF_BOTH_STAGES = Yardstick(
    "sought_selection",
    "whole_too_low_selection",
    "whole_too_high_selection",
    "whole_patients_above_mtd",
    "whole_dlts",
    "whole_patients",
    "whole_patients_range",
    "whole_duration",
    "whole_duration_range",
)


def figure(estimate: Estimate | None, is_share: bool) -> Cell:
    if estimate is None:
        return Cell("…")
    value, error = estimate.value, estimate.error
    if np.isnan(value):
        return Cell("–")
    if is_share:
        return Cell(percent(value, 1), plus_minus(100 * error, 1), value, error)
    return Cell(f"{value:.1f}", plus_minus(error, 2), value, error)


def plus_minus(error: float, decimals: int) -> str:
    """A small error is rounded up, so that only an exact figure shows none."""
    return f"±{max(error, 10**-decimals):.{decimals}f}" if error > 1e-9 else ""


def signed(value: float) -> str:
    return f"{round(value, 1) or 0:+.1f}".replace("-", "−")
