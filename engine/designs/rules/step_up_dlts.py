"""Step-up DLTs kept apart: they judge the step-up doses, and not the full dose."""

from functools import lru_cache
from operator import le
from typing import Annotated, Any, Literal

import numpy as np

from engine.common.arrays import NO_DOSE, SLACK, Flags, Floats, Ints
from engine.common.problems import Problem
from engine.common.wording import counted, percent, short_of_certain
from engine.designs.core.abilities import DosesBySubgroup, ModelsAllArms
from engine.designs.core.correct_doses import EXCESS_MARGIN
from engine.designs.core.decisions import Conclusions, Decisions, Stop
from engine.designs.core.draws import any_of, with_all_above
from engine.designs.core.elimination import FEWEST_TO_CLOSE, Elimination, chance_above
from engine.designs.core.lowering import highest_below, lower
from engine.designs.core.method import Method
from engine.designs.core.plan import DoseOrder
from engine.designs.core.rule import Guard, Reason, RuleText
from engine.designs.core.safety_checks import TOXIC_CUTOFF
from engine.designs.core.text import MethodText
from engine.designs.core.trials import StepUpCounts, Trials, at
from engine.study.declared import Kind, Setting
from engine.study.lattice import reached
from engine.study.model import Timing
from engine.study.settings import DesignSettings
from engine.study.step_up import Amounts, paired
from engine.study.values import Frozen


class StepUpSettings(Frozen):
    step_up_dlts: Annotated[
        Literal["count", "apart"],
        Setting(
            Kind.CHOICE,
            "A DLT before the first full dose",
            "Kept apart, its patient is replaced, and it counts against every level that has the "
            "same or larger step-up doses.",
            choices={"count": "Counts as any DLT at that level", "apart": "Is kept apart"},
        ),
    ] = "count"


@lru_cache(maxsize=64)
def _compared(levels: tuple[Amounts, ...], former: tuple[Amounts, ...]) -> tuple[Ints, Flags]:
    """A pool is a level's step-up doses, or former ones.

    Gives which pools are the same, and the levels that each closes if it is too toxic.
    """
    pairs = [[paired(own, other) for other in levels + former] for own in levels + former]
    alike = np.array([[own == other for own, other in row] for row in pairs], np.int16)
    as_high = [[all(map(le, *pair)) for pair in row[: len(levels)]] for row in pairs]
    return alike, with_all_above(np.array(as_high))


