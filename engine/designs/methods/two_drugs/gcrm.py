"""The generalised CRM: a logistic curve in the first drug, shifted by each level of the second.

With the guesses s, logit p_ij = α_j + β a_i, where a_i = logit s_i1 + 8. Each α is above the last.

After Braun and Jia, Stat Biopharm Res 2013, from memory. The cut that orders the α is our own.
"""

from typing import Annotated

import numpy as np
from scipy.special import expit, log_ndtr, ndtri_exp

from engine.common.arrays import Flags, Floats
from engine.common.formulas import Formula
from engine.common.problems import refusal
from engine.common.wording import percent, short_of_certain
from engine.designs.core import literature
from engine.designs.core.about import About
from engine.designs.core.decisions import Estimates
from engine.designs.core.details import Detail
from engine.designs.core.draws import any_of
from engine.designs.core.first_prior import FirstPrior
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.designs.methods.two_drugs.parts.nearest import (
    FROM_MEMORY,
    NEXT_DOSE,
    NearestMethod,
    NearestSettings,
    NearestText,
)
from engine.posterior.curves import log_rates_of, logit
from engine.posterior.weighted_points import Grade, SurfaceModel, WeightedPoints
from engine.study.declared import Kind, Setting
from engine.study.values import Rate

_OFFSET, _STEP_VARIANCE = 8, 2


class GcrmSettings(NearestSettings):
    eliminate_above: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Stop when this sure the lowest dose is too toxic",
            "By the model, once there has been a DLT.",
        ),
    ] = 0.95


def _model(labels: Floats, along_second: Floats, kept: FirstPrior | None) -> SurfaceModel:
    sd, means = np.sqrt(_STEP_VARIANCE), np.diff(along_second)[:, None]

    def log_rates(scores: Floats) -> tuple[Floats, Floats]:
        steps = means - sd * ndtri_exp(log_ndtr(means / sd) + log_ndtr(-scores[2:]))
        intercepts = np.vstack([scores[1] - _OFFSET, np.maximum(steps, 0)]).cumsum(axis=0)
        if kept:
            # A level that an amendment adds lies on the line through its neighbours.
            intercepts = logit(kept.along(1, expit(intercepts.clip(max=30).T))).T
        log_odds = intercepts - log_ndtr(-scores[0]) * labels[:, None, None]
        return log_rates_of(log_odds.reshape(-1, scores.shape[1]))

    return SurfaceModel(log_rates, mirror=tuple(range(2 + len(means))))


class Gcrm(NearestMethod[GcrmSettings]):
    Settings = GcrmSettings
    is_symmetric = False

    def __init__(self, settings: GcrmSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        labels = self.guessed_log_odds(self.skeletons[0]) + _OFFSET
        if labels[0] <= 0:
            message = "This model needs a rate of at least 0.04% at the lowest doses. Raise one."
            raise refusal(message, "skeleton")
        grade = Grade.of(2**18, self.doses, plan.is_live, plan.fineness)
        model = _model(
            labels, self.guessed_log_odds(second=self.first_skeletons[1]), plan.first_prior
        )
        self.posterior = WeightedPoints(model, [plan.target], grade)

    def is_nearly_tied(self, rates: Floats, among: Flags, doubt: Floats) -> Flags:
        # The data pin the slope to a thin slice of its prior, where Sobol points gain little.
        return super().is_nearly_tied(rates, among, 8 * doubt)

    def is_unsafe(self, trials: Trials, summaries: Floats) -> Flags:
        return any_of(trials.dlts > 0) & (summaries[1, :, 0] > self.settings.eliminate_above)

    def may_be_unsafe(self, summaries: Floats, doubt: Floats) -> Flags:
        return abs(summaries[1, :, 0] - self.settings.eliminate_above) < doubt[:, 0]

    def estimate(self, trials: Trials) -> Estimates:
        return Estimates({"overdose": self.summarise(trials, self.options(trials))[1]}, {}, {})


class GcrmText(NearestText[GcrmSettings]):
    method: Gcrm
    about = About(
        title="Generalised CRM",
        full_name="Generalised continual reassessment method",
        summary="Fits one curve to the first drug, and shifts it up for each level of the second.",
        assumes="that the first drug's curve has the same shape at every level of the second.",
        rank=13,
        rationale="It fits one model to all combinations, with few parameters.",
        references=(literature.GENERALISED_CRM,),
        next_dose=NEXT_DOSE,
        drugs=2,
        unconfirmed=(FROM_MEMORY,),
        is_doubtful=True,
    )

    def stop_in_words(self) -> str:
        return (
            "Once there has been a DLT, the trial stops and selects no dose if the chance that the "
            "lowest combination is above the target is over "
            f"{percent(self.settings.eliminate_above)}."
        )

    def why_stopped(self, trial: Trials) -> str:
        chance = self.method.estimate(trial).per_dose["overdose"][0, 0]
        return f"The chance that {self.label(0)} is above the target is {short_of_certain(chance)}"

    def model_details(self) -> list[Detail]:
        return [
            "The likelihood is binomial, and the model is:",
            Formula(f"logit p_{{ij}} = α_j + β (logit s_{{i1}} + {_OFFSET})"),
            "The priors are independent. That of β is exponential with mean 1, and that of the "
            f"first α is normal with mean −{_OFFSET} and variance 1. Each step from one α to the "
            f"next is normal with variance {_STEP_VARIANCE}, cut to above 0. Before the cut, its "
            "mean is:",
            Formula("logit s_{1j} − logit s_{1,j−1}"),
        ]


METHOD, TEXT = Gcrm, GcrmText
