"""Escalation with overdose control.

With the MTD γ and the DLT rate ρ at the amount L,
logit p = logit ρ + (logit φ − logit ρ)(x − L)/(γ − L). The next dose follows a low quantile of γ's
posterior.

Babb, Rogatko and Zacks, Stat Med 1998;17:1103.
"""

from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from engine.common.arrays import Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Fix, Problem, refusal
from engine.common.wording import number, percent, precisely
from engine.designs.core import literature
from engine.designs.core.abilities import AllowsBackfill, HasPosterior
from engine.designs.core.about import About
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import up_to
from engine.designs.core.method import Method
from engine.designs.core.plan import Plan
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials
from engine.designs.methods.parts.limits import (
    UP_TO_SELECTED,
    Limit,
    NoSkip,
    TriedOnly,
    held_in_words,
    highest_allowed,
    no_skipping,
    skipping_in_words,
)
from engine.designs.methods.parts.lowest_dose import USUAL_CUTOFF, LowestCutoff, LowestDoseStop
from engine.designs.methods.parts.weaknesses import SELECTS_OVERDOSES
from engine.designs.priors import guesses, ladder_priors
from engine.designs.priors.guesses import Guesses
from engine.designs.priors.ladder_priors import FollowsDoses
from engine.posterior.distinct import distinct_rows
from engine.posterior.dose_curves import MtdModel
from engine.posterior.exceedance import PointExceedance
from engine.posterior.quadrature import GridPosterior
from engine.posterior.weighted_curves import Curves, weighted_quantiles
from engine.study.declared import Kind, Setting
from engine.study.settings import DesignSettings
from engine.study.values import Number, Rate

_TIE = 1e-4
"""Even doses and a flat prior put a quantile exactly on a dose. Integration must not move it."""
Shape = Annotated[Number, Field(ge=0.1, le=1000)]
Amount = Annotated[Number, Field(ge=0)]


def _shapes_setting(label: str, help_text: str) -> Setting:
    return Setting(
        Kind.NUMBER_PAIR,
        label,
        help_text,
        advanced=True,
        applies=lambda values: not values["toxicity_guesses"],
    )


class EwocSettings(DesignSettings):
    later_switches = ladder_priors.SWITCHES

    prior_follows_doses: FollowsDoses = False
    toxicity_guesses: Annotated[
        Guesses | None, guesses.guesses_setting("DLT", "toxicity_prior")
    ] = None
    overdose_limit: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Risk of an overdose that you can accept",
            "The chance that the next dose is above the MTD. 25% is usual.",
        ),
    ] = 0.25
    eliminate_above: LowestCutoff = USUAL_CUTOFF
    no_skip: NoSkip = True
    tried_only: TriedOnly = True
    dose_range: Annotated[
        tuple[Amount, Amount] | None,
        Setting(
            Kind.NUMBER_PAIR,
            "The MTD is sure to lie between",
            "Two amounts that take in every dose. Leave empty to have them worked out from "
            "the doses.",
            advanced=True,
        ),
    ] = None
    rounding: Annotated[
        Literal["down", "nearest"],
        Setting(
            Kind.CHOICE,
            "Round the model's amount",
            "Rounding to the nearest dose can break the limit on overdosing.",
            advanced=True,
            choices={"down": "Down to a dose", "nearest": "To the nearest dose"},
        ),
    ] = "down"
    mtd_prior: Annotated[
        tuple[Shape, Shape] | None,
        _shapes_setting("Beta prior of the MTD", "Of its place in the range. 1 and 1 is flat."),
    ] = None
    lowest_toxicity_prior: Annotated[
        tuple[Shape, Shape] | None,
        _shapes_setting(
            "Beta prior of the lowest DLT rate",
            "Of the rate at the foot of the range, as a share of the target.",
        ),
    ] = None


