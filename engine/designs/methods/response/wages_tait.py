"""Two CRMs, for toxicity and for response.

The DLT rate is s^exp(β). The response rate is g^exp(γ), under the likeliest of several skeletons g.
Among doses estimated at or below the target, early cohorts are drawn in proportion to response, and
later ones get the best.

Wages and Tait, J Biopharm Stat 2015;25:903.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem, refusal
from engine.common.wording import counted, percent, precisely
from engine.designs.core import literature
from engine.designs.core.abilities import HasPosterior
from engine.designs.core.about import About, Purpose
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail, in_rows
from engine.designs.core.draws import best, drawn, first_of, only, shares, up_to, with_all_above
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Batch, Trials, at
from engine.designs.methods.crm.parts.model import CrmModel
from engine.designs.methods.crm.parts.settings import CrmSettings
from engine.designs.methods.parts.weaknesses import SELECTS_AN_INACTIVE_DRUG
from engine.designs.methods.response.parts.exact_stops import (
    is_plainly_above,
    is_plainly_below,
    responses_in,
)
from engine.designs.methods.response.parts.wages_tait_settings import (
    WagesTaitSettings,
    usual_skeletons,
)
from engine.patients.traits import RESPONSE
from engine.posterior.curves import PowerModel
from engine.posterior.distinct import distinct_rows
from engine.posterior.quadrature import GridPosterior
from engine.posterior.weighted_curves import Curves
from engine.posterior.weighted_points import ROUNDING

_TAIL = 0.025
"""Each stop goes by one end of an exact 95% interval."""


@dataclass
class ResponseFit(Batch):
    probabilities: Floats
    """The posterior chance of each skeleton."""
    skeleton: Ints
    efficacy: Floats


class WagesTait(Method[WagesTaitSettings], HasPosterior):
    Settings = WagesTaitSettings
    needs = Needs(traits=(RESPONSE,), uniforms=True, barred=True)

    def __init__(self, settings: WagesTaitSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        shared = {
            key: getattr(settings, key)
            for key in ("skeleton", "halfwidth", "prior_mtd", "prior_sd", "estimate")
        }
        self.model = CrmModel(CrmSettings(method="crm", **shared), plan)
        for position, skeleton in enumerate(settings.efficacy_skeletons or ()):
            plan.grid.check_shape(skeleton, "efficacy_skeletons", position)
        self.skeletons = np.array(
            settings.efficacy_skeletons or usual_skeletons(self.doses).tolist()
        )
        weights = settings.skeleton_weights or (1,) * len(self.skeletons)
        if len(weights) != len(self.skeletons) or not sum(weights):
            count = counted(len(self.skeletons), "weight")
            raise refusal(
                f"Give {count}, one for each response skeleton, and not all 0.", "skeleton_weights"
            )
        self.weights = np.array(weights) / sum(weights)
        stated = settings.randomised_patients
        self.randomised = plan.max_patients // 4 if stated is None else stated

    @cached_property
    def _posteriors(self) -> list[GridPosterior]:
        return [
            GridPosterior(PowerModel(each[None], self.settings.prior_sd), [])
            for each in self.skeletons
        ]

    def prior_settings(self) -> dict[str, Any]:
        stated = {
            "efficacy_skeletons": self.skeletons.tolist(),
            "skeleton_weights": tuple(self.weights),
        }
        return self.model.prior_settings() | stated

    @property
    def effort(self) -> float:
        return 1 + 3 * len(self.skeletons) / self.plan.cohort_size

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        assert efficacy is not None
        return CorrectDoses.of_utility(
            efficacy, toxicity, self.plan.target, efficacy, self.settings.min_efficacy
        )

    def toxicity(self, trials: Trials) -> Floats:
        example, place = distinct_rows(trials.patients, trials.dlts)
        return self.model.fit(trials.patients[example], trials.dlts[example], None)[0][place]

    def lowest_above(self, trials: Trials, rate: float) -> Floats:
        return self.chances_above(trials, rate)[:, 0]

    def posterior_curves(self, trial: Trials) -> Curves:
        return self.model.posterior.curves(trial.patients, trial.dlts)

    def chances_above(self, trials: Trials, rate: float) -> Floats:
        return self.model.exceedance.at_each_dose(rate, trials.patients, trials.dlts)

    def lowest_is_toxic(self, trials: Trials) -> Flags:
        return is_plainly_above(self.plan.target, trials.patients[:, 0], trials.dlts[:, 0], _TAIL)

    def closed(self, trials: Trials, toxicity: Floats) -> Flags:
        return (
            with_all_above(toxicity > self.plan.target + SLACK)
            | self.lowest_is_toxic(trials)[:, None]
        )

    def response_fit(self, assessed: Ints, responses: Ints) -> ResponseFit:
        example, place = distinct_rows(assessed, responses)
        fits = [each.summarise(assessed[example], responses[example]) for each in self._posteriors]
        logs = np.array([each.log_evidence for each in fits]).T + np.log(
            np.maximum(self.weights, 1e-300)
        )
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
        # Ties are common, and the rounding of the sums must not decide them.
        chosen = (chances >= 1 - ROUNDING).argmax(axis=1)
        rows = np.arange(len(example))
        if self.settings.estimate == "plug_in":
            power = np.exp(np.array([each.parameter for each in fits])[chosen, rows])
            efficacy = self.skeletons[chosen] ** power[:, None]
        else:
            efficacy = np.array([each.toxicity for each in fits])[chosen, rows]
        return ResponseFit(chances / chances.sum(axis=1, keepdims=True), chosen, efficacy).take(
            place
        )

    def is_randomising(self, trials: Trials) -> Flags:
        return trials.enrolled < min(self.randomised, self.plan.max_patients)

    def _is_futile(self, trials: Trials, counts: tuple[Ints, Ints], dose: Ints) -> Flags:
        assessed, responses = (at(each, dose) for each in counts)
        is_poor = is_plainly_below(self.settings.min_efficacy, assessed, responses, _TAIL)
        return is_poor & ~self.is_randomising(trials)

    def _held_down(self, trials: Trials, weights: Floats) -> Floats:
        """The weights, with that of each barred dose moved to the next one down."""
        is_barred = trials.is_barred()
        for dose in reversed(range(1, self.doses)):
            moved = weights[:, dose] * is_barred[:, dose]
            weights[:, dose] -= moved
            weights[:, dose - 1] += moved
        return weights

    def weights_of_doses(self, trials: Trials, closed: Flags, efficacy: Floats) -> Floats:
        """Weights in proportion to each dose's chance of being given next."""
        steps = self.plan.steps
        allowed = ~closed & ~steps.withheld(trials)
        if self.settings.no_skip:
            allowed &= up_to(steps.above(trials, trials.highest_tried()), self.doses)
        weights = only(first_of(best(efficacy, allowed)), self.doses).astype(float)
        if (draws := self.is_randomising(trials)).any():
            by_lot = self._held_down(trials, np.maximum(efficacy, 1e-300) * allowed)
            weights[draws] = by_lot[draws]
        return weights

    def propose(self, trials: Trials) -> Decisions:
        closed, counts = self.closed(trials, self.toxicity(trials)), responses_in(trials)
        efficacy = self.response_fit(*counts).efficacy
        weights = self.weights_of_doses(trials, closed, efficacy)
        is_futile = self._is_futile(trials, counts, first_of(best(efficacy, ~closed)))
        return Decisions(
            drawn(weights, trials.uniform()),
            np.full(len(trials), self.plan.cohort_size),
            first_stop((closed[:, 0], Stop.TOO_TOXIC), (is_futile, Stop.FUTILE)),
            closed,
            weights > 0,
        )

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        """The method leaves an open dose only by lot, or for a better response."""
        return np.zeros(len(trials), bool)

    def select(self, trials: Trials) -> Conclusions:
        toxicity, counts = self.toxicity(trials), responses_in(trials)
        dose = first_of(best(self.response_fit(*counts).efficacy, ~self.closed(trials, toxicity)))
        return Conclusions(np.where(self._is_futile(trials, counts, dose), NO_DOSE, dose), toxicity)

    def estimate(self, trials: Trials) -> Estimates:
        fit = self.response_fit(*responses_in(trials))
        weights = self.weights_of_doses(
            trials, self.closed(trials, self.toxicity(trials)), fit.efficacy
        )
        ranges = self.model.details(trials.patients, trials.dlts, None)[0]
        return Estimates(
            {"efficacy": fit.efficacy, "allocation": shares(weights), **ranges},
            {},
            {"skeleton_probabilities": fit.probabilities, "efficacy_skeleton": fit.skeleton + 1},
        )


