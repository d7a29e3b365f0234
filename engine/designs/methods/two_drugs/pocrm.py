"""The partial-order CRM.

Under an ordering, the combination of rank r has the DLT rate s_r^exp(β), where s is the skeleton.
The CRM's choice is made under the ordering that best explains the outcomes.

Wages, Conaway and O'Quigley, Biometrics 2011;67:1555 (Bayesian) and Clin Trials 2011;8:380.
"""

from typing import Any, ClassVar

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem, refusal
from engine.common.wording import percent
from engine.designs.core import literature
from engine.designs.core.abilities import HasPosterior
from engine.designs.core.about import About
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import any_of, drawn, first_of, only
from engine.designs.core.orderings import up_diagonals
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, at, highest
from engine.designs.methods.parts.lowest_dose import LowestDoseStop
from engine.designs.methods.parts.opening import OpeningSequence
from engine.designs.methods.parts.weaknesses import SELECTS_OVERDOSES
from engine.designs.methods.two_drugs.parts.ordered import OrderedMethod, OrderedText, numbered
from engine.designs.methods.two_drugs.parts.ordered_settings import CAUTIOUS_MOVES, PocrmSettings
from engine.posterior.ordered_curves import OrderedFit
from engine.posterior.watching import Watching
from engine.posterior.weighted_curves import Curves


