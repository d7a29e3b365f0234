"""Whether a running trial's DLTs conflict with the earlier trials."""

from dataclasses import dataclass

from engine.common.wording import counted, percent
from engine.designs.core.plan import Plan
from engine.designs.core.trials import Trials
from engine.designs.priors.earlier import can_be_fitted, pooled_fit

RARE = 0.05
"""A count of DLTs conflicts if one so high, or so low, had a smaller chance than this."""
_CURVES = 1_024


@dataclass(frozen=True)
class Surprise:
    """Against a curve that is fitted to all the earlier trials pooled, whatever the design."""

    patients: int
    dlts: int
    expected: float
    chance: float
    """The chance of a count at least as far out, in the same direction."""

    @property
    def conflicts(self) -> bool:
        return self.chance < RARE

    @property
    def is_worse(self) -> bool:
        return self.dlts > self.expected

    def in_words(self) -> str:
        chance = "under 0.1%" if self.chance < 0.001 else percent(self.chance, 1)
        more, many = ("more", "many") if self.is_worse else ("less", "few")
        return (
            f"The new data conflict with the earlier trials: the drug looks {more} toxic here. "
            f"This trial has {counted(self.dlts, 'DLT')} in {counted(self.patients, 'patient')}, "
            f"where they would lead you to expect {self.expected:.1f}. The chance of so {many} "
            f"was {chance}."
        )


def surprise_in(plan: Plan, trial: Trials) -> Surprise | None:
    patients, dlts = trial.patients[0], int(trial.dlts.sum())
    if not (plan.earlier and patients.any() and can_be_fitted(plan.grid)):
        return None
    fit = pooled_fit(plan.earlier, plan.grid, plan.target)
    chances, expected = fit.resampled(_CURVES).chances_of_dlts(patients), float(fit.mean @ patients)
    tail = chances[dlts:] if dlts > expected else chances[: dlts + 1]
    return Surprise(int(patients.sum()), dlts, expected, float(min(tail.sum(), 1)))