class WagesTaitText(MethodText[WagesTaitSettings]):
    method: WagesTait
    judged_by = ("min_efficacy",)
    about = About(
        title="Wages–Tait",
        full_name="Seamless phase I/II design for targeted agents",
        summary=(
            "Finds the safe doses with a CRM, and then the one among them that works best, even "
            "if response levels off or falls."
        ),
        assumes="that response is seen in time, and has one peak or a plateau.",
        rank=47,
        rationale=(
            "It seeks the safe dose with the most responses, and does not assume that response "
            "rises with dose."
        ),
        references=(literature.WAGES_TAIT,),
        next_dose=(
            "Close doses estimated above the target. Give the open dose with the best estimated "
            "response, or at first draw one by lot."
        ),
        best_dose=(
            "For Wages–Tait, the right dose has the highest response rate among those whose DLT "
            "rate is at or below the target and whose response rate is at or above the minimum."
        ),
        purpose=Purpose.RESPONSE,
        unconfirmed=(
            "Stopping when no dose is open, and taking the first of tied skeletons, follow two "
            "other programs. They were not checked against the paper.",
        ),
        weaknesses=(SELECTS_AN_INACTIVE_DRUG,),
    )

    def reason(self, trial: Trials, decision: Decisions) -> str:
        toxicity = self.method.toxicity(trial)
        if self.method.lowest_is_toxic(trial)[0]:
            return (
                f"{self.outcomes_at(trial, 0)}. That is plainly above the target, so every dose "
                "is closed."
            )
        if decision.closed[0, 0]:
            return (
                "The model puts the DLT rate of even the lowest dose at "
                f"{percent(toxicity[0, 0], 0)}, which is above the target, so every dose is "
                "closed."
            )
        counts = responses_in(trial)
        efficacy = self.method.response_fit(*counts).efficacy
        dose = first_of(best(efficacy, ~decision.closed))[0]
        opening = (
            f"The doses up to {self.label((~decision.closed).sum() - 1)} are estimated to be at or "
            "below the target DLT rate."
        )
        if self.method.is_randomising(trial)[0]:
            return (
                f"{opening} So far, doses are drawn by lot, in proportion to their estimated "
                "response."
            )
        reason = (
            f"{opening} Of these, {self.label(dose)} has the best estimated response rate, "
            f"{percent(efficacy[0, dose], 0)}."
        )
        if decision.stop[0] == Stop.FUTILE:
            assessed, responses = (each[0, dose] for each in counts)
            return (
                f"{reason} With {counted(responses, 'response')} in {assessed}, it is plainly "
                f"below the {percent(self.settings.min_efficacy)} that is worth having."
            )
        return reason + (
            " No untried level may be skipped." if decision.next_dose[0] != dose else ""
        )

    def lowest_above_in_words(self) -> str:
        return "by the model"

    def derived(self) -> dict[str, Any]:
        own = {key: each for key, each in self.method.model.derived().items() if key != "intercept"}
        return own | {
            "efficacy_skeletons": self.method.skeletons.tolist(),
            "skeleton_weights": self.method.weights.tolist(),
            "randomised_patients": self.method.randomised,
        }

    @classmethod
    def suggested_settings(cls, doses: int) -> dict[str, Any]:
        """A low, firm skeleton, so that one early DLT does not close every dose.

        A longer ladder's skeleton starts lower still, so its prior must give way more easily.
        """
        top = min(doses, 10)
        return {"prior_sd": round(max(0.4, 0.075 * top), 2), "prior_mtd": top}

    def cautions(self) -> list[Problem]:
        prior = self.method.toxicity(Trials.empty(1, self.method.doses, 1))[0, self.method.start]
        message = (
            "The prior alone closes the starting dose. The first cohort would still get it. Start "
            "lower, or lower the skeleton."
        )
        is_closed = bool(prior > self.plan.target + SLACK)
        return [*[Problem(("skeleton",), message)] * is_closed, *self._gives_up_cautions()]

    def _gives_up_cautions(self) -> list[Problem]:
        size = min(self.plan.cohort_size, self.plan.max_patients)
        trials = Trials.empty(size + 1, self.method.doses, 1)
        trials.patients[:, 0], trials.dlts[:, 0] = size, np.arange(size + 1)
        stops = self.method.closed(trials, self.method.toxicity(trials))[:, 0]
        message = (
            "A dose is closed as soon as its estimate passes the target, so this design often "
            f"gives up on the drug. The trial stops if {stops.argmax()} of the first {size} "
            "patients at the lowest dose had a DLT."
        )
        return [Problem(("method",), message, concerns_the_trial=False)] * bool(
            self.method.start == 0 and stops[:2].any()
        )

    def endings(self) -> dict[Stop, str]:
        question = "once the lots are over, does the best open dose plainly respond too seldom"
        return {Stop.FUTILE: question}

    def tuning(self) -> dict[str, list[Any]]:
        return {"randomised_patients": [self.plan.max_patients * share // 6 for share in range(4)]}

    def rules_in_words(self) -> list[str]:
        settings = self.settings
        by_lot = (
            f"While the trial has fewer than {counted(self.method.randomised, 'patient')}, each "
            "later cohort's dose is drawn by lot from the open doses, in proportion to their "
            "estimated response rates. After that, each"
        )
        return [
            self.opening_in_words(),
            "Each patient's DLT and response are both awaited. Before each decision, a Bayesian "
            "dose-toxicity curve is fitted to all patients. A dose is closed while its estimated "
            "DLT rate is above the target. Every dose is closed if the lower end of the exact "
            "95% interval of the lowest dose's DLT rate is above the target. If no dose is open, "
            "the trial stops and selects no dose.",
            f"Response is fitted under each of {counted(len(self.method.skeletons), 'skeleton')}, "
            "and the likeliest one gives the estimated response rates.",
            f"{by_lot if self.method.randomised else 'Each'} cohort gets the open dose with the "
            "highest estimated response rate."
            + (
                " No dose is more than one level above the highest given so far."
                if settings.no_skip
                else ""
            ),
            "Once doses are no longer drawn by lot, and at the end, the open dose with the "
            "highest estimated response rate is checked. If the upper end of the exact 95% "
            f"interval of its own response rate is below {percent(settings.min_efficacy)}, the "
            "trial stops for futility and selects no dose.",
            "Otherwise that dose is selected at the end, even if no patient has had it.",
        ]

    def details(self) -> list[Detail]:
        names = (
            f"{at}, prior weight {precisely(each)}"
            for at, each in enumerate(self.method.weights, 1)
        )
        columns = dict(zip(self.plan.grid.labels(), self.method.skeletons.T, strict=True))
        return [
            *self.method.model.specification(),
            "Response has the same model, prior and estimate, with a parameter of its own, under "
            "each response skeleton g:",
            Formula("e = g^{exp(γ)}"),
            "The likeliest skeleton has the largest prior weight times marginal likelihood. Of "
            "tied skeletons the first is taken, and of doses with the same estimate the lowest. "
            "The exact intervals are those of Clopper and Pearson.",
            in_rows("The response skeletons.", "Skeleton", names, columns),
        ]


METHOD, TEXT = WagesTait, WagesTaitText
