"""What the designs share that build a surface from each drug's own DLT rates."""

from abc import abstractmethod
from typing import Annotated, Any, TypeVar

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.problems import refusal
from engine.common.wording import percent
from engine.designs.core.abilities import HasPosterior
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.details import Detail, in_rows
from engine.designs.core.draws import any_of, best, is_near_thing, only
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.plan import Plan
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at
from engine.designs.methods.two_drugs.parts.symmetry import evened
from engine.designs.rules.titration import TitrationSettings
from engine.posterior.weighted_curves import Curves
from engine.posterior.weighted_points import ROUNDING, IsClose, WeightedPoints
from engine.study.declared import Kind, Setting
from engine.study.settings import DesignSettings
from engine.study.values import Flag, Rate, Skeleton

Sideways = Annotated[
    Flag,
    Setting(Kind.FLAG, "One drug may rise while the other falls", "By one level each."),
]
EscalateAbove = Annotated[
    Rate,
    Setting(
        Kind.RATE,
        "Go up when this sure the dose is below the target",
        "This and the next must add up to more than 100%.",
        advanced=True,
    ),
]


class SurfaceSettings(DesignSettings, TitrationSettings):
    skeleton: Annotated[
        tuple[Skeleton, Skeleton] | None,
        Setting(
            Kind.CURVE_OF_EACH_DRUG,
            "Expected DLT rates of each drug alone",
            "In per cent, from earlier trials. Unless you change them, each drug's top dose is "
            "taken to be its own MTD.",
        ),
    ] = None


class SteppingSettings(SurfaceSettings):
    sideways: Sideways = False
    escalate_above: EscalateAbove = 0.8
    deescalate_above: Annotated[
        Rate,
        Setting(
            Kind.RATE,
            "Go down when this sure the dose is above the target",
            "A lower value is more cautious.",
            advanced=True,
        ),
    ] = 0.45


SurfaceSettingsT = TypeVar("SurfaceSettingsT", bound=SurfaceSettings)
SteppingSettingsT = TypeVar("SteppingSettingsT", bound=SteppingSettings)