class StepUpApart(Guard):
    Settings = StepUpSettings
    keys = ("step_up_dlts",)
    rank = -1

    def __init__(self, settings: DesignSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        step_up = self.plan.grid.agents[0].step_up
        assert step_up is not None
        self.full_day, self._amounts = step_up.full_day, step_up.doses
        self._test = Elimination(self.plan.target, TOXIC_CUTOFF)

    @classmethod
    def supported_keys(cls, method: type[Method[Any]], order: DoseOrder) -> tuple[str, ...]:
        replaces = not issubclass(method, DosesBySubgroup | ModelsAllArms)
        return cls.keys if replaces and order is DoseOrder.LADDER else ()

    @classmethod
    def obstacle_in(cls, timing: Timing, has_step_up: bool) -> str:
        return "" if has_step_up else "The drug has no step-up doses. Remove this."

    def _reached(self, trials: Trials) -> Ints:
        """The known outcomes, and the pending patients who are through their level's steps."""
        history = trials.history
        if history.pending is None or history.followup is None or not trials.pending.any():
            return trials.patients
        has_reached = history.pending & (history.followup >= self.full_day - SLACK)
        if history.had_former_steps is not None:
            has_reached &= ~history.had_former_steps
        return trials.patients + history.by_dose(has_reached, self.method.doses)

    def _pooled(self, reached: Ints, apart: StepUpCounts) -> tuple[Ints, Ints, Flags]:
        """The patients and DLTs as [trial, pool], and the levels that each pool would close."""
        alike, closes = _compared(self._amounts, tuple(apart.former))
        patients, dlts = (
            np.column_stack([own, *(each[:, at] for each in apart.former.values())]) @ alike
            for at, own in enumerate((reached + apart.patients, apart.dlts))
        )
        return patients, dlts, closes

    def closed_by(self, patients: Ints, apart: StepUpCounts | None) -> Flags:
        """From the evaluable `patients` who have had the full dose, and those kept apart."""
        if apart is None:
            return np.zeros(patients.shape, bool)
        patients, dlts, closes = self._pooled(patients, apart)
        return reached(self._test.closes(patients, dlts), closes)

    def closed(self, trials: Trials) -> Flags:
        return self.closed_by(self._reached(trials), trials.step_up)

    def forbidden(self, trials: Trials) -> Flags:
        return self.closed(trials)

    def barred(self, trials: Trials) -> Flags:
        return self.closed(trials)

    def apply(self, trials: Trials, decisions: Decisions) -> Flags:
        closed = self.closed(trials)
        has_acted = any_of(closed & ~decisions.closed)
        decisions.closed = decisions.closed | closed
        if decisions.futile is not None:
            decisions.futile = decisions.futile & ~closed
        has_acted |= lower(self.method, trials, decisions, closed)
        has_none = ~any_of(self.plan.grid.available & ~closed & ~self.method.order.removed)
        decisions.stop_for_toxicity(has_none)
        return has_acted | has_none

    def restrict(self, trials: Trials, conclusions: Conclusions) -> None:
        closed, selected, method = self.closed(trials), conclusions.selected, self.method
        if len(rows := np.flatnonzero((selected >= 0) & at(closed, selected))):
            these = trials.take(rows)
            among = ~closed[rows] & ~method.propose(these).closed & ~method.order.removed
            among &= these.patients > 0
            selected[rows] = highest_below(method.order, selected[rows], among, these.patients)

    def judged(self, rates: Floats, step_up_rates: Floats) -> Floats:
        """True DLT rates, with 1 at the levels that their true step-up DLT rates rule out."""
        is_toxic = step_up_rates[None] > self.plan.target + EXCESS_MARGIN + SLACK
        return np.where(reached(is_toxic, _compared(self._amounts, ())[1])[0], 1.0, rates)

    def describe(self, text: MethodText[Any]) -> RuleText:
        rule = (
            f"A patient with a DLT before the full dose on day {self.full_day} is not evaluable "
            "for their level, and is replaced. Such step-up DLTs are judged apart. Everyone with "
            "the same step-up doses is pooled, once they have reached the full dose or had a "
            f"step-up DLT. With {FEWEST_TO_CLOSE} or more of them, those step-up doses are too "
            "toxic if the chance that their DLT rate exceeds the target is over "
            f"{percent(TOXIC_CUTOFF)}, under a uniform prior. Every level whose step-up doses are "
            "all at least as high is then closed, with all above it. With none left, the trial "
            "stops and selects no dose."
        )
        unstated = Problem(
            ("step_up_dlts",),
            "A scenario that states no step-up DLT rates is simulated with no step-up DLTs. State "
            "them in the scenarios.",
            concerns_the_trial=False,
        )
        return RuleText(
            [rule],
            "Give no level whose step-up doses are too toxic.",
            endings={Stop.TOO_TOXIC: "do the step-up DLTs close every level"},
            cautions=[unstated] * (not self.plan.draws_step_up_dlts),
            names_uniform_prior=True,
        )

    def why_not(self, trial: Trials, dose: int) -> str:
        assert trial.step_up is not None
        dose = int(self.closed(trial)[0].argmax()) if dose < 0 else dose
        (patients,), (dlts,), closes = self._pooled(self._reached(trial), trial.step_up)
        pool = int((self._test.closes(patients, dlts) & closes[:, dose]).argmax())
        grid, lowest = self.plan.grid, int(closes[pool].argmax())
        chance = short_of_certain(chance_above(self.plan.target, patients[pool], dlts[pool]))
        if pool < grid.size:
            steps = f"step-up doses of {grid.in_a_sentence(pool)}"
        else:
            amounts = list(trial.step_up.former)[pool - grid.size]
            steps = f"former step-up doses of {grid.ladders[0].steps_in_words(amounts)}"
        return (
            f"Of {counted(patients[pool], 'patient')} with the {steps}, {dlts[pool]} had a "
            f"step-up DLT. The chance that this rate is above the target is {chance}, so "
            + (
                f"{grid.in_a_sentence(lowest)} is closed, with all above it."
                if lowest
                else "every dose is closed."
            )
        )

    def explain(self, trial: Trials, before: Decisions, after: Decisions) -> Reason:
        is_alone = after.stop[0] == Stop.TOO_TOXIC and before.stop[0] != Stop.TOO_TOXIC
        return Reason(self.why_not(trial, NO_DOSE), stands_alone=is_alone)


RULE = StepUpApart
