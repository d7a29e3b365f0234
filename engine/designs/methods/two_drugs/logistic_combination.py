"""A logistic model for two drugs, with interaction.

With u and v the logits of the two skeletons, logit p = β0 + β1 u + β2 v + β3 u v. The prior is cut
to where toxicity rises with each drug.

Riviere, Yuan, Dubois and Zohar, Pharm Stat 2014;13:247.
"""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Floats, Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem, never_stops, refusal
from engine.common.wording import counted, number, percent
from engine.designs.core import literature
from engine.designs.core.about import About
from engine.designs.core.decisions import Conclusions, Decisions, Estimates, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import any_of, best, drawn, is_near_thing, only
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.designs.methods.two_drugs.parts.surface import (
    EscalateAbove,
    Sideways,
    SteppingMethod,
    SteppingSettings,
    SteppingText,
)
from engine.designs.rules.stop_at_patients import EnoughPatients, SettleAt
from engine.posterior import surfaces
from engine.posterior.weighted_points import ROUNDING, Grade, WeightedPoints
from engine.study.declared import Kind, Setting
from engine.study.values import Flag, PatientCount, Rate

_PRIOR_VARIANCE = 10


class LogisticCombinationSettings(SteppingSettings):
    format_1_keys = ("stop_at_patients",)

    stop_at_patients: SettleAt = None
    sideways: Sideways = True
    escalate_above: EscalateAbove = 0.85
    start_up: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Begin by raising both drugs together",
            "Each rises by one level for each cohort until the first DLT. Then the model takes "
            "over.",
        ),
    ] = True
    eliminate_above: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Stop when this sure the lowest dose is too toxic",
            "Applies while the trial is at the lowest combination.",
            when_on=0.95,
        ),
    ] = 0.95
    stop_lowest_patients: Annotated[
        PatientCount | None,
        Setting(
            Kind.NUMBER,
            "Patients that the lowest dose needs for that stop",
            "Leave empty for two cohorts.",
            advanced=True,
            applies=lambda values: values["eliminate_above"] is not None,
        ),
    ] = None
    interval: Annotated[
        tuple[Rate, Rate] | None,
        Setting(
            Kind.RATE_RANGE,
            "DLT rates that count as on target",
            "The combination likeliest to lie in this range is selected.",
            advanced=True,
        ),
    ] = None


