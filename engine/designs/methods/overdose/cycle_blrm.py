"""The BLRM's rule on a model of every cycle.

In cycle j of J, at the amount x, the hazard of a first DLT is H, where
ln H = α + exp(β) ln(x/x_ref) + γ (j − 1)/(J − 1). The design steers by 1 − exp(−Σ H) at one dose.

With γ = 0 it is the model of Widmer and Weber, in Applied Modelling in Drug Development.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from engine.common.arrays import Floats, Ints
from engine.common.formulas import Formula
from engine.common.wording import counted, precisely
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Decisions, Estimates
from engine.designs.core.details import Detail
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.designs.methods.overdose.blrm import BANDS_UNCONFIRMED, Blrm, BlrmText, ModelOf
from engine.designs.methods.overdose.parts.blrm_settings import BlrmSettings
from engine.posterior.curves import expit
from engine.posterior.cycle_curves import CycleModel, trend_nodes
from engine.posterior.quadrature import GridPosterior
from engine.posterior.weighted_curves import Curves
from engine.study.declared import Kind, Setting
from engine.study.truth import Truth
from engine.study.values import Number

_FINENESS_OF_ADVICE = 4


class CycleSettings(BlrmSettings):
    borrow: ClassVar[None] = None  # type: ignore[misc]
    trend_sd: Annotated[
        Annotated[Number, Field(ge=0, le=2)],
        Setting(
            Kind.NUMBER,
            "How far the risk may change from the first cycle to the last",
            "The prior's standard deviation of the log hazard ratio. With 0, every cycle has the "
            "same risk. With 0.5, the last cycle's is very likely within a factor of 2.7 of the "
            "first's.",
            advanced=True,
        ),
    ] = 0


@dataclass(frozen=True)
class _ModelOf:
    """It is a value, so that a prior which is fitted to guesses can be kept."""

    cycles: int
    trend_sd: float
    dlts: float
    fineness: float

    def __call__(self, log_ratios: Floats, means: Any, sds: Any, correlation: float) -> CycleModel:
        trend = trend_nodes(self.trend_sd * (self.cycles > 1), self.dlts, self.fineness)
        return CycleModel(log_ratios, means, sds, correlation, self.cycles, trend)


class CycleBlrm(Blrm):
    Settings: ClassVar[type[CycleSettings]] = CycleSettings
    settings: CycleSettings
    model: CycleModel
    needs = Needs(later_cycles=True)
    usual_sds = 1.0, 0.707

    def model_of(self) -> ModelOf:
        plan = self.plan
        fineness = _FINENESS_OF_ADVICE if plan.is_live else max(plan.fineness, 1) ** 0.5
        dlts = plan.target * plan.max_patients
        return _ModelOf(plan.timing.cycles, self.settings.trend_sd, dlts, fineness)

    @staticmethod
    def intercept_for(log_odds: float, plan: Plan) -> float:
        return float(np.log(-np.log1p(-expit(log_odds)) / plan.timing.cycles))

    def counts(self, trials: Trials) -> tuple[Ints, Ints]:
        """The cycles that have ended."""
        later = np.zeros((2, len(trials), self.plan.timing.cycles - 1, self.doses), np.int16)
        if trials.later is not None:
            later[:] = trials.later.patients, trials.later.dlts
        first = np.array([trials.patients, trials.dlts])[:, :, None]
        every = np.concatenate([first, later], axis=2)
        cycles, dlts = every.reshape(2, len(trials), -1) if self.model.has_trend else every.sum(2)
        return cycles, dlts

    @cached_property
    def posterior(self) -> GridPosterior:
        return GridPosterior(self.model, self.cuts, self.model.weights)

    @cached_property
    def prior_curves(self) -> Curves:
        return self.posterior.prior_curves(self.counts(Trials.empty(1, self.doses, 1))[0].shape[1])

    def posterior_curves(self, trial: Trials) -> Curves:
        if self.model.has_trend:
            return super().posterior_curves(trial)
        # With no trend to smooth them, the rates at the reference dose take few values.
        return next(self.posterior.points_of(*self.counts(trial), None, 16)).rates(self.model)

    @property
    def effort(self) -> float:
        return self.plan.timing.cycles + 20 * len(self.model.weights) / self.plan.cohort_size

    def judged_curves(self, truth: Truth) -> Floats:
        return truth.cumulative_curves

    def estimate(self, trials: Trials) -> Estimates:
        found, model = super().estimate(trials), self.model
        points = list(self.posterior.points_of(*self.counts(trials)))
        first = np.array([model.first_cycle_rates(each) @ each.weights for each in points])
        means = np.array([model.parameters(each) @ each.weights for each in points])
        return Estimates(
            found.per_dose | {"first_cycle_toxicity": first},
            found.doses,
            found.others | {"parameter_mean": means},
        )


class CycleBlrmText(BlrmText):
    method: CycleBlrm
    settings: CycleSettings
    about = About(
        title="Multi-cycle BLRM",
        full_name="BLRM with a model of every cycle",
        summary=(
            "A BLRM that learns from every cycle, and holds the DLT rate over all cycles to your "
            "target. It waits only for first cycles."
        ),
        assumes="that a cycle's risk depends on its own dose, and not on the doses before it.",
        rank=41,
        rationale=(
            "It learns from DLTs in every cycle, and limits the chance that a cohort is overdosed "
            "over the whole course of treatment."
        ),
        references=(literature.CYCLE_BLRM, literature.BLRM),
        next_dose=BlrmText.about.next_dose,
        suggested_for=("cycles", "rises"),
        suggested_settings={"trend_sd": 0.5},
        purpose=Purpose.LATE,
        unconfirmed=(BANDS_UNCONFIRMED,),
    )

    def fit_in_words(self) -> str:
        return (
            "Before each decision, a Bayesian model of the risk of a first DLT in each cycle is "
            "fitted to every cycle that has ended, at the dose that was given in it. A decision "
            "waits only for each patient's first cycle. For the model, a dose's DLT rate is the "
            f"chance of a DLT{self.over_cycles or ' in the cycle'} at that dose."
            + " A rule that counts patients and DLTs goes by their first cycles."
            * bool(self.over_cycles)
        )

    def reason(self, trial: Trials, decision: Decisions) -> str:
        late = 0 if trial.later is None else int(trial.later.dlts.sum())
        counts = f", and counts {counted(late, 'late DLT')}" * bool(late)
        lead = f"The model goes by the DLT rate{self.over_cycles}{counts}. " * bool(
            self.over_cycles
        )
        return lead + super().reason(trial, decision)

    def curve_details(self) -> list[Detail]:
        cycles, has_trend = self.plan.timing.cycles, self.method.model.has_trend
        trend = f" + γ {{j − 1}}/{{{cycles - 1}}}" * has_trend
        return [
            "The hazard of a first DLT in cycle j, at the amount x that is given in it, is H:",
            Formula(f"ln H = α + exp(β) ln({{x}}/{{{precisely(self.method.reference)}}}){trend}"),
            "A cycle that ended with no DLT multiplies the likelihood by exp(−H), and the cycle of "
            "a DLT by H exp(−H). A cycle that is under way counts for nothing. With S the sum of H "
            f"over the {counted(cycles, 'cycle')} at one dose, its DLT rate is 1 − exp(−S)."
            + (
                " Independently of α and β, γ has a normal prior with mean 0 and standard "
                f"deviation {precisely(self.settings.trend_sd)}."
            )
            * has_trend,
        ]


METHOD, TEXT = CycleBlrm, CycleBlrmText
