"""EffTox.

With z the centred log dose, logit p = μ + β z and logit e = ν + γ z + δ z². The next dose is the
acceptable one with the highest utility, 1 − [((1 − e)/(1 − e0))^r + (p/p1)^r]^(1/r).

Thall and Cook, Biometrics 2004;60:684. Thall et al., Clin Trials 2014;11:657.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Fix, Problem, refusal
from engine.common.wording import listed, percent, precisely
from engine.designs.core import literature
from engine.designs.core.abilities import HasPosterior
from engine.designs.core.about import About, Purpose
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail, in_rows
from engine.designs.core.draws import (
    any_of,
    best,
    first_of,
    is_near_thing,
    only,
    up_to,
    with_all_above,
)
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at, highest
from engine.designs.methods.overdose.parts.control import check_logistic_doses
from engine.designs.methods.response.parts.efftox_prior import USUAL_SDS, outcome_prior, usual_means
from engine.designs.methods.response.parts.efftox_settings import EffToxSettings
from engine.designs.methods.response.parts.skeletons import both_skeletons
from engine.designs.priors import guesses
from engine.designs.priors.trade_off import TradeOff
from engine.patients.traits import RESPONSE
from engine.posterior import joint_model
from engine.posterior.distinct import CountsMemo, distinct_rows
from engine.posterior.dose_curves import normal_points
from engine.posterior.joint_model import PARAMETERS, JointModel, Pilot, Sample
from engine.posterior.weighted_curves import Curves, weighted_quantiles

_POINTS, _LIVE_POINTS, _BAND_POINTS = 2**11, 2**17, 2**14
_CHANCE_ERRORS, _UTILITY_DOUBT = 2.5, 0.35
"""Generous bounds on a pilot sample's errors, in the standard errors of a random sample."""
_OUTCOMES = {"toxicity": "DLT", "efficacy": "response"}


@dataclass(frozen=True)
class Fit:
    """Each is [trial, dose]."""

    toxicity: Floats
    efficacy: Floats
    toxicity_acceptable: Floats
    efficacy_acceptable: Floats
    utility: Floats


def _counts(trials: Trials) -> Ints:
    return np.hstack([trials.patients, trials.dlts, *trials.outcomes()])


