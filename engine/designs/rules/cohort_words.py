"""The cohort rules in words."""

from itertools import groupby

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.common.problems import Problem
from engine.common.wording import counted, listed, percent
from engine.designs.core.decisions import Decisions
from engine.designs.core.trials import Trials
from engine.designs.rules.cohorts import CohortRules, Interventions
from engine.designs.rules.grid_cohorts import GridCohortRules
from engine.designs.rules.net_words import outcomes_at

CLIMBING = "Nobody has had a DLT, so single patients go on climbing."
FILLING = "The run of single patients is over, so this cohort is filled."
SINGLE_PATIENTS = (
    "At first one patient is treated at each dose. At the first DLT, or at the highest dose, that "
    "cohort is filled to {}."
)


def settling(patients: int) -> str:
    return (
        "Escalation ends early if the next cohort would stay at a dose that already has "
        f"{counted(patients, 'patient')}."
    )


def settled(patients: int) -> str:
    return f"The design would stay at this dose, which has {patients} or more patients."


def _by_run(rules: CohortRules, values: list[str], joint: str) -> str:
    """Such as "1 at 10 mg and 3 at 20 mg to 80 mg"."""
    parts = []
    for value, run in groupby(range(len(values)), values.__getitem__):
        first, *rest = map(rules.plan.grid.in_a_sentence, run)
        parts.append(f"{value} {joint} {first}" + (f" to {rest[-1]}" if rest else ""))
    return listed(parts)


def sizes(rules: CohortRules) -> str:
    return _by_run(rules, list(map(str, rules.sizes)), "at")


def opening(rules: CohortRules) -> list[str]:
    if not rules.titrates:
        return []
    plan, full = rules.plan, rules.plan.cohort_size
    words = SINGLE_PATIENTS.format(full)
    if rules.last_single < plan.grid.size - 1:
        words = (
            "At first one patient is treated at each dose up to "
            f"{plan.grid.in_a_sentence(rules.last_single)}. At a DLT, that cohort is filled to "
            f"{full}. After a DLT, and at every higher dose, cohorts have "
            f"{counted(full, 'patient')}."
        )
    if isinstance(rules, GridCohortRules):
        words += " Each step up goes to an open neighbour, drawn by lot."
    return [
        f"{words} Each single patient's outcome is awaited. The cohort is also filled if the next "
        "dose up may not be given."
    ]


def singles_step(full: int, last: str = "") -> str:
    reach = f" up to {last}" * bool(last)
    return (
        f"Treat one patient at each dose{reach}, going up until the first DLT. Then fill that "
        f"cohort to {full}."
    )


def opening_step(rules: CohortRules) -> str:
    if not rules.titrates:
        return ""
    grid = rules.plan.grid
    last = grid.in_a_sentence(rules.last_single) * (rules.last_single < grid.size - 1)
    return singles_step(rules.plan.cohort_size, last)


def limits_on_rises(rules: CohortRules) -> list[str]:
    settings, found = rules.settings, []
    if settings.max_increase_by_dose:
        found.append("Keep within the limit on increases.")
    elif settings.max_increase:
        found.append(f"Rise by at most {percent(settings.max_increase)}.")
    if settings.min_to_escalate:
        found.append(
            f"Rise only once this dose has {counted(settings.min_to_escalate, 'outcome')}."
        )
    return found


def limits(rules: CohortRules) -> list[str]:
    settings, found = rules.settings, []
    if settings.max_increase_by_dose:
        steps = _by_run(rules, list(map(percent, rules.increases[:-1])), "from")
        found.append(f"From one cohort to the next, the dose rises by at most {steps}.")
    elif settings.max_increase:
        found.append(f"No dose rises by more than {percent(settings.max_increase)} at a time.")
    if settings.min_to_escalate:
        found.append(
            "The dose rises only once the outcome is known for "
            f"{counted(settings.min_to_escalate, 'patient')} at the current dose. Until then it "
            "stays."
        )
    if found and isinstance(rules, GridCohortRules):
        found[-1] += (
            " Any move but to a dose that is surely lower counts as a rise. The design chooses "
            "among the doses that are left, so it may also go down."
        )
    if settings.stop_at_patients:
        found.append(settling(settings.stop_at_patients))
    if settings.stop_at_any_dose:
        found.append(
            "Escalation ends once any dose has the outcomes of "
            f"{counted(settings.stop_at_any_dose, 'patient')}"
            f"{', not counting backfill' * bool(settings.backfill)}."
        )
    return found


def sentinel(days: float) -> str:
    return (
        f"The first patient at each dose is a sentinel, and is watched for {counted(days, 'day')} "
        "before anyone else gets that dose. A DLT in the sentinel ends that wait."
    )


def cautions(rules: CohortRules, start: int) -> list[Problem]:
    if (step := rules.out_of_reach(start)) is None:
        return []
    grid = rules.plan.grid
    key = "max_increase_by_dose" if rules.settings.max_increase_by_dose else "max_increase"
    message = (
        f"The step from {grid.in_a_sentence(step[0])} to {grid.in_a_sentence(step[1])} is larger "
        "than the limit on increases, so the trial can never take it. Raise the limit, or add a "
        "dose between them."
    )
    return [Problem((key,), message)]


def titration_reason(rules: CohortRules, trial: Trials, decision: Decisions) -> str:
    dose, current = decision.next_dose[0], trial.current[0]
    if dose == NO_DOSE:
        return "A single patient's outcome is awaited."
    if dose == current:
        return f"{outcomes_at(rules.plan.grid, trial, current)}. {FILLING}"
    if dose > rules.last_single:
        return "Nobody has had a DLT, so the dose rises. Full cohorts begin here."
    return CLIMBING


def changes(rules: CohortRules, trial: Trials, made: Interventions) -> list[str]:
    """For a batch of one: a sentence on each rule that overrode the method."""
    settings, current, label = rules.settings, trial.current[0], rules.plan.grid.in_a_sentence
    found = []
    if made.is_limited[0]:
        limit = percent(rules.increases[current])
        found.append(f"From {label(current)} the dose may rise by at most {limit}.")
    if made.is_early[0]:
        found.append(
            f"The dose may not rise until {label(current)} has "
            f"{counted(settings.min_to_escalate or 0, 'outcome')}."
        )
    if made.has_settled[0]:
        found.append(settled(settings.stop_at_patients or 0))
    elif made.is_crowded[0]:
        crowded = label(np.argmax(trial.in_cohorts_by_dose()[0]))
        found.append(f"{crowded} has {settings.stop_at_any_dose} or more patients.")
    return found
