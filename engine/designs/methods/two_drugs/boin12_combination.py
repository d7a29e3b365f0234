"""BOIN12 for two drugs.

Moves follow BOIN12's Beta(1 + S, 1 + n − S) for utility. The selection uses the response rate q,
with logit q = γ0 + γ1 u + γ2 v + γ3 u² + γ4 v² at the scaled amounts u and v.

Lu, Zhang, Yuan and Lin, Stat Biopharm Res 2025;17:266.
"""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from engine.common.arrays import NO_DOSE, Flags, Floats
from engine.common.formulas import Formula
from engine.common.wording import number, percent, precisely
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import any_of, best, drawn, first_of, is_near_thing, only
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, at
from engine.designs.methods.parts.conflict import STAY
from engine.designs.methods.parts.weaknesses import SELECTS_AN_INACTIVE_DRUG
from engine.designs.methods.response.boin12 import Boin12, Boin12Text, UtilitySettings
from engine.designs.methods.response.parts.exact_stops import responses_in
from engine.designs.methods.two_drugs.boin_combination import (
    AS_MUCH_OF_BOTH,
    SMOOTHING,
    GridBoin,
    smoothed_rates,
)
from engine.designs.methods.two_drugs.parts.symmetry import evened
from engine.patients.traits import RESPONSE
from engine.posterior.distinct import distinct_rows
from engine.posterior.response_surface import PRIOR_SCALE, ResponseSurface, standardised
from engine.study.declared import Kind, Setting
from engine.study.values import Number

_TO_AIM = 2**8
_POINTS = ((2**9, 0.04), (2**11, 0.012), (2**14, 0.0))
"""Each number of points, with the error in a response rate that it may leave."""
_LIVE_AIM, _LIVE_POINTS = 2**13, 2**18
_TIED = 1e-9


class Boin12CombinationSettings(UtilitySettings):
    format_1_keys = ()

    benchmark_weight: Annotated[
        Number,
        Field(gt=0, le=1),
        Setting(
            Kind.RATE,
            "How modest the utility to beat is",
            "At 100% it is that of a dose that just meets both limits. Lower values move it "
            "towards 100, so the design explores more.",
            advanced=True,
        ),
    ] = 0.5
    efficacy_estimate: Annotated[
        Literal["model", "observed"],
        Setting(
            Kind.CHOICE,
            "Response rates for the final selection",
            "A smooth surface lets each combination learn from the others.",
            advanced=True,
            choices={"model": "From a fitted surface", "observed": "As observed"},
        ),
    ] = "model"


