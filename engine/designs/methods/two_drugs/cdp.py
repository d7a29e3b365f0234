"""The design of Conaway, Dunbar and Peddada.

The estimates (y + a)/(n + a + b) are smoothed under each ordering, and averaged. The next dose is
the tried one nearest the target, or an untried neighbour above if that one is too low.

Conaway, Dunbar and Peddada, Biometrics 2004;60:661.
"""

from typing import Annotated, Any

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats
from engine.common.formulas import Formula
from engine.common.problems import Problem, refusal
from engine.common.wording import counted, percent
from engine.designs.core import literature
from engine.designs.core.about import About
from engine.designs.core.decisions import Conclusions, Decisions, Stop, first_stop
from engine.designs.core.details import Detail, by_dose
from engine.designs.core.draws import any_of, best, drawn, only
from engine.designs.core.orderings import Orderings, as_levels, ordering_cautions, orderings_table
from engine.designs.core.plan import Plan
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at
from engine.designs.methods.parts.lowest_dose import LowestCutoff, LowestDoseStop
from engine.designs.methods.parts.weaknesses import SELECTS_OVERDOSES
from engine.designs.methods.two_drugs.parts.ordered import WithOrderings
from engine.designs.rules.stop_at_patients import SettleAt
from engine.posterior.beta_priors import with_upper_limit
from engine.posterior.distinct import distinct_rows
from engine.posterior.hwang_peddada import hwang_peddada
from engine.study.declared import Kind, Setting
from engine.study.lattice import reached
from engine.study.settings import DesignSettings
from engine.study.values import RateOrGrid


class CdpSettings(DesignSettings):
    format_1_keys = ("stop_at_patients",)

    eliminate_above: LowestCutoff = None
    stop_at_patients: SettleAt = None
    orderings: Orderings = None
    skeleton: Annotated[
        RateOrGrid | None,
        Setting(
            Kind.RATE_GRID,
            "Expected DLT rate of each combination",
            "The prior mean, in per cent. Usually the target everywhere.",
            advanced=True,
            needs_two_drugs=True,
        ),
    ] = None
    prior_upper: Annotated[
        RateOrGrid | None,
        Setting(
            Kind.RATE_GRID,
            "Highest plausible DLT rate of each combination",
            "The prior is 95% sure that the rate is below this. Usually twice the expected rate.",
            advanced=True,
            needs_two_drugs=True,
        ),
    ] = None


