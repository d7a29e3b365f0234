"""The bivariate CRM.

The DLT rate p and the response rate e each follow a logistic curve with one slope, and a third
parameter links them. The next dose has the least t (p − φ)² + (1 − t)(e − a)², where a is the
response rate sought.

After Braun, Control Clin Trials 2002;23:240.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from engine.common.arrays import SLACK, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem, never_stops
from engine.common.wording import percent, precisely
from engine.designs.core import literature
from engine.designs.core.abilities import HasPosterior
from engine.designs.core.about import About, Purpose
from engine.designs.core.correct_doses import TOO_TOXIC_MARGIN, CorrectDoses
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail, by_dose
from engine.designs.core.draws import best, first_of, is_near_thing, with_all_above
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at
from engine.designs.methods.parts.limits import (
    NoSkip,
    held_in_words,
    no_skipping,
    skipping_in_words,
)
from engine.designs.methods.parts.weaknesses import SELECTS_AN_INACTIVE_DRUG
from engine.designs.methods.response.parts.skeletons import both_skeletons
from engine.patients.traits import RESPONSE
from engine.posterior import outcome_models
from engine.posterior.curves import logit
from engine.posterior.weighted_curves import Curves
from engine.posterior.weighted_points import ROUNDING, Grade, WeightedPoints
from engine.study.declared import Kind, Setting
from engine.study.settings import DesignSettings
from engine.study.values import Rate, Share, Skeleton

_MEAN_DOUBT = 0.25
"""A mean is smooth, so its error is at most this share of a probability's."""


class BivariateSettings(DesignSettings):
    target_efficacy: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Response rate to aim at",
            "The design looks for the dose nearest to this and to the target DLT rate together.",
        ),
    ] = 0.6
    toxicity_weight: Annotated[
        Share,
        Setting(
            Kind.RATE,
            "Weight of toxicity",
            "At 100% only the DLT rate counts, and at 0% only response.",
        ),
    ] = 0.5
    eliminate_above: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Close a dose when this sure it is too toxic",
            "A dose is closed while the chance that its DLT rate exceeds the target is above this "
            "value. If the lowest dose is closed, the trial stops.",
            when_on=0.9,
        ),
    ] = 0.9
    no_skip: NoSkip = True
    skeleton: Annotated[
        Skeleton | None,
        Setting(
            Kind.CURVE,
            "Expected DLT rate at each dose",
            "With the next, it spaces the doses in the model.",
            advanced=True,
        ),
    ] = None
    efficacy_skeleton: Annotated[
        Skeleton | None,
        Setting(
            Kind.CURVE,
            "Expected response rate at each dose",
            "It must rise with dose.",
            advanced=True,
        ),
    ] = None


@dataclass(frozen=True)
class Fit:
    """Each is [trial, dose]."""

    toxicity: Floats
    efficacy: Floats
    overdose: Floats


