"""Accelerated titration, as design 2 of Simon et al., JNCI 1997;89:1138, on DLTs alone."""

from typing import ClassVar

from engine.common.arrays import NO_DOSE, Flags
from engine.common.problems import Problem
from engine.designs.contract.design import About
from engine.designs.core import literature
from engine.designs.core.decisions import Decisions
from engine.designs.core.trials import Trials, highest
from engine.designs.rule_based.three_plus_three import (
    Deescalate,
    ThreePlusThree,
    ThreePlusThreeDecider,
    ThreePlusThreeSettings,
)
from engine.designs.rules import cohort_words


class TitrationSettings(ThreePlusThreeSettings):
    deescalate: Deescalate = True


class AcceleratedTitrationDecider(ThreePlusThreeDecider):
    def _climbs(self, trials: Trials) -> Flags:
        is_single = highest((trials.dlts > 0) | (trials.in_cohorts_by_dose() > 1)) == NO_DOSE
        return is_single & (trials.current < self.doses - 1)

    def apply_rule(self, trials: Trials) -> Decisions:
        decisions, climbs = super().apply_rule(trials), self._climbs(trials)
        decisions.next_dose[climbs], decisions.cohort_size[climbs] = trials.current[climbs] + 1, 1
        return decisions


class AcceleratedTitration(AcceleratedTitrationDecider, ThreePlusThree):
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
    )
    Settings: ClassVar[type[TitrationSettings]] = TitrationSettings

    def give_reason(self, trial: Trials, decision: Decisions) -> str:
        if self._climbs(trial)[0]:
            return "Nobody has had a DLT, so single patients go on climbing."
        return super().give_reason(trial, decision)

    def cautions(self) -> list[Problem]:
        """With one patient at the lowest dose, it seldom gives up there."""
        return []

    def opening_step(self) -> str:
        return cohort_words.singles_step(3)

    def rules_in_words(self) -> list[str]:
        return [
            f"One patient is treated at each dose in turn, starting at {self.label(self.start)}. "
            "At the first DLT, or at the highest dose, that dose is filled to 3 patients, and "
            "cohorts of 3 follow. A lower dose with one patient is filled to 3 if the trial falls "
            "back to it.",
            *super().rules_in_words()[1:],
            "Only DLTs count. Grade 2 events and escalation within a patient, which the published "
            "design also uses, are not modelled.",
        ]


METHOD = AcceleratedTitration
