"""Copula regression for two drugs.

With single-drug rates f and g, let u = −ln(1 − f^α) and v = −ln(1 − g^β). The DLT rate is
1 − exp(−H). Clayton has H = ln(exp(γu) + exp(γv) − 1)/γ, and Gumbel has H = (u^(1/γ) + v^(1/γ))^γ.

Yin and Yuan, JRSS C 2009;58:211.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import refusal
from engine.common.wording import listed, percent, precisely
from engine.designs.core import literature
from engine.designs.core.about import About
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import any_of, drawn, only
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, highest
from engine.designs.methods.two_drugs.parts.surface import (
    SteppingMethod,
    SteppingSettings,
    SteppingText,
)
from engine.posterior import surfaces
from engine.posterior.weighted_points import Grade, WeightedPoints
from engine.study.declared import Kind, Setting
from engine.study.values import Flag, Number, Rate

GammaParameter = Annotated[Number, Field(ge=0.01, le=1000)]
Power = Annotated[Number, Field(gt=0, le=1000)]
_USUAL_POWERS = 0.2, 2.0


class CopulaSettings(SteppingSettings):
    later_keys = ("power_range",)

    eliminate_above: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Stop when this sure the lowest dose is too toxic",
            "Applies while the trial is at the lowest combination. The published design uses 45%, "
            "which stops most trials in which that dose is right.",
        ),
    ] = 0.8
    start_up: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Begin by raising each drug alone",
            "Each rises until a DLT or its top level, before the model takes over. This applies "
            "only to a start at the lowest combination.",
        ),
    ] = True
    tried_only: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Select only a combination that was given",
            "Without this, the model may recommend one that no patient has had.",
        ),
    ] = True
    model: Annotated[
        Literal["clayton", "gumbel", "latent_table"],
        Setting(
            Kind.CHOICE,
            "Model",
            "How the two drugs' own DLT rates combine.",
            advanced=True,
            choices={"clayton": "Clayton", "gumbel": "Gumbel", "latent_table": "Latent table"},
        ),
    ] = "clayton"
    power_prior: Annotated[
        tuple[GammaParameter, GammaParameter],
        Setting(
            Kind.NUMBER_PAIR,
            "Prior of each drug's power",
            "The shape and the rate of a gamma distribution.",
            advanced=True,
            applies=lambda values: values["model"] != "latent_table",
        ),
    ] = (2, 2)
    power_range: Annotated[
        tuple[Power, Power] | None,
        Setting(
            Kind.NUMBER_PAIR,
            "Range of each drug's power",
            "The prior is uniform between these.",
            advanced=True,
            applies=lambda values: values["model"] == "latent_table",
        ),
    ] = None
    interaction_prior: Annotated[
        tuple[GammaParameter, GammaParameter],
        Setting(
            Kind.NUMBER_PAIR,
            "Prior of the interaction",
            "The shape and the rate of a gamma distribution.",
            advanced=True,
        ),
    ] = (0.1, 0.1)


class Copula(SteppingMethod[CopulaSettings]):
    Settings = CopulaSettings

    def __init__(self, settings: CopulaSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        if settings.eliminate_above < settings.deescalate_above:
            least = percent(settings.deescalate_above)
            raise refusal(f"Enter {least}, the cut-off for going down, or more.", "eliminate_above")
        self.powers = settings.power_range or _USUAL_POWERS
        if self.powers[0] >= self.powers[1]:
            raise refusal("Enter the smaller number first.", "power_range")
        self.is_latent = settings.model == "latent_table"
        if self.is_latent:
            model = surfaces.latent_table(self.skeletons, self.powers, settings.interaction_prior)
        else:
            priors = settings.power_prior, settings.interaction_prior
            model = surfaces.copula(settings.model, self.skeletons, *priors)
        self.posterior = WeightedPoints(
            model, [plan.target], Grade.of(2**18, self.doses, plan.is_live, plan.fineness)
        )
        self.starts_up = self.may_start_up(settings.start_up and plan.start == 0)

    def start_up_doses(self, trials: Trials) -> Flags:
        if not self.starts_up:
            return np.zeros(trials.patients.shape, bool)
        lattice, tried, toxic = self.order, trials.in_cohorts_by_dose() > 0, trials.dlts > 0
        raised, top = lattice.row > 0, highest(tried)
        along_row = ~any_of(toxic | (tried & raised)) & ~tried[:, lattice.columns - 1]
        along_row &= self.order.available.take(top + 1, mode="clip")
        spoilt = raised & (toxic | (tried & (lattice.column > 0)))
        next_row = (top // lattice.columns + 1) * lattice.columns
        up_column = (
            ~toxic[:, 0] & ~any_of(spoilt) & np.append(self.order.available, False)[next_row]
        )
        dose = np.select([along_row, up_column], [top + 1, next_row], NO_DOSE)
        return only(np.where(self.has_backfill_dlt(trials), NO_DOSE, dose), self.doses)

    def _is_unsafe(self, trials: Trials, overdose: Floats) -> Flags:
        at_lowest = (trials.current == 0) & ~any_of(self.start_up_doses(trials))
        return at_lowest & (overdose[:, 0] > self.settings.eliminate_above)

    def _selectable(self, trials: Trials) -> Flags:
        return (trials.patients > 0) | self.order.available & (not self.settings.tried_only)

    def _summarise(self, trials: Trials, selects: bool = False) -> Floats:
        current = trials.current_or(self.start)
        doses = self._selectable(trials) if selects else trials.is_barred()

        def is_close(rows: Ints, summaries: Floats, doubt: Floats) -> Flags:
            rates, overdose = summaries
            may_stop = abs(overdose[:, 0] - self.settings.eliminate_above) < doubt[:, 0]
            return may_stop & (current[rows] == 0) | (
                self.is_nearly_tied(rates, doses[rows], doubt)
                if selects
                else self.step_is_close(current[rows], doses[rows], rates, overdose, doubt)
            )

        return self.summaries(trials, is_close)

    def propose(self, trials: Trials) -> Decisions:
        rates, overdose = self._summarise(trials)
        candidates, unsafe = self.steps(trials, rates, overdose), self._is_unsafe(trials, overdose)
        return Decisions(
            drawn(candidates, trials.uniform()),
            np.full(len(trials), self.plan.cohort_size),
            first_stop((unsafe, Stop.TOO_TOXIC)),
            unsafe[:, None] & self.order.available,
            candidates,
        )

    def select(self, trials: Trials) -> Conclusions:
        rates, overdose = self._summarise(trials, selects=True)
        eligible = self._selectable(trials) & ~self._is_unsafe(trials, overdose)[:, None]
        return Conclusions(drawn(self.nearest(rates, eligible), trials.uniform(1)), rates)

    def estimate(self, trials: Trials) -> Estimates:
        _, overdose = self._summarise(trials)
        return Estimates({"overdose": overdose}, {}, {})


class CopulaText(SteppingText[CopulaSettings]):
    method: Copula
    about = About(
        title="Copula",
        full_name="Copula regression, or the latent table",
        summary=(
            "Builds the combination's toxicity from what is known of each drug alone, and moves "
            "one step at a time."
        ),
        assumes="that those single-drug rates are about right.",
        rank=7,
        rationale=(
            "It builds on what is known of each drug alone, and estimates their interaction from "
            "the trial."
        ),
        references=(literature.COPULA,),
        next_dose=(
            "After any start-up, fit the model. Go up or down one step if sure enough that the "
            "dose is below or above the target, and otherwise stay."
        ),
        drugs=2,
        unconfirmed=(
            "Its cut-offs, its start-up, the Gumbel form with its prior, and sideways moves have "
            "not been checked against the paper.",
        ),
        is_doubtful=True,
        suggested_settings={"eliminate_above": 0.95},
    )

    @property
    def references(self) -> tuple[str, ...]:
        return (*[literature.LATENT_TABLE] * self.method.is_latent, *super().references)

    @property
    def unconfirmed(self) -> tuple[str, ...]:
        latent = (
            "The sign of the latent table's interaction is unconfirmed. Its moves here are the "
            "copula's, so it is only modelled after Yin and Yuan, and claims none of their results."
        )
        return (*super().unconfirmed, *[latent] * self.method.is_latent)

    def reason(self, trial: Trials, decision: Decisions) -> str:
        if self.method.start_up_doses(trial).any():
            return "The start-up goes on, raising one drug alone."
        return self.step_reason(trial, decision)

    def derived(self) -> dict[str, Any]:
        return super().derived() | {"power_range": list(self.method.powers)}

    def remarks(self) -> list[str]:
        stiff = "The latent table is slow to learn. It can go up straight after 2 DLTs in 3."
        return [stiff] * self.method.is_latent

    def rules_in_words(self) -> list[str]:
        settings = self.settings
        start_up = (
            "At first only the second drug is raised, one level for each cohort, until a DLT or "
            "its top level. Then it goes back to its lowest level, and the first drug is raised in "
            "the same way. A DLT at the lowest combination ends this start-up."
            + (
                " A drug also stops rising at a combination that is left out."
                if self.plan.grid.gaps
                else ""
            )
        )
        return [
            self.opening_in_words(),
            self.model_in_words(),
            *[start_up] * self.method.starts_up,
            self.step_in_words(),
            "The trial stops and selects no dose if it is at the lowest combination and the chance "
            f"that this is above the target is over {percent(settings.eliminate_above)}.",
            f"At the end, the {'tried ' if settings.tried_only else ''}combination estimated "
            "nearest the target is selected.",
        ]

    def details(self) -> list[Detail]:
        settings = self.settings
        power, interaction = (
            f"shape {precisely(shape)} and rate {precisely(rate)}"
            for shape, rate in (settings.power_prior, settings.interaction_prior)
        )
        formula = "p = 1 − [(1 − f^α)^{−γ} + (1 − g^β)^{−γ} − 1]^{−1/γ}"
        if settings.model == "gumbel":
            formula = "p = 1 − exp(−[(−ln(1 − f^α))^{1/γ} + (−ln(1 − g^β))^{1/γ}]^γ)"
        joint = f"a {settings.model.title()} copula"
        priors = f"Those of α and β are gamma distributions with {power}."
        if self.method.is_latent:
            joint, formula = "a latent table", "p = 1 − (1 − f^α)(1 − g^β)[1 + f^α g^β tanh(γ/2)]"
            priors = (
                "Those of α and β are uniform from "
                f"{listed(map(precisely, self.method.powers), 'to')}."
            )
        return [
            "Let f and g be the DLT rates expected of the first and the second drug alone. They "
            f"are joined by {joint}, with a binomial likelihood:",
            Formula(formula),
            f"The priors are independent. {priors} That of γ is a gamma distribution with "
            f"{interaction}.",
            *self.step_details(),
        ]

    def opening_step(self) -> str:
        return (
            "Start-up: raise each drug alone, until a DLT or its top level."
            if self.method.starts_up
            else ""
        )


METHOD, TEXT = Copula, CopulaText
