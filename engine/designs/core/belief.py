"""What a design believes of one trial at one moment, as the plots need it."""

from dataclasses import dataclass
from typing import Any, Self

from engine.common.arrays import Flags, Floats
from engine.designs.core.decisions import Estimates


@dataclass(frozen=True)
class Belief:
    toxicity: Floats
    figures: dict[str, Floats]
    """The design's other figures at each dose, under the keys that `advise` prints."""
    others: dict[str, Any]
    closed: Flags
    account: str
    day: float = 0

    @classmethod
    def of(
        cls, toxicity: Floats, found: Estimates, closed: Flags, account: str, day: float = 0
    ) -> Self:
        figures, others = (
            {key: each[0] for key, each in part.items()} for part in (found.per_dose, found.others)
        )
        return cls(toxicity, figures, others, closed, account, day)