class BivariateCrm(Method[BivariateSettings], HasPosterior):
    Settings = BivariateSettings
    needs = Needs(traits=(RESPONSE,))

    def __init__(self, settings: BivariateSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.skeletons = both_skeletons(settings.skeleton, settings.efficacy_skeleton, plan)
        self.labels = (
            logit(np.array([*self.skeletons.values()])).mean(axis=0)
            - outcome_models.BIVARIATE_INTERCEPT
        )

    @cached_property
    def posterior(self) -> WeightedPoints:
        plan = self.plan
        grade = Grade.of(2**17, 2 * self.doses, plan.is_live, plan.fineness, fewest=2**11)
        return WeightedPoints(outcome_models.bivariate(self.labels), [plan.target], grade)

    def prior_settings(self) -> dict[str, Any]:
        return dict(self.skeletons)

    @property
    def effort(self) -> float:
        return 4 * self.doses * self.plan.fineness / self.plan.cohort_size

    def distance(self, toxicity: Floats, efficacy: Floats) -> Floats:
        weight, aim = self.settings.toxicity_weight, self.settings.target_efficacy
        return np.sqrt(
            weight * (toxicity - self.plan.target) ** 2 + (1 - weight) * (efficacy - aim) ** 2
        )

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        assert efficacy is not None
        distance = self.distance(toxicity, efficacy)
        none_is_correct = bool(toxicity.min() > self.plan.target + TOO_TOXIC_MARGIN + SLACK)
        correct = (distance <= distance.min() + SLACK) & (not none_is_correct)
        highest_right = toxicity[correct].max(initial=self.plan.target)
        return CorrectDoses(correct, toxicity > highest_right + SLACK, none_is_correct)

    def closed(self, fit: Fit, margin: Any = 0) -> Flags:
        return with_all_above(fit.overdose > (self.settings.eliminate_above or np.inf) + margin)

    def nearest(self, fit: Fit, margin: Any = 0) -> Ints:
        return first_of(best(-self.distance(fit.toxicity, fit.efficacy), ~self.closed(fit, margin)))

    def fit(self, trials: Trials) -> Fit:
        def is_close(rows: Ints, summaries: Floats, doubt: Floats) -> Flags:
            fit = Fit(*summaries)
            nearness = -self.distance(fit.toxicity, fit.efficacy)
            is_near = is_near_thing(nearness, ~self.closed(fit), 0, _MEAN_DOUBT * doubt, ROUNDING)
            return is_near | (self.nearest(fit, doubt) != self.nearest(fit, -doubt))

        return Fit(*self.posterior.summarise_outcomes(trials.outcomes(), is_close))

    def lowest_above(self, trials: Trials, rate: float) -> Floats:
        return self.chances_above(trials, rate)[:, 0]

    def posterior_curves(self, trial: Trials) -> Curves:
        return self.posterior.weighted(trial.outcomes()[:, 0]).curves[0]

    def chances_above(self, trials: Trials, rate: float) -> Floats:
        return self.posterior.chances_above(rate, trials.outcomes())

    def propose(self, trials: Trials) -> Decisions:
        fit = self.fit(trials)
        dose, closed = self.nearest(fit), self.closed(fit)
        if self.settings.no_skip:
            dose = np.minimum(dose, self.plan.steps.without_skipping(trials))
        stop = first_stop((closed[:, 0], Stop.TOO_TOXIC))
        return Decisions(dose, np.full(len(trials), self.plan.cohort_size), stop, closed)

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        return at(self.fit(trials).toxicity, trials.current) > self.plan.target

    def select(self, trials: Trials) -> Conclusions:
        fit = self.fit(trials)
        return Conclusions(self.nearest(fit), fit.toxicity)

    def estimate(self, trials: Trials) -> Estimates:
        fit = self.fit(trials)
        distance = self.distance(fit.toxicity, fit.efficacy)
        return Estimates(
            {"efficacy": fit.efficacy, "distance": distance, "overdose": fit.overdose}, {}, {}
        )


class BivariateCrmText(MethodText[BivariateSettings]):
    method: BivariateCrm
    judged_by = ("target_efficacy", "toxicity_weight")
    about = About(
        title="Bivariate CRM",
        full_name="Bivariate continual reassessment method",
        summary=(
            "Models DLT and response together, and looks for the dose nearest to a target for each."
        ),
        assumes="that both rise with dose, and that more response than the target is no better.",
        rank=49,
        rationale=(
            "It fits toxicity and response together, and seeks the dose that comes nearest to a "
            "stated rate of each."
        ),
        references=(literature.BIVARIATE_CRM,),
        next_dose=(
            "Fit the model to all patients. Give the open dose estimated nearest to both targets, "
            "within the limits on escalation."
        ),
        best_dose=(
            "For the bivariate CRM, the right dose is the one whose true rates are nearest to the "
            "two targets, unless even the lowest dose is too toxic."
        ),
        purpose=Purpose.RESPONSE,
        is_historical=True,
        unconfirmed=(
            "The model, its priors and the distance have been checked against neither "
            "Braun's paper nor another program. So this design claims none of his results.",
        ),
        is_doubtful=True,
        weaknesses=(SELECTS_AN_INACTIVE_DRUG,),
    )

    def reason(self, trial: Trials, decision: Decisions) -> str:
        fit = self.method.fit(trial)
        if (dose := self.method.nearest(fit)[0]) < 0:
            return (
                "The chance that the lowest dose is above the target DLT rate is "
                f"{percent(fit.overdose[0, 0], 1)}, so every dose is closed."
            )
        limits = [no_skipping(trial, self.plan)] * self.settings.no_skip
        return (
            f"The model puts the DLT rate of {self.label(dose)} at "
            f"{percent(fit.toxicity[0, dose], 0)} and its response rate at "
            f"{percent(fit.efficacy[0, dose], 0)}. No open dose is nearer to the two targets."
            + held_in_words(dose, decision.next_dose[0], limits)
        )

    def lowest_above_in_words(self) -> str:
        return "by the model"

    def derived(self) -> dict[str, Any]:
        return {key: list(each) for key, each in self.method.skeletons.items()}

    def cautions(self) -> list[Problem]:
        message = (
            "A response rate above this target counts against a dose, and nothing stops the trial "
            "if no dose works. To reach the target, it may give a dose above the target DLT rate."
        )
        unguarded = [] if self.settings.eliminate_above else [never_stops("eliminate_above", 0.9)]
        return [Problem(("target_efficacy",), message), *unguarded]

    def rules_in_words(self) -> list[str]:
        settings, closing = self.settings, []
        if settings.eliminate_above:
            closing.append(
                "A dose is closed, with all above it, while the posterior chance that its DLT "
                f"rate exceeds the target is over {percent(settings.eliminate_above)}. If the "
                "lowest dose is closed, the trial stops and selects no dose."
            )
        return [
            self.opening_in_words(),
            "Each patient's DLT and response are both awaited. Before each decision, a Bayesian "
            "model of the two is fitted to all patients.",
            "Each cohort gets the open dose whose estimated rates are nearest to the target DLT "
            f"rate and to a response rate of {percent(settings.target_efficacy)}. Toxicity has "
            f"{percent(settings.toxicity_weight)} of the weight in that distance."
            + skipping_in_words(settings.no_skip),
            *closing,
            "At the end, the nearest open dose is selected, even if no patient has had it.",
        ]

    def details(self) -> list[Detail]:
        settings, (toxicity, efficacy) = self.settings, self.method.skeletons.values()
        weight, aim = map(precisely, (settings.toxicity_weight, settings.target_efficacy))
        return [
            "With s and g a dose's expected rates of DLT and of response, the model is:",
            Formula("u = 3 + {logit s + logit g}/{2}"),
            Formula("A = exp(−3 + β_1 u),  B = exp(−3 + β_2 u)"),
            "The chances of neither, of a response alone, of a DLT alone and of both are in the "
            "ratio:",
            Formula("1 : B : A {ψ}/{1 − ψ} : A B"),
            "The priors are independent: exponential with mean 1 for each β, and Beta(2, 2) for ψ. "
            f"With p and e the posterior means of the DLT rate and the response rate, t = {weight} "
            f"and a = {aim}, the square of the distance is:",
            Formula("t (p − φ)^2 + (1 − t)(e − a)^2"),
            "Of two doses equally near, the lower is taken. Doses are closed afresh at each "
            "decision.",
            by_dose("The expected rates.", self.plan.grid, {"s": toxicity, "g": efficacy}),
        ]


METHOD, TEXT = BivariateCrm, BivariateCrmText
