"""The modified toxicity probability interval design, mTPI.

With y DLTs in n patients, each of the ranges (0, a), (a, b) and (b, 1) scores its chance under
Beta(1 + y, 1 + n − y), divided by its length. The dose rises, stays or falls by the best of them.

Ji, Liu, Li and Bekele, Clin Trials 2010;7:653.
"""

from typing import Any

import numpy as np
from scipy.special import betainc, betaincc

from engine.common.arrays import Ints
from engine.common.formulas import Formula
from engine.common.problems import Problem
from engine.common.wording import percent
from engine.designs.core import literature
from engine.designs.core.about import About, Purpose
from engine.designs.core.details import Detail
from engine.designs.methods.interval.parts.design import (
    IntervalMethod,
    IntervalSettings,
    IntervalText,
)
from engine.designs.methods.parts.conflict import DOWN, STAY, UP
from engine.posterior.distinct import at_each_dose

_TIE = 1 - 1e-12
_REPLACED = Problem(
    ("method",),
    "The keyboard design has replaced mTPI, which is slow to leave a toxic dose: with a target of "
    "30%, it stays at 3 DLTs in 6. Use it only if your protocol already names it.",
)


class Mtpi(IntervalMethod[IntervalSettings]):
    Settings = IntervalSettings

    def _move(self, _: Ints, patients: Ints, dlts: Ints) -> Any:
        (low, high), shapes = self.interval, (1.0 + dlts, 1.0 + patients - dlts)
        below, above = betainc(*shapes, low), betaincc(*shapes, high)
        up, stay, down = below / low, (1 - below - above) / (high - low), above / (1 - high)
        falls = down >= _TIE * np.maximum(up, stay)
        return np.select([falls, stay >= _TIE * up], [DOWN, STAY], UP)

    def move(self, patients: Ints, dlts: Ints) -> Ints:
        seen, toxic = (each.reshape(-1, 1) for each in (patients, np.minimum(dlts, patients)))
        return at_each_dose(self._move, seen, toxic).astype(np.intp).reshape(patients.shape)


class MtpiText(IntervalText[IntervalSettings]):
    method: Mtpi
    about = About(
        title="mTPI",
        full_name="Modified toxicity probability interval design",
        summary=(
            "The forerunner of the keyboard design, which has replaced it. It is here for "
            "protocols that name it."
        ),
        assumes="only that toxicity rises with dose.",
        rank=34,
        purpose=Purpose.TABLE,
        rationale=(
            "Its decisions can be tabulated in advance, and it assumes only that toxicity rises "
            "with dose."
        ),
        references=(literature.MTPI,),
        weaknesses=(_REPLACED,),
        is_historical=True,
    )
    names_uniform_prior = True

    def move_in_words(self) -> str:
        low, high = map(percent, self.method.interval)
        return (
            f"The DLT rates are divided into three ranges: below {low}, from {low} to {high}, and "
            f"above {high}. Under a uniform prior, the patients at the current dose give each a "
            "posterior chance, which is divided by its length. The dose rises one level if the "
            "lowest range is the strongest, and falls one level if the highest is. Otherwise, or "
            "if there is no open dose in that direction, it stays."
        )

    def move_details(self) -> list[Detail]:
        return [
            "A range from a to b has this strength, and the higher range wins a tie:",
            Formula("{Pr(a < p < b)}/{b − a}"),
        ]

    def choices(self) -> list[tuple[str, str]]:
        low, high = map(percent, self.method.interval)
        return [
            (f"The strongest range is below {low}:", "go up, if that dose is open"),
            (f"It is {low} to {high}:", "stay"),
            (f"It is above {high}:", "go down"),
        ]


METHOD, TEXT = Mtpi, MtpiText