class EffTox(Method[EffToxSettings], HasPosterior):
    Settings = EffToxSettings
    needs = Needs(traits=(RESPONSE,))

    def __init__(self, settings: EffToxSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        check_logistic_doses(plan.grid.agents)
        self.trade_off = TradeOff.through(settings.contour)
        self.guesses = {
            key: guesses.checked(getattr(settings, f"{key}_guesses"), plan.grid, f"{key}_guesses")
            for key in _OUTCOMES
        }
        self.is_derived = any(self.guesses.values()) or settings.prior_patients is not None
        z = np.log(plan.grid.agents[0].doses) - np.log(plan.first_grid.agents[0].doses).mean()
        self.model = JointModel(z, *self._prior(z), settings.increasing_toxicity)
        if settings.increasing_toxicity and self.model.means[1] < -10 * self.model.sds[1]:
            raise refusal(
                "This prior is sure that toxicity falls with dose. Raise its second number.",
                "prior_mean",
            )
        self._limits = plan.target, settings.min_efficacy
        self._pilots, self._summaries = CountsMemo(self._pilot), CountsMemo(self._summarise)
        self._at_limit: dict[float, CountsMemo] = {}

    @cached_property
    def skeletons(self) -> dict[str, tuple[float, ...]]:
        return both_skeletons(self.settings.skeleton, self.settings.efficacy_skeleton, self.plan)

    def _prior(self, z: Floats) -> tuple[Floats, Floats]:
        settings = self.settings
        if not self.is_derived:
            means = settings.prior_mean or usual_means(z, *map(np.array, self.skeletons.values()))
            return np.array(means), np.array(settings.prior_sd or USUAL_SDS)
        toxicity, efficacy = (
            outcome_prior(
                tuple(z),
                at,
                settings.increasing_toxicity,
                skeleton,
                stated,
                settings.prior_patients,
            )
            for at, (skeleton, stated) in enumerate(
                zip(self.skeletons.values(), self.guesses.values(), strict=True)
            )
        )
        prior = {
            "prior_mean": np.array([*toxicity[:2], *efficacy[:2], 0, 0]),
            "prior_sd": np.array([*toxicity[2:], *efficacy[2:], *USUAL_SDS[4:]]),
        }
        guesses.refuse_other_priors(settings, prior)
        return prior["prior_mean"], prior["prior_sd"]

    def prior_settings(self) -> dict[str, Any]:
        prior = {"prior_mean": tuple(self.model.means), "prior_sd": tuple(self.model.sds)}
        derived = ("toxicity_guesses", "efficacy_guesses", "prior_patients")
        return self.skeletons | prior | dict.fromkeys(derived)

    @property
    def effort(self) -> float:
        return 45 * self.doses * self.plan.fineness / self.plan.cohort_size

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        assert efficacy is not None
        utility = self.trade_off.utility(efficacy, toxicity)
        return CorrectDoses.of_utility(
            utility, toxicity, self.plan.target, efficacy, self.settings.min_efficacy
        )

    def _pilot(self, counts: Ints) -> Floats:
        by_dose = counts.reshape(len(counts), -1, self.doses)
        return joint_model.pilot(self.model, by_dose, self._limits).packed()

    def _samples(self, counts: Ints, size: int) -> Iterator[Sample]:
        by_dose = counts.reshape(len(counts), -1, self.doses)
        found = Pilot.unpacked(self._pilots(counts))
        return joint_model.samples(self.model, by_dose, found.centre, found.covariance, size)

    def _summarise(self, counts: Ints, rate: float | None = None) -> Floats:
        finer = _POINTS << max(self.plan.fineness - 1, 0).bit_length()
        samples = self._samples(counts, _LIVE_POINTS if self.plan.is_live else finer)
        limits = rate or self.plan.target, self.settings.min_efficacy
        return np.concatenate([each.summary(limits) for each in samples])

    def posterior_curves(self, trial: Trials) -> Curves:
        sample = next(self._samples(_counts(trial), 2**14))
        weights = sample.weights[0].astype(float)
        return Curves(sample.rates[0, : self.doses].astype(float), weights / weights.sum())

    def chances_above(self, trials: Trials, rate: float) -> Floats:
        if rate not in self._at_limit:
            self._at_limit[rate] = CountsMemo(partial(self._summarise, rate=rate))
        example, place = distinct_rows(counts := _counts(trials))
        return 1 - self._as_fit(self._at_limit[rate](counts[example])).toxicity_acceptable[place]

    def _as_fit(self, summaries: Floats) -> Fit:
        toxicity, efficacy, safe, active = np.split(summaries.astype(float), 4, axis=1)
        return Fit(toxicity, efficacy, safe, active, self.trade_off.utility(efficacy, toxicity))

    def fit(self, trials: Trials, *, only_to_decide: bool = False) -> Fit:
        """A simulated decision that the pilot sample leaves in no doubt needs no larger one."""
        counts = _counts(trials)
        example, place = distinct_rows(counts)
        if self.plan.is_live or not only_to_decide:
            return self._as_fit(self._summaries(counts[example])[place])
        found = Pilot.unpacked(self._pilots(counts[example]))
        is_close = self._is_close(
            trials, self._as_fit(found.summary[place]), found.effective[place]
        )
        summaries = found.summary[place]
        if is_close.any():
            states, among = np.unique(place[is_close], return_inverse=True)
            summaries[is_close] = self._summaries(counts[example[states]])[among]
        return self._as_fit(summaries)

    def _is_close(self, trials: Trials, fit: Fit, effective: Floats) -> Flags:
        """Whether the decision could turn on an error of the pilot sample."""
        settings, doubt = self.settings, self.plan.fineness * effective[:, None] ** -0.5
        unsure, unproven = (
            _CHANCE_ERRORS * doubt * np.sqrt(cutoff * (1 - cutoff))
            for cutoff in (settings.eliminate_above, settings.futility_above)
        )
        bold, wary = (
            replace(
                fit,
                toxicity_acceptable=fit.toxicity_acceptable + sign * unsure,
                efficacy_acceptable=fit.efficacy_acceptable + sign * unproven,
            )
            for sign in (1, -1)
        )
        first, second = self._decided(trials, bold), self._decided(trials, wary)
        options = ~first.closed & self._standing(trials, bold)[2]
        is_tied = is_near_thing(fit.utility, options, 0, _UTILITY_DOUBT * doubt, 0)
        return is_tied | (first.next_dose != second.next_dose) | (first.stop != second.stop)

    def _standing(self, trials: Trials, fit: Fit) -> tuple[Flags, Flags, Flags]:
        """The doses that are safe, that are acceptable, and that are within reach."""
        steps = self.plan.steps
        untried = steps.above(trials, trials.highest_tried())
        untried = np.where(trials.enrolled == 0, self.start, untried)
        safe = fit.toxicity_acceptable > 1 - self.settings.eliminate_above
        if self.settings.no_skip:
            safe = ~with_all_above(~safe)
        active = fit.efficacy_acceptable > 1 - self.settings.futility_above
        within_reach = up_to(untried, self.doses) & ~steps.withheld(trials)
        return safe, safe & (active | only(untried, self.doses)), within_reach

    def propose(self, trials: Trials) -> Decisions:
        return self._decided(trials, self.fit(trials, only_to_decide=True))

    def _decided(self, trials: Trials, fit: Fit) -> Decisions:
        safe, acceptable, within_reach = self._standing(trials, fit)
        options = acceptable & within_reach
        dose = first_of(best(fit.utility, options))
        if self.settings.no_skip:
            below_all_tried = up_to(first_of(trials.patients > 0) - 1, self.doses)
            dose = np.where(at(below_all_tried, dose), highest(options & below_all_tried), dose)
        stop = first_stop(
            (~any_of(safe & within_reach), Stop.TOO_TOXIC), (dose == NO_DOSE, Stop.FUTILE)
        )
        size = np.full(len(trials), self.plan.cohort_size)
        return Decisions(dose, size, stop, ~acceptable, futile=safe & ~acceptable)

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        """EffTox also goes down for a better trade-off."""
        return at(self.fit(trials).toxicity, trials.current) > self.plan.target

    def select(self, trials: Trials) -> Conclusions:
        fit = self.fit(trials)
        _, acceptable, within_reach = self._standing(trials, fit)
        among = acceptable & ((trials.patients > 0) if self.settings.tried_only else within_reach)
        return Conclusions(first_of(best(fit.utility, among)), fit.toxicity)

    def estimate(self, trials: Trials) -> Estimates:
        figures = {key: each for key, each in vars(self.fit(trials)).items() if key != "toxicity"}
        samples = list(self._samples(_counts(trials), _BAND_POINTS))
        for half, key in enumerate(_OUTCOMES):
            bands = [
                weighted_quantiles(np.split(rates, 2)[half], weights, [0.05, 0.95])
                for each in samples
                for rates, weights in zip(each.rates, each.weights, strict=True)
            ]
            figures[f"{key}_lower"], figures[f"{key}_upper"] = np.swapaxes(bands, 0, 1)
        return Estimates(figures, {}, {"trade_off": [self.trade_off_drawing()] * len(trials)})

    def trade_off_drawing(self) -> dict[str, Any]:
        return {
            "contour": [list(each) for each in self.settings.contour],
            "limits": [self.settings.min_efficacy, self.plan.target],
        }

    @cached_property
    def prior_log_odds(self) -> dict[str, Floats]:
        return dict(
            zip(_OUTCOMES, self.model.log_odds(normal_points(PARAMETERS, 2**14)), strict=True)
        )


class EffToxText(MethodText[EffToxSettings]):
    method: EffTox
    judged_by = ("min_efficacy", "contour")
    about = About(
        title="EffTox",
        full_name="Efficacy-toxicity trade-off design",
        summary=(
            "Fits curves of response and toxicity to all patients, and gives the dose with the "
            "best trade-off between them."
        ),
        assumes="smooth curves, and that response is seen in time for the next decision.",
        rank=49,
        purpose=Purpose.RESPONSE,
        rationale=(
            "It models response and toxicity together, and chooses doses by a trade-off between "
            "them that the investigators stated in advance."
        ),
        references=(literature.EFFTOX, literature.EFFTOX_PRIOR),
        next_dose=(
            "Fit the model, and close doses that are plainly too toxic or too weak. Give the open "
            "dose with the best trade-off, skipping no untried dose on the way up."
        ),
        best_dose=(
            "For EffTox, the right dose has the best trade-off among those whose DLT rate is at "
            "or below the target and whose response rate is at or above the minimum."
        ),
        suggested_for=("response",),
        suggested_settings={"min_efficacy": 0.25},
    )

    @classmethod
    def models_amounts(cls, settings: EffToxSettings) -> bool:
        return True

    def reason(self, trial: Trials, decision: Decisions) -> str:
        fit, dose = self.method.fit(trial), decision.next_dose[0]
        if decision.stop[0] == Stop.TOO_TOXIC:
            return (
                "No dose within reach is safe enough. At the lowest, the chance that the DLT rate "
                f"is below the target is {percent(fit.toxicity_acceptable[0, 0], 1)}."
            )
        if dose == NO_DOSE:
            return "No dose within reach is both safe enough and likely enough to give a response."
        return (
            f"Of the open doses within reach, {self.label(dose)} has the best trade-off: an "
            f"estimated response rate of {percent(fit.efficacy[0, dose], 0)} and DLT rate of "
            f"{percent(fit.toxicity[0, dose], 0)}."
        )

    def derived(self) -> dict[str, Any]:
        centre = "median" if self.settings.prior_patients is None else "mean"
        priors = {
            key: guesses.summary_of(each) | {"centre": centre}
            for key, each in self.method.prior_log_odds.items()
        }
        derived = {
            "prior_mean": self.method.model.means.tolist(),
            "prior_sd": self.method.model.sds.tolist(),
            "contour_power": self.method.trade_off.power,
            **{f"{key}_prior": each for key, each in priors.items()},
            "prior_trade_off": self.method.trade_off_drawing()
            | {key: each["mean"] for key, each in priors.items()},
        }
        if self.method.is_derived or self.settings.prior_mean is None:
            derived |= {key: list(each) for key, each in self.method.skeletons.items()}
        return derived

    def cautions(self) -> list[Problem]:
        cautions = []
        if not self.settings.increasing_toxicity:
            message = (
                "The fitted toxicity may fall with dose, so DLTs at the lowest dose can make the "
                "design escalate."
            )
            cautions.append(
                Problem(
                    ("increasing_toxicity",),
                    message,
                    fix=Fix("Make toxicity rise", {"increasing_toxicity": True}),
                )
            )
        for key, stated in self.method.guesses.items():
            if stated and self.settings.prior_patients is None:
                cautions += guesses.misfits(
                    stated, self.method.prior_log_odds[key].view, self.plan.grid, f"{key}_guesses"
                )
        return cautions

    def tuning(self) -> dict[str, list[Any]]:
        return (
            {"prior_patients": [0.5, 0.9, 1.5, 2.5]}
            if self.method.is_derived or not (self.settings.prior_mean or self.settings.prior_sd)
            else {}
        )

    def endings(self) -> dict[Stop, str]:
        return {Stop.FUTILE: "is no dose within reach both safe and active"}

    def rules_in_words(self) -> list[str]:
        settings = self.settings
        pairs = listed(
            f"{percent(response)} response with {percent(toxicity)} DLT"
            for response, toxicity in settings.contour
        )
        among = "doses that the next cohort could be given"
        if settings.tried_only:
            among = "tried doses that are safe and active"
        skipping = (
            " Every dose above an unsafe dose counts as unsafe. On the way down, no acceptable "
            "dose that is untried is passed over."
        )
        return [
            self.opening_in_words(),
            "Before each decision, Bayesian curves of DLT rate and response rate are fitted to all "
            "patients. The two estimates at each dose are weighed together as a utility, in which "
            f"these are equally good: {pairs}.",
            "A dose is safe if the chance that its DLT rate is below the target is over "
            f"{percent(1 - settings.eliminate_above)}. It is active if the chance that its "
            f"response rate is above {percent(settings.min_efficacy)} is over "
            f"{percent(1 - settings.futility_above)}. A dose is acceptable if it is both. The "
            "dose just above the highest yet given is acceptable if it is safe, since its response "
            "has not been seen.",
            "Each cohort gets the acceptable dose with the highest utility, but no more than one "
            f"level above the highest yet given.{skipping if settings.no_skip else ''} If no such "
            "dose is safe, the trial stops for toxicity. If some are safe but none is acceptable, "
            "it stops for futility. In both cases it selects no dose.",
            f"At the end, of the {among}, the one with the highest utility is selected.",
        ]

    def details(self) -> list[Detail]:
        settings, model, trade_off = self.settings, self.method.model, self.method.trade_off
        origin = "".join(
            guesses.in_words(self.method.guesses[key], self.plan.grid, word)
            for key, word in _OUTCOMES.items()
        )
        if settings.prior_patients is not None:
            origin = (
                " They were calibrated to the expected rates and an effective sample size of "
                f"{settings.prior_patients:g}."
            )
        least, most, power = map(
            precisely, (trade_off.least_response, trade_off.most_toxicity, trade_off.power)
        )
        return [
            "Let z be a dose's natural logarithm, less the mean of those of all the doses, and e "
            "its response rate. The model, and the chance of both outcomes in one patient, are:",
            Formula("logit p = μ + β z"),
            Formula("logit e = ν + γ z + δ z^2"),
            Formula("Pr(both) = e p + e(1 − e) p(1 − p) tanh({ψ}/{2})"),
            f"The six priors are independent and normal.{origin}"
            + (
                " That of β is cut off at 0, so toxicity rises with dose."
                if settings.increasing_toxicity
                else ""
            ),
            in_rows(
                "The priors.",
                "Parameter",
                "μβνγδψ",
                {"Mean": model.means, "Standard deviation": model.sds},
            ),
            f"The utility is worked out at the posterior means of e and p, with r = {power}. Of "
            "doses with equal utility, the lower is taken.",
            Formula(f"U = 1 − [({{1 − e}}/{{1 − {least}}})^r + ({{p}}/{{{most}}})^r]^{{1/r}}"),
        ]


METHOD, TEXT = EffTox, EffToxText