class Pocrm(OrderedMethod[PocrmSettings], HasPosterior):
    Settings: ClassVar[type[PocrmSettings]] = PocrmSettings

    def __init__(self, settings: PocrmSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.model = self.curves(self.labels, has_prior=settings.estimation == "bayes")
        self.safety = LowestDoseStop(plan, settings.eliminate_above)
        self.opening: OpeningSequence | None = None
        if settings.initial_sequence is not None:
            if settings.titration:
                message = "Single patients and a fixed sequence cannot be combined. Remove one."
                raise refusal(message, "titration")
            self.opening = OpeningSequence.given(settings.initial_sequence, plan)
            self.start = int(self.opening.doses[0])
        self.climb = up_diagonals(plan.grid) if len(plan.grid.shape) == 2 else self.orderings[0]
        self._after = np.zeros(self.doses, np.intp)
        self._after[self.climb] = np.append(self.climb[1:], self.climb[-1])

    def watching(self, trials: Trials) -> Watching | None:
        """The pending patients who count."""
        return None

    def as_counted(self, trials: Trials) -> Trials:
        """The patients as the rules around the model see them."""
        return trials.with_pending_as_clear() if self.needs.pending_as_clear else trials

    def fit(self, trials: Trials) -> OrderedFit:
        return self.model.fit(trials.patients, trials.dlts, self.watching(trials))

    @property
    def has_posterior(self) -> bool:
        return self.settings.estimation == "bayes"

    def posterior_curves(self, trial: Trials) -> Curves:
        return self.model.curves(trial.patients, trial.dlts, self.watching(trial))

    def chances_above(self, trials: Trials, rate: float) -> Floats:
        return self.model.chances_above(rate, trials.patients, trials.dlts, self.watching(trials))

    def _nearest(self, ordering: Ints, power: Floats, allowed: Flags) -> Ints:
        """Only the two ranks around the target are compared, since distant estimates can tie."""
        doses, target = self.orderings[ordering], self.plan.target
        allowed = np.take_along_axis(allowed, doses, axis=1)
        labels = self.labels[ordering]
        is_low = power[:, None] * labels < np.log(target)
        below, above = highest(allowed & is_low), first_of(allowed & ~is_low)
        rises = (
            np.exp(at(labels, above) * power) - target
            < target - np.exp(at(labels, below) * power) - SLACK
        )
        return at(doses, np.where((above != NO_DOSE) & (rises | (below == NO_DOSE)), above, below))

    def propose(self, trials: Trials) -> Decisions:
        fit, current = self.fit(trials), trials.current_or(self.start)
        likeliest, no_dlt = fit.likeliest, ~any_of(trials.dlts > 0)
        counted = self.as_counted(trials)
        allowed = self.allowed(trials, counted.patients > 0)
        trial, ordering = np.nonzero(likeliest)
        doses = np.zeros(likeliest.shape, np.intp)
        doses[trial, ordering] = self._nearest(ordering, fit.power[trial, ordering], allowed[trial])
        next_dose, size = (
            at(doses, drawn(likeliest, trials.uniform())),
            np.full(len(trials), self.plan.cohort_size),
        )
        candidates = np.zeros(allowed.shape, bool)
        candidates[trial, doses[trial, ordering]] = True
        if self.opening is not None:
            planned, planned_size = self.opening.next_cohort(trials, self.settings)
            next_dose, size = (
                np.where(no_dlt, planned, next_dose),
                np.where(no_dlt, planned_size, size),
            )
            candidates[no_dlt] = False
        elif self.settings.estimation == "mle":
            next_dose = np.where(no_dlt, self._after[current], next_dose)
        settled = self.enough.at(counted, next_dose)
        stop = first_stop((self.safety.holds(counted), Stop.TOO_TOXIC), (settled, Stop.SETTLED))
        candidates |= only(next_dose, self.doses)
        return Decisions(next_dose, size, stop, self.safety.closed(counted), candidates)

    def select(self, trials: Trials) -> Conclusions:
        fit = self.fit(trials)
        ordering = drawn(fit.likeliest, trials.uniform())
        power = at(fit.power, ordering)
        selected = self._nearest(ordering, power, np.ones(trials.patients.shape, bool))
        without_fit = np.where(any_of(trials.dlts > 0), 0, trials.current)
        selected = np.where(ordering == NO_DOSE, without_fit, selected)
        if self.settings.stop_at_patients:
            decided = self.propose(trials)
            # A trial that settles selects the dose on which it did, whatever limited its moves.
            settled = (decided.stop == Stop.SETTLED) & (ordering != NO_DOSE)
            selected = np.where(settled, decided.next_dose, selected)
        is_unsafe = self.safety.holds(self.as_counted(trials))
        return Conclusions(np.where(is_unsafe, NO_DOSE, selected), self.model.rates(fit, ordering))

    def estimate(self, trials: Trials) -> Estimates:
        fit = self.fit(trials)
        ordering = numbered(drawn(fit.likeliest, trials.uniform()))
        others = {"ordering_probabilities": fit.probabilities, "ordering": ordering}
        return Estimates({}, {}, others)


class PocrmText(OrderedText[PocrmSettings]):
    method: Pocrm
    about = About(
        title="POCRM",
        full_name="Partial-order continual reassessment method",
        summary="Fits a CRM under each plausible order of the doses, and follows the order "
        "that explains the data best. It is often the most accurate in small trials.",
        assumes="that one of the orders is about right.",
        rank=2,
        rationale=(
            "It allows for uncertainty in the order of the doses' toxicity, while letting "
            "every outcome inform every dose."
        ),
        references=(literature.POCRM, literature.POCRM_IN_TWO_STAGES),
        next_dose=(
            "After any opening sequence, find the ordering that best explains the data. Give the "
            "dose that it puts nearest the target, within the limits on moves."
        ),
        drugs=2,
        unconfirmed=(
            "The prior and the estimate of the Bayesian form are those of the one-drug CRM. They "
            "were not checked against the first paper.",
        ),
        suggested_for=("undecided", "model"),
        suggested_settings=CAUTIOUS_MOVES,
        weaknesses=(SELECTS_OVERDOSES,),
    )

    @property
    def unconfirmed(self) -> tuple[str, ...]:
        return super().unconfirmed * (self.settings.estimation == "bayes")

    def reason(self, trial: Trials, decision: Decisions) -> str:
        if decision.stop[0] == Stop.TOO_TOXIC:
            return self.method.safety.reason(self.method.as_counted(trial))
        if decision.stop[0] == Stop.SETTLED:
            return f"The dose that would come next has {self.method.enough.in_words}."
        ordering = self.method.estimate(trial).others["ordering"][0]
        if not trial.dlts.any() and (self.method.opening is not None or ordering is None):
            return "Nobody has had a DLT, so the opening sequence sets the dose."
        if ordering is None:
            return "Every patient has had a DLT, so the model cannot be fitted yet."
        dose = decision.next_dose[0]
        return (
            f"No ordering explains the data better than number {ordering}. It puts the DLT rate of "
            f"{self.label(dose)} at {percent(self.method.select(trial).toxicity[0, dose], 0)}, the "
            "nearest to the target within reach."
        )

    def cautions(self) -> list[Problem]:
        return self.method.safety.cautions() + super().cautions()

    @property
    def names_uniform_prior(self) -> bool:
        return self.settings.eliminate_above is not None

    def rules_in_words(self) -> list[str]:
        settings, noun = self.settings, self.plan.grid.noun
        rules = [
            self.opening_in_words(),
            f"{self.orderings_in_words()} Before each decision, a dose-toxicity curve is fitted to "
            "all patients under each of them.",
        ]
        if self.method.opening is not None:
            rules.append(self.method.opening.in_words())
        elif settings.estimation == "mle":
            climb = "; ".join(
                map(
                    self.label,
                    self.method.climb[self.method.climb.tolist().index(self.method.start) :],
                )
            )
            until = "Until the first DLT"
            if settings.titration and self.plan.cohort_size > 1:
                until = "If the single patients end with no DLT, then until the first"
            rules.append(f"{until}, each cohort gets the next of these: {climb}.")
        if settings.estimation == "mle":
            rules.append(f"While every patient has had a DLT, the lowest {noun} is given.")
        return [
            *rules,
            "Once the curves decide, the ordering that best explains the data is taken, by lot if "
            f"they tie. The next cohort gets the {noun} within reach that this ordering puts "
            f"nearest the target. {self.moves_in_words()}",
            *self.method.safety.in_words(),
            *self.method.enough.at_next_dose().paragraphs,
            "At the end, the dose estimated nearest the target is selected, even if nobody has "
            "had it.",
        ]

    def details(self) -> list[Detail]:
        settings, noun = self.settings, self.plan.grid.noun
        fitting = (
            "Under each ordering, a is the value that makes L largest, and the evidence for the "
            f"ordering is that largest L. If nobody has had a DLT at the end, the last {noun} "
            "given is selected."
        )
        if settings.estimation == "bayes":
            fitting = (
                f"{self.prior_in_words()} Under each ordering, ln a is estimated by its posterior "
                "mean, and the evidence for the ordering is the marginal likelihood."
            )
        return [
            f"A {noun} takes the skeleton's value s for its rank in an ordering. The model and "
            f"its likelihood over the {noun}s are:",
            Formula("p = s^a"),
            Formula("L = ∏ p^y (1 − p)^{n − y}"),
            *self.ordering_details(fitting, {"s": self.method.labels}),
            f"Of two {noun}s equally near the target, the lower in rank is taken. "
            f"{self.beyond_reach()}"
            + (
                f" A trial that ends early selects the {noun} that would have come next."
                if settings.stop_at_patients
                else ""
            ),
        ]

    def opening_step(self) -> str:
        return (
            OpeningSequence.step
            if self.method.opening is not None or self.settings.estimation == "mle"
            else ""
        )

    def tuning(self) -> dict[str, list[Any]]:
        return super().tuning() | (
            {"prior_sd": [0.5, 0.8, 1.16, 1.6]} if self.settings.estimation == "bayes" else {}
        )


METHOD, TEXT = Pocrm, PocrmText