class Cdp(WithOrderings[CdpSettings]):
    Settings = CdpSettings

    def __init__(self, settings: CdpSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        grid = plan.grid
        self.mean = grid.for_each(settings.skeleton, plan.target, "skeleton")
        self.upper = grid.for_each(
            settings.prior_upper, np.minimum(2 * self.mean, 0.95), "prior_upper"
        )
        pairs, place = np.unique([self.mean, self.upper], axis=1, return_inverse=True)
        self.a, self.b = (shape[place.ravel()] for shape in with_upper_limit(*pairs))
        for dose in np.flatnonzero(np.isnan(self.a)).tolist():
            raise refusal(
                f"At {grid.named(dose)}, no prior has the mean {percent(self.mean[dose])} and the "
                f"95% point {percent(self.upper[dose])}. Enter one that is above the mean, and "
                "nearer to it if it is far.",
                "prior_upper",
                *(divmod(dose, grid.shape[1]) if isinstance(settings.prior_upper, tuple) else ()),
            )
        self.safety = LowestDoseStop(plan, settings.eliminate_above)

    def prior_settings(self) -> dict[str, Any]:
        return super().prior_settings() | {"skeleton": self.mean, "prior_upper": self.upper}

    @property
    def effort(self) -> float:
        return 1 + len(self.orderings) * min(self.doses, 16) / 16 / self.plan.cohort_size

    def _fit(self, trials: Trials) -> tuple[Floats, Flags]:
        """The estimates, and the doses among which the suggested one is drawn."""
        example, place = distinct_rows(trials.patients, trials.dlts)
        patients, lattice = trials.patients[example].astype(float), self.order
        raw = (trials.dlts[example] + self.a) / (patients + self.a + self.b)
        rates = hwang_peddada(
            raw, patients, self.orderings, lattice.at_or_above | lattice.at_or_below
        )
        nearest = best(-abs(rates - self.plan.target), patients > 0)
        low = nearest & (rates <= self.plan.target + SLACK)
        suggested = np.where(any_of(low)[:, None], lattice.highest(low), lattice.lowest(nearest))
        return rates[place], suggested[place]

    def propose(self, trials: Trials) -> Decisions:
        (rates, suggested), upper = self._fit(trials), self.order.upper_neighbours
        suggested[~any_of(suggested), self.start] = True
        untried = (trials.patients == 0) & ~trials.is_barred()
        climbs = (rates < self.plan.target - SLACK) & self.order.just_below(untried)
        candidates = (suggested & ~climbs) | (reached(suggested & climbs, upper) & untried)
        dose = drawn(suggested, trials.uniform())
        next_dose = np.where(
            at(climbs, dose), drawn(upper[dose] & untried, trials.uniform(1)), dose
        )
        settled = self.enough.at(trials, next_dose)
        stop = first_stop((self.safety.holds(trials), Stop.TOO_TOXIC), (settled, Stop.SETTLED))
        size = np.full(len(trials), self.plan.cohort_size)
        candidates |= only(next_dose, self.doses)
        return Decisions(next_dose, size, stop, self.safety.closed(trials), candidates)

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        """The method also goes down to a dose whose estimate is nearer the target from below."""
        return at(self._fit(trials)[0], trials.current) > self.plan.target

    def select(self, trials: Trials) -> Conclusions:
        rates, suggested = self._fit(trials)
        selected = np.where(self.safety.holds(trials), NO_DOSE, drawn(suggested, trials.uniform()))
        return Conclusions(selected, rates)


class CdpText(MethodText[CdpSettings]):
    method: Cdp
    about = About(
        title="CDP",
        full_name="Conaway–Dunbar–Peddada design",
        summary=(
            "Smooths the observed rates under each plausible order of the combinations, and "
            "averages."
        ),
        assumes="only that toxicity rises with each drug.",
        rank=6,
        rationale=(
            "It allows for uncertainty in the order of the combinations' toxicity, and assumes no "
            "dose-toxicity model."
        ),
        references=(literature.CDP,),
        next_dose=(
            "Smooth the observed rates. Give the tried combination nearest the target or, if it "
            "is below the target, an untried neighbour above it."
        ),
        drugs=2,
        unconfirmed=(
            "Its averaging over orderings and its ties on a grid were checked against neither "
            "the paper nor a two-drug program.",
        ),
        is_doubtful=True,
        weaknesses=(SELECTS_OVERDOSES,),
    )

    def reason(self, trial: Trials, decision: Decisions) -> str:
        if decision.stop[0] == Stop.TOO_TOXIC:
            return self.method.safety.reason(trial)
        reached_so_far = self.method.select(trial)
        dose = reached_so_far.selected[0]
        reason = (
            f"Of the {self.plan.grid.noun}s tried, {self.label(dose)} is estimated nearest the "
            f"target, at {percent(reached_so_far.toxicity[0, dose], 0)}."
        )
        if decision.stop[0] == Stop.SETTLED:
            return f"{reason} It has {self.method.enough.in_words}."
        climbs = decision.next_dose[0] != dose
        return reason + (" That is below it, so an untried neighbour is next." if climbs else "")

    def derived(self) -> dict[str, Any]:
        grid = self.plan.grid
        priors = {
            "skeleton": self.method.mean,
            "prior_upper": self.method.upper,
            "prior_a": self.method.a,
            "prior_b": self.method.b,
        }
        shaped = {key: grid.estimated(values) for key, values in priors.items()}
        return shaped | {"orderings": as_levels(self.method.orderings, grid)}

    def cautions(self) -> list[Problem]:
        return self.method.safety.cautions() + ordering_cautions(
            self.method.orderings, self.plan.grid
        )

    def remarks(self) -> list[str]:
        return [
            f"The dose may move far, but only to a tried {self.plan.grid.noun} or one step above "
            "it."
        ]

    @property
    def names_uniform_prior(self) -> bool:
        return self.settings.eliminate_above is not None

    def rules_in_words(self) -> list[str]:
        noun = self.plan.grid.noun
        return [
            self.opening_in_words(),
            f"Before each decision, the DLT rates of the tried {noun}s are smoothed, so that they "
            "rise with dose. This is done under each of "
            f"{counted(len(self.method.orderings), 'ordering')} of their toxicity, and the results "
            "are averaged.",
            f"The tried {noun} estimated nearest the target is suggested, by lot if they tie. If "
            f"its estimate is below the target and one step up leads to an untried {noun}, the "
            "next cohort gets one of those, by lot. Otherwise it gets the suggested one.",
            *self.method.safety.in_words(),
            *self.method.enough.at_next_dose().paragraphs,
            f"At the end, the suggested {noun} is selected.",
        ]

    def details(self) -> list[Detail]:
        priors = {
            "Mean": self.method.mean,
            "95% point": self.method.upper,
            "a": self.method.a,
            "b": self.method.b,
        }
        has_two = len(self.plan.grid.shape) == 2
        compared = (
            "has at least as much of both drugs as" if has_two else "is in every ordering above"
        )
        return [
            "Each dose has a Beta(a, b) prior. Only tried doses are smoothed, each with the weight "
            "n and this value:",
            Formula("{y + a}/{n + a + b}"),
            by_dose("The priors.", self.plan.grid, priors),
            "The smoothing is that of Hwang and Peddada. Two doses can be compared if one "
            f"{compared} the other. One that can be compared with every tried dose is called a "
            "node. Under each ordering, weighted isotonic regression along the whole ordering "
            "gives the estimates at the nodes.",
            "For any other dose, take it with those that can be compared with it, are not "
            "nodes, and have the same nodes below them. Isotonic regression of these alone, in "
            "the ordering's sequence, gives its estimate. This is then kept between the estimates "
            "of the nearest nodes below and above.",
            orderings_table(self.method.orderings, self.plan.grid),
            "If several estimates are equally near the target and some of those are at or below "
            "it, the lot is drawn among the highest such doses. Otherwise it is drawn among "
            "the lowest.",
        ]

    def endings(self) -> dict[Stop, str]:
        return dict(self.method.enough.at_next_dose().endings)

    def tuning(self) -> dict[str, list[Any]]:
        return {
            "prior_upper": [
                round(self.method.mean.max() * factor, 3) for factor in (1.4, 1.7, 2, 2.4, 2.8)
            ]
        }


METHOD, TEXT = Cdp, CdpText
