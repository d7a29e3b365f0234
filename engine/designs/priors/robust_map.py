"""The robust meta-analytic-predictive prior of one drug's logistic curve.

Neuenschwander, Roychoudhury and Schmidli, Stat Biopharm Res 2016;8:345. Schmidli et al.,
Biometrics 2014;70:1023.
"""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from engine.common.arrays import Floats
from engine.common.cancelling import Cancelled, never
from engine.common.formulas import Formula
from engine.common.problems import refusal
from engine.common.wording import percent, precisely
from engine.designs.core import literature
from engine.designs.core.details import Detail
from engine.designs.priors.earlier import borrow_setting
from engine.posterior.curves import logit
from engine.posterior.meta_analysis import CHECK, MAIN, SKETCH, Analysis, Table, has_table, table_of
from engine.study.earlier import Earlier
from engine.study.values import Frozen, Number, Share

REFERENCES = literature.MAP_PRIOR, literature.ROBUST_MAP
_MOST_SHIFT = 0.01
"""The most that a prior chance of an overdose may differ between two ways of working it out."""

Heterogeneity = tuple[
    Annotated[Number, Field(ge=0.001, le=2)], Annotated[Number, Field(ge=0.001, le=1)]
]
HeterogeneitySd = Annotated[Number, Field(ge=0, le=0.71)]


class Borrow(Frozen):
    heterogeneity: Heterogeneity = (0.5, 0.25)
    heterogeneity_sd: HeterogeneitySd = 0.354
    robust_weight: Share = 0.2


class BorrowForTwo(Frozen):
    heterogeneity: tuple[Heterogeneity, Heterogeneity] = ((0.5, 0.25),) * 2
    heterogeneity_sd: tuple[HeterogeneitySd, HeterogeneitySd] = (0.354,) * 2
    robust_weight: tuple[Share, Share] = (0.2,) * 2

    def of(self, drug: int) -> Borrow:
        return Borrow(**{key: each[drug] for key, each in vars(self).items()})


SETTING = borrow_setting(
    "The prior then comes from them. It gives way if this trial's patients turn out to differ. "
    "The Earlier trials page sets how alike they are.",
    heterogeneity="Spread between trials, in log odds and log slope",
    heterogeneity_sd="Doubt about that spread",
    robust_weight="Chance that they do not apply, from 0 to 1",
)


class RobustMap:
    def __init__(
        self,
        borrow: Borrow,
        earlier: Earlier,
        doses: Sequence[float],
        reference: float,
        prior: Sequence[Any],
        overdose_rate: float,
    ) -> None:
        """`prior` has the design's own means, standard deviations and correlation."""
        self.weight, self._cut = borrow.robust_weight, float(logit(overdose_rate))
        self._ratios = np.array(doses) / reference
        means, sds, correlation = prior
        self.analysis = Analysis(
            tuple(tuple((x / reference, n, y) for x, n, y in each) for each in earlier.trials),
            (float(means[0]), float(means[1])),
            (float(sds[0]), float(sds[1])),
            float(correlation),
            borrow.heterogeneity,
            borrow.heterogeneity_sd,
        )
        self._sizes = (MAIN, CHECK)[: len(earlier.trials)]
        self._checked: Table | None = None

    @property
    def is_ready(self) -> bool:
        return bool(self._checked) or all(has_table(self.analysis, each) for each in self._sizes)

    def best_so_far(self, cancelled: Cancelled = never) -> Table:
        """Only for drawing: until `table` has been asked for, it is coarse and unchecked."""
        return self._checked or table_of(self.analysis, SKETCH, cancelled)

    def table(self, cancelled: Cancelled = never) -> Table:
        if self._checked is None:
            tables = [table_of(self.analysis, each, cancelled) for each in self._sizes]
            risks: Floats = np.array(
                [each.chances_above(self._ratios, self._cut, self.weight) for each in tables]
            )
            if np.ptp(risks, axis=0).max() > _MOST_SHIFT or not all(e.is_sound for e in tables):
                raise refusal(
                    "The earlier trials conflict too sharply for patients who are said to be this "
                    "alike, so the prior cannot be computed reliably. Check their rows and units. "
                    "Then allow more heterogeneity, by saying that the patients are less alike, or "
                    "leave a trial out.",
                    "borrow",
                    "heterogeneity",
                )
            self._checked = tables[0]
        return self._checked


def rule_in_words(earlier: str, weights: Sequence[float]) -> str:
    chance = " and ".join(dict.fromkeys(map(percent, weights)))
    return (
        f"The model's prior borrows from {earlier}, by a meta-analysis that lets trials differ. "
        + (
            f"It allows a chance of {chance} that those results do not apply here, so it gives way "
            "if the new data conflict with them. "
            if any(weights)
            else ""
        )
        + "Earlier patients never count towards this trial's size, nor make a dose count as tried."
    )


def details(borrows: dict[str, Borrow]) -> list[Detail]:
    """The statistical details of borrowing, from the settings by the words that name each drug."""
    return [
        "That normal prior is f. Each earlier trial, and this one, has its own θ = (α, β):",
        Formula("θ ~ N(μ, Σ),  μ ~ f"),
        "Σ has two standard deviations τ, each log-normal, and a correlation that is uniform from "
        "−1 to 1. With g the density of this trial's θ given the earlier trials, the prior is:",
        Formula("(1 − w) g + w f"),
        *(
            f"The medians of τ{drug} are {precisely(each.heterogeneity[0])} for α and "
            f"{precisely(each.heterogeneity[1])} for β, the standard deviation of ln τ is "
            f"{precisely(each.heterogeneity_sd)}, and w is {precisely(each.robust_weight)}."
            for drug, each in borrows.items()
        ),
    ]
