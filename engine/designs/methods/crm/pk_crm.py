"""The CRM, capped by exposure.

ln AUC = b0 + b1 ln x + N(0, σ²) at the amount x, so the share of patients above the limit A is
Φ((b0 + b1 ln x − ln A)/σ). The next cohort gets the lower of the CRM's dose and the dose whose
share is nearest to that allowed.

Ursino et al., Biom J 2017;59:804.
"""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem
from engine.common.wording import counted, number, percent, precisely
from engine.designs.core import literature
from engine.designs.core.abilities import EndsSinglePatients
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Conclusions, Decisions, Estimates
from engine.designs.core.details import Detail
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, at, highest
from engine.designs.methods.crm.crm import Crm, CrmText
from engine.designs.methods.crm.parts.settings import CrmSettings
from engine.designs.methods.parts import exposure
from engine.designs.rules.titration import backfill_falls
from engine.posterior.exposure import FEWEST_TO_FIT, PRIOR_SCALE, ExposureFit, fit_exposure
from engine.study.declared import Kind, Setting
from engine.study.values import Rate


class PkCrmSettings(CrmSettings):
    estimation: Literal["bayes"] = "bayes"
    pk: Annotated[
        exposure.ExposureLimit | None,
        Setting(
            Kind.GROUP,
            "The drug's exposure",
            f"The AUC limit is the exposure that few patients should pass. {exposure.UNITS}",
            choices=exposure.LABELS,
        ),
    ] = None
    overexposure_target: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Share of patients who may pass the AUC limit",
            "Leave empty to use the target DLT rate.",
        ),
    ] = None


