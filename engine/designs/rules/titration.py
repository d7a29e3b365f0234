"""A start with single patients, until the first DLT."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.common.problems import refusal
from engine.common.wording import counted
from engine.designs.core.abilities import EndsSinglePatients
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.draws import any_of, drawn
from engine.designs.core.method import Method
from engine.designs.core.phrases import outcomes_at
from engine.designs.core.plan import DoseOrder
from engine.designs.core.rule import Phase, Reason, RuleText
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at, highest
from engine.designs.rules.max_increase import IncreaseSettings, increases_of, reach_of
from engine.designs.rules.parts.cohort_rule import CohortRule
from engine.patients.traits import GRADE, Trait
from engine.study.declared import Kind, Setting
from engine.study.values import Count, Flag, PatientCount

CLIMBING = "Nobody has had a DLT, so single patients go on climbing."
FILLING = "The run of single patients is over, so this cohort is filled."
SINGLE_PATIENTS = (
    "At first one patient is treated at each dose. At the first DLT, or at the highest dose, that "
    "cohort is filled to {}."
)


def titration_setting(*, advanced: bool) -> Setting:
    return Setting(
        Kind.FLAG,
        "Treat single patients until the first DLT",
        "Passes quickly through low doses. Full cohorts begin at the first DLT or the top dose.",
        advanced=advanced,
    )


def singles_step(full: int, last: str = "", lesser: int | None = None) -> str:
    reach = f" up to {last}" if last else ""
    sooner = f", or {counted(lesser, 'patient')} with grade 2" if lesser else ""
    return (
        f"Treat one patient at each dose{reach}, going up until the first DLT{sooner}. Then fill "
        f"that cohort to {full}."
    )


def backfill_falls(trials: Trials, wanted: Ints) -> Flags:
    """Whether a DLT in backfill takes the trial down, even from a single patient's dose."""
    history = trials.history
    if history.backfill is None:
        return np.zeros(len(trials), bool)
    has_dlt = (history.backfill & history.dlt & (history.dose != NO_DOSE)).any(axis=1)
    return has_dlt & (wanted >= 0) & (wanted < trials.current)


def lesser_events_setting(*, advanced: bool, applies: Any = lambda values: True) -> Setting:
    return Setting(
        Kind.NUMBER,
        "Also end the climb at this many patients with grade 2",
        "That is, with an event of grade 2 or more that is not a DLT, at any dose. Each "
        "patient's worst grade must then be recorded.",
        advanced=advanced,
        when_on=2,
        applies=applies,
    )


@dataclass(frozen=True)
class LesserEvents:
    """The patients with grade 2 or more and no DLT at which single patients stop climbing."""

    enough: int | None

    @property
    def traits(self) -> tuple[Trait, ...]:
        return (GRADE,) if self.enough else ()

    def among(self, trials: Trials) -> Ints:
        return trials.categories()[1].sum(axis=1)

    def end_the_climb(self, trials: Trials) -> Flags:
        return self.among(trials) >= self.enough if self.enough else np.zeros(len(trials), bool)

    def in_words(self) -> str:
        """A sentence with a space before it, or none."""
        if not self.enough:
            return ""
        return (
            f" Single patients also end once {counted(self.enough, 'patient')} at any doses had "
            "an event of grade 2 or more without a DLT."
        )

    def reason(self, trial: Trials) -> str:
        """A sentence with a space after it, if they have ended the climb."""
        if not self.end_the_climb(trial)[0]:
            return ""
        return f"{counted(self.among(trial)[0], 'patient')} had grade 2 or more without a DLT. "


class TitrationSettings(IncreaseSettings):
    """Single patients keep to any limit on increases."""

    titration: Annotated[Flag, titration_setting(advanced=True)] = False
    titration_up_to: Annotated[
        Count | None,
        Setting(
            Kind.LEVEL,
            "Highest dose for a single patient",
            "Doses above it get a full cohort from the start.",
            advanced=True,
            applies=lambda values: values["titration"],
        ),
    ] = None
    grade2_patients: Annotated[
        PatientCount | None,
        lesser_events_setting(advanced=True, applies=lambda values: values["titration"]),
    ] = None


def refuse_without_singles(settings: Any, *keys: str) -> None:
    for key in (each for each in keys if getattr(settings, each) and not settings.titration):
        message = "This is for a start with single patients. Turn that on, or remove this."
        raise refusal(message, key)