class Boin12Combination(GridBoin, Boin12):
    settings: Boin12CombinationSettings
    Settings: ClassVar[type[Boin12CombinationSettings]] = Boin12CombinationSettings
    needs = replace(GridBoin.needs, traits=(RESPONSE,))

    def __init__(self, settings: Boin12CombinationSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        weight, lattice = settings.benchmark_weight, self.order
        self.benchmark = weight * self.least_utility + 100 * (1 - weight)
        self._height = lattice.row + lattice.column
        if settings.efficacy_estimate == "model":
            self._amounts = [
                standardised(np.array(each.doses), np.array(first.doses)).round(12)
                for each, first in zip(plan.grid.agents, plan.first_grid.agents, strict=True)
            ]
            self._surface = ResponseSurface(
                self._amounts[0][lattice.row], self._amounts[1][lattice.column]
            )

    @property
    def effort(self) -> float:
        fitting = 30 * self.doses * self.plan.fineness / self.plan.max_patients
        return 3 + fitting * (self.settings.efficacy_estimate == "model")

    def falls(self, trials: Trials, toxic: Flags) -> Flags:
        return super().falls(trials, toxic | trials.is_barred())

    def propose(self, trials: Trials) -> Decisions:
        lattice, current, outcomes = self.order, trials.current_or(self.start), trials.outcomes()
        toxic, here = self.closed(trials.patients, trials.dlts), only(current, self.doses)
        closed = toxic | self._futile(outcomes)
        is_open = ~closed & ~trials.is_barred()
        holds = self.move_in(trials) == STAY
        holds &= at(trials.patients, current) >= self.settings.hold_at_patients
        upper = lattice.upper_neighbours[current] & ~holds[:, None]
        options = is_open & (here | lattice.lower_neighbours[current] | upper)
        (rows,) = np.nonzero(self.falls(trials, toxic))
        lower = best(self._height, lattice.below[current[rows]] & is_open[rows])
        options[rows] = np.where(any_of(lower)[:, None], lower, (here & is_open)[rows])
        candidates = best(self._height, best(self.promise(outcomes), options))
        dose = drawn(candidates, trials.uniform())
        stop = first_stop((toxic[:, 0], Stop.TOO_TOXIC), (dose == NO_DOSE, Stop.FUTILE))
        size = np.full(len(trials), self.plan.cohort_size)
        return Decisions(dose, size, stop, closed, candidates, futile=closed & ~toxic)

    def _toxicity(self, trials: Trials) -> Floats:
        example, place = distinct_rows(trials.patients, trials.dlts)
        patients = trials.patients[example]
        rates = smoothed_rates(self.plan, patients, trials.dlts[example])
        return np.where(patients > 0, rates, np.nan)[place]

    def _eligible(self, trials: Trials, toxicity: Floats) -> Flags:
        lattice, tried, nearness = self.order, trials.patients > 0, self.nearness(toxicity)
        eligible = (
            tried & ~self.closed(trials.patients, trials.dlts) & ~self._futile(trials.outcomes())
        )
        for column in range(lattice.columns):
            own = lattice.column == column
            top = first_of(best(nearness[:, own], tried[:, own], 1e-7))
            eligible[:, own] &= lattice.row[own] <= top[:, None]
        return eligible

    def efficacy(self, trials: Trials, toxicity: Floats, among: Flags | None = None) -> Floats:
        """NaN at an untried dose. Given doses to choose `among`, it is as exact as that needs."""
        assessed, responses = responses_in(trials)
        if self.settings.efficacy_estimate == "observed":
            with np.errstate(invalid="ignore"):
                return responses / assessed.astype(float)
        efficacy, rows = np.zeros(toxicity.shape), np.arange(len(trials))
        factor = 1 << (max(self.plan.fineness, 1) - 1).bit_length()
        aim, levels = (
            min(factor * _TO_AIM, _LIVE_AIM),
            [(factor * each, doubt) for each, doubt in _POINTS],
        )
        if self.plan.is_live:
            aim, levels = _LIVE_AIM, [(_LIVE_POINTS, 0)]
        if among is not None:
            (rows,) = np.nonzero(among.sum(axis=1) > 1)
        proposal = self._surface.proposal(assessed[rows], responses[rows], aim)
        for count, doubt in levels:
            counts = assessed[rows], responses[rows]
            means = self._surface.means(proposal, *counts, count)
            efficacy[rows] = evened(means, self.order, self._amounts, *counts)
            if among is None:
                break
            utility = self.settings.utilities.mean_score(toxicity[rows], efficacy[rows])
            margin = np.full(
                (len(rows), 1), doubt * abs(self.scores[1::2] - self.scores[::2]).max()
            )
            is_close = is_near_thing(utility, among[rows], _TIED, margin, _TIED)
            rows, proposal = rows[is_close], proposal[is_close]
        return np.where(trials.patients > 0, efficacy, np.nan)

    def select(self, trials: Trials) -> Conclusions:
        toxicity = self._toxicity(trials)
        eligible = self._eligible(trials, toxicity)
        efficacy = np.nan_to_num(self.efficacy(trials, toxicity, eligible))
        tied = best(self.settings.utilities.mean_score(toxicity, efficacy), eligible, _TIED)
        return Conclusions(first_of(best(-self.order.column, best(-self._height, tied))), toxicity)

    def estimate(self, trials: Trials) -> Estimates:
        toxicity = self._toxicity(trials)
        efficacy = self.efficacy(trials, toxicity)
        per_dose = {
            "efficacy": efficacy,
            "utility": self.settings.utilities.mean_score(toxicity, efficacy),
            "utility_probability": self.promise(trials.outcomes()),
        }
        return Estimates(per_dose, {}, {})


class Boin12CombinationText(Boin12Text):
    method: Boin12Combination
    about = About(
        title="BOIN12",
        full_name="Bayesian optimal interval phase I/II design for two drugs",
        summary=(
            "Scores each patient's response and DLT together, and moves one drug at a time towards "
            "the safe combination with the best score."
        ),
        assumes="that response is seen in time for the next decision. It may fall at high doses.",
        rank=8,
        purpose=Purpose.RESPONSE,
        rationale=(
            "It weighs response against toxicity by stated utilities, and needs no model to "
            "choose the next combination."
        ),
        references=(literature.BOIN12_COMBINATION, literature.BOIN12),
        best_dose=Boin12Text.about.best_dose,
        drugs=2,
        unconfirmed=(
            "Its bound on the selection at each level of the second drug, and its scaling of the "
            "amounts, follow another program's account. They were not checked against the paper.",
        ),
        suggested_for=("response",),
        weaknesses=(SELECTS_AN_INACTIVE_DRUG,),
    )
    spreads_to = AS_MUCH_OF_BOTH
    settings: Boin12CombinationSettings

    @classmethod
    def models_amounts(cls, settings: Any) -> bool:
        return bool(settings.efficacy_estimate == "model")

    def remarks(self) -> list[str]:
        return [
            "It seldom gives up on drugs that do not work, since few combinations get enough "
            "patients to be closed for that. A test of response afterwards can say no."
        ]

    def tuning(self) -> dict[str, list[Any]]:
        return {"hold_at_patients": [3, 6, 9], "benchmark_weight": [0.4, 0.5, 0.6, 0.7]}

    def move_in_words(self) -> str:
        settings, (low, high) = self.settings, (percent(rate, 2) for rate in self.method.boundaries)
        return (
            f"{settings.utilities.in_words()} A combination's utility is its true mean score. If "
            f"the DLT rate at the current combination is {high} or more, the choice is among the "
            "highest open ones below it. With none, the dose stays if it is open. Otherwise the "
            "choice is among the current combination and its neighbours, which differ by one level "
            "of one drug. Those above are left out if the current one has "
            f"{settings.hold_at_patients} or more patients and a DLT rate above {low}. The next "
            f"cohort gets the open one that is likeliest to have a utility above "
            f"{self.method.benchmark:.4g}."
        )

    def selection_in_words(self) -> str:
        response = (
            "a fitted surface"
            if self.settings.efficacy_estimate == "model"
            else "the rates observed"
        )
        return (
            "At the end, the DLT rates are smoothed so that they rise with each drug. At each "
            "level of the second drug, the tried combination nearest the target sets the most of "
            "the first drug that may be selected. Of the open, tried combinations that are left, "
            f"that with the highest estimated utility is selected. Response comes from {response}."
        )

    def details(self) -> list[Detail]:
        settings = self.settings
        surface: list[Detail] = [
            "Let u and v be the two amounts, each less that drug's mean amount and divided by "
            "twice their sample standard deviation. The response rate q is estimated by its "
            f"posterior mean, with independent Cauchy priors of scale {number(PRIOR_SCALE)} on "
            "each γ:",
            Formula("logit q = γ_0 + γ_1 u + γ_2 v + γ_3 u^2 + γ_4 v^2"),
        ]
        return [
            *self.move_details(),
            *self.utility_details(),
            f"The utility to beat is {precisely(self.method.benchmark)}. It gives the weight "
            f"{precisely(settings.benchmark_weight)} to the mean score of a dose that just meets "
            "the target and the lowest worthwhile response rate, and the rest to 100. The highest "
            "combinations are those with the largest sum of level numbers. Of several equally "
            "likely to beat it, the highest is given, by lot if they tie. With m responses, the "
            "response rate has the posterior Beta(1 + m, 1 + n − m).",
            *SMOOTHING,
            *surface * (settings.efficacy_estimate == "model"),
            "Of two combinations equally near the target, the lower sets the bound. The estimated "
            "utility takes DLT and response as independent. Of equal ones, the lowest is selected, "
            "and then that with less of the second drug.",
        ]


METHOD, TEXT = Boin12Combination, Boin12CombinationText
