"""Where a real trial stands today, in whichever stage, and the step that follows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.common.arrays import NO_DOSE
from engine.conduct.arrival import Backfilling, backfilling
from engine.conduct.looks import Looks
from engine.conduct.next_step import halted, next_steps
from engine.conduct.pauses import Pauses, paused, pauses_in
from engine.conduct.roster import Roster
from engine.conduct.second_stage import after_escalation, printed
from engine.conduct.step import Step
from engine.conduct.team import Team
from engine.conduct.trial_data import TrialData
from engine.conduct.under_version import escalation_data, stages_of
from engine.designs.core.decisions import Conclusions, Stop
from engine.designs.core.trials import Trials
from engine.designs.design import Design
from engine.designs.rules.own_rules.steps import acted_in
from engine.study.own_rules import OwnRule


@dataclass(frozen=True)
class TrialStatus:
    data: TrialData
    """Escalation's patients alone."""
    step: Step
    own: Step
    """The design's, whatever the team has decided."""
    escalation: Step
    """The design's last step of escalation."""
    conclusion: Conclusions
    backfill: Backfilling
    looks: Looks | None = None
    pauses: Pauses | None = None

    @property
    def trial(self) -> Trials:
        """The patients of both stages."""
        return self.looks.everyone if self.looks else self.data.trial

    def printed(self) -> dict[str, Any]:
        """The keys that `advise` adds for the rules and parts that a design has."""
        design, found = self.data.design, dict[str, Any]()
        if design.stagger:
            found["sentinel" if design.sentinel else "staggered"] = self.step.is_staggered
            is_waiting = self.step.is_idle and not self.step.held_days
            found["wait_days"] = None if is_waiting else self.step.held_days
        if most := design.settings.cohort_up_to:
            found |= {"cohort_up_to": most, "may_join": self.step.may_join}
        if rules := design.settings.own_rules:
            found |= {"pause": self.step.is_paused, "rules_acted": self._acted(rules)}
        if design.backfill:
            found["backfill_doses"] = design.plan.grid.levels(self.backfill.is_open)
            found["backfill_dose"] = design.plan.grid.level(self.backfill.dose)
        return found | printed(self.data, self.step, self.looks) if design.second_stage else found

    def _acted(self, rules: Sequence[OwnRule]) -> list[int]:
        """The positions from 1. A pause that the team has reviewed acts no more."""
        acted, pausing = (
            acted_in(self.escalation.decision, rules)[0],
            self.pauses and self.pauses.positions,
        )
        return [
            at + 1
            for at, rule in enumerate(rules)
            if (at in (pausing or ()) if rule.do == "pause" else acted[at])
        ]


def conclusion_after(data: TrialData, own: Step) -> Conclusions:
    """A stop for toxicity selects nothing, even where it comes before the cohort's end."""
    conclusion = data.design.recommend(data.trial)
    conclusion.withdraw(np.isin(own.decision.stop, (Stop.TOO_TOXIC, Stop.NOT_OPENED)))
    return conclusion


def status_of(
    design: Design, roster: Roster, next_patient: Mapping[str, str], *, closes_cohort: bool
) -> TrialStatus:
    data, looks, everyone = escalation_data(design, roster), None, roster.on_the_grid
    rows, later = data.rows, stages_of(design, roster)[1]
    team = Team.of(data)
    going_on = replace(team, stop=None, pause=None) if design.second_stage else team
    step, own = next_steps(data, going_on, next_patient, closes_cohort=closes_cohort)
    conclusion, escalation = conclusion_after(data, own), own
    if design.second_stage:
        has_begun = team.has_advanced or any(each.second_stage for each in everyone)
        if step.decision.stop[0] or has_begun:
            selected = int(conclusion.selected[0]) if rows else NO_DOSE
            own, looks = after_escalation(data, own, selected, later, everyone, team.second_stage)
            step = own
        step = halted(data, team, own) or step
    trial = looks.everyone if looks else data.after_cohort_of(own.cohort.members).trial
    pauses = pauses_in(data, roster, trial, step)
    step = paused(data, step, pauses)
    return TrialStatus(
        data, step, own, escalation, conclusion, backfilling(data, step), looks, pauses
    )
