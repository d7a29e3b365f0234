"""Up-and-down on a grid.

With q = y/n at the current combination, T = (q − φ)/√(q (1 − q)/n). One drug rises if T is well
below 0, and one falls if it is well above.

After Ivanova and Kim, Biometrics 2009;65:307, and Ivanova and Wang, Stat Med 2004;23:1861.
"""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from engine.common.arrays import SLACK, Floats, Ints
from engine.common.formulas import Formula
from engine.common.wording import number
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.details import Detail
from engine.designs.core.trials import Trials
from engine.designs.methods.parts.conflict import DOWN, STAY, UP
from engine.designs.methods.two_drugs.boin_combination import (
    BoinCombination,
    BoinCombinationSettings,
    BoinCombinationText,
)
from engine.study.declared import Kind, Setting
from engine.study.values import Number


class UpAndDownSettings(BoinCombinationSettings):
    interval: ClassVar[None] = None  # type: ignore[misc]
    bound_mtd: ClassVar[bool] = False  # type: ignore[misc]
    avoid_toxic_neighbours: ClassVar[bool] = False  # type: ignore[misc]
    rule: Annotated[
        Literal["t_statistic", "last_cohort"],
        Setting(
            Kind.CHOICE,
            "What decides a move",
            "How far the DLT rate at the current combination is from the target, or its side of "
            "the target together with the last cohort.",
            choices={"t_statistic": "A t statistic", "last_cohort": "The last cohort"},
        ),
    ] = "t_statistic"
    t_limit: Annotated[
        Number,
        Field(gt=0, le=100),
        Setting(
            Kind.NUMBER,
            "Move when this many standard errors from the target",
            "A larger value makes the dose stay more often.",
            advanced=True,
            applies=lambda values: values["rule"] == "t_statistic",
        ),
    ] = 1


class UpAndDown(BoinCombination):
    settings: UpAndDownSettings
    Settings: ClassVar[type[UpAndDownSettings]] = UpAndDownSettings

    def default_interval(self) -> tuple[float, float]:
        """Any valid interval, since the method has no use for one."""
        return self.plan.target / 2, (1 + self.plan.target) / 2

    def move(self, patients: Ints, dlts: Ints) -> Ints:
        rate, limit = dlts / patients.astype(float), self.settings.t_limit + SLACK
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = (rate - self.plan.target) / np.sqrt(rate * (1 - rate) / patients)
        return np.select(
            [patients < 2, statistic < -limit, statistic > limit], [STAY, UP, DOWN], STAY
        )

    def move_in(self, trials: Trials) -> Ints:
        if self.settings.rule == "t_statistic":
            return super().move_in(trials)
        patients, dlts = trials.counts_at(trials.current)
        excess, had_dlt = (
            dlts - self.plan.target * patients,
            trials.last_cohort(self.plan.cohort_size)[1] > 0,
        )
        return np.select(
            [(excess < -SLACK) & ~had_dlt, (excess > SLACK) & had_dlt], [UP, DOWN], STAY
        )

    def _score(self, _: Ints, patients: Ints, dlts: Ints) -> Floats:
        return -abs((dlts + self.plan.target) / (patients + 1.0) - self.plan.target)


class UpAndDownText(BoinCombinationText):
    method: UpAndDown
    about = About(
        title="Up-and-down",
        full_name="Up-and-down design, after Ivanova and colleagues",
        summary=(
            "Goes up or down by the DLT rate at the current combination, and tries untried "
            "neighbours first. Its moves on the grid are Dosecraft's own."
        ),
        assumes="only that toxicity rises with each drug.",
        rank=12,
        purpose=Purpose.TABLE,
        rationale=(
            "It assumes only that toxicity rises with each drug. It is modelled after Ivanova and "
            "colleagues, but its moves on the grid are not theirs, so none of their results is "
            "claimed for it."
        ),
        references=(literature.T_STATISTIC, literature.UP_AND_DOWN),
        drugs=2,
        unconfirmed=(
            "The choice of neighbour, the closing of doses and the weights of the final fit are "
            "Dosecraft's own, so it claims none of its authors' results. The rule by the last "
            "cohort has not been checked against the paper.",
        ),
        is_doubtful=True,
    )
    settings: UpAndDownSettings

    def record_in_words(self, trial: Trials) -> str:
        seen = super().record_in_words(trial)
        if self.settings.rule == "t_statistic":
            return seen
        recent = trial.last_cohort(self.plan.cohort_size)[1][0]
        return f"{seen}, with {recent or 'none'} in the last cohort"

    def derived(self) -> dict[str, Any]:
        return (
            self.method.tables_of(self.method.move) if self.settings.rule == "t_statistic" else {}
        )

    def choices(self) -> list[tuple[str, str]]:
        limit = number(self.settings.t_limit)
        low, high = f"T below −{limit}:", f"T above {limit}:"
        if self.settings.rule == "last_cohort":
            low = "Rate below the target, and no DLT in the last cohort:"
            high = "Rate above the target, and a DLT in the last cohort:"
        return [(low, "go up, if a dose there is open"), (high, "go down"), ("Otherwise:", "stay")]

    def tuning(self) -> dict[str, list[Any]]:
        if self.settings.rule == "last_cohort":
            return {"rule": ["t_statistic", "last_cohort"]}
        return {"t_limit": [0.5, 0.75, 1, 1.25, 1.5]}

    def move_in_words(self) -> str:
        move = (
            "One drug rises by one level if the DLT rate at the current combination is more than "
            f"{number(self.settings.t_limit)} times its standard error below the target, and one "
            "falls if it is as far above. With a single patient there, the dose stays."
        )
        if self.settings.rule == "last_cohort":
            move = (
                "One drug rises by one level if the DLT rate at the current combination is below "
                "the target and the last cohort had no DLT. One falls if it is above the target "
                "and the last cohort had one."
            )
        return (
            f"{move} Of the open neighbours, the one whose rate looks nearest the target is taken, "
            "by lot if they tie. An untried one counts as on target. Otherwise the dose stays."
        )

    def move_details(self) -> list[Detail]:
        statistic: list[Detail] = [
            "With q = y/n, the distance from the target is T. It is −∞ with no DLT, and +∞ if "
            "every patient had one:",
            Formula("T = {q − φ}/{[q(1 − q)/n]^{1/2}}"),
        ]
        return [
            *statistic * (self.settings.rule == "t_statistic"),
            "A neighbour differs by one level of one drug. Its rate is taken to be:",
            Formula("{y + φ}/{n + 1}"),
            self.leaving_in_words(),
        ]


METHOD, TEXT = UpAndDown, UpAndDownText
