"""The rolling six design.

Up to six patients enter a dose as they come. It passes with 0 DLTs in 3 to 5 who have all finished,
or with 6 among whom a second DLT is no longer possible. Two DLTs close it.

Skolnik et al., JCO 2008;26:190.
"""

import numpy as np

from engine.common.arrays import NO_DOSE, Flags, Ints
from engine.common.problems import Problem
from engine.common.wording import counted
from engine.designs.core import literature
from engine.designs.core.abilities import FillsOwnCohorts
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Conclusions, Decisions, Stop, first_stop
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials, at, highest
from engine.designs.methods.rule_based.three_plus_three import closed_by_two, gives_up_cautions
from engine.study.settings import DesignSettings


def _cleared(trials: Trials, pending: Ints) -> Flags:
    """The doses that have six patients, among whom a second DLT is impossible."""
    return (trials.patients + pending >= 6) & (trials.dlts + pending <= 1)


class RollingSix(Method[DesignSettings], FillsOwnCohorts):
    Settings = DesignSettings
    needs = Needs(pending=True, ignores=("target", "max_patients", "cohort_size"))
    largest_cohort = 1

    def propose(self, trials: Trials) -> Decisions:
        closed, pending = closed_by_two(trials), trials.pending_by_dose()
        top_open = highest(~closed)
        working = np.minimum(trials.current_or(self.start), top_open)
        (known, dlts), watched = trials.counts_at(working), at(pending, working)
        is_full, cleared = known + watched >= 6, at(_cleared(trials, pending), working)
        rises = (cleared | (known >= 3) & (dlts + watched == 0)) & (working < top_open)
        dose = np.where(rises, self.plan.steps.above(trials, working), working)
        return Decisions(
            next_dose=np.where(is_full & ~cleared, NO_DOSE, dose),
            cohort_size=np.ones(len(trials), np.intp),
            stop=first_stop(
                (top_open == NO_DOSE, Stop.TOO_TOXIC), (cleared & ~rises, Stop.RULE_COMPLETE)
            ),
            closed=closed,
        )

    def size_at(self, trials: Trials, dose: Ints) -> Ints:
        return (at(trials.patients + trials.pending_by_dose(), dose) < 6).astype(np.intp)

    def select(self, trials: Trials) -> Conclusions:
        cleared = _cleared(trials, trials.pending_by_dose()) & ~closed_by_two(trials)
        return Conclusions(highest(cleared), trials.observed_rates())


class RollingSixText(MethodText[DesignSettings]):
    method: RollingSix
    about = About(
        title="Rolling six",
        full_name="Rolling six design",
        summary=(
            "Lets up to six patients start a dose without waiting for each other, so it is "
            "quicker than 3+3. It is usual in children, and has no target."
        ),
        assumes="that six may safely be at risk at once.",
        rank=14,
        purpose=Purpose.TABLE,
        rationale=(
            "It keeps the caution of the traditional 3+3 rule, while pausing enrolment less often."
        ),
        references=(literature.ROLLING_SIX,),
        suggested_for=("late",),
    )

    def wait_in_words(self, trial: Trials) -> str:
        dose = min(trial.current[0], highest(~closed_by_two(trial))[0])
        return f"{self.label(dose)} has its six patients, and could still have a second DLT."

    def reason(self, trial: Trials, decision: Decisions) -> str:
        closed, current = decision.closed[0], trial.current[0]
        if current == NO_DOSE or closed[current]:
            return (
                f"{self.outcomes_at(trial, closed.argmax())}, so it is closed, with all above it."
            )
        known, watched = trial.patients[0, current], trial.pending_by_dose()[0, current]
        seen = (
            self.outcomes_at(trial, current)
            if known
            else f"{self.label(current)} has no outcome yet"
        )
        seen += f", with {counted(watched, 'patient')} still being watched" if watched else ""
        if decision.stop[0] == Stop.RULE_COMPLETE:
            return f"{seen}, and no higher dose is open."
        return f"{seen}, so the dose {'rises' if decision.next_dose[0] > current else 'stays'}."

    def cautions(self) -> list[Problem]:
        return gives_up_cautions(self.method, lambda rate: 1 - (1 - rate) ** 5 * (1 + 5 * rate))

    def endings(self) -> dict[Stop, str]:
        return {Stop.RULE_COMPLETE: "has the highest open dose passed in six patients"}

    def choices(self) -> list[tuple[str, str]]:
        return [
            ("3 to 5 all clear, or a second DLT in 6 is impossible:", "go up"),
            ("Otherwise:", "enrol here, or wait if it has 6"),
            ("2 or more had a DLT:", "close this dose and all above, and go down"),
        ]

    def rules_in_words(self) -> list[str]:
        return [
            "Patients are enrolled as they come, up to six at a dose, starting at "
            f"{self.label(self.method.start)}.",
            "The next patient gets the next dose up if all of 3 to 5 patients at the current dose "
            "have finished the DLT window with no DLT, or if it has six and can no longer have a "
            "second DLT. Otherwise they get the current dose. If it has six already, enrolment "
            "pauses.",
            "A dose with 2 or more DLTs is closed, with all above it, and enrolment goes on at "
            "the dose below.",
            "The highest open dose is selected once it has six patients and can no longer have a "
            "second DLT. If the lowest dose is closed, the trial stops and selects no dose.",
        ]


METHOD, TEXT = RollingSix, RollingSixText
