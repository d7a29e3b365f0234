"""Designs that give whichever combination within reach has its mean rate nearest the target."""

from abc import abstractmethod
from typing import Any, TypeVar

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem
from engine.common.wording import percent
from engine.designs.core.decisions import Conclusions, Decisions, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import any_of, drawn, only
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials, at
from engine.designs.methods.parts.moves import BEYOND_REACH, Diagonal, MoveLimits, Moves
from engine.designs.methods.two_drugs.parts.surface import (
    SurfaceMethod,
    SurfaceSettings,
    SurfaceText,
)
from engine.posterior.curves import logit

FROM_MEMORY = (
    "Its model, its priors and its rules are stated from memory, and have not been checked "
    "against the paper."
)
NEXT_DOSE = (
    "Fit the model. Of the combinations within reach, give the one estimated nearest the target."
)
_AMENDED = "Level 1 of each drug is that of the protocol in which the prior was stated."


class NearestSettings(SurfaceSettings):
    moves: Moves = "neighbours"
    diagonal: Diagonal = False


NearestSettingsT = TypeVar("NearestSettingsT", bound=NearestSettings)


class NearestMethod(SurfaceMethod[NearestSettingsT]):
    def __init__(self, settings: NearestSettingsT, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.moves = MoveLimits(self.order, settings.moves, settings.diagonal)
        first = plan.first_prior.settings["skeleton"] if plan.first_prior else self.skeletons
        self.first_skeletons = [np.array(each) for each in first]
        """Those before any amendment, on whose lowest levels the prior is built."""

    def guessed_log_odds(self, first: Any = None, second: Any = None) -> Any:
        """If the drugs act independently, at these rates. A drug left out is at its lowest."""
        f, g = (
            usual[0] if own is None else own
            for own, usual in zip((first, second), self.first_skeletons, strict=True)
        )
        return logit(1 - (1 - f) * (1 - g))

    @abstractmethod
    def is_unsafe(self, trials: Trials, summaries: Floats) -> Flags:
        """The trials that stop for toxicity."""

    def may_be_unsafe(self, summaries: Floats, doubt: Floats) -> Any:
        """The trials in which a more exact posterior could change that."""
        return False

    def summarise(self, trials: Trials, among: Flags) -> Floats:
        """Exact enough to find which of some doses is nearest the target."""

        def is_close(rows: Ints, summaries: Floats, doubt: Floats) -> Flags:
            is_tied = self.is_nearly_tied(summaries[0], among[rows], doubt)
            return is_tied | self.may_be_unsafe(summaries, doubt)

        return self.summaries(trials, is_close)

    def options(self, trials: Trials) -> Flags:
        current, barred = trials.current_or(self.start), trials.is_barred()
        options = self.moves.allowed(current, trials.patients > 0, barred)
        # With nothing open, the safety net stops the trial.
        return options | only(np.where(any_of(options), NO_DOSE, current), self.doses)

    def propose(self, trials: Trials) -> Decisions:
        summaries = self.summarise(trials, options := self.options(trials))
        candidates, unsafe = self.nearest(summaries[0], options), self.is_unsafe(trials, summaries)
        return Decisions(
            drawn(candidates, trials.uniform()),
            np.full(len(trials), self.plan.cohort_size),
            first_stop((unsafe, Stop.TOO_TOXIC)),
            unsafe[:, None] & self.order.available,
            candidates,
        )

    def select(self, trials: Trials) -> Conclusions:
        summaries = self.summarise(trials, tried := trials.patients > 0)
        chosen = self.nearest(summaries[0], tried & ~self.is_unsafe(trials, summaries)[:, None])
        return Conclusions(drawn(chosen, trials.uniform(1)), summaries[0])

    def falls_for_toxicity(self, trials: Trials) -> Flags:
        rates = self.summarise(trials, self.options(trials))[0]
        return at(rates, trials.current) > self.plan.target


class NearestText(SurfaceText[NearestSettingsT]):
    method: NearestMethod[NearestSettingsT]

    @abstractmethod
    def stop_in_words(self) -> str: ...

    @abstractmethod
    def why_stopped(self, trial: Trials) -> str:
        """The evidence, as a clause."""

    @abstractmethod
    def model_details(self) -> list[Detail]: ...

    def reason(self, trial: Trials, decision: Decisions) -> str:
        if decision.stop[0] == Stop.TOO_TOXIC:
            return f"{self.why_stopped(trial)}, so every dose is closed."
        dose = decision.next_dose[0]
        rate = self.method.summarise(trial, self.method.options(trial))[0, 0, dose]
        return (
            f"Of the combinations within reach, {self.label(dose)} is estimated nearest the "
            f"target, at {percent(rate, 0)}."
        )

    def cautions(self) -> list[Problem]:
        return self.method.moves.cautions()

    def rules_in_words(self) -> list[str]:
        return [
            self.opening_in_words(),
            self.model_in_words(),
            f"{self.method.moves.in_words()} Within those limits, the next cohort gets the "
            "combination estimated nearest the target.",
            self.stop_in_words(),
            "At the end, the tried combination estimated nearest the target is selected.",
        ]

    def details(self) -> list[Detail]:
        return [
            "Let f and g be the DLT rates expected of the first and the second drug alone. The "
            "guess at level i of the first drug and level j of the second is:",
            Formula("s_{ij} = 1 − (1 − f_i)(1 − g_j)"),
            *self.model_details(),
            *[_AMENDED] * (self.plan.first_prior is not None),
            *self.skeleton_tables(),
            f"Rates are estimated by their posterior means. Ties are drawn by lot. {BEYOND_REACH}",
        ]
