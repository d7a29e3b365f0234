"""EffTox's trade-off between response and toxicity. Cook, MD Anderson technical report, 2006."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from engine.common.problems import refusal


@dataclass(frozen=True)
class TradeOff:
    least_response: float
    """The response rate that is as good with no DLTs as a sure response with `most_toxicity`."""
    most_toxicity: float
    power: float

    @classmethod
    def through(cls, points: Any) -> Self:
        """Three equally good [response, DLT] pairs."""
        (least, no_dlt), (sure, most), (response, toxicity) = points
        if no_dlt != 0 or sure != 1:
            raise refusal(
                "Give the first outcome a DLT rate of 0%, and the second a response rate of 100%.",
                "contour",
            )
        if not (least < response < 1 and 0 < toxicity < most):
            raise refusal(
                "Put the third outcome's response rate and DLT rate between those of the other "
                "two.",
                "contour",
            )
        sides, low, high = np.array([(1 - response) / (1 - least), toxicity / most]), -12.0, 12.0
        while high - low > 1e-13:
            middle = (low + high) / 2
            low, high = (middle, high) if (sides ** np.exp(middle)).sum() > 1 else (low, middle)
        if not -3 < low < 5:
            raise refusal(
                "The third outcome is too near a corner. Move it towards the middle.", "contour"
            )
        return cls(least, most, float(np.exp(low)))

    def utility(self, efficacy: Any, toxicity: Any) -> Any:
        """1 at best, and 0 on the curve through the three points."""
        short, harm = (1 - efficacy) / (1 - self.least_response), toxicity / self.most_toxicity
        larger = np.maximum(np.maximum(short, harm), 1e-300)
        return 1 - larger * ((short / larger) ** self.power + (harm / larger) ** self.power) ** (
            1 / self.power
        )

    def curve(self, utility: float) -> list[tuple[float, float]]:
        """The [response, DLT] pairs of one utility, as far as both are rates."""
        share = (1 - np.cos(np.linspace(0, np.pi, 81))) / 2
        efficacy = 1 - (1 - utility) * (1 - self.least_response) * share ** (1 / self.power)
        toxicity = (1 - utility) * self.most_toxicity * (1 - share) ** (1 / self.power)
        inside = (efficacy >= 0) & (toxicity <= 1)
        return list(zip(efficacy[inside].tolist(), toxicity[inside].tolist(), strict=True))