class SurfaceMethod(Method[SurfaceSettingsT], HasPosterior):
    posterior: WeightedPoints
    needs = Needs(uniforms=True, barred=True)
    is_symmetric = True
    """Whether the model is the same with the two drugs exchanged."""

    def __init__(self, settings: SurfaceSettingsT, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.skeletons = self._skeleton(0), self._skeleton(1)

    def _skeleton(self, drug: int) -> Floats:
        levels = self.plan.grid.shape[drug]
        if self.settings.skeleton is None:
            return self.plan.target * np.arange(1, levels + 1) / levels
        if len(self.settings.skeleton[drug]) != levels:
            raise refusal(
                f"Give one rate for each of this drug's {levels} doses.", "skeleton", drug
            )
        return np.array(self.settings.skeleton[drug])

    def prior_settings(self) -> dict[str, Any]:
        return {"skeleton": [each.tolist() for each in self.skeletons]}

    @property
    def effort(self) -> float:
        return self.doses / 2 * self.plan.fineness / self.plan.cohort_size

    def may_start_up(self, is_wanted: bool) -> bool:
        """Single patients take the place of any start-up."""
        return is_wanted and not (self.settings.titration and self.plan.cohort_size > 1)

    def summaries(self, trials: Trials, is_close: IsClose) -> Floats:
        found = self.posterior.summarise(trials.patients, trials.dlts, is_close)
        if not self.is_symmetric:
            return found
        return evened(found, self.order, self.skeletons, trials.patients, trials.dlts)

    def posterior_curves(self, trial: Trials) -> Curves:
        return self.posterior.weighted([trial.dlts[0], trial.patients[0] - trial.dlts[0]]).curves[0]

    def chances_above(self, trials: Trials, rate: float) -> Floats:
        return self.posterior.chances_above(rate, (trials.dlts, trials.patients - trials.dlts))

    def nearest(self, rates: Floats, among: Flags) -> Flags:
        return best(-abs(rates - self.plan.target), among, ROUNDING)

    def is_nearly_tied(self, rates: Floats, among: Flags, doubt: Floats) -> Flags:
        # A mean rate varies far less than a probability does.
        return is_near_thing(-abs(rates - self.plan.target), among, ROUNDING, doubt / 8, ROUNDING)

    @staticmethod
    def has_backfill_dlt(trials: Trials) -> Flags:
        """Any DLT ends a start-up, although only the cohorts' patients carry it on."""
        if (backfill := trials.history.backfill) is None:
            return np.zeros(len(trials), bool)
        return any_of(backfill & trials.history.dlt & trials.known())


class SurfaceText(MethodText[SurfaceSettingsT]):
    method: SurfaceMethod[SurfaceSettingsT]

    def derived(self) -> dict[str, Any]:
        return {"skeleton": [each.tolist() for each in self.method.skeletons]}

    def model_in_words(self) -> str:
        return (
            "Before each decision, a Bayesian model is fitted to all patients. It builds the DLT "
            "rate of each combination from the rates expected of each drug alone."
        )

    def skeleton_tables(self) -> list[Detail]:
        return [
            in_rows(
                f"The rates expected of the {which} drug alone.",
                "Dose",
                (ladder.in_words(at, with_name=True) for at in ladder.steps),
                {symbol: rates},
            )
            for which, symbol, ladder, rates in zip(
                ("first", "second"),
                "fg",
                self.plan.grid.ladders,
                self.method.skeletons,
                strict=True,
            )
        ]


class SteppingMethod(SurfaceMethod[SteppingSettingsT]):
    """Takes one step up or down, when sure enough which side of the target its dose is on."""

    def __init__(self, settings: SteppingSettingsT, plan: Plan) -> None:
        super().__init__(settings, plan)
        if settings.escalate_above + settings.deescalate_above <= 1:
            message = "The cut-offs for going up and down must add up to more than 100%. Raise one."
            raise refusal(message, "escalate_above")
        self._adjacent = self.order.neighbours | self.order.sideways & settings.sideways

    def _options(self, current: Ints, rates: Floats, overdose: Floats) -> Flags:
        risk, rise = at(overdose, current)[:, None], rates - at(rates, current)[:, None]
        # The model ranks a step along one drug exactly. A sideways step must clear the rounding.
        higher = self.order.at_or_above[current] | (rise > ROUNDING)
        lower = self.order.at_or_below[current] | (rise < -ROUNDING)
        rises, falls = (
            1 - risk > self.settings.escalate_above,
            risk > self.settings.deescalate_above,
        )
        return self._adjacent[current] & np.where(rises, higher, lower & falls)

    def step_is_close(
        self, current: Ints, barred: Flags, rates: Floats, overdose: Floats, doubt: Floats
    ) -> Flags:
        cutoffs = np.array([1 - self.settings.escalate_above, self.settings.deescalate_above])
        is_near = any_of(abs(at(overdose, current)[:, None] - cutoffs) < doubt)
        options = self._options(current, rates, overdose) & ~barred
        return is_near | self.is_nearly_tied(rates, options, doubt)

    def steps(self, trials: Trials, rates: Floats, overdose: Floats) -> Flags:
        """The doses to draw from: those of any start-up, or a step, or else the current one."""
        current, opening = trials.current_or(self.start), self.start_up_doses(trials)
        steps = self.nearest(rates, self._options(current, rates, overdose) & ~trials.is_barred())
        steps |= only(np.where(any_of(steps), NO_DOSE, current), self.doses)
        return np.where(any_of(opening)[:, None], opening, steps)

    @abstractmethod
    def start_up_doses(self, trials: Trials) -> Flags:
        """None once the model has taken over."""


class SteppingText(SurfaceText[SteppingSettingsT]):
    method: SteppingMethod[SteppingSettingsT]

    def step_reason(self, trial: Trials, decision: Decisions) -> str:
        current = trial.current_or(self.method.start)[0]
        risk = self.method.estimate(trial).per_dose["overdose"][0, current]
        call = "which calls for staying"
        if decision.stop[0] == Stop.TOO_TOXIC:
            call = "so every dose is closed"
        elif (
            rises := 1 - risk > self.settings.escalate_above
        ) or risk > self.settings.deescalate_above:
            call = f"which calls for a {'higher' if rises else 'lower'} dose"
            call += ", but there is none" if decision.next_dose[0] == current else ""
        return (
            f"The chance that {self.label(current)} is above the target is {percent(risk, 0)}, "
            f"{call}."
        )

    def step_in_words(self) -> str:
        settings = self.settings
        sideways = (
            ", or has one level more of one and one less of the other" if settings.sideways else ""
        )
        return (
            "The dose goes up if the chance that it is below the target is over "
            f"{percent(settings.escalate_above)}, and down if the chance that it is above is over "
            f"{percent(settings.deescalate_above)}. It goes to the neighbour in that direction "
            "whose posterior mean is nearest the target. A neighbour differs by one level of one "
            f"drug{sideways}."
        )

    def step_details(self) -> list[Detail]:
        return [
            *self.skeleton_tables(),
            "Rates are estimated by their posterior means, which also say whether a neighbour lies "
            "up or down. Ties are drawn by lot. With no neighbour in that direction, the dose "
            "stays. The stop for toxicity applies only once any start-up is over.",
        ]

    def tuning(self) -> dict[str, list[Any]]:
        return {"escalate_above": [0.7, 0.8, 0.9], "deescalate_above": [0.35, 0.45, 0.55]}
