"""The CRM on toxicity scores.

A patient whose score is the share z of the top score adds p^z (1 − p)^(1 − z) to the CRM's
likelihood, so p is the mean share. The next cohort gets the dose nearest the target score.

Yuan, Chappell and Bailey, Biometrics 2007;63:173.
"""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from engine.common.arrays import Ints
from engine.common.wording import percent
from engine.designs.core import literature
from engine.designs.core.abilities import FollowsSequence
from engine.designs.core.about import About, Purpose
from engine.designs.core.decisions import Decisions, Stop
from engine.designs.core.trials import Trials
from engine.designs.methods.crm.crm import Crm, CrmText
from engine.designs.methods.crm.parts.settings import CrmSettings
from engine.designs.methods.parts.limits import UP_TO_SELECTED, held_in_words
from engine.designs.methods.parts.scored import BEST_DOSE, Scored, ScoredText, ScoreSettings
from engine.study.declared import Kind, Setting
from engine.study.values import Flag, Number, Rate, Skeleton


class QuasiCrmSettings(CrmSettings, ScoreSettings):
    borrow: ClassVar[None] = None  # type: ignore[misc]
    estimation: Literal["bayes"] = "bayes"
    accuracy: Rate = 0.6
    odds_ratio: Annotated[Number, Field(gt=1, le=100)] = 2.0
    skeleton: Annotated[
        Skeleton | None,
        Setting(
            Kind.CURVE,
            "Expected mean score at each dose, in per cent of the top score",
            "Your best guess before the trial. Unless you change it, it follows the doses.",
            advanced=True,
            applies=lambda values: values["skeletons"] is None,
        ),
    ] = None
    eliminate_above: Annotated[
        Rate | None,
        Setting(
            Kind.RATE,
            "Close a dose when this sure it is too toxic",
            "A dose is closed while the chance that its mean score exceeds the target is above "
            "this value. If the lowest dose is closed, the trial stops. 90% is usual.",
            when_on=0.9,
        ),
    ] = None
    coherent: Annotated[
        Flag,
        Setting(
            Kind.FLAG,
            "Never escalate straight after a toxic cohort",
            "The dose does not rise if the last cohort's mean score was at or above the target.",
        ),
    ] = True


class QuasiCrm(Scored[QuasiCrmSettings], FollowsSequence):
    Settings = QuasiCrmSettings
    inner: Crm
    Inner = Crm

    def most_at_once(self, trials: Trials) -> Ints:
        return self.inner.most_at_once(self.scored(trials))

    @property
    def effort(self) -> float:
        return 1 + self.inner.effort

    def scored(self, trials: Trials) -> Trials:
        """Coherence reads the last cohort, so each patient's fraction is needed too."""
        history = trials.history
        places = np.arange(history.dlt.size).reshape(history.dlt.shape)
        each = replace(history, score=self.fractions[history.categories(places)])
        return replace(super().scored(trials), history=each)


class QuasiCrmText(ScoredText[QuasiCrmSettings]):
    method: QuasiCrm
    about = About(
        title="Quasi-CRM",
        full_name="Continual reassessment method on toxicity scores",
        summary=(
            "A CRM in which each grade counts as a part of a DLT. It aims at a mean score, and "
            "not at a DLT rate."
        ),
        assumes="what the CRM does, and scores that reflect how much each grade matters.",
        rank=44,
        rationale=(
            "It fits a curve of toxicity score against dose to all patients, so that the grade of "
            "each event bears on the dose."
        ),
        references=(literature.QUASI_CRM, literature.CRM, literature.CRM_CALIBRATION),
        next_dose=(
            "Fit the model to all patients' scores. Give the open dose estimated nearest the "
            "target score, within the limits on escalation."
        ),
        best_dose=BEST_DOSE,
        suggested_settings={"eliminate_above": 0.9},
        purpose=Purpose.GRADES,
    )
    backfill_test = UP_TO_SELECTED
    inner: CrmText
    Inner = CrmText

    def reason(self, trial: Trials, decision: Decisions) -> str:
        scored, inner = self.method.scored(trial), self.method.inner
        if decision.stop[0] == Stop.TOO_TOXIC:
            chance = inner.model.fit(scored.patients, scored.dlts, None)[1][0, 0]
            return (
                "The chance that the lowest dose is above the target score is "
                f"{percent(chance, 1)}, so every dose is closed."
            )
        if inner.opening is not None and not scored.dlts.any():
            return "Nobody has scored above 0, so the opening sequence sets the dose."
        fit = inner.fit(scored)
        dose = fit.model_dose[0]
        limits = inner.limits(scored, "mean score")
        among = " among the open doses" if fit.closed.any() else ""
        return (
            f"The model puts the mean score of {self.label(dose)} at "
            f"{self.as_score(fit.toxicity[0, dose])}, the nearest to the target of "
            f"{self.as_score(self.method.aim)}{among}."
            + held_in_words(dose, decision.next_dose[0], limits)
        )

    def opening_step(self) -> str:
        if self.method.inner.opening is None:
            return ""
        return "Follow the opening sequence until anyone scores above 0."

    def rules_in_words(self) -> list[str]:
        model = self.method.inner.model
        rules = [self.opening_in_words(), self.scores_in_words(), model.in_words("mean score")]
        if opening := self.method.inner.opening:
            rules.append(f"{opening.in_words()} For this, any score above 0 counts as a DLT.")
        return [*rules, *self.inner.choice_in_words("mean score")]


METHOD, TEXT = QuasiCrm, QuasiCrmText
