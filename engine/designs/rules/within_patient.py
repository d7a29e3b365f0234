"""Escalation within a patient: who may go up one level at the end of a cycle.

`to` "next" is option B of Simon et al., JNCI 1997;89:1138.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from engine.common.arrays import NO_DOSE, SLACK, Flags, Ints
from engine.common.problems import Fix, Problem
from engine.common.wording import percent, sentences
from engine.designs.core.abilities import DosesBySubgroup, ModelsAllArms
from engine.designs.core.method import Method
from engine.designs.core.plan import DoseOrder
from engine.designs.core.rule import Phase, Rule, RuleText
from engine.designs.core.safety_checks import SafetyChecks
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials
from engine.study import limits
from engine.study.declared import Kind, Setting
from engine.study.model import Timing
from engine.study.values import Frozen, Whole

UNTRIED = "A patient can then reach a dose that nobody has had."
_FEWEST_TO_CLEAR = 4
"""A patient's own first cycle, and then that of the next dose, must end before it is cleared."""


class Rises(Frozen):
    to: Annotated[
        Literal["cleared", "next"],
        Setting(
            Kind.CHOICE,
            "A patient may go up to",
            "A cleared dose is below the trial's current one, and had few DLTs in first cycles.",
            choices={"cleared": "The next dose, once it is cleared", "next": "The next dose"},
        ),
    ] = "cleared"
    most: Annotated[
        Annotated[Whole, Field(ge=1, le=limits.MAX_CYCLES)],
        Setting(Kind.NUMBER, "Most rises for one patient", "Each is by one level."),
    ] = 2


class WithinPatientSettings(Frozen):
    within_patient: Annotated[
        Rises | None,
        Setting(
            Kind.SETTINGS,
            "Let a patient's own dose rise",
            "At the end of a cycle, if they have had no DLT and no event of grade 2 or more.",
        ),
    ] = None


class WithinPatient(Rule[WithinPatientSettings]):
    Settings = WithinPatientSettings
    keys = ("within_patient",)
    phase = Phase.LATER_CYCLES

    def __init__(self, settings: WithinPatientSettings, method: Method[Any]) -> None:
        super().__init__(settings, method)
        assert settings.within_patient is not None
        self.to, self.most = settings.within_patient.to, settings.within_patient.most
        self.checks = SafetyChecks(method.order, method.start, self.plan, method.needs.pending)

    @classmethod
    def supported_keys(cls, method: type[Method[Any]], order: DoseOrder) -> tuple[str, ...]:
        return (
            cls.keys if order is DoseOrder.LADDER and not issubclass(method, ModelsAllArms) else ()
        )

    @classmethod
    def obstacle_in(cls, timing: Timing, has_step_up: bool) -> str:
        return "This needs 2 or more cycles. Add them, or turn it off." * (timing.cycles == 1)

    def one_up(self, trials: Trials, dose: Ints) -> Ints:
        """The level above each dose, or `NO_DOSE` if it is not one that a patient may go to."""
        above = self.plan.steps.above(trials, dose)
        within = np.minimum(above, self.method.doses - 1)
        allowed = (above == within) & ~self.plan.steps.removed[within]
        if self.to == "cleared":
            patients, dlts = trials.counts_at(within)
            is_low = dlts < (self.checks.high_rate - SLACK) * patients
            allowed &= (above < trials.current) & is_low
        return np.where(allowed, above, NO_DOSE)

    def in_doubt(self, trials: Trials) -> Flags:
        """The doses at or above one that looks toxic, in first cycles or with late DLTs."""
        checks = self.checks
        groups = checks.looks_toxic(trials) | checks.toxic(trials.over_all_cycles())
        return checks.at_or_above(groups)

    def describe(self, text: MethodText[Any]) -> RuleText:
        high = percent(self.checks.high_rate, 1)
        said = [
            "At the end of a cycle, a patient may go up one level if they have had no DLT, no "
            "treatment-related event of grade 2 or more, and "
            f"{'no earlier rise' if self.most == 1 else f'fewer than {self.most} earlier rises'}.",
            "That level must not be closed.",
            "It must also be cleared: it is below the trial's current dose, has a known "
            f"first-cycle outcome, and its first-cycle DLT rate is under {high}."
            if self.to == "cleared"
            else UNTRIED,
            text.settings.safety_net
            and "The safety net also forbids a rise to or past a dose whose first-cycle DLT rate "
            "holds back escalation, or which it would close if late DLTs counted.",
            text.settings.second_stage and "Patients of the second stage keep their dose.",
            "Nobody goes up while enrolment is paused, or after a stop for toxicity.",
            not self.method.needs.later_cycles
            and "For the trial's decisions, each patient counts at the dose of their first cycle.",
        ]
        cautions = []
        if self.to == "next":
            fix = Fix("Rise only to a cleared dose", {"within_patient": {"most": self.most}})
            cautions.append(Problem(("within_patient",), UNTRIED.replace(" then", ""), fix=fix))
        elif self.plan.timing.cycles < _FEWEST_TO_CLEAR and not self.method.needs.pending:
            message = (
                f"With {self.plan.timing.cycles} cycles, a patient has nearly always begun their "
                f"last before the next dose is cleared. Watch {_FEWEST_TO_CLEAR} or more."
            )
            cautions.append(Problem(("within_patient",), message, concerns_the_trial=False))
        if isinstance(self.method, DosesBySubgroup):
            message = "A patient's rise takes no account of their characteristics. Review each one."
            cautions.append(Problem(("within_patient",), message))
        return RuleText([sentences(*said[:4]), sentences(*said[4:])], cautions=cautions)


RULE = WithinPatient
