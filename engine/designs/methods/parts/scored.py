"""A method run on toxicity scores, with each patient counting as a fraction of a DLT.

The safety net, the alerts and the cohort rules stay outside it, and go on counting DLTs.
"""

from abc import abstractmethod
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, Field

from engine.common.arrays import Flags, Floats, Ints
from engine.common.problems import Problem, refusal
from engine.common.wording import counted, number, percent, precisely
from engine.designs.contract.design import Design, Estimates
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.decisions import Conclusions, Decisions
from engine.designs.core.details import Detail
from engine.designs.core.outcomes import GRADED, LESSER_EVENT, SEVERE_DLT, Outcome
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.patients.traits import GRADE
from engine.study.declared import Kind, Setting
from engine.study.grades import category_chances, usual_curve
from engine.study.model import GRADE_CURVES
from engine.study.settings import DesignSettings
from engine.study.truth import Truth
from engine.study.values import Number, Positive
from engine.study.whole_trial import WHOLE_TRIAL_KEYS

BEST_DOSE = (
    "For a design that uses toxicity scores, the right dose is the one whose true mean score is "
    "nearest the target score."
)


def _checked(scores: tuple[float, ...]) -> tuple[float, ...]:
    if len(scores) != 4:
        raise ValueError("Give four scores, such as 0 0.5 1 1.5.")
    if scores[0] or not scores[-1] or any(later < each for each, later in pairwise(scores)):
        raise ValueError("Begin with 0, let no score fall, and end above 0.")
    return scores


class ScoreSettings(DesignSettings):
    scores: Annotated[
        tuple[Annotated[Number, Field(ge=0, le=1e6)], ...],
        AfterValidator(_checked),
        Setting(
            Kind.NUMBERS,
            "Score of each kind of outcome",
            "Four numbers: for grade 0 or 1, for grade 2 or more without a DLT, for a DLT up to "
            "grade 3, and for a DLT of grade 4 or 5.",
        ),
    ] = (0, 0.5, 1, 1.5)
    target_score: Annotated[
        Positive | None,
        Setting(
            Kind.NUMBER,
            "Mean score that you can accept",
            "Leave empty for the mean score of a dose with the target DLT rate and a usual mix of "
            "grades.",
        ),
    ] = None


ScoreSettingsT = TypeVar("ScoreSettingsT", bound=ScoreSettings)


