"""Accelerated titration.

One patient has each dose in turn, until a DLT, the highest dose, or enough lesser events. That dose
is filled to three, and the 3+3 rule follows.

Design 2 of Simon et al., JNCI 1997;89:1138.
"""

from dataclasses import replace
from typing import Annotated, ClassVar

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.common.problems import Problem
from engine.common.wording import counted
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Decisions
from engine.designs.core.outcomes import DLT_OR_NOT, GRADED, LESSER_EVENT, Outcome
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, highest
from engine.designs.methods.rule_based.three_plus_three import (
    Deescalate,
    ThreePlusThree,
    ThreePlusThreeSettings,
    ThreePlusThreeText,
)
from engine.designs.rules.titration import (
    CLIMBING,
    LesserEvents,
    lesser_events_setting,
    singles_step,
)
from engine.study.values import PatientCount

TWO_PATIENTS = (
    "That the published design ends the climb at two patients with a grade 2 event has not been "
    "checked against the paper."
)


class AcceleratedSettings(ThreePlusThreeSettings):
    deescalate: Deescalate = True
    grade2_patients: Annotated[PatientCount | None, lesser_events_setting(advanced=False)] = None


class AcceleratedTitration(ThreePlusThree):
    settings: AcceleratedSettings
    Settings: ClassVar[type[AcceleratedSettings]] = AcceleratedSettings
    needs = replace(
        ThreePlusThree.needs, own_keys=("grade2_patients",), conflicting_keys=("backfill",)
    )

    def __init__(self, settings: AcceleratedSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.lesser = LesserEvents(settings.grade2_patients)
        if self.lesser.traits:
            self.needs = replace(self.needs, traits=self.lesser.traits, only_counts=False)

    def is_alone(self, trials: Trials) -> Flags:
        is_single = highest((trials.dlts > 0) | (trials.in_cohorts_by_dose() > 1)) == NO_DOSE
        return is_single & (trials.current < self.doses - 1)

    def climbs(self, trials: Trials) -> Flags:
        return self.is_alone(trials) & ~self.lesser.end_the_climb(trials)

    def step_up(self, trials: Trials) -> Ints:
        return self.plan.steps.above(trials, trials.current)

    def propose(self, trials: Trials) -> Decisions:
        decisions, climbs = super().propose(trials), self.climbs(trials)
        decisions.next_dose[climbs], decisions.cohort_size[climbs] = self.step_up(trials)[climbs], 1
        return decisions


class AcceleratedTitrationText(ThreePlusThreeText):
    method: AcceleratedTitration
    about = About(
        title="Accelerated titration",
        full_name="Single patients, then 3+3",
        summary=(
            "Climbs with one patient at each dose until the first DLT, and is then a 3+3. Few "
            "patients get a dose that is too low."
        ),
        assumes="that one patient is enough to clear a low dose.",
        rank=12,
        rationale=(
            "It passes quickly through doses that are too low to help, and then follows the "
            "traditional 3+3 rule."
        ),
        references=(literature.ACCELERATED_TITRATION,),
        suggested_for=("rises",),
        purpose=Purpose.TABLE,
        unconfirmed=(TWO_PATIENTS,),
    )
    left_out = "Only DLTs end the climb. The published design also ends it on grade 2 events."
    settings: AcceleratedSettings

    @property
    def unconfirmed(self) -> tuple[str, ...]:
        return (TWO_PATIENTS,) * self.method.needs.grades

    def outcomes_ahead(self, trial: Trials) -> tuple[Outcome, ...]:
        if not self.method.needs.grades:
            return DLT_OR_NOT
        return GRADED[0], *[LESSER_EVENT] * bool(self.method.climbs(trial)[0]), GRADED[1]

    def climb_in_words(self, trial: Trials) -> str:
        return CLIMBING

    def end_of_climb_in_words(self, trial: Trials) -> str:
        """A sentence on why the climb ended, if that was neither a DLT nor the highest dose."""
        if not self.method.lesser.end_the_climb(trial)[0]:
            return ""
        events = counted(trial.categories()[1].sum(), "patient")
        return f"{events} had an event of grade 2 or more, so single patients climb no further. "

    def reason(self, trial: Trials, decision: Decisions) -> str:
        if self.method.climbs(trial)[0]:
            return self.climb_in_words(trial)
        has_just_ended = trial.in_cohorts_by_dose().max() == 1 and not trial.dlts.any()
        return (self.end_of_climb_in_words(trial) if has_just_ended else "") + super().reason(
            trial, decision
        )

    def cautions(self) -> list[Problem]:
        """None: with one patient at the lowest dose, the method seldom gives up there."""
        return []

    def opening_step(self) -> str:
        if (enough := self.settings.grade2_patients) is None:
            return singles_step(3)
        return (
            "Treat one patient at each dose, going up until the first DLT or "
            f"{counted(enough, 'patient')} with grade 2. Then fill that cohort to 3."
        )

    def climb_rules(self) -> list[str]:
        return [
            "One patient is treated at each dose in turn, starting at "
            f"{self.label(self.method.start)}. At the first DLT, or at the highest dose, that dose "
            "is filled to 3 patients, and cohorts of 3 follow. A lower dose with one patient is "
            "filled to 3 if the trial falls back to it."
        ]

    def rules_in_words(self) -> list[str]:
        rules, cohorts = self.climb_rules(), super().rules_in_words()[1:]
        if (enough := self.settings.grade2_patients) is None:
            return [*rules, *cohorts, self.left_out]
        graded = (
            f"The climb also ends, in the same way, once {counted(enough, 'patient')} at any doses "
            "had a treatment-related event of grade 2 or more that was not a DLT. After the climb, "
            "only DLTs count."
        )
        return [*rules, graded, *cohorts]


METHOD, TEXT = AcceleratedTitration, AcceleratedTitrationText
