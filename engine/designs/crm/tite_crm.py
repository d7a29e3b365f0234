"""The time-to-event CRM. Cheung and Chappell, Biometrics 2000;56:1177."""

from typing import Annotated, ClassVar, Literal

import numpy as np

from engine.common.arrays import Floats, Ints
from engine.common.problems import Problem
from engine.common.wording import counted, number
from engine.designs.contract.design import About
from engine.designs.core.decisions import Decisions
from engine.designs.core.trials import Trials
from engine.designs.crm.crm import Crm
from engine.designs.crm.parts.settings import Coherent, CrmSettings
from engine.posterior.watching import Watching
from engine.study.declared import Kind, Setting
from engine.study.whole_trial import WITHOUT_BACKFILL

_FAST_ACCRUAL = 1.5
"""Cohorts in a DLT window, past which the dose can run well ahead of the data."""


class TiteCrmSettings(CrmSettings):
    coherent: Coherent = False
    weight: Annotated[
        Literal["linear", "adaptive"],
        Setting(
            Kind.CHOICE,
            "How much a pending patient counts",
            "By the share of the DLT window that has passed, or by how many of the DLTs seen so "
            "far had come by that day.",
            choices={"linear": "By time watched", "adaptive": "By the DLT days seen"},
        ),
    ] = "linear"


class TiteCrm(Crm):
    about = About(
        title="TITE-CRM",
        full_name="Time-to-event continual reassessment method",
        summary=(
            "A CRM that counts patients who are still being watched, so enrolment never pauses. "
            "It can escalate fast."
        ),
        assumes="what the CRM does, and that DLTs are spread over the whole window.",
        rank=45,
        rationale=(
            "It fits a dose-toxicity curve to all patients, including those still being watched, "
            "so that late toxicity need not halt enrolment."
        ),
        references=(
            "Cheung and Chappell. Biometrics 2000;56:1177.",
            "O'Quigley, Pepe and Fisher. Biometrics 1990;46:33.",
            "Lee and Cheung. Clin Trials 2009;6:227.",
        ),
        next_dose=(
            "Fit the model to all patients, counting those still watched in part. Give the open "
            "dose estimated nearest the target, within the limits on escalation."
        ),
        suggested_for=("late",),
        suggested_settings={"eliminate_above": 0.9},
    )
    Settings: ClassVar[type[TiteCrmSettings]] = TiteCrmSettings
    settings: TiteCrmSettings
    uses_pending = True
    takes = WITHOUT_BACKFILL
    is_enumerable = False

    @property
    def needs_dlt_days(self) -> bool:
        return self.settings.weight == "adaptive"

    @property
    def effort(self) -> float:
        return 1 + 2 * (super().effort - 1)

    def watching(self, trials: Trials) -> Watching | None:
        history = trials.history
        if history.pending is None or history.followup is None or not trials.pending.any():
            return None
        trial, place = np.divmod(np.flatnonzero(history.pending), history.pending.shape[1])
        days = history.followup[trial, place]
        weights = (
            self._adaptive(trials, trial, days)
            if self.needs_dlt_days
            else days / self.plan.timing.dlt_window
        )
        return Watching.of(len(trials), trial, history.dose[trial, place], weights)

    def _adaptive(self, trials: Trials, trial: Ints, days: Floats) -> Floats:
        history, window = trials.history, self.plan.timing.dlt_window
        assert history.followup is not None
        dlt, dlt_days = history.dlt[trial], np.minimum(history.followup[trial], window)
        passed = dlt & (dlt_days <= days[:, None])
        before = np.where(passed, dlt_days, 0).max(axis=1)
        after = np.where(dlt & ~passed, dlt_days, window).min(axis=1)
        return (passed.sum(axis=1) + (days - before) / (after - before)) / (dlt.sum(axis=1) + 1)

    def give_reason(self, trial: Trials, decision: Decisions) -> str:
        watched = f" It partly counts {counted(trial.pending[0], 'patient')} still being watched."
        return super().give_reason(trial, decision) + watched * bool(trial.pending[0])

    def cautions(self) -> list[Problem]:
        timing, cautions = self.plan.timing, super().cautions()
        cohorts = timing.accrual_per_day * timing.dlt_window / self.plan.cohort_size
        if cohorts > _FAST_ACCRUAL:
            message = (
                f"About {cohorts:.0f} cohorts arrive in one DLT window, so the dose can rise that "
                "many levels before anyone has been watched to the end. Larger cohorts slow it."
            )
            cautions.append(Problem(("method",), message, is_met_by_net=True))
        return cautions

    def rules_in_words(self) -> list[str]:
        window = number(self.plan.timing.dlt_window)
        weight = f"the share of the {window}-day window that has passed"
        if self.needs_dlt_days:
            weight = (
                "a weight that rises by equal steps at the day of each DLT seen so far, to 1 at "
                f"day {window}"
            )
        rule = (
            "Enrolment never pauses. A patient who is still being watched has the likelihood 1 − "
            f"w p, where w is {weight}. The final selection waits for every window to close."
        )
        rules = super().rules_in_words()
        return [*rules[:2], rule, *rules[2:]]


METHOD = TiteCrm
