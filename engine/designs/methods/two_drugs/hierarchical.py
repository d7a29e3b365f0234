"""A hierarchical model for two drugs: each combination's DLT rate has a beta prior of its own.

p_ij ~ Beta(A_ij, B_ij), with ln A_ij = θ0 + θ1 a_i + θ2 b_j and ln B_ij = ψ0 − ψ1 a_i − ψ2 b_j.

After Braun and Wang, Biometrics 2010;66:805, from memory.
"""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import betainc, expit

from engine.common.arrays import Flags, Floats
from engine.common.formulas import Formula
from engine.common.wording import counted, precisely
from engine.designs.core import literature
from engine.designs.core.about import About
from engine.designs.core.details import Detail
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.designs.methods.two_drugs.parts.nearest import (
    FROM_MEMORY,
    NEXT_DOSE,
    NearestMethod,
    NearestSettings,
    NearestText,
)
from engine.posterior.beta_binomial import BetaBinomialPoints
from engine.posterior.weighted_points import Grade, SurfaceModel
from engine.study.declared import Kind, Setting
from engine.study.values import Number

_PRIOR_PATIENTS, _TAIL = 1000, 0.025
_LARGEST_LOG_SHAPE = 60


class HierarchicalSettings(NearestSettings):
    prior_variance: Annotated[
        Annotated[Number, Field(ge=0.1, le=50)],
        Setting(
            Kind.NUMBER,
            "Prior variance",
            "Of each of the model's six parameters. A larger one lets the data count for more.",
            advanced=True,
        ),
    ] = 10


def _model(lowest: float, first: Floats, second: Floats, variance: float) -> SurfaceModel:
    """From the guessed log odds at the lowest combination, and along each drug from there."""
    sd, rises = np.sqrt(variance), np.broadcast_arrays(first[:, None] - lowest, second - lowest)
    labels = np.stack(rises, axis=2).reshape(-1, 2) / (4 * sd)
    log_a, log_b = np.log(_PRIOR_PATIENTS * expit(np.array([lowest, -lowest])))

    def log_shapes(scores: Floats) -> tuple[Floats, ...]:
        # The data tell mostly of the gap between the intercepts, so that takes the first score.
        gap, level = scores[:2] * sd / np.sqrt(2)
        shapes = (
            log_a + level + gap + labels @ (sd * (2 + scores[2:4])),
            log_b + level - gap - labels @ (sd * (2 + scores[4:])),
        )
        return tuple(each.clip(-_LARGEST_LOG_SHAPE, _LARGEST_LOG_SHAPE) for each in shapes)

    return SurfaceModel(log_shapes, mirror=tuple(range(6)))


class Hierarchical(NearestMethod[HierarchicalSettings]):
    Settings = HierarchicalSettings

    def __init__(self, settings: HierarchicalSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        grade = Grade.of(2**17, self.doses, plan.is_live, plan.fineness)
        guessed, (first, second) = self.guessed_log_odds, self.skeletons
        model = _model(guessed(), guessed(first), guessed(second=second), settings.prior_variance)
        self.posterior = BetaBinomialPoints(model, [], grade)

    def is_unsafe(self, trials: Trials, summaries: Floats) -> Flags:
        """The exact interval lies above the target just when so many DLTs are that unlikely."""
        patients, dlts = trials.patients.sum(axis=1), trials.dlts.sum(axis=1)
        tail = betainc(np.maximum(dlts, 1), patients - dlts + 1, self.plan.target)
        return (dlts > 0) & (tail < _TAIL)


class HierarchicalText(NearestText[HierarchicalSettings]):
    method: Hierarchical
    about = About(
        title="Hierarchical",
        full_name="Hierarchical beta-binomial model",
        summary="Lets each combination have its own DLT rate, which it draws towards one surface.",
        assumes="that toxicity rises with each drug about as steeply as you expect.",
        rank=14,
        rationale=(
            "It shares information between combinations, and lets each depart from the surface."
        ),
        references=(literature.HIERARCHICAL,),
        next_dose=NEXT_DOSE,
        drugs=2,
        unconfirmed=(FROM_MEMORY,),
        is_doubtful=True,
    )

    def stop_in_words(self) -> str:
        return (
            "The trial stops and selects no dose if the exact 95% interval of the DLT rate of all "
            "its patients together lies above the target."
        )

    def why_stopped(self, trial: Trials) -> str:
        return (
            f"Over all combinations, {trial.dlts.sum()} of "
            f"{counted(trial.patients.sum(), 'patient')} had a DLT. The exact 95% interval of that "
            "rate lies above the target"
        )

    def model_details(self) -> list[Detail]:
        return [
            "The likelihood is binomial. Given six parameters, the rates are independent:",
            Formula("p_{ij} ~ Beta(A_{ij}, B_{ij})"),
            Formula("ln A_{ij} = θ_0 + θ_1 a_i + θ_2 b_j"),
            Formula("ln B_{ij} = ψ_0 − ψ_1 a_i − ψ_2 b_j"),
            "The parameters have independent normal priors, each with the variance v = "
            f"{precisely(self.settings.prior_variance)}. The means of the two intercepts are "
            f"ln({_PRIOR_PATIENTS} s) and ln({_PRIOR_PATIENTS} (1 − s)), where s is the guess at "
            "the lowest combination. The other four have the mean 2√v. The doses enter as:",
            Formula("a_i = (logit s_{i1} − logit s_{11})/(4√v)"),
            Formula("b_j = (logit s_{1j} − logit s_{11})/(4√v)"),
        ]


METHOD, TEXT = Hierarchical, HierarchicalText