@lru_cache(maxsize=32)
def _prior_from(stated: Guesses, places: tuple[float, ...], target: float) -> dict[str, Any]:
    def family(values: Floats) -> Floats:
        return MtdModel(
            np.array(places), target, np.exp(values[:2]), np.exp(values[2:])
        ).prior_log_odds(90)

    shapes = np.exp(guesses.fitted(family, stated, np.zeros(4), (-1, 4.6))).round(3).tolist()
    return {"mtd_prior": shapes[:2], "lowest_toxicity_prior": shapes[2:]}


class Ewoc(Method[EwocSettings], AllowsBackfill, HasPosterior):
    Settings = EwocSettings

    def __init__(self, settings: EwocSettings, plan: Plan) -> None:
        if settings.prior_follows_doses:
            settings = settings.filled_in(
                dose_range=ladder_priors.mtd_range(plan.grid.agents[0].doses)
            )
            if not any(settings.toxicity_guesses or ()):
                settings = settings.filled_in(lowest_toxicity_prior=(1.0, 3.0))
        super().__init__(settings, plan)
        amounts = self.amounts = np.array(plan.grid.agents[0].doses)
        self.usual_range = float(amounts[0]), float(2 * amounts[-1] - amounts[-2])
        low, high = self.range = settings.dose_range or self.usual_range
        if not plan.first_prior and (low > amounts[0] or high < amounts[-1]):
            raise refusal(
                f"The doses run from {number(amounts[0])} to {number(amounts[-1])}. Make the "
                "range take them all in, or leave it empty.",
                "dose_range",
            )
        places = (amounts - low) / (high - low)
        self.guesses = guesses.checked(settings.toxicity_guesses, plan.grid, "toxicity_guesses")
        self.prior: dict[str, Any] = {
            key: list(getattr(settings, key) or (1.0, 1.0))
            for key in ("mtd_prior", "lowest_toxicity_prior")
        }
        if self.guesses:
            self.prior = _prior_from(self.guesses, tuple(places), plan.target)
            guesses.refuse_other_priors(settings, self.prior)
        if settings.rounding == "nearest":
            # The points halfway between doses join the model as doses that nobody gets.
            places = np.append(places, (places[1:] + places[:-1]) / 2)
        self.model = MtdModel(places, plan.target, *self.prior.values())
        self.safety = LowestDoseStop(plan, settings.eliminate_above)

    @cached_property
    def posterior(self) -> GridPosterior:
        return GridPosterior(self.model, [self.plan.target])

    def prior_settings(self) -> dict[str, Any]:
        return self.prior | {"dose_range": self.range, "toxicity_guesses": None}

    @property
    def effort(self) -> float:
        return 1 + 9 / self.plan.cohort_size

    def _counts(self, trials: Trials, rows: Any = slice(None)) -> tuple[Ints, Ints]:
        padding = (0, 0), (0, len(self.model.places) - self.doses)
        return np.pad(trials.patients[rows], padding), np.pad(trials.dlts[rows], padding)

    def fit(self, trials: Trials) -> tuple[Floats, Floats]:
        """The mean DLT rates, and the chance that the MTD is below each of the model's places."""
        example, place = distinct_rows(trials.patients, trials.dlts)
        summary = self.posterior.summarise(*self._counts(trials, example))
        return summary.toxicity[place, : self.doses], summary.overdose[place]

    @cached_property
    def _exceedance(self) -> PointExceedance:
        """The grid gives only the chance of being above the target."""
        return PointExceedance(self.model.prior_log_odds(600 if self.plan.is_live else 150))

    def posterior_curves(self, trial: Trials) -> Curves:
        found = self.posterior.curves(*self._counts(trial))
        return Curves(found.rates[: self.doses], found.weights)

    def chances_above(self, trials: Trials, rate: float) -> Floats:
        return self._exceedance.at_each_dose(rate, *self._counts(trials))[:, : self.doses]

    def rounded_quantile(self, below: Floats, level: float) -> Ints:
        if self.settings.rounding == "nearest":
            return (below[:, self.doses :] < level - _TIE).sum(axis=1)
        return (below[:, 1:] <= level + _TIE).sum(axis=1)

    def limits(self, trials: Trials) -> list[Limit]:
        return [no_skipping(trials, self.plan)] * self.settings.no_skip

    def clears_for_backfill(self, trials: Trials) -> Flags:
        return up_to(self.select(trials).selected, self.doses)

    def propose(self, trials: Trials) -> Decisions:
        wanted = self.rounded_quantile(self.fit(trials)[1], self.settings.overdose_limit)
        closed, size = self.safety.closed(trials), np.full(len(trials), self.plan.cohort_size)
        dose = highest_allowed(wanted, closed, self.limits(trials))
        return Decisions(dose, size, first_stop((closed[:, 0], Stop.TOO_TOXIC)), closed)

    def select(self, trials: Trials) -> Conclusions:
        toxicity, below = self.fit(trials)
        selected = self.rounded_quantile(below, 0.5)
        if self.settings.tried_only:
            selected = np.minimum(selected, trials.highest_tried())
        return Conclusions(highest_allowed(selected, self.safety.closed(trials)), toxicity)

    def bars(self, trials: Trials) -> dict[str, Floats]:
        """A dose is on target if it is the highest at or below the MTD."""
        overdose = self.fit(trials)[1][:, : self.doses]
        on_target = np.maximum(np.diff(overdose, axis=1, append=1), 0)
        return {
            "underdose": np.maximum(1 - on_target - overdose, 0),
            "on_target": on_target,
            "overdose": overdose,
        }

    def _mtd_quantiles(self, trials: Trials) -> Floats:
        levels, (low, high) = np.array([self.settings.overdose_limit, 0.5]), self.range
        found = [
            each.x_quantiles(levels) for each in self.posterior.points_of(*self._counts(trials))
        ]
        return low + (high - low) * self.model.parameter(np.array(found).T)

    def estimate(self, trials: Trials) -> Estimates:
        bands = [
            weighted_quantiles(
                np.exp(self.model.log_rates(each.labels, each.x)[0][: self.doses]),
                each.weights,
                [0.05, 0.95],
            )
            for each in self.posterior.points_of(*self._counts(trials), finer=3)
        ]
        (lower, upper), (quantile, median) = np.swapaxes(bands, 0, 1), self._mtd_quantiles(trials)
        others = {
            "mtd_quantile": quantile,
            "mtd_median": median,
            "overdose_limit": [self.settings.overdose_limit] * len(trials),
        }
        return Estimates(
            self.bars(trials) | {"toxicity_lower": lower, "toxicity_upper": upper}, {}, others
        )

    def prior_log_odds(self) -> Floats:
        return self.model.prior_log_odds(160)[: self.doses]


