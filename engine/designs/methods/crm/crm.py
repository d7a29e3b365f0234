"""The continual reassessment method.

With the skeleton s, the DLT rate is s^exp(β), or a logistic curve through s, and β is normal. The
next cohort gets the dose whose estimated rate is nearest the target.

O'Quigley, Pepe and Fisher, Biometrics 1990;46:33. Two stages: O'Quigley and Shen, Biometrics
1996;52:673. Coherence: Cheung, Biometrika 2005;92:863. Averaging: Yin and Yuan, JASA 2009;104:954.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.common.cancelling import Cancelled
from engine.common.problems import ADD_SAFETY_NET, Fix, Problem, never_stops, refusal
from engine.common.wording import counted, listed, number, percent
from engine.designs.core import literature
from engine.designs.core.abilities import AllowsBackfill, Borrows, FollowsSequence, HasPosterior
from engine.designs.core.about import About
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import first_of, up_to, with_all_above
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Batch, Trials, at, highest
from engine.designs.methods.crm.parts.model import CrmModel
from engine.designs.methods.crm.parts.settings import CrmSettings
from engine.designs.methods.parts.limits import (
    UP_TO_SELECTED,
    Limit,
    coherence,
    held_in_words,
    highest_allowed,
    no_skipping,
    skipping_in_words,
)
from engine.designs.methods.parts.opening import OpeningSequence
from engine.designs.priors import calibration, earlier
from engine.posterior.distinct import distinct_rows
from engine.posterior.watching import Watching
from engine.posterior.weighted_curves import Curves
from engine.study.limits import MAX_PATIENTS


@dataclass
class Fit(Batch):
    toxicity: Floats
    closed: Flags
    model_dose: Ints
    """`NO_DOSE` where every dose is closed, or the likelihood has no maximum yet."""


def nearest_open(toxicity: Floats, closed: Flags, target: float) -> Ints:
    """The open dose nearest the target, the lower of two.

    Only the two doses around the target are compared, because estimates far from it can tie.
    """
    below = highest((toxicity < target) & ~closed)
    above = first_of(~closed & ~up_to(below, closed.shape[1]))
    above = np.where(above == NO_DOSE, below, above)
    rises = at(toxicity, above) - target < target - at(toxicity, below) - SLACK
    return np.where(rises | (below == NO_DOSE), above, below)


class Crm(Method[CrmSettings], AllowsBackfill, FollowsSequence, Borrows, HasPosterior):
    Settings: ClassVar[type[CrmSettings]] = CrmSettings
    needs = Needs(only_counts=True)

    def __init__(self, settings: CrmSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.model = CrmModel(settings, plan)
        self.opening: OpeningSequence | None = None
        if settings.initial_sequence is not None:
            self.opening = OpeningSequence.given(settings.initial_sequence, plan)
            self.start = int(self.opening.doses[0])
        elif not self.model.is_bayesian:
            route = np.setdiff1d(
                np.arange(plan.start, self.doses), plan.optional + plan.grid.removed
            )
            self.opening = OpeningSequence.cohort_by_cohort(route, plan)
            if settings.cohort_sizes:
                self.opening = replace(self.opening, doses=np.repeat(route, plan.sizes[route]))
        if settings.titration and self.opening is not None:
            raise refusal(
                "This design already follows a fixed sequence until the first DLT. Turn single "
                "patients off, and write them into that sequence.",
                "titration",
            )

    @property
    def effort(self) -> float:
        return 1 + self.model.points / 100 / self.plan.cohort_size

    def prior_settings(self) -> dict[str, Any]:
        return self.model.prior_settings()

    def watching(self, trials: Trials) -> Watching | None:
        """The pending patients who count."""
        return None

    def fit(self, trials: Trials) -> Fit:
        example: Ints
        place: Ints
        example = place = np.arange(len(trials))
        if (watching := self.watching(trials)) is None:
            example, place = distinct_rows(trials.patients, trials.dlts)
        patients, dlts = (each.take(example, axis=0) for each in (trials.patients, trials.dlts))
        toxicity, overdose = self.model.fit(patients, dlts, watching)
        closed = with_all_above(overdose > (self.settings.eliminate_above or np.inf))
        model_dose = nearest_open(toxicity, closed | self.order.removed, self.plan.target)
        model_dose[np.isnan(toxicity[:, 0])] = NO_DOSE
        return Fit(toxicity, closed, model_dose).take(place)

    def limits(self, trials: Trials, measure: str = "DLT rate") -> list[Limit]:
        limits = [no_skipping(trials, self.plan)] if self.settings.no_skip else []
        if self.settings.coherent:
            limits.append(
                coherence(trials, self.plan.target, self.size_at(trials, trials.current), measure)
            )
        return limits

    def most_at_once(self, trials: Trials) -> Ints:
        usual = np.full(len(trials), MAX_PATIENTS)
        if self.opening is None or (self.plan.is_amended and self.opening.is_by_cohort):
            return usual
        left = self.opening.left_in_run(trials.in_cohorts())
        return np.where(trials.dlts.any(axis=1), usual, left)

    def lowest_above(self, trials: Trials, rate: float) -> Floats:
        if not self.model.is_bayesian:
            return super().lowest_above(trials, rate)
        return self.chances_above(trials, rate)[:, 0]

    @property
    def has_posterior(self) -> bool:
        return self.model.is_bayesian

    def posterior_curves(self, trial: Trials) -> Curves:
        return self.model.posterior.curves(trial.patients, trial.dlts, self.watching(trial))

    def chances_above(self, trials: Trials, rate: float) -> Floats:
        watching = self.watching(trials)
        return self.model.exceedance.at_each_dose(rate, trials.patients, trials.dlts, watching)

    def clears_for_backfill(self, trials: Trials) -> Flags:
        return up_to(self.select(trials).selected, self.doses)

    def propose(self, trials: Trials) -> Decisions:
        fit = self.fit(trials)
        next_dose = highest_allowed(np.maximum(fit.model_dose, 0), fit.closed, self.limits(trials))
        size = np.full(len(trials), self.plan.cohort_size)
        if self.opening is not None:
            no_dlt = ~trials.dlts.any(axis=1)
            planned, planned_size = self.opening.next_cohort(trials, self.settings)
            if self.settings.min_to_escalate and self.settings.no_skip:
                # A cohort that is held back uses up places of the sequence, which would then leap.
                planned = np.minimum(planned, self.plan.steps.above(trials, trials.current))
            next_dose = np.where(no_dlt, highest_allowed(planned, fit.closed), next_dose)
            size = np.where(no_dlt, planned_size, size)
        return Decisions(
            next_dose, size, first_stop((fit.closed[:, 0], Stop.TOO_TOXIC)), fit.closed
        )

    def select(self, trials: Trials) -> Conclusions:
        fit, highest_tried = self.fit(trials), trials.highest_tried()
        selected = fit.model_dose
        if not self.model.is_bayesian:
            without_fit = np.where(trials.dlts.any(axis=1), 0, highest_tried)
            selected = np.where(selected == NO_DOSE, without_fit, selected)
        if self.settings.tried_only:
            selected = np.minimum(selected, highest_tried)
        return Conclusions(selected, fit.toxicity)

    def first_look(self, cancelled: Cancelled) -> Curves:
        return self.model.prior

    def estimate(self, trials: Trials) -> Estimates:
        per_dose, others = self.model.details(trials.patients, trials.dlts, self.watching(trials))
        return Estimates(per_dose, {"model_dose": self.fit(trials).model_dose}, others)


class CrmText(MethodText[CrmSettings]):
    method: Crm
    about = About(
        title="CRM",
        full_name="Continual reassessment method",
        summary=(
            "Fits a dose-toxicity curve to all patients after each cohort, so that every outcome "
            "informs every dose."
        ),
        assumes="a curve of about your skeleton's shape, and a computer at each dose meeting.",
        rank=40,
        rationale=(
            "It fits a dose-toxicity curve to all patients after each cohort, so that every "
            "outcome informs every dose."
        ),
        references=(literature.CRM, literature.CRM_CALIBRATION),
        next_dose=(
            "Fit the model to all patients. Give the open dose estimated nearest the target, "
            "within the limits on escalation."
        ),
        suggested_for=("undecided", "model", "subgroups", "earlier", "exposure"),
        suggested_settings={"eliminate_above": 0.9},
    )
    backfill_test = UP_TO_SELECTED

    @classmethod
    def models_amounts(cls, settings: CrmSettings) -> bool:
        return settings.borrow is not None

    @property
    def references(self) -> tuple[str, ...]:
        return (*super().references, *[literature.POWER_PRIOR] * self.method.borrows)

    def reason(self, trial: Trials, decision: Decisions) -> str:
        if decision.stop[0] == Stop.TOO_TOXIC:
            chance = self.method.model.fit(trial.patients, trial.dlts, self.method.watching(trial))[
                1
            ][0, 0]
            return (
                f"The chance that the lowest dose is above the target DLT rate is "
                f"{percent(chance, 1)}, so every dose is closed."
            )
        if self.method.opening is not None and not trial.dlts.any():
            return "Nobody has had a DLT, so the opening sequence sets the dose."
        fit = self.method.fit(trial)
        dose = fit.model_dose[0]
        if dose == NO_DOSE:
            return "Every patient has had a DLT, so the model cannot be fitted yet."
        reason = (
            f"The model puts the DLT rate of {self.label(dose)} at "
            f"{percent(fit.toxicity[0, dose], 0)}, the nearest to the target"
            f"{' among the open doses' if fit.closed.any() else ''}."
        )
        return reason + held_in_words(dose, decision.next_dose[0], self.method.limits(trial))

    def lowest_above_in_words(self) -> str:
        return "by the model" if self.method.model.is_bayesian else ""

    def sample_size(self) -> int | None:
        accuracy, odds_ratio = self.settings.accuracy, self.settings.odds_ratio
        return calibration.sample_size(self.plan.target, self.method.doses, accuracy, odds_ratio)

    def derived(self) -> dict[str, Any]:
        derived = self.method.model.derived() | {"sample_size": self.sample_size()}
        if self.method.opening is not None:
            derived["initial_sequence"] = self.method.opening.levels()
        return derived

    def remarks(self) -> list[str]:
        worth = [earlier.worth_remark(self.method.model.prior.worth)] if self.method.borrows else []
        return [*worth, *self._size_in_words()]

    def _size_in_words(self) -> list[str]:
        size, settings = self.sample_size(), self.settings
        goal = f"select the right dose in {percent(settings.accuracy)} of trials, on average"
        if size is None:
            return [f"The sample size formula has no answer for how many patients would {goal}."]
        return [
            f"By a formula, about {counted(size, 'patient')} would {goal}, if the odds of a DLT "
            f"grow {number(settings.odds_ratio)}-fold from one dose to the next."
        ]

    def _borrowing_cautions(self) -> list[Problem]:
        fixed = "The earlier patients keep their weight even if the new ones fare far worse"
        if not self.method.borrows:
            return []
        if self.settings.eliminate_above is None:
            message = (
                f"{fixed}, and the model closes no dose. Add its safety rule, or use the BLRM, "
                "whose prior adapts."
            )
            return [
                Problem(
                    ("borrow",), message, fix=Fix("Add a safety stop", {"eliminate_above": 0.9})
                )
            ]
        message = f"{fixed}, so the model can be slow to close a toxic dose."
        return [Problem(("borrow",), message, fix=ADD_SAFETY_NET, is_met_by_net=True)]

    def cautions(self) -> list[Problem]:
        settings, cautions = self.settings, []
        if settings.eliminate_above is None:
            caution = never_stops("eliminate_above", 0.9)
            # The rule needs a posterior, so the two-stage design cannot be given it.
            is_bayesian = self.method.model.is_bayesian
            by_net = replace(caution, path=("estimation",), fix=ADD_SAFETY_NET)
            cautions.append(caution if is_bayesian else by_net)
        elif self.method.fit(Trials.empty(1, self.method.doses, 1)).closed[0, self.method.start]:
            message = (
                "The prior alone closes the starting dose. The first cohort would still get it. "
                "Start lower, or lower the skeleton."
            )
            cautions.append(Problem(("eliminate_above",), message))
        cautions += self._borrowing_cautions()
        if (
            settings.no_skip
            and self.method.opening is not None
            and (np.diff(self.method.opening.doses) > 1).any()
        ):
            message = (
                "This sequence skips a level. It is followed as it stands until the first DLT."
            )
            cautions.append(Problem(("initial_sequence",), message, is_met_by_net=True))
        if (size := self.sample_size()) and (
            unmet := calibration.outside_fitted_range(
                self.plan.target, self.method.doses, settings.odds_ratio, size
            )
        ):
            message = (
                f"The suggested sample size of {size} is rough: its formula was fitted for "
                f"{listed(unmet)}. Go by the simulation."
            )
            cautions.append(Problem(("accuracy",), message, concerns_the_trial=False))
        return cautions

    def rules_in_words(self) -> list[str]:
        rules = [self.opening_in_words(), self.method.model.in_words()]
        rules += self.method.model.borrowing_in_words()
        if self.method.opening is not None:
            rules.append(self.method.opening.in_words())
        if not self.method.model.is_bayesian:
            rules.append("While every patient has had a DLT, the lowest dose is given.")
        return [*rules, *self.choice_in_words()]

    def choice_in_words(self, measure: str = "DLT rate") -> list[str]:
        settings = self.settings
        rules = [
            f"Each cohort gets the open dose whose estimated {measure} is nearest the target."
            + skipping_in_words(settings.no_skip)
            + (
                f" It does not rise if the last cohort's {measure} was at or above the target."
                if settings.coherent
                else ""
            )
        ]
        if settings.eliminate_above is not None:
            rules.append(
                f"A dose is closed while the posterior chance that its {measure} exceeds the "
                f"target is over {percent(settings.eliminate_above)}. If the lowest dose is "
                "closed, the trial stops and selects no dose."
            )
        cap = "It is selected even if no patient has had it."
        if settings.tried_only:
            cap = "It can be no higher than the highest dose given."
        cap += (
            ""
            if self.method.model.is_bayesian
            else " If nobody had a DLT, the highest dose given is selected."
        )
        rules.append(f"At the end, the open dose estimated nearest the target is selected. {cap}")
        return rules

    def details(self) -> list[Detail]:
        ties = (
            "Of two doses equally near the target, the lower is taken. The dose may fall by any "
            "number of levels at once."
        )
        return [*self.method.model.specification(), ties]

    def opening_step(self) -> str:
        return "" if self.method.opening is None else self.method.opening.step

    def tuning(self) -> dict[str, list[Any]]:
        settings, middle = self.settings, self.method.model.prior_mtd
        options: dict[str, list[Any]] = {}
        if settings.skeleton is None and settings.skeletons is None:
            options["halfwidth"] = [
                round(self.plan.target * share, 4) for share in (0.12, 0.18, 0.25, 0.32, 0.4)
            ]
            options["prior_mtd"] = [
                level
                for level in (middle - 1, middle, middle + 1)
                if 1 <= level <= self.method.doses
            ]
        if self.method.model.is_bayesian and settings.model != "tanh":
            options["prior_sd"] = [0.5, 0.8, 1.16, 1.6]
        return options


METHOD, TEXT = Crm, CrmText