class Titration(CohortRule[TitrationSettings]):
    Settings = TitrationSettings
    keys = ("titration", "titration_up_to", "grade2_patients")
    ladder_keys = ("titration_up_to",)
    phase = Phase.OPENING

    def __init__(self, settings: TitrationSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        self.plan.check_level(settings.titration_up_to, "titration_up_to")
        refuse_without_singles(settings, "titration_up_to", "grade2_patients")
        if self.plan.cohort_sizes:
            message = "Single patients and a size for each dose cannot be combined. Remove one."
            raise refusal(message, "cohort_sizes")
        self.has_singles = self.plan.cohort_size > 1
        self.last_single = (settings.titration_up_to or method.doses) - 1
        self.lesser = LesserEvents(settings.grade2_patients if self.has_singles else None)
        self._reach = reach_of(increases_of(settings, method.doses), method)

    @property
    def traits(self) -> tuple[Trait, ...]:
        return self.lesser.traits

    def _steps_up(self, trials: Trials) -> Flags:
        current, steps = trials.current, self.method.order.upper_neighbours
        if not self.plan.steps.has_optional:
            return (steps & self._reach)[current]
        below_next = self.plan.steps.above(trials, current) - 1
        return steps[below_next] & self._reach[current]

    def _in_cohorts(self, trials: Trials, counts_pending: bool) -> Ints:
        if counts_pending:
            return trials.history.by_dose(trials.cohort_rows(), self.method.doses)
        return trials.in_cohorts_by_dose()

    def is_under_way(self, trials: Trials, counts_pending: bool) -> Flags:
        """Whether each trial still has no dose with a full cohort."""
        is_full = self._in_cohorts(trials, counts_pending) >= self.plan.cohort_size
        return ~any_of(is_full) & self.has_singles

    def closed_to_backfill(self, trials: Trials) -> Flags:
        return self.is_under_way(trials, counts_pending=True)[:, None]

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        method, goes_on = self.method, decisions.stop == Stop.NOT_YET
        titrates = goes_on & self.is_under_way(trials, method.needs.pending)
        if titrates.any():
            retreats = method.retreats if isinstance(method, EndsSinglePatients) else backfill_falls
            titrates &= ~at(decisions.closed, trials.current)
            titrates &= ~retreats(trials, decisions.next_dose)
        if titrates.any():
            self._titrate(trials, decisions, titrates)
        return titrates

    def _titrate(self, trials: Trials, decisions: Decisions, titrates: Flags) -> None:
        current, full, opens = trials.current, self.plan.cohort_size, trials.current == NO_DOSE
        options = self._steps_up(trials) & ~decisions.closed
        above = drawn(options, trials.uniform()) if self.is_partly_ordered else highest(options)
        seated = at(self._in_cohorts(trials, self.method.needs.pending), current)
        # A single patient who has left has not cleared their dose.
        is_unproven = (at(trials.patients, current) == 0) & (trials.history.left is not None)
        climbs = (above != NO_DOSE) & ~any_of(trials.dlts > 0) & ~opens & ~is_unproven
        climbs &= ~self.lesser.end_the_climb(trials)
        dose = np.select([opens, climbs], [decisions.next_dose, above], current)
        size = np.where(opens | climbs, np.where(dose > self.last_single, full, 1), full - seated)
        if self.method.needs.pending:
            dose[(seated == 1) & (at(trials.watched_by_dose(), current) > 0)] = NO_DOSE
        decisions.give(titrates, dose)
        decisions.cohort_size = np.where(titrates, size, decisions.cohort_size)
        if decisions.candidates is not None:
            decisions.candidates |= options & (titrates & climbs & (dose != NO_DOSE))[:, None]

    def describe(self, text: MethodText[Any]) -> RuleText:
        on_ladder, full = self.plan.dose_order is DoseOrder.LADDER, self.plan.cohort_size
        derived = {"titration_up_to": self.last_single + 1} if on_ladder else {}
        if not self.has_singles:
            return RuleText(derived=derived)
        last, rule = "", SINGLE_PATIENTS.format(full)
        if self.last_single < self.method.doses - 1:
            last = text.label(self.last_single)
            rule = (
                f"At first one patient is treated at each dose up to {last}. At a DLT, that cohort "
                f"is filled to {full}. After a DLT, and at every higher dose, cohorts have "
                f"{counted(full, 'patient')}."
            )
        if self.is_partly_ordered:
            rule += " Each step up goes to an open neighbour, drawn by lot."
        rule += (
            " Each single patient's outcome is awaited. The cohort is also filled if the next "
            f"dose up may not be given.{self.lesser.in_words()}"
        )
        return RuleText([rule], singles_step(full, last, self.lesser.enough), derived=derived)

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        dose, current, text = after.next_dose[0], trial.current[0], CLIMBING
        if current == NO_DOSE:
            return Reason("")
        if dose == NO_DOSE:
            text = "A single patient's outcome is awaited."
        elif dose == current:
            seen = outcomes_at(self.plan.grid, trial, current)
            text = f"{seen}. {self.lesser.reason(trial)}{FILLING}"
        elif dose > self.last_single:
            text = "Nobody has had a DLT, so the dose rises. Full cohorts begin here."
        return Reason(text, stands_alone=True)


RULE = Titration
