"""The partial-order CRM with response.

The DLT rate is s^a and the response rate r^b, each under its own likeliest ordering. Among
combinations estimated at or below the target, early cohorts are drawn by lot, and later ones get
the most active.

Wages and Conaway, Stat Med 2014;33:1990.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem, never_stops, refusal
from engine.common.wording import counted, percent
from engine.designs.core import literature
from engine.designs.core.abilities import HasPosterior
from engine.designs.core.about import About, Purpose
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import any_of, drawn, first_of, only, shares
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, at, highest
from engine.designs.methods.parts.weaknesses import SELECTS_AN_INACTIVE_DRUG
from engine.designs.methods.response.parts.exact_stops import (
    is_plainly_above,
    is_plainly_below,
    responses_in,
)
from engine.designs.methods.response.parts.wages_tait_settings import MinEfficacy, RateEstimate
from engine.designs.methods.two_drugs.parts.ordered import OrderedMethod, OrderedText, numbered
from engine.designs.methods.two_drugs.parts.ordered_settings import CAUTIOUS_MOVES, OrderedSettings
from engine.patients.traits import RESPONSE
from engine.posterior.ordered_curves import OrderedFit
from engine.posterior.weighted_curves import Curves
from engine.study.declared import Kind, Setting
from engine.study.values import Rate, Skeleton, Whole


class PocrmEfficacySettings(OrderedSettings):
    leading_keys = ("min_efficacy", "randomised_patients", "stop_confidence")

    min_efficacy: MinEfficacy = 0.2
    randomised_patients: Annotated[
        Annotated[Whole, Field(ge=0)] | None,
        Setting(
            Kind.NUMBER,
            "Patients whose dose is drawn by lot",
            "The first cohorts are spread over the safe doses. Leave empty for half of the trial.",
        ),
    ] = None
    stop_confidence: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Stop for toxicity or futility with this confidence",
            "By the exact interval of the lowest dose's DLT rate, or the best dose's response "
            "rate.",
            when_on=0.95,
        ),
    ] = 0.95
    efficacy_skeleton: Annotated[
        Skeleton | None,
        Setting(
            Kind.RATES,
            "Expected response rates by rank",
            "In per cent, one for each dose or combination, from least to most active.",
            advanced=True,
        ),
    ] = None
    estimate: RateEstimate = "plug_in"


@dataclass(frozen=True)
class Fits:
    """Both fits of a batch, and the ordering that each trial has drawn for each."""

    toxicity: OrderedFit
    efficacy: OrderedFit
    by_toxicity: Ints
    by_efficacy: Ints
    assessed: Ints
    responses: Ints


class PocrmEfficacy(OrderedMethod[PocrmEfficacySettings], HasPosterior):
    Settings = PocrmEfficacySettings
    needs = replace(OrderedMethod.needs, traits=(RESPONSE,))

    def __init__(self, settings: PocrmEfficacySettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        stated = settings.randomised_patients
        self.randomised = plan.max_patients // 2 if stated is None else stated
        if self.randomised > plan.max_patients:
            message = f"The trial has {counted(plan.max_patients, 'patient')}. Enter that or fewer."
            raise refusal(message, "randomised_patients")
        rates = settings.efficacy_skeleton or tuple(np.linspace(0.2, 0.7, self.ranks))
        self.efficacy_labels = self.kept_labels(
            "ranked_efficacy", lambda: np.log(self.by_rank(rates, "efficacy_skeleton"))
        )
        self.efficacy_skeleton = (
            np.exp(self.efficacy_labels[0]) if plan.first_prior else np.array(rates)
        )
        self.toxicity, self.efficacy = (
            self.curves(labels, averages=settings.estimate == "posterior_mean")
            for labels in (self.labels, self.efficacy_labels)
        )
        self._tail = (1 - (settings.stop_confidence or 1)) / 2

    def prior_settings(self) -> dict[str, Any]:
        return super().prior_settings() | {"ranked_efficacy": self.efficacy_skeleton}

    @property
    def effort(self) -> float:
        return 1.2 * super().effort

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        assert efficacy is not None
        return CorrectDoses.of_utility(
            efficacy, toxicity, self.plan.target, efficacy, self.settings.min_efficacy
        )

    def fits(self, trials: Trials) -> Fits:
        counts = responses_in(trials)
        both = self.toxicity.fit(trials.patients, trials.dlts), self.efficacy.fit(*counts)
        first, second = (drawn(each.likeliest, trials.uniform(at)) for at, each in enumerate(both))
        return Fits(*both, first, second, *counts)

    def is_randomising(self, trials: Trials) -> Flags:
        return trials.enrolled < self.randomised

    def is_unsafe(self, trials: Trials) -> Flags:
        patients, dlts = trials.patients[:, 0], trials.dlts[:, 0]
        return is_plainly_above(self.plan.target, patients, dlts, self._tail)

    def _is_futile(self, trials: Trials, fits: Fits, dose: Ints) -> Flags:
        counts = at(fits.assessed, dose), at(fits.responses, dose)
        is_poor = is_plainly_below(self.settings.min_efficacy, *counts, self._tail)
        return is_poor & ~self.is_randomising(trials)

    def _acceptable(self, fits: Fits, trial: Ints, ordering: Ints, allowed: Flags) -> Flags:
        """Some trials' acceptable doses, each by an ordering, or else the least toxic allowed."""
        rates = self.toxicity.rates(fits.toxicity, ordering, trial)
        acceptable = allowed & (rates <= self.plan.target + SLACK)
        (rows,) = np.nonzero(~any_of(acceptable))
        doses = self.orderings[ordering[rows]]
        acceptable[rows, at(doses, first_of(allowed[rows[:, None], doses]))] = True
        return acceptable

    def _most_active(self, acceptable: Flags, ordering: Ints) -> Ints:
        doses = self.orderings[ordering]
        return at(doses, highest(np.take_along_axis(acceptable, doses, axis=1)))

    def _chances(
        self, fits: Fits, trial: Ints, ordering: Ints, acceptable: Flags, draws: Flags
    ) -> Floats:
        """The chance of each dose, for some trials, each under an ordering for response."""
        chances = only(self._most_active(acceptable, ordering), self.doses).astype(float)
        rates = self.efficacy.rates(fits.efficacy, ordering[draws], trial[draws])
        chances[draws] = shares(np.where(acceptable[draws], np.maximum(rates, 1e-300), 0))
        return chances

    def _tied(self, fits: Fits, allowed: Flags) -> tuple[Ints, Flags]:
        """Each trial once for each of its likeliest orderings for toxicity, and what it accepts."""
        trial, ordering = np.nonzero(fits.toxicity.likeliest)
        return trial, self._acceptable(fits, trial, ordering, allowed[trial])

    def allocation(self, trials: Trials, fits: Fits) -> Floats:
        """Each dose's chance of coming next, over all tied orderings."""
        trial, acceptable = self._tied(fits, self.allowed(trials, trials.patients > 0))
        pair, ordering = np.nonzero(fits.efficacy.likeliest[trial])
        trial, total = trial[pair], np.zeros(trials.patients.shape)
        draws = self.is_randomising(trials)[trial]
        np.add.at(total, trial, self._chances(fits, trial, ordering, acceptable[pair], draws))
        return shares(total)

    def _candidates(self, fits: Fits, allowed: Flags, draws: Flags) -> Flags:
        """Where `allocation` is above 0. A simulation cannot afford that itself."""
        trial, acceptable = self._tied(fits, allowed)
        candidates, is_drawn = np.zeros(allowed.shape, bool), draws[trial]
        pair, dose = np.nonzero(acceptable & is_drawn[:, None])
        candidates[trial[pair], dose] = True
        pair, ordering = np.nonzero(fits.efficacy.likeliest[trial] & ~is_drawn[:, None])
        candidates[trial[pair], self._most_active(acceptable[pair], ordering)] = True
        return candidates

    def _decided(self, trials: Trials, fits: Fits) -> Decisions:
        allowed, everyone = self.allowed(trials, trials.patients > 0), np.arange(len(trials))
        acceptable = self._acceptable(fits, everyone, fits.by_toxicity, allowed)
        draws, unsafe = self.is_randomising(trials), self.is_unsafe(trials)
        # What is left of the lot that drew an ordering is itself an even lot.
        uniform = trials.uniform().astype(float) * fits.toxicity.likeliest.sum(axis=1) % 1
        dose = drawn(self._chances(fits, everyone, fits.by_efficacy, acceptable, draws), uniform)
        is_full = self.enough.at(trials, dose)
        stop = first_stop(
            (unsafe, Stop.TOO_TOXIC),
            (self._is_futile(trials, fits, dose), Stop.FUTILE),
            (is_full & ~draws, Stop.SETTLED),
        )
        size, closed = (
            np.full(len(trials), self.plan.cohort_size),
            unsafe[:, None] & self.order.available,
        )
        return Decisions(dose, size, stop, closed, self._candidates(fits, allowed, draws))

    def posterior_curves(self, trial: Trials) -> Curves:
        return self.toxicity.curves(trial.patients, trial.dlts)

    def chances_above(self, trials: Trials, rate: float) -> Floats:
        return self.toxicity.chances_above(rate, trials.patients, trials.dlts)

    def propose(self, trials: Trials) -> Decisions:
        return self._decided(trials, self.fits(trials))

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        """The method also goes down by lot."""
        fits = self.fits(trials)
        rates = self.toxicity.rates(fits.toxicity, fits.by_toxicity)
        return at(rates, trials.current) > self.plan.target + SLACK

    def select(self, trials: Trials) -> Conclusions:
        fits, anywhere = (
            self.fits(trials),
            np.broadcast_to(self.order.available, trials.patients.shape),
        )
        decided = self._decided(trials, fits)
        acceptable = self._acceptable(fits, np.arange(len(trials)), fits.by_toxicity, anywhere)
        dose = self._most_active(acceptable, fits.by_efficacy)
        dose = np.where(decided.stop == Stop.SETTLED, decided.next_dose, dose)
        has_none = self.is_unsafe(trials) | self._is_futile(trials, fits, dose)
        has_none |= (decided.stop == Stop.FUTILE) & (trials.enrolled < self.plan.max_patients)
        toxicity = self.toxicity.rates(fits.toxicity, fits.by_toxicity)
        return Conclusions(np.where(has_none, NO_DOSE, dose), toxicity)

    def estimate(self, trials: Trials) -> Estimates:
        fits = self.fits(trials)
        per_dose = {
            "efficacy": self.efficacy.rates(fits.efficacy, fits.by_efficacy),
            "allocation": self.allocation(trials, fits),
        }
        others = {
            "ordering": numbered(fits.by_toxicity),
            "efficacy_ordering": numbered(fits.by_efficacy),
            "ordering_probabilities": fits.toxicity.probabilities,
            "efficacy_ordering_probabilities": fits.efficacy.probabilities,
        }
        return Estimates(per_dose, {}, others)