class LogisticCombination(SteppingMethod[LogisticCombinationSettings]):
    Settings = LogisticCombinationSettings
    needs = replace(SteppingMethod.needs, own_keys=("stop_at_patients",))

    def __init__(self, settings: LogisticCombinationSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.enough = EnoughPatients(settings.stop_at_patients)
        target, lattice = plan.target, self.order
        width = min(0.1, target / 2, (1 - target) / 2)
        self.interval = settings.interval or (round(target - width, 12), round(target + width, 12))
        if not self.interval[0] < target < self.interval[1]:
            message = f"Enter one rate below the target of {percent(target)}, and one above it."
            raise refusal(message, "interval")
        self.enough_to_stop = settings.stop_lowest_patients or 2 * plan.cohort_size
        first = plan.first_prior.settings["skeleton"] if plan.first_prior else self.skeletons
        self.posterior = WeightedPoints(
            surfaces.rising_logistic(self.skeletons, _PRIOR_VARIANCE, target, first),
            [target, *self.interval],
            Grade.of(2**20, self.doses, plan.is_live, plan.fineness),
        )
        row = np.minimum(lattice.row + 1, lattice.rows - 1)
        self._both_up = row * lattice.columns + np.minimum(lattice.column + 1, lattice.columns - 1)
        self.starts_up = self.may_start_up(settings.start_up)
        self._is_top = ~any_of(lattice.above)

    def start_up_doses(self, trials: Trials) -> Flags:
        current, is_open = trials.current_or(self.start), ~trials.is_barred()
        is_over = any_of((trials.dlts > 0) | (trials.in_cohorts_by_dose() > 0) & self._is_top)
        both = only(self._both_up[current], self.doses) & is_open
        doses = np.where(
            any_of(both)[:, None], both, self.order.upper_neighbours[current] & is_open
        )
        return doses & (~is_over & self.starts_up)[:, None]

    def _may_stop(self, trials: Trials) -> Flags:
        has_enough = (trials.current == 0) & (trials.patients[:, 0] >= self.enough_to_stop)
        return has_enough & ~any_of(self.start_up_doses(trials))

    def chances(self, trials: Trials, selects: bool = False) -> tuple[Floats, Floats, Floats]:
        """The mean rates, and the chances of being above the target and of being on it."""
        current, barred = trials.current_or(self.start), trials.is_barred()
        may_stop, by_model = self._may_stop(trials), ~any_of(self.start_up_doses(trials))
        if not self.settings.stop_at_patients:
            by_model &= trials.enrolled < self.plan.max_patients

        def is_close(rows: Ints, summaries: Floats, doubt: Floats) -> Flags:
            # With so wide a prior the weights are uneven, so the points do less well than usual.
            (rates, overdose, not_under, over), doubt = summaries, 2 * doubt
            if selects:
                tried = trials.patients[rows] > 0
                return is_near_thing(not_under - over, tried, ROUNDING, doubt, ROUNDING)
            is_near = abs(overdose[:, 0] - (self.settings.eliminate_above or np.inf)) < doubt[:, 0]
            is_open = self.step_is_close(current[rows], barred[rows], rates, overdose, doubt)
            return may_stop[rows] & is_near | by_model[rows] & is_open

        rates, overdose, not_under, over = self.summaries(trials, is_close)
        return rates, overdose, np.maximum(not_under - over, 0)

    def propose(self, trials: Trials) -> Decisions:
        settings, (rates, overdose, _) = self.settings, self.chances(trials)
        candidates = self.steps(trials, rates, overdose)
        dose = drawn(candidates, trials.uniform())
        unsafe = self._may_stop(trials) & (overdose[:, 0] > (settings.eliminate_above or np.inf))
        settled = self.enough.at(trials, dose)
        stop = first_stop((unsafe, Stop.TOO_TOXIC), (settled, Stop.SETTLED))
        size = np.full(len(trials), self.plan.cohort_size)
        return Decisions(dose, size, stop, unsafe[:, None] & self.order.available, candidates)

    def select(self, trials: Trials) -> Conclusions:
        rates, _, on_target = self.chances(trials, selects=True)
        selected = drawn(best(on_target, trials.patients > 0, ROUNDING), trials.uniform(1))
        (rows,) = np.nonzero(self._may_stop(trials) | bool(self.settings.stop_at_patients))
        if len(rows):
            decided = self.propose(trials.take(rows))
            selected[rows] = np.select(
                [decided.stop == Stop.TOO_TOXIC, decided.stop == Stop.SETTLED],
                [NO_DOSE, decided.next_dose],
                selected[rows],
            )
        return Conclusions(selected, rates)

    def estimate(self, trials: Trials) -> Estimates:
        _, overdose, on_target = self.chances(trials)
        return Estimates({"overdose": overdose, "on_target": on_target}, {}, {})


class LogisticCombinationText(SteppingText[LogisticCombinationSettings]):
    method: LogisticCombination
    about = About(
        title="Logistic",
        full_name="Logistic model with interaction",
        summary=(
            "Models both drugs and their interaction, and takes one step when it is sure enough "
            "which side of the target it is on."
        ),
        assumes="a logistic surface, built on the rates that you expect of each drug alone.",
        rank=10,
        rationale=(
            "It models each drug and their interaction, so that every outcome informs every "
            "combination."
        ),
        references=(literature.LOGISTIC_COMBINATION,),
        next_dose=(
            "After any start-up, fit the model. Go up or down one step if sure enough that the "
            "dose is below or above the target, and otherwise stay."
        ),
        drugs=2,
    )

    def reason(self, trial: Trials, decision: Decisions) -> str:
        settled = f" The dose that would come next has {self.method.enough.in_words}."
        reason = (
            "Nobody has had a DLT, so the start-up goes on."
            if self.method.start_up_doses(trial).any()
            else self.step_reason(trial, decision)
        )
        return reason + (settled if decision.stop[0] == Stop.SETTLED else "")

    def derived(self) -> dict[str, Any]:
        own = {
            "interval": list(self.method.interval),
            "stop_lowest_patients": self.method.enough_to_stop,
        }
        return super().derived() | own

    def cautions(self) -> list[Problem]:
        both = Problem(
            ("start_up",),
            "The start-up raises both drugs at once, past combinations that nobody has had. Turn "
            "it off, or turn on the safety net, to raise one at a time.",
            is_met_by_net=True,
        )
        has_diagonal = self.method.starts_up and min(self.plan.grid.shape) > 1
        never = [never_stops("eliminate_above", 0.95)] * (not self.settings.eliminate_above)
        return never + [both] * has_diagonal

    def rules_in_words(self) -> list[str]:
        settings, (low, high) = self.settings, map(percent, self.method.interval)
        start_up = (
            "Until the first DLT or a highest combination, each drug that can rise does so by one "
            "level for each cohort. If that combination may not be given, one step up is drawn by "
            "lot."
        )
        stop = (
            "The trial stops and selects no dose if it is at the lowest combination, this has "
            f"{counted(self.method.enough_to_stop, 'patient')} or more, and the chance that it is "
            f"above the target is over {percent(settings.eliminate_above or 1)}."
        )
        return [
            self.opening_in_words(),
            self.model_in_words(),
            *[start_up] * self.method.starts_up,
            self.step_in_words(),
            *[stop] * bool(settings.eliminate_above),
            *(
                f"{each} That dose is selected."
                for each in self.method.enough.at_next_dose().paragraphs
            ),
            f"At the end, the tried combination likeliest to have a DLT rate from {low} to {high} "
            "is selected.",
        ]

    def details(self) -> list[Detail]:
        return [
            "Let f and g be the DLT rates expected of the first and the second drug alone, with u "
            "= logit f and v = logit g. The likelihood is binomial, and the model is:",
            Formula("logit p = β_0 + β_1 u + β_2 v + β_3 u v"),
            "The priors of the intercept and the interaction are normal, with mean 0 and variance "
            f"{number(_PRIOR_VARIANCE)}. Those of the two slopes are exponential, with mean 1. "
            "Their joint prior is cut to where, at every level:",
            Formula("β_1 + β_3 v ≥ 0"),
            Formula("β_2 + β_3 u ≥ 0"),
            *self.step_details(),
        ]

    def opening_step(self) -> str:
        return "Start-up: raise both drugs together, until a DLT." if self.method.starts_up else ""

    def endings(self) -> dict[Stop, str]:
        return dict(self.method.enough.at_next_dose().endings)


METHOD, TEXT = LogisticCombination, LogisticCombinationText
