"""A method run on toxicity scores, with each patient counting as a fraction of a DLT.

The safety net, the alerts and the cohort rules stay outside it, and go on counting DLTs.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import AfterValidator, Field

from engine.common.arrays import Flags, Floats
from engine.common.problems import Problem, refusal
from engine.common.wording import counted, number, percent, precisely
from engine.designs.core.abilities import AllowsBackfill
from engine.designs.core.correct_doses import CorrectDoses
from engine.designs.core.decisions import Conclusions, Decisions, Estimates
from engine.designs.core.details import Detail
from engine.designs.core.method import Method
from engine.designs.core.needs import Needs
from engine.designs.core.outcomes import GRADED, LESSER_EVENT, SEVERE_DLT, Outcome
from engine.designs.core.plan import Plan
from engine.designs.core.text import MethodText
from engine.designs.core.trials import Trials
from engine.patients.traits import GRADE
from engine.study.declared import Kind, Setting
from engine.study.grades import category_chances, usual_curve
from engine.study.model import GRADE_CURVES
from engine.study.settings import DesignSettings
from engine.study.truth import Truth
from engine.study.values import Number, Positive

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


class Scored(Method[ScoreSettingsT], AllowsBackfill):
    Inner: ClassVar[type[Method[Any]]]
    inner: Any
    """The method itself, whose target and DLTs are on the scale from 0 to 1."""
    needs = Needs(traits=(GRADE,))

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
        self.inner = self.Inner(settings, replace(plan, target=self.aim))
        self.start = self.inner.start

    def prior_settings(self) -> dict[str, Any]:
        return self.inner.prior_settings()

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

    def propose(self, trials: Trials) -> Decisions:
        return self.inner.propose(self.scored(trials))

    def select(self, trials: Trials) -> Conclusions:
        return Conclusions(self.inner.select(self.scored(trials)).selected, trials.observed_rates())

    def clears_for_backfill(self, trials: Trials) -> Flags:
        return self.inner.clears_for_backfill(self.scored(trials))

    def estimate(self, trials: Trials) -> Estimates:
        scored = self.scored(trials)
        found, score = self.inner.estimate(scored), self.top * self.inner.select(scored).toxicity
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


class ScoredText(MethodText[ScoreSettingsT]):
    method: Scored[ScoreSettingsT]
    judged_by = ("scores", "target_score")
    Inner: ClassVar[type[MethodText[Any]]]

    def outcomes_ahead(self, trial: Trials) -> tuple[Outcome, ...]:
        _, lesser, dlt, severe = self.settings.scores
        return GRADED[0], *[LESSER_EVENT] * bool(lesser), GRADED[1], *[SEVERE_DLT] * (severe > dlt)

    def __init__(self, method: Scored[ScoreSettingsT]) -> None:
        super().__init__(method)
        self.inner: Any = self.Inner(method.inner)

    def as_score(self, fraction: float) -> str:
        return f"{self.method.top * fraction:.3g}"

    @property
    def sought_score(self) -> str:
        return self.as_score(self.method.aim)

    def scores_at(self, trial: Trials, dose: int) -> str:
        patients, total = (
            each[0, dose] for each in (trial.patients, self.method.scored(trial).dlts)
        )
        return (
            f"At {self.label(dose)}, the mean score of {counted(patients, 'patient')} is "
            f"{self.as_score(total / max(patients, 1))}"
        )

    def target_in_words(self) -> str:
        return f"The target is a mean score of {self.sought_score}."

    @property
    def names_uniform_prior(self) -> bool:
        return self.inner.names_uniform_prior

    def scores_in_words(self) -> str:
        _, lesser, dlt, severe = map(number, self.settings.scores)
        return (
            "Each patient is scored by their worst treatment-related event in the window. Grade "
            f"0 or 1 scores 0, and grade 2 or more without a DLT scores {lesser}. A DLT scores "
            f"{dlt}, or {severe} if it is of grade 4 or 5."
        )

    def notation(self) -> str:
        return (
            f"Each score is divided by the top one, {precisely(self.method.top)}, and counts as "
            "that fraction of a DLT. Below, p is a dose's true mean fraction, n is its number of "
            "evaluable patients with a known outcome, and y is the sum of their fractions, which "
            f"is not rounded. The target is φ = {precisely(self.method.aim)}. Any rule that names "
            f"the DLT rate counts whole DLTs, with a target of {percent(self.plan.target)}."
        )

    def details(self) -> list[Detail]:
        return self.inner.details()

    def derived(self) -> dict[str, Any]:
        lacking = ("decision_table", "stop_table", "sample_size")
        own = {key: each for key, each in self.inner.derived().items() if key not in lacking}
        return own | {"target_score": self.method.target_score}

    def tuning(self) -> dict[str, list[Any]]:
        return self.inner.tuning()

    def cautions(self) -> list[Problem]:
        message = (
            "This design aims at a mean score. So mild events alone can close a dose, and the DLT "
            "rate itself is not controlled."
        )
        own = [each for each in self.inner.cautions() if each.path != ("accuracy",)]
        return [Problem(("target_score",), message), *own]