class PkCrm(Crm, EndsSinglePatients):
    Settings: ClassVar[type[PkCrmSettings]] = PkCrmSettings
    settings: PkCrmSettings
    needs = Needs()

    def __init__(self, settings: PkCrmSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.pk, trait = exposure.exposure_of(settings.pk, plan)
        self.needs = Needs(traits=(trait,))
        self.share = settings.overexposure_target or plan.target
        self._log_doses = np.log(plan.grid.agents[0].doses)

    def _exposure(self, trials: Trials) -> ExposureFit:
        rows = slice(int(trials.enrolled.max(initial=0)))
        dose, log_auc = trials.history.dose[:, rows], trials.history.log_auc
        seen = np.where(dose == NO_DOSE, np.nan, np.nan if log_auc is None else log_auc[:, rows])
        return fit_exposure(self._log_doses, self._log_doses[dose], seen, self.pk.clearance)

    def overexposure(self, trials: Trials) -> Floats:
        return self._exposure(trials).chances_above(self.pk.auc_limit)

    def exposure_dose(self, trials: Trials) -> Ints:
        """`NO_DOSE` while there are too few exposures."""
        chances = self.overexposure(trials)
        below = highest(chances <= self.share + SLACK)
        above = np.minimum(below + 1, self.doses - 1)
        is_nearer = abs(at(chances, above) - self.share) < self.share - at(chances, below) - SLACK
        dose = np.where(is_nearer | (below == NO_DOSE), above, below)
        return np.where(np.isnan(chances[:, 0]), NO_DOSE, dose)

    def cap(self, trials: Trials) -> Ints:
        return self.exposure_dose(trials) % self.doses

    def propose(self, trials: Trials) -> Decisions:
        decisions = super().propose(trials)
        decisions.next_dose = np.minimum(decisions.next_dose, self.cap(trials))
        return decisions

    def select(self, trials: Trials) -> Conclusions:
        conclusions = super().select(trials)
        return replace(conclusions, selected=np.minimum(conclusions.selected, self.cap(trials)))

    def retreats(self, trials: Trials, wanted: Ints) -> Flags:
        """Single patients may not climb past the cap either."""
        cap = self.exposure_dose(trials)
        return backfill_falls(trials, wanted) | ((cap != NO_DOSE) & (cap <= trials.current))

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        return self.fit(trials).model_dose < trials.current

    def estimate(self, trials: Trials) -> Estimates:
        found, fit = super().estimate(trials), self._exposure(trials)
        own = {
            "overexposure": fit.chances_above(self.pk.auc_limit),
            "median_auc": np.exp(np.minimum(fit.log_medians, 700)),
        }
        doses = found.doses | {"exposure_dose": self.exposure_dose(trials)}
        return replace(found, per_dose=found.per_dose | own, doses=doses)


class PkCrmText(CrmText):
    method: PkCrm
    about = About(
        title="PK-CRM",
        full_name="Continual reassessment method, capped by exposure",
        summary=(
            "A CRM that also fits each patient's AUC, and stays below the dose at which too many "
            "would pass your limit."
        ),
        assumes="what the CRM does, an AUC limit that you trust, and prompt AUCs.",
        rank=46,
        rationale=(
            "It fits a dose-toxicity curve to all patients, and also keeps the dose below that at "
            "which too many patients would be overexposed."
        ),
        references=(literature.PK_CRM, literature.CRM, literature.CRM_CALIBRATION),
        next_dose=(
            "Fit DLTs and exposure. Give the lower of the two doses that they call for, within the "
            "limits on escalation."
        ),
        suggested_for=("exposure",),
        suggested_settings={"eliminate_above": 0.9, "pk": exposure.STAND_INS},
        purpose=Purpose.EXPOSURE,
    )
    settings: PkCrmSettings

    @classmethod
    def models_amounts(cls, settings: CrmSettings) -> bool:
        return True

    def _over_the_limit(self, trial: Trials, dose: int) -> str:
        return (
            f"At {self.label(dose)}, about {percent(self.method.overexposure(trial)[0, dose], 0)} "
            f"of patients would pass the AUC limit of {number(self.method.pk.auc_limit)}"
        )

    def objection_to(self, trial: Trials, dose: int) -> str:
        cap = int(self.method.cap(trial)[0])
        if dose > cap:
            return (
                f"{self._over_the_limit(trial, dose)}. Exposure allows no more than "
                f"{self.label(cap)}."
            )
        if dose == 0 and self.method.overexposure(trial)[0, 0] > max(0.5, self.method.share):
            return (
                f"{self._over_the_limit(trial, 0)}. It is the lowest dose, and exposure never "
                "stops the trial."
            )
        return ""

    def reason(self, trial: Trials, decision: Decisions) -> str:
        uncapped, cap = Crm.propose(self.method, trial), int(self.method.cap(trial)[0])
        reason = super().reason(trial, uncapped)
        if cap < uncapped.next_dose[0]:
            return (
                f"{reason} {self._over_the_limit(trial, cap + 1)}, so exposure allows no more "
                f"than {self.label(cap)}."
            )
        if self.method.exposure_dose(trial)[0] == NO_DOSE:
            return f"{reason} Exposure sets no limit until {FEWEST_TO_FIT} patients have an AUC."
        return reason

    def cautions(self) -> list[Problem]:
        return [*exposure.cautions(self.method.pk), *super().cautions()]

    def derived(self) -> dict[str, Any]:
        return super().derived() | {"overexposure_target": self.method.share}

    def rules_in_words(self) -> list[str]:
        *rules, last = super().rules_in_words()
        cap = (
            f"Once {counted(FEWEST_TO_FIT, 'patient')} have an AUC, a line of log AUC against log "
            "dose is fitted to all who have one. The exposure dose is the one whose estimated "
            f"share of patients above an AUC of {number(self.method.pk.auc_limit)} is nearest "
            f"{percent(self.method.share)}. No cohort gets more than the exposure dose. Exposure "
            "never stops the trial, and a missing AUC is not waited for."
        )
        return [*rules, cap, f"{last} If the exposure dose is lower, that is selected instead."]

    def details(self) -> list[Detail]:
        return [
            *super().details(),
            "For exposure, let X have a row (1, ln x) for each of the N patients with an AUC, let "
            f"z be their ln AUC, and let c = (−ln {precisely(self.method.pk.clearance)}, 1). Then:",
            Formula(f"b = (X^T X + I/{PRIOR_SCALE})^{{−1}} (X^T z + c/{PRIOR_SCALE})"),
            Formula(f"Q = |z − X b|^2 + |b − c|^2/{PRIOR_SCALE}"),
            "Let m be the mean of σ from exp(−8) to 1, under a density in proportion to:",
            Formula("σ^{−N} exp(−Q/(2σ^2))"),
            "The share of patients above the limit A at the amount x is estimated as:",
            Formula("Φ({b_0 + b_1 ln x − ln A}/{m})"),
            "The exposure dose is the highest whose share is at or below the one allowed, or the "
            "next one up if that is strictly nearer to it. If there is none, it is the lowest "
            "dose. In a simulation, ln AUC has a standard deviation of "
            f"{precisely(self.method.pk.variability)}.",
        ]


METHOD, TEXT = PkCrm, PkCrmText
