"""The 3+3 design.

A dose passes with 0 DLTs in 3 or at most 1 in 6. With 1 in 3 it gets three more patients, and 2
DLTs close it. The highest open dose that has passed is selected.

Storer, Biometrics 1989;45:925. Korn et al., Stat Med 1994;13:1799.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.common.problems import Problem
from engine.common.wording import percent
from engine.designs.core import literature
from engine.designs.core.abilities import AllowsBackfill, FillsOwnCohorts
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Conclusions, Decisions, Stop, first_stop
from engine.designs.core.draws import with_all_above
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at, highest
from engine.study.declared import Kind, Setting
from engine.study.generated import stepped
from engine.study.settings import DesignSettings
from engine.study.values import Flag

Deescalate = Annotated[
    Flag,
    Setting(
        Kind.FLAG,
        "Confirm the selected dose in six patients",
        "When a dose proves too toxic and the one below has had only three patients, treat "
        "three more there before selecting it.",
    ),
]


class ThreePlusThreeSettings(DesignSettings):
    deescalate: Deescalate = False


class ThreePlusThree(Method[ThreePlusThreeSettings], FillsOwnCohorts, AllowsBackfill):
    Settings = ThreePlusThreeSettings
    needs = Needs(only_counts=True, ignores=("target", "max_patients", "cohort_size"))
    largest_cohort = 3

    def in_cohorts(self, trials: Trials) -> Trials:
        """The trials as the rule counts them, which is without any planned backfill."""
        if not self.settings.backfill or trials.history.backfill is None:
            return trials
        dlts = trials.history.by_dose(trials.cohort_rows() & trials.history.dlt, self.doses)
        return replace(trials, patients=trials.in_cohorts_by_dose(), dlts=dlts)

    def closed(self, trials: Trials) -> Flags:
        by_all = (trials.dlts >= 2) & (3 * trials.dlts >= trials.patients)
        return closed_by_two(self.in_cohorts(trials)) | with_all_above(by_all)

    def passed(self, trials: Trials) -> Flags:
        counted = self.in_cohorts(trials)
        patients, dlts = counted.patients, counted.dlts
        return ((patients >= 3) & (dlts == 0)) | ((patients >= 6) & (dlts <= 1))

    def clears_for_backfill(self, trials: Trials) -> Flags:
        return ~self.closed(trials)

    def propose(self, trials: Trials) -> Decisions:
        closed = self.closed(trials)
        top_open = highest(~closed)
        current = trials.current_or(self.start)
        working = np.minimum(current, top_open)
        passed = at(self.passed(trials), working)
        rises = passed & (working < highest(~closed & ~self.order.removed))
        finished = passed & ~rises
        if self.settings.deescalate:
            finished &= (top_open == self.doses - 1) | (at(trials.patients, working) >= 6)
        next_dose = np.where(rises, self.plan.steps.above(trials, working), working)
        return Decisions(
            next_dose=next_dose,
            cohort_size=self._fill(at(self.in_cohorts(trials).patients, next_dose)),
            stop=first_stop((top_open == NO_DOSE, Stop.TOO_TOXIC), (finished, Stop.RULE_COMPLETE)),
            closed=closed,
        )

    @staticmethod
    def _fill(patients: Ints) -> Ints:
        return np.where(patients < 6, 3 - patients % 3, 3)

    def size_at(self, trials: Trials, dose: Ints) -> Ints:
        patients = at(self.in_cohorts(trials).patients, dose)
        return self._fill(patients) * (patients < 6)

    def select(self, trials: Trials) -> Conclusions:
        return Conclusions(
            highest(self.passed(trials) & ~self.closed(trials) & ~self.order.removed),
            trials.observed_rates(),
        )


class ThreePlusThreeText(MethodText[ThreePlusThreeSettings]):
    method: ThreePlusThree
    about = About(
        title="3+3",
        full_name="Traditional 3+3",
        summary="The familiar rule, useful as a yardstick. It is small and cautious, but it has "
        "no target and often stops below the right dose.",
        assumes="only that toxicity rises with dose.",
        rank=10,
        purpose=Purpose.TABLE,
        rationale=(
            "It is the traditional rule, which is simple to run and cautious, but which has no "
            "explicit target."
        ),
        references=(literature.STORER,),
        suggested_for=("undecided", "table", "model"),
    )

    def reason(self, trial: Trials, decision: Decisions) -> str:
        closed, current = decision.closed[0], trial.current[0]
        if current == NO_DOSE or closed[current]:
            return (
                f"{self.outcomes_at(trial, closed.argmax())}, so it is closed, with all above it."
            )
        seen = self.outcomes_at(trial, current)
        if decision.next_dose[0] > current:
            return f"{seen}, so the dose rises."
        if decision.stop[0] == Stop.RULE_COMPLETE:
            return f"{seen}, and no higher dose is open."
        if self.method.passed(trial)[0, current]:
            return f"{seen}. The dose above is closed, so this one must be confirmed in six."
        return f"{seen}, which is not yet enough to pass that dose."

    def conflict_rule_in_words(self) -> list[str]:
        return [
            "Only a dose's cohorts decide whether it passes, and a backfill patient's DLT calls "
            "for no further cohort. But a dose is closed, with all above it, once 2 or more of "
            "all its patients have had a DLT and they are a third or more of them."
        ]

    def choices(self) -> list[tuple[str, str]]:
        return [
            ("0 of 3, or at most 1 of 6, had a DLT:", "go up one level"),
            ("1 of 3 had a DLT:", "treat three more here"),
            ("2 or more had a DLT:", "close this dose and all above, and go down"),
        ]

    def endings(self) -> dict[Stop, str]:
        confirmed = (
            ", with six patients if the dose above is closed" if self.settings.deescalate else ""
        )
        return {Stop.RULE_COMPLETE: f"has the highest open dose passed{confirmed}"}

    def cautions(self) -> list[Problem]:
        return gives_up_cautions(
            self.method, lambda rate: 1 - (1 - rate) ** 3 * (1 + 3 * rate * (1 - rate) ** 2)
        )

    def tuning(self) -> dict[str, list[Any]]:
        return {"deescalate": [False, True]}

    def rules_in_words(self) -> list[str]:
        ending = (
            "If it has had only three patients, three more are treated there first, and the same "
            "rules apply."
            if self.settings.deescalate
            else "It need not have six patients."
        )
        return [
            f"Patients are treated in cohorts of 3, starting at {self.label(self.method.start)}.",
            "A dose passes with no DLT in 3 to 5 patients or at most 1 in 6, and the next cohort "
            "gets the next dose up. After 1 DLT in 3, three more patients get the same dose.",
            "A dose with 2 or more DLTs is closed, with all above it. The dose below it is "
            f"selected once it has passed. {ending}",
            "If the highest dose passes, it is selected. If the lowest dose is closed, the trial "
            "stops and selects no dose.",
        ]


def gives_up_cautions(
    method: Method[Any], chance_of_failing: Callable[[float], float]
) -> list[Problem]:
    """A caution that a method with no target can reject a lowest dose that is well below it."""
    rate = float(stepped(method.plan.target, np.array([-1]))[0])
    message = (
        f"If the lowest dose has a DLT rate of {percent(rate, 0)} and the next is the MTD, this "
        "design often gives up on the drug. The design check says how often."
    )
    is_likely = method.start == 0 and chance_of_failing(rate) >= 0.15
    return [Problem(("method",), message, concerns_the_trial=False)] * is_likely


def closed_by_two(trials: Trials) -> Flags:
    return with_all_above(trials.dlts >= 2)


METHOD, TEXT = ThreePlusThree, ThreePlusThreeText
