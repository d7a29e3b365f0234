"""A limit on how far the amount may rise from one cohort to the next."""

from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats
from engine.common.problems import Problem, refusal
from engine.common.wording import percent
from engine.designs.core.decisions import Decisions
from engine.designs.core.draws import any_of
from engine.designs.core.method import Method
from engine.designs.core.phrases import by_run
from engine.designs.core.plan import DoseOrder, Plan
from engine.designs.core.rule import Phase, Reason, RuleText
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at
from engine.designs.rules.parts.cohort_rule import CohortRule
from engine.study.declared import Kind, Setting
from engine.study.lattice import within_reach
from engine.study.limits import MAX_DOSES
from engine.study.values import Frozen, Increase


def increase_setting(*, advanced: bool) -> Setting:
    return Setting(
        Kind.RATE,
        "Largest increase in dose",
        "From one cohort to the next. 100% allows a doubling.",
        advanced=advanced,
        when_on=1.0,
    )


class IncreaseSettings(Frozen):
    max_increase: Annotated[Increase | None, increase_setting(advanced=True)] = None
    max_increase_by_dose: Annotated[
        Annotated[tuple[Increase, ...], Field(max_length=MAX_DOSES)] | None,
        Setting(
            Kind.RATE_BY_DOSE,
            "Largest increase from each dose",
            "In per cent, one for each dose but the highest, such as 100 100 50 33.",
            advanced=True,
        ),
    ] = None


def increases_of(settings: IncreaseSettings, doses: int) -> Floats:
    """The largest increase from each dose, which is infinite where there is no limit."""
    increases = np.full(doses, settings.max_increase or np.inf)
    for dose, increase in enumerate((settings.max_increase_by_dose or ())[:doses]):
        increases[dose] = min(increases[dose], increase)
    return increases


def amounts_of(plan: Plan) -> Floats:
    """The amounts, as [drug, dose]. A drug that an arm adds at some dose is not limited there."""
    if plan.arm and len(plan.arm.varying) > 1:
        return np.where(plan.arm.amounts > 0, plan.arm.amounts, np.nan).T
    grid = plan.grid
    levels = zip(grid.agents, (grid.lattice.row, grid.lattice.column), strict=False)
    return np.array([np.array(agent.doses)[level] for agent, level in levels])


def reach_of(increases: Any, method: Method[Any], amounts: Floats | None = None) -> Flags:
    """Which moves keep every drug within the increases, as [current dose, next dose]."""
    amounts = amounts_of(method.plan) if amounts is None else amounts
    with np.errstate(invalid="ignore"):
        too_far = amounts[:, None] > (amounts * (1 + increases + SLACK))[..., None]
    return ~too_far.any(axis=0) | method.order.at_or_below


class MaxIncrease(CohortRule[IncreaseSettings]):
    Settings = IncreaseSettings
    keys = ("max_increase", "max_increase_by_dose")
    ladder_keys = ("max_increase_by_dose",)
    phase = Phase.LIMIT

    def __init__(self, settings: IncreaseSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        steps, doses = settings.max_increase_by_dose, method.doses
        if steps is not None and len(steps) not in (doses - 1, doses):
            message = f"Give {doses - 1} limits: one for each dose but the highest."
            raise refusal(message, "max_increase_by_dose")
        self.increases = increases_of(settings, doses)
        self.reach = reach_of(self.increases, method)

    @classmethod
    def supported_keys(cls, method: type[Method[Any]], order: DoseOrder) -> tuple[str, ...]:
        """A path's steps have no amounts, but the BLRM takes the step numbers for them."""
        if order is DoseOrder.PATH and "max_increase" not in method.Settings.format_1_keys:
            return ()
        return super().supported_keys(method, order)

    def barred(self, trials: Trials) -> Flags:
        too_far = ~self.reach[self.plan.steps.rises_from(trials)]
        return too_far & (trials.current != NO_DOSE)[:, None]

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        current, dose = self.plan.steps.rises_from(trials), decisions.next_dose
        if self.is_partly_ordered:
            could_rise = self.hold_on_grid(trials, decisions, self.barred(trials))
            return could_rise & any_of(self.method.order.upper_neighbours & ~self.reach)[current]
        within = np.maximum.accumulate(self.reach * np.arange(self.method.doses), axis=1)
        lowered = within[current, dose]
        is_held = self.moves(trials, decisions) & (lowered < dose) & ~at(decisions.closed, lowered)
        decisions.give(is_held, lowered)
        return is_held

    def _step_out_of_reach(self) -> list[list[int]]:
        """The lowest step that the limit keeps every trial from, if there is one."""
        order, start = self.method.order, np.arange(self.method.doses) == self.method.start
        moves = self.reach & order.neighbours if self.is_partly_ordered else self.reach
        found = within_reach(start, moves)
        return np.argwhere(order.upper_neighbours & found[:, None] & ~found).tolist()[:1]

    def _optional_cautions(self, text: MethodText[Any]) -> list[Problem]:
        required = np.flatnonzero(~self.plan.steps.optional).tolist()
        return [
            Problem(
                ("optional_levels",),
                f"The step from {text.label(low)} to {text.label(high)} is larger than the limit "
                "on increases, so the trial cannot rise there until a DLT. Raise the limit, or "
                "make the dose between them an ordinary one.",
            )
            for low, high in pairwise(required)
            if high > low + 1 and not self.reach[low, high]
        ]

    def describe(self, text: MethodText[Any]) -> RuleText:
        if self.settings.max_increase_by_dose:
            steps = by_run(self.plan.grid, list(map(percent, self.increases[:-1])), "from")
            rule = f"From one cohort to the next, the dose rises by at most {steps}."
            key, step = "max_increase_by_dose", "Keep within the limit on increases."
        else:
            most = percent(self.increases[0])
            rule = f"No dose rises by more than {most} at a time."
            key, step = "max_increase", f"Rise by at most {most}."
        cautions = [
            Problem(
                (key,),
                f"The step from {text.label(low)} to {text.label(high)} is larger than the limit "
                "on increases, so the trial can never take it. Raise the limit, or add a dose "
                "between them.",
            )
            for low, high in self._step_out_of_reach()
        ]
        return RuleText([rule], step, cautions=cautions + self._optional_cautions(text))

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        dose = self.plan.steps.rises_from(trial)[0]
        limit = percent(self.increases[dose])
        return Reason(
            f"From {self.plan.grid.in_a_sentence(dose)} the dose may rise by at most {limit}."
        )


RULE = MaxIncrease
