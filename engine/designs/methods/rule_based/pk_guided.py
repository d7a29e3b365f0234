"""Pharmacologically guided escalation.

Single patients get at most double the last dose, until a DLT, the highest dose, or AUC ≥ 0.4 × the
target AUC. The 3+3 rule follows.

Collins et al., JNCI 1990;82:1321.
"""

from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.common.problems import Problem
from engine.common.wording import counted, number, percent
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.draws import any_of
from engine.designs.core.outcomes import Outcome
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, highest
from engine.designs.methods.parts import exposure
from engine.designs.methods.rule_based.accelerated_titration import (
    AcceleratedSettings,
    AcceleratedTitration,
    AcceleratedTitrationText,
)
from engine.study.declared import Kind, Setting
from engine.study.values import Increase, Rate

_UNCHECKED = (
    "The rule of single patients and doubling until 40% of the target exposure has not been "
    "checked against Collins's papers."
)


class PkGuidedSettings(AcceleratedSettings):
    format_1_keys = ("max_increase",)

    pk: Annotated[
        exposure.ExposureLimit | None,
        Setting(
            Kind.GROUP,
            "The drug's exposure",
            "The AUC limit is the target exposure, classically that of the mouse at the dose that "
            f"kills one in ten. This design does not use the clearance. {exposure.UNITS}",
            choices=exposure.LABELS,
        ),
    ] = None
    switch_fraction: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "End the climb at this share of the target exposure",
            "Once any patient's AUC reaches it, the 3+3 rule takes over.",
        ),
    ] = 0.4
    max_increase: Annotated[
        Increase,
        Setting(
            Kind.RATE,
            "Increase in dose during the climb",
            "100% allows a doubling, which may skip levels. The dose rises by at least one level.",
        ),
    ] = 1.0