class EwocText(MethodText[EwocSettings]):
    method: Ewoc
    about = About(
        title="EWOC",
        full_name="Escalation with overdose control",
        summary=(
            "Estimates the MTD as an amount, and gives the highest dose that is unlikely to be "
            "above it."
        ),
        assumes="a logistic curve in the dose, and that the lowest dose is not above the MTD.",
        rank=43,
        rationale=(
            "It approaches the MTD as fast as it can while holding to a stated chance that any "
            "patient is overdosed."
        ),
        references=(literature.EWOC,),
        next_dose=(
            "Fit the model. Find the amount whose chance of exceeding the MTD is at the limit, "
            "and round it to a dose."
        ),
        weaknesses=(SELECTS_OVERDOSES,),
    )
    backfill_test = UP_TO_SELECTED

    @classmethod
    def models_amounts(cls, settings: EwocSettings) -> bool:
        return True

    def reason(self, trial: Trials, decision: Decisions) -> str:
        if decision.stop[0] == Stop.TOO_TOXIC:
            return self.method.safety.reason(trial)
        limit, below = self.settings.overdose_limit, self.method.fit(trial)[1]
        wanted = self.method.rounded_quantile(below, limit)[0]
        rule = (
            "The dose nearest the limit"
            if self.settings.rounding == "nearest"
            else "The highest dose within the limit"
        )
        if below[0, wanted] > limit + _TIE and self.settings.rounding == "down":
            rule = "No dose is within the limit. The one nearest the limit"
        return (
            f"{rule} on overdosing is {self.label(wanted)}: its chance of being above the MTD is "
            f"{percent(below[0, wanted], 0)}."
            + held_in_words(wanted, decision.next_dose[0], self.method.limits(trial))
        )

    def derived(self) -> dict[str, Any]:
        bars = {
            key: each[0].tolist()
            for key, each in self.method.bars(Trials.empty(1, self.method.doses, 1)).items()
        }
        return {
            "dose_range": list(self.method.range),
            **self.method.prior,
            "toxicity_prior": guesses.summary_of(self.method.prior_log_odds())
            | bars
            | {"overdose_limit": self.settings.overdose_limit},
        }

    def cautions(self) -> list[Problem]:
        cautions = self.method.safety.cautions() + guesses.misfits(
            self.method.guesses, self.method.prior_log_odds, self.plan.grid, "toxicity_guesses"
        )
        if self.method.range[1] == self.method.amounts[-1] and self.settings.rounding == "down":
            message = (
                "The range ends at the highest dose, so rounding down can never give that dose. "
                "End it higher."
            )
            cautions.append(
                Problem(
                    ("dose_range",),
                    message,
                    fix=Fix(
                        "Widen the range",
                        {"dose_range": [self.method.range[0], self.method.usual_range[1]]},
                    ),
                )
            )
        return cautions

    def tuning(self) -> dict[str, list[Any]]:
        shapes = [[1.0, 1.0], [1.0, 2.0], [2.0, 2.0], [2.0, 1.0]]
        return {} if self.method.guesses else {"mtd_prior": shapes, "lowest_toxicity_prior": shapes}

    @property
    def names_uniform_prior(self) -> bool:
        return self.settings.eliminate_above is not None

    def rules_in_words(self) -> list[str]:
        settings = self.settings
        rounded = "It is rounded to the nearest dose."
        if settings.rounding == "down":
            rounded = (
                "It is rounded down to a dose, or up to the lowest dose if it is below them all."
            )
        return [
            self.opening_in_words(),
            "Before each decision, a Bayesian logistic curve is fitted to all patients. It gives "
            "the chance that any amount is above the MTD.",
            "Each cohort gets the amount at which that chance is "
            f"{percent(settings.overdose_limit)}. {rounded}" + skipping_in_words(settings.no_skip),
            *self.method.safety.in_words(),
            "At the end, the posterior median of the MTD is rounded in the same way and selected."
            + (" It can be no higher than the highest dose given." if settings.tried_only else ""),
        ]

    def details(self) -> list[Detail]:
        low, high = map(precisely, self.method.range)
        mtd, lowest = (
            f"Beta({precisely(a)}, {precisely(b)})" for a, b in self.method.prior.values()
        )
        return [
            f"The MTD γ is an amount from L = {low} to U = {high}, and ρ is the DLT rate at L. The "
            "rate at the amount x follows this model, with a binomial likelihood and two "
            "independent priors:",
            Formula("logit p = logit ρ + (logit φ − logit ρ) {x − L}/{γ − L}"),
            Formula(f"{{γ − L}}/{{U − L}} ~ {mtd}"),
            Formula(f"{{ρ}}/{{φ}} ~ {lowest}"),
            *filter(None, [guesses.in_words(self.method.guesses, self.plan.grid, "DLT").strip()]),
            *["An amount halfway between two doses is rounded to the lower."]
            * (self.settings.rounding == "nearest"),
        ]


METHOD, TEXT = Ewoc, EwocText