class PocrmEfficacyText(OrderedText[PocrmEfficacySettings]):
    method: PocrmEfficacy
    judged_by = ("min_efficacy",)
    about = About(
        title="POCRM I/II",
        full_name="Partial-order continual reassessment method with response",
        summary=(
            "Finds the safe doses with one POCRM, and the most active of them with another. The "
            "first cohorts are spread over the safe doses by lot."
        ),
        assumes="that response is seen in time, and never falls as either drug rises.",
        rank=9,
        purpose=Purpose.RESPONSE,
        rationale=(
            "It seeks the safe dose with the most responses, and allows for uncertainty in the "
            "order of the doses for each outcome."
        ),
        references=(literature.POCRM_WITH_RESPONSE, literature.WAGES_TAIT),
        next_dose=(
            "Find the doses within reach that are estimated at or below the target. Give the most "
            "active of them, or at first draw one by lot."
        ),
        best_dose=(
            "For POCRM I/II, the right dose has the highest response rate among those whose DLT "
            "rate is at or below the target and whose response rate is at or above the minimum."
        ),
        drugs=2,
        unconfirmed=(
            "Whether the paper uses plug-in estimates or posterior means was not checked. Its two "
            "stops are those of the author's program for one drug.",
        ),
        suggested_for=("response",),
        suggested_settings=CAUTIOUS_MOVES,
        weaknesses=(SELECTS_AN_INACTIVE_DRUG,),
    )

    def reason(self, trial: Trials, decision: Decisions) -> str:
        if self.method.is_unsafe(trial)[0]:
            return (
                f"{self.outcomes_at(trial, 0)}. That is plainly above the target, so every dose "
                "is closed."
            )
        fits = self.method.fits(trial)
        dose, name = decision.next_dose[0], self.label(decision.next_dose[0])
        toxicity = self.method.toxicity.rates(fits.toxicity, fits.by_toxicity)[0, dose]
        efficacy = self.method.efficacy.rates(fits.efficacy, fits.by_efficacy)[0, dose]
        rates = (
            f"a DLT rate of {percent(toxicity, 0)} and a response rate of {percent(efficacy, 0)}"
        )
        if toxicity > self.plan.target + SLACK:
            reason = (
                f"No dose within reach is estimated at or below the target. The least toxic is "
                f"{name}, with {rates}."
            )
        elif self.method.is_randomising(trial)[0]:
            return (
                "So far, doses are drawn by lot from those within reach that are estimated at or "
                f"below the target, favouring the more active. The model gives {name} {rates}."
            )
        else:
            reason = (
                f"Of the doses within reach that are estimated at or below the target, {name} is "
                f"the most active, with {rates}."
            )
        if decision.stop[0] == Stop.FUTILE:
            return (
                f"{reason} With {counted(fits.responses[0, dose], 'response')} in "
                f"{fits.assessed[0, dose]}, it is plainly below the "
                f"{percent(self.settings.min_efficacy)} that is worth having."
            )
        settled = f" It has {self.method.enough.in_words}."
        return reason + (settled if decision.stop[0] == Stop.SETTLED else "")

    def derived(self) -> dict[str, Any]:
        return super().derived() | {
            "efficacy_skeleton": self.method.efficacy_skeleton.tolist(),
            "randomised_patients": self.method.randomised,
        }

    def cautions(self) -> list[Problem]:
        never = [never_stops("stop_confidence", 0.95)] * (not self.settings.stop_confidence)
        return never + super().cautions()

    def remarks(self) -> list[str]:
        return [
            "It assumes that response never falls with dose, so it selects a high safe dose even "
            "where a lower one works as well."
        ]

    def rules_in_words(self) -> list[str]:
        settings, noun = self.settings, self.plan.grid.noun
        by_lot = (
            f"While the trial has fewer than {counted(self.method.randomised, 'patient')}, each "
            f"later cohort gets one acceptable {noun}, drawn by lot in proportion to the estimated "
            "response rates. After that, each"
        )
        interval = f"exact {percent(settings.stop_confidence or 1)} interval"
        stops = (
            f"The trial stops and selects no dose if the lower end of the {interval} of the "
            "lowest dose's DLT rate is above the target. Once doses are no longer drawn by lot, "
            f"it also stops for futility, with no dose, if the upper end of the {interval} of the "
            f"next or the selected dose's response rate is below {percent(settings.min_efficacy)}."
        )
        return [
            self.opening_in_words(),
            f"{self.orderings_in_words()} Each patient's DLT and response are both awaited. Before "
            "each decision, a curve is fitted to each outcome under every ordering. Each outcome "
            "takes the ordering that explains it best, by lot if they tie.",
            f"{self.moves_in_words()} A {noun} within reach is acceptable if its estimated DLT "
            "rate is at or below the target. If none is, the one ranked least toxic is.",
            f"{by_lot if self.method.randomised else 'Each'} cohort gets the acceptable {noun} "
            "that is ranked most active.",
            *[stops] * bool(settings.stop_confidence),
            *(
                f"{each} This applies once doses are no longer drawn by lot."
                for each in self.method.enough.at_next_dose().paragraphs
            ),
            f"At the end, the acceptable {noun} ranked most active is selected, wherever it lies "
            "and even if nobody has had it.",
        ]

    def details(self) -> list[Detail]:
        estimate = (
            "A rate is estimated by putting the posterior mean of ln a into the curve."
            if self.settings.estimate == "plug_in"
            else "A rate is estimated by its posterior mean under the chosen ordering."
        )
        fitting = (
            f"{self.prior_in_words()} That of ln b is the same, and the two are fitted apart. "
            f"{estimate} The evidence for an ordering is the marginal likelihood."
        )
        return [
            "A dose takes each skeleton's value for its rank in an ordering. Its DLT rate p and "
            "its response rate q each have a binomial likelihood:",
            Formula("p = s^a"),
            Formula("q = r^b"),
            *self.ordering_details(
                fitting, {"s": self.method.labels, "r": self.method.efficacy_labels}
            ),
            f"The exact intervals are those of Clopper and Pearson. {self.beyond_reach()}"
            + (
                " A trial that ends early selects the dose that would have come next."
                if self.settings.stop_at_patients
                else ""
            ),
        ]

    def endings(self) -> dict[Stop, str]:
        question = "once the lots are over, does the next dose plainly respond too seldom"
        futile = {Stop.FUTILE: question} if self.settings.stop_confidence else {}
        return futile | super().endings()

    def tuning(self) -> dict[str, list[Any]]:
        sizes = [self.plan.max_patients * share // 6 for share in range(5)]
        return super().tuning() | {"randomised_patients": sizes}


METHOD, TEXT = PocrmEfficacy, PocrmEfficacyText