class PkGuided(AcceleratedTitration):
    Settings: ClassVar[type[PkGuidedSettings]] = PkGuidedSettings
    settings: PkGuidedSettings
    needs = replace(
        AcceleratedTitration.needs, only_counts=False, own_keys=("max_increase", "grade2_patients")
    )

    def __init__(self, settings: PkGuidedSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.pk, trait = exposure.exposure_of(settings.pk, plan)
        self.needs = replace(self.needs, traits=(*self.needs.traits, trait))
        self.switch = settings.switch_fraction * self.pk.auc_limit
        amounts = np.array(plan.grid.agents[0].doses)
        within = highest(amounts / amounts[:, None] <= 1 + settings.max_increase + SLACK)
        self.steps = np.maximum(within, np.arange(self.doses) + 1)

    def exposure_shares(self, trials: Trials) -> Floats:
        """Each patient's share of the target exposure: NaN if unknown, and 0 in an empty place."""
        history = trials.history
        log_auc = -np.inf if history.log_auc is None else history.log_auc
        return np.where(history.dose == NO_DOSE, 0, np.exp(log_auc) / self.pk.auc_limit)

    def has_switched(self, trials: Trials) -> Flags:
        return any_of(self.exposure_shares(trials) >= self.settings.switch_fraction - SLACK)

    def climbs(self, trials: Trials) -> Flags:
        return super().climbs(trials) & ~self.has_switched(trials)

    def step_up(self, trials: Trials) -> Ints:
        is_unknown = np.isnan(self.exposure_shares(trials)).any(axis=1)
        step = np.maximum(self.steps[trials.current], super().step_up(trials))
        return np.where(is_unknown, NO_DOSE, step)

    def size_at(self, trials: Trials, dose: Ints) -> Ints:
        """Where the safety net shortens a step, the climb goes on."""
        return np.where(
            self.climbs(trials) & (dose > trials.current), 1, super().size_at(trials, dose)
        )


class PkGuidedText(AcceleratedTitrationText):
    method: PkGuided
    about = About(
        title="PK-guided",
        full_name="Pharmacologically guided dose escalation",
        summary=(
            "Doubles the dose in single patients while their exposure is far below a target from "
            "animals, and is then a 3+3."
        ),
        assumes="that the same exposure is equally toxic in animals and people, and quick AUCs.",
        rank=16,
        rationale=(
            "It passes quickly through doses whose measured exposure is far below that expected to "
            "be toxic, and then follows the traditional 3+3 rule."
        ),
        references=(literature.PK_GUIDED,),
        suggested_settings={"pk": exposure.STAND_INS},
        purpose=Purpose.EXPOSURE,
        is_historical=True,
        unconfirmed=(_UNCHECKED,),
        is_doubtful=True,
    )
    left_out = "Grade 2 events do not count, and no patient's own dose is raised."
    settings: PkGuidedSettings

    @classmethod
    def models_amounts(cls, settings: Any) -> bool:
        return True

    @property
    def unconfirmed(self) -> tuple[str, ...]:
        return _UNCHECKED, *super().unconfirmed

    def outcomes_ahead(self, trial: Trials) -> tuple[Outcome, ...]:
        kinds = super().outcomes_ahead(trial)
        if not self.method.climbs(trial)[0]:
            return kinds
        high = replace(
            kinds[0], auc=self.method.switch, words=f"an AUC of {self.method.switch:.4g} or more"
        )
        return *(replace(each, auc=self.method.switch / 2) for each in kinds), high

    def wait_in_words(self, trial: Trials) -> str:
        if trial.pending[0]:
            return super().wait_in_words(trial)
        lacking = counted(np.isnan(self.method.exposure_shares(trial)).sum(), "patient")
        return f"the AUC is still awaited for {lacking}."

    def climb_in_words(self, trial: Trials) -> str:
        share = percent(np.nan_to_num(self.method.exposure_shares(trial)).max(), 0)
        return (
            f"Nobody has had a DLT, and the highest AUC is {share} of the target exposure, so "
            "single patients go on climbing."
        )

    def end_of_climb_in_words(self, trial: Trials) -> str:
        if not self.method.has_switched(trial)[0]:
            return super().end_of_climb_in_words(trial)
        share = percent(float(np.nanmax(self.method.exposure_shares(trial))), 0)
        return f"An AUC has reached {share} of the target exposure, so the climb is over. "

    def cautions(self) -> list[Problem]:
        settings, cautions = self.settings, exposure.cautions(self.method.pk)
        if (reach := settings.switch_fraction * (1 + settings.max_increase)) > 1 + SLACK:
            message = (
                f"The climb's last step could bring a patient to {percent(reach, 0)} of the target "
                "exposure. End the climb sooner, or make its steps smaller."
            )
            cautions.append(Problem(("switch_fraction",), message))
        if (
            self.settings.safety_net
            and (self.method.steps > np.arange(self.method.doses) + 1).any()
        ):
            message = (
                "The safety net lets no level be skipped, so the climb goes one level at a time, "
                "however low the exposure."
            )
            cautions.append(Problem(("max_increase",), message))
        return cautions

    def opening_step(self) -> str:
        events = (
            f", {self.settings.grade2_patients} with grade 2" if self.method.needs.grades else ""
        )
        return (
            "Treat single patients, raising the dose by up to "
            f"{percent(self.settings.max_increase)}, until a DLT{events} or an AUC of "
            f"{self.method.switch:.4g}. Then fill that cohort to 3."
        )

    def climb_rules(self) -> list[str]:
        settings = self.settings
        return [
            f"Single patients are treated first, starting at {self.label(self.method.start)}. Each "
            "one's outcome and AUC are awaited. The next patient then gets the highest dose that "
            f"is at most {percent(settings.max_increase)} higher, and at least the next level up.",
            "The climb ends at the first DLT, at the highest dose, or once any AUC is "
            f"{number(round(self.method.switch, 9))} or more. That is "
            f"{percent(settings.switch_fraction)} of the target exposure of "
            f"{number(self.method.pk.auc_limit)}. The current dose is then filled to 3 patients, "
            "and cohorts of 3 follow, one level at a time. A lower dose that was skipped, or that "
            "has one patient, is filled to 3 if the trial falls back to it.",
        ]


METHOD, TEXT = PkGuided, PkGuidedText