class Scored(Design[ScoreSettingsT]):
    traits = (GRADE,)
    judged_by = ("scores", "target_score")
    takes = WHOLE_TRIAL_KEYS

    inner: Any
    """The method itself, whose target and DLTs are on the scale from 0 to 1."""

    def __init__(self, settings: ScoreSettingsT, plan: Plan) -> None:
        super().__init__(settings, plan)
        self.top = settings.scores[-1]
        self.fractions = np.array(settings.scores) / self.top
        grade2, grade4 = (usual_curve(key, plan.target) for key in GRADE_CURVES)
        usual = self.top * float(self.fractions @ category_chances(grade2, plan.target, grade4))
        self.target_score = settings.target_score or usual
        if self.target_score >= self.top:
            raise refusal(f"Enter less than the top score, {number(self.top)}.", "target_score")
        self.aim = self.target_score / self.top
        bare = settings.model_copy(update={"backfill": None, "second_stage": None})
        self.inner = self.method(bare, replace(plan, target=self.aim))
        self.start = self.inner.start

    @abstractmethod
    def method(self, settings: Any, plan: Plan) -> Any: ...

    def scored(self, trials: Trials) -> Trials:
        cells, category = trials.events()
        sums = np.bincount(cells, self.fractions[category], trials.patients.size)
        # Equal sums must be equal, in whatever order their patients came.
        return replace(trials, dlts=sums.astype(float).round(12).reshape(trials.patients.shape))

    def judged_curves(self, truth: Truth) -> Floats:
        return np.tensordot(self.fractions, truth.categories, 1)

    def correct_doses(
        self, toxicity: Floats, efficacy: Floats | None, within: float | None
    ) -> CorrectDoses:
        return CorrectDoses.of(toxicity, self.aim, within)

    def apply_rule(self, trials: Trials) -> Decisions:
        return self.inner.apply_rule(self.scored(trials))

    def conclude(self, trials: Trials) -> Conclusions:
        return Conclusions(
            self.inner.conclude(self.scored(trials)).selected, trials.observed_rates()
        )

    def most_at_once(self, trials: Trials) -> Ints:
        return self.inner.most_at_once(self.scored(trials))

    def clears_for_backfill(self, trials: Trials) -> Flags:
        return self.inner.clears_for_backfill(self.scored(trials))

    def estimate(self, trials: Trials) -> Estimates:
        scored = self.scored(trials)
        found, score = self.inner.estimate(scored), self.top * self.inner.conclude(scored).toxicity
        # Ranges on the scale of the score must not pass for ranges of the DLT rate.
        own = {
            key.replace("toxicity", "score"): each * (self.top if "toxicity" in key else 1)
            for key, each in found.per_dose.items()
        }
        others = found.others | {
            "target_score": [self.target_score] * len(trials),
            "top_score": [self.top] * len(trials),
        }
        return Estimates({"score": score} | own, found.doses, others)

    def outcomes_ahead(self, trial: Trials) -> tuple[Outcome, ...]:
        _, lesser, dlt, severe = self.settings.scores
        return GRADED[0], *[LESSER_EVENT] * bool(lesser), GRADED[1], *[SEVERE_DLT] * (severe > dlt)

    def as_score(self, fraction: float) -> str:
        return f"{self.top * fraction:.3g}"

    @property
    def sought_score(self) -> str:
        return self.as_score(self.aim)

    def scores_at(self, trial: Trials, dose: int) -> str:
        patients, total = (each[0, dose] for each in (trial.patients, self.scored(trial).dlts))
        return (
            f"At {self.label(dose)}, the mean score of {counted(patients, 'patient')} is "
            f"{self.as_score(total / max(patients, 1))}"
        )

    def opening_in_words(self) -> str:
        opening = super().opening_in_words().rpartition(" The target DLT rate")[0]
        return f"{opening} The target is a mean score of {self.sought_score}."

    def scores_in_words(self) -> str:
        _, lesser, dlt, severe = map(number, self.settings.scores)
        return (
            "Each patient is scored by their worst treatment-related event in the window. Grade "
            f"0 or 1 scores 0, and grade 2 or more without a DLT scores {lesser}. A DLT scores "
            f"{dlt}, or {severe} if it is of grade 4 or 5."
        )

    def specification(self) -> list[Detail]:
        notation = (
            f"Each score is divided by the top one, {precisely(self.top)}, and counts as that "
            "fraction of a DLT. Below, p is a dose's true mean fraction, n is its number of "
            "evaluable patients with a known outcome, and y is the sum of their fractions, which "
            f"is not rounded. The target is φ = {precisely(self.aim)}. Any "
            "rule that names the DLT rate counts whole DLTs, with a target of "
            f"{percent(self.plan.target)}."
        )
        return [notation, *super().specification()[1:]]

    def details(self) -> list[Detail]:
        return self.inner.details()

    def backfill_test_in_words(self) -> str:
        return self.inner.backfill_test_in_words()

    def derived(self) -> dict[str, Any]:
        lacking = ("decision_table", "stop_table", "sample_size")
        own = {key: each for key, each in self.inner.derived().items() if key not in lacking}
        return own | {"target_score": self.target_score}

    def tuning(self) -> dict[str, list[Any]]:
        return self.inner.tuning()

    def cautions(self) -> list[Problem]:
        message = (
            "This design aims at a mean score. So mild events alone can close a dose, and the DLT "
            "rate itself is not controlled."
        )
        own = [each for each in self.inner.cautions() if each.path != ("accuracy",)]
        return [Problem(("target_score",), message), *own]
