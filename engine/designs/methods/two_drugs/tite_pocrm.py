"""The partial-order CRM for late toxicity.

Under each ordering, a pending patient multiplies the likelihood by 1 − w p, where p is the DLT rate
of their dose and w is their weight for the time watched.

Wages, Conaway and O'Quigley, Stat Med 2013;32:131.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from engine.common.arrays import NO_DOSE, Floats
from engine.common.problems import Problem
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Decisions, Stop, first_stop
from engine.designs.core.details import Detail
from engine.designs.core.draws import any_of
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.designs.methods.crm.parts.pending import (
    MinFollowup,
    PendingWeights,
    Weight,
    WeightPoints,
    fast_accrual,
    partly_counted,
)
from engine.designs.methods.parts.weaknesses import SELECTS_OVERDOSES
from engine.designs.methods.two_drugs.parts.ordered_settings import (
    CAUTIOUS_MOVES,
    Estimation,
    PocrmSettings,
)
from engine.designs.methods.two_drugs.pocrm import Pocrm, PocrmText
from engine.posterior.watching import Watching

_PRESENT = 1e-12
"""The least weight. A patient on day 0 must still show that not everyone has had a DLT."""


class TitePocrmSettings(PocrmSettings):
    leading_keys = ("min_followup", "eliminate_above", "weight", "weight_points")

    min_followup: MinFollowup = 0
    estimation: Estimation = "bayes"
    weight: Weight = "linear"
    weight_points: WeightPoints = None


class TitePocrm(Pocrm):
    settings: TitePocrmSettings
    Settings: ClassVar[type[TitePocrmSettings]] = TitePocrmSettings
    needs = replace(Pocrm.needs, pending=True, pending_as_clear=True)

    def __init__(self, settings: TitePocrmSettings, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.needs = replace(self.needs, dlt_days=settings.weight == "adaptive")
        self.pending = PendingWeights.of(settings, plan.timing.dlt_window)

    @property
    def effort(self) -> float:
        return 2.2 * super().effort

    def pending_weights(self, trial: Trials) -> Floats:
        watching = self.watching(trial)
        return watching.weight[:, 0] if watching else np.zeros(0)

    def watching(self, trials: Trials) -> Watching | None:
        return self.pending.watching(trials, _PRESENT)

    def propose(self, trials: Trials) -> Decisions:
        if not (is_early := any_of(self.pending.too_recent(trials))).any():
            decisions = super().propose(trials)
        else:
            # Most looks find the trial waiting, and need no fit.
            closed, idle = (
                self.safety.closed(self.as_counted(trials)),
                np.full(len(trials), NO_DOSE),
            )
            stop = first_stop((closed[:, 0], Stop.TOO_TOXIC))
            decisions = Decisions(
                idle, 0 * idle + self.plan.cohort_size, stop, closed, closed & False
            )
            if len(rows := np.flatnonzero(~is_early)):
                decisions.put(rows, super().propose(trials.take(rows)))
        may_restart = (decisions.stop == Stop.SETTLED) & (trials.awaited(has_backfill=False) > 0)
        decisions.stop[may_restart], decisions.next_dose[may_restart] = Stop.NOT_YET, NO_DOSE
        return decisions


class TitePocrmText(PocrmText):
    method: TitePocrm
    about = About(
        title="TITE-POCRM",
        full_name="Time-to-event partial-order continual reassessment method",
        summary=(
            "A POCRM that counts patients who are still being watched, so a long DLT window need "
            "not halt enrolment."
        ),
        assumes="that one of the orders is about right, and that DLTs come as its weights say.",
        rank=0,
        purpose=Purpose.LATE,
        rationale=(
            "It allows for uncertainty in the order of the doses' toxicity, and uses patients who "
            "are still being watched, so that late toxicity need not halt enrolment."
        ),
        references=(literature.TITE_POCRM, literature.TITE_CRM),
        next_dose=(
            "After any opening sequence, find the ordering that best explains the data, counting "
            "those still watched in part. Give the dose that it puts nearest the target."
        ),
        drugs=2,
        unconfirmed=PocrmText.about.unconfirmed,
        suggested_for=("late",),
        suggested_settings=CAUTIOUS_MOVES,
        weaknesses=(SELECTS_OVERDOSES,),
    )
    settings: TitePocrmSettings

    def wait_in_words(self, trial: Trials) -> str:
        if recent := self.method.pending.wait_in_words(trial):
            return recent
        if self.settings.stop_at_patients and self.method.propose(trial).wait[0]:
            return (
                f"the dose that would come next has {self.settings.stop_at_patients} or more "
                f"patients, but {super().wait_in_words(trial)} A late DLT could restart enrolment."
            )
        return super().wait_in_words(trial)

    def reason(self, trial: Trials, decision: Decisions) -> str:
        if decision.wait[0]:
            return f"The design waits: {self.wait_in_words(trial)}"
        return super().reason(trial, decision) + partly_counted(trial)

    def cautions(self) -> list[Problem]:
        fast = fast_accrual(self.plan, "min_followup", "Set some days to watch each cohort.")
        return super().cautions() + fast * (not self.settings.min_followup)

    def rules_in_words(self) -> list[str]:
        settings, rules = self.settings, super().rules_in_words()
        pause = self.method.pending.pause_in_words()
        restart = (
            " While anybody is still being watched, the trial pauses where it would end early, "
            "since a late DLT could restart enrolment."
        )
        pending = (
            f"{pause} {self.method.pending.in_words()} Outside the curves, such a patient counts "
            f"as free of DLT.{restart if settings.stop_at_patients else ''}"
        )
        return [*rules[:2], pending, *rules[2:]]

    def details(self) -> list[Detail]:
        falling = (
            "If L only falls as a rises from 0, every estimate is 100%, and the dose within reach "
            "that has the lowest rank is given."
        )
        return [
            *super().details(),
            *self.method.pending.details(),
            *[falling] * (self.settings.estimation == "mle"),
        ]


METHOD, TEXT = TitePocrm, TitePocrmText
